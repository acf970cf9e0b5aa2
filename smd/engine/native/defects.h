// The network's input for a group of shots. smd/kernels/batch.py says what each field holds.
#pragma once

#include "array.h"

namespace smd {

struct Link {
  int32_t first, second;  // defects; the same one twice for a single
  int32_t id, kind;
};

struct Defects {
  std::vector<int32_t> offsets, positions, pair_starts, pair_others, pair_kinds;
  std::vector<float> features;
  std::vector<Link> links;
  std::vector<float> link_priors;
  std::vector<int32_t> link_sites;
  std::vector<int32_t> couplings;
  std::vector<float> strengths;
  std::vector<int32_t> moves, move_links, steps, chains;
  std::vector<uint8_t> gauge;
  // Under priors, each pair and link is of a kind of its own. These start at `first_own_kind`.
  std::vector<float> pair_features, link_features;
  int32_t first_own_kind = 0;

  Defects() { clear(); }

  void clear() {
    for (auto* starts : {&offsets, &pair_starts, &steps, &chains}) starts->assign(1, 0);
    for (auto* values : {&positions, &pair_others, &pair_kinds, &couplings, &moves, &move_links}) {
      values->clear();
    }
    for (auto* values : {&features, &link_priors, &strengths, &pair_features, &link_features}) {
      values->clear();
    }
    links.clear();
    link_sites.clear();
    gauge.clear();
  }

  Index link_rows() const {
    return {reinterpret_cast<const int32_t*>(links.data()), int64_t(links.size()), 4, 4};
  }
};

inline void check_fits(size_t entries) {
  if (entries > 500'000'000) {
    throw std::invalid_argument(
        "These shots hold over 500 million pairs of nearby defects. Check that they are "
        "detection events of this error model.");
  }
}

}  // namespace smd
