// What a device's network knows of each defect besides the error model: its site, and what fired
// there and nearby in the rounds around it, as when a qubit has leaked. See smd/model/sites.py.
#pragma once

#include "defects.h"
#include "tables.h"

namespace smd {

class SiteFeatures {
 public:
  explicit SiteFeatures(const SiteTables& tables)
      : site_of_(tables.site_of),
        round_of_(tables.round_of),
        nearness_(tables.nearness),
        reach_(tables.history_reach),
        last_round_(*std::max_element(round_of_[0], round_of_[round_of_.rows])) {}

  // In positions.
  int32_t reach() const { return reach_; }

  void append(const std::vector<int32_t>& fired, std::vector<float>& out) const {
    const size_t width = kOwnSite + nearness_.rows, start = out.size();
    check_fits(start + fired.size() * width);
    out.resize(start + fired.size() * width);
    for (size_t i = 0; i < fired.size(); ++i) {
      const int32_t site = site_of_(fired[i]), round = round_of_(fired[i]);
      float* own = &out[start + i * width];
      own[kOwnSite + site] = 1;
      own[kEnds] = round == 0;
      own[kEnds + 1] = round == last_round_ - 1;
      own[kEnds + 2] = round == last_round_;
      for (size_t j = i + 1; j < fired.size() && fired[j] - fired[i] <= reach_; ++j) {
        const int32_t lag = round_of_(fired[j]) - round;
        if (std::abs(lag) > kHistory) continue;
        const int nearness = nearness_[site][site_of_(fired[j])];
        count(nearness, lag, own);
        count(nearness, -lag, &out[start + j * width]);
      }
    }
  }

  // The place of a link in a table by its two sites and the rounds between them.
  int32_t key(int32_t first, int32_t second) const {
    const int32_t lag = std::clamp(round_of_(second) - round_of_(first), -kLinkLags, kLinkLags);
    const int32_t sites = site_of_(first) * nearness_.rows + site_of_(second);
    return sites * (2 * kLinkLags + 1) + kLinkLags + lag;
  }

 private:
  enum Nearness { kSame, kAdjacent, kApart };
  static constexpr int kHistory = 8, kOwnLags = 6, kAdjacentLags = 4, kApartLags = 1;
  static constexpr int kLinkLags = 4;
  // Where each group of features starts.
  static constexpr int kEnds = 0, kTotals = 3, kByOwnLag = 6;
  static constexpr int kByAdjacentLag = kByOwnLag + 2 * kOwnLags + 1;
  static constexpr int kByApartLag = kByAdjacentLag + 2 * kAdjacentLags + 1;
  static constexpr int kOwnSite = kByApartLag + 2 * kApartLags + 1;

  void count(int nearness, int lag, float* features) const {
    constexpr int kFirsts[] = {kByOwnLag, kByAdjacentLag, kByApartLag};
    constexpr int kLags[] = {kOwnLags, kAdjacentLags, kApartLags};
    const float weight = nearness == kSame       ? 1
                         : nearness == kAdjacent ? 0.4f
                                                 : 4.f / nearness_.rows;
    features[kTotals + nearness] += weight / 5;
    if (std::abs(lag) > kLags[nearness]) return;
    features[kFirsts[nearness] + kLags[nearness] + lag] += weight;
  }

  Index site_of_, round_of_;  // by position
  Array<const uint8_t> nearness_;
  int32_t reach_, last_round_;
};

}  // namespace smd
