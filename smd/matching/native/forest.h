// The state of Edmonds' blossom algorithm: a matching, its duals and its alternating trees.
//
// A node is a vertex or a blossom. Only nodes at the top have a mate; the pairs inside a blossom
// follow from the vertex at which its mate's link leaves it. Time runs during a search, and a
// node's dual changes at its rate: 1 if it is outer, -1 if it is inner, and 0 outside the trees.
#pragma once

#include "syndrome_graph.h"

namespace smd::matching {

// The vertices from `low` to `high`.
struct Range {
  int32_t low, high;

  Range operator|(Range other) const {
    return {std::min(low, other.low), std::max(high, other.high)};
  }
};

class Forest {
 public:
  struct Node {
    Pair mate;   // from a vertex inside
    Pair entry;  // of an inner node: towards its root
    int32_t parent = -1;
    int32_t first, last;  // its vertices, as a list
    int32_t rate = 0;
    Range range;     // of its vertices
    Range trace;     // of the path from the root, with this node
    Label side = 0;  // of the root, where trees grow from the boundary
    int32_t mark = 0;
    Cost dual = 0;  // of a blossom, at time 0
  };
  struct Vertex {
    Cost dual;  // at time 0, with those of the blossoms around it
    int32_t rate, top, next;
  };
  struct Event {
    Cost time;
    Pair pair;  // a link that gets tight, or {vertex, kWiden}, or {blossom, kExpand}
    Cost cost;  // of the link

    bool operator<(const Event& other) const { return time > other.time; }
  };
  static constexpr int32_t kWiden = -4, kExpand = -5;

  std::vector<Node> nodes;
  std::vector<Vertex> vertices;
  Cost now = 0, deadline = kNever;  // no event from the deadline on is kept
  std::vector<int32_t> to_scan;     // vertices that became outer, or left their tree
  std::vector<Pair> trail;          // every link that a tree has grown through

  void reset(int32_t size) {
    nodes.resize(size);
    vertices.resize(size);
    for (int32_t v = 0; v < size; ++v) {
      nodes[v] = {{}, {}, -1, v, v, 0, {v, v}, {v, v}};
      vertices[v] = {0, 0, v, -1};
    }
    unused_.clear();
    trail.clear();
    marks_ = 0;
    forget_search();
  }

  int32_t top(int32_t vertex) const { return vertices[vertex].top; }
  Node& node_of(int32_t vertex) { return nodes[top(vertex)]; }
  Cost dual(int32_t vertex) const { return vertices[vertex].dual + vertices[vertex].rate * now; }

  // Of a link, between searches.
  Cost slack(int32_t from, const Link& link) const {
    if (link.to < 0) return link.cost - dual(from);
    Cost slack = link.cost - dual(from) - dual(link.to);
    if (top(from) != top(link.to)) return slack;
    for (int32_t n = common_blossom(from, link.to); n >= 0; n = nodes[n].parent) {
      slack += 2 * nodes[n].dual;
    }
    return slack;
  }

  void schedule(Cost time, Pair pair, Cost cost = 0) {
    if (time >= deadline) return;
    events_.push_back({time, pair, cost});
    std::push_heap(events_.begin(), events_.end());
  }

  // Moves on to the next event. Returns false if there is none before the deadline.
  bool advance(Event& event) {
    if (events_.empty() || events_[0].time >= deadline) return false;
    event = events_[0];
    now = event.time;
    std::pop_heap(events_.begin(), events_.end());
    events_.pop_back();
    return true;
  }

  // Whether the link of an event is still one that a tree must act on now.
  bool is_due(const Event& event) const {
    const auto [from, to, label] = event.pair;
    return top(from) != top(to) && vertices[to].rate >= 0 && event.cost == dual(from) + dual(to);
  }

  // After an inner blossom's vertex has left the tree, outer ones can reach it again.
  template <class Consider>
  void look_back(const SyndromeGraph& graph, int32_t vertex, const Consider& consider) {
    graph.for_each_link(vertex, [&](const Link& link) {
      if (vertices[link.to].rate > 0) consider(link.to, Link{link.cost, vertex, link.label});
    });
  }

  // Schedules the moment at which an outer vertex's dual outgrows half its reach.
  void watch_reach(const SyndromeGraph& graph, int32_t vertex) {
    const Cost reach = graph[vertex].reach;
    if (reach < kNever) schedule(reach / 2 - vertices[vertex].dual, {vertex, kWiden});
  }

  void end_search() {
    for (int32_t node : touched_) {
      if (nodes[node].rate) set_rate(node, 0);
    }
    forget_search();
  }

  void set_rate(int32_t index, int rate) {
    Node& node = nodes[index];
    node.dual += (node.rate - rate) * now;
    node.rate = rate;
    if (rate) touched_.push_back(index);
    if (rate < 0 && is_blossom(index)) schedule(node.dual, {index, kExpand});
    for_each_vertex(index, [&](int32_t v) {
      Vertex& vertex = vertices[v];
      if (rate > vertex.rate) to_scan.push_back(v);
      vertex.dual += (vertex.rate - rate) * now;
      vertex.rate = rate;
    });
  }

  // Hangs a matched node and its mate on a tree. `entry` leads from the node to that tree.
  void attach(Pair entry, Label side, Range trace) {
    const int32_t inner = top(entry.from), outer = top(nodes[inner].mate.to);
    nodes[inner].entry = entry;
    trace = trace | nodes[inner].range | nodes[outer].range;
    for (int32_t node : {inner, outer}) nodes[node].side = side, nodes[node].trace = trace;
    set_rate(inner, -1);
    set_rate(outer, 1);
    trail.push_back(entry);
  }

  // The outer node above an outer one, or -1.
  int32_t above(int32_t outer) const {
    if (nodes[outer].mate.to < 0) return -1;
    const int32_t next = nodes[top(nodes[outer].mate.to)].entry.to;
    return next < 0 ? -1 : top(next);
  }

  // Where the paths up from two outer nodes meet, or -1. No path goes through a node that `stops`.
  template <class Stops>
  int32_t junction(int32_t one, int32_t other, const Stops& stops) {
    for (++marks_; one >= 0 || other >= 0; std::swap(one, other)) {
      if (one >= 0 && stops(one)) one = -1;
      if (one < 0) continue;
      if (std::exchange(nodes[one].mark, marks_) == marks_) return one;
      one = above(one);
    }
    return -1;
  }

  // Makes a blossom of the cycle that a link between two outer nodes closes at `base`.
  void shrink(Pair link, int32_t base) {
    const int32_t blossom = new_blossom();
    std::vector<Member>& cycle = cycle_of(blossom);
    auto up = [&](int32_t node) {
      return nodes[node].rate > 0 ? nodes[node].mate : nodes[node].entry;
    };
    Pair onward = link;
    for (int32_t node = top(link.from); node != base; node = top(onward.from)) {
      cycle.push_back({node, onward});
      onward = up(node).reversed();
    }
    cycle.push_back({base, onward});
    std::reverse(cycle.begin(), cycle.end());
    for (int32_t node = top(link.to); node != base; node = top(up(node).to)) {
      cycle.push_back({node, up(node)});
    }
    Node whole = nodes[base];
    whole.trace = node_of(link.from).trace | node_of(link.to).trace;
    whole.dual = whole.rate = 0;
    for (const Member& member : cycle) {
      Node& child = nodes[member.node];
      child.dual += std::exchange(child.rate, 0) * now;
      child.parent = blossom;
      whole.range = whole.range | child.range;
      if (member.node != base) vertices[std::exchange(whole.last, child.last)].next = child.first;
    }
    nodes[blossom] = whole;
    make_top(blossom);
    set_rate(blossom, 1);
    for (const Member& member : cycle) trail.push_back(member.onward);
  }

  // Takes an inner blossom apart, if its dual has just run out.
  void expand(int32_t blossom) {
    const Node whole = nodes[blossom];
    if (whole.rate >= 0 || whole.dual != now) return;
    const std::vector<Member>& cycle = cycle_of(blossom);
    const int size = cycle.size();
    int at = place_in(blossom, whole.entry.from);
    const int last = place_in(blossom, whole.mate.from);
    // Of the two ways round, the one with an even number of links stays in the tree.
    const int way = (last - at + size) % size % 2 ? size - 1 : 1;
    auto step = [&] {
      const int from = std::exchange(at, (at + way) % size);
      return way == 1 ? cycle[from].onward : cycle[at].onward.reversed();
    };
    for (const Member& member : cycle) {
      Node& child = nodes[member.node];
      child.parent = -1, child.side = whole.side, child.trace = whole.trace;
      make_top(member.node);
    }
    for (Pair entry = whole.entry;; entry = step().reversed()) {
      const int32_t inner = cycle[at].node;
      nodes[inner].entry = entry;
      set_rate(inner, -1);
      if (at == last) break;
      match(step());
      set_rate(cycle[at].node, 1);
    }
    nodes[cycle[last].node].mate = whole.mate;
    for (step(); !nodes[cycle[at].node].rate; step()) {
      const Pair pair = step();
      match(pair);
      for (int32_t end : {pair.from, pair.to}) set_rate(top(end), 0);
    }
    nodes[blossom].rate = 0;
    unused_.push_back(blossom);
  }

  void match(Pair pair) {
    node_of(pair.from).mate = pair;
    if (pair.to >= 0) node_of(pair.to).mate = pair.reversed();
  }

  // The link at each vertex.
  void list_mates(std::vector<Pair>& mates) const {
    mates.resize(vertices.size());
    std::vector<std::pair<int32_t, Pair>> waiting;
    for (int32_t v = 0; v < int32_t(vertices.size()); ++v) {
      const Pair& mate = nodes[top(v)].mate;
      if (mate.from != v) continue;
      mates[v] = mate;
      if (is_blossom(top(v))) waiting.emplace_back(top(v), mate);
    }
    while (!waiting.empty()) {
      const auto [node, mate] = waiting.back();
      waiting.pop_back();
      mates[mate.from] = mate;
      if (!is_blossom(node)) continue;
      const std::vector<Member>& cycle = cycles_[node - vertices.size()];
      const size_t base = place_in(node, mate.from), size = cycle.size();
      waiting.emplace_back(cycle[base].node, mate);
      for (size_t n = base + 1; n < base + size; n += 2) {
        waiting.emplace_back(cycle[n % size].node, cycle[n % size].onward);
        waiting.emplace_back(cycle[(n + 1) % size].node, cycle[n % size].onward.reversed());
      }
    }
  }

 private:
  struct Member {
    int32_t node;
    Pair onward;  // to the next member of the cycle
  };

  bool is_blossom(int32_t node) const { return node >= int32_t(vertices.size()); }
  std::vector<Member>& cycle_of(int32_t blossom) { return cycles_[blossom - vertices.size()]; }

  void forget_search() {
    events_.clear();
    touched_.clear();
    to_scan.clear();
    now = 0, deadline = kNever;
  }

  int32_t new_blossom() {
    if (unused_.empty()) {
      unused_.push_back(nodes.size());
      nodes.emplace_back();
      cycles_.resize(std::max(cycles_.size(), nodes.size() - vertices.size()));
    }
    const int32_t blossom = unused_.back();
    unused_.pop_back();
    cycle_of(blossom).clear();
    return blossom;
  }

  template <class Visit>
  void for_each_vertex(int32_t node, const Visit& visit) {
    for (int32_t v = nodes[node].first;; v = vertices[v].next) {
      visit(v);
      if (v == nodes[node].last) return;
    }
  }

  void make_top(int32_t node) {
    for_each_vertex(node, [&](int32_t v) { vertices[v].top = node; });
  }

  // The place in a blossom's cycle of the member that holds a vertex.
  int place_in(int32_t blossom, int32_t node) const {
    while (nodes[node].parent != blossom) node = nodes[node].parent;
    int place = 0;
    while (cycles_[blossom - vertices.size()][place].node != node) ++place;
    return place;
  }

  int32_t common_blossom(int32_t one, int32_t other) const {
    // Each climbs its own chain and then the other's, so that they arrive together.
    int32_t a = one, b = other;
    while (a != b) {
      a = a < 0 ? other : nodes[a].parent;
      b = b < 0 ? one : nodes[b].parent;
    }
    return a;
  }

  std::vector<Event> events_;                // a heap
  std::vector<std::vector<Member>> cycles_;  // by blossom
  std::vector<int32_t> unused_, touched_;
  int32_t marks_ = 0;
};

}  // namespace smd::matching
