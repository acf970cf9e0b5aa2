// A lattice network, fed a round at a time, in constant memory.
//
// The network runs on a window of defects. Those far enough from the window's end are settled:
// their links go into a running sum over pairings, and the window moves on.
#pragma once

#include "stream.h"

namespace smd {

// A sum over pairings that stops at one position, and goes on from there under other scales.
class RunningSum {
 public:
  RunningSum() { scan_.start(); }

  // Takes the steps [first, last) of `moves`.
  void advance(const ScaledMoves& moves, int32_t first, int32_t last, Pruning pruning) {
    double best = -INFINITY;
    std::vector<double> gains;
    for (auto& state : scan_.states) {
      double gain = 0;
      state.price = 1;
      for (size_t gap = 0; gap < log_scales_.size(); ++gap) {
        if (!(state.taken >> gap & 1)) continue;
        gain += moves.log_scale(first + gap) - log_scales_[gap];
        state.price *= moves.price_before(first, gap);
      }
      gains.push_back(gain);
      best = std::max(best, gain + std::log(state.weights[0] + state.weights[1]));
    }
    for (size_t n = 0; n < gains.size(); ++n) {
      for (float& weight : scan_.states[n].weights) weight *= std::exp(gains[n] - best);
    }
    for (int32_t step = first; step < last; ++step) scan_.step<false>(moves, step, pruning);
    log_scales_.clear();
    for (int32_t step = last; step < std::min(last + 128, moves.num_steps()); ++step) {
      log_scales_.push_back(moves.log_scale(step));
    }
  }

  double logit() const {
    double sums[2];
    scan_.log_sums(sums);
    return sums[1] - sums[0];
  }

 private:
  PrunedScan<WideMask> scan_;
  std::vector<float> log_scales_;  // that the weights of the states hold, by gap
};

class WindowStream : public Stream {
 public:
  WindowStream(const Reader& reader, const std::vector<Weights>& members,
               const Timetable& timetable)
      : Stream(reader, timetable), members_(members) {
    reader.start(window_);
    sums_.resize(members.size() * window_.gauge.size());
    size_t layers = 0;
    for (const Weights& weights : members) layers = std::max(layers, weights.layers.size());
    // The network sees no farther.
    halo_ =
        int64_t(layers + 1) * reader.pair_reach() + reader.feature_reach() + reader.link_reach();
  }

  void add_logits(Buffer buffer) override {
    auto logits = buffer.as<double>();
    for_each_chain(!has_ended(), [&](size_t sum, int32_t first) {
      const size_t member = sum / logits.rows, observable = sum % logits.rows;
      RunningSum whole = sums_[sum];
      whole.advance(moves_, first, moves_.num_steps(), kPruning);
      const double logit = soft_xor(whole.logit(), members_[member].undetected(observable));
      logits(observable) += window_.gauge[observable] ? -logit : logit;
    });
  }

 private:
  // The network runs again on each halo, so longer turns cost less in all, and more at the end.
  static constexpr int kHalosInATurn = 2;
  static constexpr float kOpenLinkScore = -4;
  static constexpr Pruning kPruning{1e-12f, 1 << 16};  // in effect, none

  void take_newest() override {
    for (int32_t detector : newest_) reader_.add(detector, window_);
    Reader::settle(window_);
    if (has_ended() || known() - halo_ - settled_ < kHalosInATurn * halo_) return;
    for_each_chain(false, [&](size_t sum, int32_t first) {
      sums_[sum].advance(moves_, first, step_at(known() - halo_), kPruning);
    });
    settled_ = known() - halo_;
    std::vector<int32_t>& positions = window_.positions;
    positions.erase(positions.begin(),
                    std::lower_bound(positions.begin(), positions.end(), settled_ - halo_));
  }

  // Sets `moves_` for each member and observable, and calls `visit(sum, first unsettled step)`.
  template <class Visit>
  void for_each_chain(bool is_open, const Visit& visit) {
    [[maybe_unused]] FlushDenormals flush;
    memory_.defects.clear();
    reader_.append(window_, Parts::kAll, memory_.defects);
    size_t sum = 0;
    for (const Weights& weights : members_) {
      const In scores = SMD_DISPATCH(score_links(weights, memory_.defects, memory_));
      for (size_t observable = 0; observable < window_.gauge.size(); ++observable) {
        scale_chain(observable, scores, is_open);
        visit(sum++, step_at(settled_));
      }
    }
  }

  void scale_chain(size_t observable, In link_scores, bool is_open) {
    const Defects& defects = memory_.defects;
    std::vector<float> scores;
    std::vector<int32_t> codes, steps{0};
    step_positions_.clear();
    for (int32_t step = defects.chains[observable]; step < defects.chains[observable + 1]; ++step) {
      for (int32_t move = defects.steps[step]; move < defects.steps[step + 1]; ++move) {
        scores.push_back(link_scores(defects.move_links[move]));
        codes.push_back(defects.moves[move]);
      }
      const Link& single = defects.links[defects.move_links[defects.steps[step]]];
      step_positions_.push_back(defects.positions[single.first]);
      // A defect of the newest round may pair with one that is yet to come.
      for (size_t n = 0; is_open && n < newest_.size(); ++n) {
        if (reader_.position(newest_[n]) != step_positions_.back()) continue;
        scores.push_back(kOpenLinkScore);
        codes.push_back(reader_.gauge(newest_[n])[observable]);
      }
      steps.push_back(codes.size());
    }
    moves_.scale(view(scores), view(codes), view(steps));
  }

  int32_t step_at(int64_t position) const {
    return std::lower_bound(step_positions_.begin(), step_positions_.end(), position) -
           step_positions_.begin();
  }

  const std::vector<Weights>& members_;
  Fired window_;
  std::vector<int32_t> step_positions_;
  std::vector<RunningSum> sums_;  // by member and observable
  Workspace memory_;
  ScaledMoves moves_;
  int64_t halo_, settled_ = 0;
};

}  // namespace smd
