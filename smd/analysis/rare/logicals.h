// A bounded search for short logical operators: sets of errors that flip only observables.
#pragma once

#include <queue>
#include <unordered_set>

#include "sets.h"

namespace smd::rare {

// Best first, from one error: each step cancels the newest fired detector with an error of its own.
class LogicalSearch {
 public:
  // `errors_at` is the transpose of `detectors`. `flips` is a hash of each error's observables,
  // and `effects` one of its detectors too. Both add up by XOR.
  LogicalSearch(RowsView detectors, RowsView errors_at, const double* costs, const uint64_t* flips,
                const uint64_t* effects, double cost_of_firing)
      : detectors_(detectors.copy()),
        errors_at_(errors_at.copy()),
        costs_(costs),
        flips_(flips),
        effects_(effects),
        cost_of_firing_(cost_of_firing),
        is_fired_(errors_at.count) {}

  // A few of the cheapest through each of `starts`, which may each try about `tries` errors.
  Rows through(const int32_t* starts, int64_t count, int64_t tries) {
    Rows found;
    for (int64_t at = 0; at < count; ++at) search(starts[at], tries, found);
    return found;
  }

 private:
  static constexpr int kFoundFromAStart = 4;
  // Sets that leave more detectors to cancel than this, beyond the start's, are seldom short.
  static constexpr int kSpareDetectors = 4;

  struct Step {
    double rank;
    int32_t parent, error;
    bool operator<(const Step& other) const {
      if (rank != other.rank) return rank > other.rank;
      return parent != other.parent ? parent > other.parent : error > other.error;
    }
  };
  struct Node {
    int32_t parent, error;
    double cost;
    uint64_t flips, effect;
    std::vector<int32_t> fired;
  };

  void search(int32_t start, int64_t tries, Rows& found) {
    std::vector<Node> nodes{{-1, -1, 0, 0, 0, {}}};
    std::unordered_set<uint64_t> seen{0};
    std::priority_queue<Step> steps;
    steps.push({0, 0, start});
    const int most_fired = detectors_[start].size() + kSpareDetectors;
    for (int wanted = kFoundFromAStart; wanted && !steps.empty();) {
      const Step step = steps.top();
      steps.pop();
      Node node = after(nodes[step.parent], step);
      if (node.fired.empty() && node.flips) {
        for (const Node* one = &node; one->parent >= 0; one = &nodes[one->parent]) {
          found.items.push_back(one->error);
        }
        found.end_list();
        --wanted;
      } else if (!node.fired.empty() && seen.insert(node.effect).second) {
        if (tries < 0) return;
        tries -= expand(node, nodes.size(), most_fired, steps);
        nodes.push_back(std::move(node));
      }
    }
  }

  Node after(const Node& parent, const Step& step) const {
    Node node{step.parent,
              step.error,
              parent.cost + costs_[step.error],
              parent.flips ^ flips_[step.error],
              parent.effect ^ effects_[step.error],
              parent.fired};
    for (const int32_t detector : detectors_[step.error]) {
      const auto place = std::find(node.fired.begin(), node.fired.end(), detector);
      if (place == node.fired.end()) {
        node.fired.push_back(detector);
      } else {
        node.fired.erase(place);
      }
    }
    return node;
  }

  // Returns the number of errors that it tried.
  int expand(const Node& node, int32_t index, int most_fired, std::priority_queue<Step>& steps) {
    for (const int32_t detector : node.fired) is_fired_[detector] = true;
    const auto errors = errors_at_[node.fired.back()];
    for (const int32_t error : errors) {
      int fired = node.fired.size();
      for (const int32_t detector : detectors_[error]) fired += is_fired_[detector] ? -1 : 1;
      if (fired > most_fired) continue;
      steps.push({node.cost + costs_[error] + cost_of_firing_ * fired, index, error});
    }
    for (const int32_t detector : node.fired) is_fired_[detector] = false;
    return errors.size();
  }

  Rows detectors_, errors_at_;
  const double* costs_;
  const uint64_t *flips_, *effects_;
  double cost_of_firing_;
  std::vector<uint8_t> is_fired_;
};

}  // namespace smd::rare
