// silu of a causal depthwise convolution along each shot. `taps` is (width, channels), and its
// last row weighs the current defect.

inline Floats convolve_at(In x, In taps, In bias, int64_t first, int64_t row, int64_t c) {
  Floats sum = load(bias[0] + c);
  for (int64_t back = 0; back < taps.rows && row - back >= first; ++back)
    sum += load(taps[taps.rows - 1 - back] + c) * load(x[row - back] + c);
  return sum;
}

inline void convolution(Part part, In x, In taps, In bias, Index offsets, Out out) {
  for (int64_t shot = part.begin; shot < part.end; ++shot)
    for (int64_t row = offsets(shot); row < offsets(shot + 1); ++row)
      for (int64_t c = 0; c < x.cols; c += kLanes)
        store(out[row] + c, silu(convolve_at(x, taps, bias, offsets(shot), row, c)));
}

inline void convolution_backward(Part part, In x, In taps, In bias, Index offsets, In d_out,
                                 Out d_x, Out all_d_taps, Out d_biases) {
  Out d_taps = part.own(all_d_taps), d_bias = part.own(d_biases);
  for (int64_t shot = part.begin; shot < part.end; ++shot)
    for (int64_t first = offsets(shot), row = first; row < offsets(shot + 1); ++row) {
      std::fill_n(d_x[row], x.cols, 0.f);
      for (int64_t c = 0; c < x.cols; c += kLanes) {
        Floats sum = convolve_at(x, taps, bias, first, row, c);
        Floats slope = load(d_out[row] + c) * silu_slope(sum, sigmoid(sum));
        add_to(d_bias[0] + c, slope);
        for (int64_t back = 0; back < taps.rows && row - back >= first; ++back) {
          add_to(d_taps[taps.rows - 1 - back] + c, slope * load(x[row - back] + c));
          add_to(d_x[row - back] + c, slope * load(taps[taps.rows - 1 - back] + c));
        }
      }
    }
}
