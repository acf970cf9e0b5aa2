// The cheapest known explanation in each of the best logical classes, priced in the whole model.
//
// Two explanations differ in clusters that each fire nothing. Each cluster is taken from the
// cheaper side, so a draw helps wherever it is good, however bad it is elsewhere.
#pragma once

#include "clusters.h"
#include "pricer.h"

namespace smd::osd {

struct Explanation {
  Set components;
  uint64_t logical = 0;  // a hash of how its observables differ from the first one offered
  double cost = 0;
};

class Classes {
 public:
  Classes(const Graph& graph, Pricer& pricer) : graph_(graph), pricer_(pricer), clusters_(graph) {}

  // Cheapest first.
  Span<Explanation> known() const { return {known_.data(), known_.data() + count_}; }
  void clear() { count_ = 0; }

  void offer(const Set& components) {
    if (!count_) return keep(components, 0);
    const uint64_t leader = known_[0].logical;
    take_apart(components);
    if (known_[0].logical == leader) return;
    // The others may differ from the new leader in more places than they need to.
    osd::clear(others_);
    for (int at = 1; at < count_; ++at) others_.add(known_[at].components);
    for (int at = 0; at < others_.size(); ++at) take_apart(others_[at]);
  }

 private:
  static constexpr int kMostClasses = 8;

  void take_apart(Span<int32_t> components) {
    if (improve(known_[0], components)) {
      for (int at = 1; at < count_; ++at) improve(known_[at], known_[0].components);
    }
    leader_ = known_[0];
    clusters_.split(leader_.components, components, true, changes_);
    for (int at = 0; at < changes_.size(); ++at) {
      const uint64_t logical = graph_.class_of(changes_[at]);
      if (!logical) continue;
      toggle(leader_.components, changes_[at], rival_);
      keep(rival_, leader_.logical ^ logical);
    }
    rank();
  }

  void keep(const Set& components, uint64_t logical) {
    Explanation& fresh = known_[count_];
    fresh.components = components;
    fresh.logical = logical;
    fresh.cost = pricer_.cost_of(components);
    Explanation& old = *std::find_if(known_.begin(), known_.end(), [&](const Explanation& one) {
      return one.logical == logical;
    });
    if (&old == &fresh) {
      ++count_;
      rank();
      count_ = std::min(count_, kMostClasses);
      return;
    }
    if (fresh.cost < old.cost) std::swap(old, fresh);
    improve(old, fresh.components);
  }

  void rank() {
    for (int next = 1; next < count_; ++next) {
      for (int at = next; at && known_[at].cost < known_[at - 1].cost; --at) {
        std::swap(known_[at], known_[at - 1]);
      }
    }
  }

  // Takes from `donor` each cluster that stays in the class and is cheaper: first those of one
  // basis, and then those that pay only in both together.
  bool improve(Explanation& own, Span<int32_t> donor) {
    const double before = own.cost;
    for (int by_ties = 0; by_ties < graph_.num_bases; ++by_ties) {
      clusters_.split(own.components, donor, by_ties, pieces_);
      for (int at = 0; at < pieces_.size(); ++at) {
        const Span<int32_t> piece = pieces_[at];
        const bool has_both = graph_.basis_of(piece[0]) != graph_.basis_of(piece.end()[-1]);
        if (has_both != bool(by_ties) || graph_.class_of(piece)) continue;
        toggle(own.components, piece, trial_);
        if (const double cost = pricer_.cost_of(trial_); cost < own.cost - 1e-6) {
          own.components.swap(trial_);
          own.cost = cost;
        }
      }
    }
    return own.cost < before;
  }

  const Graph& graph_;
  Pricer& pricer_;
  Clusters clusters_;
  std::array<Explanation, kMostClasses + 1> known_;
  int count_ = 0;
  Explanation leader_;
  Table others_, changes_, pieces_;
  Set rival_, trial_;
};

}  // namespace smd::osd
