// The nodes around each node, in shells of growing radius, with their exact distances.
// A shell is made when it is first needed, and nodes with equal surroundings share it. Where
// the costs vary from shot to shot, none is kept.
#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <mutex>
#include <unordered_map>

#include "fired_map.h"
#include "flood.h"

namespace smd::matching {

struct Shell {
  struct Entry {
    Cost cost;
    Label label;
    float log_odds;  // of all walks there
  };

  std::vector<OffsetWord> words;
  std::vector<Entry> entries;
  Steps::Surroundings surroundings;
  bool is_last;  // no node lies beyond it

  // Calls `visit(entry, defect)`.
  template <class Visit>
  void for_each_fired(int32_t node, const FiredMap& fired, const Visit& visit) const {
    for (const OffsetWord& word : words) {
      word.for_each_hit(fired.clamped_word(node + word.offset), [&](int32_t entry, int32_t offset) {
        visit(entries[entry], fired.number(node + offset));
      });
    }
  }
};

class Shells {
 public:
  static constexpr int kTiers = 96;

  explicit Shells(const Steps& steps) : steps_(steps) {
    set_radii(steps.vary() ? 0 : typical_radius(), 0);
  }

  // The second shell is at least `step` wider than the first. Later, only where the costs vary.
  void set_radii(Cost first, Cost step) {
    double radius = std::max(first, kNat / 16);
    for (Cost& own : radii_) {
      own = std::min<double>(radius, kNever);
      radius = std::max(radius * kGrowth, radius + std::exchange(step, 0));
    }
  }

  // Shell `tier` holds the paths up to this cost that the earlier ones lack.
  Cost radius(int tier) const { return radii_[tier]; }

  // Calls `visit(link)` for the defects in a node's shell. Returns the cost up to which that and
  // the earlier shells hold all paths.
  template <class Visit>
  Cost for_each_fired(int32_t node, int tier, const FiredMap& fired, const Visit& visit) const {
    if (steps_.vary()) return flood_fired(node, tier, fired, visit);
    const Shell& shell = around(node, tier);
    shell.for_each_fired(node, fired, [&](const Shell::Entry& entry, int32_t to) {
      visit(Link{entry.cost, to, entry.label});
    });
    return shell.is_last ? kNever : radius(tier);
  }

  // Good until this thread's next call.
  const Shell& around(int32_t node, int tier) const {
    const Slot* slots = tiers_[tier].load(std::memory_order_acquire);
    const Shell* shell = slots ? slots[node].load(std::memory_order_acquire) : nullptr;
    return shell ? *shell : find_or_make(node, tier);
  }

 private:
  using Slot = std::atomic<const Shell*>;
  struct Free {
    void operator()(Slot* slots) const { std::free(slots); }
  };

  static constexpr int kFirstShellNodes = 40, kSamples = 31;
  static constexpr double kGrowth = 1.3;
  static constexpr size_t kMostExamples = 1024;
  // Past this, shells are made anew at each use.
  static constexpr size_t kMostBytes = size_t(1) << 29;

  Cost typical_radius() const {
    std::vector<Cost> radii;
    Flood& flood = own_memory<Flood>();
    for (int sample = 0; sample < kSamples && steps_.size(); ++sample) {
      flood.start(steps_, std::fmod(0.6180339887 * sample, 1) * steps_.size());
      Cost radius = 0;
      for (int count = 0; count < kFirstShellNodes; ++count) {
        if (const Flood::Arrival* arrival = flood.next(kNever)) radius = arrival->cost;
      }
      if (radius) radii.push_back(radius);
    }
    std::sort(radii.begin(), radii.end());
    return radii.empty() ? 0 : radii[radii.size() / 2];
  }

  bool holds(int tier, int32_t node, const Flood::Arrival& arrival) const {
    if (arrival.node == kBoundary || arrival.node == node) return false;
    return !tier || arrival.cost > radius(tier - 1);
  }

  template <class Visit>
  [[gnu::noinline]] Cost flood_fired(int32_t node, int tier, const FiredMap& fired,
                                     const Visit& visit) const {
    Flood& flood = own_memory<Flood>();
    flood.start(steps_, node, &fired, radius(tier));
    while (const Flood::Arrival* arrival = flood.next(radius(tier))) {
      if (!holds(tier, node, *arrival) || !(fired.clamped_word(arrival->node) & 1)) continue;
      visit(Link{arrival->cost, fired.number(arrival->node), arrival->label});
    }
    return flood.has_ended() ? kNever : radius(tier);
  }

  [[gnu::noinline]] const Shell& find_or_make(int32_t node, int tier) const {
    std::unique_lock lock(mutex_);
    if (!tiers_[tier]) {
      // Untouched pages of zeros take no memory.
      slots_.emplace_back(static_cast<Slot*>(std::calloc(steps_.size(), sizeof(Slot))));
      if (!slots_.back()) throw std::bad_alloc();
      tiers_[tier] = slots_.back().get();
    }
    Slot& slot = tiers_[tier].load()[node];
    std::deque<const Shell*>& examples = examples_[int64_t(steps_.kind(node)) * kTiers + tier];
    for (const Shell* shell : examples) {
      if (steps_.repeats_at(shell->surroundings, node)) return *(slot = shell);
    }
    lock.unlock();
    const Shell& made = make(node, tier);
    lock.lock();
    if (bytes_ > kMostBytes) return made;
    bytes_ += sizeof made + sizeof(Shell::Entry) * (made.entries.size() + made.words.size());
    if (examples.size() == kMostExamples) examples.pop_back();
    examples.push_front(&shells_.emplace_back(made));
    return *(slot = examples.front());
  }

  const Shell& make(int32_t node, int tier) const {
    Flood& flood = own_memory<Flood>();
    std::vector<Flood::Arrival> found;
    flood.start(steps_, node);
    while (const Flood::Arrival* arrival = flood.next(radius(tier))) {
      if (!holds(tier, node, *arrival)) continue;
      found.push_back(*arrival);
      found.back().from = flood.other_class(*arrival).is_settled;
    }
    // A node's second class goes in later words.
    std::sort(found.begin(), found.end(), [](const auto& a, const auto& b) {
      return std::pair(a.from, a.node) < std::pair(b.from, b.node);
    });
    Shell& shell = own_memory<Shell>() = {{}, {}, flood.surroundings(), flood.has_ended()};
    for (const Flood::Arrival& arrival : found) {
      OffsetWord::append(shell.words, 0, arrival.node - node, shell.entries.size());
      const float log_odds = std::max(std::log(arrival.odds), -to_nats(arrival.cost));
      shell.entries.push_back({arrival.cost, arrival.label, std::min(log_odds, 0.f)});
    }
    return shell;
  }

  const Steps& steps_;
  Cost radii_[kTiers];
  mutable std::atomic<Slot*> tiers_[kTiers] = {};
  mutable std::mutex mutex_;  // guards all that follows
  mutable std::vector<std::unique_ptr<Slot[], Free>> slots_;
  mutable std::deque<Shell> shells_;
  mutable std::unordered_map<int64_t, std::deque<const Shell*>> examples_;  // by kind and tier
  mutable size_t bytes_ = 0;
};

}  // namespace smd::matching
