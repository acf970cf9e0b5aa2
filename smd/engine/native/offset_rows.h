// Finds which of a row's offsets lead to a defect, 56 positions at a time.
#pragma once

#include "array.h"

namespace smd {

// The sorted defects of a stretch of positions, as bits and by number.
class FiredMap {
 public:
  void fill(const std::vector<int32_t>& fired, int32_t reach) {
    if (fired.empty()) return;
    origin_ = int64_t(fired.front()) - reach;
    const size_t span = fired.back() - origin_ + reach + 1;
    bits_.assign(span / 8 + 16, 0);
    if (numbers_.size() < span) numbers_.resize(span);
    for (size_t n = 0; n < fired.size(); ++n) {
      const size_t place = fired[n] - origin_;
      bits_[place / 8] |= 1 << place % 8;
      numbers_[place] = n;
    }
  }

  // Good in its low 56 bits.
  uint64_t word(int64_t position) const {
    const size_t place = position - origin_;
    uint64_t word;
    std::memcpy(&word, &bits_[place / 8], sizeof word);
    return word >> place % 8;
  }

  int32_t number(int64_t position) const { return numbers_[position - origin_]; }

 private:
  int64_t origin_ = 0;
  std::vector<uint8_t> bits_;
  std::vector<int32_t> numbers_;
};

class OffsetRows {
 public:
  OffsetRows(Index starts, Index offsets, bool with_zero) {
    for (int64_t row = 0; row + 1 < starts.rows; ++row) {
      for (int32_t entry = starts(row); entry < starts(row + 1); ++entry) {
        const int32_t offset = offsets(entry);
        if (!offset && !with_zero) continue;
        const bool joins = int32_t(windows_.size()) > starts_.back() &&
                           offset > offsets(entry - 1) && offset - windows_.back().offset < kSpan;
        if (!joins) windows_.push_back({0, offset, entry});
        windows_.back().mask |= uint64_t(1) << (offset - windows_.back().offset);
        reach_ = std::max(reach_, std::abs(offset));
      }
      starts_.push_back(windows_.size());
    }
  }

  int32_t reach() const { return reach_; }

  // Calls `visit(entry, defect)`.
  template <class Visit>
  void for_each_fired(int32_t row, int64_t position, const FiredMap& fired,
                      const Visit& visit) const {
    for (int32_t n = starts_[row]; n < starts_[row + 1]; ++n) {
      const Window window = windows_[n];
      const int64_t first = position + window.offset;
      for (uint64_t hits = fired.word(first) & window.mask; hits; hits &= hits - 1) {
        visit(window.entry + count_bits(window.mask & ~hits & (hits - 1)),
              fired.number(first + __builtin_ctzll(hits)));
      }
    }
  }

 private:
  static constexpr int kSpan = 56;

  struct Window {
    uint64_t mask;
    int32_t offset, entry;  // of its lowest bit
  };

  // The baseline instruction set has no population count.
  static int count_bits(uint64_t bits) {
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return ((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
  }

  std::vector<Window> windows_;
  std::vector<int32_t> starts_{0};
  int32_t reach_ = 0;
};

}  // namespace smd
