// The round of each detector, and the errors of some rounds, without unrolling a model's loops.
#pragma once

#include <cmath>

#include "coordinates.h"

namespace smd::reader {

constexpr int64_t kUntimedRound = 64;  // detectors

// By time coordinate. With none, a round is a turn of the first loop, or else `kUntimedRound`.
inline std::vector<int32_t> detector_rounds(const Program& program) {
  const size_t count = program.num_detectors();
  std::vector<double> table(3 * count, NAN), times(count);
  place_detectors(program, table.data());
  for (size_t at = 0; at < count; ++at) times[at] = table[3 * at + 2];
  std::vector<int32_t> rounds(count);
  if (count && std::all_of(times.begin(), times.end(), [](double t) { return std::isfinite(t); })) {
    const double first = *std::min_element(times.begin(), times.end());
    for (double& time : times) time = std::nearbyint(1000 * (time - first));
    std::vector<double> steps;
    std::unique_copy(times.begin(), times.end(), std::back_inserter(steps));
    std::sort(steps.begin(), steps.end());
    steps.erase(std::unique(steps.begin(), steps.end()), steps.end());
    for (size_t at = 0; at < count; ++at) {
      rounds[at] = at && times[at] == times[at - 1]
                       ? rounds[at - 1]
                       : std::lower_bound(steps.begin(), steps.end(), times[at]) - steps.begin();
    }
    return rounds;
  }
  int64_t shift = 0, period = kUntimedRound, lead = 0;
  for (const Step& step : program.blocks[0].steps) {
    const int64_t turn = step.kind == Step::kRepeat ? program.blocks[step.index].shift : 0;
    if (turn && step.amount > 1) {
      period = turn;
      lead = (period - shift % period) % period;
      break;
    }
    shift = capped_sum(shift, step.kind == Step::kShift ? step.amount : turn);
  }
  for (size_t at = 0; at < count; ++at) rounds[at] = int32_t((at + lead) / period);
  return rounds;
}

// Finds errors by their lowest detector.
class ErrorsByDetector {
 public:
  // Some errors of a block, in one of its turns.
  struct Piece {
    int64_t shift;
    double repeats;                                 // in loops that stay in place
    const std::pair<int64_t, int32_t>*first, *end;  // lowest detectors, and errors of the program
  };

  explicit ErrorsByDetector(const Program& program)
      : program_(program), indices_(program.blocks.size()) {
    index(0);
  }

  // How far apart the numbers of an error's detectors may be.
  int span() const { return span_; }

  // Visits the errors whose lowest detector is from `low` to `high`, in pieces.
  template <class Visit>
  void for_each_between(int64_t low, int64_t high, const Visit& visit) const {
    walk(0, 0, 1, low, high, visit);
  }

  // Visits all errors that fire a detector, in the first, middle and last turn of each loop.
  template <class Visit>
  void for_each_sample(const Visit& visit, int block = 0, int64_t shift = 0, int depth = 0) const {
    constexpr int kDeepest = 3;  // Deeper loops show only their first turn.
    const Index& own = indices_[block];
    visit(Piece{shift, 1, own.errors.data(), own.errors.data() + own.errors.size()});
    for (const Loop& loop : own.loops) {
      for (int64_t turn : {int64_t{0}, loop.turns / 2, loop.turns - 1}) {
        const int64_t period = program_.blocks[loop.body].shift;
        for_each_sample(visit, loop.body, shift + loop.shift + turn * period, depth + 1);
        if (depth >= kDeepest) break;
      }
    }
  }

  // Calls visit(error, repeats) for the errors that fire nothing.
  template <class Visit>
  void for_each_unseen(const Visit& visit, int block = 0, double repeats = 1) const {
    for (const Step& step : program_.blocks[block].steps) {
      if (step.kind == Step::kRepeat) for_each_unseen(visit, step.index, repeats * step.amount);
      for (int at = 0; step.kind == Step::kErrors && at < step.amount; ++at) {
        const Error& error = program_.errors[step.index + at];
        if (!program_.effect(error.whole).detectors.size()) visit(error, repeats);
      }
    }
  }

 private:
  struct Loop {
    int64_t shift, turns;
    int body;
  };
  // Of a block, counted from its start.
  struct Index {
    std::vector<std::pair<int64_t, int32_t>> errors;
    std::vector<Loop> loops;
    int64_t lowest = kCountless, highest = -1;  // of the lowest detectors, those of loops too
  };

  void index(int block) {
    Index& own = indices_[block];
    const auto cover = [&](int64_t lowest, int64_t highest) {
      own.lowest = std::min(own.lowest, lowest);
      own.highest = std::max(own.highest, highest);
    };
    int64_t shift = 0;
    for (const Step& step : program_.blocks[block].steps) {
      for (int at = 0; step.kind == Step::kErrors && at < step.amount; ++at) {
        const Row fired = program_.effect(program_.errors[step.index + at].whole).detectors;
        if (!fired.size()) continue;
        own.errors.emplace_back(shift + fired[0], step.index + at);
        cover(shift + fired[0], shift + fired[0]);
        span_ = std::max(span_, fired.end()[-1] - fired[0]);
      }
      if (step.kind == Step::kShift) shift = capped_sum(shift, step.amount);
      if (step.kind != Step::kRepeat) continue;
      index(step.index);
      const Index& body = indices_[step.index];
      const int64_t period = program_.blocks[step.index].shift;
      if (body.highest >= 0) {
        own.loops.push_back({shift, step.amount, step.index});
        cover(shift + body.lowest, shift + (step.amount - 1) * period + body.highest);
      }
      shift = capped_sum(shift, capped_product(step.amount, period));
    }
    std::sort(own.errors.begin(), own.errors.end());
  }

  template <class Visit>
  void walk(int block, int64_t shift, double repeats, int64_t low, int64_t high,
            const Visit& visit) const {
    const Index& own = indices_[block];
    const auto from = [&](int64_t detector) {
      return std::lower_bound(own.errors.data(), own.errors.data() + own.errors.size(),
                              std::pair<int64_t, int32_t>(detector - shift, 0));
    };
    if (const Piece piece{shift, repeats, from(low), from(high + 1)}; piece.first != piece.end) {
      visit(piece);
    }
    for (const Loop& loop : own.loops) {
      const Index& body = indices_[loop.body];
      const int64_t period = program_.blocks[loop.body].shift, start = shift + loop.shift;
      if (!period) {
        walk(loop.body, start, repeats * loop.turns, low, high, visit);
        continue;
      }
      for (int64_t turn = std::max<int64_t>((low - start - body.highest) / period, 0);
           turn < loop.turns && start + turn * period + body.lowest <= high; ++turn) {
        walk(loop.body, start + turn * period, repeats, low, high, visit);
      }
    }
  }

  const Program& program_;
  std::vector<Index> indices_;
  int span_ = 0;
};

}  // namespace smd::reader
