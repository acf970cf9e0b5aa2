// Sorts a chain's defects into those that the priors settle and stretches for the network.
#pragma once

#include "triage.h"

namespace smd {

class Sorter {
 public:
  // By chain. Good after `flush`, which must come before the thread decodes anything else.
  std::vector<Verdict> verdicts;
  Referrals referrals;

  explicit Sorter(const Triage& triage)
      : triage_(triage),
        settled_odds_(std::exp(-triage.options.settled)),
        edge_reach_(triage.edge_reach()) {}

  // Decides all of `pending` that no defect from the position `known` on could change, and takes
  // it off the list. `fired` has the defects of every sector. With `is_last`, it decides all.
  void decide(int32_t chain, int observable, std::vector<int32_t>& pending,
              const std::vector<int32_t>& fired, int64_t known, bool is_last) {
    if (pending.empty()) return;
    const int64_t closed_until = known == kAllKnown ? known : known - edge_reach_;
    const RoughProblem problem{triage_.links, pending,   observable,  kCutShare * settled_odds_,
                               settled_odds_, INT64_MIN, closed_until};
    SMD_DISPATCH(pair_roughly(problem, pairing_));
    int64_t until = is_last ? kAllKnown : known - triage_.halo();
    find_stretches(pending);
    fates_.assign(pending.size(), kSettled);
    for (Stretch stretch : stretches_) {
      // A stretch without end is cut, so that memory stays bounded.
      if (stretch.last >= until && int32_t(pending.size()) > kLongestStretch &&
          stretch.first < pending[pending.size() / 2]) {
        stretch.last = until - 1;
      }
      if (stretch.last >= until) until = std::min(until, stretch.first);
      gather(problem, stretch, stretch.last >= until ? kDeferred : kQueued);
      if (stretch.last < until) queue(chain, observable, stretch, fired, closed_until);
    }
    settle(pending, until, verdicts[chain]);
  }

  // Runs the network on the stretches that wait for it.
  void flush() {
    if (queued_.empty()) return;
    Workspace& memory = own_memory<Workspace>();
    const Defects& defects = memory.defects;
    for (const Weights& weights : triage_.members) {
      const In links = SMD_DISPATCH(score_links(weights, defects, memory));
      const auto sums = sum_pairings(triage_.reader, links, kStretchPruning, memory);
      for (size_t n = 0; n < queued_.size(); ++n) {
        queued_[n].logit += (sums[n][1] - sums[n][0]) / triage_.members.size();
      }
    }
    for (size_t n = 0; n < queued_.size(); ++n) {
      const auto [chain, is_closed, logit] = queued_[n];
      if (!is_closed || std::abs(logit) >= triage_.options.referred) {
        verdicts[chain].add(logit);
        continue;
      }
      const int32_t* positions = defects.positions.data();
      referrals.chains.push_back(chain);
      referrals.logits.push_back(logit);
      referrals.sizes.push_back(defects.offsets[n + 1] - defects.offsets[n]);
      referrals.positions.insert(referrals.positions.end(), positions + defects.offsets[n],
                                 positions + defects.offsets[n + 1]);
    }
    queued_.clear();
  }

 private:
  static constexpr int32_t kLongestStretch = 2048;
  // Halfway, a rival may seem fainter than it turns out.
  static constexpr float kCutShare = 0.1f;
  static constexpr float kOthersCut = 0.03f, kNoBoundary = 1e-20f;
  static constexpr Pruning kStretchPruning{3e-4f, 512};

  enum Fate : uint8_t { kSettled, kQueued, kDeferred };
  struct Stretch {
    int64_t first, last;  // positions
  };
  struct Queued {
    int32_t chain;
    bool is_closed;  // whether the rough scan found errors that explain it
    double logit;
  };

  // Two stretches are one if they overlap, or if a link of the pairing joins them.
  void find_stretches(const std::vector<int32_t>& pending) {
    found_.clear();
    for (const RoughPairing::Rival& rival : pairing_.rivals) {
      if (rival.odds <= settled_odds_) continue;
      const bool is_unknown = rival.odds == RoughPairing::kUnknown;
      const int64_t margin = is_unknown ? triage_.reader.link_reach() : edge_reach_;
      found_.push_back({pending[rival.first] - margin, pending[rival.last] + margin});
    }
    std::sort(found_.begin(), found_.end(), [](auto& a, auto& b) { return a.first < b.first; });
    stretches_.clear();
    int64_t farthest = INT64_MIN;
    int32_t next = 0;
    for (const Stretch& stretch : found_) {
      if (stretch.first > farthest) stretches_.push_back(stretch);
      int64_t& last = stretches_.back().last = std::max(stretches_.back().last, stretch.last);
      farthest = std::max(farthest, last);
      next = std::max(next, number_at(pending, stretches_.back().first));
      for (; next < int32_t(pending.size()) && pending[next] <= last; ++next) {
        farthest = std::max<int64_t>(farthest, pending[pairing_.partners[next]]);
      }
    }
  }

  // Lists the defects of a stretch and their partners.
  void gather(const RoughProblem& problem, Stretch stretch, Fate fate) {
    const std::vector<int32_t>& pending = problem.positions;
    own_.positions.clear();
    is_closed_ = true;
    for (int32_t n = number_at(pending, stretch.first);
         n < int32_t(pending.size()) && pending[n] <= stretch.last; ++n) {
      if (fates_[n] != kSettled) continue;
      fates_[n] = fates_[pairing_.partners[n]] = fate;
      add_link(problem, n, pairing_.partners[n]);
    }
  }

  void add_link(const RoughProblem& problem, int32_t one, int32_t other) {
    const int32_t position = problem.positions[one];
    if (one == other && problem.is_open(position)) return;
    own_.positions.push_back(position);
    if (one != other) {
      own_.positions.push_back(problem.positions[other]);
    } else if (triage_.links.odds()[triage_.links.row(position).first_entry] < kNoBoundary) {
      is_closed_ = false;
    }
  }

  // The other sectors' defects tell which errors are likely. They too come in whole links.
  void queue(int32_t chain, int observable, Stretch stretch, const std::vector<int32_t>& fired,
             int64_t closed_until) {
    const int64_t context = edge_reach_ / 2;
    const int64_t first = stretch.first - context, last = stretch.last + context;
    others_.clear();
    for (int32_t n = number_at(fired, first - 2 * edge_reach_);
         n < int32_t(fired.size()) && fired[n] <= last + 2 * edge_reach_; ++n) {
      if (!triage_.links.bears_on(observable, fired[n])) others_.push_back(fired[n]);
    }
    const RoughProblem problem{triage_.links,
                               others_,
                               observable,
                               kOthersCut,
                               1,
                               first - edge_reach_,
                               std::min(closed_until, last + edge_reach_)};
    SMD_DISPATCH(pair_roughly(problem, other_pairing_));
    auto is_near = [&](int32_t n) { return others_[n] >= first && others_[n] <= last; };
    for (int32_t n = 0; n < int32_t(others_.size()); ++n) {
      const int32_t partner = other_pairing_.partners[n];
      if (partner >= n && (is_near(n) || is_near(partner))) add_link(problem, n, partner);
    }
    std::sort(own_.positions.begin(), own_.positions.end());
    Defects& defects = own_memory<Workspace>().defects;
    if (queued_.empty()) defects.clear();
    triage_.reader.append(own_, Parts::kAll, defects, observable);
    queued_.push_back({chain, is_closed_, 0});
    if (defects.positions.size() + queued_.size() >= kGroupDefects) flush();
  }

  void settle(std::vector<int32_t>& pending, int64_t until, Verdict& verdict) {
    auto is_due = [&](int32_t n) {
      return fates_[n] == kSettled && pending[std::min(n, pairing_.partners[n])] < until;
    };
    for (const RoughPairing::Rival& rival : pairing_.rivals) {
      if (rival.odds <= settled_odds_ && is_due(rival.last)) verdict.add_rival(rival.odds);
    }
    others_.clear();
    for (int32_t n = 0; n < int32_t(pending.size()); ++n) {
      const bool is_settled = is_due(n);
      verdict.flips ^= is_settled & pairing_.flips[n];
      if (!is_settled && fates_[n] != kQueued) others_.push_back(pending[n]);
    }
    pending.swap(others_);
  }

  const Triage& triage_;
  const float settled_odds_;
  const int64_t edge_reach_;
  RoughPairing pairing_, other_pairing_;
  std::vector<Stretch> found_, stretches_;
  std::vector<Fate> fates_;  // of the pending defects
  std::vector<int32_t> others_;
  Fired own_;
  bool is_closed_ = true;
  std::vector<Queued> queued_;
};

}  // namespace smd
