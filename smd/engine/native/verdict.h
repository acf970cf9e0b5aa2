// What is known of a shot's observables, as the XOR of independent parts of the shot.
#pragma once

#include "array.h"

namespace smd {

inline double either(double one, double other) { return one + other - 2 * one * other; }

struct Verdict {
  std::vector<uint8_t> flips;  // by observable
  std::vector<double> risks;   // by observable: the chance that its flip is wrong
  double risk = 0;             // the chance that any is
  double gap = INFINITY;       // to the nearest rival, in nats

  void start(size_t observables) {
    flips.assign(observables, 0);
    risks.assign(observables, 0);
    risk = 0, gap = INFINITY;
  }

  void add(const Verdict& part) {
    for (size_t k = 0; k < flips.size(); ++k) {
      flips[k] ^= part.flips[k];
      risks[k] = either(risks[k], part.risks[k]);
    }
    add_rival(part.risk, part.gap);
  }

  void add_rival(double chance, double its_gap) {
    risk = flips.size() == 1 ? either(risk, chance) : risk + chance - risk * chance;
    gap = std::min(gap, its_gap);
  }

  // Never 0, so that its sign is the flip.
  double logit(size_t k) const {
    const double lead = risks[k] ? std::log((1 - risks[k]) / risks[k]) : kSurest;
    return (flips[k] ? 1 : -1) * std::clamp(lead, 1e-9, kSurest);
  }

  static constexpr double kSurest = 700;
};

// Windows that the network leaves to a later stage. The verdicts of their shots leave them out.
struct Referrals {
  std::vector<int32_t> shots, sizes, positions;
  // Each window lists only the observables that it flips or has doubts of.
  std::vector<int32_t> counts, observables;
  std::vector<double> logits;

  void clear() {
    sizes.clear(), positions.clear(), counts.clear(), observables.clear(), logits.clear();
  }

  void add(const std::vector<int32_t>& defects, const Verdict& verdict) {
    sizes.push_back(defects.size());
    positions.insert(positions.end(), defects.begin(), defects.end());
    counts.push_back(0);
    for (size_t k = 0; k < verdict.flips.size(); ++k) {
      if (!verdict.flips[k] && !verdict.risks[k]) continue;
      ++counts.back(), observables.push_back(k), logits.push_back(verdict.logit(k));
    }
  }

  void append(const Referrals& other, int32_t shot) {
    shots.insert(shots.end(), other.sizes.size(), shot);
    sizes.insert(sizes.end(), other.sizes.begin(), other.sizes.end());
    positions.insert(positions.end(), other.positions.begin(), other.positions.end());
    counts.insert(counts.end(), other.counts.begin(), other.counts.end());
    observables.insert(observables.end(), other.observables.begin(), other.observables.end());
    logits.insert(logits.end(), other.logits.begin(), other.logits.end());
  }
};

}  // namespace smd
