// Decoding that spends the network only where the priors leave the outcome in doubt.
//
// A rough scan pairs the defects that bear on an observable, and finds the rivals of that pairing.
// Around each close rival lies a stretch, which the network decodes as a shot of its own.
#pragma once

#include "engine.h"
#include "verdicts.h"

namespace smd {

constexpr int64_t kAllKnown = INT64_MAX;

struct TriageOptions {
  float settled;      // the priors' answer stands where it leads by this much, in log odds
  float referred;     // a stretch is referred to the caller if the network's leads by less
  int32_t likeliest;  // see LinkOdds
};

struct Triage {
  const Reader& reader;
  const std::vector<Weights>& members;
  TriageOptions options;
  LinkOdds links;

  Triage(const Reader& reader, const NamedArrays& tables, const std::vector<Weights>& members,
         TriageOptions options)
      : reader(reader), members(members), options(options), links(tables, options.likeliest) {}

  // These count positions. A stretch reaches an edge past its rival.
  int64_t edge_reach() const { return reader.pair_reach() / 2 + 1; }
  // How far before the last known position a rival may start and still be unseen.
  int64_t halo() const { return 3 * int64_t(links.reach()) / 2 + 2 * edge_reach(); }
  // How far before its first pending defect a stretch looks at other sectors.
  int64_t history() const { return reader.link_reach() + 3 * edge_reach(); }

  // A chain's logit, once for each member.
  double summed_logit(Verdict verdict, int observable) const {
    verdict.add(members[0].undetected(observable));
    return verdict.logit() * members.size();
  }
};

inline int32_t number_at(const std::vector<int32_t>& positions, int64_t position) {
  return std::lower_bound(positions.begin(), positions.end(), position) - positions.begin();
}

}  // namespace smd
