// Cheap simple paths in a graph whose matched edges weigh less than nothing.
//
// Such a path is a rival to the matching, and its weight is what the swap would cost. The exact
// problem is as hard as matching, so this keeps just a few paths to each detector.
#pragma once

#include "graph.h"

namespace smd::cascade {

class Paths {
 public:
  struct Path {
    float weight;
    int32_t end, parent, state;
    uint64_t logical_class;
  };

  explicit Paths(const Graph& graph) : graph_(graph), best_(kStates * graph.num_detectors) {}

  int size() const { return int(paths_.size()); }
  int first_new() const { return kept_; }
  const Path& operator[](int index) const { return paths_[index]; }
  bool is_best(int index) const { return best_[paths_[index].state].path == index; }

  // Offers the path `parent` (-1 for none) with one more step.
  void extend(int parent, int to, float step, uint64_t step_class, float cap) {
    const float weight = step + (parent < 0 ? 0 : paths_[parent].weight);
    const uint64_t logical_class = step_class ^ (parent < 0 ? 0 : paths_[parent].logical_class);
    // A path that came by a matched edge cannot leave by it, so it must not oust one that can.
    const int state = kStates * to + 2 * (logical_class != 0) + (step < 0);
    if (weight >= std::min(best_[state].weight, cap)) return;
    for (int before = parent; before >= 0; before = paths_[before].parent)
      if (paths_[before].end == to) return;
    replaced_.push_back(best_[state]);
    best_[state] = {weight - kTolerance, size()};
    paths_.push_back({weight, to, parent, state, logical_class});
  }

  template <class Visit>
  void for_each_best(int end, Visit visit) const {
    for (int state = kStates * end; state < kStates * (end + 1); ++state)
      if (best_[state].path >= 0) visit(best_[state].path);
  }

  // Extends the new paths until none improves, or until there are too many: then returns false.
  bool spread(const std::vector<float>& weights, float cap) {
    for (int index = kept_; index < size(); ++index) {
      if (size_t(size() - kept_) > kPathsPerState * best_.size()) return false;
      if (!is_best(index)) continue;
      for (const Arc& arc : graph_.arcs[paths_[index].end])
        extend(index, arc.to, weights[arc.edge], graph_.classes[arc.edge], cap);
    }
    return true;
  }

  void keep() {
    kept_ = size();
    replaced_.clear();
  }

  // Goes back to the last `keep`, in time that grows only with the work since.
  void rewind() {
    for (; size() > kept_; paths_.pop_back(), replaced_.pop_back())
      best_[paths_.back().state] = replaced_.back();
  }

 private:
  static constexpr int kStates = 4;
  static constexpr size_t kPathsPerState = 16;
  static constexpr float kTolerance = 0.01f;
  struct Best {
    float weight = INFINITY;
    int32_t path = -1;
  };

  const Graph& graph_;
  std::vector<Path> paths_;
  std::vector<Best> best_, replaced_;
  int kept_ = 0;
};

}  // namespace smd::cascade
