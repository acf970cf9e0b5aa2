// The likeliest pairing by the priors alone, and where it has close rivals. See triage.h.
#pragma once

#include "link_odds.h"

namespace smd {

struct RoughProblem {
  const LinkOdds& links;
  const std::vector<int32_t>& positions;  // sorted
  int observable;
  float cut;           // partial pairings are dropped below this share of the best
  float settled_odds;  // a rival with lower odds is not looked into
  // A defect outside these positions may pair with one that is not given.
  int64_t closed_from, closed_until;

  bool is_open(int32_t position) const {
    return position < closed_from || position >= closed_until;
  }
};

// Defects are numbered as in the problem's positions.
struct RoughPairing {
  static constexpr float kUnknown = 2;

  // Another way to pair the defects from `first` to `last`, which flips the observable.
  struct Rival {
    int32_t first, last;
    float odds;  // against the likeliest, or kUnknown where the scan may have missed some
  };

  std::vector<int32_t> partners;  // a single is its own
  std::vector<uint8_t> flips;     // of each link, at its first defect
  std::vector<Rival> rivals;
};

}  // namespace smd
