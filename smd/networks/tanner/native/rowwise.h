// The Tanner network's operations on tiles of rows. Included once in each namespace of
// simd_variants.h.

inline Floats clamp(Floats value, float limit) {
  return vmin(vmax(value, splat(-limit)), splat(limit));
}

// Of positive numbers.
inline Floats vlog(Floats value) {
  const Ints exponent = ((Ints)value - 0x3F3504F3) >> 23;
  const Floats rest = (Floats)((Ints)value - exponent * (1 << 23));
  const Floats s = (rest - 1.f) / (rest + 1.f), q = s * s;
  return __builtin_convertvector(exponent, Floats) * 0.693147181f +
         s * (2.f + q * (2 / 3.f + q * (0.4f + q * (2 / 7.f))));
}

// Sums within a row go eight at a time, whatever the instruction set.
typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));

template <class Term>
inline float sum_of(const float* row, int64_t count, Term term) {
  typedef float Four __attribute__((vector_size(16)));
  Eight sums = {};
  for (int64_t col = 0; col < count; col += 8) term(sums, *(const Eight*)(row + col));
  const Four four =
      Four{sums[0], sums[1], sums[2], sums[3]} + Four{sums[4], sums[5], sums[6], sums[7]};
  const Four two = four + Four{four[2], four[3], four[2], four[3]};
  return two[0] + two[1];
}

// A layer norm with no weights.
inline void normalize(In rows, Out out) {
  float means[kTileRows], scales[kTileRows] = {};
  const float share = 1.f / rows.cols;
  for (int64_t r = 0; r < rows.rows; ++r) {
    means[r] = share * sum_of(rows[r], rows.cols, [](Eight& sum, const Eight& x) { sum += x; });
  }
  for (int64_t r = 0; r < rows.rows; ++r) {
    scales[r] = sum_of(rows[r], rows.cols, [mean = means[r]](Eight& sum, const Eight& x) {
      sum += (x - mean) * (x - mean);
    });
  }
  for (float& scale : scales) scale = 1 / std::sqrt(scale * share + 1e-5f);
  for (int64_t r = 0; r < rows.rows; ++r) {
    for (int64_t c = 0; c < rows.cols; c += kLanes) {
      store(out[r] + c, (load(rows[r] + c) - means[r]) * scales[r]);
    }
  }
}

// For a few inputs, in floats.
inline void narrow_linear(const float* inputs, int count, const tanner::Linear& linear,
                          const float* start, float* out) {
  const In weights = linear.matrix.exact;
  for (int64_t col = 0; col < weights.cols; col += kLanes) {
    Floats sum = load(start + col);
    for (int at = 0; at < count; ++at) sum += inputs[at] * load(weights[at] + col);
    store(out + col, sum);
  }
}

template <bool kIsWeighted, int kVectors>
inline void sum_columns(In rows, const tanner::Table& lists, const float* weights, int first,
                        In start, Out out, int64_t col) {
  const int32_t *starts = lists.starts.data() + first, *items = lists.items.data();
  for (int64_t r = 0; r < out.rows; ++r) {
    Floats sums[kVectors];
    for (int v = 0; v < kVectors; ++v) {
      sums[v] = start.data ? load(start[r] + col + v * kLanes) : Floats{};
    }
    for (int at = starts[r]; at < starts[r + 1]; ++at) {
      const float* row = rows[items[at]] + col;
      for (int v = 0; v < kVectors; ++v) {
        sums[v] += kIsWeighted ? weights[at] * load(row + v * kLanes) : load(row + v * kLanes);
      }
    }
    for (int v = 0; v < kVectors; ++v) store(out[r] + col + v * kLanes, sums[v]);
  }
}

// out = start + the sums of `rows` by the lists from `first` on. An empty `start` stands for zero.
template <bool kIsWeighted>
inline void sum_rows(In rows, const tanner::Table& lists, const float* weights, int first, In start,
                     Out out) {
  int64_t col = 0;
  for (; col + 32 <= out.cols; col += 32) {
    sum_columns<kIsWeighted, 32 / kLanes>(rows, lists, weights, first, start, out, col);
  }
  if (col == out.cols) return;
  sum_columns<kIsWeighted, 16 / kLanes>(rows, lists, weights, first, start, out, col);
}

enum class Ending { kPlain, kRectified, kAdded };

// The engine's products take rows of one length. Here each row is brought to it, and back.
class ScaledProducts {
 public:
  // Of at most a tile of rows, and as many outputs as `out` has room for.
  template <Ending kEnding = Ending::kPlain>
  void apply(const tanner::Linear& linear, In rows, Out out) {
    shorten(rows);
    const Out sums = sums_.shaped(kTileRows, out.cols);
    for (int64_t r = 0; r < rows.rows; r += 4) {
      short_rows<4>(&shorts_[r * rows.cols], linear.matrix, sums.slice(r, r + 4));
    }
    const float* bias = linear.bias.data();
    for (int64_t r = 0; r < rows.rows; ++r) {
      const float length = lengths_[r];
      for (int64_t c = 0; c < out.cols; c += kLanes) {
        Floats value = load(sums[r] + c) * length + load(bias + c);
        if (kEnding == Ending::kRectified) value = vmax(value, Floats{});
        if (kEnding == Ending::kAdded) value += load(out[r] + c);
        store(out[r] + c, value);
      }
    }
  }

 private:
  void shorten(In rows) {
    if (shorts_.size() < size_t(kTileRows * rows.cols)) shorts_.resize(kTileRows * rows.cols);
    float scales[kTileRows] = {};
    for (int64_t r = 0; r < rows.rows; ++r) {
      scales[r] = sum_of(rows[r], rows.cols, [](Eight& sum, const Eight& x) { sum += x * x; });
    }
    const float share = 1 / std::sqrt(float(rows.cols));
    for (int r = 0; r < kTileRows; ++r) {
      const float length = std::sqrt(scales[r] + 1e-12f);
      scales[r] = kShortLength / length;
      lengths_[r] = length * share;
    }
    int16_t* out = shorts_.data();
    for (int64_t r = 0; r < rows.rows; ++r) {
      const float *row = rows[r], scale = scales[r];
      for (int64_t c = 0; c < rows.cols; c += 16, out += 16) round_to_shorts(row + c, scale, out);
    }
    // Rows go four at a time, and what a wider tile left here could overflow a sum.
    std::fill_n(out, -rows.rows % 4 ? (4 - rows.rows % 4) * rows.cols : 0, 0);
  }

  // Sixteen values. Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
  static void round_to_shorts(const float* values, float scale, int16_t* out) {
    Ints rounded[16 / kLanes];
    for (int v = 0; v < 16 / kLanes; ++v) {
      rounded[v] = (Ints)(load(values + v * kLanes) * scale + 12582912.f);
    }
    typedef int32_t Wide __attribute__((vector_size(64)));
    typedef int16_t Narrow __attribute__((vector_size(32)));
    Wide wide;
    std::memcpy(&wide, rounded, sizeof wide);
    const Narrow narrow = __builtin_convertvector(wide, Narrow);
    std::memcpy(out, &narrow, sizeof narrow);
  }

  std::vector<int16_t> shorts_;
  float lengths_[kTileRows];
  Scratch sums_;
};
