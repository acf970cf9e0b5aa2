// Finds which of a set of offsets lead to a defect, 56 positions at a time.
#pragma once

#include "array.h"

namespace smd {

// The sorted defects of a range of positions, as bits and by number.
class FiredMap {
 public:
  // `word` may be asked up to `reach` beyond the defects.
  void fill(const std::vector<int32_t>& fired, int32_t reach = 0) {
    if (fired.empty()) return;
    origin_ = int64_t(fired.front()) - reach - 64;
    span_ = fired.back() - origin_ + reach + 1;
    bits_.assign(span_ / 8 + 16, 0);
    if (int64_t(numbers_.size()) < span_) numbers_.resize(span_);
    for (size_t n = 0; n < fired.size(); ++n) {
      const size_t place = fired[n] - origin_;
      bits_[place / 8] |= 1 << place % 8;
      numbers_[place] = n;
    }
  }

  // Good in its low 56 bits.
  uint64_t word(int64_t position) const { return word_at(position - origin_); }
  // The same, at any position.
  uint64_t clamped_word(int64_t position) const {
    return word_at(std::clamp<int64_t>(position - origin_, 0, span_));
  }

  int32_t number(int64_t position) const { return numbers_[position - origin_]; }

 private:
  uint64_t word_at(size_t place) const {
    uint64_t word;
    std::memcpy(&word, &bits_[place / 8], sizeof word);
    return word >> place % 8;
  }

  int64_t origin_ = 0, span_ = 0;
  std::vector<uint8_t> bits_;
  std::vector<int32_t> numbers_;
};

// Rising offsets that lie close together, of consecutive entries of some table.
struct OffsetWord {
  static constexpr int kSpan = 56;

  uint64_t mask;
  int32_t offset, entry;  // of its lowest bit

  // The words before `first` take no more offsets.
  static void append(std::vector<OffsetWord>& words, size_t first, int32_t offset, int32_t entry) {
    const int32_t bit = words.size() > first ? offset - words.back().offset : -1;
    if (bit < 0 || bit >= kSpan || words.back().mask >> bit)
      return words.push_back({1, offset, entry});
    words.back().mask |= uint64_t(1) << bit;
  }

  // Calls `visit(entry, offset)`, given the bits from this word's offset on.
  template <class Visit>
  void for_each_hit(uint64_t fired, const Visit& visit) const {
    for (uint64_t hits = fired & mask; hits; hits &= hits - 1) {
      visit(entry + count_bits(mask & ~hits & (hits - 1)), offset + __builtin_ctzll(hits));
    }
  }

  // Or -1.
  int32_t entry_of(int32_t wanted) const {
    const int32_t bit = wanted - offset;
    if (bit < 0 || bit >= kSpan || !(mask >> bit & 1)) return -1;
    return entry + count_bits(mask & ((uint64_t(1) << bit) - 1));
  }

  // The baseline instruction set has no population count.
  static int count_bits(uint64_t bits) {
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    return ((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
  }
};

}  // namespace smd
