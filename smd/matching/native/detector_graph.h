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

  const Steps steps;
  const Shells shells;

  explicit DetectorGraph(const GraphArrays& arrays)
      : steps(arrays), shells(steps), nodes_(steps.size()) {
    find_gauges();
    find_boundaries();
    for (const Node& node : nodes_) {
      if (node.costs[1] < kNever) lightest_ = std::min(lightest_, node.costs[0] + node.costs[1]);
    }
    if (has_odd_loops_) find_lightest_loop();
  }

  const Node& operator[](int32_t node) const { return nodes_[node]; }
  // Whether a loop can flip an observable without touching the boundary, as on a torus.
  bool has_odd_loops() const { return has_odd_loops_; }
  // The cost of the likeliest logical error.
  Cost lightest_logical() const { return lightest_; }
  double lightest_in_nats() const { return to_nats(lightest_); }

  // The log of the summed odds of the walks that a link of the matcher stands for.
  float log_odds(int32_t from, int32_t to, Label label) const {
    if (to < 0) return log_odds_to_boundary(from, label);
    // Where several classes tie, only one of the ends may list this one.
    for (int tier = 0; tier < Shells::kTiers; ++tier) {
      for (const auto& [one, other] : {std::pair(from, to), std::pair(to, from)}) {
        const Shell& shell = shells.around(one, tier);
        for (const OffsetWord& word : shell.words) {
          const int32_t n = word.entry_of(other - one);
          if (n >= 0 && shell.entries[n].label == label) return shell.entries[n].log_odds;
        }
      }
    }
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
    std::priority_queue<std::tuple<Cost, int32_t, Label>> queue;
    for (int32_t begin = 0; begin < steps.size(); begin += kBlock) {
      const int32_t end = std::min<int64_t>(steps.size(), int64_t(begin) + kBlock);
      auto offer = [&](int32_t node, Cost cost, Label label) {
        if (improve(nodes_[node], cost, label)) queue.emplace(-cost, node, label);
      };
      for (int32_t node = begin; node < end; ++node) {
        for (const Step& step : steps[node]) {
          if (!step.offset) offer(node, step.cost, step.label);
          if (node + step.offset >= begin) continue;
          const Node& known = nodes_[node + step.offset];
          for (int n : {0, 1})
            offer(node, known.costs[n] + step.cost, known.labels[n] ^ step.label);
        }
      }
      while (!queue.empty()) {
        const auto [key, node, label] = queue.top();
        queue.pop();
        if (nodes_[node].costs[nodes_[node].labels[0] != label] != -key) continue;
        for (const Step& step : steps[node]) {
          if (!step.offset || node + step.offset >= end) continue;
          offer(node + step.offset, step.cost - key, label ^ step.label);
        }
      }
    }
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
  void find_lightest_loop() {
    Flood& flood = own_memory<Flood>();
    std::unordered_map<int32_t, std::vector<Steps::Surroundings>> done;
    for (int32_t node = 0; node < steps.size(); ++node) {
      auto is_labelled = [](const Step& step) { return step.offset > 0 && step.label; };
      if (std::none_of(steps[node].begin(), steps[node].end(), is_labelled)) continue;
      auto& alike = done[steps.kind(node)];
      auto repeats = [&](Steps::Surroundings known) { return steps.repeats_at(known, node); };
      if (std::any_of(alike.rbegin(), alike.rend(), repeats)) continue;
      flood.start(steps, node);
      while (const Flood::Arrival* arrival = flood.next(lightest_ / 2)) {
        flood.for_each_class_beside(*arrival,
                                    [&](Cost loop) { lightest_ = std::min(lightest_, loop); });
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
      const Cost cost = nodes_[node].costs[nodes_[node].labels[0] != label];
      entry->second = std::max(std::log(flood.odds_at_boundary(label, cost)), -to_nats(cost));
    }
    return std::min(entry->second, 0.f);
  }

  std::vector<Node> nodes_;
  bool has_odd_loops_ = false;
  Cost lightest_ = kNever;
  mutable std::mutex mutex_;
  mutable std::unordered_map<int64_t, float> far_boundaries_;  // by node and label
};

}  // namespace smd::matching
