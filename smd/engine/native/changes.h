// Edges whose odds differ from shot to shot. See changes.py.
#pragma once

#include "../../matching/native/links.h"
#include "edge_keys.h"
#include "tables.h"

namespace smd {

// The fields of the classes of these names in changes.py. With no `starts`, nothing changes.
struct EdgeTable {
  Index ends, keys, labels, link_labels, shortcut_kinds;
  In odds, table_odds, node_odds;
  float edge_weight = 1;
};
struct ChangedEdges {
  EdgeTable table;
  Index starts, edges;
  In odds;
};

// One shot's changes. An edge that became much likelier is a shortcut, which paths may seek out.
// Any other change scales the odds of the links whose walks hold the edge.
class Changes {
 public:
  std::vector<matching::Shortcut> shortcuts;  // by rising first end
  // Of the edges that became likelier but are no shortcuts, in nats.
  float total_gain = 0, largest_gain = 0;
  bool scales_any = false, lowers_any = false;

  void take(const ChangedEdges& batch, int64_t shot, size_t defects) {
    table_ = &batch.table;
    clear();
    const int32_t begin = batch.starts(shot), end = batch.starts(shot + 1);
    size_t raised = 0;
    for (int32_t n = begin; n < end; ++n) raised += ratio(batch, n) > kLeastRatio;
    const float least = raised > 2 * defects + kFewShortcuts ? kLeastRatioOfMany : kLeastRatio;
    for (int32_t n = begin; n < end; ++n) {
      const float own = ratio(batch, n);
      own > least ? add_shortcut(batch.edges(n), batch.odds(n), own) : scale(batch.edges(n), own);
    }
    std::sort(shortcuts.begin(), shortcuts.end(), [](const auto& a, const auto& b) {
      return std::tie(a.first, a.second, a.label) < std::tie(b.first, b.second, b.label);
    });
  }

  const EdgeTable& table() const { return *table_; }
  bool scales_at(int32_t position) const { return scales_any && drifts_[position] != 0; }

  // For an edge that a link from `position` knows by `key`.
  float factor(int32_t position, int32_t key) const {
    return factors_[int64_t(position) * kEdgeSlots + key];
  }

  // For a link whose walks are not listed: as if its edges changed like those at its ends.
  float drift(int32_t first, int32_t second, float log_odds) const {
    const float ends = std::max(1 + drifts_[first], 0.f) * std::max(1 + drifts_[second], 0.f);
    return ends == 1 ? 1 : std::pow(ends, -log_odds / (2 * table_->edge_weight));
  }

  // Walks that the tables left out still join the ends of a link whose own edges are gone.
  float least_factor() const { return least_factor_; }

 private:
  static constexpr size_t kFewShortcuts = 32;
  static constexpr float kLeastRatio = 1.5f, kLeastRatioOfMany = 6;
  // The tables may hold raised rates. A shortcut is raised alike, up to these odds.
  static constexpr float kMostLifted = 0.05f;

  float ratio(const ChangedEdges& batch, int32_t n) const {
    return batch.odds(n) / table_->odds(batch.edges(n));
  }

  void clear() {
    shortcuts.clear();
    for (auto [key, first, second] : scaled_) {
      if (key >= 0) factors_[key] = 1;
      drifts_[first] = drifts_[second] = 0;
    }
    scaled_.clear();
    total_gain = largest_gain = 0;
    scales_any = lowers_any = false;
    least_factor_ = std::min(std::exp(-2 * table_->edge_weight), 1e-4f);
  }

  void add_shortcut(int32_t edge, float odds, float ratio) {
    const float known = table_->table_odds(edge);
    const float added =
        std::max(odds - table_->odds(edge), std::min(known * (ratio - 1), kMostLifted));
    shortcuts.push_back({table_->ends[edge][0], table_->ends[edge][1],
                         matching::Label(table_->labels(edge)), -std::log(odds), added});
  }

  void scale(int32_t edge, float ratio) {
    if (ratio == 1) return;
    if (drifts_.size() < size_t(table_->node_odds.rows)) {
      drifts_.resize(table_->node_odds.rows);
      factors_.resize(drifts_.size() * kEdgeSlots, 1);
    }
    const int32_t first = table_->ends[edge][0], second = table_->ends[edge][1];
    const int32_t slot = table_->keys(edge);
    const int64_t key = slot < 0 ? -1 : int64_t(first) * kEdgeSlots + slot;
    scaled_.push_back({key, first, second < 0 ? first : second});
    if (key >= 0) factors_[key] *= ratio;
    for (int32_t end : {first, second}) {
      if (end >= 0) drifts_[end] += (ratio - 1) * table_->table_odds(edge) / table_->node_odds(end);
    }
    scales_any = true;
    lowers_any |= ratio < 1;
    const float gain = ratio > 1 ? std::log(ratio) : 0;
    total_gain += gain, largest_gain = std::max(largest_gain, gain);
  }

  struct Scaled {
    int64_t key;
    int32_t first, second;
  };

  const EdgeTable* table_ = nullptr;
  std::vector<float> factors_;  // (positions, edge slots)
  std::vector<float> drifts_;   // by position: the relative change in the summed odds of its edges
  std::vector<Scaled> scaled_;
  float least_factor_ = 0;
};

}  // namespace smd
