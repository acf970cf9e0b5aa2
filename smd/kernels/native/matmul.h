// Products of small matrices that stay in cache. Widths are multiples of kLanes.

constexpr int kBlockRows = kLanes == 16 ? 12 : 6;
constexpr int kTileRows = 48;

// The left factor, read one value at a time so that its transpose is free.
struct Left {
  const float* data;
  int64_t row_step, depth_step;
};

template <int Rows, int Vectors>
inline void multiply_block(Left a, In b, const float* start, int64_t start_stride, float* out,
                           int64_t out_stride) {
  Floats sums[Rows][Vectors];
#pragma GCC unroll 12
  for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v)
      sums[r][v] = start ? load(start + r * start_stride + v * kLanes) : Floats{};
  const float *left = a.data, *right = b.data;
#pragma GCC unroll 2
  for (int64_t k = 0; k < b.rows; ++k, left += a.depth_step, right += b.stride) {
    Floats row[Vectors];
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v) row[v] = load(right + v * kLanes);
#pragma GCC unroll 12
    for (int r = 0; r < Rows; ++r) {
      Floats factor = splat(left[r * a.row_step]);
#pragma GCC unroll 2
      for (int v = 0; v < Vectors; ++v) sums[r][v] += factor * row[v];
    }
  }
#pragma GCC unroll 12
  for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 2
    for (int v = 0; v < Vectors; ++v) store(out + r * out_stride + v * kLanes, sums[r][v]);
}

template <int Vectors, int Rows = kBlockRows>
inline void multiply_panel(Left a, In b, In start, Out out, int64_t row = 0) {
  for (; row + Rows <= out.rows; row += Rows)
    multiply_block<Rows, Vectors>({a.data + row * a.row_step, a.row_step, a.depth_step}, b,
                                  start.data ? start[row] : nullptr, start.stride, out[row],
                                  out.stride);
  if constexpr (Rows > 1)
    multiply_panel<Vectors, (Rows > 4 ? 4 : Rows / 2)>(a, b, start, out, row);
}

// out = start + a b, where an empty `start` stands for zero.
inline void multiply(Left a, In b, In start, Out out) {
  for (int64_t col = 0; col < out.cols; col += 2 * kLanes) {
    int64_t end = std::min<int64_t>(col + 2 * kLanes, out.cols);
    In from = start.data ? start.columns(col, end) : start;
    if (end - col == kLanes) multiply_panel<1>(a, b.columns(col, end), from, out.columns(col, end));
    else multiply_panel<2>(a, b.columns(col, end), from, out.columns(col, end));
  }
}

inline void product(In a, In b, Out out, In start = {}) {
  multiply({a.data, a.stride, 1}, b, start, out);
}

// out += transpose(a) b
inline void add_transposed_product(In a, In b, Out out) {
  multiply({a.data, 1, a.stride}, b, out, out);
}
