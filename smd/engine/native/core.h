// The exact core: what decoding with the matcher and a general network shares among threads.
// See core.py.
#pragma once

#include "../../matching/native/windows.h"
#include "shot_graph.h"
#include "stream.h"
#include "verdict.h"

namespace smd {

using matching::Label;
using matching::Pair;

// core_rules.py explains the fields of both.
struct CoreRules {
  bool triage, couples_one_way;
  double settled, summed, referred, plain_trust, most_lift;
  int64_t edge_reach, margin, context, halo;  // in positions
  double edge_weight, most_slack;
  Pruning pruning;
};
struct Question {
  double limit, beyond, disputed;
  int64_t margin;
  bool with_edges;
};

struct Core {
  const Reader& reader;
  const std::vector<Weights>& members;
  const matching::DetectorGraph& graph;
  Index observables;  // (components, bits of a label)
  Index labels;       // by the label of the network's tables
  CoreRules rules;
  int num_observables;
  bool adds_gauge;  // or another block of observables does
  // Of one thread's copy, for shots that have priors. Then `graph` is that of `shot`.
  ShotGraph* shot = nullptr;
  const matching::DetectorGraph& usual_graph = graph;

  Core of_shots(ShotGraph* own) const {
    if (!own) return *this;
    return {reader, members,         own->graph, observables, labels,
            rules,  num_observables, adds_gauge, own,         graph};
  }

  template <class Visit>
  void for_each_observable(int32_t component, Label label, const Visit& visit) const {
    for (; label; label &= label - 1) {
      const int bit = __builtin_ctz(label);
      visit(observables[component][bit], bit);
    }
  }

  Label all_bits(int32_t component) const {
    const int32_t* row = observables[component];
    const int count = std::find(row, row + observables.cols, -1) - row;
    return (uint64_t(1) << count) - 1;
  }

  // For a range of positions whose neighbours are not known.
  matching::OpenEnds open_ends(int64_t before, int64_t after) const {
    matching::OpenEnds ends{before, after, rules.edge_weight / 2,
                            rules.edge_weight / rules.edge_reach};
    if (before < 0) ends.before = -ends.kClosed;
    if (after >= graph.steps.size()) ends.after = ends.kClosed;
    return ends;
  }
};

inline int32_t number_at(const std::vector<int32_t>& positions, int64_t position) {
  return std::lower_bound(positions.begin(), positions.end(), position) - positions.begin();
}

}  // namespace smd
