// Batches of bit-packed shots, as the Cython modules see them.
#pragma once

#include <map>

#include "classes.h"
#include "repricing.h"

namespace smd::tesseract {

class Engine {
 public:
  Engine(int num_detectors, int num_observables, const std::vector<double>& costs, Rows detectors,
         Rows observables, Settings settings, int threads)
      : model(num_detectors, num_observables, costs, std::move(detectors), std::move(observables)),
        settings(std::move(settings)),
        threads(threads) {}

  const Model model;
  const Settings settings;
  const int threads;

  // Fills zeroed `flips` (shots, observables) and `gave_up`. If they are not null, it also fills
  // `answers` and `gaps` (shots, observables). `starts`, if not null, holds for each shot the
  // errors of an answer to beat. `lists`, if not null, holds the sorted detectors of windows in place
  // of `shots`. Returns false when interrupted.
  bool decode(const uint8_t* shots, const Rows* lists, int64_t count,
              const std::vector<int>* starts, ShotCosts costs, uint8_t* flips,
              uint8_t* gave_up, Answer* answers, double* gaps, double gap_limit,
              int (*interrupted)()) {
    const Cost limit = to_cost(gap_limit);
    const size_t width = model.num_observables;
    if (width == 0) gaps = nullptr;
    if (gaps && !find_logical_costs(limit, interrupted)) return false;
    auto decode_one = [&](const Model& model, Solver& solver, int64_t shot) {
      std::vector<int> fired;
      if (lists) fired.assign((*lists)[shot].begin(), (*lists)[shot].end());
      else fired = fired_detectors(shots, shot);
      const Answer& answer = starts ? solver.solve(fired, starts[shot]) : solver.solve(fired);
      for (int error : answer.errors)
        for (int observable : model.observables[error]) flips[shot * width + observable] ^= 1;
      gave_up[shot] = answer.low_confidence;
      if (answers) answers[shot] = answer;
      if (gaps) {
        // A logical operator may lie anywhere in the shot, so its own costs say nothing of a window.
        const bool is_repriced = costs.starts && !lists;
        std::vector<Cost> found = is_repriced ? std::vector<Cost>(width, limit) : logical_costs();
        if (answer.low_confidence) {
          found.assign(width, 1);  // A guess keeps only its sign.
        } else {
          find_gaps(model, settings, solver.search(), answer.errors, limit, found);
          if (is_repriced) lower_by_own_logicals(model, solver.search(), costs, shot, limit, found);
        }
        for (size_t index = 0; index < width; ++index)
          gaps[shot * width + index] = found[index] * kCostUnit;
      }
    };
    if (!costs.starts) {
      return run(count, interrupted,
                 [&](Solver& solver, int64_t shot) { decode_one(model, solver, shot); });
    }
    return repriced_.run(count, threads, interrupted, [&](Repriced& own, int64_t shot) {
      own.watchdog().count(own.prices.take(costs, shot));
      own.solver.search().forget_costs();
      decode_one(own.prices.model, own.solver, shot);
    });
  }

  // Returns false when interrupted.
  bool find_logical_costs(Cost limit, int (*interrupted)()) {
    logical_limit_ = limit;
    return logical_costs_.count(limit) || run(1, interrupted, [&](Solver& solver, int64_t) {
      logical_costs_[limit] = cheapest_logicals(model, settings, solver.search(), limit);
    });
  }

  const std::vector<Cost>& logical_costs() const { return logical_costs_.at(logical_limit_); }

  std::vector<int> fired_detectors(const uint8_t* shots, int64_t shot) const {
    const int bytes = (model.num_detectors + 7) / 8;
    std::vector<int> fired;
    for (int byte = 0; byte < bytes; ++byte)
      for_each_bit(shots[shot * bytes + byte], [&](int bit) { fired.push_back(8 * byte + bit); });
    return fired;
  }

 private:
  struct Repriced {
    RepricedModel prices;
    Solver solver;

    Repriced(const Model& model, const Settings& settings)
        : prices(model), solver(prices.model, settings) {}
    Watchdog& watchdog() { return solver.watchdog(); }
  };

  // A logical operator that is cheaper than usual holds an error that is. One that is dearer
  // matters only if it would have been the nearest rival, and then all are sought again.
  void lower_by_own_logicals(const Model& own, Search& search, ShotCosts costs, int64_t shot,
                             Cost limit, std::vector<Cost>& gaps) const {
    const int32_t *begin = costs.errors + costs.starts[shot], *end = costs.errors + costs.starts[shot + 1];
    auto change = [&](int error) { return own.keys[error].cost - model.keys[error].cost; };
    const std::vector<Cost>& usual = logical_costs();
    if (std::none_of(begin, end, [&](int error) { return change(error) > 0; })) {
      for (size_t k = 0; k < gaps.size(); ++k) gaps[k] = std::min(gaps[k], usual[k]);
    } else if (!std::equal(gaps.begin(), gaps.end(), usual.begin(), std::less_equal<>())) {
      return lower_by_all_logicals(own, settings, search, limit, gaps);
    }
    for (const int32_t* error = begin; error != end; ++error) {
      if (change(*error) < 0) lower_by_logicals(own, settings, search, *error, limit, gaps);
    }
  }

  template <class Job>
  bool run(int64_t count, int (*interrupted)(), Job job) {
    return solvers_.run(count, threads, interrupted, job);
  }

  WorkerPool<Solver> solvers_{[this] { return std::make_unique<Solver>(model, settings); }};
  WorkerPool<Repriced> repriced_{[this] { return std::make_unique<Repriced>(model, settings); }};
  std::map<Cost, std::vector<Cost>> logical_costs_;  // by limit
  Cost logical_limit_ = -1;
};

}  // namespace smd::tesseract
