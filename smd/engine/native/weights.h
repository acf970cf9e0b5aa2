// One network's weights for one error model, and the memory that it works in. See weights.py.
#pragma once

#include "reader.h"
#include "short_matrix.h"

namespace smd {

// Matrices are (inputs, outputs), and tables have a row for each kind.
struct Layer {
  ShortMatrix pair_value;
  In pair_table;
  ShortMatrix gate_in;
  In gate_out;
};

struct Weights {
  In embedder, pair_embedding, link_table, link_bias, undetected;
  ShortMatrix ends;
  std::vector<Layer> layers;
  In belief_table, belief_bias, link_scales, link_gains;  // of a general network

  explicit Weights(const NamedArrays& arrays)
      : embedder(arrays.floats("embedder")),
        pair_embedding(arrays.floats("pair_embedding")),
        link_table(arrays.floats("link_table")),
        link_bias(arrays.floats("link_bias")),
        undetected(arrays.floats("undetected")),
        ends(arrays.floats("ends")) {
    if (arrays.has("belief_table")) {
      belief_table = arrays.floats("belief_table");
      belief_bias = arrays.floats("belief_bias");
      link_scales = arrays.floats("link_scales");
      link_gains = arrays.floats("link_gains");
    }
    for (int index = 0; arrays.has("pair_value." + std::to_string(index)); ++index) {
      auto own = [&](const std::string& name) {
        return arrays.floats(name + "." + std::to_string(index));
      };
      layers.push_back({ShortMatrix(own("pair_value")), own("pair_table"),
                        ShortMatrix(own("gate_in")), own("gate_out")});
    }
  }
};

struct Workspace {
  Fired fired;
  Defects defects;
  Scratch hidden, values, gates, scores, beliefs, gains, move_scores;
  std::vector<double> sums;
};

}  // namespace smd
