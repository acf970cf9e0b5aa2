// The components around some, nearest first. They hold the chains that fire almost nothing, which
// propagation rates far too low.
#pragma once

#include "odds.h"

namespace smd::osd {

class Surroundings {
 public:
  Surroundings(const Graph& graph, const Odds& priors)
      : graph_(graph), priors_(priors), reached_(graph.num_detectors), met_(graph.size()) {}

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

  // By the cost of the cheapest chain from any of `seeds`.
  const std::vector<Advice>& of(Span<int32_t> seeds, size_t count) {
    advice_.clear();
    queue_.clear();
    ++call_;
    for (int seed : seeds) meet(seed, 0);
    while (!queue_.empty() && advice_.size() < count) {
      std::pop_heap(queue_.begin(), queue_.end());
      const auto [log_odds, component] = queue_.back();
      queue_.pop_back();
      advice_.push_back(
          {component, 0.5f * (1 - float(advice_.size()) / count), priors_.pure[component]});
      for (int detector : graph_.detectors[component]) {
        if (std::exchange(reached_[detector], call_) == call_) continue;
        for (int next : graph_.components[detector]) {
          if (met_[next] != call_) meet(next, log_odds + quick_log(priors_.pure[next]));
        }
      }
    }
    return advice_;
  }

 private:
  void meet(int component, float log_odds) {
    met_[component] = call_;
    queue_.emplace_back(log_odds, component);
    std::push_heap(queue_.begin(), queue_.end());
  }

  const Graph& graph_;
  const Odds& priors_;
  uint64_t call_ = 0;
  std::vector<uint64_t> reached_, met_;  // the last call that got to each detector, and component
  std::vector<std::pair<float, int>> queue_;
  std::vector<Advice> advice_;
};

}  // namespace smd::osd
