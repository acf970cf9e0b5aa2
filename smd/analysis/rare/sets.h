// Rows of indices, and the random numbers that fill them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <random>
#include <vector>

#include "rows.h"

namespace smd::rare {

// Row r is items[starts[r]] up to items[starts[r + 1]].
struct RowsView {
  const int64_t* starts;
  const int32_t* items;
  int64_t count;

  Rows copy() const { return {{starts, starts + count + 1}, {items, items + starts[count]}}; }
};

// The standard fixes this engine's output, but not that of its distributions.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  double uniform() { return (engine_() >> 11) * 0x1p-53; }

  // A place from `first` up to `last`, by the weights whose running sums start at `first`.
  int64_t pick(const std::vector<double>& sums, int64_t first, int64_t last) {
    const double* start = sums.data();
    return std::upper_bound(start + first, start + last - 1, uniform() * sums[last - 1]) - start;
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace smd::rare
