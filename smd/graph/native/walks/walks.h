// Sums of the odds of walks from one detector, or from the boundary.
//
// Detectors settle in waves of falling odds, and a walk steps only from one wave to a later one.
// So no walk turns back, and the sums stay finite however likely the edges are.
#pragma once

#include "graph.h"

namespace smd::walks {

// The walks that end at one detector and flip one set of observables.
struct Arrival {
  int32_t detector;
  int32_t flips;
  int32_t next;      // another arrival at this detector, or -1
  int32_t wave = 0;  // 0 until it settles
  int32_t band = -1;
  double odds = 0;
  double pure_odds = 0;
  double direct_odds = 0;  // of the walks of one edge
  double edge_odds = 0;    // each walk's odds times its edges
  float excess = 1;        // by which `limit_odds` has divided them

  double mean_edges() const { return edge_odds / odds; }

  // Many walks through erased edges are no likelier than one.
  void limit_odds() {
    if (odds <= 1) return;
    pure_odds /= odds, direct_odds /= odds, edge_odds /= odds;
    excess = std::exchange(odds, 1);
  }
};

// An edge's share of the odds of an arrival's walks.
struct PathEdge {
  int32_t edge;
  int32_t half;  // 1 for the last edge of a longer walk, else 0
  float share;
};

class Walks {
 public:
  static constexpr double kLeastOdds = 2e-22;

  explicit Walks(Graph& graph) : graph_(graph), first_(graph.num_detectors(), -1) {}

  // What a caller seeks. `least_after` hears of each arrival that settles, and gives the odds below
  // which no more are wanted. Faint walks are followed only where they may yet reach a target.
  struct Everything {
    double least_after(const Arrival&) const { return 0; }
    bool is_target(int32_t) const { return true; }
  };

  // Stops after the wave that brings the count of arrivals to `most`.
  template <class Goal = Everything>
  void from_detector(int32_t detector, size_t most, const Goal& goal = {}) {
    clear(detector, 0, INT32_MAX);
    Arrival& start = arrivals_[arrive(detector, 0)];
    start.odds = start.pure_odds = 1;
    schedule(0);
    spread(most, goal);
  }

  // The walks stay among the detectors from `low` to `high`.
  template <class Goal = Everything>
  void from_boundary(int32_t low, int32_t high, const Goal& goal = {}) {
    clear(kBoundary, low, high);
    Arrival boundary{kBoundary, 0, -1};
    boundary.odds = boundary.pure_odds = 1;
    for (int32_t detector = low; detector <= high; ++detector) {
      for (const Step& step : graph_.steps[detector]) {
        if (step.other == kBoundary) extend(boundary, step, detector);
      }
    }
    spread(SIZE_MAX, goal);
  }

  // The arrival at a detector with these flips, or null.
  const Arrival* find(int32_t detector, int32_t flips) const {
    const Arrival* found = nullptr;
    for_each_at(detector, [&](const Arrival& one) { found = one.flips == flips ? &one : found; });
    return found;
  }

  const std::vector<int32_t>& settled() const { return settled_; }
  const Arrival& operator[](int32_t index) const { return arrivals_[index]; }

  template <class Visit>
  void for_each_at(int32_t detector, const Visit& visit) const {
    for (int32_t n = first_[detector]; n >= 0; n = arrivals_[n].next) {
      if (arrivals_[n].wave) visit(arrivals_[n]);
    }
  }

  // The edges that carry a fair share of the walks.
  void trace(const Arrival& end, double least_share, std::vector<PathEdge>& path) {
    least_share_ = least_share;
    path.clear();
    trace_back(end, 1, true, path);
  }

 private:
  static constexpr int kBands = 73;  // each half as likely as the one before, down to kLeastOdds
  static constexpr int kMostFlipSets = 4;
  static constexpr size_t kMostPathEdges = 48;
  static constexpr double kNegligible = 0.2;  // a walk's odds, over the least that are wanted

  void clear(int32_t source, int32_t low, int32_t high) {
    for (const Arrival& arrival : arrivals_) first_[arrival.detector] = -1;
    for (auto& band : bands_) band.clear();
    arrivals_.clear();
    settled_.clear();
    source_ = source, low_ = low, high_ = high;
    band_ = 0;
  }

  // The arrival's index, or -1 if the detector has enough of them.
  int32_t arrive(int32_t detector, int32_t flips) {
    int count = 0;
    for (int32_t n = first_[detector]; n >= 0; n = arrivals_[n].next) {
      if (arrivals_[n].flips == flips) return n;
      count += arrivals_[n].wave > 0;
    }
    if (count >= kMostFlipSets) return -1;
    arrivals_.push_back({detector, flips, first_[detector]});
    return first_[detector] = arrivals_.size() - 1;
  }

  void schedule(int32_t index) {
    Arrival& arrival = arrivals_[index];
    uint64_t bits;
    std::memcpy(&bits, &arrival.odds, sizeof bits);
    const int band = std::max(band_, 1023 - int(bits >> 52));
    if (band < kBands && band != arrival.band) bands_[arrival.band = band].push_back(index);
  }

  void extend(const Arrival& from, const Step& step, int32_t detector) {
    const int32_t index = arrive(detector, graph_.flip_sets.combine(from.flips, step.flips));
    if (index < 0 || arrivals_[index].wave) return;
    Arrival& to = arrivals_[index];
    to.odds += from.odds * step.odds;
    to.pure_odds += from.pure_odds * step.pure_odds;
    to.edge_odds += (from.edge_odds + from.odds * step.length) * step.odds;
    if (from.edge_odds == 0) to.direct_odds += step.odds;
    schedule(index);
  }

  template <class Goal>
  void spread(size_t most, const Goal& goal) {
    double least = 0, most_in_band = std::ldexp(2.0, -band_);
    for (int wave = 1; band_ < kBands && least < most_in_band; ++wave) {
      const size_t begin = settled_.size();
      for (int32_t index : bands_[band_]) {
        if (arrivals_[index].wave) continue;
        arrivals_[index].wave = wave;
        settled_.push_back(index);
        if (graph_.is_of_a_shot) arrivals_[index].limit_odds();
        least = std::max(least, goal.least_after(arrivals_[index]));
      }
      bands_[band_].clear();
      if (settled_.size() >= most) return;
      for (size_t n = begin; n < settled_.size(); ++n) {
        const Arrival from = arrivals_[settled_[n]];
        for (const Step& step : graph_.steps[from.detector]) {
          if (step.other < low_ || step.other > high_) continue;
          const float onward = goal.is_target(step.other) ? 1 : graph_.most_odds[step.other];
          if (from.odds * step.odds * onward >= kNegligible * least) extend(from, step, step.other);
        }
      }
      if (bands_[band_].empty()) ++band_, most_in_band /= 2;
    }
  }

  void trace_back(const Arrival& at, double share, bool last, std::vector<PathEdge>& path) {
    for (const Step& step : graph_.steps[at.detector]) {
      const int32_t flips = graph_.flip_sets.combine(at.flips, step.flips);
      const double scale = share * step.odds / (at.odds * at.excess);
      if (step.other == source_ && !flips) {
        if (scale >= least_share_) note({step.edge, 0, float(scale)}, path);
      } else if (step.other != kBoundary) {
        for_each_at(step.other, [&](const Arrival& from) {
          if (from.flips != flips || from.wave >= at.wave) return;
          if (scale * from.odds < least_share_) return;
          note({step.edge, last, float(scale * from.odds)}, path);
          trace_back(from, scale * from.odds, false, path);
        });
      }
    }
  }

  static void note(PathEdge found, std::vector<PathEdge>& path) {
    for (PathEdge& known : path) {
      if (known.edge == found.edge) {
        known.share += found.share;
        return;
      }
    }
    if (path.size() < kMostPathEdges) path.push_back(found);
  }

  Graph& graph_;
  std::vector<int32_t> first_;  // by detector: its latest arrival
  std::vector<Arrival> arrivals_;
  std::vector<int32_t> settled_;
  std::vector<int32_t> bands_[kBands];
  int32_t source_ = kBoundary, low_ = 0, high_ = 0;
  int band_ = 0;
  double least_share_ = 1;
};

}  // namespace smd::walks
