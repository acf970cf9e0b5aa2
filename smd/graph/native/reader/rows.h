// Sets of lists of integers.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "../../../kernels/native/rows.h"

namespace smd::reader {

using Row = Span<int32_t>;
using Rows = Lists<int32_t, int32_t>;  // as SciPy holds a CSR matrix, so it needs no copy

// The chance that exactly one of two independent errors happens.
inline double either(double a, double b) { return a * (1 - b) + b * (1 - a); }

// Numbers the distinct pairs of a row and a tag, in the order in which they first come.
class RowSet {
 public:
  Rows rows;
  std::vector<int32_t> tags;

  int size() const { return rows.size(); }

  // -1 if it is not there.
  int find(Row row, int32_t tag = 0) const { return slots_[probe(row, tag, hash(row, tag))].index; }

  int insert(Row row, int32_t tag = 0) {
    const uint32_t code = hash(row, tag);
    Slot& slot = slots_[probe(row, tag, code)];
    if (slot.index >= 0) return slot.index;
    slot = {code, rows.add(row)};
    tags.push_back(tag);
    if (4 * size_t(size()) > 3 * slots_.size()) grow();
    return size() - 1;
  }

 private:
  struct Slot {
    uint32_t code = 0;
    int32_t index = -1;
  };

  static uint32_t hash(Row row, int32_t tag) {
    uint64_t bits = uint32_t(tag);
    for (int32_t item : row) bits = ((bits << 27 | bits >> 37) + item + 1) * 0x9E3779B97F4A7C15;
    return uint32_t((bits ^ bits >> 32) * 0xD6E8FEB86659FD93 >> 32);
  }

  size_t probe(Row row, int32_t tag, uint32_t code) const {
    const size_t mask = slots_.size() - 1;
    for (size_t place = code & mask;; place = (place + 1) & mask) {
      const Slot& slot = slots_[place];
      if (slot.index < 0) return place;
      if (slot.code != code || tags[slot.index] != tag) continue;
      const Row stored = rows[slot.index];
      if (std::equal(row.begin(), row.end(), stored.begin(), stored.end())) return place;
    }
  }

  void grow() {
    std::vector<Slot> larger(2 * slots_.size());
    const size_t mask = larger.size() - 1;
    for (const Slot& slot : slots_) {
      if (slot.index < 0) continue;
      size_t place = slot.code & mask;
      while (larger[place].index >= 0) place = (place + 1) & mask;
      larger[place] = slot;
    }
    slots_ = std::move(larger);
  }

  std::vector<Slot> slots_ = std::vector<Slot>(16);
};

// A set of observables is known by its number here, called its flips. The empty set is 0.
class FlipSets {
 public:
  FlipSets() { sets_.insert(scratch_); }

  Row operator[](int flips) const { return sets_.rows[flips]; }

  // An observable that is listed twice cancels.
  int number(std::vector<int32_t>& observables) {
    if (observables.empty()) return 0;
    cancel_pairs(observables);
    return sets_.insert(observables);
  }

  int sum(int a, int b) {
    if (a == 0 || b == 0 || a == b) return a ^ b;
    scratch_.assign((*this)[a].begin(), (*this)[a].end());
    scratch_.insert(scratch_.end(), (*this)[b].begin(), (*this)[b].end());
    return number(scratch_);
  }

 private:
  RowSet sets_;
  std::vector<int32_t> scratch_;
};

// The RowSet number of each row of a CSR matrix, with its tag.
inline void number_rows(const int32_t* starts, const int32_t* items, const int32_t* tags,
                        int64_t count, int32_t* numbers) {
  RowSet seen;
  for (int64_t row = 0; row < count; ++row) {
    numbers[row] = seen.insert({items + starts[row], items + starts[row + 1]}, tags[row]);
  }
}

}  // namespace smd::reader
