// Mamba's selective scan along each shot, with channels in the lanes:
//   dt = softplus(delta);  h = exp(dt A) h + dt x B;  out = (C . h + D x) silu(z)
// `a` is (states, channels).

inline void selective_scan(Part part, In x, In delta, In a, In b, In c, In d, In z, Index offsets,
                           Out out) {
  static thread_local Scratch scratch;
  Out state = scratch.shaped(a.rows, x.cols);
  for (int64_t shot = part.begin; shot < part.end; ++shot) {
    std::fill_n(state.data, a.rows * x.cols, 0.f);
    for (int64_t row = offsets(shot); row < offsets(shot + 1); ++row)
      for (int64_t e = 0; e < x.cols; e += kLanes) {
        Floats dt = softplus(load(delta[row] + e)), input = load(x[row] + e);
        Floats drive = dt * input, y = load(d[0] + e) * input;
        float* h = state.data + e * a.rows;
        for (int64_t n = 0; n < a.rows; ++n, h += kLanes) {
          Floats next = vexp(dt * load(a[n] + e)) * load(h) + drive * b[row][n];
          store(h, next);
          y += next * c[row][n];
        }
        store(out[row] + e, y * silu(load(z[row] + e)));
      }
  }
}

// Runs the scan again for one group of channels at a time, so that its states stay in cache.
inline void selective_scan_backward(Part part, In x, In delta, In a, In b, In c, In d, In z,
                                    Index offsets, In d_out, Out d_x, Out d_delta, Out all_d_a,
                                    Out d_b, Out d_c, Out all_d_d, Out d_z) {
  Out d_a = part.own(all_d_a), d_d = part.own(all_d_d);
  const int64_t states = a.rows, span = states * kLanes;
  Scratch memory[5];
  for (int64_t shot = part.begin; shot < part.end; ++shot) {
    const int64_t first = offsets(shot), length = offsets(shot + 1) - first;
    Out h = memory[0].shaped(length + 1, span), decay = memory[1].shaped(length, span + kLanes);
    Out lanes_d_b = memory[2].shaped(length, span), lanes_d_c = memory[3].shaped(length, span);
    float* d_h = memory[4].shaped(1, span).data;
    std::fill_n(lanes_d_b.data, length * span, 0.f);
    std::fill_n(lanes_d_c.data, length * span, 0.f);
    std::fill_n(h.data, span, 0.f);
    for (int64_t e = 0; e < x.cols; e += kLanes) {
      for (int64_t t = 0, row = first; t < length; ++t, ++row) {
        Floats dt = softplus(load(delta[row] + e)), drive = dt * load(x[row] + e);
        store(decay[t] + span, dt);
        for (int64_t n = 0, at = 0; n < states; ++n, at += kLanes) {
          Floats kept = vexp(dt * load(a[n] + e));
          store(decay[t] + at, kept);
          store(h[t + 1] + at, kept * load(h[t] + at) + drive * b[row][n]);
        }
      }
      std::fill_n(d_h, span, 0.f);
      for (int64_t t = length - 1, row = first + t; t >= 0; --t, --row) {
        Floats dt = load(decay[t] + span), input = load(x[row] + e), drive = dt * input;
        Floats gate = load(z[row] + e), sigma = sigmoid(gate), slope = load(d_out[row] + e);
        Floats d_y = slope * gate * sigma, y = load(d[0] + e) * input, d_drive{}, d_dt{};
        for (int64_t n = 0, at = 0; n < states; ++n, at += kLanes) {
          Floats now = load(h[t + 1] + at), d_now = load(d_h + at) + d_y * c[row][n];
          Floats d_before = d_now * load(decay[t] + at), d_exponent = d_before * load(h[t] + at);
          y += now * c[row][n];
          d_drive += d_now * b[row][n];
          d_dt += d_exponent * load(a[n] + e);
          store(d_h + at, d_before);
          add_to(lanes_d_c[t] + at, d_y * now);
          add_to(lanes_d_b[t] + at, d_now * drive);
          add_to(d_a[n] + e, d_exponent * dt);
        }
        add_to(d_d[0] + e, d_y * input);
        store(d_z[row] + e, slope * y * silu_slope(gate, sigma));
        store(d_x[row] + e, d_drive * dt + d_y * load(d[0] + e));
        store(d_delta[row] + e, (d_dt + d_drive * input) * sigmoid(load(delta[row] + e)));
      }
    }
    for (int64_t t = 0; t < length; ++t)
      for (int64_t n = 0; n < states; ++n) {
        d_b[first + t][n] = sum_lanes(load(lanes_d_b[t] + n * kLanes));
        d_c[first + t][n] = sum_lanes(load(lanes_d_c[t] + n * kLanes));
      }
  }
}
