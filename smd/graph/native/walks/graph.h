// The edges of a matchable model, as the walks read them. See edges.py.
#pragma once

#include <map>
#include <unordered_map>

#include "array.h"
#include "edge_keys.h"

namespace smd::walks {

constexpr int kBoundary = -1;

struct GraphArrays {
  Buffer ends;            // (edges, 2), sorted; the second is kBoundary or the greater
  Buffer odds;            // (edges,)
  Buffer pure_odds;       // (edges,): from the errors that have no other part
  Buffer flip_sets;       // (edges,): a row of `flip_bits`
  Buffer flip_bits;       // (sets, bytes): packed observables; the first set is empty
  Buffer partner_starts;  // (edges + 1,)
  Buffer partner_edges;
  Buffer partner_odds;  // of the errors that hold both edges
  Buffer sectors;       // (detectors,)
  Buffer observed;      // (detectors,): numbers the observables that its sector flips; 0 for none
  Buffer firing_rates;  // (detectors,)
};

// Sets of observables by number, closed under XOR. With no list, a number is the set's own bits.
class FlipSets {
 public:
  explicit FlipSets(Array<const uint8_t> bits) {
    for (int64_t row = 0; row < bits.rows; ++row) number({bits[row], bits[row] + bits.cols});
  }

  int combine(int a, int b) {
    if (!a || !b || a == b || sets_.empty()) return a ^ b;
    auto [entry, is_new] = combined_.try_emplace(int64_t(a) << 32 | b);
    if (is_new) {
      std::vector<uint8_t> bits = sets_[a];
      for (size_t n = 0; n < bits.size(); ++n) bits[n] ^= sets_[b][n];
      entry->second = number(bits);
    }
    return entry->second;
  }

  const std::vector<uint8_t>& bits(int set) const { return sets_[set]; }

 private:
  int number(const std::vector<uint8_t>& bits) {
    auto [entry, is_new] = numbers_.try_emplace(bits, sets_.size());
    if (is_new) sets_.push_back(bits);
    return entry->second;
  }

  std::vector<std::vector<uint8_t>> sets_;
  std::map<std::vector<uint8_t>, int> numbers_;
  std::unordered_map<int64_t, int> combined_;
};

// An edge as one of its ends sees it.
struct Step {
  int32_t other;
  int32_t edge;
  int32_t flips;
  float odds;
  float pure_odds;
  float length = 1;  // in edges
};

struct Graph {
  Index ends, partner_starts, partner_edges, sectors, observed;
  Array<const double> odds, pure_odds, partner_odds, firing_rates;
  FlipSets flip_sets;
  std::vector<std::vector<Step>> steps;  // by detector
  std::vector<int32_t> slots;            // by edge: its number among those of its first end
  // Whether its odds are those of one shot. Then they may be even, and no rows are shared.
  bool is_of_a_shot;
  std::vector<float> most_odds;  // by detector: no step to another has more

  explicit Graph(const GraphArrays& arrays, bool is_of_a_shot = false)
      : ends(arrays.ends.as<const int32_t>()),
        partner_starts(arrays.partner_starts.as<const int32_t>()),
        partner_edges(arrays.partner_edges.as<const int32_t>()),
        sectors(arrays.sectors.as<const int32_t>()),
        observed(arrays.observed.as<const int32_t>()),
        odds(arrays.odds.as<const double>()),
        pure_odds(arrays.pure_odds.as<const double>()),
        partner_odds(arrays.partner_odds.as<const double>()),
        firing_rates(arrays.firing_rates.as<const double>()),
        flip_sets(arrays.flip_bits.as<const uint8_t>()),
        steps(sectors.rows),
        slots(ends.rows),
        is_of_a_shot(is_of_a_shot),
        most_odds(sectors.rows, 1) {
    auto flips = arrays.flip_sets.as<const int32_t>();
    for (int32_t edge = 0; edge < ends.rows; ++edge) {
      const int32_t first = ends[edge][0], second = ends[edge][1];
      Step step{second, edge, flips(edge), float(odds(edge)), float(pure_odds(edge))};
      steps[first].push_back(step);
      step.other = first;
      if (second != kBoundary) steps[second].push_back(step);
      slots[edge] = edge && ends[edge - 1][0] == first ? slots[edge - 1] + 1 : 0;
    }
  }

  int32_t num_detectors() const { return sectors.rows; }
  bool has_key(int32_t edge) const { return is_of_a_shot || slots[edge] < kEdgeSlots; }

  // Names an edge by where it lies from `detector`, and so is the same in every round.
  int32_t key(int32_t edge, int32_t detector) const {
    if (is_of_a_shot) return edge - detector * kEdgeSlots;
    return (ends[edge][0] - detector) * kEdgeSlots + slots[edge];
  }

  // An edge that is a coin toss by itself tells nothing of its partners.
  double bias(int32_t edge) const { return 1 - pure_odds(edge) * pure_odds(edge); }

  template <class Visit>
  void for_each_partner(int32_t edge, const Visit& visit) const {
    for (int32_t n = partner_starts(edge); n < partner_starts(edge + 1); ++n) {
      const int32_t partner = partner_edges(n);
      visit(partner, partner_odds(n) * (is_of_a_shot ? bias(edge) * bias(partner) : 1));
    }
  }
};

}  // namespace smd::walks
