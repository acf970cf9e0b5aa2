// Features are rounded, and those that then agree are one kind, with one row of weights.
// Trained weights depend on every number here.
#pragma once

#include <array>
#include <unordered_map>

#include "array.h"

namespace smd::walks {

inline uint64_t mixed(uint64_t hash, uint64_t value) {
  hash = (hash ^ value) * 0x9e3779b97f4a7c15;
  return hash ^ (hash >> 29);
}

// From 0, for odds of about 1e-7 or less, to 2.7 for even odds.
inline float log_feature(double odds, double step = 0.35) {
  return odds < 1e-7 ? 0 : std::round((std::log(std::min(odds, 1.0)) + 16) / step) * step / 6;
}

inline float share_feature(double part, double whole) {
  return whole > 0 ? std::round(8 * std::sqrt(std::min(part / whole, 1.0))) / 4 : 0;
}

struct PairFeatures {
  float is_self;
  float same_sector;
  float has_edge;  // for a detector with itself, its edge to the boundary
  float shares_error;
  float edge_odds;
  float edge_pure_share;
  float walk_odds;  // for a detector with itself, to the boundary
  float walk_pure_share;
  float shared_odds;  // of the errors that hold the two in different parts
  float edge_then_shared;
  float shared_then_edge;
  float shared_by_own_boundary;
  float shared_by_other_boundary;
  float sender_rate;
  float observed;
};

struct LinkFeatures {
  float is_single;
  float is_traced;
  float is_lit;
  float odds;
  float direct_share;
  float pure_share;
  float mean_edges;
  float rate;
  float observed;

  // As `unraised_shares` in neighbourhoods.py.
  float unraised_share() const { return is_traced ? pure_share * pure_share / 4 + 0.01f : 1; }
};

template <class Features>
class Kinds {
 public:
  static constexpr size_t kCount = sizeof(Features) / sizeof(float);

  explicit Kinds(std::vector<float>& table) : table_(table) {}

  int32_t number(const Features& features) {
    Words words;
    std::memcpy(words.data(), &features, sizeof features);
    auto [entry, is_new] = numbers_.try_emplace(words, numbers_.size());
    if (is_new) {
      table_.resize(table_.size() + kCount);
      std::memcpy(&table_[table_.size() - kCount], &features, sizeof features);
    }
    return entry->second;
  }

 private:
  using Words = std::array<uint32_t, kCount>;
  struct Hash {
    size_t operator()(const Words& words) const {
      uint64_t hash = 0;
      for (uint32_t word : words) hash = mixed(hash, word);
      return hash;
    }
  };

  std::vector<float>& table_;
  std::unordered_map<Words, int32_t, Hash> numbers_;
};

}  // namespace smd::walks
