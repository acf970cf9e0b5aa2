// Where two sets of components differ.
#pragma once

#include "graph.h"

namespace smd::osd {

class Clusters {
 public:
  explicit Clusters(const Graph& graph)
      : graph_(graph), place_at_(graph.num_detectors, -1), place_of_(graph.size(), -1) {}

  // The clusters of their difference, joined by detectors and perhaps by partners.
  void split(Span<int32_t> one, Span<int32_t> other, bool by_ties, Table& clusters) {
    toggle(one, other, difference_);
    const int count = int(difference_.size());
    sets_.reset(count);
    for (int at = 0; at < count; ++at) {
      place_of_[difference_[at]] = at;
      for (int detector : graph_.detectors[difference_[at]]) {
        if (const int met = std::exchange(place_at_[detector], at); met >= 0) sets_.join(at, met);
      }
      if (!by_ties) continue;
      for (int partner : graph_.partners[difference_[at]]) {
        if (place_of_[partner] >= 0) sets_.join(at, place_of_[partner]);
      }
    }
    members_.clear();
    for (int at = 0; at < count; ++at) {
      place_of_[difference_[at]] = -1;
      for (int detector : graph_.detectors[difference_[at]]) place_at_[detector] = -1;
      members_.emplace_back(sets_.root(at), difference_[at]);
    }
    std::sort(members_.begin(), members_.end());
    osd::clear(clusters);
    for (int at = 0; at < count; ++at) {
      clusters.items.push_back(members_[at].second);
      if (at + 1 == count || members_[at + 1].first != members_[at].first) clusters.end_list();
    }
  }

 private:
  const Graph& graph_;
  Set difference_;
  std::vector<int32_t> place_at_, place_of_;
  std::vector<std::pair<int32_t, int32_t>> members_;
  DisjointSets sets_;
};

}  // namespace smd::osd
