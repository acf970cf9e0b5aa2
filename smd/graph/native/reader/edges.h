// The edges that a model has, and the ways in which they add up to a larger error.
#pragma once

#include "rows.h"

namespace smd::reader {

constexpr int32_t kBoundary = -1;

struct Edge {
  int32_t first;   // kBoundary only if it fires nothing
  int32_t second;  // the greater detector, or kBoundary
  int32_t flips;
  int32_t next_rival = -1;  // another edge on the same ends
  double mass = 0;          // summed probability; an edge without any is in no partition
};

class EdgeTable {
 public:
  std::vector<Edge> edges;

  // The first of the edges on these ends, or -1. The others follow by `next_rival`.
  int on(int32_t first, int32_t second) const { return find(first, second, kAnyFlips); }

  int find(int32_t first, int32_t second, int32_t flips) const {
    return slots_[probe(first, second, flips)];
  }

  int insert(int32_t first, int32_t second, int32_t flips) {
    const size_t place = probe(first, second, flips);
    if (slots_[place] >= 0) return slots_[place];
    const int index = int(edges.size());
    const int leader = on(first, second);
    edges.push_back({first, second, flips});
    if (leader >= 0) {
      if (++rivals_ > kMaxRivals && rivals_ > edges.size() - rivals_) {
        throw std::invalid_argument(
            "Most edges of this model differ only in their observables. Use 'tesseract'.");
      }
      edges[index].next_rival = edges[leader].next_rival;
      edges[leader].next_rival = index;
    }
    slots_[place] = index;
    if (2 * edges.size() > slots_.size()) grow();
    return index;
  }

  // `detectors` holds at most two.
  int insert(Row detectors, int32_t flips) {
    return insert(detectors.size() > 0 ? detectors[0] : kBoundary,
                  detectors.size() > 1 ? detectors[1] : kBoundary, flips);
  }

  // The edge of the greatest mass on these ends, or -1 if none has any.
  int likeliest(int32_t first, int32_t second) const {
    int best = -1;
    for (int edge = on(first, second); edge >= 0; edge = edges[edge].next_rival) {
      if (edges[edge].mass > (best < 0 ? 0 : edges[best].mass)) best = edge;
    }
    return best;
  }

 private:
  static constexpr int32_t kAnyFlips = -1;
  static constexpr size_t kMaxRivals = 20000;  // rivals share a slot, so they cost quadratic time

  size_t probe(int32_t first, int32_t second, int32_t flips) const {
    const size_t mask = slots_.size() - 1;
    const uint64_t key = uint64_t(uint32_t(first)) << 32 | uint32_t(second);
    const uint64_t mixed = (key ^ key >> 29) * 0x9E3779B97F4A7C15;
    for (size_t place = (mixed ^ mixed >> 32) & mask;; place = (place + 1) & mask) {
      if (slots_[place] < 0) return place;
      const Edge& edge = edges[slots_[place]];
      if (edge.first != first || edge.second != second) continue;
      if (flips == kAnyFlips || edge.flips == flips) return place;
    }
  }

  void grow() {
    slots_.assign(2 * slots_.size(), -1);
    for (int index = 0; index < int(edges.size()); ++index) {
      slots_[probe(edges[index].first, edges[index].second, edges[index].flips)] = index;
    }
  }

  std::vector<int32_t> slots_ = std::vector<int32_t>(16, -1);
  size_t rivals_ = 0;
};

// Finds the sets of edges that fire each of some detectors exactly once.
class Partitions {
 public:
  static constexpr int kMaxDetectors = 12;

  Partitions(const EdgeTable& table, FlipSets& flip_sets) : table_(table), flip_sets_(flip_sets) {}

  // Calls visit(edges, their flips, the product of their masses), those with most pairs first.
  template <class Visit>
  void for_each(Row detectors, Visit visit) {
    if (detectors.size() > kMaxDetectors) return;
    steps_left_ = kMaxSteps;
    chosen_.clear();
    extend(detectors, (1u << detectors.size()) - 1, 0, 1, visit);
  }

 private:
  static constexpr int kMaxSteps = 20000;

  template <class Visit>
  void extend(Row detectors, uint32_t left, int flips, double mass, Visit& visit) {
    if (left == 0) return visit(chosen_, flips, mass);
    const int first = __builtin_ctz(left);
    left &= left - 1;
    auto take = [&](int32_t second, uint32_t rest) {
      int index = table_.on(detectors[first], second);
      for (; index >= 0 && --steps_left_ > 0; index = table_.edges[index].next_rival) {
        const Edge& edge = table_.edges[index];
        if (edge.mass == 0) continue;
        chosen_.push_back(index);
        extend(detectors, rest, flip_sets_.sum(flips, edge.flips), mass * edge.mass, visit);
        chosen_.pop_back();
      }
    };
    for (uint32_t others = left; others; others &= others - 1) {
      const int other = __builtin_ctz(others);
      take(detectors[other], left & ~(1u << other));
    }
    take(kBoundary, left);
  }

  const EdgeTable& table_;
  FlipSets& flip_sets_;
  std::vector<int32_t> chosen_;
  int steps_left_ = 0;
};

}  // namespace smd::reader
