// The offsets of each row of a table, as words to look up in a FiredMap.
#pragma once

#include "fired_map.h"

namespace smd {

class OffsetRows {
 public:
  OffsetRows(Index starts, Index offsets, bool with_zero) {
    for (int64_t row = 0; row + 1 < starts.rows; ++row) {
      for (int32_t entry = starts(row); entry < starts(row + 1); ++entry) {
        if (!offsets(entry) && !with_zero) continue;
        OffsetWord::append(words_, starts_.back(), offsets(entry), entry);
        reach_ = std::max(reach_, std::abs(offsets(entry)));
      }
      starts_.push_back(words_.size());
    }
  }

  int32_t reach() const { return reach_; }

  // Calls `visit(entry, defect)`.
  template <class Visit>
  void for_each_fired(int32_t row, int64_t position, const FiredMap& fired,
                      const Visit& visit) const {
    for (int32_t n = starts_[row]; n < starts_[row + 1]; ++n) {
      const OffsetWord word = words_[n];
      word.for_each_hit(fired.word(position + word.offset), [&](int32_t entry, int32_t offset) {
        visit(entry, fired.number(position + offset));
      });
    }
  }

 private:
  std::vector<OffsetWord> words_;
  std::vector<int32_t> starts_{0};
  int32_t reach_ = 0;
};

}  // namespace smd
