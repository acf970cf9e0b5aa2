// Edges whose odds differ from shot to shot, as those of misreadings do. See
// decoders/neural/soft.py.
#pragma once

#include "tables.h"

namespace smd {

class SoftEdges {
 public:
  explicit SoftEdges(const Tables& tables)
      : path_starts_(tables.path_starts),
        path_keys_(tables.path_keys),
        path_shares_(tables.path_shares),
        column_of_(tables.column_of) {}

  // By how much a link's odds change. `changes` holds that of each soft edge, after a 1.
  float factor(int32_t position, int32_t entry, const float* changes) const {
    const int32_t* columns = column_of_[position];
    float factor = 1;
    for (int32_t n = path_starts_(entry); n < path_starts_(entry + 1); ++n) {
      const float change = changes[columns[path_keys_(n) >> 1]];
      factor *= 1 + std::min(path_shares_(n), 1.f) * (change - 1);
    }
    return std::max(factor, kLeastFactor);
  }

 private:
  static constexpr float kLeastFactor = 1e-4f;

  Index path_starts_, path_keys_;
  In path_shares_;
  Index column_of_;  // contiguous (positions, edge slots), so that an edge's key leads to its own
};

}  // namespace smd
