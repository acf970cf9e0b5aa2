// Reads an error model in the form that stim prints.
#pragma once

#include <cstdlib>
#include <string>
#include <string_view>

#include "program.h"

namespace smd::reader {

class Parser {
 public:
  // A zero byte must follow the text.
  Parser(std::string_view text, int max_nesting)
      : at_(text.data()), end_(at_ + text.size()), max_nesting_(max_nesting) {}

  Program parse() && {
    read_block(0, 0);
    return std::move(program_);
  }

 private:
  static constexpr size_t kMaxCoordinates = 32;
  static constexpr int64_t kMaxIndex = INT32_MAX - 1;

  struct Part {
    std::vector<int32_t> detectors;
    int flips;
    bool operator<(const Part& other) const {
      return detectors != other.detectors ? detectors < other.detectors : flips < other.flips;
    }
    bool operator==(const Part& other) const {
      return detectors == other.detectors && flips == other.flips;
    }
  };

  [[noreturn]] void fail(const std::string& cause) const {
    throw std::invalid_argument("Line " + std::to_string(line_) + " of the error model " + cause);
  }

  bool take(char wanted) {
    while (*at_ == ' ') ++at_;
    if (*at_ != wanted) return false;
    ++at_;
    return true;
  }

  void expect(char wanted) {
    if (!take(wanted)) fail("is not in stim's format.");
  }

  int64_t read_count() {
    while (*at_ == ' ') ++at_;
    if (*at_ < '0' || *at_ > '9') fail("lacks a number.");
    int64_t value = 0;
    for (; *at_ >= '0' && *at_ <= '9'; ++at_) {
      value = value < kCountless / 10 ? 10 * value + (*at_ - '0') : kCountless;
    }
    return std::min(value, kCountless);
  }

  int32_t read_index() {
    const int64_t index = read_count();
    if (index > kMaxIndex) fail("has an index past the limit. Number its targets from 0.");
    return int32_t(index);
  }

  // The name of an instruction. Its arguments go to `arguments_`, and its tag is skipped.
  std::string_view read_head() {
    const char* start = at_;
    while ((*at_ >= 'a' && *at_ <= 'z') || *at_ == '_') ++at_;
    const std::string_view name(start, at_ - start);
    if (*at_ == '[') {
      at_ = std::find(at_, end_, ']');
      expect(']');
      program_.irregular = true;
    }
    arguments_.clear();
    if (take('(') && !take(')')) {
      do {
        char* stop;
        const double value = std::strtod(at_, &stop);
        if (stop == at_) fail("lacks a number.");
        if (arguments_.size() < kMaxCoordinates) arguments_.push_back(value);
        at_ = stop;
      } while (take(','));
      expect(')');
    }
    return name;
  }

  void read_block(int index, int depth) {
    Block block;
    while (true) {
      while (take('\n')) ++line_;
      if (depth ? take('}') : at_ == end_) break;
      const std::string_view name = read_head();
      if (name == "repeat") {
        read_loop(block, depth);
        continue;
      }
      block.num_instructions = capped_sum(block.num_instructions, 1);
      if (name == "error") {
        read_error(block);
      } else if (name == "detector") {
        while (take('D')) declare_detector(block, read_index());
      } else if (name == "logical_observable") {
        while (take('L')) read_observable();
      } else if (name == "shift_detectors") {
        const int64_t shift = read_count();
        add_placed_step(block, Step::kShift, shift);
        add_shift(block, shift, arguments_, 1);
      } else {
        fail("is not in stim's format.");
      }
      if (at_ != end_ && *at_ != '\n') fail("is not in stim's format.");
    }
    program_.blocks[index] = std::move(block);
  }

  void read_loop(Block& block, int depth) {
    if (depth == max_nesting_) fail("nests loops too deeply. Unroll the inner ones.");
    const int64_t turns = read_count();
    expect('{');
    const int index = int(program_.blocks.size());
    program_.blocks.emplace_back();
    read_block(index, depth + 1);
    if (turns == 0) return;
    const Block& body = program_.blocks[index];
    block.steps.push_back({Step::kRepeat, turns, index});
    if (body.num_detectors) {
      reach(block, capped_sum(capped_product(turns - 1, body.shift), body.num_detectors));
    }
    add_shift(block, body.shift, body.coordinate_shift, turns);
    const int64_t length = capped_product(turns, std::max<int64_t>(1, body.num_instructions));
    block.num_instructions = capped_sum(block.num_instructions, length);
    block.num_targets = capped_sum(block.num_targets, capped_product(turns, body.num_targets));
    block.has_errors |= body.has_errors;
    block.declares_detectors |= body.declares_detectors;
  }

  static void reach(Block& block, int64_t count) {
    block.num_detectors = std::max(block.num_detectors, capped_sum(block.shift, count));
  }

  static void add_shift(Block& block, int64_t shift, const std::vector<double>& coordinates,
                        int64_t turns) {
    block.shift = capped_sum(block.shift, capped_product(turns, shift));
    std::vector<double>& total = block.coordinate_shift;
    total.resize(std::max(total.size(), coordinates.size()));
    for (size_t axis = 0; axis < coordinates.size(); ++axis) {
      total[axis] += double(turns) * coordinates[axis];
    }
  }

  void add_placed_step(Block& block, Step::Kind kind, int64_t amount) {
    block.steps.push_back({kind, amount, int32_t(program_.coordinates.size())});
    program_.coordinates.push_back(arguments_);
  }

  void declare_detector(Block& block, int32_t detector) {
    reach(block, detector + 1);
    add_placed_step(block, Step::kDetector, detector);
    block.declares_detectors = true;
  }

  int32_t read_observable() {
    const int32_t observable = read_index();
    program_.num_observables = std::max(program_.num_observables, observable + 1);
    return observable;
  }

  void read_part(Block& block, Part& part) {
    part.detectors.clear();
    observables_.clear();
    while (true) {
      if (take('D')) {
        part.detectors.push_back(read_index());
        reach(block, part.detectors.back() + 1);
      } else if (take('L')) {
        observables_.push_back(read_observable());
      } else {
        break;
      }
    }
    const size_t written = part.detectors.size() + observables_.size();
    block.num_targets = capped_sum(block.num_targets, std::max<int64_t>(1, written));
    cancel_pairs(part.detectors);
    part.flips = program_.flip_sets.number(observables_);
    program_.irregular |= part.detectors.size() + observables_.size() < written;
  }

  void read_error(Block& block) {
    if (arguments_.size() != 1 || !(arguments_[0] >= 0 && arguments_[0] <= 1)) {
      fail("needs one probability from 0 to 1.");
    }
    size_t count = 0;
    bool has_silent_part = false;
    whole_.detectors.clear();
    whole_.flips = 0;
    do {
      if (count == parts_.size()) parts_.emplace_back();
      Part& part = parts_[count++];
      read_part(block, part);
      has_silent_part |= part.detectors.empty();
      whole_.detectors.insert(whole_.detectors.end(), part.detectors.begin(), part.detectors.end());
      whole_.flips = program_.flip_sets.sum(whole_.flips, part.flips);
    } while (take('^'));

    if (count > 1) {
      const size_t fired = whole_.detectors.size();
      cancel_pairs(whole_.detectors);
      if (has_silent_part || whole_.detectors.size() < fired) count = tidy(count);
    }
    const int32_t whole = store(whole_);
    for (size_t part = 0; count > 1 && part < count; ++part) store(parts_[part]);
    program_.irregular |= arguments_[0] == 0 || arguments_[0] > 0.5;
    program_.decomposed |= count > 1;
    if (block.steps.empty() || block.steps.back().kind != Step::kErrors || split_run(block)) {
      block.steps.push_back({Step::kErrors, 0, int32_t(program_.errors.size())});
    }
    ++block.steps.back().amount;
    block.has_errors = true;
    program_.errors.push_back({arguments_[0], whole, whole + (count > 1), int32_t(count)});
  }

  // Whether a loop of no turns, which leaves no step, has put errors after the block's last ones.
  bool split_run(const Block& block) const {
    const Step& run = block.steps.back();
    return run.index + run.amount != int64_t(program_.errors.size());
  }

  // Deals with parts that overlap or fire nothing. Returns how many are left.
  size_t tidy(size_t count) {
    program_.irregular = true;
    if (whole_.detectors.size() <= 2) return 1;
    parts_.resize(count);
    cancel_pairs(parts_);
    return parts_.size();
  }

  int32_t store(const Part& part) {
    program_.effect_flips.push_back(part.flips);
    return program_.effect_detectors.add(part.detectors);
  }

  const char* at_;
  const char* end_;
  int max_nesting_;
  int64_t line_ = 1;
  Program program_;
  std::vector<double> arguments_;
  std::vector<int32_t> observables_;
  std::vector<Part> parts_;
  Part whole_;
};

inline Program parse(const char* text, size_t size, int max_nesting) {
  return Parser({text, size}, max_nesting).parse();
}

}  // namespace smd::reader
