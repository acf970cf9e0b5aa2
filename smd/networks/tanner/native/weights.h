// The Tanner network's weights in 16-bit fixed point, under the names that module.py gives them.
#pragma once

#include <map>
#include <string>

#include "../../../engine/native/short_matrix.h"
#include "question.h"

namespace smd::tanner {

struct Tensor {
  std::vector<int64_t> shape;
  std::vector<float> values;
};
using Tensors = std::map<std::string, Tensor>;

// Inputs and outputs are padded with zeros, to whole vectors of every instruction set.
constexpr int padded(int count) { return (count + 15) / 16 * 16; }

struct Linear {
  std::vector<float> exact, bias;  // (inputs, outputs) and (outputs,)
  ShortMatrix matrix;              // a view of `exact`, which a move keeps

  Linear(Linear&&) = default;
  Linear(const Tensors& tensors, const std::string& name, int inputs, int outputs)
      : exact(padded(inputs) * padded(outputs)),
        bias(values_of(tensors, name + ".bias", {outputs})) {
    const std::vector<float>& weight = values_of(tensors, name + ".weight", {outputs, inputs});
    bias.resize(padded(outputs));
    for (int at = 0; at < inputs * outputs; ++at) {
      exact[at % inputs * padded(outputs) + at / inputs] = weight[at];
    }
    matrix = ShortMatrix(view(exact, padded(outputs)));
  }

  static const std::vector<float>& values_of(const Tensors& tensors, const std::string& name,
                                             const std::vector<int64_t>& shape) {
    constexpr float kLargest = 1e4;  // so that no sum overflows
    const auto found = tensors.find(name);
    const size_t count = shape.front() * (shape.size() > 1 ? shape.back() : 1);
    if (found == tensors.end() || found->second.shape != shape ||
        found->second.values.size() != count) {
      throw std::invalid_argument("These are not the weights of a Tanner network: " + name +
                                  " is missing, or has another shape.");
    }
    for (float value : found->second.values) {
      if (!(std::abs(value) < kLargest)) {
        throw std::invalid_argument("The weights " + name + " hold a NaN or a huge number.");
      }
    }
    return found->second.values;
  }
};

struct Perceptron {
  Linear in, out;

  Perceptron(const Tensors& tensors, const std::string& name, int inputs, int hidden, int outputs)
      : in(tensors, name + ".in_proj", inputs, hidden),
        out(tensors, name + ".out_proj", hidden, outputs) {}
};

constexpr int kControls = 4, kSignals = 3, kHeads = 3;

struct Layer {
  Linear controls, signals;
  Perceptron detectors, loops, nodes;

  Layer(const Tensors& tensors, const std::string& name, int width)
      : controls(tensors, name + ".controls", width, kControls),
        signals(tensors, name + ".signals", kSignals, width),
        detectors(tensors, name + ".detectors", width, width, width),
        loops(tensors, name + ".loops", width, width, width),
        nodes(tensors, name + ".nodes", 4 * width, 2 * width, width) {}
};

struct Weights {
  int width;
  Linear node_input, detector_input, loop_input, heads, member_input, member_skip, member_output;
  Linear member_state;
  std::vector<Layer> layers;

  explicit Weights(const Tensors& tensors)
      : width(width_of(tensors)),
        node_input(tensors, "node_input", kNodeFeatures, width),
        detector_input(tensors, "detector_input", kHubFeatures, width),
        loop_input(tensors, "loop_input", kHubFeatures, width),
        heads(tensors, "heads", width, kHeads),
        member_input(tensors, "member_input", kMemberFeatures, width),
        member_skip(tensors, "member_skip", kMemberFeatures, 1),
        member_output(tensors, "member_output", width, 3),
        member_state(tensors, "member_in_proj", width, width) {
    const auto name = [&] { return "layers." + std::to_string(layers.size()); };
    while (tensors.count(name() + ".controls.bias")) layers.emplace_back(tensors, name(), width);
  }

 private:
  static int width_of(const Tensors& tensors) {
    const auto found = tensors.find("node_input.bias");
    const size_t width = found == tensors.end() ? 0 : found->second.values.size();
    if (!width || width % 16 || width > 256) {
      throw std::invalid_argument(
          "These are not the weights of a Tanner network whose width is a multiple of 16, up to "
          "256.");
    }
    return int(width);
  }
};

}  // namespace smd::tanner
