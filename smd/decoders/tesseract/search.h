// One pass of A* over sets of errors. A node's children each add one error on its pivot, the
// first fired detector in the pass's order, and block the pivot's errors of earlier priority.
#pragma once

#include "heuristic.h"
#include "visited.h"
#include "worker_pool.h"

namespace smd::tesseract {

constexpr int kNoBeam = 1 << 30;

struct Order {
  std::vector<int> detectors, ranks;  // inverses of each other

  explicit Order(std::vector<int> sequence) : detectors(std::move(sequence)), ranks(detectors) {
    for (size_t rank = 0; rank < detectors.size(); ++rank) ranks[detectors[rank]] = int(rank);
  }
};

struct Rules {
  int beam = kNoBeam;
  Cost cost_beam = kInfinite;
  int64_t queue_limit = 0;
  int64_t work_limit = kInfinite;
  Cost detector_penalty = 0;
  bool no_revisit = true;
  bool at_most_two = false;
  bool tell_classes_apart = false;  // whether sets with different observables are different states
  Cost bound = kInfinite;           // only cheaper answers are wanted
};

struct Outcome {
  bool overflowed = false;  // it met its limit of nodes or of work
  int64_t work = 0;
  Cost floor = kInfinite;  // no answer that the pass skipped is cheaper
  Cost frontier = 0;       // the estimate of the last node that it took from the queue
};

class Search {
 public:
  Watchdog watchdog;

  explicit Search(const Model& model)
      : model_(model),
        syndrome_(model),
        fired_by_rank_((model.num_detectors + 63) / 64),
        blocked_up_to_(model.num_detectors),
        uses_(model.num_detectors) {}

  // Calls found(errors, cost) for answers, cheapest first. It returns the new bound.
  template <class Found>
  Outcome run(const std::vector<int>& fired, const Order& order, const Rules& rules, Found found) {
    start(fired, order, rules);
    while (!queue_.empty() && !outcome_.overflowed) {
      std::pop_heap(queue_.begin(), queue_.end());
      const Entry entry = queue_.back();
      queue_.pop_back();
      const Node& node = nodes_[entry.node];
      const Cost estimate = (entry.key >> kTieBits) - rules_.detector_penalty * node.fired;
      if (estimate >= rules_.bound) {
        if (rules_.detector_penalty == 0) break;
        continue;
      }
      outcome_.frontier = estimate;
      if (rules_.no_revisit && visited_.has_cheaper(node.hash, node.unique_cost)) continue;
      if (node.fired == 0) {
        rules_.bound = found(errors_before(entry.node, INT32_MAX), node.cost);
      } else if (estimate > ceiling(node.stage) || node.fired - fewest_fired_ > rules_.beam) {
        skip(estimate);
      } else {
        expand(entry.node, estimate);
        if (syndrome_.work > rules_.work_limit) overflow();
      }
    }
    outcome_.work = syndrome_.work;
    move_to(0);
    for (int detector : fired) flip(detector);
    return outcome_;
  }

  // The errors of the last pass's most advanced node, less those of its last `margin` stages.
  const std::vector<int>& progress(int margin) {
    return errors_before(leader_, nodes_[leader_].stage - margin);
  }

  void forget_costs() { syndrome_.forget_costs(); }

 private:
  static constexpr int kTieBits = 6;
  static constexpr int kLookahead = 2;               // stages, for the cost beam
  static constexpr Cost kBand = Cost(2 / kCostUnit);  // of children evaluated in one go

  struct Node {
    Cost cost, shares;
    int64_t unique_cost;
    uint64_t hash;
    int32_t parent, error, depth, fired;
    int32_t stage;  // how many of the shot's own detectors the pivot has passed
    int32_t pivot = -1;
    int32_t evaluated_below = 0;  // the children of lower reduced cost are dealt with
  };
  struct Entry {
    Cost key;
    int32_t node;
    bool operator<(const Entry& other) const { return key > other.key; }
  };
  struct Step {
    int32_t node, was_blocked_up_to;
  };

  void start(const std::vector<int>& fired, const Order& order, const Rules& rules) {
    order_ = &order;
    rules_ = rules;
    outcome_ = {};
    syndrome_.work = 0;
    fewest_fired_ = int(fired.size());
    leader_ = 0;
    milestones_.clear();
    for (int detector : fired) {
      flip(detector);
      milestones_.push_back(order.ranks[detector]);
    }
    std::sort(milestones_.begin(), milestones_.end());
    syndrome_.forget_shares();
    Cost shares = 0;
    for (int detector : fired) shares += syndrome_.share(detector);
    nodes_.assign(1, Node{0, shares, 0, 0, -1, -1, 0, fewest_fired_, 0});
    path_.assign(1, Step{0, 0});
    first_estimates_.clear();
    visited_.clear();
    visited_.offer(0, 0);
    queue_.clear();
    push(0, shares);
  }

  void push(int node, Cost estimate) {
    const int fired = nodes_[node].fired;
    const Cost key = estimate + rules_.detector_penalty * fired;
    queue_.push_back({key << kTieBits | std::min(fired, (1 << kTieBits) - 1), node});
    std::push_heap(queue_.begin(), queue_.end());
  }

  void skip(Cost estimate) { outcome_.floor = std::min(outcome_.floor, estimate); }

  void overflow() {
    outcome_.overflowed = true;
    skip(0);
  }

  // The cost beam. What the heuristic misses further on, every node left behind must pay as well,
  // so a node competes with those of about its own stage, not with the whole queue.
  Cost ceiling(int stage) const {
    const size_t ahead = stage + kLookahead;
    return ahead < first_estimates_.size() ? first_estimates_[ahead] + rules_.cost_beam : kInfinite;
  }

  // Evaluates only the children that the search is about to need, and queues the node again for
  // the rest. A child costs at least its error's cost less the shares that the error clears.
  void expand(int index, Cost estimate) {
    move_to(index);
    syndrome_.forget_shares();
    if (nodes_[index].pivot < 0) arrive(index, estimate);
    const Node node = nodes_[index];
    const Span<int32_t> errors = model_.errors[node.pivot];
    watchdog.count(errors.size() / 8 + 1);
    syndrome_.work += errors.size() / 8 + 8;
    reduce_choices(node.pivot);

    const Cost base = node.cost + node.shares, own_share = syndrome_.share(node.pivot);
    const Cost band_end = std::min<Cost>(std::max<Cost>(estimate - base, 0) + kBand, INT32_MAX);
    // Only a guess at the share of a newly fired detector, so only the cost beam may use it.
    const Cost top = ceiling(node.stage), new_share = model_.least_share[node.pivot];
    Cost next = kInfinite;
    for (int choice = 0; choice < errors.size(); ++choice) {
      const Cost reduced = reduced_[choice].cost - own_share;
      if (reduced < node.evaluated_below) continue;
      const int lit = reduced_[choice].size - 1;
      const int fired = node.fired + 2 * lit - model_.choices[node.pivot][choice].size;
      const bool too_dear = top < kInfinite && base + reduced + lit * new_share > top;
      if (too_dear || fired - fewest_fired_ > rules_.beam)
        skip(base + reduced);
      else if (reduced >= band_end)
        next = std::min(next, reduced);
      else if (base + reduced < rules_.bound)
        add_child(index, errors[choice], fired, base + reduced, top);
    }
    nodes_[index].evaluated_below = int32_t(band_end);
    if (base + next < rules_.bound) push(index, base + next);
  }

  // Takes from each error of the pivot the other fired detectors and their shares.
  void reduce_choices(int pivot) {
    reduced_.assign(model_.choices[pivot].begin(), model_.choices[pivot].end());
    const int words = model_.words_of_errors(pivot);
    syndrome_.for_each_fired_neighbour(pivot, [&](int neighbour, const uint64_t* overlap) {
      const int32_t share = syndrome_.share(neighbour);
      for (int word = 0; word < words; ++word)
        for_each_bit(overlap[word], [&](int bit) {
          reduced_[word * 64 + bit].cost -= share;
          reduced_[word * 64 + bit].size -= 1;
        });
    });
  }

  void arrive(int index, Cost estimate) {
    Node& node = nodes_[index];
    int rank = milestones_[0];
    if (index > 0) {
      rank = INT32_MAX;  // The parent's pivot, its first fired detector, is among these.
      for (int detector : model_.detectors[node.error])
        rank = std::min(rank, order_->ranks[detector]);
    }
    int word = rank / 64;
    while (!fired_by_rank_[word]) ++word;
    rank = word * 64 + __builtin_ctzll(fired_by_rank_[word]);
    node.pivot = order_->detectors[rank];
    while (node.stage < int(milestones_.size()) && milestones_[node.stage] < rank) ++node.stage;
    if (node.stage >= int(first_estimates_.size())) {
      first_estimates_.resize(node.stage + 1, estimate);
      leader_ = index;
    }
    fewest_fired_ = std::min(fewest_fired_, node.fired);
  }

  void add_child(int index, int error, int fired, Cost at_least, Cost top) {
    const ErrorKeys& keys = model_.keys[error];
    for (int detector : model_.detectors[error]) {
      if (keys.priority <= blocked_up_to_[detector]) return;
      if (rules_.at_most_two && uses_[detector] >= 2) return;
    }
    const Node& parent = nodes_[index];
    const uint64_t hash =
        parent.hash ^ keys.syndrome_hash ^ (rules_.tell_classes_apart ? keys.class_hash : 0);
    const int64_t unique_cost = parent.unique_cost + keys.unique_cost;
    // This loses nothing: the best answer is the cheapest way to each syndrome that it passes.
    if (rules_.no_revisit && visited_.has_cheaper(hash, unique_cost)) return;
    const Cost cost = parent.cost + keys.cost;
    const Cost shares = parent.shares + syndrome_.change_of_shares(error);
    const Cost estimate = std::max(at_least, cost + shares);
    watchdog.count(1);
    if (estimate >= rules_.bound) return;
    if (estimate > top) return skip(estimate);
    if (int64_t(nodes_.size()) >= rules_.queue_limit) return overflow();
    if (rules_.no_revisit) visited_.offer(hash, unique_cost);
    if (fired == 0 && !rules_.tell_classes_apart) rules_.bound = cost + 1;
    nodes_.push_back(
        {cost, shares, unique_cost, hash, index, error, parent.depth + 1, fired, parent.stage});
    push(int(nodes_.size()) - 1, estimate);
  }

  void flip(int detector) {
    syndrome_.flip(detector);
    const int rank = order_->ranks[detector];
    fired_by_rank_[rank >> 6] ^= uint64_t{1} << (rank & 63);
  }

  void apply(int error, int use) {
    for (int detector : model_.detectors[error]) {
      flip(detector);
      uses_[detector] += use;
    }
  }

  // There is one syndrome and one set of blocked errors. They walk the tree from node to node.
  void move_to(int index) {
    descent_.clear();
    auto on_path = [&](int at) {
      return nodes_[at].depth < int(path_.size()) && path_[nodes_[at].depth].node == at;
    };
    for (; !on_path(index); index = nodes_[index].parent) descent_.push_back(index);
    for (; path_.back().node != index; path_.pop_back()) {
      const Node& node = nodes_[path_.back().node];
      blocked_up_to_[nodes_[node.parent].pivot] = path_.back().was_blocked_up_to;
      apply(node.error, -1);
    }
    for (; !descent_.empty(); descent_.pop_back()) {
      const Node& node = nodes_[descent_.back()];
      int32_t& blocked = blocked_up_to_[nodes_[node.parent].pivot];
      path_.push_back({descent_.back(), blocked});
      blocked = model_.keys[node.error].priority;
      apply(node.error, 1);
    }
  }

  const std::vector<int>& errors_before(int index, int stage) {
    errors_.clear();
    for (; index > 0; index = nodes_[index].parent)
      if (nodes_[index].stage <= stage) errors_.push_back(nodes_[index].error);
    return errors_;
  }

  const Model& model_;
  const Order* order_ = nullptr;
  Rules rules_;
  Outcome outcome_;
  // The state of the node at the end of `path_`.
  Syndrome syndrome_;
  std::vector<uint64_t> fired_by_rank_;
  std::vector<int32_t> blocked_up_to_, uses_;
  std::vector<Step> path_;

  std::vector<Node> nodes_;
  std::vector<Entry> queue_;
  Visited visited_;
  std::vector<int> milestones_;        // the ranks of the shot's own detectors
  std::vector<Cost> first_estimates_;  // of the first node to reach each stage
  int fewest_fired_ = 0, leader_ = 0;
  std::vector<Choice> reduced_;
  std::vector<int> descent_, errors_;
};

}  // namespace smd::tesseract
