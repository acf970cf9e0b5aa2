// Finds where a matching has a close rival in another logical class, and cuts that part out.
#pragma once

#include <mutex>

#include "cover.h"
#include "paths.h"

namespace smd::cascade {

class Doubt {
 public:
  Doubt(Graph graph, Splits splits, float threshold)
      : graph_(std::move(graph)),
        cover_(std::move(splits), graph_.ends.size()),
        threshold_(threshold),
        weights_(graph_.weights),
        loops_(graph_),
        in_doubt_(graph_.num_detectors) {
    graph_.prepare();
    for (const std::vector<int>& side : graph_.sides) {
      Paths& paths = crossings_.emplace_back(graph_);
      starts_.emplace_back(weights_.size());
      for (int edge : side) {
        starts_.back()[edge] = true;
        paths.extend(-1, graph_.ends[edge][0], weights_[edge], graph_.classes[edge], INFINITY);
      }
      paths.spread(weights_, INFINITY);
      paths.keep();
      float farthest = 0;
      for (int path = 0; path < paths.size(); ++path)
        if (paths.is_best(path)) farthest = std::max(farthest, paths[path].weight);
      caps_.push_back(threshold + kReach * farthest);
    }
  }

  // Each row of `matchings` has a bit for each edge. Into zeroed rows go the observables of the
  // edges that are trusted, and the observables and bit-packed detectors of those that are not.
  // `doubted_errors` gets the latter as whole errors.
  void split(const uint8_t* matchings, int64_t count, uint8_t* trusted_flips,
             uint8_t* doubted_flips, uint8_t* doubted_syndromes,
             std::vector<int>* doubted_errors) {
    const std::lock_guard<std::mutex> lock(mutex_);
    const size_t bytes = (weights_.size() + 7) / 8, width = (graph_.num_detectors + 7) / 8;
    for (int64_t shot = 0; shot < count; ++shot) {
      read_matching(matchings + shot * bytes, bytes);
      const bool everywhere = threshold_ == INFINITY || (threshold_ > 0 && !mark_doubt());
      doubted_.clear();
      for (int edge : matched_) {
        bool doubted = everywhere;
        for (int end : graph_.ends[edge]) doubted |= in_doubt_[end];
        uint8_t* flips = (doubted ? doubted_flips : trusted_flips) + shot * graph_.num_observables;
        for (int observable : graph_.observables[edge]) flips[observable] ^= 1;
        if (doubted) doubted_.push_back(edge);
      }
      for (int edge : doubted_)
        for (int end : graph_.ends[edge]) doubted_syndromes[shot * width + end / 8] ^= 1 << end % 8;
      doubted_errors[shot] = cover_.errors_of(doubted_);
      for (int detector : region_) in_doubt_[detector] = false;
      region_.clear();
    }
  }

 private:
  // A cheap rival is seldom dear halfway, so paths are dropped at this share of the code's width.
  static constexpr float kReach = 0.4f;
  static constexpr int kMargin = 3;  // steps around a rival that are in doubt with it

  void read_matching(const uint8_t* row, size_t bytes) {
    matched_.clear();
    for (size_t byte = 0; byte < bytes; ++byte)
      for_each_bit(row[byte], [&](int bit) { matched_.push_back(int(8 * byte) + bit); });
  }

  // Returns false if the search for rivals ran out of room.
  bool mark_doubt() {
    reweigh();
    bool complete = true;
    for (size_t side = 0; side < crossings_.size(); ++side) complete &= mark_crossings(side);
    for (int edge : matched_)
      for (int end : graph_.ends[edge])
        if (graph_.wraps[end]) complete &= mark_loops(end);
    for (int edge : changed_) weights_[edge] = graph_.weights[edge];

    size_t next = 0;
    for (int step = 0; step < kMargin; ++step)
      for (const size_t stop = region_.size(); next < stop; ++next)
        for (int neighbour : graph_.neighbours[region_[next]]) mark(neighbour);
    return complete;
  }

  // As in correlated matching, an edge makes its partners cheaper. Undoing an edge is a gain.
  void reweigh() {
    changed_.clear();
    auto set = [&](int edge, float weight) {
      if (weights_[edge] == graph_.weights[edge]) changed_.push_back(edge);
      weights_[edge] = weight;
    };
    const Rows& partners = graph_.partners;
    for (int edge : matched_)
      for (int64_t entry = partners.starts[edge]; entry < partners.starts[edge + 1]; ++entry)
        if (graph_.partner_weights[entry] < weights_[partners.items[entry]])
          set(partners.items[entry], graph_.partner_weights[entry]);
    for (int edge : matched_) set(edge, -weights_[edge]);
  }

  // The cheapest paths of a quiet shot are kept, so only those that the shot improves cost time.
  bool mark_crossings(size_t side) {
    Paths& paths = crossings_[side];
    for (int edge : changed_) {
      const auto ends = graph_.ends[edge];
      if (ends.size() == 2) {
        for (int from : {0, 1})
          paths.for_each_best(ends[from], [&](int path) {
            paths.extend(path, ends[1 - from], weights_[edge], graph_.classes[edge], caps_[side]);
          });
      } else if (starts_[side][edge]) {
        paths.extend(-1, ends[0], weights_[edge], graph_.classes[edge], INFINITY);
      }
    }
    const bool complete = paths.spread(weights_, caps_[side]);
    auto finish = [&](int path) {
      if (const int edge = graph_.boundary_edges[paths[path].end]; edge >= 0)
        close(paths, path, edge);
    };
    for (int path = paths.first_new(); path < paths.size(); ++path)
      if (paths.is_best(path)) finish(path);
    for (int edge : changed_)
      if (graph_.ends[edge].size() == 1) paths.for_each_best(graph_.ends[edge][0], finish);
    paths.rewind();
    return complete;
  }

  // A loop cheaper than the threshold stays so all the way round, from some matched edge on.
  bool mark_loops(int start) {
    loops_.extend(-1, start, 0, 0, INFINITY);
    const bool complete = loops_.spread(weights_, threshold_);
    for (const Arc& arc : graph_.arcs[start])
      loops_.for_each_best(arc.to, [&](int path) { close(loops_, path, arc.edge); });
    loops_.rewind();
    return complete;
  }

  // Marks a path if, with one last edge, it is a cheap logical operator.
  void close(const Paths& paths, int path, int edge) {
    if (paths[path].logical_class == graph_.classes[edge]) return;
    if (paths[path].weight + weights_[edge] >= threshold_) return;
    for (; path >= 0; path = paths[path].parent) mark(paths[path].end);
  }

  void mark(int detector) {
    if (!in_doubt_[detector]) region_.push_back(detector);
    in_doubt_[detector] = true;
  }

  Graph graph_;
  Cover cover_;
  float threshold_;
  std::mutex mutex_;
  std::vector<float> weights_;
  std::vector<Paths> crossings_;           // from each side
  std::vector<std::vector<char>> starts_;  // of each side and edge: whether the edge is of it
  std::vector<float> caps_;
  Paths loops_;
  std::vector<char> in_doubt_;
  std::vector<int> matched_, doubted_, changed_, region_;
};

}  // namespace smd::cascade
