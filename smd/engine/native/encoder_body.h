// From defects to their final states, for one instruction set. See engine.h.

// `bias` is one row, which stands for all.
inline void linear(In rows, In matrix, In bias, Out out) {
  product(rows, matrix, out, {bias.data, rows.rows, out.cols, 0});
}

// The error function by formula 7.1.26 of Abramowitz and Stegun, good to 2e-7.
inline Floats gelu(Floats x) {
  const Floats size = vmax(x, -x), t = 1.f / (1.f + 0.23164189f * size);
  const Floats series =
      (((1.061405429f * t - 1.453152027f) * t + 1.421413741f) * t - 0.284496736f) * t +
      0.254829592f;
  return vmax(x, Floats{}) - 0.5f * size * series * t * vexp(-0.5f * x * x);
}

inline void layer_norm(In rows, In gain, In shift, Out out) {
  for (int64_t r = 0; r < rows.rows; ++r) {
    Floats sum{};
    for (int64_t c = 0; c < rows.cols; c += kLanes) sum += load(rows[r] + c);
    const float mean = sum_lanes(sum) / rows.cols;
    for (int64_t c = 0; c < rows.cols; c += kLanes) store(out[r] + c, load(rows[r] + c) - mean);
    const float scale = 1 / std::sqrt(dot(out[r], out[r], rows.cols) / rows.cols + 1e-5f);
    for (int64_t c = 0; c < rows.cols; c += kLanes) {
      store(out[r] + c, load(out[r] + c) * scale * load(gain[0] + c) + load(shift[0] + c));
    }
  }
}

// The result is good until the next call.
inline In run_stages(const std::vector<Stage>& stages, In rows, Workspace& memory) {
  int turn = 0;
  auto next = [&](int64_t cols) { return memory.stages[turn++ % 3].shaped(rows.rows, cols); };
  for (const Stage& stage : stages) {
    if (stage.gain.rows) {
      Out out = next(rows.cols);
      layer_norm(rows, stage.gain, stage.shift, out);
      rows = out;
    }
    if (stage.gelu || stage.relu) {
      Out out = next(rows.cols);
      for (int64_t n = 0; n < rows.rows * rows.cols; n += kLanes) {
        const Floats x = load(rows.data + n);
        store(out.data + n, stage.gelu ? gelu(x) : vmax(x, Floats{}));
      }
      rows = out;
    }
    if (stage.matrix.rows) {
      Out out = next(stage.matrix.cols);
      linear(rows, stage.matrix, stage.bias, out);
      rows = out;
    }
  }
  return rows;
}

inline void add_rows(In rows, Out to) {
  for (int64_t n = 0; n < rows.rows * rows.cols; n += kLanes)
    add_to(to.data + n, load(rows.data + n));
}

inline void reverse_shots(Index offsets, Out hidden) {
  for (int64_t shot = 0; shot + 1 < offsets.rows; ++shot) {
    for (int64_t low = offsets(shot), high = offsets(shot + 1) - 1; low < high; ++low, --high) {
      std::swap_ranges(hidden[low], hidden[low] + hidden.cols, hidden[high]);
    }
  }
}

inline void add_mamba(const Layer& layer, Index offsets, Out hidden, Workspace& memory) {
  const int64_t count = hidden.rows, inner = layer.scan_out.rows;
  const int64_t rank = layer.step.rows, states = layer.decay.rows;
  const Part shots{0, offsets.rows - 1};
  Out both = memory.scan[0].shaped(count, 2 * inner), x = memory.scan[1].shaped(count, inner);
  Out inputs = memory.scan[2].shaped(count, layer.scan_inputs.cols);
  Out delta = memory.scan[3].shaped(count, inner), y = memory.scan[4].shaped(count, inner);
  if (layer.is_backward) reverse_shots(offsets, hidden);
  norm_linear({0, count}, hidden, layer.scan_in, both);
  convolution(shots, both.columns(0, inner), layer.taps, layer.taps_bias, offsets, x);
  product(x, layer.scan_inputs, inputs);
  linear(inputs.columns(0, rank), layer.step, layer.step_bias, delta);
  selective_scan(shots, x, delta, layer.decay, inputs.columns(rank, rank + states),
                 inputs.columns(rank + states, rank + 2 * states), layer.skip,
                 both.columns(inner, 2 * inner), offsets, y);
  product(y, layer.scan_out, hidden, hidden);
  if (layer.is_backward) reverse_shots(offsets, hidden);
}

inline void add_gates(const Layer& layer, Out hidden, Workspace& memory) {
  const int64_t gates = layer.gate_out.rows;
  for (int64_t row = 0; row < hidden.rows; row += kTileRows) {
    Out part = hidden.slice(row, std::min(row + kTileRows, hidden.rows));
    Out wide = memory.gates.shaped(part.rows, 2 * gates);
    norm_linear({0, part.rows}, part, layer.gate_in, wide);
    gate_linear({0, part.rows}, wide.columns(0, gates), wide.columns(gates, 2 * gates),
                layer.gate_out, part, part);
  }
}

inline Out encode(const Weights& weights, const Defects& defects, Workspace& memory) {
  const Part all{0, int64_t(defects.positions.size())};
  const Index starts = view(defects.pair_starts), kinds = view(defects.pair_kinds);
  const bool has_features = !weights.embedder.empty();
  const In last = has_features ? weights.embedder.back().matrix : weights.pair_embedding;
  Out hidden = memory.hidden.shaped(all.end, last.cols);
  if (weights.pair_embedding.rows) {
    pair_sums(all, weights.pair_embedding, starts, kinds, hidden);
  } else {
    std::fill_n(hidden.data, hidden.rows * hidden.cols, 0.f);
  }
  if (has_features) {
    const In features = view(defects.features, weights.embedder[0].matrix.rows);
    add_rows(run_stages(weights.embedder, features, memory), hidden);
  }
  for (const Layer& layer : weights.layers) {
    if (layer.pair_table.rows) {
      Out values = memory.values.shaped(all.end, hidden.cols);
      norm_linear(all, hidden, layer.pair_value, values);
      pair_messages(all, values, layer.pair_table, starts, view(defects.pair_others), kinds, hidden,
                    hidden);
    }
    if (layer.scan_out.rows) add_mamba(layer, view(defects.offsets), hidden, memory);
    add_gates(layer, hidden, memory);
  }
  return hidden;
}
