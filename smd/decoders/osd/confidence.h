// From what a search has seen to the chance that its answer is wrong.
#pragma once

#include <optional>

#include "model.h"

namespace smd::osd {

struct Evidence {
  Table rivals;             // for each other class that was found, the observables that differ
  std::vector<float> gaps;  // how much more each costs
  // Of the first draw.
  float first_gap = 0;
  float surprise = 0;         // the sum of -log(posterior) over its answer
  int size = 0;               // of that answer, in components
  bool has_seen_all = false;  // Its null vectors were so few that no class can be missing.
  // If the network has priced the rivals: its log odds that the right class is not among them.
  std::optional<float> miss;

  // A long answer gathers some surprise from harmless ties.
  float surprise_in_proportion(float offset) const {
    return (surprise + offset) / (1 + size / 33.f);
  }
};

// The odds that the right class was never found, or was priced far too high. The numbers are a
// maximum-likelihood fit to a million and a half shots of 32 models.
inline double odds_of_a_miss(const Evidence& evidence, double gap, double ties) {
  if (evidence.has_seen_all) return 0;
  return 0.02 * std::pow(evidence.surprise_in_proportion(0.5f), 1.23) *
         std::pow(std::clamp(ties, 0.003, 0.1), 0.79) * std::exp(-0.13 * std::min(gap, 20.0));
}

inline void weigh(const Evidence& evidence, float lightest_logical, float ties,
                  Span<double> unseen_costs, Answer& answer) {
  const int num_observables = unseen_costs.size();
  // In a large model the dearer class gains more from its other errors, and is searched less.
  const double gap_share = evidence.has_seen_all || evidence.miss ? 1 : 0.85;
  // A gap is no wider than the odds of a miss allow. Misses thin out slowly with the true gap.
  constexpr double kMissShare = 0.6;
  double gap = lightest_logical, total = 0;
  answer.flip_failures.assign(num_observables, 0);
  for (int at = 0; at < evidence.rivals.size(); ++at) {
    const double odds = std::exp(-gap_share * evidence.gaps[at]);
    for (int observable : evidence.rivals[at]) answer.flip_failures[observable] += float(odds);
    gap = std::min<double>(gap, evidence.gaps[at]);
    total += odds;
  }
  const double miss =
      evidence.miss ? (1 + total) * std::exp(*evidence.miss) : odds_of_a_miss(evidence, gap, ties);
  total += miss;
  answer.gap = float(std::clamp(-std::log(miss) / kMissShare, 0.0, gap));
  answer.failure = float(total / (1 + total));
  const double share = 4.0 / (num_observables + 3);  // A logical error flips a few of many.
  double likeliest_unseen = 0;
  for (int at = 0; at < num_observables; ++at) {
    const double seen = std::min((answer.flip_failures[at] + share * miss) / (1 + total), 0.5);
    const double unseen = unseen_costs[at] < 700 ? 1 / (1 + std::exp(unseen_costs[at])) : 0;
    answer.flip_failures[at] = float(seen + unseen * (1 - 2 * seen));
    answer.gap = float(std::min<double>(answer.gap, unseen_costs[at]));
    likeliest_unseen = std::max(likeliest_unseen, unseen);
  }
  answer.failure += float((1 - answer.failure) * likeliest_unseen);
}

}  // namespace smd::osd
