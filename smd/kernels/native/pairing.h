// The sum over all pairings of a chain of defects, split by the parity of the observable.
//
// Each defect ends one link: to a defect `gap` places later, or to the boundary (gap 0).
// A link's `move` is 2 gap + parity. The scan keeps a weight for each state, whose index has
// the parity so far in bit 0 and, in bit 1 + g, whether the defect g places ahead is taken.

constexpr float kLeastLogWeight = -40.f, kLeastSum = 1e-30f;

inline Ints lane_numbers() {
  Ints lanes;
  for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
  return lanes;
}

inline Floats pick(Floats low, Floats high, Ints lanes) {
#if defined(__clang__)
  Floats out;
  for (int n = 0; n < kLanes; ++n) out[n] = lanes[n] < kLanes ? low[lanes[n]] : high[lanes[n] - kLanes];
  return out;
#else
  return __builtin_shuffle(low, high, lanes);
#endif
}

// How a link maps the states in which its defect is free onto the next step's states.
struct Move {
  int64_t taken_bit, offset;
  Ints lanes;
  Floats open;

  explicit Move(int move) {
    int64_t bit = move > 1 ? int64_t(1) << (move >> 1) : 0;
    taken_bit = offset = bit & -kLanes;
    int inner = bit & (kLanes - 1);
    lanes = lane_numbers() ^ (inner | (move & 1));
    open = (lane_numbers() & inner) == 0 ? splat(1.f) : Floats{};
  }
  int64_t after(int64_t index) const { return ((index | taken_bit) + kLanes) & ~taken_bit; }
  Floats permute(Floats values) const {
#if defined(__clang__)
    return pick(values, values, lanes);
#else
    return __builtin_shuffle(values, lanes);
#endif
  }
};

class PairingScan {
 public:
  // Weights of the steps [first, last), each divided by a factor for either end so that none
  // exceeds 1. Every pairing gains the same factor, whose logarithm is returned.
  double weigh(In scores, Index moves, Index steps, int first, int last) {
    base_ = steps(first);
    level_.assign(last - first, -INFINITY);
    weights_.resize(steps(last) - base_ + kLanes);
    for (int s = first; s < last; ++s)
      for (int n = steps(s); n < steps(s + 1); ++n) {
        int gap = moves(n) >> 1;
        float share = gap ? scores(n) / 2 : scores(n);
        for (int end : {s - first, s - first + gap}) level_[end] = std::max(level_[end], share);
      }
    double removed = 0;
    for (int s = first; s < last; ++s) {
      removed += level_[s - first];
      for (int n = steps(s); n < steps(s + 1); ++n) {
        int gap = moves(n) >> 1;
        weights_[n - base_] = scores(n) - level_[s - first] - (gap ? level_[s - first + gap] : 0);
      }
    }
    for (int n = 0; n < steps(last) - base_; n += kLanes)
      store(&weights_[n], vexp(vmax(load(&weights_[n]), splat(kLeastLogWeight))));
    return removed;
  }

  // Runs the steps, and leaves the sums of even and odd pairings in `sums`, as logarithms.
  void forward(Index moves, Index steps, int first, int last, bool keep, double* sums) {
    const Ints lanes = lane_numbers(), free_lanes = (lanes & ~1) * 2 + (lanes & 1);
    state_.assign(2 * kLanes, 0.f);
    state_[0] = 1;
    int64_t size = 2 * kLanes, kept = 0;
    float scale = 1;
    double log_total = 0, total = 1;
    history_.clear();
    for (int s = first; s < last; ++s) {
      int64_t half = size / 2;
      size = std::max<int64_t>(half, 2 * kLanes);
      for (int n = steps(s); n < steps(s + 1); ++n) size = std::max(size, int64_t(2) << (moves(n) >> 1));
      if (int64_t(state_.size()) < size) state_.resize(size);
      if (int64_t(free_.size()) < kept + half) free_.resize(2 * (kept + half));
      float *state = state_.data(), *free = free_.data() + kept;
      for (int64_t x = 0; x < half; x += kLanes) {
        Floats low = load(state + 2 * x) * scale, high = load(state + 2 * x + kLanes) * scale;
        store(free + x, pick(low, high, free_lanes));
        store(state + x, pick(low, high, free_lanes + 2));
      }
      std::fill(state + half, state + size, 0.f);
      for (int n = steps(s); n < steps(s + 1); ++n) {
        Move move(moves(n));
        Floats weight = move.open * weights_[n - base_];
        for (int64_t x = 0; x < half; x = move.after(x))
          add_to(state + x + move.offset, move.permute(load(free + x) * weight));
      }
      if (keep) history_.push_back({kept, half, scale}), kept += half;
      Floats sum{};
      for (int64_t x = 0; x < size; x += kLanes) sum += load(state + x);
      float norm = sum_lanes(sum);
      scale = 1 / norm;
      total *= norm;
      if (total < 1e-200 || total > 1e200) log_total += std::log(total), total = 1;
    }
    last_scale_ = scale, last_size_ = size;
    for (int parity : {0, 1})
      sums[parity] = log_total + std::log(total) + std::log(state_[parity] * scale + kLeastSum);
  }

  // After forward(keep): the slope of d_sums . sums with respect to each link's score.
  void backward(Index moves, Index steps, int first, int last, const double* d_sums, Out d_scores) {
    const Ints lanes = lane_numbers();
    const Ints low_lanes = (lanes >> 2) * 2 + (lanes & 1) + ((lanes >> 1) & 1) * kLanes;
    float ends[2];
    for (int parity : {0, 1})
      ends[parity] = d_sums[parity] * last_scale_ / (double(state_[parity]) * last_scale_ + kLeastSum);
    std::fill_n(state_.begin(), last_size_, 0.f);
    std::copy_n(ends, 2, state_.begin());
    for (int s = last - 1; s >= first; --s) {
      auto [kept, half, scale] = history_[s - first];
      d_free_.assign(half, 0.f);
      float *d_state = state_.data(), *d_free = d_free_.data(), *free = free_.data() + kept;
      for (int n = steps(s); n < steps(s + 1); ++n) {
        Move move(moves(n));
        Floats weight = move.open * weights_[n - base_], sum{};
        for (int64_t x = 0; x < half; x = move.after(x)) {
          Floats slope = move.permute(load(d_state + x + move.offset)) * weight;
          sum += slope * load(free + x);
          add_to(d_free + x, slope);
        }
        d_scores(n) = sum_lanes(sum);
      }
      for (int64_t x = half - kLanes; x >= 0; x -= kLanes) {
        // States of no weight may have any slope; the cap keeps 0 times that slope finite.
        Floats if_free = capped(load(d_free + x) * scale), if_taken = capped(load(d_state + x) * scale);
        store(d_state + 2 * x, pick(if_free, if_taken, low_lanes));
        store(d_state + 2 * x + kLanes, pick(if_free, if_taken, low_lanes + kLanes / 2));
      }
    }
  }

 private:
  static Floats capped(Floats x) { return vmin(vmax(x, splat(-1e36f)), splat(1e36f)); }
  struct Step { int64_t kept, half; float scale; };
  std::vector<float> level_, weights_, state_, free_, d_free_;
  std::vector<Step> history_;
  int64_t base_ = 0, last_size_ = 0;
  float last_scale_ = 1;
};

// `chains` gives each chain's range of steps, and `steps` each step's range of links.
inline void pairing_sums(Part part, In scores, Index moves, Index steps, Index chains,
                         Array<double> sums) {
  static thread_local PairingScan scan;
  for (int64_t c = part.begin; c < part.end; ++c) {
    double removed = scan.weigh(scores, moves, steps, chains(c), chains(c + 1));
    scan.forward(moves, steps, chains(c), chains(c + 1), false, sums[c]);
    sums[c][0] += removed, sums[c][1] += removed;
  }
}

inline void pairing_sums_backward(Part part, In scores, Index moves, Index steps, Index chains,
                                  Array<const double> d_sums, Out d_scores) {
  PairingScan scan;
  for (int64_t c = part.begin; c < part.end; ++c) {
    double sums[2];
    scan.weigh(scores, moves, steps, chains(c), chains(c + 1));
    scan.forward(moves, steps, chains(c), chains(c + 1), true, sums);
    scan.backward(moves, steps, chains(c), chains(c + 1), d_sums[c], d_scores);
  }
}
