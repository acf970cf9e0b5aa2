// How likely each link is, and how links raise each other. beliefs_twin.py defines both.
// A row of `links` is (first defect, second defect, id, kind). These kernels take one thread.

class Beliefs {
 public:
  // With `keeps`, each round's messages stay for the backward pass.
  void forward(In scores, Index links, bool keeps, Out beliefs) {
    prepare(scores, links, keeps);
    for (int round = 0; round <= kRounds; ++round) {
      claim(round);
      if (round == kRounds) break;
      for (int end : {0, 1}) {
        const float* before = freedom(round, end);
        float* after = freedom(round + 1, end);
        for (int64_t n = 0; n < size_; n += kLanes) {
          store(after + n, vsqrt(load(before + n) / rivals(end, n)));
        }
      }
    }
    for (int64_t n = 0; n < size_; n += kLanes) store(spare(0) + n, belief(n));
    for (int64_t n = 0; n < count_; ++n) beliefs(n) = spare(0)[n];
  }

  // After a forward pass that keeps.
  void backward(In scores, In d_beliefs, Out d_scores) {
    Out slopes = slopes_.shaped(7, size_);
    std::fill_n(slopes.data, 7 * size_, 0.f);
    float *d_pairs = slopes[0], *d_singles = slopes[1], *given = slopes[2];
    float *d_freedom[] = {slopes[3], slopes[4]}, *d_claims[] = {slopes[5], slopes[6]};
    for (int64_t n = 0; n < count_; ++n) given[n] = d_beliefs(n);
    for (int round = kRounds; round >= 0; --round) {
      if (round < kRounds) claim(round);
      for (int end : {0, 1}) {
        for (int64_t n = 0; n < size_; n += kLanes) {
          Floats d_total, d_claim;
          if (round == kRounds) {
            const Floats halved = 0.5f * share(1 - end, n) / (belief(n) + 1e-30f);
            const Floats d_share = load(pairs() + n) > 0.f ? halved : splat(1 - end);
            d_claim = load(given + n) * d_share / load(totals(end) + n);
            d_total = -d_claim * share(end, n);
          } else {
            const Floats half = 0.5f * load(d_freedom[end] + n) * load(freedom(round + 1, end) + n);
            d_total = -half / rivals(end, n);
            d_claim = -kLeftOut * d_total;
            store(d_freedom[end] + n, half / load(freedom(round, end) + n));
          }
          store(spare(end) + n, d_total);
          store(d_claims[end] + n, d_claim);
        }
      }
      sum_at_defects(spare(0), spare(1));
      for (int end : {0, 1}) {
        for (int64_t n = 0; n < size_; n += kLanes) {
          const Floats d_claim = load(d_claims[end] + n) + load(totals(end) + n);
          if (!end) add_to(d_singles + n, d_claim);
          add_to(d_pairs + n, d_claim * load(freedom(round, 1 - end) + n));
          add_to(d_freedom[1 - end] + n, d_claim * load(pairs() + n));
        }
      }
    }
    for (int end : {0, 1}) {
      for (int64_t n = 0; n < size_; n += kLanes) {
        const Floats first = load(freedom(0, end) + n);
        store(spare(end) + n, -load(d_freedom[end] + n) * first * first);
      }
    }
    sum_at_defects(spare(0), spare(1));
    for (int64_t n = 0; n < count_; ++n) {
      const float d_root = totals(0)[n] + totals(1)[n];
      const float slope = (d_singles[n] + totals(0)[n]) * singles()[n] + d_pairs[n] * pairs()[n] +
                          0.5f * d_root * std::sqrt(pairs()[n]);
      d_scores(n) = scores(n) < kLeastScore || scores(n) > kMostScore ? 0 : slope;
    }
  }

 private:
  static constexpr int kRounds = 6;
  static constexpr float kLeftOut = 0.9f, kLeastScore = -40, kMostScore = 10;

  float* pairs() const { return rows_[0]; }
  float* singles() const { return rows_[1]; }
  float* claims(int end) const { return rows_[2 + end]; }
  float* totals(int end) const { return rows_[4 + end]; }
  float* spare(int end) const { return rows_[6 + end]; }
  float* freedom(int round, int end) const { return rows_[8 + 2 * round * keeps_ + end]; }

  Floats rivals(int end, int64_t n) const {
    return load(totals(end) + n) - kLeftOut * load(claims(end) + n);
  }
  Floats share(int end, int64_t n) const { return load(claims(end) + n) / load(totals(end) + n); }
  Floats belief(int64_t n) const {
    return load(pairs() + n) > 0.f ? vsqrt(share(0, n) * share(1, n) + 1e-24f) : share(0, n);
  }

  void prepare(In scores, Index links, bool keeps) {
    count_ = links.rows;
    size_ = (count_ + kLanes - 1) / kLanes * kLanes;
    keeps_ = keeps;
    rows_ = memory_.shaped(10 + 2 * kRounds * keeps, size_);
    // The lanes past the last link are singles of a defect of their own.
    sums_.resize(count_ ? links[count_ - 1][0] + 2 : 0);
    for (auto& ends : ends_) ends.assign(size_, sums_.size() - 1);
    for (int64_t n = 0; n < size_; ++n) {
      spare(0)[n] = n < count_ ? std::clamp(scores(n), kLeastScore, kMostScore) : 0;
      if (n < count_) ends_[0][n] = links[n][0], ends_[1][n] = links[n][1];
      spare(1)[n] = ends_[0][n] != ends_[1][n];
    }
    for (int64_t n = 0; n < size_; n += kLanes) {
      const Floats weight = vexp(load(spare(0) + n)), pair = weight * load(spare(1) + n);
      store(pairs() + n, pair);
      store(singles() + n, weight - pair);
      store(claims(0) + n, weight - pair + vsqrt(pair));
      store(claims(1) + n, vsqrt(pair));
    }
    sum_at_defects(claims(0), claims(1));
    for (int end : {0, 1}) {
      for (int64_t n = 0; n < size_; n += kLanes) {
        store(freedom(0, end) + n, 1.f / load(totals(end) + n));
      }
    }
  }

  void claim(int round) {
    for (int64_t n = 0; n < size_; n += kLanes) {
      store(claims(0) + n, load(singles() + n) + load(pairs() + n) * load(freedom(round, 1) + n));
      store(claims(1) + n, load(pairs() + n) * load(freedom(round, 0) + n));
    }
    sum_at_defects(claims(0), claims(1));
  }

  // Gives each end of each link the sum over all the ends at its defect.
  void sum_at_defects(const float* at_first, const float* at_second) {
    std::fill(sums_.begin(), sums_.end(), 0.f);
    const int32_t *first = ends_[0].data(), *second = ends_[1].data();
    float *sums = sums_.data(), *to_first = totals(0), *to_second = totals(1);
    // Neighbouring links share a first defect. Far-apart ones do not wait on each other's sums.
    for (int64_t start = 0, stride = size_ / 4; start < stride; ++start) {
      for (int64_t n : {start, start + stride, start + 2 * stride, start + 3 * stride}) {
        sums[first[n]] += at_first[n];
        sums[second[n]] += at_second[n];
      }
    }
    for (int64_t n = 0; n < size_; ++n) {
      to_first[n] = sums[first[n]];
      to_second[n] = sums[second[n]];
    }
  }

  Scratch memory_, slopes_;
  Out rows_;
  std::vector<int32_t> ends_[2];
  std::vector<float> sums_;
  int64_t count_ = 0, size_ = 0;
  bool keeps_ = false;
};

inline void link_beliefs(Part, In scores, Index links, Out beliefs) {
  static thread_local Beliefs messages;
  messages.forward(scores, links, false, beliefs);
}

inline void link_beliefs_backward(Part, In scores, Index links, In d_beliefs, Out d_scores) {
  static thread_local Beliefs messages;
  messages.forward(scores, links, true, d_scores);
  messages.backward(scores, d_beliefs, d_scores);
}

// J, from the scales of the raised link and of the one that raises it.
inline float strength(const float* strengths, const float* own, const float* other) {
  return strengths[0] * own[0] * other[2] + strengths[1] * own[1] * other[3];
}

// For each link, 1 + the sum of q J, and the product of 1 + q J.
struct Raised {
  double sum = 1, product = 1;
};

inline const std::vector<Raised>& raise_links(In beliefs, In scales, Index links, Index couplings,
                                              In strengths) {
  static thread_local std::vector<Raised> memory;
  memory.assign(links.rows, {});
  Raised* raised = memory.data();
  for (int64_t n = 0; n < couplings.rows; ++n) {
    const int32_t* ends = couplings[n];
    const float* both[] = {scales[links[ends[0]][3]], scales[links[ends[1]][3]]};
    for (int end : {0, 1}) {
      const double term = beliefs(ends[1 - end]) * strength(strengths[n], both[end], both[1 - end]);
      raised[ends[end]].sum += term;
      raised[ends[end]].product = std::min(raised[ends[end]].product * (1 + term), 1e200);
    }
  }
  return memory;
}

inline void link_gains(Part, In beliefs, In scales, In gains, Index links, Index couplings,
                       In strengths, Out out) {
  const std::vector<Raised>& raised = raise_links(beliefs, scales, links, couplings, strengths);
  for (int64_t n = 0; n < links.rows; ++n) {
    const auto [sum, product] = raised[n];
    const float* gain = gains[links[n][3]];
    out(n) = sum > 1 ? gain[0] * std::log(float(sum)) + gain[1] * std::log(product) : 0;
  }
}

inline void link_gains_backward(Part, In beliefs, In scales, In gains, Index links, Index couplings,
                                In strengths, In d_out, Out d_beliefs, Out d_scales, Out d_gains) {
  const std::vector<Raised>& raised = raise_links(beliefs, scales, links, couplings, strengths);
  for (int64_t n = 0; n < links.rows; ++n) {
    if (raised[n].sum == 1 || d_out(n) == 0) continue;
    d_gains[links[n][3]][0] += d_out(n) * std::log(float(raised[n].sum));
    d_gains[links[n][3]][1] += d_out(n) * std::log(raised[n].product);
  }
  for (int64_t n = 0; n < couplings.rows; ++n) {
    const int32_t* ends = couplings[n];
    const int32_t kinds[] = {links[ends[0]][3], links[ends[1]][3]};
    for (int end : {0, 1}) {
      const float *own = scales[kinds[end]], *other = scales[kinds[1 - end]];
      const float belief = beliefs(ends[1 - end]), *gain = gains[kinds[end]];
      const float factor = strength(strengths[n], own, other);
      const float d_term = d_out(ends[end]) * (gain[0] / float(raised[ends[end]].sum) +
                                               gain[1] / (1 + belief * factor));
      d_beliefs(ends[1 - end]) += d_term * factor;
      for (int way : {0, 1}) {
        const float slope = d_term * belief * strengths[n][way];
        d_scales[kinds[end]][way] += slope * other[2 + way];
        d_scales[kinds[1 - end]][2 + way] += slope * own[way];
      }
    }
  }
}
