// The network's input for a shot that has priors of its own. No table holds its odds, so the walks
// that make the tables are taken anew, from its defects alone.
#pragma once

#include "../../graph/native/walks/pairs.h"
#include "reader.h"
#include "shot_rates.h"

namespace smd {

class ShotLinks {
 public:
  ShotLinks(const Reader& reader, ShotRates& rates)
      : reader_(reader),
        rates_(rates),
        options_(rates.table.options),
        graph_(rates.graph()),
        boundary_(graph_),
        walks_(graph_),
        pairs_(graph_),
        writer_(graph_, options_) {}

  // As Reader::find_links. Until `append`, a link's kind is its place in `known_`.
  void find(const std::vector<int32_t>& fired, float most_slack, std::vector<FoundLink>& found) {
    found.clear(), known_.clear(), edges_.clear(), starts_.clear();
    senders_.clear(), sender_starts_.assign(1, 0), pair_features_.clear();
    if (fired.empty()) return;
    rates_.refresh();
    map_.fill(fired, reader_.pair_reach());
    walk_from_boundary(fired, kFaintSingle);
    neighbours_.clear(), neighbour_starts_.assign(1, 0);
    for (int32_t position : fired) {
      pairs_.append_neighbours(position, neighbours_);
      neighbour_starts_.push_back(neighbours_.size());
    }
    for (int32_t defect = 0; defect < int32_t(fired.size()); ++defect) {
      starts_.push_back(found.size());
      add_links(defect, fired, std::exp(-most_slack), found);
      add_senders(defect, fired);
      check_fits(found.size() + senders_.size());
    }
    std::sort(found.begin(), found.end(), [](const FoundLink& a, const FoundLink& b) {
      return std::pair(a.first, a.kind) < std::pair(b.first, b.kind);
    });
    reader_.links().thin(fired.size(), false, most_slack, found);
  }

  // However long it is. Where no walk gets that far, `weight()` gives that of the shortest path.
  template <class Weight>
  FoundLink link_between(int32_t first, int32_t second, matching::Label label,
                         const std::vector<int32_t>& fired, const Weight& weight) {
    walks::Walks& walks = first == second ? boundary_ : walks_;
    if (first != second) {
      walks_.from_detector(
          fired[first], SIZE_MAX, among_defects([&](const walks::Arrival& arrival) {
            return arrival.detector == fired[second] && arrival.flips == int32_t(label) ? 2.0 : 0.0;
          }));
    } else if (!boundary_.find(fired[first], label) && least_single_ > 0) {
      walk_from_boundary(fired, 0);
    }
    if (const walks::Arrival* arrival = walks.find(fired[second], label)) {
      return link_of(first, second, *arrival, walks, fired);
    }
    const walks::Arrival far{fired[second], int32_t(label), -1, 0, -1, kFar, kFar / 9, 0, 9 * kFar};
    FoundLink link = link_of(first, second, far, walks, fired);
    link.prior = -weight();
    return link;
  }

  // As Reader::append, after `find`.
  void append(const Fired& fired, std::vector<FoundLink>& found, Defects& out) {
    const int32_t base = out.positions.size(), first_link = out.links.size();
    paths_.clear_paths();
    for (FoundLink& link : found) {
      const Known& known = known_[link.kind];
      link.kind = out.first_own_kind + append_row(known.features, out.link_features);
      if (link.path == FoundLink::kStandIn) continue;
      link.path = paths_.path_starts.size() - 1;
      writer_.append(fired.positions[link.first], view(edges_).slice(known.begin, known.end),
                     known.features.is_lit, paths_, [](int32_t) {});
    }
    reader_.append_defects(fired, found, out);
    Tables tables;
    tables.path_starts = view(paths_.path_starts), tables.path_keys = view(paths_.path_keys);
    tables.boost_starts = view(paths_.boost_starts), tables.boost_keys = view(paths_.boost_keys);
    tables.path_shares = view(paths_.path_shares);
    tables.boost_factors = view(paths_.boost_factors);
    CouplingFinder(tables).append(fired.positions, found, first_link, out);
    reader_.append_features(fired.positions, found, out);
    for (size_t defect = 0; defect < fired.positions.size(); ++defect) {
      for (int32_t n = sender_starts_[defect]; n < sender_starts_[defect + 1]; ++n) {
        out.pair_others.push_back(base + senders_[n]);
        out.pair_kinds.push_back(out.first_own_kind +
                                 append_row(pair_features_[n], out.pair_features));
      }
      out.pair_starts.push_back(out.pair_others.size());
    }
  }

 private:
  // A link's features, and the range of `edges_` that its walks take.
  struct Known {
    walks::LinkFeatures features;
    int32_t begin, end;
  };

  template <class LeastAfter>
  struct Goal {
    LeastAfter least_after;
    const FiredMap& map;

    bool is_target(int32_t position) const { return map.clamped_word(position) & 1; }
  };

  static constexpr double kFaintSingle = 1e-7;  // Fainter ones are sought only if they are in play.
  static constexpr double kFar = 1e-12;         // odds whose feature is 0
  static constexpr double kLeastTie = 1e-12;

  // Returns the row's number.
  template <class Features>
  static int32_t append_row(const Features& features, std::vector<float>& rows) {
    constexpr size_t kCount = sizeof features / sizeof(float);
    rows.resize(rows.size() + kCount);
    std::memcpy(&rows[rows.size() - kCount], &features, sizeof features);
    return rows.size() / kCount - 1;
  }

  bool has_fired(int32_t position) const { return map_.clamped_word(position) & 1; }

  template <class LeastAfter>
  Goal<LeastAfter> among_defects(const LeastAfter& least_after) const {
    return {least_after, map_};
  }

  void walk_from_boundary(const std::vector<int32_t>& fired, double least) {
    const int64_t reach = rates_.table.edge_reach;
    least_single_ = least;
    boundary_.from_boundary(std::max<int64_t>(fired.front() - reach, 0),
                            std::min<int64_t>(fired.back() + reach, graph_.num_detectors() - 1),
                            among_defects([&](const walks::Arrival&) { return least; }));
  }

  // For walks from the defect `from`, or from the boundary if it is `to`.
  FoundLink link_of(int32_t from, int32_t to, const walks::Arrival& arrival, walks::Walks& walks,
                    const std::vector<int32_t>& fired) {
    const walks::LinkFeatures features = writer_.features(fired[from], arrival);
    path_.clear();
    if (features.is_traced) walks.trace(arrival, options_.least_share, path_);
    known_.push_back({features, int32_t(edges_.size()), int32_t(edges_.size() + path_.size())});
    edges_.insert(edges_.end(), path_.begin(), path_.end());
    const int32_t first = std::min(from, to), entry = reader_.links().any_entry(fired[first]);
    return {first,
            std::max(from, to),
            entry,
            float(std::log(std::min(arrival.odds, 1.0))),
            FoundLink::kUntraced,
            int32_t(known_.size()) - 1,
            matching::Label(arrival.flips)};
  }

  // The walks stop where `thin` would drop each link that they find, unless its other end finds it.
  void add_links(int32_t defect, const std::vector<int32_t>& fired, double least_share,
                 std::vector<FoundLink>& found) {
    const int32_t position = fired[defect];
    walks::list_singles(boundary_, position, ends_);
    for (const walks::Arrival& single : ends_) {
      found.push_back(link_of(defect, defect, single, boundary_, fired));
      if (!single.wave) found.back().path = FoundLink::kStandIn;
    }
    double least = ends_[0].odds * ends_[0].odds * least_share;
    ends_.clear();
    auto least_after = [&](const walks::Arrival& arrival) {
      if (arrival.detector == position || !has_fired(arrival.detector)) return least;
      if (!walks::is_worthwhile(graph_, boundary_, position, arrival)) return least;
      ends_.push_back(arrival);
      const bool has_enough = int(ends_.size()) >= reader_.links().nearest();
      return least = std::max(least, arrival.odds * (has_enough ? 1 : least_share));
    };
    walks_.from_detector(position, options_.arrivals, among_defects(least_after));
    for (const walks::Arrival& arrival : ends_) {
      const int32_t other = map_.number(arrival.detector);
      auto is_it = [&](const FoundLink& link) {
        return link.second == defect && link.label == matching::Label(arrival.flips);
      };
      if (other < defect &&
          std::any_of(found.begin() + starts_[other], found.begin() + starts_[other + 1], is_it))
        continue;
      found.push_back(link_of(defect, other, arrival, walks_, fired));
    }
  }

  Array<const walks::Ties> neighbours_of(int32_t defect) const {
    return view(neighbours_).slice(neighbour_starts_[defect], neighbour_starts_[defect + 1]);
  }

  // Those of the tables, and any other that is one error away. It follows the defect's walks.
  void add_senders(int32_t defect, const std::vector<int32_t>& fired) {
    const int32_t position = fired[defect];
    const Array<const walks::Ties> own = neighbours_of(defect);
    others_.clear();
    reader_.for_each_sender(position, map_, [&](int32_t, int32_t one) { others_.push_back(one); });
    for (int32_t n = 0; n < own.rows; ++n) {
      if (!has_fired(own(n).sender)) continue;
      const int32_t other = map_.number(own(n).sender);
      if (!std::count(others_.begin(), others_.end(), other)) others_.push_back(other);
    }
    for (int32_t other : others_) {
      const walks::Ties ties = pairs_.between(position, own, fired[other], neighbours_of(other));
      if (other != defect && ties.strength() < kLeastTie) continue;
      senders_.push_back(other);
      pair_features_.push_back(
          pairs_.features(position, ties, other == defect ? boundary_ : walks_));
    }
    sender_starts_.push_back(senders_.size());
  }

  const Reader& reader_;
  ShotRates& rates_;
  walks::RowOptions options_;
  walks::Graph& graph_;
  walks::Walks boundary_, walks_;
  walks::PairFinder pairs_;
  walks::LinkWriter writer_;
  walks::Paths paths_;
  FiredMap map_;
  double least_single_ = 0;  // the odds down to which `boundary_` holds its walks
  std::vector<Known> known_;
  std::vector<walks::PathEdge> edges_, path_;
  std::vector<walks::Arrival> ends_;
  std::vector<walks::Ties> neighbours_;
  std::vector<walks::PairFeatures> pair_features_;  // of each of `senders_`
  std::vector<int32_t> senders_, others_;
  std::vector<int32_t> starts_, neighbour_starts_, sender_starts_;  // by defect
};

// Reads whole shots, from the tables or under their priors.
class ShotReader {
 public:
  ShotReader(const Reader& reader, const ShotPriors& priors) : reader_(reader), priors_(priors) {
    if (priors.table.is_given()) links_.emplace(reader, rates_.emplace(priors.table));
  }

  void append(Bytes shots, int64_t shot, Parts parts, Fired& fired, Defects& out) {
    reader_.find_fired(shots, shot, fired);
    if (!links_) return reader_.append(fired, parts, out);
    std::vector<int32_t>& positions = fired.positions;
    const bool is_rough = parts == Parts::kRoughLinks;
    auto is_idle = [&](int32_t position) { return is_rough && !priors_.table.observed(position); };
    positions.erase(std::remove_if(positions.begin(), positions.end(), is_idle), positions.end());
    rates_->take(priors_, shot);
    links_->find(positions, is_rough ? kRoughSlack : INFINITY, found_);
    reader_.links().append_chains(found_, positions.size(), out);
    links_->append(fired, found_, out);
  }

 private:
  static constexpr float kRoughSlack = 8;

  const Reader& reader_;
  const ShotPriors& priors_;
  std::optional<ShotRates> rates_;
  std::optional<ShotLinks> links_;
  std::vector<FoundLink> found_;
};

}  // namespace smd
