// From a caller's arrays or text to a program, with every check.
#pragma once

#include <cctype>
#include <string>

#include "../graph/native/reader/parser.h"
#include "../graph/native/reader/rounds.h"
#include "boundary.h"

namespace smd::library {

struct Input {
  reader::Program program;
  std::vector<int32_t> rounds;
};

constexpr int64_t kMostDetectors = 20'000'000, kMostErrors = 20'000'000;
constexpr int64_t kMostObservables = 1'000'000, kWidestError = 1000;

inline void check_size(const reader::Program& program) {
  require(program.num_detectors() <= kMostDetectors, "A model may have 20,000,000 detectors.");
  require(program.num_observables <= kMostObservables, "A model may have 1,000,000 observables.");
  for (int effect = 0; effect < program.effect_detectors.size(); ++effect) {
    require(program.effect_detectors[effect].size() <= kWidestError,
            "An error may fire 1,000 detectors.");
  }
}

// The reader takes what stim prints. People also write comments, tabs and any case of letters.
inline std::string as_stim_prints(std::string_view text) {
  if (text.substr(0, 3) == "\xEF\xBB\xBF") text.remove_prefix(3);
  std::string tidy;
  bool in_comment = false, in_tag = false, in_name = true, has_name = false;
  for (const unsigned char letter : text) {
    if (letter == '\n' || letter == '{') {
      if (letter == '{' && (in_comment || in_tag)) continue;
      in_comment = in_tag = has_name = false;
      in_name = true;
      tidy.erase(tidy.find_last_not_of(' ') + 1);
      tidy += letter;
    } else if (!(in_comment |= letter == '#' && !in_tag)) {
      in_tag = letter == '[' || (in_tag && letter != ']');
      const bool is_word = std::isalpha(letter) || letter == '_';
      has_name |= is_word;
      in_name &= is_word || !has_name;
      tidy += std::isspace(letter) ? ' ' : in_name ? std::tolower(letter) : std::toupper(letter);
    }
  }
  return tidy.erase(tidy.find_last_not_of(' ') + 1);
}

inline Input read_text(const char* text) {
  require(text, "The model's text is NULL.");
  constexpr int kDeepestLoops = 32;
  const std::string tidy = as_stim_prints(text);
  Input input{reader::parse(tidy.c_str(), tidy.size(), kDeepestLoops), {}};
  check_size(input.program);
  input.rounds = reader::detector_rounds(input.program);
  return input;
}

// Targets that are listed twice cancel.
inline void read_row(const uint64_t* starts, const uint64_t* items, size_t row, size_t count,
                     std::vector<int32_t>& targets) {
  targets.clear();
  if (!starts) return;
  require(starts[row] <= starts[row + 1], "The starts of the errors' targets must not fall.");
  require(starts[row + 1] - starts[row] <= kMostObservables, "An error has too many targets.");
  require(items || starts[row] == starts[row + 1], "An array of targets is NULL.");
  for (uint64_t at = starts[row]; at < starts[row + 1]; ++at) {
    require(items[at] < count, "An error names a detector or an observable that the model lacks.");
    targets.push_back(int32_t(items[at]));
  }
  cancel_pairs(targets);
}

inline std::vector<int32_t> read_rounds(const smd_model& model) {
  std::vector<int32_t> rounds(model.num_detectors);
  std::vector<uint8_t> is_used(model.num_detectors);
  for (size_t at = 0; model.rounds && at < rounds.size(); ++at) {
    require(model.rounds[at] < rounds.size(), "The rounds must count from 0, with none left out.");
    is_used[rounds[at] = model.rounds[at]] = true;
  }
  require(std::is_sorted(is_used.rbegin(), is_used.rend()),
          "The rounds must count from 0, with none left out.");
  return rounds;
}

inline Input read_arrays(const smd_model* model) {
  require(model, "The model is NULL.");
  require(model->num_detectors <= kMostDetectors, "A model may have 20,000,000 detectors.");
  require(model->num_observables <= kMostObservables, "A model may have 1,000,000 observables.");
  require(model->num_errors <= kMostErrors, "A model may have 20,000,000 errors.");
  require(!model->num_errors || (model->probabilities && model->detector_starts &&
                                 (model->observable_starts || !model->num_observables)),
          "An array of the model is NULL.");
  Input input;
  input.rounds = read_rounds(*model);
  reader::Program& program = input.program;
  reader::Block& block = program.blocks[0];
  program.num_observables = int32_t(model->num_observables);
  block.num_detectors = model->num_detectors;
  block.num_instructions = model->num_errors;
  block.steps.push_back({reader::Step::kErrors, int64_t(model->num_errors), 0});
  std::vector<int32_t> targets;
  for (size_t error = 0; error < model->num_errors; ++error) {
    const double probability = model->probabilities[error];
    require(probability >= 0 && probability <= 1, "A probability is not from 0 to 1.");
    read_row(model->observable_starts, model->observables, error, model->num_observables, targets);
    program.effect_flips.push_back(program.flip_sets.number(targets));
    read_row(model->detector_starts, model->detectors, error, model->num_detectors, targets);
    const int32_t effect = program.effect_detectors.add(targets);
    program.errors.push_back({probability, effect, effect, 1});
    block.num_targets += targets.size();
  }
  check_size(program);
  return input;
}

}  // namespace smd::library
