// Triage of whole shots.
#pragma once

#include <atomic>

#include "sorter.h"

namespace smd {

// Adds each member's logits to the contiguous (shots, observables) array `out`.
inline void triage_shots(const Triage& triage, Buffer buffer, int threads, Buffer out,
                         Referrals& referrals) {
  constexpr int64_t kTurnDefects = 4096;
  const int64_t at_once = std::clamp<int64_t>(buffer.rows / (32 * threads), 1, 64);
  const auto shots = buffer.as<const uint8_t>();
  const auto logits = out.as<double>();
  std::vector<Referrals> by_worker(std::clamp<int64_t>(shots.rows, 1, threads));
  std::atomic<int64_t> next{0};  // Shots differ in their work, so each worker takes what is next.
  run_in_parts(shots.rows, by_worker.size(), [&](Part part) {
    Sorter sorter(triage);
    Fired fired;
    std::vector<int32_t> pending, places;  // of its own chains in `out`
    for (int64_t shot = 0, stop = 0;; ++shot) {
      if (shot == stop) stop = (shot = next.fetch_add(at_once)) + at_once;
      if (shot >= shots.rows) break;
      triage.reader.find_fired(shots[shot], fired);
      const Index positions = view(fired.positions);
      for (int observable = 0; observable < logits.cols; ++observable) {
        const int32_t chain = sorter.verdicts.size();
        places.push_back(shot * logits.cols + observable);
        sorter.verdicts.push_back({bool(fired.gauge[observable])});
        for (int64_t begin = 0; begin < positions.rows; begin += kTurnDefects) {
          const int64_t end = std::min(begin + kTurnDefects, positions.rows);
          const bool is_last = end == positions.rows;
          triage.links.select(observable, positions.slice(begin, end), pending);
          sorter.decide(chain, observable, pending, fired.positions,
                        is_last ? kAllKnown : positions(end), is_last);
        }
      }
    }
    sorter.flush();
    for (size_t chain = 0; chain < sorter.verdicts.size(); ++chain) {
      logits.data[places[chain]] +=
          triage.summed_logit(sorter.verdicts[chain], chain % logits.cols);
    }
    for (int32_t& chain : sorter.referrals.chains) chain = places[chain];
    by_worker[part.index].take(sorter.referrals);
  });
  for (Referrals& own : by_worker) referrals.take(own);
}

}  // namespace smd
