// A lower bound on the complementary gap, in any graph: the shortest odd walk under reduced costs.
//
// A rival differs from the best matching in an alternating loop or path, and costs at least the
// slack of its new links more. Dijkstra's search finds the alternating walk of least slack from the
// boundary, and from each matched pair. A walk may cross itself, so its slack may be below the gap.
#pragma once

#include "rivals.h"
#include "watchdog.h"

namespace smd::matching {

class LoopSearch {
 public:
  // The forest must hold a minimum-weight matching, whose link at each vertex is in `mates`.
  void run(SyndromeGraph& graph, Forest& forest, const std::vector<Pair>& mates, Watchdog& watchdog,
           Rivals& rivals) {
    graph_ = &graph, forest_ = &forest, mates_ = &mates, watchdog_ = &watchdog;
    places_.assign(graph.size(), -1);
    states_.clear();
    has_rival_.assign(graph.size() + 1, false);
    best_ = kNever;
    // A deep search is dear where there are shallow rivals, so it deepens by steps.
    for (done_ = 0; done_ < rivals.bound;) {
      rivals.pass(done_, forest);
      if (rivals.cover_most() && graph.size() > kFewVertices) {
        rivals.stop_at(done_);
        break;
      }
      const Cost depth = std::min(std::max(kFirstDepth, done_ + done_ / 2),
                                  done_ < rivals.close() ? rivals.close() : rivals.bound);
      widen_to(depth);
      for (int32_t start = kBoundary; start < graph.size(); ++start) {
        if (start >= 0 && (mates[start].to < start || has_rival_[start + 1])) continue;
        // Where a close rival is known, only a closer one is news.
        const bool is_known = start >= 0 && rivals.is_covered(start);
        search_from(start, std::min({depth, rivals.bound, is_known ? best_ : kNever}), rivals);
      }
      done_ = depth;
    }
    std::stable_sort(rivals.found.begin(), rivals.found.end(),
                     [](const Rival& a, const Rival& b) { return a.gap < b.gap; });
  }

  // The links in which the first rival differs from the best matching.
  const std::vector<Pair>& first_rival() const { return best_links_; }

 private:
  // A vertex that has just lost its mate.
  struct State {
    Cost cost = kNever;
    int32_t vertex, from = -1;
    Pair via;  // the link that took its mate
    Label label = 0;
    bool is_settled = false;
  };
  struct Ending {
    Cost cost;
    int32_t state;
    Pair via;
    Label label;
  };

  static constexpr Cost kFirstDepth = 4 * kNat;
  static constexpr int32_t kFewVertices = 32;

  // Lists each link with a slack under `depth`.
  void widen_to(Cost depth) {
    for (int32_t vertex = 0; vertex < graph_->size(); ++vertex) {
      while ((*graph_)[vertex].reach < std::min(kNever, 2 * forest_->dual(vertex) + depth)) {
        graph_->widen(vertex, [](const Link&) {});
        watchdog_->count(64);
      }
    }
  }

  // A loop is found from its first pair, in one direction.
  void search_from(int32_t start, Cost depth, Rivals& rivals) {
    for (size_t n = 0; n < states_.size(); n += 2) places_[states_[n].vertex] = -1;
    states_.clear();
    queue_ = {};
    endings_.clear();
    start_ = start, depth_ = depth;
    if (start >= 0) offer({0, start, -1, {}, (*mates_)[start].label});
    for (int32_t vertex = 0; start < 0 && vertex < graph_->size(); ++vertex) {
      if (has_rival_[0] && rivals.is_covered(vertex)) continue;
      const Pair& mate = (*mates_)[vertex];
      if (mate.to == kBoundary) offer({0, vertex, -1, {}, mate.label});
      for (const Link& single : (*graph_)[vertex].singles) {
        if (single.cost == kNever) continue;
        arrive(-1, {kBoundary, vertex, single.label}, forest_->slack(vertex, single), single.label);
      }
    }
    while (!queue_.empty() && -queue_.top().first < depth_) {
      const auto [key, index] = queue_.top();
      queue_.pop();
      if (states_[index].is_settled || states_[index].cost != -key) continue;
      states_[index].is_settled = true;
      spread(index);
    }
    std::sort(endings_.begin(), endings_.end(), [](auto& a, auto& b) { return a.cost < b.cost; });
    for (const Ending& ending : endings_) {
      if (ending.cost >= done_ && ending.cost < rivals.bound) note(ending, rivals);
      if (start >= 0) break;
    }
  }

  void spread(int32_t index) {
    const State state = states_[index];
    watchdog_->count(4);
    graph_->for_each_link(state.vertex, [&](const Link& link) {
      arrive(index, {state.vertex, link.to, link.label},
             state.cost + forest_->slack(state.vertex, link), state.label ^ link.label);
    });
    for (const Link& single : (*graph_)[state.vertex].singles) {
      if (start_ >= 0 || single.cost == kNever) return;
      end({state.cost + forest_->slack(state.vertex, single),
           index,
           {state.vertex, kBoundary, single.label},
           state.label ^ single.label});
    }
  }

  void arrive(int32_t from, Pair via, Cost cost, Label label) {
    const Pair& mate = (*mates_)[via.to];
    if (cost >= depth_ || mate.to == kOpenEnd) return;
    if (mate.to == start_) return end({cost, from, via, start_ < 0 ? label ^ mate.label : label});
    if (via.to > start_ && mate.to > start_) offer({cost, mate.to, from, via, label ^ mate.label});
  }

  void end(const Ending& ending) {
    if (!ending.label || ending.cost >= depth_) return;
    endings_.push_back(ending);
    if (start_ >= 0) depth_ = ending.cost;
  }

  // Each vertex keeps its two nearest classes.
  void offer(const State& state) {
    int32_t& place = places_[state.vertex];
    if (place < 0) {
      place = states_.size();
      states_.resize(place + 2, State{kNever, state.vertex});
    }
    State* both = &states_[place];
    auto is_alike = [&](int n) { return both[n].cost < kNever && both[n].label == state.label; };
    const int slot = is_alike(0) ? 0 : is_alike(1) ? 1 : both[1].cost > both[0].cost;
    if (state.cost >= both[slot].cost) return;
    both[slot] = state;
    queue_.emplace(-state.cost, place + slot);
  }

  void note(const Ending& ending, Rivals& rivals) {
    links_.assign(1, ending.via);
    if (start_ < 0 && ending.via.to >= 0) links_.push_back((*mates_)[ending.via.to]);
    for (int32_t index = ending.state; index >= 0; index = states_[index].from) {
      links_.push_back((*mates_)[states_[index].vertex]);
      if (states_[index].via.to >= 0) links_.push_back(states_[index].via);
    }
    Range range{graph_->size(), 0};
    for (Pair& link : links_) {
      if (link.from < 0) link = link.reversed();
      for (int32_t end : {link.from, link.to < 0 ? link.from : link.to})
        range = range | Range{end, end};
      forest_->trail.push_back(link);
    }
    if (ending.cost < best_) best_ = ending.cost, best_links_ = links_;
    has_rival_[start_ + 1] = true;
    rivals.add({ending.cost, ending.label, range, range.low});
  }

  SyndromeGraph* graph_ = nullptr;
  Forest* forest_ = nullptr;
  const std::vector<Pair>* mates_ = nullptr;
  Watchdog* watchdog_ = nullptr;
  int32_t start_ = kBoundary;
  Cost done_ = 0, depth_ = 0, best_ = kNever;
  std::vector<State> states_;       // two for each vertex that was reached
  std::vector<int32_t> places_;     // by vertex
  std::vector<uint8_t> has_rival_;  // by start + 1
  std::priority_queue<std::pair<Cost, int32_t>> queue_;
  std::vector<Ending> endings_;
  std::vector<Pair> links_, best_links_;
};

}  // namespace smd::matching
