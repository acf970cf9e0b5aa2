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
        std::vector<Cost> found = logical_costs();
        if (answer.low_confidence) found.assign(width, 1);  // A guess keeps only its sign.
        else find_gaps(model, settings, solver.search(), answer.errors, limit, found);
        // A logical operator that is cheaper than usual holds an error that is. It may lie anywhere
        // in the shot, so it says nothing of a window.
        if (costs.starts && !lists && !answer.low_confidence) {
          for (int32_t n = costs.starts[shot]; n < costs.starts[shot + 1]; ++n) {
            const int error = costs.errors[n];
            if (model.keys[error].cost < this->model.keys[error].cost)
              lower_by_logicals(model, settings, solver.search(), error, limit, found);
          }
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

  int64_t work() { return solvers_.spent() + repriced_.spent(); }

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
