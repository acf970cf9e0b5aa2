// The error model, laid out so that the search only ever reads the surroundings of a detector.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <stdexcept>
#include <utility>
#include <vector>

#include "rows.h"

namespace smd::tesseract {

// Costs are integers, so that the heuristic can be updated step by step without drift.
using Cost = int64_t;
constexpr double kCostUnit = 1.0 / (1 << 20);
constexpr Cost kInfinite = Cost{1} << 52;

inline Cost to_cost(double value) {
  return value / kCostUnit < kInfinite ? std::llround(value / kCostUnit) : kInfinite;
}

inline uint64_t mix(uint64_t bits) {
  bits = (bits ^ (bits >> 31)) * 0x9E3779B97F4A7C15;
  bits = (bits ^ (bits >> 29)) * 0xD6E8FEB86659FD93;
  return bits ^ (bits >> 32);
}

template <class Visit>
inline void for_each_bit(uint64_t bits, Visit visit) {
  for (; bits; bits &= bits - 1) visit(__builtin_ctzll(bits));
}

// The XOR of some rows, sorted.
inline std::vector<int> xor_rows(const Rows& rows, const std::vector<int>& chosen) {
  std::vector<int> result;
  for (int row : chosen) result.insert(result.end(), rows[row].begin(), rows[row].end());
  cancel_pairs(result);
  return result;
}

// The neighbours of a detector, itself included, within one word of a bit-packed syndrome.
struct Neighbours {
  uint64_t mask;
  int32_t word;
  int32_t first_slot;  // how many neighbours earlier words hold

  int slot(int bit) const {
    return first_slot + __builtin_popcountll(mask & ((uint64_t{1} << bit) - 1));
  }
};

struct Choice {
  int32_t cost;
  int32_t size;  // of the error, in detectors
};

struct ErrorKeys {
  static constexpr int kRandomBits = 12;
  uint64_t syndrome_hash, class_hash;
  int64_t unique_cost;  // the cost with random low bits, so that no two sets of errors tie
  int32_t cost;
  int32_t priority;  // from 1, cheapest first when the model is built
};

struct Model {
  static constexpr size_t kMaxTableWords = size_t{1} << 28;

  int num_detectors, num_observables, largest_error = 1;
  Rows detectors, observables;  // of each error
  std::vector<ErrorKeys> keys;
  // The rest is by detector.
  Rows errors;                  // cheapest first
  Lists<Choice> choices;        // the same errors
  Lists<Neighbours> neighbours;
  Lists<uint64_t> overlaps;     // [slot][word]: a bit for each error that fires that neighbour
  std::vector<int32_t> least_share;

  Model(int detector_count, int observable_count, const std::vector<double>& costs,
        Rows error_detectors, Rows error_observables)
      : num_detectors(detector_count),
        num_observables(observable_count),
        detectors(std::move(error_detectors)),
        observables(std::move(error_observables)) {
    for (int error = 0; error < detectors.size(); ++error) add_keys(error, to_cost(costs[error]));
    std::vector<int> cheapest_first(keys.size());
    std::iota(cheapest_first.begin(), cheapest_first.end(), 0);
    std::stable_sort(cheapest_first.begin(), cheapest_first.end(),
                     [&](int a, int b) { return keys[a].cost < keys[b].cost; });
    for (size_t place = 0; place < keys.size(); ++place)
      keys[cheapest_first[place]].priority = int(place) + 1;
    errors = transpose(detectors, num_detectors, cheapest_first);
    for (int detector = 0; detector < num_detectors; ++detector) add_surroundings(detector);
  }

  int words_of_errors(int detector) const { return (errors[detector].size() + 63) / 64; }

  Cost cost_of(const std::vector<int>& chosen) const {
    Cost total = 0;
    for (int error : chosen) total += keys[error].cost;
    return total;
  }

 private:
  void add_keys(int error, Cost cost) {
    const Cost random_bits = mix(error + 1) % (1 << ErrorKeys::kRandomBits);
    ErrorKeys key{0, 0, (cost << ErrorKeys::kRandomBits) + random_bits, int32_t(cost), 0};
    for (int detector : detectors[error]) key.syndrome_hash ^= mix(2 * uint64_t(detector) + 1);
    for (int observable : observables[error]) key.class_hash ^= mix(2 * uint64_t(observable) + 2);
    keys.push_back(key);
    largest_error = std::max(largest_error, detectors[error].size());
  }

  void add_surroundings(int detector) {
    std::vector<int> near;
    int32_t least = INT32_MAX;
    for (int error : errors[detector]) {
      near.insert(near.end(), detectors[error].begin(), detectors[error].end());
      choices.items.push_back({keys[error].cost, detectors[error].size()});
      least = std::min(least, keys[error].cost / detectors[error].size());
    }
    choices.end_list();
    least_share.push_back(least);

    std::sort(near.begin(), near.end());
    near.erase(std::unique(near.begin(), near.end()), near.end());
    for (int slot = 0; slot < int(near.size()); ++slot) {
      if (slot == 0 || near[slot] / 64 != near[slot - 1] / 64)
        neighbours.items.push_back({0, near[slot] / 64, slot});
      neighbours.items.back().mask |= uint64_t{1} << (near[slot] % 64);
    }
    neighbours.end_list();

    const size_t words = words_of_errors(detector), start = overlaps.items.size();
    if (start + near.size() * words > kMaxTableWords)
      throw std::invalid_argument(
          "The model is too large or too dense for 'tesseract': its tables pass 2 GiB. "
          "Use fewer rounds, or 'bposd'.");
    overlaps.items.resize(start + near.size() * words);
    for (int index = 0; index < errors[detector].size(); ++index)
      for (int other : detectors[errors[detector][index]]) {
        size_t slot = std::lower_bound(near.begin(), near.end(), other) - near.begin();
        overlaps.items[start + slot * words + index / 64] |= uint64_t{1} << (index % 64);
      }
    overlaps.end_list();
  }
};

}  // namespace smd::tesseract
