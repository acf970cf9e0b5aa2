// One network's weights for one error model, and the memory that it works in. See weights.py.
// Matrices are (inputs, outputs), and tables have a row for each kind. What a network lacks has
// no rows.
#pragma once

#include "reader.h"
#include "short_matrix.h"

namespace smd {

// The arrays whose names start alike.
class Scope {
 public:
  explicit Scope(const NamedArrays& arrays, std::string prefix = "")
      : arrays_(arrays), prefix_(std::move(prefix)) {}

  In operator[](const std::string& name) const {
    return arrays_.has(prefix_ + name) ? arrays_.floats(prefix_ + name) : In{};
  }

  // The scopes "name.0.", "name.1.", ..., each as a T.
  template <class T>
  std::vector<T> list(const std::string& name) const {
    std::vector<T> items;
    for (;;) {
      const std::string prefix = prefix_ + name + "." + std::to_string(items.size()) + ".";
      if (!arrays_.has_prefix(prefix)) return items;
      items.emplace_back(Scope(arrays_, prefix));
    }
  }

 private:
  const NamedArrays& arrays_;
  std::string prefix_;
};

// A LayerNorm, a GELU and a linear layer, of which any may be absent.
struct Stage {
  In gain, shift, gelu, matrix, bias;

  explicit Stage(const Scope& own)
      : gain(own["gain"]),
        shift(own["shift"]),
        gelu(own["gelu"]),
        matrix(own["matrix"]),
        bias(own["bias"]) {}
};

struct Mlp {
  std::vector<Stage> stages;

  explicit Mlp(const Scope& own) : stages(own.list<Stage>("stages")) {}
};

struct Layer {
  ShortMatrix pair_value, gate_in, scan_in;
  In pair_table, gate_out;
  In taps, taps_bias, scan_inputs, step, step_bias, decay, skip, scan_out, is_backward;

  explicit Layer(const Scope& own)
      : pair_value(own["pair_value"]),
        gate_in(own["gate_in"]),
        scan_in(own["scan_in"]),
        pair_table(own["pair_table"]),
        gate_out(own["gate_out"]),
        taps(own["taps"]),
        taps_bias(own["taps_bias"]),
        scan_inputs(own["scan_inputs"]),
        step(own["step"]),
        step_bias(own["step_bias"]),
        decay(own["decay"]),
        skip(own["skip"]),
        scan_out(own["scan_out"]),
        is_backward(own["is_backward"]) {}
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
  // The parity readout.
  In parity, parity_bias;
  // The pooled readouts: residual blocks, and then a head for all observables or for each.
  std::vector<Mlp> blocks, heads;

  explicit Weights(const NamedArrays& arrays) : Weights(Scope(arrays)) {}
  explicit Weights(const Scope& own)
      : embedder(own.list<Stage>("embedder.stages")),
        pair_embedding(own["pair_embedding"]),
        layers(own.list<Layer>("layers")),
        undetected(own["undetected"]),
        ends(own["ends"]),
        link_table(own["link_table"]),
        link_bias(own["link_bias"]),
        belief_table(own["belief_table"]),
        belief_bias(own["belief_bias"]),
        link_scales(own["link_scales"]),
        link_gains(own["link_gains"]),
        site_bias(own["site_bias"]),
        parity(own["parity"]),
        parity_bias(own["parity_bias"]),
        blocks(own.list<Mlp>("blocks")),
        heads(own.list<Mlp>("heads")) {}

  bool sums_pairings() const { return ends.exact.rows; }
};

struct Workspace {
  Fired fired;
  Defects defects;
  Scratch hidden, values, gates, stages[3], scan[5], scores, beliefs, gains, move_scores;
  std::vector<double> sums, logits;
};

inline double soft_xor(double first, double second) {
  auto softplus = [](double x) { return std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))); };
  return second + softplus(first - second) - softplus(first + second);
}

}  // namespace smd
