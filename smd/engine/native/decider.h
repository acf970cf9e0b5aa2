// One thread's way through a shot.
//
// 1. The matcher pairs the defects by their priors. Its pairs stand where no rival is close.
// 2. Around close rivals lie windows. The network scores their links, and the matcher decides.
// 3. Where that too has close rivals, a sum over matchings weighs the classes, and what is still
//    close may be left to the caller.
#pragma once

#include "context.h"
#include "weigher.h"

namespace smd {

class Decider {
 public:
  // These add up over calls of `decide`.
  Verdict verdict;
  Referrals referrals;  // with no shots
  // Rows of (referral or -1, node, node or -1, label), if the question is `with_edges`.
  std::vector<int32_t> edges;

  Fired fired;  // for the caller's use
  std::vector<int32_t> pending;

  Decider(const Core& core, const ErrorTable& table)
      : shot_(table.is_given() ? std::make_unique<ShotGraph>(table) : nullptr),
        usual_rules_(core.rules),
        core_(core.of_shots(shot_.get())),
        scorer_(core_),
        dispute_(core_),
        context_(core_),
        weigher_(core_) {}

  Watchdog& watchdog() { return watchdog_; }
  Outsourcing& outsourcing() { return scorer_.outsourcing; }

  void start() {
    verdict.start(core_.num_observables);
    edges.clear();
    referrals.clear();
  }

  // The gap at which the first matching stands follows the shot's weights, as it does a model's.
  void take_priors(const ShotPriors& priors, int64_t shot) {
    watchdog_.count(shot_->take(priors, shot));
    core_.rules.settled = usual_rules_.settled * shot_->stretch() + shot_->added_doubt();
    core_.rules.most_slack = usual_rules_.most_slack * shot_->stretch();
    shot_->size_shells(core_.rules.settled);
  }

  // No rival holds a logical error that needs no defect. Under priors one may be likely.
  void weigh_logicals(double limit) {
    matching::Cost bound = matching::to_cost(limit);
    core_.graph.for_each_logical(bound, [&](matching::Cost cost, int32_t component, Label label) {
      const double gap = matching::to_nats(cost), trusted = core_.rules.plain_trust * gap;
      // A light one is too short for much to lie beside it.
      const double chance = chance_against(std::max(trusted, std::min(gap, kLightLogical)));
      verdict.gap = std::min(verdict.gap, gap);
      verdict.risk = std::max(verdict.risk, chance);
      core_.for_each_observable(component, label, [&](int k, int) {
        verdict.risks[k] = std::max(verdict.risks[k], chance);
      });
      bound = std::min(bound, cost + (core_.num_observables > 1) * kPastTheLightest);
    });
  }

  // Decides the `pending` defects that lie before `until`, and leaves the others on the list.
  // `fired` has those and their context, and knows no position from `known` on.
  void decide(const Question& question, int64_t known, int64_t until) {
    if (pending.empty()) return;
    question_ = question, known_ = known, until_ = until;
    open_ = core_.open_ends(-1, known);
    first_.graph.connect(core_.graph, pending, open_);
    pending.clear();
    first_.solve(watchdog_);
    first_.find_rivals(depth(core_.rules.settled), watchdog_);
    core_.rules.triage ? windows_.cut(first_, core_.rules.margin) : windows_.take_whole(first_);
    let_stand(first_, windows_, core_.rules.plain_trust);
    if (windows_.size()) list_wanted_links();
    for (int n = 0; n < windows_.size(); ++n) {
      const matching::Window& window = windows_[n];
      const bool can_wait = window.last >= until && window.first > until - 2 * core_.rules.halo;
      can_wait ? defer(first_, window.vertices) : look_into(window, wanted_[n]);
    }
    std::sort(pending.begin(), pending.end());
  }

 private:
  using Matcher = matching::Matcher;
  using Rival = matching::Rival;

  static constexpr size_t kLongestDispute = 256;  // in defects, past which a stream cuts it
  static constexpr int kWorkOfScoring = 16;
  static constexpr int kFewChanges = 20;  // in edges
  static constexpr matching::Cost kSmallChange = matching::kNat / 5;
  static constexpr double kLightLogical = 3;
  static constexpr matching::Cost kPastTheLightest = 9 * matching::kNat;

  matching::Depth depth(double close) const {
    using matching::to_cost;
    return {to_cost(close), to_cost(question_.limit), to_cost(question_.beyond)};
  }

  bool is_due(const Matcher& matcher, int32_t vertex) const {
    const int32_t mate = matcher.mates[vertex].to;
    if (until_ == kAllKnown) return true;
    const int32_t earlier = mate < 0 ? vertex : std::min(vertex, mate);
    return mate != matching::kOpenEnd && matcher.graph.positions()[earlier] < until_;
  }

  void defer(const Matcher& matcher, const std::vector<int32_t>& vertices) {
    for (int32_t vertex : vertices) pending.push_back(matcher.graph.positions()[vertex]);
  }

  // Takes the pairs and rivals that lie outside the windows.
  void let_stand(const Matcher& matcher, const matching::Windows& windows, double trust) {
    for (const Pair& mate : matcher.mates) {
      if (windows.of(mate.from) >= 0) continue;
      if (!is_due(matcher, mate.from)) {
        pending.push_back(matcher.graph.positions()[mate.from]);
      } else if (mate.to < mate.from) {
        weigher_.flip(matcher, mate, verdict);
        if (question_.with_edges) add_edges(matcher.graph.between_nodes(mate), -1);
      }
    }
    weigher_.by_gaps(matcher, windows.outside, trust, until_, verdict);
  }

  void add_edges(Pair pair, int32_t referral) {
    if (pair.to == matching::kOpenEnd) return;
    path_.clear();
    core_.graph.add_path(pair, path_);
    watchdog_.count(64 * path_.size());
    for (Pair edge : path_)
      edges.insert(edges.end(), {referral, edge.from, edge.to, int32_t(edge.label)});
  }

  void list_wanted_links() {
    if (int(wanted_.size()) < windows_.size()) wanted_.resize(windows_.size());
    places_.resize(first_.graph.size());
    for (int n = 0; n < windows_.size(); ++n) {
      wanted_[n].clear();
      int32_t place = 0;
      for (int32_t vertex : windows_[n].vertices) places_[vertex] = place++;
    }
    auto want = [&](Pair pair) {
      const int window = windows_.of(pair.from);
      if (window < 0 || pair.to == matching::kOpenEnd) return;
      if (pair.to >= 0 && windows_.of(pair.to) != window) return;
      wanted_[window].push_back(
          {places_[pair.from], pair.to < 0 ? pair.to : places_[pair.to], pair.label});
    };
    first_.for_each_pair(want);
    first_.for_each_link_of_rivals(want);
  }

  // They do not where they are few, and change no link of the matching or of its close rivals.
  bool priors_matter(const matching::Window& window, const std::vector<Pair>& wanted) const {
    const int64_t beyond = core_.rules.context + core_.rules.edge_reach;
    if (shot_->changes_many(window.first - beyond, window.last + beyond, kFewChanges)) return true;
    return !std::all_of(wanted.begin(), wanted.end(), [&](Pair pair) {
      pair = {window.vertices[pair.from], pair.to < 0 ? pair.to : window.vertices[pair.to],
              pair.label};
      return core_.usual_graph.has_distance(first_.graph.between_nodes(pair),
                                            first_.graph.cost(pair), kSmallChange);
    });
  }

  void look_into(const matching::Window& window, const std::vector<Pair>& wanted) {
    matched_.clear();
    for (int32_t vertex : window.vertices) matched_.push_back(first_.graph.positions()[vertex]);
    if (shot_) shot_->reweigh_context();
    if (core_.rules.triage) {
      seen_.positions = matched_;
      seen_.gauge = fired.gauge;
      context_.add(window, fired.positions, known_, watchdog_, seen_.positions);
    }
    const Fired& seen = core_.rules.triage ? seen_ : fired;
    watchdog_.count(kWorkOfScoring * seen.positions.size());
    if (!scorer_.score(seen, matched_, wanted, shot_ && priors_matter(window, wanted))) return;
    // All pairings of such a cluster are one set of errors, which a sum would count many times.
    if (shot_) core_.rules.summed = scorer_.has_free_cluster() ? 0 : usual_rules_.summed;
    second_.graph.assign(core_.graph, matched_, open_, [&](const auto& visit) {
      for (const WindowScorer::Scored& link : scorer_.links) visit(link.from, link.weighed());
    });
    second_.solve(watchdog_);
    second_.find_rivals(depth(question_.disputed), watchdog_);
    disputes_.cut(second_, question_.margin);
    let_stand(second_, disputes_, kScoredTrust);
    for (int n = 0; n < disputes_.size(); ++n) settle(disputes_[n]);
    far_.clear();
    for (const Rival& rival : window.rivals) {
      if (rival.gap < first_.rivals.close()) continue;
      far_.push_back(rival);
      far_.back().gap += matching::to_cost(core_.rules.most_lift);
    }
    weigher_.by_gaps(first_, far_, kScoredTrust, until_, verdict);
  }

  void settle(const matching::Window& window) {
    if (window.last >= until_ && window.vertices.size() < kLongestDispute) {
      return defer(second_, window.vertices);
    }
    due_.clear();
    for (int32_t vertex : window.vertices) {
      is_due(second_, vertex) ? due_.push_back(vertex) : pending.push_back(matched_[vertex]);
    }
    if (due_.empty()) return;
    dispute_.take(second_, scorer_.links, due_, open_);
    part_.start(core_.num_observables);
    pairs_.clear();
    for (int32_t vertex : due_) {
      const Pair& mate = second_.mates[vertex];
      if (mate.to > vertex) continue;
      weigher_.flip(second_, mate, part_);
      pairs_.push_back(second_.graph.between_nodes(mate));
    }
    const bool is_overturned =
        weigher_.by_sums(second_, window.rivals, dispute_, pairs_,
                         question_.limit > 0 || core_.rules.referred > 0, until_, watchdog_, part_);
    const bool is_referred = part_.gap < core_.rules.referred;
    if (question_.with_edges) {
      if (is_overturned) pairs_ = dispute_.nearest_rival(watchdog_);
      for (Pair pair : pairs_) add_edges(pair, is_referred ? referrals.sizes.size() : -1);
    }
    is_referred ? refer(window) : verdict.add(part_);
  }

  void refer(const matching::Window& window) {
    seen_.positions.clear();
    for (int32_t vertex : due_) {
      if (second_.mates[vertex].to != matching::kOpenEnd)
        seen_.positions.push_back(matched_[vertex]);
    }
    const matching::Window range{window.first, std::min(window.last, until_), {}, {}};
    context_.add(range, fired.positions, known_, watchdog_, seen_.positions);
    referrals.add(seen_.positions, part_);
  }

  std::unique_ptr<ShotGraph> shot_;
  const CoreRules usual_rules_;
  Core core_;
  Watchdog watchdog_;
  Question question_{};
  int64_t known_ = 0, until_ = 0;
  matching::OpenEnds open_;
  Matcher first_, second_;  // of the priors, and of the network's scores
  matching::Windows windows_, disputes_;
  WindowScorer scorer_;
  Dispute dispute_;
  Context context_;
  Weigher weigher_;
  Fired seen_;
  Verdict part_;
  std::vector<std::vector<Pair>> wanted_;  // by window
  std::vector<int32_t> places_, matched_, due_;
  std::vector<Rival> far_;
  std::vector<Pair> pairs_, path_;
};

}  // namespace smd
