// A search of the observables' basis alone, at costs that the other basis has lowered.
#pragma once

#include <memory>

#include "discounts.h"
#include "engine.h"
#include "propagation.h"

namespace smd::tesseract {

class GuidedEngine {
 public:
  // `engine` holds the own parts at their quiet odds, and must outlive this one.
  GuidedEngine(Engine& engine, PartGraph graph) : engine_(engine), graph_(std::move(graph)) {
    std::vector<int> parts(graph_.detectors.size());
    std::iota(parts.begin(), parts.end(), 0);
    graph_.num_own = engine.model.detectors.size();
    graph_.parts = transpose(graph_.detectors, engine.model.num_detectors, parts);
  }

  // As Engine::decode. A `gap_limit` of 0 seeks no rivals.
  bool decode(const uint8_t* shots, int64_t count, uint8_t* flips, uint8_t* gave_up, double* gaps,
              double gap_limit, int (*interrupted)()) {
    const Cost limit = to_cost(gap_limit);
    if (!engine_.find_logical_costs(limit, interrupted)) return false;
    const size_t width = engine_.model.num_observables;
    const auto decode_one = [&](Worker& worker, int64_t shot) {
      std::vector<Cost> found = engine_.logical_costs();
      const Answer answer = solve(worker, engine_.fired_detectors(shots, shot), limit, found);
      for (int observable : xor_rows(engine_.model.observables, answer.errors)) {
        flips[shot * width + observable] = 1;
      }
      gave_up[shot] = answer.low_confidence;
      for (size_t k = 0; k < width; ++k) gaps[shot * width + k] = found[k] * kCostUnit;
    };
    return workers_.run(count, engine_.threads, interrupted, decode_one);
  }

 private:
  static constexpr double kLeastGain = 1.25;  // in odds, that is worth a discount
  static constexpr size_t kLongShot = 160;    // in own defects

  struct Worker {
    std::unique_ptr<Model> model;
    Discounts discounts;
    Solver solver;
    Propagation propagation;

    Worker(const Engine& engine, const PartGraph& graph)
        : model(std::make_unique<Model>(engine.model)),
          discounts(*model),
          solver(*model, engine.settings),
          propagation(graph) {}
    Watchdog& watchdog() { return solver.watchdog(); }
  };

  Answer solve(Worker& worker, const std::vector<int>& fired, Cost limit,
               std::vector<Cost>& gaps) const {
    const Model& model = *worker.model;
    std::vector<int> own;
    std::copy_if(fired.begin(), fired.end(), std::back_inserter(own),
                 [&](int detector) { return model.errors[detector].size() > 0; });
    if (own.empty()) return {};
    reweigh(worker, fired);
    Search& search = worker.solver.search();
    if (limit > 0 && own.size() <= kLongShot) {
      if (auto answer = solve_with_gaps(model, engine_.settings, search, own, limit, gaps)) {
        return *answer;
      }
    }
    const Answer answer = worker.solver.solve(own);
    if (answer.low_confidence) {
      gaps.assign(gaps.size(), 0);
    } else if (limit > 0) {
      find_gaps(model, engine_.settings, search, answer.errors, limit, gaps);
    }
    return answer;
  }

  void reweigh(Worker& worker, const std::vector<int>& fired) const {
    worker.watchdog().count(fired.size());
    worker.discounts.clear();
    for (const auto& [part, odds] : worker.propagation.run(fired)) {
      if (odds > kLeastGain * graph_.quiet_odds[part]) {
        worker.discounts.lower(part, Cost(std::log(1 + 1 / odds) / kCostUnit));
      }
    }
    worker.solver.search().forget_costs();
  }

  Engine& engine_;
  PartGraph graph_;
  WorkerPool<Worker> workers_{[this] { return std::make_unique<Worker>(engine_, graph_); }};
};

}  // namespace smd::tesseract
