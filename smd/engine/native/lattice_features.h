// The features of defects on a lattice, whose cell is round * sites + site.
#pragma once

#include "paper_features.h"
#include "tables.h"

namespace smd {

class LatticeFeatures {
 public:
  explicit LatticeFeatures(const LatticeTables& tables)
      : site_features_(tables.site_features),
        site_neighbours_(tables.site_neighbours),
        cell_of_(tables.cell_of),
        sites_(site_features_.rows),
        options_(tables) {}

  // How many positions away a defect can change another's relative features.
  int32_t reach() const { return (kLongestGap + 1) * sites_; }

  void append(const std::vector<int32_t>& fired, std::vector<float>& out) const {
    if (!options_.paper_features) return add_relative_features(fired, out);
    if (!cell_of_.rows) return add_paper_features(fired, out);
    std::vector<int32_t> cells;
    for (int32_t position : fired) cells.push_back(cell_of_(position));
    std::sort(cells.begin(), cells.end());
    std::vector<float> by_cell;
    add_paper_features(cells, by_cell);
    for (int32_t position : fired) {
      const auto place = std::lower_bound(cells.begin(), cells.end(), cell_of_(position));
      const float* row = &by_cell[kPaperFeatures * (place - cells.begin())];
      out.insert(out.end(), row, row + kPaperFeatures);
    }
  }

 private:
  static constexpr int kLongestGap = 4;

  void add_paper_features(const std::vector<int32_t>& fired, std::vector<float>& out) const {
    const size_t first = out.size();
    out.resize(first + kPaperFeatures * fired.size());
    own_memory<PaperFeatures>().fill(fired.data(), fired.size(), site_features_.data,
                                     site_neighbours_.data, sites_, options_.last_round,
                                     out.data() + first);
  }

  void add_relative_features(const std::vector<int32_t>& fired, std::vector<float>& out) const {
    auto gap = [&](size_t later) {
      const bool inside = later > 0 && later < fired.size();
      const int rounds = inside ? fired[later] / sites_ - fired[later - 1] / sites_ : kLongestGap;
      return float(std::min(rounds, kLongestGap)) / kLongestGap;
    };
    for (size_t i = 0; i < fired.size(); ++i) {
      const int round = fired[i] / sites_, left = options_.last_round - round;
      out.insert(out.end(),
                 {float(round == 0), float(round == 1), float(left == 0), float(left == 1), gap(i),
                  gap(i + 1), options_.noise, site_features_[fired[i] % sites_][2]});
    }
  }

  In site_features_;
  Index site_neighbours_;
  Index cell_of_;  // by position; empty where the two are the same
  int32_t sites_;
  LatticeTables options_;
};

}  // namespace smd
