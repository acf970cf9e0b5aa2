// The engine, fed a round at a time. Each stage runs a fixed number of rounds behind the one
// before it, when all that it needs has arrived, so the result equals whole-shot decoding.
#pragma once

#include "engine.h"

namespace smd {

// The sum over pairings of pairing.h, one step at a time.
class RunningPairings {
 public:
  void begin_step() {
    size_t half = std::max<size_t>(state_.size() / 2, 2);
    state_.resize(2 * half);
    free_.resize(half);
    double total = 0;
    for (double weight : state_) total += weight;
    for (size_t x = 0; x < half; ++x) {
      size_t from = (x & ~size_t(1)) * 2 + (x & 1);
      free_[x] = state_[from] / total;
      state_[x] = state_[from + 2] / total;
    }
    state_.resize(half);
  }

  void add_link(int move, double score) {
    size_t bit = move > 1 ? size_t(1) << (move >> 1) : 0;
    if (state_.size() < 2 * bit) state_.resize(2 * bit);
    double weight = std::exp(std::clamp(score, -200.0, 200.0));
    for (size_t x = 0; x < free_.size(); ++x)
      if (!(x & bit)) state_[x ^ bit ^ (move & 1)] += weight * free_[x];
  }

  double logit() const {
    double least = 1e-30 * (state_[0] + state_[1]);
    return std::log(state_[1] + least) - std::log(state_[0] + least);
  }

 private:
  std::vector<double> state_{1, 0}, free_;
};

class Stream {
 public:
  Stream(const DefectReader& reader, const std::vector<Weights>& members)
      : reader_(reader), gauge_(reader.num_observables()) {
    for (const Weights& weights : members) {
      members_.push_back({weights});
      members_.back().values.resize(weights.layers.size());
      members_.back().pairings.resize(gauge_.size());
      deepest_ = std::max<int>(deepest_, weights.layers.size());
    }
  }

  // `detectors` are those that fired in the next round.
  void push(Buffer buffer) {
    [[maybe_unused]] FlushDenormals flush;
    Index detectors = buffer.as<const int32_t>();
    size_t before = window_.size();
    for (int64_t n = 0; n < detectors.rows; ++n) {
      window_.push_back(reader_.defect(detectors(n)));
      for (size_t k = 0; k < gauge_.size(); ++k) gauge_[k] ^= reader_.gauge(window_.back().site, k);
    }
    std::sort(window_.begin() + before, window_.end());
    ++round_;
    if (round_ % kRoundsInATurn && round_ != reader_.last_round()) return;
    forget();
    defects_.clear();
    reader_.append(window_, false, defects_);
    for (Member& member : members_) advance(member);
    advanced_to_ = round_;
  }

  // Adds each member's logits. Rounds that the network has yet to settle go by the links' biases.
  void add_logits(Buffer buffer) {
    auto logits = buffer.as<double>();
    defects_.clear();
    reader_.append(window_, true, defects_);
    for (const Member& member : members_)
      for (size_t k = 0; k < gauge_.size(); ++k) {
        RunningPairings pairings = member.pairings[k];
        Part unsettled{settled(advanced_to_, pairing_lag(member)), int64_t(window_.size())};
        for_each_step(k, unsettled, [&](Index links) {
          pairings.begin_step();
          for (int64_t n = 0; n < links.rows; ++n)
            pairings.add_link(links[n][4], member.weights.link_bias(links[n][2]));
          // A defect of the newest round may pair with one that is yet to come.
          const Defect& defect = window_[links[0][0]];
          if (defect.round == round_ && round_ != reader_.last_round())
            pairings.add_link(reader_.gauge(defect.site, k), kOpenLinkScore);
        });
        double logit = soft_xor(pairings.logit(), member.weights.undetected(k));
        logits(k) += gauge_[k] ? -logit : logit;
      }
  }

 private:
  // The network runs every few rounds, on enough defects to fill its vector registers.
  static constexpr int kRoundsInATurn = 4;
  static constexpr double kOpenLinkScore = -4;

  // Rows of activations for the defects of the window.
  struct Rows {
    std::vector<float> data;
    int64_t cols = 0;

    Out shaped(int64_t rows, int64_t width) {
      data.resize(rows * (cols = width));
      return {data.data(), rows, cols, cols};
    }
    void drop(int64_t rows) { data.erase(data.begin(), data.begin() + rows * cols); }
  };

  struct Member {
    const Weights& weights;
    Rows hidden{}, ends{};
    std::vector<Rows> values{};
    std::vector<RunningPairings> pairings{};
  };

  int embedding_lag() const { return std::max(reader_.pair_reach(), kLongestGap); }
  int network_lag(int layers) const { return embedding_lag() + layers * reader_.pair_reach(); }
  int pairing_lag(const Member& member) const {
    return network_lag(member.weights.layers.size()) + reader_.link_reach();
  }

  // How many defects of the window are at least `lag` rounds old at `round`.
  int64_t settled(int round, int lag) const {
    if (round == reader_.last_round()) return window_.size();
    auto is_old = [&](const Defect& defect) { return defect.round <= round - lag; };
    return std::partition_point(window_.begin(), window_.end(), is_old) - window_.begin();
  }
  Part due(int lag) const { return {settled(advanced_to_, lag), settled(round_, lag)}; }

  void forget() {
    int64_t old = settled(advanced_to_, network_lag(deepest_) + std::max(reader_.link_reach(), embedding_lag()));
    window_.erase(window_.begin(), window_.begin() + old);
    for (Member& member : members_) {
      member.hidden.drop(old);
      member.ends.drop(old);
      for (Rows& values : member.values) values.drop(old);
    }
  }

  void advance(Member& member) {
    const Weights& weights = member.weights;
    const int64_t count = window_.size(), layers = weights.layers.size();
    Out hidden = member.hidden.shaped(count, weights.embedder.cols);
    Out ends = member.ends.shaped(count, weights.ends.exact.cols);
    SMD_DISPATCH(embed(due(embedding_lag()), weights, defects_, hidden));
    for (int index = 0; index < layers; ++index) {
      const Layer& layer = weights.layers[index];
      Out values = member.values[index].shaped(count, hidden.cols);
      SMD_DISPATCH(norm_linear(due(network_lag(index)), hidden, layer.pair_value, values));
      SMD_DISPATCH(mix(due(network_lag(index + 1)), layer, defects_, values, hidden));
    }
    SMD_DISPATCH(norm_linear(due(network_lag(layers)), hidden, weights.ends, ends));
    for (size_t k = 0; k < gauge_.size(); ++k)
      for_each_step(k, due(pairing_lag(member)), [&](Index links) {
        float scores[kMaxWindow + 2];
        SMD_DISPATCH(link_scores({0, links.rows}, ends, weights.link_table, weights.link_bias, links,
                                 {scores, links.rows, 1, 1}));
        member.pairings[k].begin_step();
        for (int64_t n = 0; n < links.rows; ++n) member.pairings[k].add_link(links[n][4], scores[n]);
      });
  }

  // Calls `visit(links)` for the steps of an observable's chain whose defects are among `rows`.
  template <class Visit>
  void for_each_step(int observable, Part rows, const Visit& visit) const {
    Index links = view(defects_.links, kLinkColumns);
    for (int step = defects_.chains[observable]; step < defects_.chains[observable + 1]; ++step) {
      Index own = links.slice(defects_.steps[step], defects_.steps[step + 1]);
      if (own[0][0] >= rows.begin && own[0][0] < rows.end) visit(own);
    }
  }

  const DefectReader& reader_;
  std::vector<uint8_t> gauge_;
  std::vector<Member> members_;
  std::vector<Defect> window_;
  Defects defects_;
  int round_ = -1, advanced_to_ = -1, deepest_ = 0;
};

}  // namespace smd
