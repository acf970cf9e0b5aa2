// Minimum-weight perfect matching with a boundary, by the blossom algorithm.
//
// Defects that are each other's nearest are paired at once. From each other defect one tree grows
// until it can augment.
#pragma once

#include "forest.h"
#include "watchdog.h"

namespace smd::matching {

class Solver {
 public:
  Solver(SyndromeGraph& graph, Forest& forest, Watchdog& watchdog)
      : graph_(graph), forest_(forest), watchdog_(watchdog) {}

  void solve() {
    forest_.reset(graph_.size());
    pair_the_obvious();
    for (int32_t vertex = 0; vertex < graph_.size(); ++vertex) {
      if (forest_.node_of(vertex).mate.to == kNowhere) grow_from(vertex);
    }
    watchdog_.count(graph_.size());
  }

 private:
  // With half the cost of its nearest link as each vertex's dual, no link is violated.
  void pair_the_obvious() {
    for (int32_t vertex = 0; vertex < graph_.size(); ++vertex) {
      const SyndromeGraph::Vertex& own = graph_[vertex];
      Link nearest{own.reach, kNowhere, 0};
      graph_.for_each_link(vertex, [&](const Link& link) {
        if (link.cost < nearest.cost) nearest = link;
      });
      if (own.exit.cost < nearest.cost / 2) {
        forest_.vertices[vertex].dual = own.exit.cost;
        forest_.nodes[vertex].mate = {vertex, own.exit.to, own.exit.label};
        continue;
      }
      if (nearest.cost == kNever) throw Unexplained();
      const Cost dual = forest_.vertices[vertex].dual = nearest.cost / 2;
      if (nearest.to >= 0 && nearest.to < vertex && forest_.vertices[nearest.to].dual == dual &&
          forest_.nodes[nearest.to].mate.to == kNowhere) {
        forest_.match({vertex, nearest.to, nearest.label});
      }
    }
  }

  void grow_from(int32_t root) {
    forest_.set_rate(root, 1);
    auto consider = [&](int32_t from, const Link& link) { this->consider(from, link); };
    for (Forest::Event event;;) {
      for (int32_t vertex : forest_.to_scan) {
        forest_.vertices[vertex].rate ? scan(vertex) : forest_.look_back(graph_, vertex, consider);
      }
      watchdog_.count(forest_.to_scan.size());
      forest_.to_scan.clear();
      if (!forest_.advance(event)) break;
      const int32_t from = event.pair.from, to = event.pair.to;
      if (to == Forest::kWiden) {
        graph_.widen(from, [&](const Link& link) { consider(from, link); });
        forest_.watch_reach(graph_, from);
        watchdog_.count(kWorkOfWidening);
      } else if (to == Forest::kExpand) {
        forest_.expand(from);
      } else if (!forest_.is_due(event)) {
        continue;
      } else if (forest_.vertices[to].rate) {
        auto never = [](int32_t) { return false; };
        forest_.shrink(event.pair, forest_.junction(forest_.top(from), forest_.top(to), never));
      } else {
        forest_.attach(event.pair.reversed(), 0, {});
      }
    }
    if (forest_.deadline == kNever) throw Unexplained();
    forest_.now = forest_.deadline;
    augment();
    forest_.end_search();
  }

  void scan(int32_t vertex) {
    const Link& exit = graph_[vertex].exit;
    if (exit.cost < kNever) {
      offer_end(exit.cost - forest_.vertices[vertex].dual, {vertex, exit.to, exit.label});
    }
    graph_.for_each_link(vertex, [&](const Link& link) { consider(vertex, link); });
    forest_.watch_reach(graph_, vertex);
  }

  // For a link from an outer vertex.
  void consider(int32_t from, const Link& link) {
    const Forest::Vertex &own = forest_.vertices[from], &other = forest_.vertices[link.to];
    if (other.rate < 0 || other.top == own.top) return;
    const Cost time = (link.cost - own.dual - other.dual) >> other.rate;
    if (time >= forest_.deadline) return;
    const Pair pair{from, link.to, link.label};
    if (!other.rate && forest_.nodes[other.top].mate.to < 0) return offer_end(time, pair);
    forest_.schedule(time, pair, link.cost);
  }

  // A link to the boundary, or to a node with no other node as its mate, ends the search.
  void offer_end(Cost time, Pair pair) {
    if (time < forest_.deadline) forest_.deadline = time, end_ = pair;
  }

  void augment() {
    for (Pair pair = end_;;) {
      const int32_t inner = forest_.node_of(pair.from).mate.to;
      forest_.match(pair);
      if (inner < 0) return;
      pair = forest_.node_of(inner).entry.reversed();
    }
  }

  static constexpr int kWorkOfWidening = 64;

  SyndromeGraph& graph_;
  Forest& forest_;
  Watchdog& watchdog_;
  Pair end_;
};

}  // namespace smd::matching
