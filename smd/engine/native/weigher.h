// From a matching's rivals to the chances that it is wrong.
#pragma once

#include "dispute.h"

namespace smd {

inline double chance_against(double lead) { return 1 / (1 + std::exp(lead)); }

// The share of a gap that counts as log odds: the gap is that of one matching, where a class has
// many. That of the plain matching is in CoreRules.
constexpr double kScoredTrust = 0.9;

class Weigher {
 public:
  using Matcher = matching::Matcher;
  using Rivals = std::vector<matching::Rival>;

  explicit Weigher(const Core& core) : core_(core) {}

  void flip(const Matcher& matcher, Pair pair, Verdict& into) const {
    core_.for_each_observable(component(matcher, pair.from), pair.label,
                              [&](int k, int) { into.flips[k] ^= 1; });
  }

  // For the rivals that start before the position `until`. Those of one class that overlap are
  // much the same rival, and only the nearest counts.
  void by_gaps(const Matcher& matcher, const Rivals& rivals, double trust, int64_t until,
               Verdict& into) {
    if (int32_t(counted_.size()) < matcher.graph.size()) counted_.resize(matcher.graph.size());
    for (const matching::Rival& rival : rivals) {
      std::fill(&counted_[rival.range.low], &counted_[rival.range.high] + 1, 0);
    }
    for (const matching::Rival& rival : rivals) {
      const bool is_counted = !(rival.label & ~counted_[rival.vertex]);
      if (is_counted || matcher.graph.positions()[rival.range.low] >= until) continue;
      const int32_t own = component(matcher, rival.vertex);
      for (int32_t v = rival.range.low; v <= rival.range.high; ++v) {
        if (component(matcher, v) == own) counted_[v] |= rival.label;
      }
      const double gap = matching::to_nats(rival.gap), chance = chance_against(trust * gap);
      into.add_rival(chance, gap);
      // The search around loops finds only the nearest class in each place.
      const Label doubted = core_.graph.has_odd_loops() ? core_.all_bits(own) : rival.label;
      core_.for_each_observable(own, doubted, [&](int k, int bit) {
        into.risks[k] = either(into.risks[k], rival.label >> bit & 1 ? chance : kHidden * chance);
      });
    }
  }

  // For the rivals of a dispute, whose best matching is `pairs`. With `weighs_all`, it also sums
  // for the observables that no rival flips. Returns whether the nearest rival won.
  bool by_sums(const Matcher& matcher, const Rivals& rivals, Dispute& dispute,
               const std::vector<Pair>& pairs, bool weighs_all, int64_t until, Watchdog& watchdog,
               Verdict& into) {
    bool is_overturned = false;
    components_.clear();
    for (const matching::Rival& nearest : rivals) {
      const int32_t own = component(matcher, nearest.vertex);
      if (std::count(components_.begin(), components_.end(), own)) continue;
      components_.push_back(own);
      own_rivals_.clear();
      std::copy_if(rivals.begin(), rivals.end(), std::back_inserter(own_rivals_),
                   [&](const auto& rival) { return component(matcher, rival.vertex) == own; });
      const Label bits = weighs_all ? core_.all_bits(own) : nearest.label;
      watchdog.count(kWorkOfSumming * pairs.size() * __builtin_popcount(bits));
      if (!core_.rules.summed || !find_leads(own, bits, dispute, pairs)) {
        by_gaps(matcher, own_rivals_, kScoredTrust, until, into);
        continue;
      }
      // Only one rival may win, so that all observables come from one correction.
      const bool wins = !is_overturned && nearest.gap < matching::to_cost(core_.rules.summed) &&
                        lead_in(own, nearest.label, std::greater<>()) < 0;
      if (wins) flip(matcher, {nearest.vertex, nearest.vertex, nearest.label}, into);
      is_overturned |= wins;
      add_leads(own, bits, wins ? nearest.label : 0, into);
    }
    return is_overturned;
  }

 private:
  static constexpr double kHidden = 0.05;
  static constexpr double kDepthOfSum = 9;  // It drops matchings this far behind the best.
  static constexpr int kWorkOfSumming = 32;

  int32_t component(const Matcher& matcher, int32_t vertex) const {
    return core_.graph[matcher.graph.positions()[vertex]].component;
  }

  // Returns false if a sum for the nearest rival cannot be trusted.
  bool find_leads(int32_t own, Label bits, Dispute& dispute, const std::vector<Pair>& pairs) {
    Label flips = 0;
    for (const Pair& pair : pairs)
      flips ^= core_.graph[pair.from].component == own ? pair.label : 0;
    const double least = matching::to_nats(own_rivals_[0].gap);
    bool holds = true;
    core_.for_each_observable(own, bits, [&](int, int bit) {
      const auto rival = std::find_if(own_rivals_.begin(), own_rivals_.end(),
                                      [&](const auto& one) { return one.label >> bit & 1; });
      const double gap = rival == own_rivals_.end() ? INFINITY : matching::to_nats(rival->gap);
      const std::optional<double> lead = dispute.summed_lead(own, bit, flips >> bit & 1, gap);
      holds &= lead || rival != own_rivals_.begin();
      const double guess = kScoredTrust * (std::isinf(gap) ? least - std::log(kHidden) : gap);
      leads_[bit] = std::min(lead.value_or(guess), least + kDepthOfSum);
    });
    return holds;
  }

  // The first, by `order`, of the leads of some observables.
  template <class Order>
  double lead_in(int32_t own, Label bits, Order order) const {
    double lead = leads_[__builtin_ctz(bits)];
    core_.for_each_observable(own, bits,
                              [&](int, int bit) { lead = std::min(lead, leads_[bit], order); });
    return lead;
  }

  void add_leads(int32_t own, Label bits, Label overturned, Verdict& into) {
    core_.for_each_observable(own, bits, [&](int k, int bit) {
      leads_[bit] = std::max(overturned >> bit & 1 ? -leads_[bit] : leads_[bit], 0.0);
      into.risks[k] = either(into.risks[k], chance_against(leads_[bit]));
    });
    // Observables that flip together are one way to fail.
    for (const matching::Rival& rival : own_rivals_) {
      if (!(rival.label & bits)) continue;
      const double lead = lead_in(own, rival.label & bits, std::less<>());
      into.add_rival(chance_against(lead), lead);
      bits &= ~rival.label;
    }
  }

  const Core& core_;
  std::vector<Label> counted_;  // by vertex
  std::vector<int32_t> components_;
  Rivals own_rivals_;
  double leads_[8 * sizeof(Label)] = {};  // of the best matching's flip, by bit
};

}  // namespace smd
