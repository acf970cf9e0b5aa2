// The cost of the best answer in the other logical class, for each observable.
//
// The search goes on past its first answer. It only builds errors that hang together with the
// shot, so it misses one kind of rival: the best answer plus a logical operator elsewhere.
#pragma once

#include "solver.h"

namespace smd::tesseract {

inline Rules class_rules(const Settings& settings, Cost limit) {
  Rules rules = settings.rules;
  rules.tell_classes_apart = true;
  rules.detector_penalty = 0;
  rules.work_limit = settings.work_for(32);
  rules.beam = kNoBeam;  // Rivals are taken up again long after the front has passed them.
  if (rules.cost_beam < kInfinite) rules.cost_beam = rules.cost_beam / 2 + limit;
  return rules;
}

// Lowers gaps[k] to what it costs to swap `errors` for others that differ in observable k.
// A swap costs the rival less `baseline`. Nothing is sought past the largest gap.
inline void lower_gaps(const Model& model, const Order& order, Rules rules, Search& search,
                       const std::vector<int>& errors, Cost baseline, std::vector<Cost>& gaps) {
  auto bound = [&] { return baseline + *std::max_element(gaps.begin(), gaps.end()); };
  rules.bound = bound();
  std::vector<int> both;
  const Outcome outcome = search.run(
      xor_rows(model.detectors, errors), order, rules,
      [&](const std::vector<int>& rival, Cost cost) {
        both = errors;
        both.insert(both.end(), rival.begin(), rival.end());
        for (int observable : xor_rows(model.observables, both))
          gaps[observable] = std::min(gaps[observable], cost - baseline);
        return bound();
      });
  // With a full queue, all that is known is that no rival is cheaper than the frontier.
  if (outcome.overflowed)
    for (Cost& gap : gaps) gap = std::min(gap, std::max<Cost>(outcome.frontier - baseline, 1));
}

// Lowers `gaps` to the costs of the logical operators that hold `error`.
inline void lower_by_logicals(const Model& model, const Settings& settings, Search& search,
                              int error, Cost limit, std::vector<Cost>& gaps) {
  lower_gaps(model, settings.orders[0], class_rules(settings, limit), search, {error},
             -model.keys[error].cost, gaps);
}

inline void lower_by_all_logicals(const Model& model, const Settings& settings, Search& search,
                                  Cost limit, std::vector<Cost>& gaps) {
  for (int error = 0; error < model.detectors.size(); ++error)
    if (model.observables[error].size())
      lower_by_logicals(model, settings, search, error, limit, gaps);
}

// For each observable, the cost of the cheapest logical operator that flips it, up to `limit`.
inline std::vector<Cost> cheapest_logicals(const Model& model, const Settings& settings,
                                           Search& search, Cost limit) {
  std::vector<Cost> costs(model.num_observables, limit);
  lower_by_all_logicals(model, settings, search, limit, costs);
  return costs;
}

// Lowers `gaps`, which start as the logical costs, to the extra cost of flipping each observable
// of `answer`. A long answer is looked at in overlapping stretches.
inline void find_gaps(const Model& model, const Settings& settings, Search& search,
                      std::vector<int> errors, Cost limit, std::vector<Cost>& gaps) {
  constexpr size_t kStretch = 24;
  const Rules rules = class_rules(settings, limit);
  const size_t length = rules.cost_beam == kInfinite ? errors.size() : kStretch;
  std::sort(errors.begin(), errors.end(),
            [&](int a, int b) { return model.detectors[a][0] < model.detectors[b][0]; });
  for (size_t start = 0, stop = 0; stop < errors.size(); start += kStretch / 2) {
    stop = std::min(start + length, errors.size());
    const std::vector<int> stretch(errors.begin() + start, errors.begin() + stop);
    lower_gaps(model, settings.orders[0], rules, search, stretch, model.cost_of(stretch), gaps);
  }
}

}  // namespace smd::tesseract
