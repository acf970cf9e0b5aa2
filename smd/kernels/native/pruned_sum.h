// The sum over the likely pairings of a chain of defects, split by the parity of the observable.
//
// The scan keeps a list of states. Each is a set of later defects that are taken, with the
// weights of the even and the odd partial pairings that lead to it.
#pragma once

#include <array>
#include <functional>

#include "scaled_moves.h"

namespace smd {

struct Pruning {
  float cut;       // a state is dropped below this share of the best
  int32_t states;  // and past this many
};

using WideMask = unsigned __int128;

template <class Mask>
class PrunedScan {
 public:
  struct State {
    Mask taken;  // bit g: the defect g steps ahead
    float weights[2];
    float price;

    float worth() const { return (weights[0] + weights[1]) * price; }
  };

  std::vector<State> states;  // the best is first

  void start() {
    states.assign(1, {0, {1, 0}, 1});
    log_total_ = 0;
    total_ = 1;
    tape_.clear();
    turns_.clear();
  }

  template <bool kKeepsTape>
  void step(const ScaledMoves& moves, int32_t step, Pruning pruning) {
    const ScaledMove *first = moves.begin(step), *last = moves.end(step);
    prepare(states.size() * (last - first));
    float least = 0;
    for (int32_t from = 0; from < int32_t(states.size()); ++from) {
      const State& state = states[from];
      float price = state.price;
      for (const ScaledMove* move = first; move < last; ++move) {
        price *= state.taken >> move->gap & 1 ? move->growth : 1;
      }
      auto go = [&](Mask taken, float price, float weight, int parity, int32_t move) {
        const int32_t to = place(taken >> 1, price);
        next_[to].weights[parity] += weight * state.weights[0];
        next_[to].weights[1 - parity] += weight * state.weights[1];
        least = std::max(least, kSlack * pruning.cut * next_[to].worth());
        if (kKeepsTape) tape_.push_back({from, to, move, {state.weights[0], state.weights[1]}});
      };
      if (state.taken & 1) {
        go(state.taken, price / moves.own_price(step), 1, 0, -1);
        continue;
      }
      const float worth = (state.weights[0] + state.weights[1]) * price;
      for (const ScaledMove* move = first; move < last; ++move) {
        if (worth * move->weight * move->price < least) break;
        if (state.taken >> move->gap & 1) continue;
        go(state.taken | Mask(1) << move->gap, price * move->price, move->weight, move->parity,
           move - moves.begin(0));
      }
    }
    prune<kKeepsTape>(pruning);
  }

  // After the last step, only the empty set is left.
  void log_sums(double* sums) const {
    for (int parity : {0, 1}) sums[parity] = log_total_ + std::log(total_ * final_sum(parity));
  }

  // Adds the slopes of d_sums . sums with respect to the scores, after steps that kept a tape.
  void backward(const ScaledMoves& moves, const double* d_sums, Out d_scores) {
    std::vector<Slopes> later{{d_sums[0] / final_sum(0), d_sums[1] / final_sum(1)}}, unpruned;
    for (int64_t step = int64_t(turns_.size()) - 1; step >= 0; --step) {
      const Turn& turn = turns_[step];
      unpruned.assign(turn.candidates, {});
      for (size_t n = 0; n < later.size(); ++n) {
        const size_t candidate = survivors_[turn.first_survivor + n];
        unpruned[candidate] = {later[n][0] * turn.scale, later[n][1] * turn.scale};
      }
      later.assign(turn.states_before, {});
      for (size_t n = step ? turns_[step - 1].tape_end : 0; n < turn.tape_end; ++n) {
        const Transition& one = tape_[n];
        const ScaledMove move = one.move < 0 ? ScaledMove{-1, 0, 0, 1, 1, 1} : moves[one.move];
        const double even = move.weight * unpruned[one.to][move.parity];
        const double odd = move.weight * unpruned[one.to][1 - move.parity];
        later[one.from][0] += even;
        later[one.from][1] += odd;
        if (one.move >= 0) d_scores(move.index) += even * one.weights[0] + odd * one.weights[1];
      }
    }
  }

 private:
  // Several ways into one state may each fall a little short of the cut.
  static constexpr float kSlack = 0.25f;

  using Slopes = std::array<double, 2>;
  struct Transition {
    int32_t from, to, move;
    float weights[2];
  };
  struct Turn {
    size_t tape_end, first_survivor, states_before, candidates;
    float scale;
  };

  double final_sum(int parity) const {
    const float* weights = states[0].weights;
    return weights[parity] + 1e-30 * (double(weights[0]) + weights[1]);
  }

  void prepare(size_t most) {
    for (shift_ = 60; size_t(1) << (64 - shift_) < 2 * most;) --shift_;
    if (slots_.size() < size_t(1) << (64 - shift_)) slots_.resize(size_t(1) << (64 - shift_), -1);
    for (size_t slot : used_slots_) slots_[slot] = -1;
    used_slots_.clear();
    next_.clear();
  }

  int32_t place(Mask taken, float price) {
    uint64_t folded = taken;
    if constexpr (sizeof taken > 8) folded ^= uint64_t(taken >> 64) * 0xc2b2ae3d27d4eb4f;
    size_t slot = folded * 0x9e3779b97f4a7c15 >> shift_;
    for (; slots_[slot] >= 0; slot = (slot + 1) & (~uint64_t(0) >> shift_)) {
      if (next_[slots_[slot]].taken == taken) return slots_[slot];
    }
    used_slots_.push_back(slot);
    next_.push_back({taken, {0, 0}, price});
    return slots_[slot] = next_.size() - 1;
  }

  template <bool kKeepsTape>
  void prune(Pruning pruning) {
    worths_.resize(next_.size());
    for (size_t n = 0; n < next_.size(); ++n) worths_[n] = next_[n].worth();
    const size_t best = std::max_element(worths_.begin(), worths_.end()) - worths_.begin();
    float least = pruning.cut * worths_[best];
    if (int32_t(next_.size()) > pruning.states) {
      auto last = worths_.begin() + pruning.states;
      std::nth_element(worths_.begin(), last, worths_.end(), std::greater<>());
      least = std::max(least, *last);
    }
    const float total = next_[best].weights[0] + next_[best].weights[1];
    const float scale = 1 / total, price_scale = 1 / next_[best].price;
    if (kKeepsTape) {
      if (turns_.empty()) survivors_.clear();
      turns_.push_back({tape_.size(), survivors_.size(), states.size(), next_.size(), scale});
    }
    states.clear();
    auto keep = [&](size_t n) {
      const State& state = next_[n];
      states.push_back({state.taken,
                        {state.weights[0] * scale, state.weights[1] * scale},
                        state.price * price_scale});
      if (kKeepsTape) survivors_.push_back(n);
    };
    keep(best);
    for (size_t n = 0; n < next_.size(); ++n) {
      if (n != best && next_[n].worth() > least) keep(n);
    }
    total_ *= total;
    if (total_ < 1e-200 || total_ > 1e200) log_total_ += std::log(std::exchange(total_, 1));
  }

  std::vector<State> next_;
  std::vector<int32_t> slots_, survivors_;
  std::vector<size_t> used_slots_;
  std::vector<float> worths_;
  std::vector<Transition> tape_;
  std::vector<Turn> turns_;
  int shift_ = 60;
  double log_total_ = 0, total_ = 1;
};

// Scans each chain of `part`, and calls `finish(chain, moves, scan)`.
template <bool kKeepsTape, class Finish>
void scan_chains(Part part, In scores, Index codes, Index steps, Index chains, In limits,
                 const Finish& finish) {
  static thread_local ScaledMoves moves;
  static thread_local PrunedScan<uint64_t> narrow;
  static thread_local PrunedScan<WideMask> wide;
  const Pruning pruning{limits(0), int32_t(limits(1))};
  for (int64_t chain = part.begin; chain < part.end; ++chain) {
    moves.scale(scores, codes, steps.slice(chains(chain), chains(chain + 1) + 1));
    auto run = [&](auto& scan) {
      scan.start();
      for (int32_t step = 0; step < moves.num_steps(); ++step) {
        scan.template step<kKeepsTape>(moves, step, pruning);
      }
      finish(chain, moves, scan);
    };
    moves.longest_gap() < 64 ? run(narrow) : run(wide);
  }
}

template <class Scan>
void unscaled_sums(const ScaledMoves& moves, const Scan& scan, double* sums) {
  double gained = 0;
  for (int32_t step = 0; step < moves.num_steps(); ++step) gained += moves.log_scale(step);
  scan.log_sums(sums);
  for (int parity : {0, 1}) sums[parity] -= gained;
}

// As pairing_sums of pairing.h. `limits` holds the two numbers of Pruning.
inline void pruned_sums(Part part, In scores, Index codes, Index steps, Index chains, In limits,
                        Array<double> sums) {
  scan_chains<false>(part, scores, codes, steps, chains, limits,
                     [&](int64_t chain, const ScaledMoves& moves, auto& scan) {
                       unscaled_sums(moves, scan, sums[chain]);
                     });
}

// The same, and adds the slopes of d_sums . sums with respect to the scores.
inline void pruned_slopes(Part part, In scores, Index codes, Index steps, Index chains, In limits,
                          Array<double> sums, Array<const double> d_sums, Out slopes) {
  scan_chains<true>(part, scores, codes, steps, chains, limits,
                    [&](int64_t chain, const ScaledMoves& moves, auto& scan) {
                      unscaled_sums(moves, scan, sums[chain]);
                      scan.backward(moves, d_sums[chain], slopes);
                    });
}

}  // namespace smd
