// The default network from defects to logits, for one instruction set. See engine.h.

inline void embed(Part rows, const Weights& weights, const Defects& defects, Out hidden) {
  pair_sums(rows, weights.pair_embedding, view(defects.pair_starts), view(defects.pair_kinds), hidden);
  In features = view(defects.features, weights.embedder.rows);
  Out part = hidden.slice(rows.begin, rows.end);
  product(features.slice(rows.begin, rows.end), weights.embedder, part, part);
}

// One mixer layer, in place. `values` must be ready for all neighbours of the rows.
inline void mix(Part rows, const Layer& layer, const Defects& defects, In values, Out hidden) {
  static thread_local Scratch scratch;
  const int64_t gates = layer.gate_out.rows;
  for (int64_t row = rows.begin; row < rows.end; row += kTileRows) {
    Part tile{row, std::min(row + kTileRows, rows.end)}, local{0, tile.end - row};
    pair_messages(tile, values, layer.pair_table, view(defects.pair_starts),
                  view(defects.pair_others), view(defects.pair_kinds), hidden, hidden);
    Out part = hidden.slice(tile.begin, tile.end), wide = scratch.shaped(part.rows, 2 * gates);
    norm_linear(local, part, layer.gate_in, wide);
    gate_linear(local, wide.columns(0, gates), wide.columns(gates, 2 * gates), layer.gate_out, part,
                part);
  }
}

inline Out score_links(const Weights& weights, const Defects& defects, Workspace& memory) {
  Index links = view(defects.links, kLinkColumns);
  Out scores = memory.scores.shaped(links.rows, 1);
  Part rows{0, int64_t(defects.detectors.size())};
  Out hidden = memory.hidden.shaped(rows.end, weights.embedder.cols);
  embed(rows, weights, defects, hidden);
  for (const Layer& layer : weights.layers) {
    Out values = memory.values.shaped(rows.end, hidden.cols);
    norm_linear(rows, hidden, layer.pair_value, values);
    mix(rows, layer, defects, values, hidden);
  }
  Out ends = memory.values.shaped(rows.end, weights.ends.exact.cols);
  norm_linear(rows, hidden, weights.ends, ends);
  link_scores({0, links.rows}, ends, weights.link_table, weights.link_bias, links, scores);
  return scores;
}

// The (chains, 2) log sums of the even and odd pairings.
inline Array<double> sum_pairings(In scores, const Defects& defects, Workspace& memory) {
  int64_t chains = defects.chains.size() - 1;
  memory.sums.resize(2 * chains);
  Array<double> sums{memory.sums.data(), chains, 2, 2};
  pairing_sums({0, chains}, scores, view(defects.links, kLinkColumns).columns(4, 5),
               view(defects.steps), view(defects.chains), sums);
  return sums;
}
