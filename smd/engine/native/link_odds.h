// The priors of the shorter links in dense rows, so that any two defects take one look-up.
#pragma once

#include <functional>

#include "named_arrays.h"

namespace smd {

class LinkOdds {
 public:
  // What a link does to one observable.
  struct Effect {
    uint8_t flips : 1;
    uint8_t lead : 7;  // over its walks of the other parity, in quarters of a log

    float lead_logit() const { return lead / 4.f; }
  };
  // Offset 0 is the boundary, and the entry after the last offset has no odds.
  struct Row {
    int32_t first_entry, reach;
  };

  // A row reaches as far as its `likeliest` best links do.
  LinkOdds(const NamedArrays& tables, int32_t likeliest) : row_of_(tables.indices("row_of")) {
    const Index starts = tables.indices("link_starts"), offsets = tables.indices("link_offsets");
    const Index labels = tables.indices("link_labels");
    const In priors = tables.floats("link_priors");
    const Array<const uint8_t> label_moves = tables.bytes("label_moves");
    effects_.resize(label_moves.rows);
    bears_on_.resize(label_moves.rows);
    std::vector<float> odd;
    for (int64_t row = 0; row + 1 < starts.rows; ++row) {
      const int32_t begin = starts(row), end = starts(row + 1), first = odds_.size();
      const int32_t reach =
          reach_of(offsets.slice(begin, end), priors.slice(begin, end), likeliest);
      rows_.push_back({first, reach});
      reach_ = std::max(reach_, reach);
      is_complete_ = (first + int64_t(reach)) * (4 + label_moves.rows) < kMostBytes;
      if (!is_complete_) return;
      odds_.resize(first + reach + 2);
      for (int32_t n = begin; n < end; ++n) {
        if (offsets(n) <= reach) odds_[first + offsets(n)] += std::exp(priors(n));
      }
      for (int64_t k = 0; k < label_moves.rows; ++k) {
        bears_on_[k].push_back(label_moves[k][labels(begin)] != 0);
        odd.assign(reach + 2, 0);
        for (int32_t n = begin; n < end; ++n) {
          const bool counts = offsets(n) <= reach && label_moves[k][labels(n)] == kOdd;
          if (counts) odd[offsets(n)] += std::exp(priors(n));
        }
        for (int32_t offset = 0; offset < reach + 2; ++offset) {
          effects_[k].push_back(effect_of(odds_[first + offset] - odd[offset], odd[offset]));
        }
      }
    }
  }

  // False if the rows would take too much memory.
  bool is_complete() const { return is_complete_; }
  int32_t reach() const { return reach_; }
  Row row(int32_t position) const { return rows_[row_of_(position)]; }
  const float* odds() const { return odds_.data(); }
  const Effect* effects(int observable) const { return effects_[observable].data(); }
  bool bears_on(int observable, int32_t position) const {
    return bears_on_[observable][row_of_(position)];
  }

  // Appends the positions that bear on the observable.
  void select(int observable, Index positions, std::vector<int32_t>& out) const {
    size_t count = out.size();
    out.resize(count + positions.rows);
    for (int64_t n = 0; n < positions.rows; ++n) {
      out[count] = positions(n);
      count += bears_on(observable, positions(n));
    }
    out.resize(count);
  }

 private:
  static constexpr int kOdd = 2;  // as in smd/graph/neighbourhoods.py
  static constexpr int64_t kMostBytes = 500'000'000;

  static int32_t reach_of(Index offsets, In priors, int32_t likeliest) {
    std::vector<std::pair<float, int32_t>> links;
    for (int64_t n = 0; n < offsets.rows; ++n) links.emplace_back(priors(n), offsets(n));
    const auto last = links.begin() + std::min<int64_t>(likeliest, links.size());
    std::nth_element(links.begin(), last, links.end(), std::greater<>());
    int32_t reach = 0;
    for (auto link = links.begin(); link < last; ++link) reach = std::max(reach, link->second);
    return reach;
  }

  static Effect effect_of(float even, float odd) {
    const float lead = even > 0 && odd > 0 ? 4 * std::abs(std::log(even / odd)) : INFINITY;
    return {odd > even, uint8_t(std::min(lead + 0.5f, 127.f))};
  }

  Index row_of_;
  std::vector<Row> rows_;
  std::vector<float> odds_;
  std::vector<std::vector<Effect>> effects_;    // by observable and entry
  std::vector<std::vector<uint8_t>> bears_on_;  // by observable and row
  int32_t reach_ = 0;
  bool is_complete_ = true;
};

}  // namespace smd
