// Quick logarithms, random numbers and sorting, which are the same on every machine.
#pragma once

#include "model.h"

namespace smd::osd {

// Good to 0.005.
inline float quick_log(float value) {
  int32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  const float fraction = float(bits & 0x7FFFFF) * 0x1p-23f;
  return (float(bits - 0x3F800000) * 0x1p-23f + 0.346f * fraction * (1 - fraction)) * 0.6931472f;
}

// Good to 6%, between -80 and 80.
inline float rough_exp(float value) {
  const int32_t bits = int32_t(value * 12102203.f) + 0x3F7A68C7;
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

class Random {
 public:
  explicit Random(uint64_t seed = 0) : state_(seed) {}
  float uniform() { return (float(scrambled(state_++) >> 41) + 0.5f) * 0x1p-23f; }
  float gumbel() { return -quick_log(1e-7f - quick_log(uniform())); }
  // Triangular, with a standard deviation of 1.
  float bell() {
    const uint64_t bits = scrambled(state_++);
    return (float(bits >> 48) + float(bits & 0xFFFF) - 0x1p16f) * (2.45f * 0x1p-16f);
  }

 private:
  uint64_t state_;
};

// Sorts log odds in linear time. Those that differ by a hair may keep their order.
class Sorter {
 public:
  const std::vector<int32_t>& descending(const std::vector<float>& logs) {
    const int count = int(logs.size()), steps = std::min(3 * count, 1024);
    order_.resize(count);
    if (!count) return order_;
    float low = logs[0], high = logs[0];
    for (float value : logs) low = std::min(low, value), high = std::max(high, value);
    const float scale = (steps - 1) / (high - low + 1e-3f);
    keys_.resize(count);
    for (int at = 0; at < count; ++at) keys_[at] = int32_t((high - logs[at]) * scale);
    starts_.assign(steps + 1, 0);
    for (int32_t key : keys_) ++starts_[key + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    for (int at = 0; at < count; ++at) order_[starts_[keys_[at]]++] = at;
    return order_;
  }

 private:
  std::vector<int32_t> keys_, starts_, order_;
};

}  // namespace smd::osd
