// An error model as it is written: each loop is stored once, and unrolled only while it is walked.
#pragma once

#include "rows.h"

namespace smd::reader {

// Counts stop here, so that no product of nested loops overflows.
constexpr int64_t kCountless = int64_t{1} << 61;

inline int64_t capped_sum(int64_t a, int64_t b) { return std::min(a + b, kCountless); }
inline int64_t capped_product(int64_t a, int64_t b) {
  return a && b > kCountless / a ? kCountless : a * b;
}

// What an error, or a piece of one, does.
struct Effect {
  Row detectors;  // sorted, and counted from the shift in force
  int flips;      // in Program::flip_sets
};

struct Error {
  double probability;
  int32_t whole;       // an index of Program::effect
  int32_t first_part;  // the pieces between its `^`, or the whole alone
  int32_t num_parts;
};

struct Step {
  enum Kind { kErrors, kDetector, kShift, kRepeat } kind;
  int64_t amount;  // how many errors; the detector; the shift; the turns
  int32_t index;   // the first error; for a loop its body; else into Program::coordinates
};

// The whole model or the body of a loop. The totals are those of one turn.
struct Block {
  std::vector<Step> steps;
  int64_t shift = 0;
  std::vector<double> coordinate_shift;
  int64_t num_detectors = 0;
  int64_t num_instructions = 0;
  int64_t num_targets = 0;
  bool has_errors = false;
  bool declares_detectors = false;
};

struct Program {
  std::vector<Block> blocks{1};  // the whole model comes first
  std::vector<Error> errors;
  Rows effect_detectors;
  std::vector<int32_t> effect_flips;
  FlipSets flip_sets;
  std::vector<std::vector<double>> coordinates;
  int32_t num_observables = 0;
  bool decomposed = false;  // some error has several parts
  bool irregular = false;   // it has a tag, a tidied error, or a probability of 0 or above 1/2

  int64_t num_detectors() const { return blocks[0].num_detectors; }
  int64_t num_instructions() const { return blocks[0].num_instructions; }
  int64_t num_targets() const { return blocks[0].num_targets; }

  Effect effect(int index) const { return {effect_detectors[index], effect_flips[index]}; }

  // Calls visit(error, shift) in the order of the unrolled model.
  template <class Visit>
  void for_each_error(Visit visit) const {
    if (num_detectors() >= INT32_MAX || num_targets() >= INT32_MAX) {
      throw std::invalid_argument("The error model is too large to unroll.");
    }
    walk(blocks[0], 0, visit);
  }

 private:
  template <class Visit>
  void walk(const Block& block, int64_t shift, Visit& visit) const {
    for (const Step& step : block.steps) {
      if (step.kind == Step::kErrors) {
        // A shift can pass the last detector only where no error fires any.
        const int32_t offset = int32_t(std::min<int64_t>(shift, INT32_MAX));
        for (int index = 0; index < step.amount; ++index) visit(errors[step.index + index], offset);
      } else if (step.kind == Step::kShift) {
        shift = capped_sum(shift, step.amount);
      } else if (step.kind == Step::kRepeat) {
        const Block& body = blocks[step.index];
        for (int64_t turn = 0; body.has_errors && turn < step.amount; ++turn) {
          walk(body, capped_sum(shift, capped_product(turn, body.shift)), visit);
        }
        shift = capped_sum(shift, capped_product(step.amount, body.shift));
      }
    }
  }
};

// Writes `detectors` plus `shift` over `into`.
inline Row shifted(Row detectors, int32_t shift, std::vector<int32_t>& into) {
  into.resize(detectors.size());
  for (int index = 0; index < detectors.size(); ++index) into[index] = detectors[index] + shift;
  return into;
}

// Errors as matrices, with those of one effect merged.
struct WholeErrors {
  std::vector<double> probabilities;
  Rows detectors;
  Rows observables;
};

// Each error instruction of the unrolled program, in order.
struct Instructions {
  std::vector<int32_t> rows;  // among the whole errors
  std::vector<double> probabilities;
};

inline WholeErrors whole_errors(const Program& program, Instructions* instructions = nullptr) {
  RowSet effects;
  WholeErrors result;
  std::vector<int32_t> fired;
  program.for_each_error([&](const Error& error, int32_t shift) {
    const Effect whole = program.effect(error.whole);
    const int index = effects.insert(shifted(whole.detectors, shift, fired), whole.flips);
    result.probabilities.resize(effects.size());
    result.probabilities[index] = either(result.probabilities[index], error.probability);
    if (!instructions) return;
    instructions->rows.push_back(index);
    instructions->probabilities.push_back(error.probability);
  });
  for (int flips : effects.tags) result.observables.add(program.flip_sets[flips]);
  result.detectors = std::move(effects.rows);
  return result;
}

}  // namespace smd::reader
