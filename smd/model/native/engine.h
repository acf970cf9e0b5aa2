// Compiled inference: bit-packed shots in, logits out. See engine.py.
#pragma once

#include "defect_reader.h"
#include "short_matrix.h"

namespace smd {

// Matrices are (inputs, outputs).
struct Layer {
  ShortMatrix pair_value;
  In pair_table;
  ShortMatrix gate_in;
  In gate_out;
};

struct Weights {
  In embedder, pair_embedding, link_table, link_bias, undetected;
  ShortMatrix ends;
  std::vector<Layer> layers;

  explicit Weights(const std::vector<Buffer>& arrays) {
    size_t next = 0;
    auto take = [&] { return arrays.at(next++).as<const float>(); };
    for (In* array : {&embedder, &pair_embedding, &link_table, &link_bias, &undetected})
      *array = take();
    ends = ShortMatrix(take());
    while (next < arrays.size())
      layers.push_back({ShortMatrix(take()), take(), ShortMatrix(take()), take()});
  }
};

struct Workspace {
  std::vector<Defect> fired;
  Defects defects;
  Scratch hidden, values, scores;
  std::vector<double> sums;
};

inline double soft_xor(double first, double second) {
  auto softplus = [](double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))); };
  return second + softplus(first - second) - softplus(first + second);
}

}  // namespace smd

#define SMD_SIMD_BODY "native/all_bodies.h"
#include "simd_variants.h"

namespace smd {

// Shots are taken in groups of about this many defects, whose activations stay in cache.
constexpr size_t kGroupDefects = 256;

// Calls `finish(first shot, workspace)` for each group of shots.
template <class Finish>
void for_each_group(const DefectReader& reader, Buffer buffer, int threads, bool links_only,
                    const Finish& finish) {
  auto shots = buffer.as<const uint8_t>();
  run_in_parts(shots.rows, std::max<int64_t>(1, std::min<int64_t>(threads, shots.rows)), [&](Part part) {
    static thread_local Workspace memory;
    for (int64_t shot = part.begin; shot < part.end;) {
      const int64_t first = shot;
      memory.defects.clear();
      for (; shot < part.end && memory.defects.detectors.size() < kGroupDefects; ++shot) {
        reader.find_fired(shots[shot], memory.fired);
        reader.append(memory.fired, links_only, memory.defects);
      }
      finish(first, memory);
    }
  });
}

// Adds each member's logits to the contiguous (shots, observables) array `out`.
inline void add_logits(const DefectReader& reader, const std::vector<Weights>& members,
                       Buffer shots, int threads, Buffer out) {
  auto logits = out.as<double>();
  for_each_group(reader, shots, threads, false, [&](int64_t first, Workspace& memory) {
    for (const Weights& weights : members) {
      In scores = SMD_DISPATCH(score_links(weights, memory.defects, memory));
      auto sums = SMD_DISPATCH(sum_pairings(scores, memory.defects, memory));
      for (int64_t c = 0; c < sums.rows; ++c) {
        double logit = soft_xor(sums[c][1] - sums[c][0], weights.undetected(c % logits.cols));
        logits[first][c] += memory.defects.gauge[c] ? -logit : logit;
      }
    }
  });
}

// The logits of the pairing sum with fixed scores for the links, and no network.
inline void prior_logits(const DefectReader& reader, Buffer link_scores, Buffer shots, Buffer out) {
  auto logits = out.as<double>();
  auto priors = link_scores.as<const float>();
  for_each_group(reader, shots, 1, true, [&](int64_t first, Workspace& memory) {
    Index links = view(memory.defects.links, kLinkColumns);
    Out scores = memory.scores.shaped(links.rows, 1);
    for (int64_t n = 0; n < links.rows; ++n) scores(n) = priors(links[n][2]);
    auto sums = SMD_DISPATCH(sum_pairings(scores, memory.defects, memory));
    for (int64_t c = 0; c < sums.rows; ++c)
      logits[first][c] = (sums[c][1] - sums[c][0]) * (memory.defects.gauge[c] ? -1 : 1);
  });
}

// The score of each link of the shots, in the order of read_shots.
inline void link_scores_of(const DefectReader& reader, const Weights& weights, Buffer shots,
                           std::vector<float>& out) {
  for_each_group(reader, shots, 1, false, [&](int64_t, Workspace& memory) {
    In scores = SMD_DISPATCH(score_links(weights, memory.defects, memory));
    out.insert(out.end(), scores.data, scores.data + scores.rows);
  });
}

}  // namespace smd
