// The units of the matcher.
#pragma once

#include <cmath>
#include <cstdint>
#include <stdexcept>

namespace smd::matching {

// Weights are whole numbers, so that "tight" is exact. They are even, so that halves are whole too.
using Cost = int64_t;
constexpr Cost kNat = 1 << 20, kNever = Cost(1) << 60;

inline Cost to_cost(double nats) { return nats < 1e11 ? 2 * std::llrint(nats * kNat / 2) : kNever; }
inline double to_nats(Cost cost) { return cost < kNever ? double(cost) / kNat : INFINITY; }

// A bit for each observable that a path flips. Each connected component numbers its own.
using Label = uint32_t;

// Where a link may end, other than at a defect. The open end stands for rounds that are not known.
constexpr int32_t kBoundary = -1, kOpenEnd = -2, kNowhere = -3;

// An edge of the syndrome graph, as one of its ends sees it.
struct Link {
  Cost cost = kNever;
  int32_t to = kNowhere;
  Label label = 0;
};

// A link with both of its ends.
struct Pair {
  int32_t from = kNowhere, to = kNowhere;
  Label label = 0;

  Pair reversed() const { return {to, from, label}; }
};

struct Unexplained : std::invalid_argument {
  Unexplained()
      : std::invalid_argument(
            "No set of errors explains a shot: an odd number of detectors fired in a part of the "
            "model that has no boundary. Pass the model of these shots.") {}
};

}  // namespace smd::matching
