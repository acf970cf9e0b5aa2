// The decoder `osd`, as plain C++ that is built from arrays.
#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "beliefs.h"
#include "classes.h"
#include "confidence.h"
#include "effort.h"
#include "surroundings.h"
#include "watchdog.h"

namespace smd::osd {

// One thread's memory for one graph.
class Search {
 public:
  virtual ~Search() = default;
  // False if the graph's components do not suit them.
  virtual bool take_priors(const Shot& shot) = 0;
  // Fills in all of the answer but its odds.
  virtual void decode(const Shot& shot, const Request& request, Effort effort, Answer& answer) = 0;
  // Of the last shot. It has rivals if odds were requested.
  virtual const Evidence& evidence() const = 0;
  // In nats. Only light ones are sure to be found, and with none it is infinite.
  virtual float lightest_logical() = 0;
};

}  // namespace smd::osd

#define SMD_SIMD_BODY "search.h"
#include "simd_variants.h"

namespace smd::osd {

// What all threads share. Parts that few callers need are made when one first does.
class Tables {
 public:
  explicit Tables(ErrorModel errors) : model(std::move(errors)), split(Graph::split(model)) {
    // Components are an approximation, which saves no time on so few errors.
    constexpr size_t kFewErrors = 400;
    if (split &&
        (model.costs.size() <= kFewErrors || !Odds(*split, model.costs).suits_components(*split)))
      split.reset();
    Watchdog unwatched;
    const std::unique_ptr<Search> search = new_search(!split, unwatched);
    const std::vector<Set> shots = trial_shots(model);
    Answer answer;
    for (const Set& events : shots) {
      search->decode({events}, {1}, {-HUGE_VALF, 0}, answer);
      ties += search->evidence().first_gap < Effort::kTie;
    }
    ties /= shots.size();
    effort = Effort::usual(ties);
  }

  const ErrorModel model;
  std::optional<Graph> split;
  float ties = 0.5;  // the share of shots whose first draw is a near tie
  Effort effort;

  std::unique_ptr<Search> new_search(bool is_whole, Watchdog& watchdog) const {
    const std::lock_guard lock(mutex_);
    if (is_whole && !whole_) whole_ = Graph::whole(model);
    const Graph& graph = is_whole ? *whole_ : *split;
    return std::unique_ptr<Search>(SMD_DISPATCH(new_search(model, graph, watchdog)));
  }

  float lightest_logical(Search& search) const {
    const std::lock_guard lock(mutex_);
    if (!lightest_logical_) lightest_logical_ = search.lightest_logical();
    return *lightest_logical_;
  }

 private:
  mutable std::mutex mutex_;
  mutable std::optional<Graph> whole_;
  mutable std::optional<float> lightest_logical_;
};

// For one thread. An answer depends on its shot alone, and not on those before.
class Decoder {
 public:
  explicit Decoder(const Tables& tables) : tables_(tables) {}

  Watchdog& watchdog() { return watchdog_; }

  // The answer lasts until the next call.
  const Answer& decode(const Shot& shot, const Request& request) {
    Search* search = &search_of(!tables_.split);
    if (request.odds && !lightest_logical_) lightest_logical_ = tables_.lightest_logical(*search);
    if (tables_.split && (shot.log_odds || !search->take_priors(shot))) search = &search_of(true);
    if (search == searches_[1].get()) search->take_priors(shot);
    search->decode(shot, request, tables_.effort.at(request.doubt), answer_);
    const int count = tables_.model.num_observables;
    if (request.odds && answer_.is_possible && !answer_.has_given_up) {
      const double* own = shot.unseen_costs ? shot.unseen_costs : tables_.model.unseen_costs.data();
      weigh(search->evidence(), *lightest_logical_, tables_.ties, {own, own + count}, answer_);
    } else if (request.odds) {
      answer_.gap = 0;
      answer_.failure = 1;
      answer_.flip_failures.assign(count, 0.5);
    }
    return answer_;
  }

 private:
  Search& search_of(bool is_whole) {
    if (!searches_[is_whole]) searches_[is_whole] = tables_.new_search(is_whole, watchdog_);
    return *searches_[is_whole];
  }

  const Tables& tables_;
  Watchdog watchdog_;
  std::unique_ptr<Search> searches_[2];  // of the split graph, and of the whole one
  std::optional<float> lightest_logical_;
  Answer answer_;
};

}  // namespace smd::osd
