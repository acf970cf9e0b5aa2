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

  explicit Decider(const Core& core)
      : core_(core), scorer_(core), dispute_(core), context_(core), weigher_(core) {}

  Watchdog& watchdog() { return watchdog_; }
  Outsourcing& outsourcing() { return scorer_.outsourcing; }

  void start() {
    verdict.start(core_.num_observables);
    edges.clear();
    referrals.clear();
  }

  // Decides the `pending` defects that lie before `until`, and leaves the others on the list.
  // `fired` has those and their context, and knows no position from `known` on.
  void decide(const Question& question, int64_t known, int64_t until) {
    const bool has_shortcuts = fired.changes && !fired.changes->shortcuts.empty();
    if (pending.empty() && !(has_shortcuts && question.limit > 0)) return;
    question_ = question, known_ = known, until_ = until;
    open_ = core_.open_ends(-1, known);
    if (has_shortcuts) {
      first_.graph.connect(core_.graph, pending, fired.changes->shortcuts);
    } else {
      first_.graph.connect(core_.graph, pending, open_);
    }
    pending.clear();
    first_.solve(watchdog_);
    const double unseen = fired.changes ? unseen_changes(*fired.changes) : 0;
    const bool is_whole = !core_.rules.triage || unseen > kMostUnseen;
    first_.find_rivals(depth(core_.rules.settled + (is_whole ? 0 : unseen)), watchdog_);
    first_.skip_shortcuts();
    is_whole ? windows_.take_whole(first_) : windows_.cut(first_, core_.rules.margin);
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

  // The network sees only the links of close rivals for sure, so it cannot clear a far one by more.
  static constexpr matching::Cost kMostLift = 6 * matching::kNat;
  static constexpr size_t kLongestDispute = 256;  // in defects, past which a stream cuts it
  static constexpr int kWorkOfScoring = 16;
  static constexpr double kMostUnseen = 8;  // in nats, past which the network sees the whole shot

  // The first matching knows of shortcuts, but of no other change. A rival may be this much closer
  // than it seems: by its own edges that are likelier, and by the two matched links that lose most.
  double unseen_changes(const Changes& changes) const {
    const double edges = core_.graph.lightest_in_nats() / core_.rules.edge_weight / 2;
    const double gain = std::min<double>(changes.total_gain, changes.largest_gain * (edges + 1));
    if (!changes.lowers_any) return gain;
    const LinkFinder& finder = core_.reader.links();
    const std::vector<int32_t>& positions = first_.graph.positions();
    float rarities[2] = {1, 1};
    first_.for_each_pair([&](Pair pair) {
      const int32_t first = pair.to < 0 ? pair.from : pair.to;
      const double weight = matching::to_nats(first_.graph.cost(pair));
      const bool may_change = changes.scales_at(positions[first]) ||
                              changes.scales_at(positions[pair.from]) ||
                              weight > 2 * core_.rules.edge_weight;
      if (!may_change || !weight) return;
      // The label of a shortcut's end is not that of its path.
      const bool is_plain = first_.graph.is_defect(first) && first_.graph.is_defect(pair.from);
      auto fits = [&](int32_t own) { return !is_plain || Label(core_.labels(own)) == pair.label; };
      FoundLink link = finder.link_between(first, pair.from, positions, fits);
      if (!link.is_listed()) link.prior = -weight;
      finder.scale(link, positions, changes);
      rarities[1] = std::max(rarities[1], std::min(rarities[0], link.rarity));
      rarities[0] = std::max(rarities[0], link.rarity);
    });
    return gain + std::log(rarities[0]) + std::log(rarities[1]);
  }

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
      for (int32_t vertex : windows_[n].vertices) {
        places_[vertex] = first_.graph.is_defect(vertex) ? place++ : -1;
      }
    }
    auto want = [&](Pair pair, matching::Cost detour) {
      const int window = windows_.of(pair.from);
      if (window < 0 || pair.to == matching::kOpenEnd || places_[pair.from] < 0) return;
      if (pair.to >= 0 && (windows_.of(pair.to) != window || places_[pair.to] < 0)) return;
      wanted_[window].push_back(
          {{places_[pair.from], pair.to < 0 ? pair.to : places_[pair.to], pair.label},
           detour < matching::kNever ? float(matching::to_nats(detour)) : NAN});
    };
    first_.for_each_pair([&](Pair pair) {
      want(pair, first_.detours.empty() ? matching::kNever : first_.detours[pair.from]);
    });
    first_.for_each_link_of_rivals([&](Pair pair) { want(pair, matching::kNever); });
  }

  // No rival of the scored matching holds a logical error that needs no defect.
  void weigh_erased_logical() {
    const ShortcutLinks::Logical logical = own_memory<ShortcutLinks>().logical;
    if (!logical.odds) return;
    const double gap = std::max(-std::log(logical.odds), 0.f), chance = chance_against(gap);
    verdict.add_rival(chance, gap);
    core_.for_each_observable(
        core_.graph[logical.position].component, logical.label,
        [&](int k, int) { verdict.doubts[k] = either(verdict.doubts[k], chance); });
  }

  void look_into(const matching::Window& window, const std::vector<WindowScorer::Wanted>& wanted) {
    matched_.clear();
    for (int32_t vertex : window.vertices) {
      if (first_.graph.is_defect(vertex)) matched_.push_back(first_.graph.positions()[vertex]);
    }
    if (core_.rules.triage) {
      seen_.positions = matched_;
      seen_.gauge = fired.gauge;
      seen_.changes = fired.changes;
      context_.add(window, fired.positions, known_, watchdog_, seen_.positions);
      const bool is_empty = seen_.positions.empty();
      seen_.first = std::min<int64_t>(window.first, is_empty ? INT32_MAX : seen_.positions[0]);
      seen_.last = std::max<int64_t>(window.last, is_empty ? 0 : seen_.positions.back());
      seen_.first -= 2 * core_.rules.edge_reach, seen_.last += core_.rules.edge_reach;
    }
    const Fired& seen = core_.rules.triage ? seen_ : fired;
    watchdog_.count(kWorkOfScoring * seen.positions.size());
    if (!scorer_.score(seen, matched_, wanted)) return;
    if (seen.changes && question_.limit > 0) weigh_erased_logical();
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
      far_.back().gap += kMostLift;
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

  const Core& core_;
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
  std::vector<std::vector<WindowScorer::Wanted>> wanted_;  // by window
  std::vector<int32_t> places_, matched_, due_;
  std::vector<Rival> far_;
  std::vector<Pair> pairs_, path_;
};

}  // namespace smd
