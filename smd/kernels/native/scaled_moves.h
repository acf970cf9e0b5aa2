// The moves of one chain, scaled so that the weights of each defect's links sum to about 1.
// Every pairing gains the same factor, and partial pairings become fit to compare.
#pragma once

#include "array.h"

namespace smd {

struct ScaledMove {
  int32_t index;  // among the moves of the batch
  uint8_t gap, parity;
  float weight;
  // A partial pairing is worth more for having taken a defect that has few links left.
  float price;   // of taking the far end
  float growth;  // of that price at this step
};

class ScaledMoves {
 public:
  // `steps` has one row more than the chain has steps.
  void scale(In scores, Index codes, Index steps) {
    const int32_t count = steps.rows - 1;
    starts_.resize(count + 1);
    for (int32_t step = 0; step <= count; ++step) starts_[step] = steps(step) - steps(0);
    moves_.resize(starts_.back());
    log_scales_.assign(count, INFINITY);
    longest_gap_ = 0;
    for_each([&](int32_t step, ScaledMove& move) {
      const int32_t index = steps(0) + (&move - moves_.data());
      move = {index, uint8_t(codes(index) >> 1), uint8_t(codes(index) & 1), 0, 1, 1};
      longest_gap_ = std::max<int>(longest_gap_, move.gap);
      const float share = move.gap ? scores(index) / 2 : scores(index);
      for (int32_t end : {step, step + move.gap}) {
        log_scales_[end] = std::min(log_scales_[end], -share);
      }
    });
    for_each([&](int32_t step, ScaledMove& move) {
      const float far = move.gap ? log_scales_[step + move.gap] : 0;
      move.weight = std::exp(std::max(scores(move.index) + log_scales_[step] + far, kLeastLog));
    });
    balance();
    set_prices();
  }

  int32_t num_steps() const { return starts_.size() - 1; }
  int longest_gap() const { return longest_gap_; }
  const ScaledMove* begin(int32_t step) const { return moves_.data() + starts_[step]; }
  const ScaledMove* end(int32_t step) const { return begin(step + 1); }
  const ScaledMove& operator[](int32_t number) const { return moves_[number]; }
  float log_scale(int32_t step) const { return log_scales_[step]; }
  float own_price(int32_t step) const { return own_prices_[step]; }

  // The price of having taken the defect `gap` after `step`, before that step.
  float price_before(int32_t step, int gap) const {
    float price = own_prices_[step + gap];
    for (int ahead = gap; ahead > 0; --ahead, ++step) {
      for (const ScaledMove* move = begin(step); move < end(step); ++move) {
        if (move->gap == ahead) price /= move->growth;
      }
    }
    return price;
  }

 private:
  static constexpr int kRounds = 6;
  static constexpr float kLeastLog = -50, kLeastLeft = 0.01f;

  template <class Visit>
  void for_each(const Visit& visit) {
    for (int32_t step = 0; step < num_steps(); ++step) {
      for (int32_t n = starts_[step]; n < starts_[step + 1]; ++n) visit(step, moves_[n]);
    }
  }

  void balance() {
    factors_.assign(num_steps(), 1);
    for (int round = 0; round < kRounds; ++round) {
      sums_.assign(num_steps(), 0);
      for_each([&](int32_t step, ScaledMove& move) {
        sums_[step] += move.weight * (move.gap ? factors_[step + move.gap] : 1);
        if (move.gap) sums_[step + move.gap] += move.weight * factors_[step];
      });
      for (int32_t step = 0; step < num_steps(); ++step) {
        factors_[step] = std::sqrt(factors_[step] / sums_[step]);
      }
    }
    for_each([&](int32_t step, ScaledMove& move) {
      move.weight *= factors_[step] * (move.gap ? factors_[step + move.gap] : 1);
    });
    for (int32_t step = 0; step < num_steps(); ++step)
      log_scales_[step] += std::log(factors_[step]);
  }

  // Backwards, so that `sums_` holds the weight of the links that a defect has left.
  void set_prices() {
    auto price = [](float left) { return 1 / (left + kLeastLeft); };
    own_prices_.resize(num_steps());
    for (int32_t step = num_steps() - 1; step >= 0; --step) {
      ScaledMove *first = &moves_[starts_[step]], *last = first + starts_[step + 1] - starts_[step];
      sums_[step] = 0;
      for (ScaledMove* move = first; move < last; ++move) {
        sums_[step] += move->weight;
        if (move->gap) move->price = price(sums_[step + move->gap]);
      }
      own_prices_[step] = price(sums_[step]);
      for (ScaledMove* move = first; move < last; ++move) {
        if (!move->gap) continue;
        float& left = sums_[step + move->gap];
        move->growth = price(left) / price(left + move->weight);
        left += move->weight;
      }
      std::sort(first, last, [](const ScaledMove& a, const ScaledMove& b) {
        return a.weight * a.price > b.weight * b.price;
      });
    }
  }

  std::vector<int32_t> starts_;
  std::vector<ScaledMove> moves_;
  std::vector<float> log_scales_, own_prices_, factors_, sums_;
  int longest_gap_ = 0;
};

}  // namespace smd
