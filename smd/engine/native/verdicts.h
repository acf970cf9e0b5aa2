// What triage says of each chain, which is one observable of one shot.
#pragma once

#include "array.h"

namespace smd {

// The XOR of independent answers.
struct Verdict {
  bool flips = false;
  double doubt = 0;  // the chance that it is wrong

  void add_rival(double odds) {
    const double chance = odds / (1 + odds);
    doubt += chance * (1 - 2 * doubt);
  }
  void add(double logit) {
    flips ^= logit > 0;
    add_rival(std::exp(-std::abs(logit)));
  }
  double logit() const {
    return (flips ? 1 : -1) * std::max(std::log((1 - doubt) / (doubt + 1e-300)), 1e-12);
  }
};

// Stretches that the network is unsure of. Their chains' verdicts leave them out.
struct Referrals {
  std::vector<int32_t> chains, sizes, positions;
  std::vector<float> logits;

  // Moves those of `other` here.
  void take(Referrals& other) {
    for (auto list : {&Referrals::chains, &Referrals::sizes, &Referrals::positions}) {
      (this->*list).insert((this->*list).end(), (other.*list).begin(), (other.*list).end());
    }
    logits.insert(logits.end(), other.logits.begin(), other.logits.end());
    other = {};
  }
};

}  // namespace smd
