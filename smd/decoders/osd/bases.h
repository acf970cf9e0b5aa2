// Finds the two bases of a CSS circuit from its error model alone.
#pragma once

#include <map>

#include "model.h"

namespace smd::osd {

// Finds errors by the detectors that they fire.
class ErrorIndex {
 public:
  explicit ErrorIndex(const ErrorModel& model) {
    const int count = model.detectors.size();
    for (int error = 0; error < count; ++error) {
      fired.push_back(hash_of(model.detectors[error]));
      flipped.push_back(hash_of(model.observables[error]));
    }
    while (mask_ < 4 * uint64_t(count)) mask_ = 2 * mask_ + 1;
    firsts_.assign(mask_ + 1, -1);
    for (int error = 0; error < count; ++error) {
      next_.push_back(std::exchange(firsts_[fired[error] & mask_], error));
    }
  }

  std::vector<uint64_t> fired, flipped;  // hashes, by error

  // Two errors that add up to `error`, of which the first fires `part`. Or -1 twice.
  std::pair<int, int> halves(int error, uint64_t part) const {
    const uint64_t rest = fired[error] ^ part;
    for (int one = firsts_[part & mask_]; one >= 0; one = next_[one]) {
      if (fired[one] != part) continue;
      for (int other = firsts_[rest & mask_]; other >= 0; other = next_[other]) {
        if (fired[other] == rest && (flipped[one] ^ flipped[other]) == flipped[error]) {
          return {one, other};
        }
      }
    }
    return {-1, -1};
  }

 private:
  uint64_t mask_ = 1;
  std::vector<int32_t> firsts_, next_;
};

// For each detector, a sector: errors that are no sum of two others stay within one. Small errors
// go first, so that most of the large ones are settled without trying their subsets.
inline std::vector<int32_t> sectors_of(const ErrorModel& model, const ErrorIndex& index) {
  constexpr int kLargestTried = 8;  // in detectors, as the subsets double with each
  DisjointSets sectors;
  sectors.reset(model.num_detectors);
  for (int size = 2; size <= kLargestTried; ++size) {
    for (int error = 0; error < model.detectors.size(); ++error) {
      const Span<int32_t> fired = model.detectors[error];
      if (fired.size() != size) continue;
      const int first = sectors.root(fired[0]);
      uint64_t part = 0;
      int outside = 0;
      for (int detector : fired) {
        if (sectors.root(detector) != first) part ^= scrambled(detector), ++outside;
      }
      bool is_sum = !outside || index.halves(error, part).first >= 0;
      part = 0;
      for (unsigned step = 1; !is_sum && step < 1u << (size - 1); ++step) {
        is_sum = index.halves(error, part ^= scrambled(fired[__builtin_ctz(step)])).first >= 0;
      }
      for (int at = 1; at < size && !is_sum; ++at) sectors.join(fired[0], fired[at]);
    }
  }
  std::vector<int32_t> roots(model.num_detectors);
  for (int detector = 0; detector < model.num_detectors; ++detector) {
    roots[detector] = sectors.root(detector);
  }
  return roots;
}

// Two colours for the sectors, such that those which share the most errors differ.
inline std::vector<uint8_t> opposed(const ErrorModel& model, const std::vector<int32_t>& sectors) {
  std::map<std::pair<int, int>, int> shared;
  for (int error = 0; error < model.detectors.size(); ++error) {
    const Span<int32_t> fired = model.detectors[error];
    const int first = sectors[fired[0]], last = sectors[fired[fired.size() - 1]];
    if (first != last) ++shared[std::minmax(first, last)];
  }
  std::vector<std::pair<std::pair<int, int>, int>> links(shared.begin(), shared.end());
  std::stable_sort(links.begin(), links.end(),
                   [](const auto& one, const auto& other) { return one.second > other.second; });
  DisjointSets colours;  // 2s and 2s + 1 are the sector s in either colour.
  colours.reset(2 * model.num_detectors);
  for (const auto& link : links) {
    const auto [one, other] = link.first;
    if (colours.root(2 * one) == colours.root(2 * other)) continue;
    colours.join(2 * one, 2 * other + 1);
    colours.join(2 * one + 1, 2 * other);
  }
  std::vector<uint8_t> bases;
  for (int sector : sectors) bases.push_back(colours.root(2 * sector) & 1);
  return bases;
}

// 0 or 1 for each detector. Where only some sectors have observables, those are basis 0.
inline std::vector<uint8_t> bases_of(const ErrorModel& model, const ErrorIndex& index) {
  const std::vector<int32_t> sectors = sectors_of(model, index);
  std::vector<uint8_t> is_observed(model.num_detectors), bases;
  for (int error = 0; error < model.detectors.size(); ++error) {
    const Span<int32_t> fired = model.detectors[error];
    const auto is_inside = [&](int detector) { return sectors[detector] == sectors[fired[0]]; };
    if (index.flipped[error] && std::all_of(fired.begin(), fired.end(), is_inside)) {
      is_observed[sectors[fired[0]]] = true;
    }
  }
  for (int sector : sectors) bases.push_back(!is_observed[sector]);
  const auto is_second = [&](int detector) { return bases[detector]; };
  const std::vector<int32_t>& met = model.detectors.items;
  const size_t seconds = std::count_if(met.begin(), met.end(), is_second);
  return 0 < seconds && seconds < met.size() ? bases : opposed(model, sectors);
}

}  // namespace smd::osd
