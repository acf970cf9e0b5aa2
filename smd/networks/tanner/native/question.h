// What the Tanner network is asked about a shot in doubt, and what it answers.
#pragma once

#include "rows.h"

namespace smd::tanner {

using Table = Lists<int32_t, int32_t>;

// batch.py has the same numbers.
constexpr int kNodeFeatures = 21, kHubFeatures = 6, kMemberFeatures = 8, kMostClasses = 8;

// Detectors, or loops: each joins some nodes.
struct Hubs {
  std::vector<float> features;
  Table nodes;    // by hub
  Table of_node;  // the same, transposed
};

// The live graph of a shot, whose nodes are its plausible components, and the classes in dispute.
struct Question {
  std::vector<float> features;
  std::vector<float> log_odds;  // by node: propagation's posterior
  std::vector<float> costs;     // by node: given the other basis, but not its own detectors
  Hubs detectors, loops;        // A loop is a cheap set of nodes that fires nothing.
  // By detector: (1 - odds) / (1 + odds) of all that is not live. It is negated if it fired.
  std::vector<float> biases;
  Table partners;  // by node
  std::vector<float> tie_weights;
  // By class, cheapest first: the nodes of its explanation, and what it costs more than the first.
  Table members;
  std::vector<float> member_features, gaps;

  int size() const { return int(costs.size()); }
};

struct Opinion {
  std::vector<float> log_odds, costs;  // by node
  std::vector<float> prices;           // by class: minus the log of its odds, up to a constant
  float miss = 0;                      // the log odds that the right class is none of them
};

}  // namespace smd::tanner
