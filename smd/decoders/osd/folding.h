// From a model's error instructions to the errors that a search takes.
//
// An instruction that is likelier than not is taken to have happened, and its absence is the error.
// Those of one effect are merged, and those that are certain or fire nothing are left out.
#pragma once

#include "../../graph/native/reader/program.h"
#include "model.h"

namespace smd::osd {

inline double cost_of(double chance) { return std::abs(std::log1p(-chance) - std::log(chance)); }

class Folding {
 public:
  // By effect.
  reader::RowSet effects;  // the detectors, tagged by their set of flips
  std::vector<double> chances;
  std::vector<uint8_t> is_assumed;
  std::vector<int32_t> errors;  // once it is finished: its error, or -1
  std::vector<int32_t> effect_of_error;

  // Returns the effect. The instruction comes `repeats` times.
  int add(reader::Row detectors, int flips, double probability, double repeats = 1) {
    const int effect = effects.insert(detectors, flips);
    chances.resize(effects.size());
    is_assumed.resize(effects.size());
    double chance = std::min(probability, 1 - probability);
    if (repeats != 1 && chance) chance = -std::expm1(repeats * std::log1p(-2 * chance)) / 2;
    chances[effect] = reader::either(chances[effect], chance);
    is_assumed[effect] ^= probability > 0.5 && std::fmod(repeats, 2) == 1;
    return effect;
  }

  // Unrolls a program, and calls visit(effect, probability) for each of its instructions.
  template <class Visit>
  void add_all(const reader::Program& program, const Visit& visit) {
    if (program.num_instructions() > 20'000'000 || program.num_targets() > 200'000'000) {
      throw std::invalid_argument(
          "The error model unrolls to over 20,000,000 instructions or 200,000,000 targets, the "
          "limits. Use fewer rounds.");
    }
    std::vector<int32_t> fired;
    program.for_each_error([&](const reader::Error& error, int32_t shift) {
      const reader::Effect whole = program.effect(error.whole);
      const reader::Row detectors = reader::shifted(whole.detectors, shift, fired);
      visit(add(detectors, whole.flips, error.probability), error.probability);
    });
  }

  // With a `least_chance`, no error that fires a detector is left out.
  ErrorModel finish(const reader::Program& program, int num_detectors, double least_chance = 0) {
    ErrorModel model;
    model.num_detectors = num_detectors;
    model.num_observables = program.num_observables;
    model.unseen_costs.assign(model.num_observables, HUGE_VAL);
    errors.assign(effects.size(), -1);
    for (int effect = 0; effect < effects.size(); ++effect) {
      const reader::Row flips = program.flip_sets[effects.tags[effect]];
      if (!effects.rows[effect].size()) {
        lower(model.unseen_costs, flips, cost_of(chances[effect]));
      } else if (const double chance = std::max(chances[effect], least_chance)) {
        errors[effect] = model.detectors.add(effects.rows[effect]);
        model.observables.add(flips);
        model.costs.push_back(cost_of(chance));
        effect_of_error.push_back(effect);
      }
    }
    return model;
  }

  static void lower(std::vector<double>& costs, reader::Row observables, double cost) {
    for (int observable : observables) costs[observable] = std::min(costs[observable], cost);
  }
};

}  // namespace smd::osd
