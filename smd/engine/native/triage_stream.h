// Triage of a shot while its rounds arrive, in constant memory.
#pragma once

#include "sorter.h"
#include "stream.h"

namespace smd {

class TriageStream : public Stream {
 public:
  TriageStream(const Triage& triage, const Timetable& timetable)
      : Stream(triage.reader, timetable), triage_(triage), sorter_(triage) {
    reader_.start(so_far_.arrived);
    so_far_.pending.resize(so_far_.arrived.gauge.size());
    sorter_.verdicts.resize(so_far_.pending.size());
  }

  // The referrals that this adds are good for this answer alone.
  void add_logits(Buffer buffer) override {
    [[maybe_unused]] FlushDenormals flush;
    const auto logits = buffer.as<double>();
    const std::vector<Verdict> decided = sorter_.verdicts;
    guess_ = so_far_;
    decide(guess_, true);
    for (int k = 0; k < logits.rows; ++k) {
      sorter_.verdicts[k].flips ^= so_far_.arrived.gauge[k];
      logits(k) += triage_.summed_logit(sorter_.verdicts[k], k);
    }
    sorter_.verdicts = decided;
  }

 private:
  // The rough scan runs again on each halo, so longer turns cost less in all, and more at the end.
  static constexpr int kHalosInATurn = 5;

  struct Undecided {
    Fired arrived;                              // since the last turn
    std::vector<int32_t> fired;                 // before it, as far back as a stretch may look
    std::vector<std::vector<int32_t>> pending;  // by observable
  };

  void take_newest() override {
    for (int32_t detector : newest_) reader_.add(detector, so_far_.arrived);
    if (has_ended() || known() - last_turn_ < kHalosInATurn * triage_.halo()) return;
    decide(so_far_, false);
    int64_t oldest = last_turn_ = known();
    for (const std::vector<int32_t>& pending : so_far_.pending) {
      if (!pending.empty()) oldest = std::min<int64_t>(oldest, pending[0]);
    }
    std::vector<int32_t>& fired = so_far_.fired;
    fired.erase(fired.begin(), fired.begin() + number_at(fired, oldest - triage_.history()));
  }

  void decide(Undecided& state, bool is_last) {
    Reader::settle(state.arrived);
    std::vector<int32_t>& arrived = state.arrived.positions;
    const int32_t count = is_last ? arrived.size() : number_at(arrived, known());
    state.fired.insert(state.fired.end(), arrived.begin(), arrived.begin() + count);
    for (int k = 0; k < int(state.pending.size()); ++k) {
      triage_.links.select(k, view(arrived).slice(0, count), state.pending[k]);
      sorter_.decide(k, k, state.pending[k], state.fired, known(), is_last);
    }
    arrived.erase(arrived.begin(), arrived.begin() + count);
    sorter_.flush();
    referrals.take(sorter_.referrals);
  }

  const Triage& triage_;
  Sorter sorter_;
  Undecided so_far_, guess_;
  int64_t last_turn_ = 0;
};

}  // namespace smd
