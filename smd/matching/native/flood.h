// Dijkstra's search from one node, which keeps the two nearest logical classes at each other node.
// Two are enough: of the paths that differ from any given class, the shortest is among them.
#pragma once

#include <queue>

#include "fired_map.h"
#include "steps.h"

namespace smd::matching {

// Keeps its memory when it is cleared.
template <class Entry>
struct Heap : std::priority_queue<Entry> {
  void clear() { this->c.clear(); }
};

class Flood {
 public:
  struct Arrival {
    Cost cost = kNever;
    double odds = 0;    // summed over the walks that never step to a nearer node
    int32_t node = 0;   // or kBoundary, which no path goes on from
    int32_t from = -1;  // the arrival before this one
    Label label = 0;
    bool is_settled = false;
  };

  // Where costs vary, it may seek only `targets`, and only up to a `horizon`. That is far quicker.
  void start(const Steps& steps, int32_t source, const FiredMap* targets = nullptr,
             Cost horizon = kNever) {
    for (size_t n = 0; n < arrivals_.size(); n += 2) places_[arrivals_[n].node + 1] = -1;
    if (int32_t(places_.size()) <= steps.size()) places_.resize(steps.size() + 1, -1);
    steps_ = &steps;
    arrivals_.clear();
    queue_.clear();
    targets_ = targets, horizon_ = horizon, met_horizon_ = false;
    surroundings_ = {source, 0, 0};
    offer({0, 1, source, -1, 0});
  }

  // Settles the nearest arrival within `radius`. The result is good until the next call.
  const Arrival* next(Cost radius) {
    while (!queue_.empty() && -queue_.top().first <= radius) {
      const auto [key, index] = queue_.top();
      queue_.pop();
      if (arrivals_[index].is_settled || arrivals_[index].cost != -key) continue;
      arrivals_[index].is_settled = true;
      if (arrivals_[index].node != kBoundary) spread(index);
      return &arrivals_[index];
    }
    return nullptr;
  }

  // The shortest path of a class, or of any if two others are nearer.
  const Arrival* find(int32_t node, Label label) {
    int32_t nearest = -1;
    while (const Arrival* arrival = next(kNever)) {
      if (arrival->node != node) continue;
      if (arrival->label == label) return arrival;
      if (nearest >= 0) break;
      nearest = arrival - arrivals_.data();
    }
    return nearest < 0 ? nullptr : &arrivals_[nearest];
  }

  // Calls `visit(cost, label)` for the odd loops that an edge closes between this arrival and
  // earlier ones.
  template <class Visit>
  void for_each_class_beside(const Arrival& arrival, const Visit& visit) const {
    if (arrival.node == kBoundary) return;
    for (const Step& step : (*steps_)[arrival.node]) {
      for (int n = 0; step.offset && n < 2; ++n) {
        const Arrival& other = arrivals_[places_[arrival.node + step.offset + 1] + n];
        const Label label = arrival.label ^ step.label ^ other.label;
        if (other.is_settled && label) visit(arrival.cost + step.cost + other.cost, label);
      }
    }
  }

  // The summed odds of the walks of one class to the boundary, whose last node is within `radius`.
  double odds_at_boundary(Label label, Cost radius) {
    double odds = 0;
    while (const Arrival* arrival = next(radius)) {
      if (arrival->node == kBoundary) continue;
      for (const Step& step : (*steps_)[arrival->node]) {
        if (!step.offset && (arrival->label ^ step.label) == label)
          odds += arrival->odds * step.odds;
      }
    }
    return odds;
  }

  bool has_ended() const { return queue_.empty() && !met_horizon_; }
  const Arrival& operator[](int32_t index) const { return arrivals_[index]; }
  const Arrival& other_class(const Arrival& arrival) const {
    return arrivals_[(&arrival - arrivals_.data()) ^ 1];
  }
  Steps::Surroundings surroundings() const { return surroundings_; }

 private:
  void spread(int32_t index) {
    const Arrival from = arrivals_[index];
    surroundings_.low = std::min(surroundings_.low, from.node - surroundings_.example);
    surroundings_.high = std::max(surroundings_.high, from.node - surroundings_.example);
    auto take = [&](const Step& step) {
      const int32_t node = step.offset ? from.node + step.offset : kBoundary;
      offer({from.cost + step.cost, from.odds * step.odds, node, index, from.label ^ step.label});
    };
    const std::vector<Step>& steps = (*steps_)[from.node];
    if (!targets_) return void(std::for_each(steps.begin(), steps.end(), take));
    // Which steps may yet reach a target cannot be foretold, so this counts in place of branching.
    if (useful_.size() < steps.size()) useful_.resize(steps.size());
    size_t count = 0, inner = 0;
    for (const Step& step : steps) {
      const int32_t node = from.node + step.offset;
      const Cost onward = steps_->cheapest(node) & (Cost(targets_->clamped_word(node) & 1) - 1);
      useful_[count] = &step;
      count += (from.cost + step.cost + onward <= horizon_) & (step.offset != 0);
      inner += step.offset != 0;
    }
    met_horizon_ |= count < inner;
    for (size_t n = 0; n < count; ++n) take(*useful_[n]);
  }

  void offer(Arrival arrival) {
    int32_t& place = places_[arrival.node + 1];
    if (place < 0) {
      place = arrivals_.size();
      for (int n = 0; n < 2; ++n) arrivals_.push_back({kNever, 0, arrival.node});
    }
    Arrival* both = &arrivals_[place];
    auto is_alike = [&](int n) { return both[n].cost < kNever && both[n].label == arrival.label; };
    const int slot = is_alike(0) ? 0 : is_alike(1) ? 1 : both[1].cost > both[0].cost;
    if (both[slot].is_settled) return;
    if (is_alike(slot)) arrival.odds = both[slot].odds += arrival.odds;
    if (arrival.cost >= both[slot].cost) return;
    both[slot] = arrival;
    queue_.emplace(-arrival.cost, place + slot);
  }

  const Steps* steps_ = nullptr;
  std::vector<Arrival> arrivals_;  // two for each node that was reached
  std::vector<int32_t> places_;    // by node + 1
  Heap<std::pair<Cost, int32_t>> queue_;
  const FiredMap* targets_ = nullptr;
  std::vector<const Step*> useful_;
  Cost horizon_ = kNever;
  bool met_horizon_ = false;
  Steps::Surroundings surroundings_{};
};

}  // namespace smd::matching
