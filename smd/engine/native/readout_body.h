// From the defects' final states to scores or logits, for one instruction set. See engine.h.

// Points `weights` at tables for the defects' own kinds. `link_tables` in weights.py is its twin.
inline void make_tables(const Defects& defects, Weights& weights, Workspace& memory) {
  auto make = [&](const std::vector<Stage>& maker, const std::vector<float>& features,
                  Scratch& room) {
    const In rows = run_stages(maker, view(features, maker[0].matrix.rows), memory);
    const Out made = room.shaped(rows.rows, rows.cols);
    std::copy_n(rows.data, rows.rows * rows.cols, made.data);
    return made;
  };
  Out rest = make(weights.pair_maker, defects.pair_features, memory.made[0]);
  auto take = [&](In& table) {
    const Out own = rest.columns(0, table.cols);
    rest = rest.columns(table.cols, rest.cols);
    table = own;
    return own;
  };
  take(weights.pair_embedding);
  for (Layer& layer : weights.layers) take(layer.pair_table);
  rest = make(weights.link_maker, defects.link_features, memory.made[1]);
  take(weights.belief_table), take(weights.link_table), take(weights.belief_bias);
  const Out bias = take(weights.link_bias), scales = take(weights.link_scales);
  take(weights.link_gains);
  const auto* features = reinterpret_cast<const walks::LinkFeatures*>(defects.link_features.data());
  for (int64_t n = 0; n < bias.rows; ++n) {
    const float share = features[n].unraised_share();
    bias(n) += std::log(share);
    for (int k = 0; k < scales.cols; ++k)
      scales[n][k] = std::exp(scales[n][k]) / (k < 2 ? share : 1);
  }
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
    for (size_t n = 0; n < defects.link_sites.size(); ++n) {
      scores(n) += weights.site_bias(defects.link_sites[n]);
    }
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

// `logits` is (shots, observables), here and below.
inline void parity_logits(const Weights& weights, In hidden, Index offsets, Array<double> logits,
                          Workspace& memory) {
  Out own = memory.values.shaped(hidden.rows, weights.parity.cols);
  norm_linear({0, hidden.rows}, hidden, weights.parity, own);
  for (int64_t shot = 0; shot < logits.rows; ++shot) {
    for (int64_t k = 0; k < logits.cols; ++k) {
      double& logit = logits[shot][k] = weights.undetected(k);
      for (int64_t row = offsets(shot); row < offsets(shot + 1); ++row) {
        logit = soft_xor(logit, own[row][k] + weights.parity_bias[0][k]);
      }
    }
  }
}

inline void pooled_logits(const Weights& weights, In hidden, Index offsets, Array<double> logits,
                          Workspace& memory) {
  Out pooled = memory.values.shaped(logits.rows, hidden.cols);
  for (int64_t shot = 0; shot < logits.rows; ++shot) {
    const int64_t first = offsets(shot), last = offsets(shot + 1);
    for (int64_t c = 0; c < hidden.cols; c += kLanes) {
      Floats sum{};
      for (int64_t row = first; row < last; ++row) sum += load(hidden[row] + c);
      store(pooled[shot] + c, sum / float(std::max<int64_t>(1, last - first)));
    }
  }
  for (const auto& block : weights.blocks) add_rows(run_stages(block, pooled, memory), pooled);
  const int64_t outputs = logits.cols / weights.heads.size();
  for (size_t head = 0; head < weights.heads.size(); ++head) {
    const In out = run_stages(weights.heads[head], pooled, memory);
    for (int64_t shot = 0; shot < logits.rows; ++shot) {
      std::copy_n(out[shot], outputs, logits[shot] + head * outputs);
    }
  }
}

// For the readouts that sum no pairings.
inline void read_out(const Weights& weights, Array<double> logits, Workspace& memory) {
  const In hidden = encode(weights, memory.defects, memory);
  const auto readout = weights.heads.empty() ? parity_logits : pooled_logits;
  readout(weights, hidden, view(memory.defects.offsets), logits, memory);
}
