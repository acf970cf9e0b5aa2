// A one-layer network for each link between defects i <= j:
//   score = bias[id] + readout[kind] . relu(ends[i, :H] + ends[j, H:] + shift[kind])
// A row of `links` is (i, j, id, kind); a row of `table` is (shift, readout).

inline void link_scores(Part part, In ends, In table, In bias, Index links, Out scores) {
  const int64_t width = ends.cols / 2;
  for (int64_t n = part.begin; n < part.end; ++n) {
    const int32_t* link = links[n];
    const float *first = ends[link[0]], *second = ends[link[1]] + width, *shift = table[link[3]];
    Floats sum{};
    for (int64_t c = 0; c < width; c += kLanes)
      sum += load(shift + width + c) *
             vmax(load(first + c) + load(second + c) + load(shift + c), Floats{});
    scores(n) = bias(link[2]) + sum_lanes(sum);
  }
}

inline void link_scores_backward(Part part, In ends, In table, Index links, In d_scores,
                                 Out all_d_ends, Out d_tables, Out d_biases) {
  Out d_ends = part.own(all_d_ends), d_table = part.own(d_tables), d_bias = part.own(d_biases);
  const int64_t width = ends.cols / 2;
  for (int64_t n = part.begin; n < part.end; ++n) {
    const int32_t* link = links[n];
    const float *first = ends[link[0]], *second = ends[link[1]] + width, *shift = table[link[3]];
    float *d_first = d_ends[link[0]], *d_second = d_ends[link[1]] + width;
    float *d_shift = d_table[link[3]], slope = d_scores(n);
    d_bias(link[2]) += slope;
    for (int64_t c = 0; c < width; c += kLanes) {
      Floats active = vmax(load(first + c) + load(second + c) + load(shift + c), Floats{});
      Floats d_input = active > 0.f ? slope * load(shift + width + c) : Floats{};
      add_to(d_shift + width + c, slope * active);
      add_to(d_shift + c, d_input);
      add_to(d_first + c, d_input);
      add_to(d_second + c, d_input);
    }
  }
}
