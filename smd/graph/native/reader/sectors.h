// Groups detectors into separate graphs: in a surface code, one for X and one for Z.
#pragma once

#include <numeric>

#include "edges.h"
#include "program.h"

namespace smd::reader {

// Disjoint sets in which each member also has a label, known up to an XOR over its whole set.
class Groups {
 public:
  explicit Groups(size_t count) : parents_(count), labels_(count) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  int root(int member) {
    int top = member;
    uint64_t label = 0;
    for (; parents_[top] != top; top = parents_[top]) label ^= labels_[top];
    while (member != top) {
      const int parent = parents_[member];
      const uint64_t step = labels_[member];
      parents_[member] = top;
      labels_[member] = label;
      label ^= step;
      member = parent;
    }
    return top;
  }

  uint64_t label(int member) {
    root(member);
    return labels_[member];
  }

  // Puts `a` in the set of `b`, with labels that differ by `difference`. If they were in one set
  // already, nothing changes, and the result has the bits in which their labels disagree with it.
  uint64_t join(int a, int b, uint64_t difference = 0) {
    difference ^= label(a) ^ label(b);
    const int from = root(a);
    if (from == root(b)) return difference;
    parents_[from] = root(b);
    labels_[from] = difference;
    return 0;
  }

 private:
  std::vector<int32_t> parents_;
  std::vector<uint64_t> labels_;
};

// Whether the boundary edges of an edge's two ends add up to it. A Y error in a corner does that:
// it fires one detector of each basis, and only looks like an edge.
inline bool is_doubtful(const Edge& edge, const EdgeTable& table, FlipSets& flip_sets) {
  for (int end = table.on(edge.first, kBoundary); end >= 0; end = table.edges[end].next_rival) {
    const int rest = flip_sets.sum(edge.flips, table.edges[end].flips);
    if (table.find(edge.second, kBoundary, rest) >= 0) return true;
  }
  return false;
}

// The sector of each detector. Likeliest first, a doubtful edge joins two groups unless that would
// put all of a large error, which must span two, inside one.
inline std::vector<int32_t> find_sectors(Program& program, const EdgeTable& table) {
  const int count = int(program.num_detectors());
  Groups groups(count);
  std::vector<const Edge*> doubtful;
  for (const Edge& edge : table.edges) {
    if (edge.second == kBoundary) continue;
    if (is_doubtful(edge, table, program.flip_sets)) {
      doubtful.push_back(&edge);
    } else {
      groups.join(edge.first, edge.second);
    }
  }
  auto is_settled = [&](const Edge* e) { return groups.root(e->first) == groups.root(e->second); };
  doubtful.erase(std::remove_if(doubtful.begin(), doubtful.end(), is_settled), doubtful.end());
  std::stable_sort(doubtful.begin(), doubtful.end(),
                   [](const Edge* a, const Edge* b) { return a->mass > b->mass; });

  RowSet spans;  // the groups that a large error touches
  std::vector<int32_t> span;
  if (!doubtful.empty()) {
    program.for_each_error([&](const Error& error, int32_t shift) {
      const Row detectors = program.effect(error.whole).detectors;
      if (detectors.size() <= 2 || error.probability == 0) return;
      span.clear();
      for (int32_t detector : detectors) span.push_back(groups.root(detector + shift));
      std::sort(span.begin(), span.end());
      span.erase(std::unique(span.begin(), span.end()), span.end());
      if (span.size() > 1) spans.insert(span);
    });
  }
  std::vector<std::vector<int32_t>> spans_of(doubtful.empty() ? 0 : count);
  for (int index = 0; index < spans.size(); ++index) {
    for (int32_t group : spans.rows[index]) spans_of[group].push_back(index);
  }

  for (const Edge* edge : doubtful) {
    int few = groups.root(edge->first);
    int many = groups.root(edge->second);
    if (few == many) continue;
    if (spans_of[few].size() > spans_of[many].size()) std::swap(few, many);
    auto forbids = [&](int index) {
      bool touches_many = false;
      for (int32_t group : spans.rows[index]) {
        const int root = groups.root(group);
        if (root != few && root != many) return false;
        touches_many |= root == many;
      }
      return touches_many;
    };
    std::vector<int32_t>& moved = spans_of[few];
    if (auto found = std::find_if(moved.begin(), moved.end(), forbids); found != moved.end()) {
      std::iter_swap(found, moved.begin());  // It will forbid the next edge between them too.
      continue;
    }
    groups.join(few, many);
    spans_of[many].insert(spans_of[many].end(), moved.begin(), moved.end());
    moved = {};
  }
  std::vector<int32_t> sectors(count);
  for (int detector = 0; detector < count; ++detector) sectors[detector] = groups.root(detector);
  return sectors;
}

}  // namespace smd::reader
