// Lets test_fuzz.py reach the matcher's weights by shot, which the package uses only beside a
// network.
#include "matcher.h"

using namespace smd;
using namespace smd::matching;

// `costs` has a row of each edge's weight for each shot, and `fired` one of each node's bit. `out`
// gets the weight, label and gap of each shot.
extern "C" void match(int edges, int nodes, int32_t* ends, double* weights, double* odds,
                      int32_t* labels, int32_t* components, int shots, uint8_t* fired,
                      double* costs, double* out) {
  const GraphArrays arrays{{ends, edges, 2, 2, 'i'},       {weights, edges, 1, 1, 'd'},
                           {odds, edges, 1, 1, 'd'},       {labels, edges, 1, 1, 'i'},
                           {components, nodes, 1, 1, 'i'}, {}};
  DetectorGraph graph(arrays, true);
  Matcher matcher;
  Watchdog watchdog;
  for (int shot = 0; shot < shots; ++shot, fired += nodes, costs += edges, out += 3) {
    std::vector<DetectorGraph::EdgeCost> changed;
    for (int edge = 0; edge < edges; ++edge) {
      if (costs[edge] != weights[edge]) changed.push_back({edge, to_cost(costs[edge])});
    }
    graph.restore();
    graph.reweigh(changed);
    std::vector<int32_t> defects;
    for (int node = 0; node < nodes; ++node) {
      if (fired[node]) defects.push_back(node);
    }
    matcher.graph.connect(graph, defects, {});
    matcher.solve(watchdog);
    Label label = 0;
    matcher.for_each_pair([&](Pair pair) {
      out[0] += to_nats(matcher.graph.cost(pair));
      label ^= pair.label;
    });
    matcher.find_rivals({0, to_cost(100), 0}, watchdog);
    Cost gap = matcher.rivals.gap();
    graph.for_each_logical(gap, [&](Cost cost, int32_t, Label) { gap = cost; });
    out[1] = label, out[2] = to_nats(gap);
  }
}
