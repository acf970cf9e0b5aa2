// One network's weights for one error model, and the memory that it works in. See weights.py.
// Matrices are (inputs, outputs), and tables have a row for each kind. What a network lacks has
// no rows.
#pragma once

#include "shot_links.h"
#include "short_matrix.h"

namespace smd {

// A LayerNorm, a GELU or a ReLU, and a linear layer, of which any may be absent.
struct Stage {
  In gain, shift, matrix, bias;
  bool gelu = false, relu = false;
};

struct Layer {
  ShortMatrix pair_value, gate_in, scan_in;
  In pair_table, gate_out;
  In taps, taps_bias, scan_inputs, step, step_bias, decay, skip, scan_out;
  bool is_backward = false;
};

struct Weights {
  std::vector<Stage> embedder;
  In pair_embedding;
  std::vector<Layer> layers;
  In undetected;
  // The pairing readout. Only a general network has the last four.
  ShortMatrix ends;
  In link_table, link_bias, belief_table, belief_bias, link_scales, link_gains;
  In site_bias;  // of a device's links
  // From the features of a kind to its rows of all those tables, for shots that have priors.
  std::vector<Stage> pair_maker, link_maker;
  // The parity readout.
  In parity, parity_bias;
  // The pooled readouts: residual blocks, and then a head for all observables or for each.
  std::vector<std::vector<Stage>> blocks, heads;

  bool sums_pairings() const { return ends.exact.rows; }
};

struct Workspace {
  Fired fired;
  Defects defects;
  Scratch hidden, values, gates, stages[3], scan[5], scores, beliefs, gains, move_scores, made[2];
  std::vector<double> sums, logits;
};

inline double soft_xor(double first, double second) {
  auto softplus = [](double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))); };
  return second + softplus(first - second) - softplus(first + second);
}

}  // namespace smd
