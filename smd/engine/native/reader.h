// From bit-packed shots to the input of the network. See smd/graph/neighbourhoods.py.
#pragma once

#include <optional>

#include "couplings.h"
#include "lattice_features.h"
#include "site_features.h"

namespace smd {

// A shot, or a window of one.
struct Fired {
  std::vector<int32_t> positions;
  std::vector<uint8_t> gauge;  // by observable: 1 where the sum over pairings gives its inverse
};

enum class Parts { kAll, kOneWayCouplings, kNoLinks, kRoughLinks };

class Reader {
 public:
  Reader(const Tables& tables, const LatticeTables& lattice, const SiteTables& sites)
      : position_of_(tables.position_of),
        gauge_of_(tables.gauge_of),
        row_of_(tables.row_of),
        pair_kinds_(tables.pair_kinds),
        assumed_(tables.assumed),
        assumed_flips_(tables.assumed_flips),
        gauges_(tables.gauges),
        pairs_(tables.pair_starts, tables.pair_offsets, true),
        links_(tables),
        couplings_(tables),
        is_exact_(!tables.nearest),
        assumes_any_(
            std::any_of(assumed_[0], assumed_[assumed_.rows], [](int bits) { return bits; })) {
    if (lattice.site_features.rows) lattice_.emplace(lattice);
    if (sites.site_of.rows) sites_.emplace(sites);
  }

  // Whether the window is narrow enough for a sum over all pairings.
  bool is_exact() const { return is_exact_; }
  const LinkFinder& links() const { return links_; }
  int32_t pair_reach() const { return pairs_.reach(); }
  int32_t link_reach() const { return links_.reach(); }
  int32_t feature_reach() const {
    return lattice_ ? lattice_->reach() : sites_ ? sites_->reach() : 0;
  }
  bool assumes_any() const { return assumes_any_; }
  bool is_assumed(int32_t detector) const { return assumed_(detector / 8) >> detector % 8 & 1; }
  int32_t position(int32_t detector) const { return position_of_(detector); }
  const uint8_t* gauge(int32_t detector) const { return gauges_[gauge_of_(detector)]; }

  void start(Fired& fired) const {
    fired.positions.clear();
    fired.gauge.assign(assumed_flips_.data, assumed_flips_.data + assumed_flips_.rows);
  }

  // Notes a detector that differs from what is assumed of it. Call `settle` after the last.
  void add(int32_t detector, Fired& fired) const {
    if (position(detector) >= 0) fired.positions.push_back(position(detector));
    if (!gauge_of_(detector)) return;
    for (size_t k = 0; k < fired.gauge.size(); ++k) fired.gauge[k] ^= gauge(detector)[k];
  }

  // Sorts the positions. Two defects in one position cancel.
  static void settle(Fired& fired) {
    std::vector<int32_t>& positions = fired.positions;
    if (std::is_sorted(positions.begin(), positions.end(), std::less_equal<>())) return;
    std::sort(positions.begin(), positions.end());
    size_t kept = 0;
    for (int32_t position : positions) {
      if (kept && positions[kept - 1] == position) {
        --kept;
      } else {
        positions[kept++] = position;
      }
    }
    positions.resize(kept);
  }

  void find_fired(Bytes shots, int64_t row, Fired& fired) const {
    const uint8_t* shot = shots[row];
    start(fired);
    for (int64_t at = 0; at < assumed_.rows; at += 8) {
      uint64_t word = word_at(shot, at) ^ word_at(assumed_.data, at);
      for (; word; word &= word - 1) {
        const int64_t detector = 8 * at + __builtin_ctzll(word);
        if (detector < position_of_.rows) add(detector, fired);
      }
    }
    settle(fired);
  }

  void append(const Fired& fired, Parts parts, Defects& out) const {
    auto& found = own_memory<std::vector<FoundLink>>();
    const FiredMap& map = find_links(fired, parts, found);
    if (parts != Parts::kNoLinks) links_.append_chains(found, fired.positions.size(), out);
    append(fired, map, found, parts, out);
  }

  // The map is good until this thread's next call.
  const FiredMap& find_links(const Fired& fired, Parts parts, std::vector<FoundLink>& found,
                             float most_slack = INFINITY) const {
    auto& map = own_memory<FiredMap>();
    const bool is_rough = parts == Parts::kRoughLinks;
    map.fill(fired.positions, std::max(pair_reach(), link_reach()));
    found.clear();
    if (parts == Parts::kNoLinks) return map;
    links_.find(fired.positions, map, is_rough, found);
    links_.thin(fired.positions.size(), is_rough, most_slack, found);
    return map;
  }

  // With the given links, and no chains.
  void append(const Fired& fired, const FiredMap& map, const std::vector<FoundLink>& found,
              Parts parts, Defects& out) const {
    const std::vector<int32_t>& positions = fired.positions;
    const int32_t base = out.positions.size(), first_link = out.links.size();
    append_defects(fired, found, out);
    if (parts == Parts::kRoughLinks) return;
    if (parts == Parts::kAll) couplings_.append(positions, found, first_link, out);
    if (parts == Parts::kOneWayCouplings)
      couplings_.append(positions, found, first_link, out, &links_);
    append_features(positions, found, out);
    for (int32_t position : positions) {
      for_each_sender(position, map, [&](int32_t entry, int32_t other) {
        out.pair_others.push_back(base + other);
        out.pair_kinds.push_back(pair_kinds_(entry));
      });
      check_fits(out.pair_others.size());
      out.pair_starts.push_back(out.pair_others.size());
    }
  }

  void append_defects(const Fired& fired, const std::vector<FoundLink>& found, Defects& out) const {
    links_.append(found, out.positions.size(), out);
    out.positions.insert(out.positions.end(), fired.positions.begin(), fired.positions.end());
    out.offsets.push_back(out.positions.size());
    out.gauge.insert(out.gauge.end(), fired.gauge.begin(), fired.gauge.end());
  }

  void append_features(const std::vector<int32_t>& positions, const std::vector<FoundLink>& found,
                       Defects& out) const {
    for (size_t n = 0; sites_ && n < found.size(); ++n) {
      out.link_sites.push_back(sites_->key(positions[found[n].first], positions[found[n].second]));
    }
    if (lattice_) lattice_->append(positions, out.features);
    if (sites_) sites_->append(positions, out.features);
  }

  // Calls `visit(entry, defect)` for the defects that send it messages.
  template <class Visit>
  void for_each_sender(int32_t position, const FiredMap& map, const Visit& visit) const {
    pairs_.for_each_fired(row_of_(position), position, map, visit);
  }

 private:
  uint64_t word_at(const uint8_t* bytes, int64_t at) const {
    uint64_t word = 0;
    if (at + 8 <= assumed_.rows) {
      std::memcpy(&word, bytes + at, 8);
    } else {
      std::memcpy(&word, bytes + at, assumed_.rows - at);
    }
    return word;
  }

  Index position_of_, gauge_of_, row_of_, pair_kinds_;
  Array<const uint8_t> assumed_, assumed_flips_, gauges_;
  OffsetRows pairs_;
  LinkFinder links_;
  CouplingFinder couplings_;
  std::optional<LatticeFeatures> lattice_;
  std::optional<SiteFeatures> sites_;
  bool is_exact_, assumes_any_;
};

}  // namespace smd
