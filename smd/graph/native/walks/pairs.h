// The detectors at most two errors from one detector, whose defects send it messages.
#pragma once

#include "kinds.h"
#include "walks.h"

namespace smd::walks {

// How errors tie a sender to the detector that hears it.
struct Ties {
  int32_t sender;
  double edge = 0, pure_edge = 0, two_edges = 0;
  double shared = 0, edge_then_shared = 0, shared_then_edge = 0;
  double own_boundary = 0, other_boundary = 0;

  double strength() const {
    return edge + two_edges + shared + edge_then_shared + shared_then_edge;
  }
};

class PairFinder {
 public:
  explicit PairFinder(const Graph& graph)
      : graph_(graph), shared_(graph.num_detectors()), places_(graph.num_detectors(), -1) {}

  // The strongest senders, and the detector itself, in rising order.
  const std::vector<Ties>& senders(int32_t detector) {
    const std::vector<Ties>& shared = sharing(detector);
    for (const Step& step : graph_.steps[detector]) {
      if (step.other != kBoundary) sharing(step.other);
    }
    found_.clear();
    ties(detector);
    for (const Ties& one : shared) ties(one.sender) = one;
    for (const Step& step : graph_.steps[detector]) {
      add_edge(detector, step);
      if (step.other == kBoundary) continue;
      for (const Step& next : graph_.steps[step.other]) {
        if (next.other != kBoundary) ties(next.other).two_edges += step.odds * next.odds;
      }
      for (const Ties& next : shared_[step.other]) {
        ties(next.sender).edge_then_shared += step.odds * next.shared;
      }
    }
    for (const Ties& one : shared) {
      for (const Step& next : graph_.steps[one.sender]) {
        if (next.other != kBoundary) ties(next.other).shared_then_edge += one.shared * next.odds;
      }
    }
    forget_places();
    keep_strongest();
    std::sort(found_.begin(), found_.end(), [](auto& a, auto& b) { return a.sender < b.sender; });
    return found_;
  }

  // Where odds vary, nothing is kept, and only the ties that a shot needs are found. These are the
  // detectors that are one error away, and for the boundary the detector itself.
  void append_neighbours(int32_t detector, std::vector<Ties>& out) {
    found_.clear();
    add_shared(detector);
    for (const Step& step : graph_.steps[detector]) add_edge(detector, step);
    forget_places();
    out.insert(out.end(), found_.begin(), found_.end());
  }

  // From the neighbours of both.
  Ties between(int32_t detector, Array<const Ties> own, int32_t sender, Array<const Ties> others) {
    for (int32_t n = 0; n < own.rows; ++n) places_[own(n).sender] = n;
    Ties found = places_[sender] < 0 ? Ties{sender} : own(places_[sender]);
    for (int32_t n = 0; sender != detector && n < others.rows; ++n) {
      const Ties& second = others(n);
      if (places_[second.sender] < 0 || second.sender == sender || second.sender == detector)
        continue;
      const Ties& first = own(places_[second.sender]);
      found.two_edges += first.edge * second.edge;
      found.edge_then_shared += first.edge * second.shared;
      found.shared_then_edge += first.shared * second.edge;
    }
    for (int32_t n = 0; n < own.rows; ++n) places_[own(n).sender] = -1;
    return found;
  }

  // `walks` start at the detector, or for the detector itself at the boundary.
  PairFeatures features(int32_t detector, const Ties& ties, const Walks& walks) const {
    double odds = 0, pure_odds = 0;
    walks.for_each_at(ties.sender, [&](const Arrival& arrival) {
      odds += arrival.odds;
      pure_odds += arrival.pure_odds;
    });
    // A shot's walks may have stopped short of it.
    if (graph_.is_of_a_shot) odds = std::max(odds, ties.edge + ties.two_edges);
    const bool is_self = ties.sender == detector;
    PairFeatures out{};
    out.is_self = is_self;
    out.same_sector = graph_.sectors(detector) == graph_.sectors(ties.sender);
    out.has_edge = ties.edge > 0;
    out.edge_odds = log_feature(ties.edge);
    out.edge_pure_share = share_feature(ties.pure_edge, ties.edge);
    out.walk_odds = log_feature(odds);
    out.sender_rate = log_feature(graph_.firing_rates(ties.sender));
    out.observed = graph_.observed(detector) > 0;
    if (is_self) {
      out.walk_pure_share = out.walk_odds ? share_feature(pure_odds, odds) : 0;
      return out;
    }
    out.shares_error = ties.shared > 0;
    out.shared_odds = log_feature(ties.shared);
    out.edge_then_shared = log_feature(ties.edge_then_shared, 0.7);
    out.shared_then_edge = log_feature(ties.shared_then_edge, 0.7);
    out.shared_by_own_boundary = log_feature(ties.own_boundary, 0.7);
    out.shared_by_other_boundary = log_feature(ties.other_boundary, 0.7);
    return out;
  }

 private:
  static constexpr size_t kMostSenders = 80;

  Ties& ties(int32_t sender) {
    if (places_[sender] < 0) {
      places_[sender] = found_.size();
      found_.push_back({sender});
    }
    return found_[places_[sender]];
  }

  void forget_places() {
    for (const Ties& one : found_) places_[one.sender] = -1;
  }

  // Senders of equal strength stay or go together, so that the order of detectors cannot matter.
  void keep_strongest() {
    if (found_.size() <= kMostSenders) return;
    auto stronger = [](const Ties& a, const Ties& b) { return a.strength() > b.strength(); };
    std::nth_element(found_.begin() + 1, found_.begin() + kMostSenders, found_.end(), stronger);
    const double least = found_[kMostSenders].strength() * (1 + 1e-4);
    auto weak = [&](const Ties& one) { return one.strength() <= least; };
    found_.erase(std::remove_if(found_.begin() + 1, found_.end(), weak), found_.end());
  }

  void add_edge(int32_t detector, const Step& step) {
    Ties& direct = ties(step.other == kBoundary ? detector : step.other);
    direct.edge += step.odds;
    direct.pure_edge += step.pure_odds;
  }

  const std::vector<Ties>& sharing(int32_t detector) {
    if (!shared_[detector].empty()) return shared_[detector];
    found_.clear();
    add_shared(detector);
    forget_places();
    return shared_[detector] = found_;
  }

  // The detectors in the other parts of this detector's errors.
  void add_shared(int32_t detector) {
    for (const Step& step : graph_.steps[detector]) {
      graph_.for_each_partner(step.edge, [&](int32_t partner, double odds) {
        const int32_t* ends = graph_.ends[partner];
        for (int32_t end : {ends[0], ends[1]}) {
          if (end == kBoundary || end == detector) continue;
          Ties& one = ties(end);
          one.shared += odds;
          if (step.other == kBoundary) one.own_boundary += odds;
          if (ends[1] == kBoundary) one.other_boundary += odds;
        }
      });
    }
  }

  const Graph& graph_;
  std::vector<std::vector<Ties>> shared_;
  std::vector<int32_t> places_;
  std::vector<Ties> found_;
};

}  // namespace smd::walks
