// The exact matcher: a minimum-weight matching of a syndrome graph, and its rivals.
#pragma once

#include "boundary_search.h"
#include "loop_search.h"
#include "solver.h"

namespace smd::matching {

class Matcher {
 public:
  SyndromeGraph graph;      // for the caller to fill
  std::vector<Pair> mates;  // by vertex
  Rivals rivals;

  // Throws Unexplained if the graph has no perfect matching.
  void solve(Watchdog& watchdog) {
    Solver(graph, forest_, watchdog).solve();
    forest_.list_mates(mates);
    rivals.start(graph.size(), {});
  }

  // Once after each `solve`. Rivals that change no link, but add a logical error, are left out.
  void find_rivals(Depth depth, Watchdog& watchdog) {
    rivals.start(graph.size(), depth);
    if (!rivals.bound || !graph.size()) return;
    if (graph.detectors().has_odd_loops()) {
      loops_.run(graph, forest_, mates, watchdog, rivals);
    } else {
      boundaries_.run(graph, forest_, watchdog, rivals);
    }
  }

  // Calls `visit(pair)` for the links of the close rivals, some several times.
  template <class Visit>
  void for_each_link_of_rivals(const Visit& visit) const {
    const size_t count = std::min(rivals.close_trail, forest_.trail.size());
    std::for_each_n(forest_.trail.begin(), count, visit);
  }

  // Calls `visit(pair)` for each link of the matching.
  template <class Visit>
  void for_each_pair(const Visit& visit) const {
    for (const Pair& mate : mates) {
      if (mate.to < mate.from) visit(mate);
    }
  }

  // In place of `find_rivals`: links whose paths add up to the correction of the nearest rival.
  std::vector<Pair> nearest_rival(Watchdog& watchdog) {
    find_rivals({0, kFarthest, 0}, watchdog);
    std::vector<Pair> pairs;
    if (!rivals.found.empty() && graph.detectors().has_odd_loops()) {
      pairs = loops_.first_rival();
    } else if (!rivals.found.empty()) {
      boundaries_.swap_in_first_rival();
      forest_.list_mates(mates);
    }
    for_each_pair([&](Pair pair) { pairs.push_back(pair); });
    return pairs;
  }

 private:
  static constexpr Cost kFarthest = 10'000 * kNat;

  Forest forest_;
  BoundarySearch boundaries_;
  LoopSearch loops_;
};

}  // namespace smd::matching
