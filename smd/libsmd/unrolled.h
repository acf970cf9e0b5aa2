// Whole shots of an unrolled model: from a caller's priors to costs, and from the search's errors
// back to the caller's.
#pragma once

#include "../decoders/osd/sweep.h"
#include "input.h"

namespace smd::library {

using osd::Set;

struct Unrolled {
  osd::Folding folding;
  // By instruction.
  std::vector<int32_t> effects;
  std::vector<double> probabilities;
  Rows members;  // by effect: its instructions
  Set likely;    // the instructions that are taken to have happened

  explicit Unrolled(const reader::Program& program) {
    Rows effect_of;
    folding.add_all(program, [&](int32_t effect, double probability) {
      if (probability > 0.5) likely.push_back(int32_t(effects.size()));
      effects.push_back(effect);
      probabilities.push_back(probability);
      effect_of.add({&effect, &effect + 1});
    });
    std::vector<int> instructions(effects.size());
    std::iota(instructions.begin(), instructions.end(), 0);
    members = transpose(effect_of, folding.effects.size(), instructions);
  }
};

// What a search of whole shots is built on.
struct Searchable {
  Searchable(const reader::Program& program, double least_chance)
      : unrolled(program),
        model(unrolled.folding.finish(program, program.num_detectors(), least_chance)) {}

  Unrolled unrolled;
  osd::ErrorModel model;

  // Long shots need only the errors' numbers.
  const osd::Tables& tables() {
    std::call_once(building_, [this] { tables_.emplace(std::move(model)); });
    return *tables_;
  }

 private:
  std::once_flag building_;
  std::optional<osd::Tables> tables_;
};

// One thread's shot.
class ShotOfUnrolled {
 public:
  ShotOfUnrolled(const reader::Program& program, Searchable& searchable)
      : program_(program),
        searchable_(searchable),
        unrolled_(searchable.unrolled),
        probabilities_(unrolled_.probabilities) {}

  // False if a prior is that of an error which the search lacks, as its probability was 0 or 1.
  bool take_priors(const smd_shot& shot) {
    for (int instruction : given_)
      probabilities_[instruction] = unrolled_.probabilities[instruction];
    given_.clear();
    for (size_t at = 0; at < shot.num_priors; ++at) {
      require(shot.prior_errors[at] < probabilities_.size(),
              "A prior is of an error that the model lacks.");
      require(shot.priors[at] >= 0 && shot.priors[at] <= 1,
              "A prior is not a probability from 0 to 1.");
      given_.push_back(int32_t(shot.prior_errors[at]));
      probabilities_[given_.back()] = shot.priors[at];
    }
    std::sort(given_.begin(), given_.end());
    require(std::adjacent_find(given_.begin(), given_.end()) == given_.end(),
            "An error has two priors.");
    likely_ = unrolled_.likely;
    changed_.clear();
    for (int instruction : given_) {
      const bool was_likely = unrolled_.probabilities[instruction] > 0.5;
      if (was_likely != (probabilities_[instruction] > 0.5)) likely_.push_back(instruction);
      changed_.push_back(unrolled_.effects[instruction]);
    }
    cancel_pairs(likely_);
    std::sort(changed_.begin(), changed_.end());
    changed_.erase(std::unique(changed_.begin(), changed_.end()), changed_.end());
    return std::none_of(changed_.begin(), changed_.end(), [&](int effect) {
      return unrolled_.folding.errors[effect] < 0 && !is_unseen(effect);
    });
  }

  const osd::Answer& decode(const Set& events, const osd::Request& request,
                            std::vector<uint8_t>& flips) {
    const osd::Tables& tables = searchable_.tables();
    if (!decoder_) decoder_.emplace(tables);
    const reader::RowSet& effects = unrolled_.folding.effects;
    const auto flip = [&](int effect) {
      for (int observable : program_.flip_sets[effects.tags[effect]]) flips[observable] ^= 1;
    };
    flips.assign(program_.num_observables, 0);
    left_ = events;
    for (int instruction : likely_) {
      const int effect = unrolled_.effects[instruction];
      left_.insert(left_.end(), effects.rows[effect].begin(), effects.rows[effect].end());
      flip(effect);
    }
    if (!likely_.empty()) cancel_pairs(left_);
    try {
      const osd::Answer& answer = decoder_->decode(priced({left_}), request);
      for (int error : answer.errors) flip(unrolled_.folding.effect_of_error[error]);
      return answer;
    } catch (...) {
      decoder_.reset();  // It was stopped halfway.
      throw;
    }
  }

  // The likeliest instructions that add up to those errors: of one effect, the least sure gives
  // way.
  void list_instructions(const Set& errors, std::vector<uint64_t>& instructions) const {
    instructions.assign(likely_.begin(), likely_.end());
    for (int error : errors) {
      const Span<int32_t> own = unrolled_.members[unrolled_.folding.effect_of_error[error]];
      instructions.push_back(*std::min_element(own.begin(), own.end(), [&](int one, int other) {
        return std::abs(probabilities_[one] - 0.5) < std::abs(probabilities_[other] - 0.5);
      }));
    }
    cancel_pairs(instructions);
  }

 private:
  bool is_unseen(int effect) const { return !unrolled_.folding.effects.rows[effect].size(); }

  double chance_of(int effect) const {
    double chance = 0;
    for (int instruction : unrolled_.members[effect]) {
      const double own = probabilities_[instruction];
      chance = reader::either(chance, std::min(own, 1 - own));
    }
    return chance;
  }

  osd::Shot priced(osd::Shot shot) {
    constexpr double kLeastChance = 1e-14;  // An error that is ruled out may still be all there is.
    repriced_.clear();
    costs_.clear();
    for (int effect : changed_) {
      if (is_unseen(effect)) continue;
      repriced_.push_back(unrolled_.folding.errors[effect]);
      costs_.push_back(osd::cost_of(std::max(chance_of(effect), kLeastChance)));
    }
    shot.repriced = repriced_;
    shot.costs = costs_.data();
    if (repriced_.size() == changed_.size()) return shot;
    const reader::RowSet& effects = unrolled_.folding.effects;
    unseen_costs_.assign(program_.num_observables, HUGE_VAL);
    for (int effect = 0; effect < effects.size(); ++effect) {
      if (!is_unseen(effect)) continue;
      osd::Folding::lower(unseen_costs_, program_.flip_sets[effects.tags[effect]],
                          osd::cost_of(chance_of(effect)));
    }
    shot.unseen_costs = unseen_costs_.data();
    return shot;
  }

  const reader::Program& program_;
  Searchable& searchable_;
  const Unrolled& unrolled_;
  std::optional<osd::Decoder> decoder_;
  std::vector<double> probabilities_, costs_, unseen_costs_;
  Set given_, likely_, changed_, left_, repriced_;
};

}  // namespace smd::library
