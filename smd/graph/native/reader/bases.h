// Tells the two bases apart where the model has no edges to go by, as under pure Y noise.
#pragma once

#include <array>
#include <unordered_map>

#include "sectors.h"

namespace smd::reader {

class Bases {
 public:
  static constexpr int kMaxObservables = 64;

  explicit Bases(const Program& program)
      : errors_(whole_errors(program)), sides_(program.num_detectors()) {
    RowSet shared;
    for_each([&](Row fired, uint64_t) { part_shared_pairs(fired, shared); });
    // What one error settles may settle its neighbours, but only along the code's boundary.
    for (int round = 0; round < 3; ++round) for_each([&](Row fired, uint64_t) { complete(fired); });
    // A qubit in a corner has only the two checks that it shares.
    for_each([&](Row fired, uint64_t) {
      if (fired.size() == 2 && shared.find(fired) >= 0) sides_.join(fired[0], fired[1], 1);
    });
    for_each([&](Row fired, uint64_t) { complete(fired); });
    for_each([&](Row fired, uint64_t) {
      if (fired.size() == 2) sides_.join(fired[0], fired[1], 0);
    });
    Groups paths(program.num_detectors());
    std::unordered_map<int32_t, uint64_t> exits;
    for_each([&](Row fired, uint64_t flips) { count_conflicts(fired, flips, paths, exits); });
  }

  // The detectors of each basis. False if they do not make an edge or less in each.
  bool divide(Row fired, std::array<std::vector<int32_t>, 2>& halves) {
    for (auto& half : halves) half.clear();
    for (int32_t detector : fired) {
      if (sides_.root(detector) != sides_.root(fired[0])) return false;
      halves[sides_.label(detector)].push_back(detector);
    }
    return halves[0].size() <= 2 && halves[1].size() <= 2;
  }

  // The basis whose edges hold an observable, around this detector.
  int carrier(int32_t detector, int observable) {
    const Conflicts& counts = conflicts_[sides_.root(detector)];
    return counts[1][observable] < counts[0][observable];
  }

 private:
  using Conflicts = std::array<std::array<int32_t, kMaxObservables>, 2>;

  template <class Visit>
  void for_each(Visit visit) const {
    for (int error = 0; error < errors_.detectors.size(); ++error) {
      const Row fired = errors_.detectors[error];
      if (errors_.probabilities[error] == 0 || fired.size() > 4) continue;
      uint64_t flips = 0;
      for (int32_t observable : errors_.observables[error]) flips |= uint64_t{1} << observable;
      visit(fired, flips);
    }
  }

  // Two neighbouring qubits share one check of each basis.
  void part_shared_pairs(Row fired, RowSet& seen) {
    if (fired.size() <= 2) return;
    for (int a = 0; a < fired.size(); ++a) {
      for (int b = a + 1; b < fired.size(); ++b) {
        const int32_t pair[] = {fired[a], fired[b]};
        const int before = seen.size();
        if (seen.insert({pair, pair + 2}) < before) sides_.join(fired[a], fired[b], 1);
      }
    }
  }

  // Once an error has two detectors in one basis, the rest are in the other.
  void complete(Row fired) {
    for (int a = 0; a < fired.size(); ++a) {
      for (int b = a + 1; b < fired.size(); ++b) {
        if (sides_.root(fired[a]) != sides_.root(fired[b])) continue;
        if (sides_.label(fired[a]) != sides_.label(fired[b])) continue;
        for (int other = 0; other < fired.size(); ++other) {
          if (other != a && other != b) sides_.join(fired[other], fired[a], 1);
        }
      }
    }
  }

  // In the wrong basis, an observable is flipped by small loops and by errors that fire nothing.
  void count_conflicts(Row fired, uint64_t flips, Groups& paths,
                       std::unordered_map<int32_t, uint64_t>& exits) {
    std::array<std::vector<int32_t>, 2> halves;
    if (fired.size() == 0 || !divide(fired, halves)) return;
    for (int side : {0, 1}) {
      const std::vector<int32_t>& ends = halves[side];
      uint64_t wrong = flips;
      if (ends.size() == 1) wrong ^= exits.emplace(ends[0], flips).first->second;
      if (ends.size() == 2) wrong = paths.join(ends[0], ends[1], flips);
      for (; wrong; wrong &= wrong - 1) {
        ++conflicts_[sides_.root(fired[0])][side][__builtin_ctzll(wrong)];
      }
    }
  }

  WholeErrors errors_;
  Groups sides_;                                      // labelled 0 or 1
  std::unordered_map<int32_t, Conflicts> conflicts_;  // by the root of `sides_`
};

}  // namespace smd::reader
