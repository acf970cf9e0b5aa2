// A detector graph, and all that the matcher knows of it before it sees a shot.
#pragma once

#include "shells.h"

namespace smd::matching {

class DetectorGraph {
 public:
  struct Node {
    // The shortest paths to the boundary in the two nearest classes.
    Cost costs[2] = {kNever, kNever};
    Label labels[2] = {0, 0};
    // With no odd loops, a path between two nodes has the XOR of their gauges as its label.
    Label gauge = 0;
    int32_t component = -1;
  };

  struct EdgeCost {
    int32_t edge;
    Cost cost;
  };

  Steps steps;
  Shells shells;

  // A graph whose costs `vary` from shot to shot serves one thread, and has no `lightest_logical`.
  explicit DetectorGraph(const GraphArrays& arrays, bool vary = false)
      : steps(arrays, vary), shells(steps), nodes_(steps.size()) {
    find_gauges();
    find_boundaries();
    if (vary) {
      usual_nodes_ = nodes_;
      is_cut_off_.resize(nodes_.size());
    } else {
      for_each_logical(lightest_, [&](Cost cost, int32_t, Label) { lightest_ = cost; });
    }
  }

  const Node& operator[](int32_t node) const { return nodes_[node]; }
  // Whether a loop can flip an observable without touching the boundary, as on a torus.
  bool has_odd_loops() const { return has_odd_loops_; }
  // The cost of the likeliest logical error.
  Cost lightest_logical() const { return lightest_; }
  double lightest_in_nats() const { return to_nats(lightest_); }

  // Calls `visit(cost, component, label)` for logical errors that cost under `bound`, with the
  // lightest among them. It may lower the bound.
  template <class Visit>
  void for_each_logical(const Cost& bound, const Visit& visit) const {
    for (const Node& node : nodes_) {
      const Cost cost = node.costs[0] + node.costs[1];
      if (cost < bound) visit(cost, node.component, node.labels[0] ^ node.labels[1]);
    }
    if (has_odd_loops_) for_each_odd_loop(bound, visit);
  }

  // Gives edges other costs, once each until `restore`. Only the paths to the boundary that this
  // may change are sought again.
  void reweigh(const std::vector<EdgeCost>& costs) {
    cut_off_.clear();
    for (const auto [edge, cost] : costs) {
      if (cost <= steps.of_edge(edge).cost) continue;
      for_both_ends(edge, [&](int32_t node, const Step& step) { cut_off_if_via(node, step); });
    }
    for (size_t n = 0; n < cut_off_.size(); ++n) {
      const int32_t node = cut_off_[n];
      for (const Step& step : steps[node]) {
        if (step.offset) cut_off_if_via(node + step.offset, reversed(step));
      }
    }
    for (int32_t node : cut_off_) nodes_[node].costs[0] = nodes_[node].costs[1] = kNever;
    for (const auto [edge, cost] : costs) {
      const bool is_lighter = cost < steps.of_edge(edge).cost;
      steps.set_cost(edge, cost);
      if (!is_lighter) continue;
      for_both_ends(edge, [&](int32_t node, const Step& step) {
        if (!is_cut_off_[node]) offer_paths_via(node, step);
      });
    }
    for (int32_t node : cut_off_) {
      for (const Step& step : steps[node]) {
        if (!step.offset || !is_cut_off_[node + step.offset]) offer_paths_via(node, step);
      }
    }
    for (int32_t node : cut_off_) is_cut_off_[node] = false;
    spread_paths(steps.size());
  }

  void restore() {
    steps.restore();
    nodes_ = usual_nodes_;
  }

  // The cost of the shortest path that a link of the matcher stands for.
  Cost distance(Pair pair) const {
    const Node& node = nodes_[pair.from];
    if (pair.to < 0) return node.costs[node.labels[0] != pair.label];
    Flood& flood = own_memory<Flood>();
    flood.start(steps, pair.from);
    return flood.find(pair.to, pair.label)->cost;
  }

  // Whether that is `cost`, give or take `slack`, where the costs do not vary.
  bool has_distance(Pair pair, Cost cost, Cost slack) const {
    if (pair.to < 0) {
      const Node& node = nodes_[pair.from];
      const int slot = node.labels[0] != pair.label;
      return node.labels[slot] == pair.label && std::abs(node.costs[slot] - cost) <= slack;
    }
    const Shell::Entry* entry = entry_of(pair, cost + slack);
    return entry && std::abs(entry->cost - cost) <= slack;
  }

  // The log of the summed odds of all its walks, where the costs do not vary.
  float log_odds(int32_t from, int32_t to, Label label) const {
    if (to < 0) return log_odds_to_boundary(from, label);
    if (const Shell::Entry* entry = entry_of({from, to, label}, kNever)) return entry->log_odds;
    throw std::logic_error("The matcher used a link that its graph lacks.");
  }

  // Appends the edges of a shortest path for `pair`, whose ends are nodes. If two other classes are
  // nearer, it takes the nearest.
  void add_path(Pair pair, std::vector<Pair>& edges) const {
    Flood& flood = own_memory<Flood>();
    flood.start(steps, pair.from);
    const Flood::Arrival* at = flood.find(pair.to, pair.label);
    for (; at && at->from >= 0; at = &flood[at->from]) {
      edges.push_back({flood[at->from].node, at->node, at->label ^ flood[at->from].label});
    }
  }

 private:
  static constexpr int32_t kBlock = 1 << 14;

  // Null if no shell out to `farthest` lists it. It is good until this thread's next call.
  const Shell::Entry* entry_of(Pair pair, Cost farthest) const {
    for (int tier = 0; tier < Shells::kTiers; ++tier) {
      // Where several classes tie, only one of the ends may list this one.
      for (const Pair& own : {pair, pair.reversed()}) {
        const Shell& shell = shells.around(own.from, tier);
        for (const OffsetWord& word : shell.words) {
          const int32_t n = word.entry_of(own.to - own.from);
          if (n >= 0 && shell.entries[n].label == own.label) return &shell.entries[n];
        }
      }
      if (shells.radius(tier) >= farthest) break;
    }
    return nullptr;
  }

  void find_gauges() {
    std::vector<int32_t> waiting;
    for (int32_t root = 0; root < steps.size(); ++root) {
      if (nodes_[root].component >= 0) continue;
      nodes_[root].component = steps.component(root);
      waiting.assign(1, root);
      for (size_t n = 0; n < waiting.size(); ++n) {
        const int32_t node = waiting[n];
        for (const Step& step : steps[node]) {
          if (!step.offset) continue;
          Node& other = nodes_[node + step.offset];
          if (other.component < 0) {
            other.component = nodes_[root].component;
            other.gauge = nodes_[node].gauge ^ step.label;
            waiting.push_back(node + step.offset);
          }
          has_odd_loops_ |= other.gauge != (nodes_[node].gauge ^ step.label);
        }
      }
    }
  }

  // Dijkstra's search, which takes in a block of nodes at a time to stay in cache.
  void find_boundaries() {
    for (int32_t begin = 0; begin < steps.size(); begin += kBlock) {
      const int32_t end = std::min<int64_t>(steps.size(), int64_t(begin) + kBlock);
      for (int32_t node = begin; node < end; ++node) {
        for (const Step& step : steps[node]) {
          if (!step.offset || node + step.offset < begin) offer_paths_via(node, step);
        }
      }
      spread_paths(end);
    }
  }

  void offer_path(int32_t node, Cost cost, Label label) {
    if (improve(nodes_[node], cost, label)) queue_.emplace(-cost, node, label);
  }

  // Those to the boundary that start with this step.
  void offer_paths_via(int32_t node, const Step& step) {
    if (!step.offset) return offer_path(node, step.cost, step.label);
    const Node& next = nodes_[node + step.offset];
    for (int n : {0, 1}) offer_path(node, next.costs[n] + step.cost, next.labels[n] ^ step.label);
  }

  // Among the nodes before `end`.
  void spread_paths(int32_t end) {
    while (!queue_.empty()) {
      const auto [key, node, label] = queue_.top();
      queue_.pop();
      if (nodes_[node].costs[nodes_[node].labels[0] != label] != -key) continue;
      for (const Step& step : steps[node]) {
        if (!step.offset || node + step.offset >= end) continue;
        offer_path(node + step.offset, step.cost - key, label ^ step.label);
      }
    }
  }

  static Step reversed(Step step) { return {step.cost, step.odds, -step.offset, step.label}; }

  template <class Visit>
  void for_both_ends(int32_t edge, const Visit& visit) const {
    const Step& step = steps.of_edge(edge);
    visit(steps.first_end(edge), step);
    if (step.offset) visit(steps.first_end(edge) + step.offset, reversed(step));
  }

  // Notes a node whose paths to the boundary may start with this step.
  void cut_off_if_via(int32_t node, const Step& step) {
    if (is_cut_off_[node]) return;
    const Cost* own = nodes_[node].costs;
    auto is_own = [&](Cost rest) {
      return own[0] == rest + step.cost || own[1] == rest + step.cost;
    };
    const Cost* next = nodes_[node + step.offset].costs;
    if (step.offset ? !is_own(next[0]) && !is_own(next[1]) : !is_own(0)) return;
    is_cut_off_[node] = true;
    cut_off_.push_back(node);
  }

  static bool improve(Node& node, Cost cost, Label label) {
    const int slot = node.costs[0] < kNever && node.labels[0] != label;
    if (cost >= node.costs[slot]) return false;
    node.costs[slot] = cost;
    node.labels[slot] = label;
    if (node.costs[1] < node.costs[0]) {
      std::swap(node.costs[0], node.costs[1]);
      std::swap(node.labels[0], node.labels[1]);
    }
    return true;
  }

  // Every odd loop has a labelled edge, and two ways around it meet within half of its cost.
  template <class Visit>
  void for_each_odd_loop(const Cost& bound, const Visit& visit) const {
    Flood& flood = own_memory<Flood>();
    std::unordered_map<int32_t, std::vector<Steps::Surroundings>> done;
    for (int32_t node = 0; node < steps.size(); ++node) {
      auto is_labelled = [](const Step& step) { return step.offset > 0 && step.label; };
      if (std::none_of(steps[node].begin(), steps[node].end(), is_labelled)) continue;
      auto& alike = done[steps.kind(node)];
      auto repeats = [&](Steps::Surroundings known) { return steps.repeats_at(known, node); };
      if (std::any_of(alike.rbegin(), alike.rend(), repeats)) continue;
      flood.start(steps, node);
      while (const Flood::Arrival* arrival = flood.next(bound / 2)) {
        flood.for_each_class_beside(*arrival, [&](Cost cost, Label label) {
          if (cost < bound) visit(cost, nodes_[node].component, label);
        });
      }
      alike.push_back(flood.surroundings());
    }
  }

  float log_odds_to_boundary(int32_t node, Label label) const {
    const std::lock_guard lock(mutex_);
    const auto [entry, is_new] = far_boundaries_.try_emplace(int64_t(node) << 32 | label);
    if (is_new) {
      Flood& flood = own_memory<Flood>();
      flood.start(steps, node);
      const Cost cost = distance({node, kBoundary, label});
      entry->second = std::max(std::log(flood.odds_at_boundary(label, cost)), -to_nats(cost));
    }
    return std::min(entry->second, 0.f);
  }

  std::vector<Node> nodes_, usual_nodes_;
  Heap<std::tuple<Cost, int32_t, Label>> queue_;
  std::vector<int32_t> cut_off_;
  std::vector<uint8_t> is_cut_off_;
  bool has_odd_loops_ = false;
  Cost lightest_ = kNever;
  mutable std::mutex mutex_;
  mutable std::unordered_map<int64_t, float> far_boundaries_;  // by node and label
};

}  // namespace smd::matching
