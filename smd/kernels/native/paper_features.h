// The paper's 13 features of a shot's defects. A cell is round * sites + site.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace smd {

constexpr int kPaperFeatures = 13;

class PaperFeatures {
 public:
  // Writes a row of `out` for each of the sorted `cells`. A site has five `fixed` features and four
  // `neighbours`, of which -1 is none.
  void fill(const int32_t* cells, int64_t count, const float* fixed, const int32_t* neighbours,
            int32_t sites, int32_t last_round, float* out) {
    all_sites_.assign(sites + 1, {});
    Site* const seen = all_sites_.data() + 1;
    for (int64_t first = 0, end = 0; first < count; first = end) {
      const int32_t round = cells[first] / sites, start = round * sites;
      const float time = float(round) / std::max(1, last_round);
      for (; end < count && cells[end] - start < sites; ++end) {
        const int32_t site = cells[end] - start;
        const float* own = fixed + 5 * int64_t(site);
        Site& before = seen[site];
        const bool follows = before.round == round - 1;
        if (follows) before.row[kAfter] = 1;
        float* row = out + kPaperFeatures * end;
        before = {round, !before.measured, row};
        row[0] = own[0], row[1] = own[1], row[2] = time, row[3] = own[2];
        row[kBefore] = follows, row[kAfter] = 0;
        row[10] = own[3], row[11] = own[4], row[12] = before.measured;
      }
      for (int64_t at = first; at < end; ++at) {
        const int32_t* near = neighbours + 4 * int64_t(cells[at] - start);
        for (int k = 0; k < 4; ++k) out[kPaperFeatures * at + 4 + k] = seen[near[k]].round == round;
      }
    }
  }

 private:
  static constexpr int kBefore = 8, kAfter = 9;

  // Its latest defect.
  struct Site {
    int32_t round = -2;
    bool measured = false;
    float* row = nullptr;
  };
  std::vector<Site> all_sites_;
};

}  // namespace smd
