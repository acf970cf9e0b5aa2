// Finds the links of a shot that make each other likelier, because one error can hold an edge of
// each. A link's edges fall in two halves, so two links may also share two errors.
#pragma once

#include "links.h"

namespace smd {

class CouplingFinder {
 public:
  explicit CouplingFinder(const NamedArrays& tables)
      : path_starts_(tables.indices("path_starts")),
        path_keys_(tables.indices("path_keys")),
        path_shares_(tables.floats("path_shares")),
        boost_starts_(tables.indices("boost_starts")),
        boost_keys_(tables.indices("boost_keys")),
        boost_factors_(tables.floats("boost_factors")) {}

  // `base` is the number of the shot's first link.
  void append(const std::vector<int32_t>& fired, const std::vector<FoundLink>& links, int32_t base,
              Defects& out) const {
    if (!boost_keys_.rows) return;
    static thread_local Memory memory;
    list_paths(fired, links, memory);
    memory.sums.assign(links.size(), {});
    for (int32_t lit = 0; lit < int32_t(links.size()); ++lit) {
      if (!is_lit(links[lit])) continue;
      gather(lit, fired[links[lit].first], links[lit].entry, memory);
      for (int32_t other : memory.touched) {
        const auto& by = memory.sums[other].by_halves;
        const float once = by[0][0] + by[0][1] + by[1][0] + by[1][1];
        const float twice = by[0][0] * by[1][1] + by[0][1] * by[1][0];
        memory.sums[other] = {};
        if (once + twice < kLeastStrength || share_a_defect(links[lit], links[other])) continue;
        for (int32_t link : {lit, other}) out.couplings.push_back(base + link);
        for (float strength : {once, twice}) out.strengths.push_back(strength);
      }
      check_fits(out.couplings.size());
    }
  }

 private:
  static constexpr int kEdgeSlots = 16;  // as in smd/graph/native/walks/graph.h
  static constexpr float kLeastStrength = 0.3f;

  // An edge of a link's walks.
  struct Passage {
    uint32_t edge;
    int32_t link, next;  // `next` is another passage in the same bucket, or -1
    float share;
    bool half, is_lit;
  };
  struct Sums {
    float by_halves[2][2];
    bool is_touched;
  };
  struct Memory {
    std::vector<int32_t> buckets, touched;
    std::vector<Passage> passages;
    std::vector<Sums> sums;

    int32_t& bucket(uint32_t edge) { return buckets[edge & (buckets.size() - 1)]; }
  };

  bool is_lit(const FoundLink& link) const {
    return boost_starts_(link.entry) < boost_starts_(link.entry + 1);
  }

  static bool share_a_defect(const FoundLink& a, const FoundLink& b) {
    return a.first == b.first || a.first == b.second || a.second == b.first || a.second == b.second;
  }

  void list_paths(const std::vector<int32_t>& fired, const std::vector<FoundLink>& links,
                  Memory& memory) const {
    size_t size = 16;
    while (size < 16 * links.size()) size *= 2;
    memory.buckets.assign(size, -1);
    memory.passages.clear();
    for (int32_t link = 0; link < int32_t(links.size()); ++link) {
      const int32_t entry = links[link].entry;
      const uint32_t origin = uint32_t(fired[links[link].first]) * kEdgeSlots;
      const bool lit = is_lit(links[link]);
      for (int32_t n = path_starts_(entry); n < path_starts_(entry + 1); ++n) {
        const uint32_t edge = origin + (path_keys_(n) >> 1);
        int32_t& bucket = memory.bucket(edge);
        memory.passages.push_back(
            {edge, link, bucket, path_shares_(n), bool(path_keys_(n) & 1), lit});
        bucket = memory.passages.size() - 1;
      }
      check_fits(memory.passages.size());
    }
  }

  // Two lit links are coupled from the earlier one alone.
  void gather(int32_t lit, int32_t position, int32_t entry, Memory& memory) const {
    memory.touched.clear();
    for (int32_t n = boost_starts_(entry); n < boost_starts_(entry + 1); ++n) {
      const uint32_t edge = uint32_t(position) * kEdgeSlots + boost_keys_(n);
      for (int32_t at = memory.bucket(edge); at >= 0; at = memory.passages[at].next) {
        const Passage& passage = memory.passages[at];
        if (passage.edge != edge || (passage.is_lit && passage.link <= lit)) continue;
        Sums& sums = memory.sums[passage.link];
        if (!sums.is_touched) memory.touched.push_back(passage.link);
        sums.is_touched = true;
        sums.by_halves[passage.half][0] += passage.share * boost_factors_(2 * n);
        sums.by_halves[passage.half][1] += passage.share * boost_factors_(2 * n + 1);
      }
    }
  }

  Index path_starts_, path_keys_;
  In path_shares_;
  Index boost_starts_, boost_keys_;
  In boost_factors_;
};

}  // namespace smd
