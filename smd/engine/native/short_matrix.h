// A weight matrix in 16-bit fixed point, for the products of short_products.h.
#pragma once

#include "array.h"

namespace smd {

// The Euclidean length of both factors, so that no sum of their products can overflow 32 bits.
constexpr float kShortLength = 32000;

struct ShortMatrix {
  In exact;                     // (inputs, outputs)
  std::vector<int16_t> values;  // (inputs / 2, outputs, 2)
  std::vector<float> scales;    // by output: from a sum over a short input back to a float

  ShortMatrix() = default;
  explicit ShortMatrix(In matrix)
      : exact(matrix), values(matrix.rows * matrix.cols), scales(matrix.cols) {
    for (int64_t c = 0; c < matrix.cols; ++c) {
      double squares = 0;
      for (int64_t r = 0; r < matrix.rows; ++r) squares += double(matrix[r][c]) * matrix[r][c];
      const double unit = std::sqrt(squares) / kShortLength;
      scales[c] = unit * std::sqrt(matrix.rows) / kShortLength;
      if (!(unit > 0)) continue;
      for (int64_t r = 0; r < matrix.rows; ++r)
        values[(r / 2 * matrix.cols + c) * 2 + r % 2] = std::lrint(matrix[r][c] / unit);
    }
  }
};

}  // namespace smd
