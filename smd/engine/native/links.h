// The links of one shot, and the chains of moves that they make for each observable.
#pragma once

#include "defects.h"
#include "found_link.h"
#include "offset_rows.h"
#include "tables.h"

namespace smd {

class LinkFinder {
 public:
  explicit LinkFinder(const Tables& tables)
      : row_of_(tables.row_of),
        starts_(tables.link_starts),
        offsets_(tables.link_offsets),
        ids_(tables.link_ids),
        kinds_(tables.link_kinds),
        labels_(tables.link_labels),
        priors_(tables.link_priors),
        label_moves_(tables.label_moves),
        rows_(starts_, offsets_, false),
        nearest_(tables.nearest),
        window_(tables.window),
        is_observed_(starts_.rows - 1) {
    std::vector<uint8_t> has_moves(label_moves_.cols);
    for (int64_t k = 0; k < label_moves_.rows; ++k) {
      for (int64_t label = 0; label < label_moves_.cols; ++label) {
        has_moves[label] |= label_moves_[k][label];
      }
    }
    for (size_t row = 0; row < is_observed_.size(); ++row) {
      is_observed_[row] = starts_(row) < starts_(row + 1) && has_moves[labels_(starts_(row))];
    }
  }

  int32_t reach() const { return rows_.reach(); }

  // Sorted by their first defect, whose singles lead. A rough list has only those of the sums.
  void find(const std::vector<int32_t>& fired, const FiredMap& map, bool is_rough,
            std::vector<FoundLink>& found) const {
    found.clear();
    for (int32_t i = 0; i < int32_t(fired.size()); ++i) {
      const int32_t row = row_of_(fired[i]);
      if (is_rough && !is_observed_[row]) continue;
      for (int32_t entry = starts_(row); entry < starts_(row + 1) && !offsets_(entry); ++entry) {
        found.push_back({i, i, entry, priors_(entry), entry});
      }
      rows_.for_each_fired(row, fired[i], map, [&](int32_t entry, int32_t j) {
        found.push_back({i, j, entry, priors_(entry), entry});
      });
      check_fits(found.size());
    }
  }

  // Keeps the best links. A finite `most_slack` is for a caller that adds the links in play.
  void thin(size_t defects, bool is_rough, float most_slack, std::vector<FoundLink>& found) const {
    if (most_slack < INFINITY) keep_tight(most_slack, defects, found);
    if (nearest_) keep_nearest(is_rough ? nearest_ / 2 : nearest_, defects, found);
  }

  int32_t label(int32_t entry) const { return labels_(entry); }
  int32_t any_entry(int32_t position) const { return starts_(row_of_(position)); }
  bool is_observed(int32_t position) const { return is_observed_[row_of_(position)]; }
  int nearest() const { return nearest_; }

  // The link between two defects whose label `fits`, even if it is none of their nearest. One that
  // the tables lack gets the weights of their faintest link from there, and no prior or label.
  template <class Fits>
  FoundLink link_between(int32_t first, int32_t second, const std::vector<int32_t>& fired,
                         const Fits& fits) const {
    const int32_t row = row_of_(fired[first]), offset = fired[second] - fired[first];
    int32_t faintest = starts_(row);
    for (int32_t entry = starts_(row); entry < starts_(row + 1); ++entry) {
      if (offsets_(entry) == offset && fits(labels_(entry)) && !is_stand_in(entry)) {
        return {first, second, entry, priors_(entry), entry};
      }
      const bool is_alike = !offsets_(entry) == !offset;
      if (is_alike && (!offsets_(faintest) != !offset || priors_(entry) < priors_(faintest))) {
        faintest = entry;
      }
    }
    return {first, second, faintest, 0, FoundLink::kUntraced, kinds_(faintest)};
  }

  // A detector that is too far from any boundary has a single all the same, for the sums.
  bool is_stand_in(int32_t entry) const { return priors_(entry) < kLeastPrior; }

  // A chain for each observable, of the links that are appended next.
  void append_chains(const std::vector<FoundLink>& found, int32_t defects, Defects& out) const {
    for (int observable = 0; observable < label_moves_.rows; ++observable) {
      add_chain(found, defects, observable, out);
    }
  }

  // `base` is the number of the shot's first defect.
  void append(const std::vector<FoundLink>& found, int32_t base, Defects& out) const {
    for (const FoundLink& link : found) {
      const int32_t id = link.is_listed() ? ids_(link.entry) : link.kind;
      const int32_t kind = link.is_listed() ? kinds_(link.entry) : link.kind;
      out.links.push_back({base + link.first, base + link.second, id, kind});
      out.link_priors.push_back(link.prior);
    }
  }

 private:
  static constexpr float kNone = -1e30f;
  static constexpr float kLeastPrior = -49.9f;  // just above Walks::kLeastOdds
  // A single to a farther boundary is kept up to this far, in log odds, below the last link.
  static constexpr float kSingleSlack = 7;

  struct Memory {
    std::vector<float> best;  // by defect: the priors of its nearest links, falling
    std::vector<int32_t> degrees, step_of;
  };

  // Drops the links that lie far below the mean of their two ends' likeliest.
  static void keep_tight(float most_slack, size_t defects, std::vector<FoundLink>& found) {
    std::vector<float>& best = own_memory<Memory>().best;
    best.assign(defects, kNone);
    for (const FoundLink& link : found) {
      const float share = link.first == link.second ? link.prior : link.prior / 2;
      for (int32_t end : {link.first, link.second}) best[end] = std::max(best[end], share);
    }
    size_t kept = 0;
    int32_t previous = -1;
    for (const FoundLink link : found) {
      const float tight = best[link.first] + (link.first == link.second ? 0 : best[link.second]);
      found[kept] = link;
      kept += (link.first != previous) | (link.prior + most_slack >= tight);
      previous = link.first;
    }
    found.resize(kept);
  }

  static void keep_nearest(int nearest, size_t defects, std::vector<FoundLink>& found) {
    std::vector<float>& best = own_memory<Memory>().best;
    best.assign(defects * nearest, kNone);
    auto least = [&](int32_t defect) { return best[(defect + size_t(1)) * nearest - 1]; };
    std::vector<int32_t>& degrees = own_memory<Memory>().degrees;
    degrees.assign(defects, 0);
    for (const FoundLink& link : found) {
      for (int32_t defect : {link.first, link.second}) degrees[defect] += link.first != link.second;
    }
    for (const FoundLink& link : found) {
      if (link.first == link.second) continue;
      for (int32_t defect : {link.first, link.second}) {
        if (degrees[defect] < nearest) continue;
        float* ranks = &best[size_t(defect) * nearest];
        for (int rank = nearest - 1; rank > 0; --rank) {
          ranks[rank] = std::max(ranks[rank], std::min(ranks[rank - 1], link.prior));
        }
        ranks[0] = std::max(ranks[0], link.prior);
      }
    }
    size_t kept = 0;
    int32_t previous = -1;
    for (const FoundLink link : found) {
      const float slack = link.first == link.second ? kSingleSlack : 1e-3f;
      found[kept] = link;
      kept += link.first != previous ||
              link.prior + slack >= std::min(least(link.first), least(link.second));
      previous = link.first;
    }
    found.resize(kept);
  }

  // The label of a link that the tables lack has a bit for each observable.
  void add_chain(const std::vector<FoundLink>& found, int32_t defects, int observable,
                 Defects& out) const {
    const uint8_t* label_moves = label_moves_[observable];
    std::vector<int32_t>& step_of = own_memory<Memory>().step_of;
    step_of.assign(defects, -1);
    int32_t steps = 0;
    for (const FoundLink& link : found) {
      if (step_of[link.first] < 0 && label_moves[labels_(link.entry)])
        step_of[link.first] = steps++;
    }
    const size_t first_step = out.steps.size();
    out.steps.resize(first_step + steps);
    for (size_t n = 0; n < found.size(); ++n) {
      const int32_t step = step_of[found[n].first], gap = step_of[found[n].second] - step;
      int move = label_moves[labels_(found[n].entry)];
      if (move && !found[n].is_listed()) move = 1 + (found[n].label >> observable & 1);
      if (!move || gap < 0 || gap > window_) continue;
      out.moves.push_back(2 * gap + move - 1);
      out.move_links.push_back(out.links.size() + n);
      out.steps[first_step + step] = out.moves.size();
    }
    check_fits(out.moves.size());
    out.chains.push_back(out.steps.size() - 1);
  }

  Index row_of_, starts_, offsets_, ids_, kinds_, labels_;
  In priors_;
  Array<const uint8_t> label_moves_;
  OffsetRows rows_;
  int nearest_, window_;
  std::vector<uint8_t> is_observed_;  // by row
};

}  // namespace smd
