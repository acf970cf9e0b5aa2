// Rivals: the matchings of other logical classes that cost little more than the best one.
#pragma once

#include "forest.h"

namespace smd::matching {

struct Rival {
  Cost gap;        // its cost, less the best matching's
  Label label;     // the observables in which they differ
  Range range;     // of the vertices at which they differ
  int32_t vertex;  // one of those
};

// How far a search for rivals goes.
struct Depth {
  Cost close = 0;   // it finds all places with a rival under this gap,
  Cost limit = 0;   // and goes on to this gap,
  Cost beyond = 0;  // or this far past the first rival that is not close
};

// What a search found. No other class is nearer than the first rival, or than `bound`.
class Rivals {
 public:
  std::vector<Rival> found;  // by rising gap
  Cost bound = 0;
  // The search stopped early, as close rivals were nearly everywhere.
  bool is_crowded = false;
  size_t close_trail = 0;  // the length of the forest's trail when all close rivals were found

  void start(int32_t vertices, Depth depth) {
    found.clear();
    depth_ = depth;
    bound = std::max(depth.close, depth.limit);
    is_crowded = false;
    close_trail = SIZE_MAX;
    size_ = vertices, covered_ = 0;
  }

  void add(const Rival& rival) {
    if (found.empty()) is_covered_.assign(size_, false);
    found.push_back(rival);
    const bool is_close = rival.gap < depth_.close;
    bound = std::min(bound, is_close ? depth_.close + kMostRevision : rival.gap + depth_.beyond);
    for (int32_t v = rival.range.low; is_close && v <= rival.range.high; ++v) {
      covered_ += !std::exchange(is_covered_[v], true);
    }
  }

  // No rival under `gap` is left to find.
  void pass(Cost gap, const Forest& forest) {
    if (gap >= depth_.close) close_trail = std::min(close_trail, forest.trail.size());
  }

  void stop_at(Cost gap) {
    is_crowded = gap < depth_.close;
    bound = gap;
  }

  Cost close() const { return depth_.close; }
  bool is_covered(int32_t vertex) const { return covered_ && is_covered_[vertex]; }
  bool cover_most() const { return 2 * covered_ > size_; }
  // The complementary gap, or a lower bound on it.
  Cost gap() const { return found.empty() ? bound : std::min(bound, found[0].gap); }

 private:
  // A later stage may find that a close rival is farther. Then the next ones matter.
  static constexpr Cost kMostRevision = 12 * kNat;

  Depth depth_;
  std::vector<uint8_t> is_covered_;  // by a close rival's range
  int32_t size_ = 0, covered_ = 0;
};

}  // namespace smd::matching
