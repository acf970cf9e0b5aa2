// The defects of a window that bear on no observable, as those of the other basis do. They tell
// which errors are likely, and come in whole pairs so that some errors explain them.
#pragma once

#include "core.h"

namespace smd {

class Context {
 public:
  explicit Context(const Core& core) : core_(core) {}

  // Adds them to the sorted `positions`. No defect of `fired` is known from `known` on.
  void add(const matching::Window& window, const std::vector<int32_t>& fired, int64_t known,
           Watchdog& watchdog, std::vector<int32_t>& positions) {
    const int64_t reach = core_.rules.edge_reach;
    const int64_t first = window.first - core_.rules.context,
                  last = window.last + core_.rules.context;
    const int64_t before = first - kEdgesBeyond * reach;
    const int64_t after = std::min(known, last + kEdgesBeyond * reach);
    others_.clear();
    for (size_t n = number_at(fired, before + 1); n < fired.size() && fired[n] < after; ++n) {
      if (!core_.graph[fired[n]].component) others_.push_back(fired[n]);
    }
    const size_t count = positions.size();
    if (others_.empty() || (others_[0] >= first && others_.back() <= last && before < 0 &&
                            after >= core_.graph.steps.size())) {
      positions.insert(positions.end(), others_.begin(), others_.end());
    } else {
      matcher_.graph.connect(core_.graph, others_, core_.open_ends(before, after));
      matcher_.solve(watchdog);
      auto is_near = [&](int32_t n) { return n >= 0 && others_[n] >= first && others_[n] <= last; };
      for (const Pair& mate : matcher_.mates) {
        if (mate.to != matching::kOpenEnd && (is_near(mate.from) || is_near(mate.to))) {
          positions.push_back(others_[mate.from]);
        }
      }
    }
    merged_.resize(positions.size());
    const auto middle = positions.begin() + count;
    std::merge(positions.begin(), middle, middle, positions.end(), merged_.begin());
    positions.swap(merged_);
  }

  // How far before a window it looks.
  static int64_t history(const CoreRules& rules) {
    return rules.context + kEdgesBeyond * rules.edge_reach;
  }

 private:
  static constexpr int kEdgesBeyond = 2;

  const Core& core_;
  matching::Matcher matcher_;
  std::vector<int32_t> others_, merged_;
};

}  // namespace smd
