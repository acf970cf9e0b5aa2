// The edges of a detector graph, stored once for each kind of node. See graph.py.
#pragma once

#include <map>
#include <numeric>
#include <tuple>

#include "array.h"
#include "links.h"

namespace smd::matching {

// The fields of DetectorGraph in graph.py.
struct GraphArrays {
  Buffer ends, weights, odds, labels, components, sources;
};

// An edge as one of its ends sees it.
struct Step {
  Cost cost;
  double odds;
  int32_t offset;  // to the other end, or 0 for the boundary
  Label label;

  bool operator<(const Step& other) const {
    return std::tuple(offset, label, cost) < std::tuple(other.offset, other.label, other.cost);
  }
};

class Steps {
 public:
  // Where the costs are to `vary`, no two nodes are of one kind, and `sources` is not read.
  Steps(const GraphArrays& arrays, bool vary) : vary_(vary) {
    const auto ends = arrays.ends.as<const int32_t>(), labels = arrays.labels.as<const int32_t>();
    const auto weights = arrays.weights.as<const double>(), odds = arrays.odds.as<const double>();
    const auto components = arrays.components.as<const int32_t>();
    std::vector<Kind> stored(components.rows);
    for (int32_t edge = 0; edge < ends.rows; ++edge) {
      const int32_t first = ends[edge][0], second = ends[edge][1];
      const int32_t offset = second < 0 ? 0 : second - first;
      const Step step{to_cost(weights(edge)), odds(edge), offset, Label(labels(edge))};
      if (vary) {
        const int32_t back = offset ? stored[second].second.size() : 0;
        places_.push_back({first, int32_t(stored[first].second.size()), back});
      }
      stored[first].second.push_back(step);
      if (offset) stored[second].second.push_back({step.cost, step.odds, -offset, step.label});
    }
    for (int32_t node = 0; node < components.rows; ++node) stored[node].first = components(node);
    if (!vary) {
      share_kinds(stored, arrays.sources.as<const int32_t>());
      return;
    }
    kinds_ = std::move(stored);
    kind_of_.resize(kinds_.size());
    std::iota(kind_of_.begin(), kind_of_.end(), 0);
    cheapest_.assign(size(), kNever);
    for (size_t edge = 0; edge < places_.size(); ++edge) write_cost(edge, of_edge(edge).cost);
    usual_cheapest_ = cheapest_;
  }

  bool vary() const { return vary_; }
  int32_t size() const { return kind_of_.size(); }
  int32_t kind(int32_t node) const { return kind_of_[node]; }
  const std::vector<Step>& operator[](int32_t node) const { return kinds_[kind_of_[node]].second; }
  // Numbers the observables that the node's connected component can flip; 0 for none.
  int32_t component(int32_t node) const { return kinds_[kind_of_[node]].first; }

  // From here to `restore`, for costs that vary. An edge is seen from its first end.
  int32_t first_end(int32_t edge) const { return places_[edge].node; }
  const Step& of_edge(int32_t edge) const {
    return kinds_[first_end(edge)].second[places_[edge].forth];
  }
  // No step to another node costs less.
  Cost cheapest(int32_t node) const { return cheapest_[node]; }

  void set_cost(int32_t edge, Cost cost) {
    usual_costs_.emplace_back(edge, of_edge(edge).cost);
    write_cost(edge, cost);
  }

  void restore() {
    for (const auto& [edge, cost] : usual_costs_) write_cost(edge, cost);
    usual_costs_.clear();
    cheapest_ = usual_cheapest_;
  }

  // The nodes that some result was computed from, as offsets from `example`.
  struct Surroundings {
    int32_t example, low, high;
  };

  // Whether that result holds at `node` too.
  bool repeats_at(Surroundings known, int32_t node) const {
    if (node + known.low < 0 || node + known.high >= size()) return false;
    const int32_t* kinds = kind_of_.data();
    return std::equal(kinds + known.example + known.low, kinds + known.example + known.high + 1,
                      kinds + node + known.low);
  }

 private:
  using Kind = std::pair<int32_t, std::vector<Step>>;

  // An edge's first end, and its places among the steps of both ends.
  struct Place {
    int32_t node, forth, back;
  };

  void write_cost(int32_t edge, Cost cost) {
    const auto [node, forth, back] = places_[edge];
    Step& step = kinds_[node].second[forth];
    step.cost = cost;
    if (!step.offset) return;
    kinds_[node + step.offset].second[back].cost = cost;
    for (int32_t end : {node, node + step.offset}) cheapest_[end] = std::min(cheapest_[end], cost);
  }

  void share_kinds(std::vector<Kind>& stored, Index sources) {
    std::map<Kind, int32_t> numbers;
    std::vector<int32_t> kind_of_stored;
    for (Kind& kind : stored) {
      std::sort(kind.second.begin(), kind.second.end());
      const auto [entry, is_new] = numbers.try_emplace(kind, kinds_.size());
      if (is_new) kinds_.push_back(std::move(kind));
      kind_of_stored.push_back(entry->second);
    }
    kind_of_.resize(sources.rows);
    for (int32_t node = 0; node < size(); ++node) kind_of_[node] = kind_of_stored[sources(node)];
  }

  bool vary_;
  std::vector<Place> places_;                          // by edge
  std::vector<std::pair<int32_t, Cost>> usual_costs_;  // of the edges that were set
  std::vector<Cost> cheapest_, usual_cheapest_;
  std::vector<Kind> kinds_;
  std::vector<int32_t> kind_of_;
};

}  // namespace smd::matching
