// Cuts a matched shot into windows, which hold its close rivals, and the pairs that stand.
#pragma once

#include "matcher.h"

namespace smd::matching {

// The defects in a range of positions, with their partners.
struct Window {
  int64_t first, last;
  std::vector<int32_t> vertices;  // rising
  std::vector<Rival> rivals;      // those that lie within it, by rising gap
};

class Windows {
 public:
  static constexpr int64_t kEverywhere = int64_t(1) << 36;  // as a margin

  std::vector<Rival> outside;  // the other rivals, by rising gap

  // Each window reaches `margin` positions past its close rivals.
  void cut(const Matcher& matcher, int64_t margin) {
    const std::vector<int32_t>& positions = matcher.graph.positions();
    ranges_.clear();
    if (matcher.rivals.is_crowded)
      ranges_.emplace_back(positions[0] - margin, positions.back() + margin);
    for (const Rival& rival : matcher.rivals.found) {
      if (rival.gap >= matcher.rivals.close()) break;
      ranges_.emplace_back(positions[rival.range.low] - margin,
                           positions[rival.range.high] + margin);
    }
    fill(matcher);
  }

  // One window of all.
  void take_whole(const Matcher& matcher) {
    ranges_.assign(1, {-kEverywhere, kEverywhere});
    fill(matcher);
  }

  int size() const { return size_; }
  const Window& operator[](int index) const { return windows_[index]; }
  // Or -1.
  int of(int32_t vertex) const { return size_ ? window_of_[vertex] : -1; }

 private:
  // Two ranges are one if they overlap, or if a pair joins them.
  void fill(const Matcher& matcher) {
    const std::vector<int32_t>& positions = matcher.graph.positions();
    const int32_t count = positions.size();
    std::sort(ranges_.begin(), ranges_.end());
    size_ = 0;
    if (!ranges_.empty()) window_of_.assign(count, -1);
    int64_t farthest = INT64_MIN;
    int32_t next = 0;
    for (const auto& [first, last] : ranges_) {
      if (first > farthest) {
        open(first);
        next = std::lower_bound(positions.begin(), positions.end(), first) - positions.begin();
      }
      Window& window = windows_[size_ - 1];
      window.last = std::max(window.last, last);
      farthest = std::max(farthest, last);
      for (; next < count && positions[next] <= last; ++next) {
        for (int32_t vertex = next; vertex >= 0 && add(vertex); vertex = matcher.mates[vertex].to) {
          farthest = std::max<int64_t>(farthest, positions[vertex]);
        }
      }
    }
    for (int n = 0; n < size_; ++n)
      std::sort(windows_[n].vertices.begin(), windows_[n].vertices.end());
    outside.clear();
    for (const Rival& rival : matcher.rivals.found) {
      const int low = of(rival.range.low);
      (low >= 0 && low == of(rival.range.high) ? windows_[low].rivals : outside).push_back(rival);
    }
  }

  void open(int64_t first) {
    if (size_ == int(windows_.size())) windows_.emplace_back();
    Window& window = windows_[size_++];
    window.first = window.last = first;
    window.vertices.clear();
    window.rivals.clear();
  }

  bool add(int32_t vertex) {
    if (window_of_[vertex] >= 0) return false;
    window_of_[vertex] = size_ - 1;
    windows_[size_ - 1].vertices.push_back(vertex);
    return true;
  }

  std::vector<std::pair<int64_t, int64_t>> ranges_;
  std::vector<Window> windows_;  // of which `size_` are in use
  std::vector<int> window_of_;
  int size_ = 0;
};

}  // namespace smd::matching
