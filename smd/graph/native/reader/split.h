// Splits errors into edges, which fire at most two detectors each.
#pragma once

#include <string>

#include "bases.h"

namespace smd::reader {

struct SplitOptions {
  bool keep_given;  // take a decomposition as it is written, and do not improve on it
  bool merge;       // make one error of those that have the same edges
};

struct Split {
  std::vector<double> probabilities;
  Rows error_edges;
  std::vector<int32_t> edge_ends;  // two for each edge
  Rows edge_observables;
  bool as_written = true;  // each error has just the parts that the text gives it
  double misread = 0;      // the share of single errors that matching would get wrong
  std::string unsplit;     // an error that is no sum of edges. Then the rest is not filled in.
};

class Splitter {
 public:
  Splitter(Program& program, SplitOptions options)
      : program_(program), options_(options), partitions_(table_, program.flip_sets) {}

  Split by_known_edges() && {
    const bool has_large_parts = collect_edges();
    const bool rework = !options_.keep_given || !program_.decomposed;
    if (rework || has_large_parts) sectors_ = find_sectors(program_, table_);
    if (rework) drop_edges_between_sectors();
    program_.for_each_error([&](const Error& error, int32_t shift) {
      if (!result_.unsplit.empty()) return;
      pieces_.clear();
      // stim often writes an edge as the boundary edges of its two ends. Correlated matching then
      // takes each of those as a sign of the other, and on a small code fails far more often.
      if (!options_.keep_given && error.num_parts > 1) {
        const Effect whole = program_.effect(error.whole);
        result_.as_written = false;
        if (add_best_partition(shifted(whole.detectors, shift, fired_), whole.flips)) {
          return emit(error.probability);
        }
      }
      for (int index = 0; index < error.num_parts; ++index) {
        const Effect part = program_.effect(error.first_part + index);
        const Row fired = shifted(part.detectors, shift, fired_);
        if (!split_part(fired, part.flips)) return give_up(error, fired, part.flips);
      }
      emit(error.probability);
    });
    return finish(!options_.keep_given);
  }

  Split by_bases() && {
    Bases bases(program_);
    std::array<std::vector<int32_t>, 2> halves;
    std::array<std::vector<int32_t>, 2> flipped;
    result_.as_written = false;
    program_.for_each_error([&](const Error& error, int32_t shift) {
      if (!result_.unsplit.empty()) return;
      pieces_.clear();
      const Effect whole = program_.effect(error.whole);
      const Row fired = shifted(whole.detectors, shift, fired_);
      if (!bases.divide(fired, halves)) return give_up(error, fired, whole.flips);
      for (auto& observables : flipped) observables.clear();
      for (int32_t observable : program_.flip_sets[whole.flips]) {
        const int side = fired.size() ? bases.carrier(fired[0], observable) : 0;
        flipped[halves[side].empty() ? 1 - side : side].push_back(observable);
      }
      for (int side : {0, 1}) add_piece(halves[side], program_.flip_sets.number(flipped[side]));
      emit(error.probability);
    });
    return finish(true);
  }

 private:
  // Returns whether some part is no edge.
  bool collect_edges() {
    bool has_large_parts = false;
    program_.for_each_error([&](const Error& error, int32_t shift) {
      for (int index = 0; index < error.num_parts; ++index) {
        const Effect part = program_.effect(error.first_part + index);
        if (part.detectors.size() > 2) {
          has_large_parts = true;
        } else if (error.probability > 0) {
          const int edge = table_.insert(shifted(part.detectors, shift, fired_), part.flips);
          table_.edges[edge].mass += error.probability;
        }
      }
    });
    return has_large_parts;
  }

  bool crosses(int index) const {
    const Edge& edge = table_.edges[index];
    return edge.second != kBoundary && sectors_[edge.first] != sectors_[edge.second];
  }

  // In a CSS code no large error needs those edges. Where many do, as in a honeycomb code, the
  // sectors are an illusion and the edges stay.
  void drop_edges_between_sectors() {
    std::vector<char> touched(sectors_.size());
    std::vector<int> crossing;
    for (int index = 0; index < int(table_.edges.size()); ++index) {
      if (!crosses(index)) continue;
      crossing.push_back(index);
      touched[table_.edges[index].first] = true;
    }
    if (crossing.empty()) return;
    double total = 0;
    double harmed = 0;
    program_.for_each_error([&](const Error& error, int32_t shift) {
      const Effect whole = program_.effect(error.whole);
      if (whole.detectors.size() <= 2) return;
      const Row fired = shifted(whole.detectors, shift, fired_);
      if (std::none_of(fired.begin(), fired.end(), [&](int32_t end) { return touched[end]; })) {
        return;
      }
      size_t fewest[2] = {SIZE_MAX, SIZE_MAX};  // without the crossing edges, and with them
      partitions_.for_each(fired, [&](const std::vector<int32_t>& edges, int flips, double) {
        if (flips != whole.flips) return;
        const bool with =
            std::any_of(edges.begin(), edges.end(), [&](int e) { return crosses(e); });
        fewest[with] = std::min(fewest[with], edges.size());
      });
      total += error.probability;
      if (fewest[1] < fewest[0] && fewest[0] != SIZE_MAX) harmed += error.probability;
    });
    if (harmed > kMaxHarmedShare * total) return;
    dropped_ = true;
    for (int index : crossing) table_.edges[index].mass = 0;
  }

  void add_piece(Row fired, int flips) {
    if (fired.size() || flips) pieces_.push_back(table_.insert(fired, flips));
    result_.as_written &= fired.size() > 0;
  }

  bool split_part(Row fired, int flips) {
    const bool is_cut = dropped_ && fired.size() == 2 && sectors_[fired[0]] != sectors_[fired[1]];
    if (fired.size() <= 2 && !is_cut) {
      add_piece(fired, flips);
      return true;
    }
    result_.as_written = false;
    return add_best_partition(fired, flips) || split_off_new_edge(fired, flips);
  }

  // The fewest edges, and of those the likeliest.
  bool add_best_partition(Row fired, int flips) {
    best_.clear();
    double best_mass = 0;
    partitions_.for_each(fired, [&](const std::vector<int32_t>& edges, int sum, double mass) {
      if (sum != flips) return;
      const bool fewer = best_.empty() || edges.size() < best_.size();
      if (fewer || (edges.size() == best_.size() && mass > best_mass)) {
        best_ = edges;
        best_mass = mass;
      }
    });
    pieces_.insert(pieces_.end(), best_.begin(), best_.end());
    return !best_.empty();
  }

  // Biased noise may have an edge of one basis only as half of a larger error.
  bool split_off_new_edge(Row fired, int flips) {
    std::array<std::vector<int32_t>, 2> halves;
    for (int32_t end : fired) halves[sectors_[end] != sectors_[fired[0]]].push_back(end);
    int known[2];
    for (int side : {0, 1}) {
      const std::vector<int32_t>& ends = halves[side];
      if (ends.empty() || ends.size() > 2 || sectors_[ends[0]] != sectors_[ends.back()]) {
        return false;
      }
      known[side] = table_.likeliest(ends[0], ends.size() == 2 ? ends[1] : kBoundary);
    }
    if ((known[0] < 0) == (known[1] < 0)) return false;
    const int edge = std::max(known[0], known[1]);
    pieces_.push_back(edge);
    add_piece(halves[known[1] < 0], program_.flip_sets.sum(flips, table_.edges[edge].flips));
    return true;
  }

  // An error that never happens needs no edges.
  void give_up(const Error& error, Row fired, int flips) {
    result_.as_written = false;
    pieces_.clear();
    if (error.probability == 0) return emit(0);
    std::string& text = result_.unsplit;
    for (int index = 0; index < std::min(fired.size(), kMaxNamed); ++index) {
      text += (index ? " D" : "D") + std::to_string(fired[index]);
    }
    if (fired.size() > kMaxNamed) text += " ...";
    for (int32_t observable : program_.flip_sets[flips]) text += " L" + std::to_string(observable);
  }

  // Edges are numbered by first use, which is the order that decides PyMatching's ties.
  void emit(double probability) {
    numbers_.resize(table_.edges.size(), -1);
    for (int32_t& piece : pieces_) {
      if (numbers_[piece] < 0) {
        numbers_[piece] = int32_t(used_.size());
        used_.push_back(piece);
      }
      piece = numbers_[piece];
    }
    cancel_pairs(pieces_);
    const size_t row = options_.merge ? errors_.insert(pieces_) : errors_.rows.add(pieces_);
    std::vector<double>& chances = result_.probabilities;
    if (row == chances.size()) {
      chances.push_back(probability);
    } else {
      chances[row] = either(chances[row], probability);
    }
  }

  Split finish(bool judge) {
    if (!result_.unsplit.empty()) return std::move(result_);
    result_.error_edges = std::move(errors_.rows);
    errors_ = {};
    for (int index : used_) {
      const Edge& edge = table_.edges[index];
      result_.edge_ends.insert(result_.edge_ends.end(), {edge.first, edge.second});
      result_.edge_observables.add(program_.flip_sets[edge.flips]);
    }
    if (judge) result_.misread = misread_share();
    return std::move(result_);
  }

  // Matching takes an error for the likeliest edges on its detectors, whatever they flip.
  double misread_share() {
    const Rows& errors = result_.error_edges;
    auto chance = [&](int error) {
      return std::min(result_.probabilities[error], 1 - result_.probabilities[error]);
    };
    for (Edge& edge : table_.edges) edge.mass = 0;
    std::vector<char> near_observable(program_.num_detectors());
    for (int error = 0; error < errors.size(); ++error) {
      for (int32_t number : errors[error]) {
        Edge& edge = table_.edges[used_[number]];
        edge.mass = either(edge.mass, chance(error));
        if (edge.flips && edge.first != kBoundary) near_observable[edge.first] = true;
      }
    }
    for (Edge& edge : table_.edges) edge.mass /= 1 - edge.mass;
    double total = 0;
    double misread = 0;
    for (int error = 0; error < errors.size(); ++error) {
      int flips = 0;
      bool matters = false;
      fired_.clear();
      for (int32_t number : errors[error]) {
        const Edge& edge = table_.edges[used_[number]];
        flips = program_.flip_sets.sum(flips, edge.flips);
        for (int32_t end : {edge.first, edge.second}) {
          if (end == kBoundary) continue;
          fired_.push_back(end);
          matters |= near_observable[end];
        }
      }
      if (!matters && !flips) continue;
      total += chance(error);
      if (errors[error].size() < 2) continue;
      cancel_pairs(fired_);
      int matched = flips;
      double best = 0;
      partitions_.for_each(fired_, [&](const std::vector<int32_t>&, int sum, double odds) {
        if (odds > best) matched = sum;
        best = std::max(best, odds);
      });
      if (matched != flips) misread += chance(error);
    }
    return misread > 0 ? misread / total : 0;
  }

  static constexpr double kMaxHarmedShare = 0.05;
  static constexpr int kMaxNamed = 12;

  Program& program_;
  SplitOptions options_;
  EdgeTable table_;
  Partitions partitions_;
  std::vector<int32_t> sectors_;  // of each detector
  bool dropped_ = false;          // whether the edges between sectors are gone
  RowSet errors_;
  std::vector<int32_t> used_;     // the result's edges, as indices of `table_`
  std::vector<int32_t> numbers_;  // the reverse, or -1
  std::vector<int32_t> fired_, pieces_, best_;
  Split result_;
};

// Making up edges is a last resort, and is taken only if at most `max_misread` is misread.
inline Split split_errors(Program& program, SplitOptions options, double max_misread) {
  Split split = Splitter(program, options).by_known_edges();
  split.as_written &= !program.irregular;
  if (split.unsplit.empty() || program.num_observables > Bases::kMaxObservables) return split;
  Split made_up = Splitter(program, options).by_bases();
  return made_up.unsplit.empty() && made_up.misread <= max_misread ? made_up : split;
}

}  // namespace smd::reader
