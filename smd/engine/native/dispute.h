// A dispute: the part of a scored window where the best matching has close rivals.
#pragma once

#include "window_scorer.h"

namespace smd {

class Dispute {
 public:
  std::vector<int32_t> positions;  // of its defects

  explicit Dispute(const Core& core) : core_(core) {}

  // `vertices` are those of whole pairs of the matching, in rising order.
  void take(const matching::Matcher& matcher, const std::vector<WindowScorer::Scored>& links,
            const std::vector<int32_t>& vertices, matching::OpenEnds open) {
    open_ = open;
    positions.clear();
    costs_.clear();
    if (int32_t(places_.size()) < matcher.graph.size()) places_.resize(matcher.graph.size(), -1);
    for (int32_t vertex : vertices) {
      places_[vertex] = positions.size();
      positions.push_back(matcher.graph.positions()[vertex]);
      const Pair& mate = matcher.mates[vertex];
      costs_.push_back(mate.to < vertex ? matching::to_nats(matcher.graph.cost(mate)) : 0);
    }
    links_.clear();
    auto is_before = [&](const auto& link) { return link.from < vertices[0]; };
    for (auto link = std::partition_point(links.begin(), links.end(), is_before);
         link != links.end() && link->from <= vertices.back(); ++link) {
      if (places_[link->from] < 0 || (link->to >= 0 && places_[link->to] < 0)) continue;
      const int32_t to = link->to < 0 ? link->to : places_[link->to];
      links_.push_back({places_[link->from], to, link->label, link->score});
    }
    for (int32_t vertex : vertices) places_[vertex] = -1;
  }

  // By how many nats the matchings with the best one's `flip` of an observable outweigh the others,
  // summed over all that matter. Nothing if the pruned sum lost the best of either kind.
  std::optional<double> summed_lead(int32_t component, int bit, bool flip, double gap) {
    double best = 0;
    if (!list_moves(component, bit, best)) return {};
    const int32_t chain[] = {0, int32_t(steps_.size()) - 1};
    const float limits[] = {core_.rules.pruning.cut, float(core_.rules.pruning.states)};
    double sums[2];
    pruned_sums({0, 1}, view(scores_), view(codes_), view(steps_), {chain, 2, 1, 1},
                {limits, 2, 1, 1}, {sums, 1, 2, 2});
    if (!(sums[flip] > best - kRounding)) return {};
    // Around a loop, the gap is only a lower bound.
    const double slack = core_.graph.has_odd_loops() ? kLoopSlack : kRounding;
    if (!(sums[!flip] > best - gap - slack)) return {};
    return sums[flip] - sums[!flip];
  }

  // Links whose paths add up to the correction of the nearest rival.
  std::vector<Pair> nearest_rival(Watchdog& watchdog) {
    matcher_.graph.assign(core_.graph, positions, open_, [&](const auto& visit) {
      for (const auto& link : links_) visit(link.from, link.weighed());
    });
    matcher_.solve(watchdog);
    std::vector<Pair> pairs = matcher_.nearest_rival(watchdog);
    for (Pair& pair : pairs) pair = matcher_.graph.between_nodes(pair);
    return pairs;
  }

 private:
  static constexpr int kLongestGap = 127;  // that the sum's states can hold
  static constexpr double kRounding = 0.05, kLoopSlack = 6;

  // `best` gets the best matching's score. Returns false if some defect has no move.
  bool list_moves(int32_t component, int bit, double& best) {
    step_of_.clear();
    int32_t count = 0;
    for (size_t n = 0; n < positions.size(); ++n) {
      const bool counts = core_.graph[positions[n]].component == component;
      step_of_.push_back(counts ? count++ : -1);
      best -= counts * costs_[n];
    }
    scores_.clear();
    codes_.clear();
    steps_.assign(1, 0);
    auto add = [&](int gap, bool parity, float score) {
      scores_.push_back(score);
      codes_.push_back(2 * gap + parity);
    };
    auto link = links_.begin();
    for (int32_t n = 0; n < int32_t(positions.size()); ++n) {
      bool can_end = false;
      for (; link != links_.end() && link->from == n; ++link) {
        const int gap = link->to < 0 ? 0 : step_of_[link->to] - step_of_[n];
        if (step_of_[n] < 0 || gap > kLongestGap) continue;
        add(gap, link->label >> bit & 1, link->score);
        can_end |= !gap;
      }
      if (step_of_[n] < 0) continue;
      // The scan needs a way on from every state.
      if (open_.any() || !can_end)
        add(0, 0, open_.any() ? -matching::to_nats(open_.cost(positions[n])) : kNoWay);
      steps_.push_back(codes_.size());
    }
    return count;
  }

  static constexpr float kNoWay = -200;

  const Core& core_;
  matching::OpenEnds open_;
  std::vector<WindowScorer::Scored> links_;  // between its own defects
  std::vector<double> costs_;                // by defect: of the matching's link that ends there
  std::vector<int32_t> places_, step_of_, codes_, steps_;
  std::vector<float> scores_;
  matching::Matcher matcher_;
};

}  // namespace smd
