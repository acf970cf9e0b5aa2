// The matching graph, and where its logical operators run.
#pragma once

#include <map>

#include "../tesseract/model.h"

namespace smd::cascade {

using tesseract::for_each_bit;
using tesseract::Lists;
using tesseract::Rows;

struct Arc {
  int32_t edge, to;
};

struct Graph {
  int num_detectors, num_observables;
  Rows ends, observables;  // of each edge
  std::vector<float> weights;
  Rows partners;                       // of each edge: those that share an error with it
  std::vector<float> partner_weights;  // their weights, given that the edge happened
  Rows neighbours;                     // of each detector: those that share an error with it

  std::vector<uint64_t> classes;    // of each edge: a hash of its observables, 0 for none
  Lists<Arc> arcs;                  // of each detector, without the boundary
  std::vector<int> boundary_edges;  // of each detector, or -1
  // A side is a set of boundary edges between which paths flip nothing. Every logical operator
  // that crosses the code starts at an edge of one of these lists.
  std::vector<std::vector<int>> sides;
  std::vector<char> wraps;  // of each detector: whether its part has logical loops, like a torus

  // Derives the second group of members from the first.
  void prepare() {
    boundary_edges.assign(num_detectors, -1);
    std::vector<int> edges(ends.size());
    std::iota(edges.begin(), edges.end(), 0);
    for (int edge : edges) {
      classes.push_back(0);
      for (int observable : observables[edge]) classes.back() ^= tesseract::mix(observable + 1);
    }
    const Rows edges_at = transpose(ends, num_detectors, edges);
    for (int detector = 0; detector < num_detectors; ++detector) {
      for (int edge : edges_at[detector]) {
        if (ends[edge].size() == 1) boundary_edges[detector] = edge;
        else arcs.items.push_back({edge, ends[edge][0] ^ ends[edge][1] ^ detector});
      }
      arcs.end_list();
    }
    wraps.assign(num_detectors, false);
    std::vector<char> seen(num_detectors);
    std::vector<uint64_t> offsets(num_detectors);
    for (int root = 0; root < num_detectors; ++root)
      if (!seen[root]) survey_part(root, seen, offsets);
  }

 private:
  // `offsets` gets the class of a path from the root to each detector.
  void survey_part(int root, std::vector<char>& seen, std::vector<uint64_t>& offsets) {
    std::vector<int> part{root};
    seen[root] = true;
    bool has_loops = false;
    std::map<uint64_t, std::vector<int>> sides_of_part;
    for (size_t next = 0; next < part.size(); ++next) {
      const int detector = part[next];
      if (const int edge = boundary_edges[detector]; edge >= 0)
        sides_of_part[offsets[detector] ^ classes[edge]].push_back(edge);
      for (const Arc& arc : arcs[detector]) {
        const uint64_t offset = offsets[detector] ^ classes[arc.edge];
        if (!seen[arc.to]) {
          seen[arc.to] = true;
          offsets[arc.to] = offset;
          part.push_back(arc.to);
        }
        has_loops |= offsets[arc.to] != offset;
      }
    }
    for (int detector : part) wraps[detector] = has_loops;
    // A path to the last side is found from its other end. Parts do not meet, so they share lists.
    if (!has_loops && !sides_of_part.empty()) sides_of_part.erase(std::prev(sides_of_part.end()));
    size_t count = 0;
    for (const auto& [offset, edges] : sides_of_part) {
      const size_t index = count++ % kMaxSides;
      if (index == sides.size()) sides.emplace_back();
      sides[index].insert(sides[index].end(), edges.begin(), edges.end());
    }
  }

  static constexpr size_t kMaxSides = 16;  // each has a table as large as the graph
};

}  // namespace smd::cascade
