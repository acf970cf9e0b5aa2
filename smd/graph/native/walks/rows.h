// Each detector's row: its senders and its links, by their offsets from it. Detectors with equal
// surroundings share a row. neighbourhoods.py says what each array holds.
#pragma once

#include <deque>

#include "links.h"
#include "pairs.h"

namespace smd::walks {

struct Rows : Paths {
  std::vector<int32_t> row_of;
  std::vector<int32_t> pair_starts{0}, pair_offsets, pair_kinds;
  std::vector<int32_t> link_starts{0}, link_offsets, link_kinds, link_labels;
  std::vector<float> link_priors;
  std::vector<float> pair_features, link_features;
  std::vector<int32_t> label_observed;
  std::vector<uint8_t> label_flips;
};

class RowBuilder {
 public:
  RowBuilder(const GraphArrays& arrays, RowOptions options, Rows& rows)
      : graph_(arrays),
        options_(options),
        rows_(rows),
        boundary_(graph_),
        walks_(graph_),
        pairs_(graph_),
        pair_kinds_(rows.pair_features),
        link_kinds_(rows.link_features),
        writer_(graph_, options) {}

  void build() {
    const int32_t count = graph_.num_detectors();
    boundary_.from_boundary(0, count - 1);
    std::vector<uint64_t> prints(count);
    for (int32_t detector = 0; detector < count; ++detector) {
      prints[detector] = fingerprint(detector);
    }
    std::unordered_map<uint64_t, std::deque<Example>> examples;
    for (int32_t detector = 0; detector < count; ++detector) {
      std::deque<Example>& alike = examples[prints[detector]];
      auto found = std::find_if(alike.begin(), alike.end(), [&](const Example& example) {
        const int32_t shift = detector - example.detector;
        return example.last + shift < count &&
               std::equal(&prints[example.first], &prints[example.last] + 1,
                          &prints[example.first + shift]);
      });
      if (found == alike.end()) {
        add_row(detector);
        if (alike.size() == kMostExamples) alike.pop_back();
        alike.push_front({detector, first_, last_, int32_t(rows_.pair_starts.size()) - 2});
        found = alike.begin();
      }
      rows_.row_of.push_back(found->row);
    }
  }

 private:
  // A detector with a row of its own, and the range of detectors that the row depends on.
  struct Example {
    int32_t detector, first, last, row;
  };

  static constexpr size_t kMostExamples = 128;

  uint64_t fingerprint(int32_t detector) const {
    auto rounded = [](double odds, double steps) {
      return std::llround(std::log(odds + 1e-300) * steps);
    };
    uint64_t print = mixed(graph_.observed(detector), rounded(graph_.firing_rates(detector), 1e3));
    for (const Step& step : graph_.steps[detector]) {
      print = mixed(print, step.other == kBoundary ? 0 : step.other - detector);
      print = mixed(mixed(print, step.flips), graph_.key(step.edge, detector));
      print = mixed(mixed(print, rounded(step.odds, 1e3)), rounded(step.pure_odds, 1e3));
      graph_.for_each_partner(step.edge, [&](int32_t partner, double odds) {
        print = mixed(mixed(print, graph_.key(partner, detector)), rounded(odds, 1e3));
      });
    }
    boundary_.for_each_at(detector, [&](const Arrival& arrival) {
      print += mixed(mixed(1, arrival.flips), rounded(arrival.odds, 16));
    });
    return print;
  }

  void depend_on(int32_t detector) {
    first_ = std::min(first_, detector);
    last_ = std::max(last_, detector);
  }

  void add_row(int32_t detector) {
    first_ = last_ = detector;
    walks_.from_detector(detector, options_.arrivals);
    for (const Ties& ties : pairs_.senders(detector)) {
      const Walks& walks = ties.sender == detector ? boundary_ : walks_;
      rows_.pair_offsets.push_back(ties.sender - detector);
      rows_.pair_kinds.push_back(pair_kinds_.number(pairs_.features(detector, ties, walks)));
      depend_on(ties.sender);
    }
    rows_.pair_starts.push_back(rows_.pair_offsets.size());
    add_singles(detector);
    add_pair_links(detector);
    rows_.link_starts.push_back(rows_.link_offsets.size());
    const size_t entries =
        2 * rows_.link_offsets.size() + rows_.path_keys.size() + rows_.boost_keys.size();
    if (int64_t(entries) > options_.most_entries) {
      throw std::overflow_error(
          "Too many detectors of this model have surroundings of their own: the network's tables "
          "would pass " +
          std::to_string(options_.most_entries / 1'000'000) +
          " million entries. Use fewer rounds, rates that repeat from round to round, or "
          "'correlated'.");
    }
  }

  void add_singles(int32_t detector) {
    list_singles(boundary_, detector, ends_);
    for (const Arrival& arrival : ends_) add_link(detector, arrival, boundary_);
  }

  void add_pair_links(int32_t detector) {
    ends_.clear();
    for (int32_t index : walks_.settled()) {
      const Arrival& arrival = walks_[index];
      depend_on(arrival.detector);
      if (arrival.detector <= detector) continue;
      if (is_worthwhile(graph_, boundary_, detector, arrival)) ends_.push_back(arrival);
    }
    std::sort(ends_.begin(), ends_.end(), [](auto& a, auto& b) {
      return std::pair(a.flips, a.detector) < std::pair(b.flips, b.detector);
    });
    for (const Arrival& arrival : ends_) add_link(detector, arrival, walks_);
  }

  void add_link(int32_t detector, const Arrival& arrival, Walks& walks) {
    const LinkFeatures features = writer_.features(detector, arrival);
    rows_.link_offsets.push_back(arrival.detector - detector);
    rows_.link_kinds.push_back(link_kinds_.number(features));
    rows_.link_labels.push_back(label(graph_.observed(detector), arrival.flips));
    rows_.link_priors.push_back(std::log(std::min(arrival.odds, 1.0)));
    path_.clear();
    if (features.is_traced) walks.trace(arrival, options_.least_share, path_);
    writer_.append(detector, view(path_), features.is_lit, rows_,
                   [&](int32_t edge) { depend_on(graph_.ends[edge][0]); });
  }

  int32_t label(int32_t observed, int32_t flips) {
    auto [entry, is_new] = labels_.try_emplace(int64_t(observed) << 32 | flips, labels_.size());
    if (is_new) {
      const std::vector<uint8_t>& bits = graph_.flip_sets.bits(flips);
      rows_.label_observed.push_back(observed);
      rows_.label_flips.insert(rows_.label_flips.end(), bits.begin(), bits.end());
    }
    return entry->second;
  }

  Graph graph_;
  RowOptions options_;
  Rows& rows_;
  Walks boundary_, walks_;
  PairFinder pairs_;
  Kinds<PairFeatures> pair_kinds_;
  Kinds<LinkFeatures> link_kinds_;
  std::unordered_map<int64_t, int32_t> labels_;
  std::vector<Arrival> ends_;
  std::vector<PathEdge> path_;
  LinkWriter writer_;
  int32_t first_ = 0, last_ = 0;
};

inline void build_rows(const GraphArrays& arrays, RowOptions options, Rows& rows) {
  RowBuilder(arrays, options, rows).build();
}

}  // namespace smd::walks
