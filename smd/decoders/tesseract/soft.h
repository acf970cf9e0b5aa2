// Shots in which some errors have costs of their own. Each thread keeps a copy of the model, and
// moves just those errors to their new places in its tables.
#pragma once

#include <memory>

#include "engine.h"

namespace smd::tesseract {

// Takes the bit at `from` out of a row of words, and puts it back in at `to`.
inline void move_bit(uint64_t* row, int from, int to) {
  const uint64_t moved = row[from / 64] >> (from % 64) & 1;
  const int low = std::min(from, to);
  const int high = std::max(from, to);
  const int step = from < to ? 1 : -1;
  for (int word = from / 64; word != to / 64 + step; word += step) {
    const uint64_t next = word == to / 64 ? 0 : row[word + step];
    const uint64_t shifted = from < to ? row[word] >> 1 | next << 63 : row[word] << 1 | next >> 63;
    uint64_t between = ~uint64_t{0};
    if (word == low / 64) between &= ~uint64_t{0} << (low % 64);
    if (word == high / 64) between &= ~uint64_t{0} >> (63 - high % 64);
    row[word] = (row[word] & ~between) | (shifted & between);
  }
  row[to / 64] = (row[to / 64] & ~(uint64_t{1} << (to % 64))) | moved << (to % 64);
}

// Keeps a detector's errors sorted after the cost of one has changed. Ties go by priority, so that
// the tables do not depend on earlier shots.
inline void sort_in(Model& model, int detector, int error) {
  int32_t* errors = &model.errors.items[model.errors.starts[detector]];
  Choice* choices = &model.choices.items[model.choices.starts[detector]];
  const int count = model.errors[detector].size();
  const auto rank = [&](int one) {
    return std::pair(model.keys[one].cost, model.keys[one].priority);
  };
  const int from = int(std::find(errors, errors + count, error) - errors);
  choices[from].cost = model.keys[error].cost;
  int to = from;
  const auto step_to = [&](int place) {
    std::swap(errors[to], errors[place]);
    std::swap(choices[to], choices[place]);
    to = place;
  };
  while (to > 0 && rank(error) < rank(errors[to - 1])) step_to(to - 1);
  while (to + 1 < count && rank(errors[to + 1]) < rank(error)) step_to(to + 1);

  const int words = model.words_of_errors(detector);
  const int64_t end = model.overlaps.starts[detector + 1];
  for (int64_t row = model.overlaps.starts[detector]; to != from && row < end; row += words) {
    move_bit(&model.overlaps.items[row], from, to);
  }
  int32_t least = INT32_MAX;
  for (const Choice& choice : model.choices[detector]) {
    if (choice.cost < Cost(least) * choice.size) least = choice.cost / choice.size;
  }
  model.least_share[detector] = least;
}

// The priority stays: the search needs only some fixed order of errors to block them by.
inline void set_cost(Model& model, int error, Cost cost) {
  ErrorKeys& keys = model.keys[error];
  if (cost == keys.cost) return;
  keys.unique_cost += (cost - keys.cost) * (1 << ErrorKeys::kRandomBits);
  keys.cost = int32_t(cost);
  for (int detector : model.detectors[error]) sort_in(model, detector, error);
}

class SoftEngine {
 public:
  // `engine` must outlive this one.
  SoftEngine(const Engine& engine, std::vector<int> soft_errors)
      : engine_(engine), soft_errors_(std::move(soft_errors)) {}

  // As Engine::decode. `costs` is (shots, soft errors).
  bool decode(const uint8_t* shots, const double* costs, int64_t count, uint8_t* flips,
              uint8_t* gave_up, int (*interrupted)()) {
    const auto decode_one = [&](Worker& worker, int64_t shot) {
      const std::vector<int> fired = engine_.fired_detectors(shots, shot);
      if (fired.empty()) return;
      Model& model = *worker.model;
      const double* own_costs = costs + shot * soft_errors_.size();
      for (size_t index = 0; index < soft_errors_.size(); ++index) {
        set_cost(model, soft_errors_[index], to_cost(own_costs[index]));
      }
      worker.watchdog().count(soft_errors_.size());
      worker.solver.search().forget_costs();
      const Answer& answer = worker.solver.solve(fired);
      for (int observable : xor_rows(model.observables, answer.errors)) {
        flips[shot * model.num_observables + observable] = 1;
      }
      gave_up[shot] = answer.low_confidence;
    };
    return workers_.run(count, engine_.threads, interrupted, decode_one);
  }

 private:
  struct Worker {
    std::unique_ptr<Model> model;
    Solver solver;

    explicit Worker(const Engine& engine)
        : model(std::make_unique<Model>(engine.model)), solver(*model, engine.settings) {}
    Watchdog& watchdog() { return solver.watchdog(); }
  };

  const Engine& engine_;
  const std::vector<int> soft_errors_;
  WorkerPool<Worker> workers_{[this] { return std::make_unique<Worker>(engine_); }};
};

}  // namespace smd::tesseract
