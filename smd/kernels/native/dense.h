// Linear layers fused with the steps around them, a tile of rows at a time.
// Forward passes take a weight as (inputs, outputs), backward passes as (outputs, inputs).

inline float dot(const float* a, const float* b, int64_t count) {
  Floats sum{};
  for (int64_t c = 0; c < count; c += kLanes) sum += load(a + c) * load(b + c);
  return sum_lanes(sum);
}

inline void rms_normalize(In rows, Out out, float* scales) {
  for (int64_t r = 0; r < rows.rows; ++r) scales[r] = dot(rows[r], rows[r], rows.cols);
  for (int64_t r = 0; r < rows.rows; ++r) scales[r] = 1.f / std::sqrt(scales[r] / rows.cols + 1e-5f);
  for (int64_t r = 0; r < rows.rows; ++r)
    for (int64_t c = 0; c < rows.cols; c += kLanes) store(out[r] + c, load(rows[r] + c) * scales[r]);
}

// out = rms_norm(hidden) weight
inline void norm_linear(Part part, In hidden, In weight, Out out) {
  static thread_local Scratch scratch;
  float scales[kTileRows];
  for (int64_t row = part.begin; row < part.end; row += kTileRows) {
    int64_t end = std::min(row + kTileRows, part.end);
    Out normal = scratch.shaped(end - row, hidden.cols);
    rms_normalize(hidden.slice(row, end), normal, scales);
    product(normal, weight, out.slice(row, end));
  }
}

// `d_skip` is the gradient that reaches `hidden` along the residual path; it may have no rows.
inline void norm_linear_backward(Part part, In hidden, In weight, In d_out, In d_skip,
                                 Out d_hidden, Out d_weights) {
  static thread_local Scratch scratch;
  float scales[kTileRows];
  for (int64_t row = part.begin; row < part.end; row += kTileRows) {
    int64_t end = std::min(row + kTileRows, part.end), width = hidden.cols;
    Out normal = scratch.shaped(end - row, width), d_normal = d_hidden.slice(row, end);
    rms_normalize(hidden.slice(row, end), normal, scales);
    product(d_out.slice(row, end), weight, d_normal);
    add_transposed_product(d_out.slice(row, end), normal, part.own(d_weights));
    for (int64_t r = 0; r < normal.rows; ++r) {
      float along = dot(d_normal[r], normal[r], width) / width;
      for (int64_t c = 0; c < width; c += kLanes) {
        Floats slope = (load(d_normal[r] + c) - along * load(normal[r] + c)) * scales[r];
        store(d_normal[r] + c, d_skip.rows ? slope + load(d_skip[row + r] + c) : slope);
      }
    }
  }
}

// out = skip + (silu(gate) * value) weight
inline void gate_linear(Part part, In gate, In value, In weight, In skip, Out out) {
  static thread_local Scratch scratch;
  for (int64_t row = part.begin; row < part.end; row += kTileRows) {
    int64_t end = std::min(row + kTileRows, part.end);
    Out gated = scratch.shaped(end - row, gate.cols);
    for (int64_t r = row; r < end; ++r)
      for (int64_t c = 0; c < gate.cols; c += kLanes)
        store(gated[r - row] + c, silu(load(gate[r] + c)) * load(value[r] + c));
    product(gated, weight, out.slice(row, end), skip.slice(row, end));
  }
}

inline void gate_linear_backward(Part part, In gate, In value, In weight, In d_out, Out d_gate,
                                 Out d_value, Out d_weights) {
  static thread_local Scratch scratch;
  for (int64_t row = part.begin; row < part.end; row += kTileRows) {
    int64_t end = std::min(row + kTileRows, part.end);
    Out tile = scratch.shaped(end - row, gate.cols);
    product(d_out.slice(row, end), weight, tile);
    for (int64_t r = row; r < end; ++r)
      for (int64_t c = 0; c < gate.cols; c += kLanes) {
        Floats g = load(gate[r] + c), v = load(value[r] + c), sigma = sigmoid(g);
        Floats d_gated = load(tile[r - row] + c);
        store(d_gate[r] + c, d_gated * v * silu_slope(g, sigma));
        store(d_value[r] + c, d_gated * g * sigma);
        store(tile[r - row] + c, g * sigma * v);
      }
    add_transposed_product(d_out.slice(row, end), tile, part.own(d_weights));
  }
}
