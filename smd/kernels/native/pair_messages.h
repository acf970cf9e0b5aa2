// out[i] = skip[i] + sum over the neighbours j of i of table[kind(i, j)] * values[j]

template <int Vectors>
inline void gather_messages(In values, In table, const int32_t* others, const int32_t* kinds,
                            int count, int64_t col, const float* skip, float* out) {
  Floats sums[Vectors];
#pragma GCC unroll 8
  for (int v = 0; v < Vectors; ++v) sums[v] = load(skip + col + v * kLanes);
  for (int n = 0; n < count; ++n) {
    const float *weight = table[kinds[n]] + col, *value = values[others[n]] + col;
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v)
      sums[v] += load(weight + v * kLanes) * load(value + v * kLanes);
  }
#pragma GCC unroll 8
  for (int v = 0; v < Vectors; ++v) store(out + col + v * kLanes, sums[v]);
}

inline void pair_messages(Part part, In values, In table, Index starts, Index others, Index kinds,
                          In skip, Out out) {
  for (int64_t i = part.begin; i < part.end; ++i) {
    const int32_t *other = others[starts(i)], *kind = kinds[starts(i)];
    int count = starts(i + 1) - starts(i);
    int64_t col = 0;
    for (; col + 8 * kLanes <= out.cols; col += 8 * kLanes)
      gather_messages<8>(values, table, other, kind, count, col, skip[i], out[i]);
    for (; col + 4 * kLanes <= out.cols; col += 4 * kLanes)
      gather_messages<4>(values, table, other, kind, count, col, skip[i], out[i]);
    for (; col + 2 * kLanes <= out.cols; col += 2 * kLanes)
      gather_messages<2>(values, table, other, kind, count, col, skip[i], out[i]);
    for (; col < out.cols; col += kLanes)
      gather_messages<1>(values, table, other, kind, count, col, skip[i], out[i]);
  }
}

// The part counts shots, so that no two threads add to one row of d_values.
inline void pair_messages_backward(Part part, In values, In table, Index starts, Index others,
                                   Index kinds, Index offsets, In d_out, Out d_values,
                                   Out d_tables) {
  Out d_table = part.own(d_tables);
  const int64_t width = values.cols;
  for (int64_t shot = part.begin; shot < part.end; ++shot) {
    for (int64_t i = offsets(shot); i < offsets(shot + 1); ++i) std::fill_n(d_values[i], width, 0.f);
    for (int64_t i = offsets(shot); i < offsets(shot + 1); ++i)
      for (int n = starts(i), end = starts(i + 1); n < end; ++n) {
        const float *slope = d_out[i], *weight = table[kinds(n)], *value = values[others(n)];
        float *d_weight = d_table[kinds(n)], *d_value = d_values[others(n)];
#pragma GCC unroll 4
        for (int64_t c = 0; c < width; c += kLanes) {
          Floats d = load(slope + c);
          add_to(d_value + c, d * load(weight + c));
          add_to(d_weight + c, d * load(value + c));
        }
      }
  }
}

// out[i] = sum over the neighbours j of i of table[kind(i, j)]
inline void pair_sums(Part part, In table, Index starts, Index kinds, Out out) {
  for (int64_t i = part.begin; i < part.end; ++i) {
    float* sum = out[i];
    std::fill_n(sum, out.cols, 0.f);
    for (int n = starts(i), end = starts(i + 1); n < end; ++n) {
      const float* weight = table[kinds(n)];
      for (int64_t c = 0; c < out.cols; c += kLanes) add_to(sum + c, load(weight + c));
    }
  }
}

inline void pair_sums_backward(Part part, Index starts, Index kinds, In d_out, Out d_tables) {
  Out d_table = part.own(d_tables);
  for (int64_t i = part.begin; i < part.end; ++i)
    for (int n = starts(i), end = starts(i + 1); n < end; ++n) {
      float* d_weight = d_table[kinds(n)];
      for (int64_t c = 0; c < d_out.cols; c += kLanes) add_to(d_weight + c, load(d_out[i] + c));
    }
}
