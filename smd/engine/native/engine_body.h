// The network from defects to the scores of their links, for one instruction set. See engine.h.

inline Out encode(const Weights& weights, const Defects& defects, Workspace& memory) {
  const Part rows{0, int64_t(defects.positions.size())};
  const Index starts = view(defects.pair_starts), kinds = view(defects.pair_kinds);
  Out hidden = memory.hidden.shaped(rows.end, weights.pair_embedding.cols);
  pair_sums(rows, weights.pair_embedding, starts, kinds, hidden);
  if (weights.embedder.rows) {
    product(view(defects.features, weights.embedder.rows), weights.embedder, hidden, hidden);
  }
  for (const Layer& layer : weights.layers) {
    const int64_t gates = layer.gate_out.rows;
    Out values = memory.values.shaped(rows.end, hidden.cols);
    norm_linear(rows, hidden, layer.pair_value, values);
    for (int64_t row = 0; row < rows.end; row += kTileRows) {
      const Part tile{row, std::min(row + kTileRows, rows.end)}, local{0, tile.end - row};
      pair_messages(tile, values, layer.pair_table, starts, view(defects.pair_others), kinds,
                    hidden, hidden);
      Out part = hidden.slice(tile.begin, tile.end);
      Out wide = memory.gates.shaped(part.rows, 2 * gates);
      norm_linear(local, part, layer.gate_in, wide);
      gate_linear(local, wide.columns(0, gates), wide.columns(gates, 2 * gates), layer.gate_out,
                  part, part);
    }
  }
  return hidden;
}

inline Out score_links(const Weights& weights, const Defects& defects, Workspace& memory) {
  const Index links = defects.link_rows();
  const In hidden = encode(weights, defects, memory);
  Out ends = memory.values.shaped(hidden.rows, weights.ends.exact.cols);
  norm_linear({0, hidden.rows}, hidden, weights.ends, ends);
  const Part all{0, links.rows};
  Out scores = memory.scores.shaped(links.rows, 1);
  auto score = [&](In table, In bias) {
    link_scores(all, ends, table, bias, links, scores);
    for (int64_t n = 0; n < links.rows; ++n) scores(n) += defects.link_priors[n];
  };
  if (defects.couplings.empty()) {
    score(weights.link_table, weights.link_bias);
    return scores;
  }
  Out beliefs = memory.beliefs.shaped(links.rows, 1), gains = memory.gains.shaped(links.rows, 1);
  score(weights.belief_table, weights.belief_bias);
  link_beliefs(all, scores, links, beliefs);
  link_gains(all, beliefs, weights.link_scales, weights.link_gains, links,
             view(defects.couplings, 2), view(defects.strengths, 2), gains);
  score(weights.link_table, weights.link_bias);
  for (int64_t n = 0; n < links.rows; ++n) scores(n) += gains(n);
  return scores;
}
