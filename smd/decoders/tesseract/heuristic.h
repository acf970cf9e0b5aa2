// The detector-cost heuristic. A fired detector's share is the least, over its errors, of the
// error's cost divided by how many fired detectors it has. The shares add up to a lower bound.
#pragma once

#include "model.h"

namespace smd::tesseract {

class Syndrome {
 public:
  int64_t work = 0;  // a measure of time that no cache, thread or earlier shot changes

  explicit Syndrome(const Model& model)
      : model_(model),
        fired_((model.num_detectors + 63) / 64),
        touched_(fired_.size()),
        touched_words_(fired_.size() + 1),
        held_(model.num_detectors),
        at_least_(model.largest_error + 1),
        memo_(kMemoSize) {}

  bool fired(int detector) const { return fired_[detector >> 6] >> (detector & 63) & 1; }
  void flip(int detector) { fired_[detector >> 6] ^= uint64_t{1} << (detector & 63); }

  // Call after flips, before `share` or `change_of_shares`.
  void forget_shares() { ++epoch_; }

  // Call after the model's costs change.
  void forget_costs() { memo_salt_ += model_.num_detectors; }

  int32_t share(int detector) {
    Held& held = held_[detector];
    if (held.epoch != epoch_) held = {epoch_, look_up_share(detector)};
    return held.share;
  }

  // Calls visit(neighbour, which of the detector's errors fire it) for each fired neighbour.
  template <class Visit>
  void for_each_fired_neighbour(int detector, Visit visit) const {
    const uint64_t* overlaps = model_.overlaps[detector].begin();
    const size_t words = model_.words_of_errors(detector);
    for (const Neighbours& near : model_.neighbours[detector])
      for_each_bit(fired_[near.word] & near.mask, [&](int bit) {
        int other = near.word * 64 + bit;
        if (other != detector) visit(other, overlaps + near.slot(bit) * words);
      });
  }

  // How the sum of all shares would change if `error` were applied.
  Cost change_of_shares(int error) {
    const Span<int32_t> flipped = model_.detectors[error];
    int count = 0;
    for (int detector : flipped)
      for (const Neighbours& near : model_.neighbours[detector]) {
        uint64_t before = touched_[near.word], bits = fired_[near.word] & near.mask;
        touched_words_[count] = near.word;
        count += !before & !!bits;
        touched_[near.word] = before | bits;
      }
    Cost change = 0;
    int64_t crowd = 0;
    for (int index = 0; index < count; ++index) {
      int word = touched_words_[index];
      for_each_bit(touched_[word], [&](int bit) {
        change -= share(word * 64 + bit);
        ++crowd;
      });
    }
    // Each of their shares may have to count the others in all of its errors.
    work += 8 + crowd + crowd * crowd * model_.words_of_errors(flipped[0]) / 16;
    for (int detector : flipped) flip(detector);
    for (int index = 0; index < count; ++index) {
      int word = touched_words_[index];
      for_each_bit(touched_[word] & fired_[word],
                   [&](int bit) { change += look_up_share(word * 64 + bit); });
      touched_[word] = 0;
    }
    for (int detector : flipped)
      if (fired(detector)) change += look_up_share(detector);
    for (int detector : flipped) flip(detector);
    return change;
  }

 private:
  static constexpr size_t kMemoSize = 1 << 14;
  struct Held {
    uint64_t epoch;
    int32_t share;
  };
  struct Memo {
    uint64_t surroundings;
    int32_t share;
  };

  // A share depends only on which neighbours are fired, and the same patterns keep coming back.
  int32_t look_up_share(int detector) {
    uint64_t key = (detector + memo_salt_) * 0xD6E8FEB86659FD93;
    for (const Neighbours& near : model_.neighbours[detector]) {
      auto product = __uint128_t(key ^ (fired_[near.word] & near.mask)) * 0x9E3779B97F4A7C15;
      key = uint64_t(product) ^ uint64_t(product >> 64);
    }
    Memo& memo = memo_[key % kMemoSize];
    if (memo.surroundings != key) memo = {key, compute_share(detector)};
    return memo.share;
  }

  // Counts the fired detectors of 64 errors at once. The errors are sorted by cost, so the first
  // with at least k of them is the best with k.
  int32_t compute_share(int detector) {
    const Span<Choice> choices = model_.choices[detector];
    if (choices.size() == 0) return 0;
    overlaps_.clear();
    for_each_fired_neighbour(detector, [&](int, const uint64_t* in) { overlaps_.push_back(in); });
    const int most = std::min<int>(int(overlaps_.size()) + 1, model_.largest_error);
    int32_t best = choices[0].cost;
    uint64_t* at_least = at_least_.data();
    for (int first = 0; first < choices.size(); first += 64) {
      if (choices[first].cost >= Cost(best) * most) break;
      int top = 1;
      at_least[1] = ~uint64_t{0};
      for (const uint64_t* overlap : overlaps_) {
        const uint64_t bits = overlap[first / 64], higher = at_least[top] & bits;
        for (int count = top; count > 1; --count) at_least[count] |= at_least[count - 1] & bits;
        if (higher) at_least[++top] = higher;
      }
      for (int count = 2; count <= top; ++count)
        best = std::min(best, choices[first + __builtin_ctzll(at_least[count])].cost / count);
    }
    return best;
  }

  const Model& model_;
  std::vector<uint64_t> fired_, touched_;
  std::vector<int> touched_words_;
  std::vector<Held> held_;
  uint64_t epoch_ = 1, memo_salt_ = 1;
  std::vector<uint64_t> at_least_;
  std::vector<const uint64_t*> overlaps_;
  std::vector<Memo> memo_;
};

}  // namespace smd::tesseract
