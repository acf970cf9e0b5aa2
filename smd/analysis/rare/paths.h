// Random paths through an acyclic graph, and means over all of them.
#pragma once

#include <array>

#include "sets.h"

namespace smd::rare {

// Paths lead from the first state to the last, and each arc leads to a later state. An arc
// follows an edge of the model. A path's chance is in proportion to the product of their weights.
class Paths {
 public:
  Paths(RowsView heads, const int32_t* edges, const double* weights, int64_t num_edges)
      : heads_(heads.copy()),
        edges_(edges, edges + heads_.items.size()),
        chances_(edges_.size()),
        sums_(edges_.size()),
        num_edges_(num_edges) {
    std::vector<double> onward(heads.count, 1.0);
    for (int64_t state = heads.count - 2; state >= 0; --state) {
      const int64_t first = heads.starts[state], last = heads.starts[state + 1];
      double sum = 0;
      for (int64_t arc = first; arc < last; ++arc) {
        chances_[arc] = weights[edges[arc]] * onward[heads.items[arc]];
        sums_[arc] = sum += chances_[arc];
      }
      for (int64_t arc = first; arc < last && sum > 0; ++arc) chances_[arc] /= sum;
      onward[state] = sum;
    }
    total_ = onward[0];
  }

  // The summed weight of all paths. Nothing else may be called unless it is finite and above zero.
  double total() const { return total_; }

  // The edges of `count` random paths.
  Rows drawn(int64_t count, uint64_t seed) const {
    Random random(seed);
    Rows paths;
    for (int64_t path = 0; path < count; ++path) {
      for (int32_t state = 0; heads_[state].size() > 0;) {
        const int64_t arc = random.pick(sums_, heads_.starts[state], heads_.starts[state + 1]);
        paths.items.push_back(edges_[arc]);
        state = heads_.items[arc];
      }
      paths.end_list();
    }
    return paths;
  }

  // For each set, the mean over paths of the product of their edges' factors. A factor is the
  // edge's entry in `empty`, plus a gain for each of the set's faults that lies on the edge.
  // `gains` runs beside the items of `error_edges`.
  void mean_products(RowsView sets, RowsView error_edges, const double* gains, const double* empty,
                     double* means) const {
    const int64_t states = heads_.starts.size() - 1;
    std::vector<Lanes> factors(num_edges_), onward(states);
    for (int64_t edge = 0; edge < num_edges_; ++edge) factors[edge].fill(empty[edge]);
    onward.back().fill(1);
    std::vector<int32_t> touched;
    for (int64_t first = 0; first < sets.count; first += kLanes) {
      const int64_t lanes = std::min<int64_t>(kLanes, sets.count - first);
      for (int64_t lane = 0; lane < lanes; ++lane) {
        for (int64_t at = sets.starts[first + lane]; at < sets.starts[first + lane + 1]; ++at) {
          const int64_t* range = error_edges.starts + sets.items[at];
          for (int64_t entry = range[0]; entry < range[1]; ++entry) {
            touched.push_back(error_edges.items[entry]);
            factors[touched.back()][lane] += gains[entry];
          }
        }
      }
      sweep(factors, onward);
      std::copy_n(onward[0].begin(), lanes, means + first);
      for (const int32_t edge : touched) factors[edge].fill(empty[edge]);
      touched.clear();
    }
  }

 private:
  // Sets go through the graph side by side, so that each arc is read once for all of them.
  static constexpr int kLanes = 8;
  using Lanes = std::array<double, kLanes>;
  // An infinite sum would turn into NaN along an arc of no chance.
  static constexpr double kLargest = 1e300;

  void sweep(const std::vector<Lanes>& factors, std::vector<Lanes>& onward) const {
    for (int64_t state = onward.size() - 2; state >= 0; --state) {
      Lanes sum{};
      for (int64_t arc = heads_.starts[state]; arc < heads_.starts[state + 1]; ++arc) {
        const Lanes &factor = factors[edges_[arc]], &next = onward[heads_.items[arc]];
        const double chance = chances_[arc];
        for (int lane = 0; lane < kLanes; ++lane) sum[lane] += chance * factor[lane] * next[lane];
      }
      for (int lane = 0; lane < kLanes; ++lane) onward[state][lane] = std::min(sum[lane], kLargest);
    }
  }

  Rows heads_;
  std::vector<int32_t> edges_;
  std::vector<double> chances_, sums_;
  int64_t num_edges_;
  double total_;
};

}  // namespace smd::rare
