// Compiled inference: bit-packed shots in, logits out. See compiled.py.
#pragma once

#include <memory>
#include <tuple>

#include "pruned_sum.h"
#include "weights.h"

#define SMD_SIMD_BODY "native/all_bodies.h"
#include "simd_variants.h"

namespace smd {

// Shots are taken in groups of about this many defects, whose activations stay in cache.
constexpr size_t kGroupDefects = 256;
// Enough to tell hard shots from easy ones.
constexpr Pruning kRoughPruning{3e-3f, 32};

inline In scores_of_moves(In link_scores, const Defects& defects, Scratch& memory) {
  Out scores = memory.shaped(defects.moves.size(), 1);
  for (int64_t n = 0; n < scores.rows; ++n) scores(n) = link_scores(defects.move_links[n]);
  return scores;
}

// The (chains, 2) log sums of the even and odd pairings. They are exact on a lattice's tables. On a
// general network's, which the exact core decodes, they are rough and serve only `prior_logits`.
inline Array<double> sum_pairings(const Reader& reader, In link_scores, Workspace& memory) {
  const Defects& defects = memory.defects;
  const In scores = scores_of_moves(link_scores, defects, memory.move_scores);
  const Index moves = view(defects.moves), steps = view(defects.steps);
  const Part all{0, int64_t(defects.chains.size()) - 1};
  memory.sums.resize(2 * all.end);
  Array<double> sums{memory.sums.data(), all.end, 2, 2};
  if (reader.is_exact()) {
    SMD_DISPATCH(pairing_sums(all, scores, moves, steps, view(defects.chains), sums));
  } else {
    const float limits[] = {kRoughPruning.cut, float(kRoughPruning.states)};
    pruned_sums(all, scores, moves, steps, view(defects.chains), {limits, 2, 1, 1}, sums);
  }
  return sums;
}

// Calls `finish(first shot, workspace)` for each group of shots. `priors` take one thread.
template <class Finish>
void for_each_group(const Reader& reader, Buffer buffer, const ShotPriors& priors, int threads,
                    Parts parts, const Finish& finish) {
  auto shots = buffer.as<const uint8_t>();
  const int workers = std::max<int64_t>(1, std::min<int64_t>(threads, shots.rows));
  run_in_parts(shots.rows, workers, [&](Part part) {
    static thread_local Workspace memory;
    ShotReader shot_reader(reader, priors);
    for (int64_t shot = part.begin; shot < part.end;) {
      const int64_t first = shot;
      memory.defects.clear();
      for (; shot < part.end && memory.defects.positions.size() + (shot - first) < kGroupDefects;
           ++shot) {
        shot_reader.append(shots, shot, parts, memory.fired, memory.defects);
      }
      finish(first, memory);
    }
  });
}

// Adds each member's logits to the contiguous (shots, observables) array `out`.
inline void add_logits(const Reader& reader, const std::vector<Weights>& members, Buffer shots,
                       int threads, Buffer out) {
  auto logits = out.as<double>();
  const bool has_links = std::any_of(members.begin(), members.end(),
                                     [](const Weights& one) { return one.sums_pairings(); });
  for_each_group(reader, shots, {}, threads, has_links ? Parts::kAll : Parts::kNoLinks,
                 [&](int64_t first, Workspace& memory) {
                   for (const Weights& weights : members) {
                     const int64_t count = memory.defects.gauge.size();
                     memory.logits.resize(count);
                     if (weights.sums_pairings()) {
                       const In scores = SMD_DISPATCH(score_links(weights, memory.defects, memory));
                       const auto sums = sum_pairings(reader, scores, memory);
                       for (int64_t c = 0; c < count; ++c) {
                         memory.logits[c] =
                             soft_xor(sums[c][1] - sums[c][0], weights.undetected(c % logits.cols));
                       }
                     } else {
                       const Array<double> own{memory.logits.data(), count / logits.cols,
                                               logits.cols, logits.cols};
                       SMD_DISPATCH(read_out(weights, own, memory));
                     }
                     for (int64_t c = 0; c < count; ++c) {
                       logits[first][c] +=
                           memory.defects.gauge[c] ? -memory.logits[c] : memory.logits[c];
                     }
                   }
                 });
}

// The logits of the sum over pairings with the links' priors alone.
inline void prior_logits(const Reader& reader, Buffer shots, const ShotPriors& priors, Buffer out) {
  auto logits = out.as<double>();
  for_each_group(
      reader, shots, priors, 1, Parts::kRoughLinks, [&](int64_t first, Workspace& memory) {
        const auto sums = sum_pairings(reader, view(memory.defects.link_priors), memory);
        for (int64_t c = 0; c < sums.rows; ++c) {
          logits[first][c] = (sums[c][1] - sums[c][0]) * (memory.defects.gauge[c] ? -1 : 1);
        }
      });
}

inline void read_defects(const Reader& reader, Buffer buffer, const ShotPriors& priors,
                         Defects& out) {
  const auto shots = buffer.as<const uint8_t>();
  ShotReader shot_reader(reader, priors);
  Fired fired;
  for (int64_t shot = 0; shot < shots.rows; ++shot) {
    shot_reader.append(shots, shot, Parts::kAll, fired, out);
  }
}

// The score of each link of the shots, in the order of `read_defects`.
inline void link_scores_of(const Reader& reader, const Weights& weights, Buffer shots,
                           std::vector<float>& out) {
  for_each_group(reader, shots, {}, 1, Parts::kAll, [&](int64_t, Workspace& memory) {
    const In scores = SMD_DISPATCH(score_links(weights, memory.defects, memory));
    out.insert(out.end(), scores.data, scores.data + scores.rows);
  });
}

}  // namespace smd
