// From components back to whole errors.
#pragma once

#include <tuple>

#include "odds.h"

namespace smd::osd {

class Pricer {
 public:
  Pricer(const Graph& graph, const Odds& priors)
      : graph_(graph), priors_(priors), pulls_(graph.size()) {}

  // Minus the log of the odds of all the ways in which these components pair up into errors. It is
  // exact unless two of them compete for two partners.
  double cost_of(const Set& components) {
    double odds = 1, cost = 0;
    const auto multiply = [&](double factor) {
      if ((odds *= factor) < 1e-200 || odds > 1e200) cost -= std::log(std::exchange(odds, 1));
    };
    for (int component : graph_.in_basis(components, 1)) {
      pulls_[component] = 1 / priors_.pure[component];
      multiply(priors_.pure[component]);
    }
    for (int component : graph_.in_basis(components, 0)) {
      const int32_t* ties = &graph_.partners.starts[component];
      float lent = 0;
      for (int tie = ties[0]; tie < ties[1]; ++tie) lent += priors_.joint[tie] * pull_at(tie);
      const float total = priors_.pure[component] + lent;
      multiply(total);
      // A partner is left for the next component only as far as this one has not taken it.
      for (int tie = ties[0]; lent > 0 && tie < ties[1]; ++tie) {
        pull_at(tie) *= std::max(1 - priors_.joint[tie] * pull_at(tie) / total, 0.f);
      }
    }
    for (int component : graph_.in_basis(components, 1)) pulls_[component] = 0;
    return cost - std::log(odds);
  }

  // Errors that add up to the components. The pairs that gain most are made first.
  void join(const Set& components, Set& errors) {
    errors.clear();
    pairs_.clear();
    for (int component : components) pulls_[component] = 1 / priors_.pure[component];
    for (int component : graph_.in_basis(components, 0)) {
      for (int tie = graph_.partners.starts[component]; tie < graph_.partners.starts[component + 1];
           ++tie) {
        const float gain = priors_.joint[tie] * pull_at(tie) * pulls_[component];
        if (gain > 1) pairs_.emplace_back(-gain, tie, component);
      }
    }
    std::sort(pairs_.begin(), pairs_.end());
    for (const auto& [loss, tie, component] : pairs_) {
      if (!pulls_[component] || !pull_at(tie)) continue;
      pulls_[component] = pull_at(tie) = 0;
      errors.push_back(graph_.joint_errors[tie]);
    }
    for (int component : components) {
      if (std::exchange(pulls_[component], 0)) errors.push_back(graph_.pure_errors[component]);
    }
    std::sort(errors.begin(), errors.end());
  }

 private:
  float& pull_at(int tie) { return pulls_[graph_.partners.items[tie]]; }

  const Graph& graph_;
  const Odds& priors_;
  std::vector<float> pulls_;  // by component: 1 / its odds while it is free to pair, or 0
  std::vector<std::tuple<float, int32_t, int32_t>> pairs_;
};

}  // namespace smd::osd
