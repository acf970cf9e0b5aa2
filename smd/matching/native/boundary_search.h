// The exact complementary gap, in a graph whose logical errors all run from boundary to boundary.
//
// Each side of the boundary is the root of an alternating tree, and all grow at once. If two first
// touch at time t, the path through them gives the best matching of another class, with a gap of
// 2t. The search notes each such link and grows on as if it were not there. At time t the duals are
// then feasible for all other links, so every rival with a gap under 2t uses one that was noted.
#pragma once

#include "rivals.h"
#include "watchdog.h"

namespace smd::matching {

class BoundarySearch {
 public:
  // The forest must hold a minimum-weight matching. Its duals are used up.
  void run(SyndromeGraph& graph, Forest& forest, Watchdog& watchdog, Rivals& rivals) {
    graph_ = &graph, forest_ = &forest, rivals_ = &rivals;
    const size_t work_before = graph.work();
    roots_.assign(2 * graph.size(), {});
    plant();
    auto consider = [&](int32_t from, const Link& link) { this->consider(from, link); };
    for (Forest::Event event;;) {
      for (int32_t vertex : forest.to_scan) {
        watch_singles(vertex);
        if (!forest.vertices[vertex].rate) {
          forest.look_back(graph, vertex, consider);
          continue;
        }
        graph.for_each_link(vertex, [&](const Link& link) { consider(vertex, link); });
        forest.watch_reach(graph, vertex);
      }
      watchdog.count(forest.to_scan.size());
      forest.to_scan.clear();
      if (!forest.advance(event)) return;
      rivals.pass(2 * forest.now, forest);
      const int32_t from = event.pair.from;
      if (event.pair.to == Forest::kWiden) {
        if (rivals.cover_most() && graph.work() - work_before >= usual_work(graph)) {
          return rivals.stop_at(2 * forest.now);
        }
        graph.widen(from, [&](const Link& link) { consider(from, link); });
        forest.watch_reach(graph, from);
      } else if (event.pair.to == Forest::kExpand) {
        forest.expand(from);
      } else if (event.pair.to == kBoundary) {
        if (forest.vertices[from].rate >= 0 && event.cost == forest.dual(from) + forest.now) {
          reach_boundary(event.pair);
        }
      } else if (forest.is_due(event)) {
        reach_vertex(event.pair);
      }
    }
  }

  // After a search that stopped at its first rival, makes that the forest's matching.
  void swap_in_first_rival() { rematch_both_ends(first_link_); }

 private:
  // Nodes on an even cycle through a root grow with it for good, so they need no blossom.
  struct Root {
    bool holds = false;
    Pair bridge;  // of a node that was inner: the link that closed that cycle
  };

  // Among dense defects, long links add little to what is known of the rivals.
  static size_t usual_work(const SyndromeGraph& graph) {
    return graph.mean_degree() > kDense ? 0 : 4 * size_t(graph.size()) + 2000;
  }
  static constexpr double kDense = 3.5;

  void plant() {
    Forest& forest = *forest_;
    forest.deadline = (rivals_->bound + 1) / 2;
    for (int32_t vertex = 0; vertex < graph_->size(); ++vertex) {
      Forest::Node& node = forest.node_of(vertex);
      if (node.mate.to >= 0) {
        watch_singles(vertex);
      } else if (node.mate.to == kBoundary && node.mate.from == vertex) {
        node.side = side_of(node.mate);
        node.trace = node.range;
        roots_[forest.top(vertex)].holds = true;
        forest.set_rate(forest.top(vertex), 1);
      }
    }
  }

  Label side_of(Pair single) const { return single.label ^ (*graph_)[single.from].gauge; }

  void watch_singles(int32_t vertex) {
    const Forest::Vertex& own = forest_->vertices[vertex];
    for (const Link& single : (*graph_)[vertex].singles) {
      const Cost time = (single.cost - own.dual) >> own.rate;
      if (single.cost == kNever || time >= forest_->deadline) return;
      const Pair pair{vertex, kBoundary, single.label};
      if (roots_[own.top].holds && side_of(pair) == forest_->nodes[own.top].side) continue;
      forest_->schedule(time, pair, single.cost);
    }
  }

  void consider(int32_t from, const Link& link) {
    const Forest::Vertex &own = forest_->vertices[from], &other = forest_->vertices[link.to];
    if (other.rate < 0) return;
    const Cost time = (link.cost - own.dual - other.dual) >> other.rate;
    if (time >= forest_->deadline || is_idle(own.top, other.top)) return;
    forest_->schedule(time, {from, link.to, link.label}, link.cost);
  }

  bool is_idle(int32_t outer, int32_t other) const {
    const Forest::Node& node = forest_->nodes[other];
    return outer == other || node.mate.to == kOpenEnd ||
           (roots_[outer].holds && roots_[other].holds && forest_->nodes[outer].side == node.side);
  }

  void reach_boundary(Pair single) {
    const Forest::Node& node = forest_->node_of(single.from);
    if (!node.rate) return forest_->attach(single, side_of(single), node.range);
    if (node.side != side_of(single)) return note(single, node.side ^ side_of(single), node.trace);
    join_root(single, node.trace);
  }

  void reach_vertex(Pair link) {
    const int32_t one = forest_->top(link.from), other = forest_->top(link.to);
    const Forest::Node &from = forest_->nodes[one], &to = forest_->nodes[other];
    if (!to.rate) return forest_->attach(link.reversed(), from.side, from.trace);
    if (from.side != to.side) return note(link, from.side ^ to.side, from.trace | to.trace);
    const int32_t base = forest_->junction(one, other, [&](int32_t n) { return roots_[n].holds; });
    base < 0 ? join_root(link, from.trace | to.trace) : forest_->shrink(link, base);
  }

  void note(Pair link, Label label, Range range) {
    if (rivals_->found.empty()) first_link_ = link;
    rivals_->add({2 * forest_->now, label, range, link.from});
    forest_->deadline = (rivals_->bound + 1) / 2;
    forest_->trail.push_back(link);
  }

  void join_root(Pair link, Range trace) {
    bool joins_any = false;
    for (int32_t end : {link.from, link.to}) {
      for (int32_t outer = end < 0 ? -1 : forest_->top(end); outer >= 0 && !roots_[outer].holds;
           outer = forest_->above(outer)) {
        const int32_t inner = forest_->top(forest_->nodes[outer].mate.to);
        roots_[outer].holds = joins_any = true;
        roots_[inner] = {true, link};
        forest_->nodes[inner].trace = trace;
        forest_->set_rate(inner, 1);
      }
    }
    if (joins_any) forest_->trail.push_back(link);
  }

  void rematch_both_ends(Pair link) {
    rematch(link);
    if (link.to >= 0) rematch(link.reversed());
  }

  // Gives an outer node a new mate, and mends its path to the root, as in Gabow's algorithm.
  void rematch(Pair pair) {
    const int32_t node = forest_->top(pair.from);
    const int32_t former = std::exchange(forest_->nodes[node].mate, pair).to;
    if (former < 0) return;
    Forest::Node& left = forest_->node_of(former);
    if (left.mate.to < 0 || forest_->top(left.mate.to) != node) return;
    if (roots_[node].bridge.from >= 0) return rematch_both_ends(roots_[node].bridge);
    left.mate = left.entry;
    if (left.entry.to >= 0) rematch(left.entry.reversed());
  }

  SyndromeGraph* graph_ = nullptr;
  Forest* forest_ = nullptr;
  Rivals* rivals_ = nullptr;
  std::vector<Root> roots_;  // by node
  Pair first_link_;
};

}  // namespace smd::matching
