// The matcher's graph at the weights of a shot that has priors of its own.
#pragma once

#include "../../matching/native/detector_graph.h"
#include "shot_rates.h"

namespace smd {

class ShotGraph {
 public:
  ShotRates rates;
  matching::DetectorGraph graph;

  explicit ShotGraph(const ErrorTable& table) : rates(table), graph(usual_graph(rates)) {
    for (int32_t edge = 0; edge < table.ends.rows; ++edge) {
      terms_.push_back(terms_of(rates.usual(edge)));
      if (bears(edge)) usual_.add(terms_[edge], 1);
    }
  }

  // Reweighs the edges that bear on an observable. Returns how many priors the shot has.
  size_t take(const ShotPriors& priors, int64_t shot) {
    const size_t count = rates.take(priors, shot);
    graph.restore();
    sums_ = usual_;
    reweigh(true);
    has_context_ = false;
    return count;
  }

  // The first shell serves most of the matching, and the second a search for rivals to `gap`.
  void size_shells(double gap) {
    const double first = kFirstShell * sums_.mean(sums_.weight);
    graph.shells.set_radii(matching::to_cost(first), matching::to_cost(std::min(gap, first)));
  }

  // Whether over `few` changed edges start at these positions.
  bool changes_many(int64_t first, int64_t last, int few) const {
    for (int32_t edge : rates.changed_edges()) {
      const int32_t start = rates.table.ends[edge][0];
      if ((few -= start >= first && start <= last) < 0) return true;
    }
    return false;
  }

  // Reweighs the other edges, which only a window needs.
  void reweigh_context() {
    if (!std::exchange(has_context_, true)) reweigh(false);
  }

  // By what factor a typical edge weighs more than usual, or 1.
  double stretch() const {
    const double usual = std::max(usual_.mean(usual_.weight), 1.0);
    return std::clamp(sums_.mean(sums_.weight) / usual, 1.0, kMostStretch);
  }

  // What `settled_gap` in matcher.py adds, where more of the edges' odds come from hyperedges.
  double added_doubt() const {
    const double usual = std::max(usual_.mean(usual_.shift), rates.table.usual_shift);
    return rates.table.shifted_edges * std::max(sums_.mean(sums_.shift) - usual, 0.0);
  }

 private:
  static constexpr double kFirstShell = 1.4;  // in edges
  static constexpr double kMostStretch = 2;

  // Of an edge. Sums weigh the last two by the odds.
  struct Terms {
    double odds = 0, weight = 0, shift = 0;

    void add(const Terms& edge, double sign) {
      odds += sign * edge.odds;
      weight += sign * edge.odds * edge.weight, shift += sign * edge.odds * edge.shift;
    }
    double mean(double sum) const { return odds > 0 ? std::clamp(sum / odds, 0.0, 30.0) : 0; }
  };

  static double weight_of(double chance) {
    return std::max(-std::log(ShotRates::odds_of(chance)), 0.0);
  }

  static matching::DetectorGraph usual_graph(const ShotRates& rates) {
    const ErrorTable& table = rates.table;
    std::vector<double> weights;
    for (int32_t edge = 0; edge < table.ends.rows; ++edge) {
      weights.push_back(weight_of(rates.usual(edge).all));
    }
    const std::vector<double> unread_odds(weights.size());
    return matching::DetectorGraph({buffer_of(table.ends),
                                    buffer_of(view(weights)),
                                    buffer_of(view(unread_odds)),
                                    buffer_of(table.labels),
                                    buffer_of(table.components),
                                    {}},
                                   true);
  }

  bool bears(int32_t edge) const { return rates.table.components(rates.table.ends[edge][0]) > 0; }

  Terms terms_of(ShotRates::Chances chances) const {
    const double odds = ShotRates::odds_of(chances.all), pure = ShotRates::odds_of(chances.pure);
    const double shift = pure > 0 ? std::log(odds / pure) : INFINITY;
    return {odds, weight_of(chances.all), std::min(shift, rates.table.most_shift)};
  }

  void reweigh(bool bearing) {
    costs_.clear();
    for (int32_t edge : rates.changed_edges()) {
      if (bears(edge) != bearing) continue;
      const Terms terms = terms_of(rates.chances_of(edge));
      costs_.push_back({edge, matching::to_cost(terms.weight)});
      if (bearing) sums_.add(terms_[edge], -1), sums_.add(terms, 1);
    }
    graph.reweigh(costs_);
  }

  std::vector<Terms> terms_;  // by edge, as usual
  Terms usual_, sums_;        // over the edges that bear on an observable
  std::vector<matching::DetectorGraph::EdgeCost> costs_;
  bool has_context_ = false;
};

}  // namespace smd
