// The compiled twin of module.py. Included once in each namespace of simd_variants.h.
//
// Products are in 16-bit fixed point, with a scale for each row. Every sum of floats is taken in an
// order that does not depend on the width of a vector, so that each CPU gives the same answer.

#include "activations.h"
#include "matmul.h"
#include "dense.h"
#include "../../../engine/native/short_products.h"
#include "rowwise.h"

class TannerNetwork {
 public:
  const tanner::Opinion& answer(const tanner::Weights& weights, const tanner::Question& question) {
    [[maybe_unused]] FlushDenormals flush;
    width_ = weights.width;
    size_ = question.size();
    state_ = embed(weights.node_input, question.features, tanner::kNodeFeatures, memory_[0]);
    detectors_ = embed(weights.detector_input, question.detectors.features, tanner::kHubFeatures,
                       memory_[1]);
    loops_ = embed(weights.loop_input, question.loops.features, tanner::kHubFeatures, memory_[2]);
    own_ = memory_[3].shaped(size_, width_);
    sent_ = memory_[4].shaped(size_, width_);
    for (std::vector<float>& column : columns_) column.assign(size_ + kLanes, 0);
    std::copy(question.log_odds.begin(), question.log_odds.end(), columns_[kLogOdds].begin());
    std::copy(question.log_odds.begin(), question.log_odds.end(), columns_[kFirst].begin());
    const tanner::Table& edges = question.detectors.of_node;
    for (std::vector<float>* by_edge : {&messages_, &told_, &heard_}) {
      by_edge->assign(edges.items.size() + kLanes, 0);
    }
    edge_nodes_.clear();
    for (int node = 0; node < size_; ++node) edge_nodes_.resize(edges.starts[node + 1], node);
    for (const tanner::Layer& layer : weights.layers) {
      read(layer.controls, tanner::kControls);
      propagate(question);
      speak(layer.signals);
      listen(layer, question);
    }
    read(weights.heads, tanner::kHeads);
    conclude(question);
    price(weights, question);
    return opinion_;
  }

 private:
  static constexpr float kSurest = 12, kUsualMiss = -8, kUsualEscape = -2;
  // Numbers by node. The first are the outputs of `read`.
  enum Column { kPace, kTrust, kBias, kLoudness, kLogOdds, kBefore, kFirst, kChance, kColumns };

  template <class Visit>
  static void for_each_tile(int count, Visit visit) {
    for (int first = 0; first < count; first += kTileRows) {
      visit(first, std::min(first + kTileRows, count));
    }
  }

  Out embed(const tanner::Linear& linear, const std::vector<float>& features, int count,
            Scratch& memory) {
    const Out out = memory.shaped(features.size() / count, linear.bias.size());
    for (int row = 0; row < out.rows; ++row) {
      narrow_linear(&features[row * count], count, linear, linear.bias.data(), out[row]);
    }
    return out;
  }

  // Normalises the states, and puts a linear function of them into the first columns.
  void read(const tanner::Linear& linear, int count) {
    for_each_tile(size_, [&](int first, int end) {
      const Out out = tiles_[0].shaped(end - first, kLanes);
      normalize(state_.slice(first, end), own_.slice(first, end));
      products_.apply(linear, own_.slice(first, end), out);
      for (int at = 0; at < count; ++at) {
        for (int node = first; node < end; ++node) columns_[at][node] = out[node - first][at];
      }
    });
  }

  void propagate(const tanner::Question& question) {
    const int32_t *detectors = question.detectors.of_node.items.data(), *nodes = edge_nodes_.data();
    const int count = int(edge_nodes_.size());
    columns_[kLogOdds].swap(columns_[kBefore]);
    float *kept = columns_[kPace].data(), *taken = columns_[kTrust].data();
    float *log_odds = columns_[kLogOdds].data(), *before = columns_[kBefore].data();
    for (int edge = 0; edge < count; ++edge) told_[edge] = before[nodes[edge]] - messages_[edge];
    for (int edge = 0; edge < count; edge += kLanes) {
      const Floats told = load(&told_[edge]), odds = vexp(vmin(told, -told));
      const Floats size = vmax((1.f - odds) / (1.f + odds), splat(1e-3f));
      store(&told_[edge], told > 0 ? -size : size);
    }
    biases_ = question.biases;
    for (int edge = 0; edge < count; ++edge) biases_[detectors[edge]] *= told_[edge];
    for (int edge = 0; edge < count; ++edge) heard_[edge] = biases_[detectors[edge]];
    for (int edge = 0; edge < count; edge += kLanes) {
      const Floats bias = clamp(load(&heard_[edge]) / load(&told_[edge]), 0.9998f);
      store(&heard_[edge], vlog((1.f - bias) / (1.f + bias)));
    }
    for (int node = 0; node < size_; node += kLanes) {
      const Floats pace = sigmoid(load(kept + node));
      store(kept + node, 1.f - pace);
      store(taken + node, 2.f * pace * sigmoid(load(taken + node)));
    }
    for (int node = 0; node < size_; ++node) {
      log_odds[node] = 2 * columns_[kBias][node] - question.costs[node];
    }
    for (int edge = 0; edge < count; ++edge) {
      const int node = nodes[edge];
      log_odds[node] += messages_[edge] = kept[node] * messages_[edge] + taken[node] * heard_[edge];
    }
  }

  void speak(const tanner::Linear& linear) {
    float *now = columns_[kPace].data(), *change = columns_[kTrust].data();
    float *chance = columns_[kChance].data(), *loudness = columns_[kLoudness].data();
    for (int node = 0; node < size_; node += kLanes) {
      const Floats log_odds = clamp(load(&columns_[kLogOdds][node]), kSurest);
      store(now + node, log_odds / 4);
      store(chance + node, 2.f * sigmoid(log_odds));
      store(change + node, (log_odds - clamp(load(&columns_[kBefore][node]), kSurest)) / 4);
      store(loudness + node, sigmoid(load(loudness + node) + load(&columns_[kFirst][node]) / 2));
    }
    const float* weights = linear.exact.data();
    for (int col = 0; col < width_; col += kLanes) {
      const Floats bias = load(&linear.bias[col]), first = load(weights + col);
      const Floats second = load(weights + width_ + col), third = load(weights + 2 * width_ + col);
      for (int node = 0; node < size_; ++node) {
        const Floats own = load(own_[node] + col) + bias + now[node] * first +
                           chance[node] * second + change[node] * third;
        store(own_[node] + col, own);
        store(sent_[node] + col, own * loudness[node]);
      }
    }
  }

  template <bool kAdds>
  void apply(const tanner::Perceptron& perceptron, In rows, Out out) {
    const Out hidden = tiles_[1].shaped(rows.rows, perceptron.in.bias.size());
    products_.apply<Ending::kRectified>(perceptron.in, rows, hidden);
    products_.apply<kAdds ? Ending::kAdded : Ending::kPlain>(perceptron.out, hidden, out);
  }

  In replies(const tanner::Perceptron& perceptron, const tanner::Hubs& hubs, In fixed,
             Scratch& memory) {
    const Out out = memory.shaped(fixed.rows, width_);
    for_each_tile(fixed.rows, [&](int first, int end) {
      const Out heard = tiles_[0].shaped(end - first, width_);
      sum_rows<false>(sent_, hubs.nodes, nullptr, first, fixed.slice(first, end), heard);
      normalize(heard, heard);
      apply<false>(perceptron, heard, out.slice(first, end));
    });
    return out;
  }

  void listen(const tanner::Layer& layer, const tanner::Question& question) {
    const In detectors = replies(layer.detectors, question.detectors, detectors_, memory_[5]);
    const In loops = replies(layer.loops, question.loops, loops_, memory_[6]);
    for_each_tile(size_, [&](int first, int end) {
      const Out heard = tiles_[0].shaped(end - first, 4 * width_);
      const auto part = [&](int at) { return heard.columns(at * width_, (at + 1) * width_); };
      for (int node = first; node < end; ++node) {
        for (int col = 0; col < width_; col += kLanes) {
          store(heard[node - first] + col, load(own_[node] + col));
        }
      }
      sum_rows<false>(detectors, question.detectors.of_node, nullptr, first, {}, part(1));
      sum_rows<false>(loops, question.loops.of_node, nullptr, first, {}, part(2));
      sum_rows<true>(sent_, question.partners, question.tie_weights.data(), first, {}, part(3));
      apply<true>(layer.nodes, heard, state_.slice(first, end));
    });
  }

  void conclude(const tanner::Question& question) {
    float* misses = columns_[2].data();
    for (int node = 0; node < size_; node += kLanes) {
      store(misses + node, vexp(clamp(2.f * load(misses + node) + (kUsualMiss + 10), 20) - 10.f));
    }
    opinion_.miss = vlog(splat(std::accumulate(misses, misses + size_, 1e-9f)))[0];
    opinion_.log_odds.resize(size_);
    opinion_.costs.resize(size_);
    for (int node = 0; node < size_; ++node) {
      opinion_.log_odds[node] = question.log_odds[node] + 2 * columns_[0][node];
      opinion_.costs[node] = question.costs[node] + columns_[1][node];
    }
  }

  void price(const tanner::Weights& weights, const tanner::Question& question) {
    constexpr int kCount = tanner::kMemberFeatures;
    const tanner::Table& members = question.members;
    opinion_.prices = question.gaps;
    int rank = 0;
    for_each_tile(members.items.size(), [&](int first, int end) {
      const Out states = tiles_[0].shaped(end - first, width_);
      const Out hidden = tiles_[1].shaped(end - first, width_);
      for (int at = first; at < end; ++at) {
        std::copy_n(own_[members.items[at]], width_, states[at - first]);
        narrow_linear(&question.member_features[at * kCount], kCount, weights.member_input,
                      weights.member_input.bias.data(), hidden[at - first]);
      }
      products_.apply<Ending::kAdded>(weights.member_state, states, hidden);
      for (int at = 0; at < hidden.rows * width_; at += kLanes) {
        store(hidden.data + at, vmax(load(hidden.data + at), Floats{}));
      }
      const Out shares = tiles_[0].shaped(end - first, kLanes);
      products_.apply(weights.member_output, hidden, shares);
      for (int at = first; at < end; ++at) {
        float skip[tanner::padded(1)];
        narrow_linear(&question.member_features[at * kCount], kCount, weights.member_skip,
                      weights.member_skip.bias.data(), skip);
        while (at >= members.starts[rank + 1]) ++rank;
        const float* own = shares[at - first];
        const float entropy = softplus(splat(2 * own[1] + kUsualEscape))[0];
        opinion_.prices[rank] += 0.25f * own[0] + skip[0] - own[2] * entropy;
      }
    });
  }

  int width_ = 0, size_ = 0;
  Scratch memory_[7], tiles_[2];
  Out state_, own_, sent_, detectors_, loops_;
  std::vector<float> columns_[kColumns], biases_;
  std::vector<float> messages_, told_, heard_;  // by edge
  std::vector<int32_t> edge_nodes_;
  ScaledProducts products_;
  tanner::Opinion opinion_;
};
