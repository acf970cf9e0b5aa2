// norm_linear in 16-bit fixed point, where x86 multiplies twice as many values at once.
// A normalised row has a known length, so one fixed scale serves every row.

typedef int16_t Shorts __attribute__((vector_size(2 * kLanes)));

// Each lane holds two shorts, and gets the sum of their two products.
template <class Pairs>
inline Pairs multiply_pairs(Pairs a, Pairs b) {
#if defined(__x86_64__) && !defined(SMD_PLAIN_VECTORS)
  if constexpr (sizeof a == 64) return (Pairs)_mm512_madd_epi16((__m512i)a, (__m512i)b);
  if constexpr (sizeof a == 32) return (Pairs)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#endif
  auto low = [](Pairs x) { return ((x & 0xffff) ^ 0x8000) - 0x8000; };
  return low(a) * low(b) + (a >> 16) * (b >> 16);
}

inline void normalize_to_shorts(In rows, int16_t* out) {
  float scales[kTileRows];
  for (int64_t r = 0; r < rows.rows; ++r) scales[r] = dot(rows[r], rows[r], rows.cols);
  for (int64_t r = 0; r < rows.rows; ++r)
    scales[r] = kShortLength / std::sqrt(scales[r] + 1e-5f * rows.cols);
  for (int64_t r = 0; r < rows.rows; ++r)
    for (int64_t c = 0; c < rows.cols; c += kLanes, out += kLanes) {
      // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
      Ints rounded = (Ints)(load(rows[r] + c) * scales[r] + 12582912.f);
      Shorts narrow = __builtin_convertvector(rounded, Shorts);
      std::memcpy(out, &narrow, sizeof narrow);
    }
}

template <int Rows, int Vectors>
inline void short_block(const int16_t* left, const ShortMatrix& weight, int64_t col, Out out) {
  const int64_t depth = weight.exact.rows, stride = 2 * weight.exact.cols;
  const int16_t* right = weight.values.data() + 2 * col;
  Ints sums[Rows][Vectors] = {};
#pragma GCC unroll 2
  for (int64_t k = 0; k < depth; k += 2, right += stride) {
    Ints row[Vectors];
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v) std::memcpy(&row[v], right + 2 * v * kLanes, sizeof(Ints));
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      int32_t pair;
      std::memcpy(&pair, left + r * depth + k, sizeof pair);
#pragma GCC unroll 2
      for (int v = 0; v < Vectors; ++v) sums[r][v] += multiply_pairs(pair - Ints{}, row[v]);
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v)
      store(out[r] + col + v * kLanes, __builtin_convertvector(sums[r][v], Floats) *
                                           load(&weight.scales[col + v * kLanes]));
}

template <int Rows>
inline void short_rows(const int16_t* left, const ShortMatrix& weight, Out out) {
  int64_t col = 0;
  for (; col + 2 * kLanes <= out.cols; col += 2 * kLanes) short_block<Rows, 2>(left, weight, col, out);
  if (col < out.cols) short_block<Rows, 1>(left, weight, col, out);
}

// out = rms_norm(hidden) weight
inline void norm_linear(Part part, In hidden, const ShortMatrix& weight, Out out) {
  if (kLanes == 4) return norm_linear(part, hidden, weight.exact, out);  // Floats are faster there.
  static thread_local std::vector<int16_t> scratch;
  scratch.resize(kTileRows * hidden.cols);
  for (int64_t row = part.begin; row < part.end;) {
    const int64_t end = std::min(row + kTileRows, part.end);
    int16_t* left = scratch.data();
    normalize_to_shorts(hidden.slice(row, end), left);
    for (; row + 4 <= end; row += 4, left += 4 * hidden.cols)
      short_rows<4>(left, weight, out.slice(row, end));
    for (; row < end; ++row, left += hidden.cols) short_rows<1>(left, weight, out.slice(row, end));
  }
}
