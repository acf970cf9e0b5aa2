// How much work a doubtful shot of a model deserves.
//
// Where near ties are common they cause most logical errors, and no search mends those. Where they
// are rare, most come from a right class that the first draw missed.
#pragma once

#include "numbers.h"

namespace smd::osd {

struct Effort {
  float margin;    // A first answer stands if its gap, less a toll for its surprise, is this wide.
  float patience;  // scales how long draws go on after the last one that told something new

  // `ties` is the share of shots whose first draw has a gap under `kTie`.
  static constexpr float kTie = 6;
  static Effort usual(float ties) {
    // Each is about the least that costs under 3% in logical errors, on codes with such a share.
    constexpr std::array<float, 4> kTies{0.003f, 0.02f, 0.045f, 0.09f};
    constexpr std::array<float, 4> kMargins{10, 9, 8, 4}, kPatiences{10, 4, 3.5f, 2};
    ties = std::clamp(ties, kTies.front(), kTies.back());
    const size_t high = std::lower_bound(kTies.begin() + 1, kTies.end(), ties) - kTies.begin();
    const float share =
        quick_log(ties / kTies[high - 1]) / quick_log(kTies[high] / kTies[high - 1]);
    const auto between = [&](const std::array<float, 4>& values) {
      return values[high - 1] + share * (values[high] - values[high - 1]);
    };
    return {between(kMargins), between(kPatiences)};
  }

  Effort at(float doubt) const {
    return {margin + doubt - Request::kUsualDoubt, patience * doubt / Request::kUsualDoubt};
  }
};

// The events of some seeded shots: enough to tell those shares apart, and few in a large model.
inline std::vector<Set> trial_shots(const ErrorModel& model) {
  constexpr double kMostShots = 1000, kMostEvents = 30'000;
  double events = 1;
  for (int error = 0; error < model.detectors.size(); ++error) {
    events += model.detectors[error].size() / (1 + std::exp(model.costs[error]));
  }
  std::vector<Set> shots(size_t(std::clamp(kMostEvents / events, 1.0, kMostShots)));
  Random random;
  for (int error = 0; error < model.detectors.size(); ++error) {
    const double rate = std::log1p(std::exp(-model.costs[error]));
    for (double shot = -1;;) {
      shot += std::floor(-std::log(random.uniform()) / rate) + 1;
      if (!(shot < shots.size())) break;
      Set& fired = shots[size_t(shot)];
      fired.insert(fired.end(), model.detectors[error].begin(), model.detectors[error].end());
    }
  }
  for (Set& fired : shots) cancel_pairs(fired);
  return shots;
}

}  // namespace smd::osd
