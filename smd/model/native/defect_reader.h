// From bit-packed shots to the packed inputs of the network. See defects.py and tables.py.
#pragma once

#include "array.h"

namespace smd {

constexpr int kLinkColumns = 5, kMaxWindow = 14, kLongestGap = 4;

struct Defects {
  std::vector<int32_t> offsets, detectors, pair_starts, pair_others, pair_kinds;
  std::vector<int32_t> links, steps, chains;
  std::vector<float> features;
  std::vector<uint8_t> gauge;

  void clear() {
    for (auto* starts : {&offsets, &pair_starts, &steps, &chains}) starts->assign(1, 0);
    for (auto* values : {&detectors, &pair_others, &pair_kinds, &links}) values->clear();
    features.clear();
    gauge.clear();
  }
};

struct Defect {
  int32_t round, site, detector;
  bool operator<(const Defect& other) const {
    return round != other.round ? round < other.round : site < other.site;
  }
};

class DefectReader {
 public:
  DefectReader(const std::vector<Buffer>& arrays, bool paper_features, int window, int last_round,
               float noise)
      : detector_sites_(arrays[0].as<const int32_t>()),
        detector_rounds_(arrays[1].as<const int32_t>()),
        gauge_(arrays[2].as<const uint8_t>()),
        site_features_(arrays[3].as<const float>()),
        site_neighbours_(arrays[4].as<const int32_t>()),
        pair_kinds_(arrays[5].as<const int32_t>()),
        pair_links_(arrays[6].as<const int32_t>()),
        single_links_(arrays[7].as<const int32_t>()),
        link_kinds_(arrays[8].as<const int32_t>()),
        link_parities_(arrays[9].as<const int32_t>()),
        sites_(site_features_.rows),
        paper_features_(paper_features),
        window_(std::min(window, kMaxWindow)),
        last_round_(last_round),
        noise_(noise) {}

  int num_observables() const { return gauge_.cols; }
  int last_round() const { return last_round_; }
  int pair_reach() const { return pair_kinds_.cols / 2; }
  int link_reach() const { return pair_links_.cols - 1; }
  int gauge(int site, int observable) const { return gauge_[site][observable]; }
  Defect defect(int32_t detector) const {
    return {detector_rounds_(detector), detector_sites_(detector), detector};
  }

  // Appends one shot, given its sorted defects.
  void append(const std::vector<Defect>& fired, bool links_only, Defects& out) const {
    int base = out.detectors.size();
    out.gauge.resize(out.gauge.size() + gauge_.cols);
    uint8_t* flips = &out.gauge[out.gauge.size() - gauge_.cols];
    for (const Defect& defect : fired) {
      out.detectors.push_back(defect.detector);
      for (int k = 0; k < gauge_.cols; ++k) flips[k] ^= gauge_[defect.site][k];
    }
    out.offsets.push_back(out.detectors.size());
    for (int k = 0; k < single_links_.rows; ++k) add_chain(fired, base, k, out);
    if (links_only) return;
    if (paper_features_) add_paper_features(fired, out.features);
    else add_relative_features(fired, out.features);
    add_pairs(fired, base, out);
  }

  void find_fired(const uint8_t* shot, std::vector<Defect>& fired) const {
    fired.clear();
    const int64_t count = detector_sites_.rows, bytes = (count + 7) / 8;
    for (int64_t at = 0; at < bytes; at += 8) {
      uint64_t word = 0;
      if (at + 8 <= bytes) std::memcpy(&word, shot + at, 8);
      else std::memcpy(&word, shot + at, bytes - at);
      for (; word; word &= word - 1) {
        int32_t detector = 8 * at + __builtin_ctzll(word);
        if (detector < count) fired.push_back(defect(detector));
      }
    }
    if (!std::is_sorted(fired.begin(), fired.end())) std::sort(fired.begin(), fired.end());
  }

 private:
  void add_paper_features(const std::vector<Defect>& fired, std::vector<float>& out) const {
    auto has = [&](int round, int site) -> float {
      return std::binary_search(fired.begin(), fired.end(), Defect{round, site, 0});
    };
    std::vector<uint8_t> measured(sites_);
    for (auto [round, site, detector] : fired) {
      const float* fixed = site_features_[site];
      const int32_t* near = site_neighbours_[site];
      out.insert(out.end(), {fixed[0], fixed[1], float(round) / std::max(1, last_round_), fixed[2],
                             has(round, near[0]), has(round, near[1]), has(round, near[2]),
                             has(round, near[3]), has(round - 1, site), has(round + 1, site),
                             fixed[3], fixed[4], float(measured[site] ^= 1)});
    }
  }

  void add_relative_features(const std::vector<Defect>& fired, std::vector<float>& out) const {
    auto gap = [&](size_t later) {
      bool inside = later > 0 && later < fired.size();
      int rounds = inside ? fired[later].round - fired[later - 1].round : kLongestGap;
      return float(std::min(rounds, kLongestGap)) / kLongestGap;
    };
    for (size_t i = 0; i < fired.size(); ++i) {
      int round = fired[i].round, left = last_round_ - round;
      out.insert(out.end(), {float(round == 0), float(round == 1), float(left == 0),
                             float(left == 1), gap(i), gap(i + 1), noise_,
                             site_features_[fired[i].site][2]});
    }
  }

  void add_pairs(const std::vector<Defect>& fired, int base, Defects& out) const {
    const int reach = pair_reach(), count = fired.size();
    size_t size = out.pair_others.size();
    for (int i = 0, low = 0, high = 0; i < count; ++i) {
      while (fired[low].round < fired[i].round - reach) ++low;
      while (high < count && fired[high].round <= fired[i].round + reach) ++high;
      if (size + high - low > out.pair_others.size()) {
        check_fits(size + high - low);
        out.pair_others.resize(size + high - low + 256);
        out.pair_kinds.resize(size + high - low + 256);
      }
      for (int j = low; j < high; ++j) {
        int later = fired[j].round - fired[i].round;
        int kind = pair_kinds_[fired[i].site * sites_ + fired[j].site][reach + later];
        out.pair_others[size] = base + j;
        out.pair_kinds[size] = kind;
        size += kind >= 0;
      }
      out.pair_starts.push_back(size);
    }
    out.pair_others.resize(size);
    out.pair_kinds.resize(size);
  }

  void add_chain(const std::vector<Defect>& fired, int base, int observable, Defects& out) const {
    static thread_local std::vector<int> members;
    members.clear();
    const int32_t* singles = single_links_[observable];
    for (size_t i = 0; i < fired.size(); ++i)
      if (singles[fired[i].site] >= 0) members.push_back(i);
    for (int step = 0, count = members.size(); step < count; ++step) {
      const int i = members[step];
      int32_t found[(kMaxWindow + 2) * kLinkColumns], *end = found;
      auto add_link = [&](int i, int j, int link, int gap) {
        *end++ = base + i, *end++ = base + j, *end++ = link, *end++ = link_kinds_(link);
        *end++ = 2 * gap + link_parities_(link);
      };
      add_link(i, i, singles[fired[i].site], 0);
      add_link(i, i, singles[fired[i].site] + 1, 0);
      const int64_t row = (observable * sites_ + fired[i].site) * sites_;
      for (int gap = 1; gap <= window_ && step + gap < count; ++gap) {
        const int j = members[step + gap], later = fired[j].round - fired[i].round;
        if (later >= pair_links_.cols) break;
        if (int link = pair_links_[row + fired[j].site][later]; link >= 0) add_link(i, j, link, gap);
      }
      out.links.insert(out.links.end(), found, end);
      check_fits(out.links.size());
      out.steps.push_back(out.links.size() / kLinkColumns);
    }
    out.chains.push_back(out.steps.size() - 1);
  }

  static void check_fits(size_t entries) {
    if (entries > 2'000'000'000)
      throw std::invalid_argument(
          "These shots hold over two billion pairs of nearby defects. Check that they are "
          "detection events of this error model.");
  }

  Index detector_sites_, detector_rounds_;
  Array<const uint8_t> gauge_;
  In site_features_;
  Index site_neighbours_, pair_kinds_, pair_links_, single_links_, link_kinds_, link_parities_;
  int64_t sites_;
  bool paper_features_;
  int window_, last_round_;
  float noise_;
};

inline void read_shots(const DefectReader& reader, Buffer buffer, Defects& out) {
  auto shots = buffer.as<const uint8_t>();
  std::vector<Defect> fired;
  out.clear();
  for (int64_t shot = 0; shot < shots.rows; ++shot) {
    reader.find_fired(shots[shot], fired);
    reader.append(fired, false, out);
  }
}

}  // namespace smd
