// One shot on its way through the windows. It holds only the rounds that are not committed yet.
#pragma once

#include "windows.h"

namespace smd::osd {

// Of the rounds that are committed.
struct Tally {
  std::vector<uint8_t> flips;
  bool is_possible, is_settled, has_given_up;
  // If odds were requested.
  double gap, failure;
  std::vector<double> flip_failures;
  // If errors were: the detectors and the set of flips of each, less those that are assumed.
  Table fired;
  std::vector<int32_t> flip_sets;

  void reset(int num_observables) {
    flips.assign(num_observables, 0);
    flip_failures.assign(num_observables, 0);
    is_possible = is_settled = true;
    has_given_up = false;
    gap = HUGE_VAL;
    failure = 0;
    clear(fired);
    flip_sets.clear();
  }

  // As errors of the whole model.
  void list_errors(const Folding& whole, Set& errors) const {
    errors.clear();
    for (int at = 0; at < fired.size(); ++at) {
      const int effect = whole.effects.find(fired[at], flip_sets[at]);
      if (effect >= 0 && whole.errors[effect] >= 0) errors.push_back(whole.errors[effect]);
    }
    cancel_pairs(errors);
  }

  void add_odds(const Answer& answer) {
    gap = std::min<double>(gap, answer.gap);
    // With one observable, two wrong windows make a right shot.
    failure += answer.failure * std::max(1 - (flips.size() == 1 ? 2 : 1) * failure, 0.0);
    for (size_t at = 0; at < flips.size(); ++at) {
      flip_failures[at] += answer.flip_failures[at] * (1 - 2 * flip_failures[at]);
    }
  }
};

class Sweep {
 public:
  explicit Sweep(Windows& windows) : windows_(windows) { reset({}); }

  Watchdog& watchdog() { return watchdog_; }
  int rounds() const { return rounds_; }

  void reset(const Request& request) {
    request_ = request;
    start_ = rounds_ = 0;
    held_.clear();
    tally_.reset(windows_.program.num_observables);
    if (!windows_.num_rounds()) decide(0, tally_);  // for the errors that fire nothing
  }

  // The next round. `bits` has one for each of its detectors, little-endian.
  void push(const uint8_t* bits) {
    const int first = windows_.starts[rounds_], size = windows_.starts[rounds_ + 1] - first;
    for_each_event(bits, size, [&](int at) { held_.push_back(first + at); });
    advance(rounds_ + 1);
  }

  const Tally& decode(Span<int32_t> events, const Request& request) {
    reset(request);
    coming_.clear();
    for (int detector : events) coming_.push_back(windows_.places[detector]);
    std::sort(coming_.begin(), coming_.end(), std::greater());
    while (rounds_ < windows_.num_rounds()) {
      const int stop = windows_.end_of(start_);
      for (; !coming_.empty() && coming_.back() < windows_.starts[stop]; coming_.pop_back()) {
        held_.push_back(coming_.back());
      }
      advance(stop);
    }
    return tally_;
  }

  const Tally& committed() const { return tally_; }

  // Of all the rounds so far. Nothing more is committed.
  const Tally& look() {
    if (start_ == rounds_) return tally_;
    glance_ = tally_;
    decide(rounds_, glance_);
    return glance_;
  }

 private:
  void advance(int stop) {
    rounds_ = stop;
    if (stop < windows_.end_of(start_)) return;
    decide(stop, tally_);
    const int first = windows_.starts[start_];
    start_ = stop == windows_.num_rounds() ? stop : start_ + windows_.commit;
    held_.clear();
    for (int place : left_) {
      if (first + place >= windows_.starts[start_]) held_.push_back(first + place);
    }
  }

  // Adds the window's committed errors to `tally`, and leaves the other events in `left_`.
  void decide(int stop, Tally& tally) {
    const std::shared_ptr<Window> window = windows_.window(start_, stop);
    const Folding& folding = window->folding;
    const int first = windows_.starts[start_];
    left_.clear();
    for (int place : held_) left_.push_back(place - first);
    toggle(left_, window->assumed_events, events_);
    const auto commit = [&](int effect) {
      const reader::Row fired = folding.effects.rows[effect];
      left_.insert(left_.end(), fired.begin(), fired.end());
      for (int observable : windows_.program.flip_sets[folding.effects.tags[effect]]) {
        tally.flips[observable] ^= 1;
      }
    };
    for (int effect : window->assumed_effects) commit(effect);
    Request request = request_;
    request.errors = true;
    window->with_decoder([&](Decoder& decoder) {
      const Answer& answer = decoder.decode({events_}, request);
      // An earlier window's guess may be to blame for a shot that nothing explains.
      tally.is_possible &= answer.is_possible;
      tally.has_given_up |= answer.has_given_up;
      tally.is_settled &= answer.is_settled;
      if (request.odds) tally.add_odds(answer);
      for (int error : answer.errors) {
        const int effect = folding.effect_of_error[error];
        if (!window->is_committed(effect)) continue;
        commit(effect);
        if (!request_.errors) continue;
        const size_t begin = tally.fired.items.size();
        for (int place : folding.effects.rows[effect]) {
          tally.fired.items.push_back(windows_.order[first + place]);
        }
        std::sort(tally.fired.items.begin() + begin, tally.fired.items.end());
        tally.fired.end_list();
        tally.flip_sets.push_back(folding.effects.tags[effect]);
      }
    });
    cancel_pairs(left_);
    watchdog_.count(64 * (events_.size() + 1));
  }

  Windows& windows_;
  Watchdog watchdog_;
  Request request_;
  int start_, rounds_;  // The rounds from the one up to the other are held.
  Set held_, coming_, left_, events_;
  Tally tally_, glance_;
};

}  // namespace smd::osd
