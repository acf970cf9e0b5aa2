// The prior odds of a graph's components, in the model or in one shot.
#pragma once

#include "graph.h"
#include "numbers.h"

namespace smd::osd {

// What the search is told about one component.
struct Advice {
  int32_t component;
  float chance;  // that it happened, given the events. The search takes the likeliest first.
  float odds;    // given the other basis, but not its own detectors. It costs -log(odds).
};

struct Odds {
  std::vector<float> pure;   // by component: of the error that is this component alone
  std::vector<float> joint;  // by tie
  // By detector: the odds that it is fired by the components that propagation leaves out.
  std::vector<float> background;
  // By component: the log of its posterior odds in a shot with no events.
  std::vector<float> quiet;
  // Costs are multiplied by `scale`. It is 1 unless errors are so rare that floats would lose the
  // messages of propagation. There the lightest explanation wins at any scale.
  float scale = 1;
  float usual_size = 0;  // of a shot, in components of basis 0
  float usual_cost = 0;  // of the components that happen
  // Where those fire three or more detectors, and only a few meet at each, a rival hides most of
  // its detectors. It then takes a longer reach, of up to 2, which such a graph makes cheap.
  float reach = 1;

  Odds(const Graph& graph, const std::vector<double>& costs) { take(graph, costs); }

  void take(const Graph& graph, const std::vector<double>& costs) {
    constexpr float kHighestUsualCost = 7.5;
    for (scale = 1;; scale *= (kHighestUsualCost - 0.1f) / usual_cost) {
      pure.clear();
      joint.resize(graph.joint_errors.size());
      for (int error : graph.pure_errors) pure.push_back(from_cost(costs[error]));
      for (int tie = 0; tie < int(joint.size()) / 2; ++tie) {
        joint[graph.reverse_ties[tie]] = joint[tie] = from_cost(costs[graph.joint_errors[tie]]);
      }
      derive(graph);
      if (usual_cost <= kHighestUsualCost) return;
    }
  }

  // Returns the components that it touches, of which the second may be the first again.
  std::array<int, 2> set(const Graph& graph, int error, double cost) {
    const int place = graph.places[error];
    std::array<int, 2> touched{place, place};
    if (place >= 0) {
      pure[place] = from_cost(cost);
    } else {
      const int back = graph.reverse_ties[~place];
      joint[~place] = joint[back] = from_cost(cost);
      touched = {graph.partners.items[~place], graph.partners.items[back]};
    }
    for (int component : touched) derive(graph, component);
    return touched;
  }

  // Components stand for errors only while two joint errors that cancel in one basis are rarer than
  // the two components that they leave. Under Y-biased noise they are not.
  bool outweighs_its_halves(const Graph& graph, int tie) const {
    constexpr float kMostRatio = 3;
    const float own = pure[graph.partners.items[graph.reverse_ties[tie]]];
    return joint[tie] > kMostRatio * std::min(own, pure[graph.partners.items[tie]]);
  }

  bool suits_components(const Graph& graph) const {
    constexpr double kMostShare = 0.1;
    double total = std::accumulate(pure.begin(), pure.end(), 0.0), outweighing = 0;
    for (int tie = 0; tie < int(joint.size()) / 2; ++tie) {
      total += joint[tie];
      outweighing += joint[tie] * outweighs_its_halves(graph, tie);
    }
    return outweighing <= kMostShare * total;
  }

 private:
  // Products of a few odds must stay within a float's range.
  float from_cost(double cost) const {
    return std::exp(-float(std::clamp(cost * scale, -20.0, 46.0)));
  }

  float marginal(const Graph& graph, int component) const {
    const int32_t* ties = &graph.partners.starts[component];
    return std::accumulate(joint.begin() + ties[0], joint.begin() + ties[1], pure[component]);
  }

  void derive(const Graph& graph) {
    // Results hardly change between a share of 0.02 and 0.12. The floor is a float's precision.
    constexpr float kShareLeftOut = 0.05f, kLeast = 1e-4f, kMost = 0.05f;
    background.assign(graph.num_detectors, 0);
    double total = 1e-30, weighted = 0, events = 1e-30, squares = 1e-60;
    for (int component = 0; component < graph.size(); ++component) {
      const float odds = marginal(graph, component);
      for (int detector : graph.detectors[component]) background[detector] += odds;
      total += odds;
      if (component < graph.first_of_second) usual_size = float(total);
      events += odds * graph.detectors[component].size();
      squares += double(odds) * odds * graph.detectors[component].size();
      weighted -= odds * quick_log(odds);
    }
    usual_cost = float(weighted / total);
    const double meeting =
        std::inner_product(background.begin(), background.end(), background.begin(), 0.0) / squares;
    reach = events > 2.5 * total ? float(std::clamp(12 / meeting, 1.0, 2.0)) : 1;
    for (float& odds : background) odds = std::clamp(kShareLeftOut * odds, kLeast, kMost);
    quiet.resize(graph.size());
    for (int component = 0; component < graph.size(); ++component) derive(graph, component);
  }

  void derive(const Graph& graph, int component) {
    quiet[component] = quick_log(marginal(graph, component));
    for (int detector : graph.detectors[component]) {
      quiet[component] += quick_log(background[detector]);
    }
  }
};

}  // namespace smd::osd
