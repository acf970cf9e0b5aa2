// The network on one window: from its defects to a syndrome graph of scored links.
#pragma once

#include "core.h"

namespace smd {

// For a network that runs elsewhere. One pass collects its input, and another reads its scores.
struct Outsourcing {
  Defects* collected = nullptr;
  std::optional<In> scores;

  void give(Buffer buffer) { scores = buffer.as<const float>(); }
};

class WindowScorer {
 public:
  // A link between two defects that are to be matched; `to` is kBoundary for a single.
  struct Scored {
    int32_t from, to;
    Label label;
    float score;

    matching::Link weighed() const { return {matching::to_cost(-score), to, label}; }
  };

  std::vector<Scored> links;  // by rising `from`, which is the earlier end
  Outsourcing outsourcing;

  explicit WindowScorer(const Core& core) : core_(core) {
    if (!core.shot) return;
    of_shot_.emplace(core.reader, core.shot->rates);
    shot_members_ = core.members;
  }

  // `seen` holds the `matched` positions, and their context. The ends of `wanted` links index
  // `matched`, and those links are scored however long. Unless it `follows_priors`, the
  // tables' usual odds serve. Returns false if it only collected.
  bool score(const Fired& seen, const std::vector<int32_t>& matched,
             const std::vector<Pair>& wanted, bool follows_priors) {
    follows_priors_ = follows_priors;
    number(seen.positions, matched);
    if (follows_priors_) {
      of_shot_->find(seen.positions, core_.rules.most_slack, found_);
    } else {
      map_ = &core_.reader.find_links(seen, Parts::kAll, found_, core_.rules.most_slack);
    }
    include(seen, wanted);
    if (outsourcing.collected) {
      append(seen, *outsourcing.collected);
      return false;
    }
    links.clear();
    if (found_.empty()) return true;
    const In scores = outsourcing.scores ? next_given_scores() : own_scores(seen);
    for (size_t n = 0; n < found_.size(); ++n) {
      const FoundLink& link = found_[n];
      const int32_t from = vertex_of_[link.first], to = vertex_of_[link.second];
      if (from < 0 || to < 0 || is_stand_in(link)) continue;
      // A broken network must not break the matching.
      const float score = std::abs(scores(n)) < kMostScore ? scores(n) : -kMostScore;
      links.push_back({from, from == to ? matching::kBoundary : to, label_of(link), score});
    }
    return true;
  }

  // Whether one of the `matched` defects has two links that cost nothing, as among erased edges.
  bool has_free_cluster() {
    is_freed_.assign(vertex_of_.size(), false);
    for (const FoundLink& link : found_) {
      if (link.prior < kFreePrior || vertex_of_[link.first] < 0) continue;
      if (std::exchange(is_freed_[link.first], true)) return true;
      if (link.second != link.first && std::exchange(is_freed_[link.second], true)) return true;
    }
    return false;
  }

 private:
  static constexpr float kMostScore = 1e6, kFreePrior = -0.05f;

  struct Missing {
    int32_t first, second;
    Label label;

    auto key() const { return std::tuple(first, second, label); }
  };

  Label label_of(const FoundLink& link) const {
    return link.is_listed() ? core_.labels(core_.reader.links().label(link.entry)) : link.label;
  }
  bool is_stand_in(const FoundLink& link) const {
    if (!link.is_listed()) return link.path == FoundLink::kStandIn;
    return core_.reader.links().is_stand_in(link.entry);
  }

  void number(const std::vector<int32_t>& seen, const std::vector<int32_t>& matched) {
    vertex_of_.assign(seen.size(), -1);
    defect_of_.clear();
    for (size_t n = 0; n < seen.size() && defect_of_.size() < matched.size(); ++n) {
      if (seen[n] != matched[defect_of_.size()]) continue;
      vertex_of_[n] = defect_of_.size();
      defect_of_.push_back(n);
    }
  }

  void include(const Fired& seen, const std::vector<Pair>& wanted) {
    starts_.assign(seen.positions.size() + 1, found_.size());
    for (int32_t n = found_.size() - 1; n >= 0; --n) starts_[found_[n].first] = n;
    missing_.clear();
    for (const Pair& pair : wanted) {
      const int32_t one = defect_of_[pair.from], other = pair.to < 0 ? one : defect_of_[pair.to];
      const int32_t first = std::min(one, other), second = std::max(one, other);
      auto is_it = [&](const FoundLink& link) {
        return link.second == second && label_of(link) == pair.label && !is_stand_in(link);
      };
      if (std::none_of(&found_[starts_[first]], found_.data() + starts_[first + 1], is_it)) {
        missing_.push_back({first, second, pair.label});
      }
    }
    if (!missing_.empty()) add_missing(seen);
  }

  void add_missing(const Fired& seen) {
    std::sort(missing_.begin(), missing_.end(), [](auto& a, auto& b) { return a.key() < b.key(); });
    const size_t count = found_.size();
    for (size_t n = 0; n < missing_.size(); ++n) {
      if (n && missing_[n].key() == missing_[n - 1].key()) continue;
      found_.push_back(link_for(missing_[n], seen.positions));
    }
    std::inplace_merge(found_.begin(), found_.begin() + count, found_.end(),
                       [](const FoundLink& a, const FoundLink& b) { return a.first < b.first; });
  }

  FoundLink link_for(Missing missing, const std::vector<int32_t>& positions) {
    const int32_t first = missing.first, second = missing.second;
    const Pair ends{positions[first], first == second ? matching::kBoundary : positions[second],
                    missing.label};
    if (follows_priors_) {
      auto weight = [&] { return matching::to_nats(core_.graph.distance(ends)); };
      return of_shot_->link_between(first, second, ends.label, positions, weight);
    }
    auto fits = [&](int32_t known) { return Label(core_.labels(known)) == ends.label; };
    FoundLink link = core_.reader.links().link_between(first, second, positions, fits);
    if (!link.is_listed()) {
      link.prior = core_.usual_graph.log_odds(ends.from, ends.to, ends.label);
      link.label = ends.label;
    }
    return link;
  }

  void append(const Fired& seen, Defects& out) {
    if (follows_priors_) return of_shot_->append(seen, found_, out);
    const Parts parts = core_.rules.couples_one_way ? Parts::kOneWayCouplings : Parts::kAll;
    core_.reader.append(seen, *map_, found_, parts, out);
  }

  In own_scores(const Fired& seen) {
    memory_.defects.clear();
    append(seen, memory_.defects);
    mean_.assign(core_.members.size() > 1 ? found_.size() : 0, 0);
    for (size_t member = 0; member < core_.members.size(); ++member) {
      if (follows_priors_)
        SMD_DISPATCH(make_tables(memory_.defects, shot_members_[member], memory_));
      const Weights& weights = follows_priors_ ? shot_members_[member] : core_.members[member];
      const In scores = SMD_DISPATCH(score_links(weights, memory_.defects, memory_));
      if (core_.members.size() == 1) return scores;
      for (size_t n = 0; n < mean_.size(); ++n) mean_[n] += scores(n) / core_.members.size();
    }
    return view(mean_);
  }

  In next_given_scores() {
    In& left = *outsourcing.scores;
    if (left.rows < int64_t(found_.size()))
      throw std::invalid_argument("Some links have no score.");
    return std::exchange(left, left.slice(found_.size(), left.rows));
  }

  const Core& core_;
  // These two are for shots that have priors.
  std::optional<ShotLinks> of_shot_;
  std::vector<Weights> shot_members_;
  bool follows_priors_ = false;
  const FiredMap* map_ = nullptr;
  Workspace memory_;
  std::vector<FoundLink> found_;
  std::vector<Missing> missing_;
  std::vector<int32_t> vertex_of_, defect_of_;  // between the seen defects and the matched ones
  std::vector<int32_t> starts_;                 // of each defect's links
  std::vector<float> mean_;
  std::vector<uint8_t> is_freed_;  // by seen defect
};

}  // namespace smd
