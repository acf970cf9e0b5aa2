// From the walks between two detectors to what the network knows of their link.
#pragma once

#include "kinds.h"
#include "walks.h"

namespace smd::walks {

struct RowOptions {
  int32_t arrivals;     // how many detectors the walks from one detector reach
  double traced_edges;  // links of up to this many edges are raised by lit ones
  double lit_edges;     // links of up to this many edges are lit
  double least_share;   // of a link's walks, for an edge to count as part of it
  int64_t most_entries;
};

// By link: the edges of its walks, and those that it makes likelier.
struct Paths {
  std::vector<int32_t> path_starts{0}, path_keys;
  std::vector<float> path_shares;
  std::vector<int32_t> boost_starts{0}, boost_keys;
  std::vector<float> boost_factors;

  void clear_paths() {
    path_starts.resize(1), path_keys.clear(), path_shares.clear();
    boost_starts.resize(1), boost_keys.clear(), boost_factors.clear();
  }
};

// The likeliest comes first. Each detector has one, so that every shot has a pairing.
inline void list_singles(const Walks& boundary, int32_t detector, std::vector<Arrival>& singles) {
  singles.clear();
  boundary.for_each_at(detector, [&](const Arrival& arrival) { singles.push_back(arrival); });
  std::sort(singles.begin(), singles.end(), [](auto& a, auto& b) { return a.odds > b.odds; });
  if (!singles.empty()) return;
  singles.push_back({detector, 0, -1});
  singles[0].odds = Walks::kLeastOdds;
  singles[0].edge_odds = 100 * Walks::kLeastOdds;
}

// A link is left out where its two ends reach the boundary far more easily.
inline bool is_worthwhile(Graph& graph, const Walks& boundary, int32_t detector,
                          const Arrival& arrival) {
  constexpr double kBoundaryLead = 100;
  double apart = 0;
  boundary.for_each_at(detector, [&](const Arrival& own) {
    const int32_t wanted = graph.flip_sets.combine(own.flips, arrival.flips);
    if (const Arrival* other = boundary.find(arrival.detector, wanted))
      apart += own.odds * other->odds;
  });
  return arrival.odds * kBoundaryLead > apart;
}

class LinkWriter {
 public:
  LinkWriter(const Graph& graph, RowOptions options)
      : graph_(graph), options_(options), boost_places_(graph.ends.rows, -1) {}

  // For walks from `detector`, or for those from the boundary that arrive there.
  LinkFeatures features(int32_t detector, const Arrival& arrival) const {
    const double edges = std::max(arrival.mean_edges(), 1.0);
    LinkFeatures features{};
    features.is_single = arrival.detector == detector;
    features.is_traced = edges <= options_.traced_edges;
    features.is_lit = edges <= options_.lit_edges;
    features.odds = log_feature(arrival.odds, features.is_traced ? 0.35 : 0.7);
    features.direct_share = share_feature(arrival.direct_odds, arrival.odds);
    features.pure_share = share_feature(arrival.pure_odds, arrival.odds);
    features.mean_edges = std::round(2 * std::min(edges, 5.0)) / 4;
    features.rate = log_feature(
        std::sqrt(graph_.firing_rates(detector) * graph_.firing_rates(arrival.detector)));
    features.observed = graph_.observed(detector) > 0;
    return features;
  }

  // Names the edges as seen from `detector`, and calls `depend_on(edge)` for each that it reads.
  template <class DependOn>
  void append(int32_t detector, Array<const PathEdge> path, bool is_lit, Paths& out,
              const DependOn& depend_on) {
    boosts_.clear();
    for (int32_t n = 0; n < path.rows; ++n) {
      depend_on(path(n).edge);
      if (!graph_.has_key(path(n).edge)) continue;
      out.path_keys.push_back(2 * graph_.key(path(n).edge, detector) + path(n).half);
      out.path_shares.push_back(path(n).share);
      if (is_lit) add_boosts(path(n));
    }
    for (auto [edge, factors] : boosts_) {
      boost_places_[edge] = -1;
      depend_on(edge);
      if (factors[0] + factors[1] < kLeastBoost || !graph_.has_key(edge)) continue;
      out.boost_keys.push_back(graph_.key(edge, detector));
      for (float factor : factors) out.boost_factors.push_back(std::min(factor, kMostBoost));
    }
    out.path_starts.push_back(out.path_keys.size());
    out.boost_starts.push_back(out.boost_keys.size());
  }

 private:
  struct Boost {
    int32_t edge;
    float factors[2];
  };

  static constexpr double kLeastBoost = 0.1;
  static constexpr float kMostBoost = 1e15f;  // so that the product of two is a float

  // By how much the odds of each edge grow, given that a chain of this link happened.
  void add_boosts(const PathEdge& own) {
    graph_.for_each_partner(own.edge, [&](int32_t partner, double odds) {
      if (boost_places_[partner] < 0) {
        boost_places_[partner] = boosts_.size();
        boosts_.push_back({partner, {0, 0}});
      }
      boosts_[boost_places_[partner]].factors[own.half] +=
          own.share * odds / (graph_.odds(own.edge) * graph_.odds(partner));
    });
  }

  const Graph& graph_;
  RowOptions options_;
  std::vector<Boost> boosts_;
  std::vector<int32_t> boost_places_;
};

}  // namespace smd::walks
