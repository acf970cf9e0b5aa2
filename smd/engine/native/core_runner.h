// The exact core on batches of shots, and on a shot whose rounds are arriving.
#pragma once

#include "decider.h"
#include "worker_pool.h"

namespace smd {

// The fields of the class of this name in core.py, and what goes with them.
struct Answers {
  Buffer logits, risks, gaps;
  Referrals referrals;
  std::vector<int32_t> edges;  // rows of (shot, referral or -1, node, node or -1, label)
};

class CoreRunner {
 public:
  const Core core;

  // With a `table`, it takes only shots that have priors.
  CoreRunner(const Reader& reader, const std::vector<Weights>& members,
             const matching::DetectorGraph& graph, Buffer observables, Buffer labels,
             CoreRules rules, int num_observables, bool adds_gauge, const ErrorTable& table)
      : core{reader,
             members,
             graph,
             observables.as<const int32_t>(),
             labels.as<const int32_t>(),
             rules,
             num_observables,
             adds_gauge},
        table_(table) {}

  // Returns false when interrupted.
  bool run(Buffer shots, const ShotPriors& priors, Question question, Outsourcing outsourcing,
           int threads, int (*interrupted)(), Answers& out) {
    const auto rows = shots.as<const uint8_t>();
    const bool is_outsourced = outsourcing.collected || outsourcing.scores;
    std::mutex mutex;
    auto decode = [&](Decider& decider, int32_t shot) {
      [[maybe_unused]] FlushDenormals flush;
      core.reader.find_fired(rows, shot, decider.fired);
      if (table_.is_given()) decider.take_priors(priors, shot);
      decider.start();
      decider.pending.clear();
      select(view(decider.fired.positions), decider.pending);
      decider.outsourcing() = outsourcing;
      decider.decide(question, kAllKnown, kAllKnown);
      if (table_.is_given() && question.limit > 0) decider.weigh_logicals(question.limit);
      if (is_outsourced) outsourcing = decider.outsourcing();
      write(decider.verdict, decider.fired.gauge, out.logits.as<double>()[shot]);
      out.risks.as<double>()(shot) = decider.verdict.risk;
      out.gaps.as<double>()(shot) = decider.verdict.gap;
      if (decider.edges.empty() && decider.referrals.sizes.empty()) return;
      const std::lock_guard lock(mutex);
      for (size_t n = 0; n < decider.edges.size(); n += 4) {
        const int32_t* edge = &decider.edges[n];
        const int32_t referral = edge[0] < 0 ? -1 : edge[0] + out.referrals.sizes.size();
        out.edges.insert(out.edges.end(), {shot, referral, edge[1], edge[2], edge[3]});
      }
      out.referrals.append(decider.referrals, shot);
    };
    return deciders.run(rows.rows, is_outsourced ? 1 : threads, interrupted, decode);
  }

  // Appends the defects that bear on an observable.
  void select(Index positions, std::vector<int32_t>& selected) const {
    size_t count = selected.size();
    selected.resize(count + positions.rows);
    for (int64_t n = 0; n < positions.rows; ++n) {
      selected[count] = positions(n);
      count += core.graph[positions(n)].component > 0;
    }
    selected.resize(count);
  }

  void write(const Verdict& verdict, const std::vector<uint8_t>& gauge, double* logits) const {
    for (int k = 0; k < core.num_observables; ++k) {
      logits[k] = core.adds_gauge && gauge[k] ? -verdict.logit(k) : verdict.logit(k);
    }
  }

  WorkerPool<Decider> deciders{[this] { return std::make_unique<Decider>(core, table_); }};

 private:
  ErrorTable table_;
};

// Decides the defects that lie a halo before the newest round, a turn at a time.
class CoreStream : public Stream {
 public:
  Referrals referrals;  // for the caller to take and clear

  CoreStream(CoreRunner& runner, Question question, const Timetable& timetable)
      : Stream(runner.core.reader, timetable), runner_(runner), question_(question) {
    reader_.start(so_far_.arrived);
    so_far_.verdict.start(runner.core.num_observables);
  }

  // The referrals that this adds are good for this answer alone.
  void add_logits(Buffer buffer) override {
    [[maybe_unused]] FlushDenormals flush;
    guess_ = so_far_;
    decide(guess_, kAllKnown);
    std::vector<double> logits(buffer.rows);
    runner_.write(guess_.verdict, guess_.arrived.gauge, logits.data());
    for (size_t k = 0; k < logits.size(); ++k) buffer.as<double>()(k) += logits[k];
  }

 private:
  // Each halo is matched twice, so longer turns cost less in all, and more at the end.
  static constexpr int kHalosInATurn = 4;

  struct State {
    Fired arrived;                 // since the last turn
    std::vector<int32_t> fired;    // before it, as far back as a window may look
    std::vector<int32_t> pending;  // those of them that are yet to be matched
    Verdict verdict;
  };

  void take_newest() override {
    const CoreRules& rules = runner_.core.rules;
    for (int32_t detector : newest_) reader_.add(detector, so_far_.arrived);
    if (has_ended() || known() - last_turn_ < kHalosInATurn * rules.halo) return;
    decide(so_far_, known() - rules.halo);
    last_turn_ = known();
    const int64_t oldest = so_far_.pending.empty() ? known() : so_far_.pending[0];
    std::vector<int32_t>& fired = so_far_.fired;
    fired.erase(fired.begin(),
                fired.begin() + number_at(fired, oldest - rules.halo - Context::history(rules)));
  }

  void decide(State& state, int64_t until) {
    Reader::settle(state.arrived);
    std::vector<int32_t>& arrived = state.arrived.positions;
    const int32_t count = until == kAllKnown ? arrived.size() : number_at(arrived, known());
    state.fired.insert(state.fired.end(), arrived.begin(), arrived.begin() + count);
    runner_.select(view(arrived).slice(0, count), state.pending);
    arrived.erase(arrived.begin(), arrived.begin() + count);
    runner_.deciders.run(1, 1, nullptr, [&](Decider& decider, int64_t) {
      decider.start();
      decider.outsourcing() = {};
      decider.fired.positions = state.fired;
      decider.pending = state.pending;
      decider.decide(question_, known(), until);
      state.pending = decider.pending;
      state.verdict.add(decider.verdict);
      referrals.append(decider.referrals, 0);
    });
  }

  CoreRunner& runner_;
  Question question_;
  State so_far_, guess_;
  int64_t last_turn_ = 0;
};

}  // namespace smd
