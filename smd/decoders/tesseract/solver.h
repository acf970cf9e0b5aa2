// Decodes a shot by several passes of the search, with different beams and detector orders.
#pragma once

#include <iterator>

#include "search.h"

namespace smd::tesseract {

struct Settings {
  Rules rules;
  bool beam_climbing = false;
  std::vector<Order> orders;
  std::vector<int> schedule;  // the order of each pass, as an index; orders may repeat
  int64_t work_per_defect = kInfinite;

  int64_t work_for(size_t defects) const {
    return int64_t(std::min(double(work_per_defect) * double(defects + 8), double(kInfinite)));
  }
};

struct Answer {
  std::vector<int> errors;
  Cost cost = kInfinite;
  bool low_confidence = false;
};

class Solver {
 public:
  Solver(const Model& model, const Settings& settings)
      : model_(model), settings_(settings), search_(model) {}

  Watchdog& watchdog() { return search_.watchdog; }
  Search& search() { return search_; }

  // The answer lasts until the next call. If `start` explains the shot, it costs no more than that.
  const Answer& solve(const std::vector<int>& fired, const std::vector<int>& start = {}) {
    best_.errors.clear();
    best_.cost = fired.empty() ? 0 : kInfinite;
    best_.low_confidence = has_finished_ = has_overflowed_ = false;
    work_left_ = settings_.work_for(fired.size());
    if (!fired.empty() && xor_rows(model_.detectors, start) == fired) {
      errors_ = start;
      improve();
    }
    if (!fired.empty()) run_passes(fired);
    if (best_.cost == kInfinite && !has_overflowed_) pass_with_no_beam(fired);
    if (best_.cost == kInfinite) guess(fired);
    best_.low_confidence |= work_left_ < 0 && !has_finished_;
    return best_;
  }

 private:
  enum class Result { kOptimal, kFinished, kOverflowed };
  // Beyond this many detectors, a pass that is dearer in all is likely cheaper in some part.
  static constexpr size_t kLongShot = 64;
  static constexpr int kUnsettledStages = 24;
  static constexpr int64_t kFirstTry = 500;  // nodes for each fired detector

  void run_passes(const std::vector<int>& fired) {
    Rules rules = settings_.rules;
    const bool climbing = settings_.beam_climbing && rules.beam != kNoBeam;
    // The widest beam goes first, on a budget. Where it finishes, narrower ones can add nothing.
    if (climbing)
      rules.queue_limit = std::min<int64_t>(rules.queue_limit, kFirstTry * (fired.size() + 8));
    open_.clear();
    for (const Order& order : settings_.orders) {
      const Result result = pass(fired, order, rules);
      if (result == Result::kOptimal) return;
      open_.push_back(result == Result::kOverflowed || best_.cost == kInfinite);
    }
    if (!climbing) return;
    rules = settings_.rules;
    const size_t beams = settings_.rules.beam + 1, turns = settings_.schedule.size();
    for (size_t turn = 0; turn < std::max(beams, turns); ++turn) {
      const int order = settings_.schedule[turn % turns];
      if (!open_[order]) continue;
      rules.beam = int(turn % beams);
      const Result result = pass(fired, settings_.orders[order], rules);
      if (result == Result::kOptimal) return;
      if (result == Result::kOverflowed) open_[order] = false;
    }
  }

  // In a sparse model the beams may leave nothing but dead ends.
  void pass_with_no_beam(const std::vector<int>& fired) {
    Rules rules = settings_.rules;
    rules.beam = kNoBeam, rules.cost_beam = kInfinite;
    pass(fired, settings_.orders[0], rules);
  }

  // When the queue fills up on a long shot, the errors far behind the front are taken as settled
  // and the search starts afresh from there.
  Result pass(const std::vector<int>& fired, const Order& order, Rules rules) {
    const bool exhaustive = rules.beam == kNoBeam && rules.cost_beam == kInfinite;
    if (fired.size() <= kLongShot) rules.bound = best_.cost;
    rest_ = fired;
    errors_.clear();
    for (bool whole = true;; whole = false) {
      if (work_left_ < 0) return Result::kOverflowed;
      rules.work_limit = work_left_;
      bool found = false;
      const Outcome outcome =
          search_.run(rest_, order, rules, [&](const std::vector<int>& errors, Cost) {
            errors_.insert(errors_.end(), errors.begin(), errors.end());
            found = true;
            return Cost{0};
          });
      work_left_ -= outcome.work;
      if (found) improve();
      if (!outcome.overflowed) {
        has_finished_ |= rules.beam == settings_.rules.beam;
        const bool admissible = rules.detector_penalty == 0 && !rules.at_most_two;
        const bool proved = whole && admissible && best_.cost < kInfinite;
        return proved && outcome.floor >= best_.cost ? Result::kOptimal : Result::kFinished;
      }
      has_overflowed_ = true;
      if (exhaustive || !settle(search_.progress(kUnsettledStages))) return Result::kOverflowed;
    }
  }

  // Moves `errors` to the answer, if that clears a good stretch of the shot.
  bool settle(const std::vector<int>& errors) {
    std::vector<int> rest = xor_rows(model_.detectors, errors);
    rest.insert(rest.end(), rest_.begin(), rest_.end());
    cancel_pairs(rest);
    if (rest.size() + kUnsettledStages > rest_.size()) return false;
    errors_.insert(errors_.end(), errors.begin(), errors.end());
    rest_ = std::move(rest);
    return true;
  }

  // Two answers differ in clusters that share no detector. Each is taken from the cheaper side.
  void improve() {
    cancel_pairs(errors_);
    if (best_.cost == kInfinite) {
      best_.errors = errors_;
    } else {
      std::vector<int> differences;
      std::set_symmetric_difference(errors_.begin(), errors_.end(), best_.errors.begin(),
                                    best_.errors.end(), std::back_inserter(differences));
      const std::vector<int> clusters = cluster(differences);
      std::vector<Cost> changes(differences.size());
      for (size_t index = 0; index < differences.size(); ++index) {
        const int error = differences[index];
        const bool added = std::binary_search(errors_.begin(), errors_.end(), error);
        changes[clusters[index]] += added ? model_.keys[error].cost : -model_.keys[error].cost;
      }
      for (size_t index = 0; index < differences.size(); ++index)
        if (changes[clusters[index]] < 0) best_.errors.push_back(differences[index]);
      cancel_pairs(best_.errors);
    }
    best_.cost = model_.cost_of(best_.errors);
  }

  // A label for each error, equal for those that are joined through detectors.
  std::vector<int> cluster(const std::vector<int>& errors) const {
    std::vector<int> labels(errors.size());
    std::iota(labels.begin(), labels.end(), 0);
    auto root = [&](int index) {
      while (labels[index] != index) index = labels[index] = labels[labels[index]];
      return index;
    };
    std::vector<std::pair<int, int>> uses;
    for (int index = 0; index < int(errors.size()); ++index)
      for (int detector : model_.detectors[errors[index]]) uses.emplace_back(detector, index);
    std::sort(uses.begin(), uses.end());
    for (size_t use = 1; use < uses.size(); ++use)
      if (uses[use].first == uses[use - 1].first) {
        const int joined = root(uses[use - 1].second);
        labels[root(uses[use].second)] = joined;
      }
    for (int index = 0; index < int(errors.size()); ++index) labels[index] = root(index);
    return labels;
  }

  // No pass found an answer. A greedy one may; if not, the errors explain part of the shot.
  void guess(const std::vector<int>& fired) {
    work_left_ = std::max(work_left_, settings_.work_for(fired.size()) / 4);
    Rules greedy;
    greedy.queue_limit = settings_.rules.queue_limit;
    greedy.cost_beam = to_cost(4);
    greedy.detector_penalty = to_cost(2);
    pass(fired, settings_.orders[0], greedy);
    if (best_.cost == kInfinite) {
      const std::vector<int>& partial = search_.progress(0);
      errors_.insert(errors_.end(), partial.begin(), partial.end());
      improve();
    }
    best_.low_confidence = true;
  }

  const Model& model_;
  const Settings& settings_;
  Search search_;
  Answer best_;
  int64_t work_left_ = 0;
  bool has_finished_ = false;  // whether a pass with the whole beam has
  bool has_overflowed_ = false;
  std::vector<int> rest_, errors_;
  std::vector<char> open_;  // by order: whether another beam is worth a pass
};

}  // namespace smd::tesseract
