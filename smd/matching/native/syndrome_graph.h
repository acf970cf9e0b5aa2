// The graph that is matched: a vertex for each defect, and links that stand for paths of errors.
#pragma once

#include "detector_graph.h"

namespace smd::matching {

// Where the known part of a shot ends. A defect may leave through there, at a cost that grows with
// its distance.
struct OpenEnds {
  static constexpr int64_t kClosed = int64_t(1) << 40;

  int64_t before = -kClosed, after = kClosed;  // the nearest positions that are not known
  double least = 0, slope = 0;                 // in nats, and nats a position

  bool any() const { return before > -kClosed || after < kClosed; }
  Cost cost(int32_t position) const {
    return to_cost(least +
                   slope * std::max<int64_t>(0, std::min(position - before, after - position)));
  }
};

class SyndromeGraph {
 public:
  struct Vertex {
    Link singles[2];  // to the boundary, in the two nearest classes
    Link exit;        // the cheapest way to end here: a single, or the open end
    // Each link to it of at most this cost is listed. So all that are not listed are slack, as
    // long as no vertex has a dual of over half its reach.
    Cost reach;
    int32_t begin, end, more;  // its links
    int32_t tier;              // of the last shell that was looked at
    Label gauge;
  };

  int32_t size() const { return vertices_.size(); }
  const Vertex& operator[](int32_t vertex) const { return vertices_[vertex]; }
  const std::vector<int32_t>& positions() const { return positions_; }
  const DetectorGraph& detectors() const { return *detectors_; }
  double mean_degree() const { return double(links_.size()) / size(); }  // before any widening
  // The links that `widen` has added.
  size_t work() const { return more_.size(); }

  Cost cost(Pair pair) const {
    const Vertex& own = vertices_[pair.from];
    Cost cost = kNever;
    auto look = [&](const Link& link) {
      if (link.to == pair.to && link.label == pair.label) cost = std::min(cost, link.cost);
    };
    if (pair.to < 0) {
      look(own.exit), look(own.singles[0]), look(own.singles[1]);
    } else {
      for_each_link(pair.from, look);
    }
    // Where several classes tie, the two ends may list different ones.
    return cost < kNever || pair.to < 0 ? cost : this->cost(pair.reversed());
  }

  // The same link, with its ends as nodes of the detector graph.
  Pair between_nodes(Pair pair) const {
    return {positions_[pair.from], pair.to < 0 ? pair.to : positions_[pair.to], pair.label};
  }

  template <class Visit>
  void for_each_link(int32_t vertex, const Visit& visit) const {
    const Vertex& own = vertices_[vertex];
    for (int32_t n = own.begin; n < own.end; ++n) visit(links_[n]);
    for (int32_t n = own.more; n >= 0; n = more_[n].next) visit(more_[n].link);
  }

  // The complete graph of shortest paths between sorted `positions`. It starts with the short ones.
  void connect(const DetectorGraph& detectors, const std::vector<int32_t>& positions,
               OpenEnds open) {
    start(detectors, positions, open);
    fired_.fill(positions);
    auto add = [&](const Link& link) { links_.push_back(link); };
    for (int32_t vertex = 0; vertex < size(); ++vertex) {
      const DetectorGraph::Node& node = detectors[positions[vertex]];
      Vertex& own = vertices_[vertex];
      for (int n : {0, 1}) own.singles[n] = {node.costs[n], kBoundary, node.labels[n]};
      if (own.singles[0].cost < own.exit.cost) own.exit = own.singles[0];
      own.begin = links_.size();
      own.reach = detectors.shells.for_each_fired(positions[vertex], 0, fired_, add);
      own.end = links_.size();
    }
  }

  // Lists the links of the vertex's next shell, and calls `visit(link)` for those that are new.
  template <class Visit>
  void widen(int32_t vertex, const Visit& visit) {
    const int tier = ++vertices_[vertex].tier;
    auto add = [&](const Link& link) {
      if (vertices_[link.to].tier >= tier) return;
      add_more(vertex, link);
      add_more(link.to, {link.cost, vertex, link.label});
      visit(link);
    };
    vertices_[vertex].reach =
        detectors_->shells.for_each_fired(positions_[vertex], tier, fired_, add);
  }

  // A graph of the given links alone. `for_each(visit)` calls `visit(from, link)` once for each.
  template <class ForEach>
  void assign(const DetectorGraph& detectors, const std::vector<int32_t>& positions, OpenEnds open,
              const ForEach& for_each) {
    start(detectors, positions, open);
    for_each([&](int32_t from, const Link& link) {
      if (link.to >= 0) ++vertices_[from].end, ++vertices_[link.to].end;
    });
    int32_t count = 0;
    for (Vertex& own : vertices_) {
      own.begin = count;
      count += std::exchange(own.end, count);
    }
    links_.resize(count);
    for_each([&](int32_t from, const Link& link) {
      if (link.to < 0) return add_single(vertices_[from], link);
      links_[vertices_[from].end++] = link;
      links_[vertices_[link.to].end++] = {link.cost, from, link.label};
    });
  }

 private:
  struct More {
    Link link;
    int32_t next;
  };

  void start(const DetectorGraph& detectors, const std::vector<int32_t>& positions, OpenEnds open) {
    detectors_ = &detectors;
    positions_ = positions;
    links_.clear();
    more_.clear();
    vertices_.clear();
    for (int32_t position : positions) {
      const Link exit = open.any() ? Link{open.cost(position), kOpenEnd, 0} : Link{};
      vertices_.push_back({{}, exit, kNever, 0, 0, -1, 0, detectors[position].gauge});
    }
  }

  static void add_single(Vertex& own, const Link& link) {
    Link* singles = own.singles;
    const int slot = singles[0].cost < kNever && singles[0].label != link.label;
    if (link.cost < singles[slot].cost) singles[slot] = link;
    if (singles[1].cost < singles[0].cost) std::swap(singles[0], singles[1]);
    if (link.cost < own.exit.cost) own.exit = link;
  }

  void add_more(int32_t vertex, const Link& link) {
    more_.push_back({link, vertices_[vertex].more});
    vertices_[vertex].more = more_.size() - 1;
  }

  const DetectorGraph* detectors_ = nullptr;
  std::vector<int32_t> positions_;
  std::vector<Vertex> vertices_;
  std::vector<Link> links_;
  std::vector<More> more_;
  FiredMap fired_;
};

}  // namespace smd::matching
