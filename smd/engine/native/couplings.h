// Finds the links of a shot that make each other likelier, because one error can hold an edge of
// each. A link's edges fall in two halves, so two links may also share two errors.
#pragma once

#include <array>

#include "edge_keys.h"
#include "links.h"

namespace smd {

class CouplingFinder {
 public:
  explicit CouplingFinder(const Tables& tables)
      : path_starts_(tables.path_starts),
        path_keys_(tables.path_keys),
        path_shares_(tables.path_shares),
        boost_starts_(tables.boost_starts),
        boost_keys_(tables.boost_keys),
        boost_factors_(tables.boost_factors) {}

  // `base` is the number of the shot's first link. With `sides`, only the lit links that bear on no
  // observable are coupled to those that do, in half the time.
  void append(const std::vector<int32_t>& fired, const std::vector<FoundLink>& links, int32_t base,
              Defects& out, const LinkFinder* sides = nullptr) const {
    if (!boost_keys_.rows) return;
    Memory& memory = own_memory<Memory>();
    prepare(links, fired.empty() ? 0 : fired.back() - fired[0], memory);
    auto is_source = [&](const FoundLink& link) {
      return sides ? !sides->is_observed(fired[link.first]) : is_lit(link.path);
    };
    for (int32_t link = 0; link < int32_t(links.size()); ++link) {
      const FoundLink& own = links[link];
      if (own.path >= 0 && !is_source(own)) add_path(link, fired[own.first], own.path, memory);
    }
    // Backwards, so that two lit links are coupled from the earlier one alone.
    for (int32_t lit = int32_t(links.size()) - 1; lit >= 0; --lit) {
      const int32_t first = links[lit].first, entry = links[lit].path;
      if (entry < 0 || !is_lit(entry) || !is_source(links[lit])) continue;
      const size_t touched = gather(lit, fired[first], entry, memory);
      size_t size = out.couplings.size();
      out.couplings.resize(size + 2 * touched);
      out.strengths.resize(size + 2 * touched);
      for (size_t n = 0; n < touched; ++n) {
        const int32_t other = memory.touched[n];
        const auto by = std::exchange(memory.sums[other], {});
        const float once = by[0] + by[1] + by[2] + by[3];
        const float twice = by[0] * by[3] + by[1] * by[2];
        out.couplings[size] = base + lit;
        out.couplings[size + 1] = base + other;
        out.strengths[size] = once;
        out.strengths[size + 1] = twice;
        size += 2 * ((once + twice >= kLeastStrength) & !share_a_defect(links[lit], links[other]));
      }
      check_fits(size);
      out.couplings.resize(size);
      out.strengths.resize(size);
      if (!sides) add_path(lit, fired[first], entry, memory);
    }
  }

 private:
  static constexpr float kLeastStrength = 0.3f;

  // An edge of a link's walks.
  struct Passage {
    uint32_t edge;
    int32_t next;       // another passage in the same bucket, or -1
    int32_t link_half;  // twice the link, plus the half that the edge is in
    float share;
  };
  struct Meeting {
    int32_t boost, passage;
  };
  struct Memory {
    std::vector<int32_t> buckets, touched, touched_by;
    std::vector<Passage> passages;
    std::vector<Meeting> meetings;
    std::vector<std::array<float, 4>> sums;  // by link: its halves times the lit link's
    int32_t num_passages;
  };

  bool is_lit(int32_t entry) const { return boost_starts_(entry) < boost_starts_(entry + 1); }

  static bool share_a_defect(const FoundLink& a, const FoundLink& b) {
    return (a.first == b.first) | (a.first == b.second) | (a.second == b.first) |
           (a.second == b.second);
  }

  void prepare(const std::vector<FoundLink>& links, size_t span, Memory& memory) const {
    size_t passages = 0, buckets = 16;
    for (const FoundLink& link : links) {
      if (link.path < 0) continue;
      // The tables are too large for the cache.
      const int32_t path = path_starts_(link.path), boost = boost_starts_(link.path);
      __builtin_prefetch(path_keys_.data + path);
      __builtin_prefetch(path_shares_.data + path);
      __builtin_prefetch(boost_keys_.data + boost);
      __builtin_prefetch(boost_factors_.data + 2 * boost);
      passages += path_starts_(link.path + 1) - path;
    }
    check_fits(passages);
    // Among dense defects there is a bucket for each edge, so that none is shared.
    while (buckets < (kEdgeSlots * span < 16 * passages ? kEdgeSlots * span : 4 * passages))
      buckets *= 2;
    memory.buckets.assign(buckets, -1);
    if (memory.passages.size() < passages) memory.passages.resize(passages);
    memory.sums.assign(links.size(), {});
    memory.touched_by.assign(links.size(), -1);
    memory.touched.resize(links.size() + 1);
    memory.num_passages = 0;
  }

  void add_path(int32_t link, int32_t position, int32_t entry, Memory& memory) const {
    const uint32_t origin = uint32_t(position) * kEdgeSlots, mask = memory.buckets.size() - 1;
    int32_t *buckets = memory.buckets.data(), count = memory.num_passages;
    Passage* passages = memory.passages.data();
    for (int32_t n = path_starts_(entry), end = path_starts_(entry + 1); n < end; ++n, ++count) {
      const int32_t key = path_keys_.data[n];
      const uint32_t edge = origin + (key >> 1);
      const int32_t next = std::exchange(buckets[edge & mask], count);
      passages[count] = {edge, next, 2 * link + (key & 1), path_shares_.data[n]};
    }
    memory.num_passages = count;
  }

  // Adds to the sums of the links that a lit one raises, and returns how many they are. Which
  // edges meet cannot be foretold, so the loops count in place of branching.
  size_t gather(int32_t lit, int32_t position, int32_t entry, Memory& memory) const {
    const uint32_t origin = uint32_t(position) * kEdgeSlots, mask = memory.buckets.size() - 1;
    const int32_t begin = boost_starts_(entry), end = boost_starts_(entry + 1);
    const int32_t *keys = boost_keys_.data, *buckets = memory.buckets.data();
    if (memory.meetings.size() <= size_t(end - begin)) memory.meetings.resize(end - begin + 1);
    Meeting* meetings = memory.meetings.data();
    size_t count = 0, touched = 0;
    for (int32_t boost = begin; boost < end; ++boost) {
      const int32_t passage = buckets[(origin + keys[boost]) & mask];
      meetings[count] = {boost, passage};
      count += passage >= 0;
    }
    for (size_t waiting; (waiting = std::exchange(count, 0));) {
      for (size_t n = 0; n < waiting; ++n) {
        const int32_t boost = meetings[n].boost;
        const Passage passage = memory.passages[meetings[n].passage];
        meetings[count] = {boost, passage.next};
        count += passage.next >= 0;
        const bool meets = passage.edge == origin + keys[boost];
        const float share = meets * passage.share, *factors = boost_factors_.data + 2 * boost;
        std::array<float, 4>& sums = memory.sums[passage.link_half >> 1];
        memory.touched[touched] = passage.link_half >> 1;
        touched += std::exchange(memory.touched_by[passage.link_half >> 1], lit) != lit;
        for (int half : {0, 1}) sums[2 * (passage.link_half & 1) + half] += share * factors[half];
      }
    }
    return touched;
  }

  Index path_starts_, path_keys_;
  In path_shares_;
  Index boost_starts_, boost_keys_;
  In boost_factors_;
};

}  // namespace smd
