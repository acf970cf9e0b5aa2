// What the decoder is given and what it gives back, whichever instruction set runs it.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

#include "rows.h"

namespace smd::tanner {
struct Weights;
}

namespace smd::osd {

struct Case;

using Set = std::vector<int32_t>;  // sorted
using Table = Lists<int32_t, int32_t>;

constexpr size_t kMostRows =
    1 << 15;  // detectors in an elimination, whose tables then take 256 MiB

// Independent errors, each of which fires at least one detector.
struct ErrorModel {
  int num_detectors = 0, num_observables = 0;
  std::vector<double> costs;    // log((1 - p) / p)
  Rows detectors, observables;  // of each error, sorted
  // By observable: of the cheapest error that flips it and fires nothing, which no search sees.
  std::vector<double> unseen_costs;
  // In a window of a longer shot, detectors from this one on are decoded again by the next window.
  // A choice among errors that fire only those is no choice of class.
  int first_context = INT32_MAX;
};

struct Shot {
  Span<int32_t> events;  // the detectors that fired, sorted
  // Errors that have another cost than the model's in this shot, and those costs.
  Span<int32_t> repriced{nullptr, nullptr};
  const double* costs = nullptr;
  const double* unseen_costs = nullptr;  // if they are not the model's
  // If not null, the log odds that each error happened. They take the place of propagation.
  const float* log_odds = nullptr;
};

struct Request {
  int draws = 16;  // the most eliminations of each basis
  static constexpr float kUsualDoubt = 4;
  float doubt = kUsualDoubt;  // The larger it is, the more shots get more draws, and for longer.
  bool errors = false;        // If not, the answer may leave out a basis that has no observables.
  bool odds = false;          // whether to say how sure the answer is
  // If not null, it is asked about shots in doubt, unless their draws have settled on a class that
  // leads by `network_doubt` nats.
  const tanner::Weights* network = nullptr;
  float network_doubt = 6;
  bool only_asks = false;  // To train it: the search ends where it would first be asked.
};

struct Answer {
  Set errors;
  bool is_possible = true;    // false if no set of errors explains the shot
  bool is_settled = true;     // false if the search wanted more draws than it had
  bool has_given_up = false;  // The answer is so long that the shot looks like random bits.
  // If odds were requested.
  float gap = 0, failure = 0;
  std::vector<float> flip_failures;  // by observable
  const Case* asked = nullptr;       // what the network was last asked, if anything
};

inline uint64_t scrambled(uint64_t bits) {
  bits = (bits + 0x632BE59BD9B4E019) * 0x9E3779B97F4A7C15;
  bits = (bits ^ (bits >> 32)) * 0xD6E8FEB86659FD93;
  bits = (bits ^ (bits >> 29)) * 0x9E3779B97F4A7C15;
  return bits ^ (bits >> 32);
}

// A hash that is linear: that of two sets' sum over GF(2) is the XOR of theirs.
inline uint64_t hash_of(Span<int32_t> items) {
  uint64_t hash = 0;
  for (int32_t item : items) hash ^= scrambled(item);
  return hash;
}

inline void toggle(Span<int32_t> one, Span<int32_t> other, Set& sum) {
  sum.resize(one.size() + other.size());
  sum.erase(std::set_symmetric_difference(one.begin(), one.end(), other.begin(), other.end(),
                                          sum.begin()),
            sum.end());
}

// Of `count` little-endian bits, in rising order.
template <class Visit>
void for_each_event(const uint8_t* packed, int64_t count, const Visit& visit) {
  for (int64_t first = 0; first < count; first += 64) {
    uint64_t bits = 0;
    const int64_t size = std::min<int64_t>(64, count - first);
    std::memcpy(&bits, packed + first / 8, (size + 7) / 8);
    for (bits &= ~uint64_t{0} >> (64 - size); bits; bits &= bits - 1) {
      visit(int32_t(first + __builtin_ctzll(bits)));
    }
  }
}

inline void clear(Table& table) {
  table.starts.resize(1);
  table.items.clear();
}

// For each column, the rows that hold it.
inline void transpose(const Table& rows, size_t num_columns, Table& columns) {
  columns.starts.assign(num_columns + 2, 0);
  for (int column : rows.items) ++columns.starts[column + 2];
  std::partial_sum(columns.starts.begin(), columns.starts.end(), columns.starts.begin());
  columns.items.resize(rows.items.size());
  for (int row = 0; row < rows.size(); ++row) {
    for (int column : rows[row]) columns.items[columns.starts[column + 1]++] = row;
  }
  columns.starts.pop_back();
}

class DisjointSets {
 public:
  void reset(int count) {
    parents_.resize(count);
    std::iota(parents_.begin(), parents_.end(), 0);
  }
  int root(int item) {
    while (parents_[item] != item) item = parents_[item] = parents_[parents_[item]];
    return item;
  }
  void join(int one, int other) {
    const int first = root(one), second = root(other);
    parents_[std::max(first, second)] = std::min(first, second);
  }

 private:
  std::vector<int32_t> parents_;
};

}  // namespace smd::osd
