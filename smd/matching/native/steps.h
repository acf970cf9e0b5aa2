// The edges of a detector graph, stored once for each kind of node. See graph.py.
#pragma once

#include <map>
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
  explicit Steps(const GraphArrays& arrays) {
    const auto ends = arrays.ends.as<const int32_t>(), labels = arrays.labels.as<const int32_t>();
    const auto weights = arrays.weights.as<const double>(), odds = arrays.odds.as<const double>();
    const auto components = arrays.components.as<const int32_t>();
    std::vector<Kind> stored(components.rows);
    for (int32_t edge = 0; edge < ends.rows; ++edge) {
      const int32_t first = ends[edge][0], second = ends[edge][1];
      const int32_t offset = second < 0 ? 0 : second - first;
      const Step step{to_cost(weights(edge)), odds(edge), offset, Label(labels(edge))};
      stored[first].second.push_back(step);
      if (offset) stored[second].second.push_back({step.cost, step.odds, -offset, step.label});
    }
    std::map<Kind, int32_t> numbers;
    std::vector<int32_t> kind_of_stored;
    for (int32_t node = 0; node < components.rows; ++node) {
      stored[node].first = components(node);
      std::sort(stored[node].second.begin(), stored[node].second.end());
      const auto [entry, is_new] = numbers.try_emplace(stored[node], kinds_.size());
      if (is_new) kinds_.push_back(std::move(stored[node]));
      kind_of_stored.push_back(entry->second);
    }
    const auto sources = arrays.sources.as<const int32_t>();
    kind_of_.resize(sources.rows);
    for (int32_t node = 0; node < size(); ++node) kind_of_[node] = kind_of_stored[sources(node)];
  }

  int32_t size() const { return kind_of_.size(); }
  int32_t kind(int32_t node) const { return kind_of_[node]; }
  const std::vector<Step>& operator[](int32_t node) const { return kinds_[kind_of_[node]].second; }
  // Numbers the observables that the node's connected component can flip; 0 for none.
  int32_t component(int32_t node) const { return kinds_[kind_of_[node]].first; }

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

  std::vector<Kind> kinds_;
  std::vector<int32_t> kind_of_;
};

}  // namespace smd::matching
