// The links of a RoughProblem by the gap between their defects, for one instruction set.
// As in scaled_moves.h, they are scaled so that each defect's weights sum to about 1.

class Band {
 public:
  static constexpr int kMostGap = 30;

  // Notes the defects whose near links did not fit as rivals of unknown odds.
  void fill(const RoughProblem& problem, RoughPairing& out) {
    const std::vector<int32_t>& positions = problem.positions;
    count_ = positions.size();
    const int32_t size = (count_ + kLanes - 1) / kLanes * kLanes;
    // An odd number of cache lines, so that the rows do not fight over one set of the cache.
    const int64_t stride = (size + 2 * kMargin + 31) / 32 * 32 + 16;
    rows_ = memory_.shaped(kMostGap + 4, stride).columns(kMargin, kMargin + size);
    clear(0);
    gaps_ = 0;
    entries_.resize(count_);
    for (int32_t n = 0; n < count_; ++n) {
      const auto [entry, reach] = problem.links.row(positions[n]);
      const float* odds = problem.links.odds() + (entries_[n] = entry);
      rows_[0][n] = problem.is_open(positions[n]) ? std::max(odds[0], kOpenOdds) : odds[0];
      for (int32_t gap = 1; n + gap < count_; ++gap) {
        const int32_t offset = positions[n + gap] - positions[n];
        if (offset > reach) break;
        if (gap > gaps_) {
          if (gap > kMostGap) {
            if (2 * offset < reach) out.rivals.push_back({n, n + gap, RoughPairing::kUnknown});
            break;
          }
          clear(++gaps_);
        }
        rows_[gap][n] = odds[offset];
      }
    }
    std::fill(rows_[0] + count_, rows_[0] + size, 1.f);
    scale();
    keep(problem.cut);
  }

  float weight(int32_t defect, int gap) const { return rows_[gap][defect]; }
  int longest_gap() const { return gaps_; }
  int32_t first_entry(int32_t defect) const { return entries_[defect]; }
  // Bit g is set where the link to the defect g ahead is worth a try.
  uint32_t kept(int32_t defect) const { return kept_[defect]; }
  // The sum of each defect's weights, for the scan to use up.
  float* sums() const { return rows_[kMostGap + 3]; }

 private:
  static constexpr int kMargin = 32, kScalingRounds = 4;
  static constexpr float kOpenOdds = 0.03f;

  void clear(int row) { std::fill_n(rows_[row] - kMargin, rows_.cols + 2 * kMargin, 0.f); }

  Floats linked(const float* scales, int32_t n) const {
    Floats later{}, earlier{};
    for (int gap = 1; gap <= gaps_; ++gap) {
      later += load(rows_[gap] + n) * load(scales + n + gap);
      earlier += load(rows_[gap] + n - gap) * load(scales + n - gap);
    }
    return later + earlier;
  }

  void scale() {
    clear(kMostGap + 1);
    clear(kMostGap + 2);
    float *next = rows_[kMostGap + 2], *singles = rows_[0];
    scales_ = rows_[kMostGap + 1];
    std::fill_n(next, rows_.cols, 1.f);
    for (int32_t n = 0; n < rows_.cols; n += kLanes) {
      store(scales_ + n, 1.f / (load(singles + n) + vsqrt(linked(next, n))));
    }
    for (int round = 0; round < kScalingRounds; ++round, std::swap(scales_, next)) {
      for (int32_t n = 0; n < rows_.cols; n += kLanes) {
        const Floats own = load(scales_ + n);
        store(next + n, own / vsqrt(own * (load(singles + n) + linked(scales_, n))));
      }
    }
  }

  void keep(float least) {
    kept_.resize(rows_.cols);
    for (int32_t n = 0; n < rows_.cols; n += kLanes) {
      const Floats own = load(scales_ + n), single = load(rows_[0] + n) * own;
      store(sums() + n, single + own * linked(scales_, n));
    }
    for (int32_t n = 0; n < rows_.cols; n += kLanes) {
      const Floats own = load(scales_ + n);
      store(rows_[0] + n, load(rows_[0] + n) * own);
      Ints kept{};
      for (int gap = 1; gap <= gaps_; ++gap) {
        const Floats weight = load(rows_[gap] + n) * own * load(scales_ + n + gap);
        store(rows_[gap] + n, weight);
        kept |= (weight > least) & (1 << gap);
      }
      std::memcpy(&kept_[n], &kept, sizeof kept);
    }
  }

  Scratch memory_;
  Out rows_;  // by gap, and then two of scales and one of sums
  float* scales_ = nullptr;
  std::vector<int32_t> entries_;
  std::vector<uint32_t> kept_;
  int32_t count_ = 0;
  int gaps_ = 0;
};
