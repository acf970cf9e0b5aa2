// Sets of faults: random changes to them, and the bits that they flip.
#pragma once

#include "sets.h"

namespace smd::rare {

class Moves {
 public:
  // `errors_at` is the transpose of `detectors`.
  Moves(const double* rates, RowsView detectors, RowsView errors_at)
      : detectors_(detectors.copy()), errors_at_(errors_at.copy()) {
    double sum = 0;
    for (int64_t error = 0; error < detectors.count; ++error) sums_.push_back(sum += rates[error]);
    for (int64_t detector = 0; detector < errors_at.count; ++detector) {
      sum = 0;
      for (int64_t at = errors_at.starts[detector]; at < errors_at.starts[detector + 1]; ++at) {
        sums_at_.push_back(sum += rates[errors_at.items[at]]);
      }
    }
  }

  // Each fault of set r goes with chance drops[r], or else tries a hop with chance hops[r].
  // Then fresh[r] faults join, picked by rate.
  Rows changed(RowsView sets, const double* drops, const double* hops, const int64_t* fresh,
               uint64_t seed) const {
    Random random(seed);
    Rows result;
    for (int64_t row = 0; row < sets.count; ++row) {
      const double moved = drops[row] + (1 - drops[row]) * hops[row];
      for (int64_t at = sets.starts[row]; at < sets.starts[row + 1]; ++at) {
        const double draw = moved > 0 ? random.uniform() : 1;
        if (draw < drops[row]) continue;
        result.items.push_back(draw < moved ? hopped(sets.items[at], random) : sets.items[at]);
      }
      for (int64_t added = 0; added < fresh[row]; ++added) {
        result.items.push_back(random.pick(sums_, 0, sums_.size()));
      }
      result.end_list();
    }
    return result;
  }

  // Chains of `size` faults, each starting at a detector where the one before it ended.
  Rows walks(int64_t count, int64_t size, uint64_t seed) const {
    Random random(seed);
    Rows result;
    for (int64_t row = 0; row < count; ++row) {
      int32_t error = random.pick(sums_, 0, sums_.size()), head = -1;
      for (int64_t taken = 0; taken < size; ++taken) {
        result.items.push_back(error);
        const int32_t* first = detectors_.items.data() + detectors_.starts[error];
        const int64_t choices = detectors_[error].size() - (head >= 0);
        if (choices == 0) break;
        const int32_t next = first[int64_t(random.uniform() * choices)];
        head = next == head ? first[choices] : next;
        error = error_at(head, random);
      }
      result.end_list();
    }
    return result;
  }

 private:
  int32_t error_at(int32_t detector, Random& random) const {
    const int64_t* range = errors_at_.starts.data() + detector;
    return errors_at_.items[random.pick(sums_at_, range[0], range[1])];
  }

  // A Metropolis step to an error that shares a detector, in detailed balance with the rates.
  int32_t hopped(int32_t error, Random& random) const {
    const int64_t size = detectors_[error].size();
    if (size == 0) return error;
    const int32_t shared =
        detectors_.items[detectors_.starts[error] + int64_t(random.uniform() * size)];
    const int32_t other = error_at(shared, random);
    return random.uniform() * detectors_[other].size() < size ? other : error;
  }

  Rows detectors_, errors_at_;
  std::vector<double> sums_, sums_at_;
};

// XOR what each set's faults flip into its row of `width` bytes.
inline void flip_bits(RowsView sets, RowsView flipped, uint8_t* rows, int64_t width) {
  for (int64_t row = 0; row < sets.count; ++row, rows += width) {
    for (int64_t at = sets.starts[row]; at < sets.starts[row + 1]; ++at) {
      const int32_t error = sets.items[at];
      for (int64_t bit = flipped.starts[error]; bit < flipped.starts[error + 1]; ++bit) {
        rows[flipped.items[bit] >> 3] ^= 1 << (flipped.items[bit] & 7);
      }
    }
  }
}

}  // namespace smd::rare
