// The components around one, nearest first, for the search of light logical errors.
#pragma once

#include <queue>

#include "odds.h"

namespace smd::osd {

class Surroundings {
 public:
  Surroundings(const Graph& graph, const Odds& priors)
      : graph_(graph), priors_(priors), reached_(graph.num_detectors, -1), met_(graph.size(), -1) {}

  // Every logical error holds a component that flips an observable.
  std::vector<int32_t> likeliest_flips(size_t most) const {
    std::vector<int32_t> flipping;
    for (int component = 0; component < graph_.size(); ++component) {
      if (graph_.classes[component] && !graph_.is_context(component)) flipping.push_back(component);
    }
    std::stable_sort(flipping.begin(), flipping.end(),
                     [&](int a, int b) { return priors_.pure[a] > priors_.pure[b]; });
    flipping.resize(std::min(most, flipping.size()));
    return flipping;
  }

  // By the cost of the cheapest chain from `seed`.
  const std::vector<Advice>& of(int seed, size_t count) {
    advice_.clear();
    std::priority_queue<std::pair<float, int>> queue;
    queue.emplace(0.f, met_[seed] = seed);
    while (!queue.empty() && advice_.size() < count) {
      const auto [log_odds, component] = queue.top();
      queue.pop();
      advice_.push_back(
          {component, 0.5f * (1 - float(advice_.size()) / count), priors_.pure[component]});
      for (int detector : graph_.detectors[component]) {
        if (std::exchange(reached_[detector], seed) == seed) continue;
        for (int next : graph_.components[detector]) {
          if (std::exchange(met_[next], seed) == seed) continue;
          queue.emplace(log_odds + quick_log(priors_.pure[next]), next);
        }
      }
    }
    return advice_;
  }

 private:
  const Graph& graph_;
  const Odds& priors_;
  std::vector<int32_t> reached_, met_;  // the last seed that got to each detector, and component
  std::vector<Advice> advice_;
};

}  // namespace smd::osd
