// The position and time of each detector, without a look at the errors.
#pragma once

#include "program.h"

namespace smd::reader {

struct Cursor {
  int64_t shift = 0;
  std::vector<double> origin;

  void advance(int64_t detectors, const std::vector<double>& coordinates, int64_t turns) {
    shift = capped_sum(shift, capped_product(turns, detectors));
    origin.resize(std::max(origin.size(), coordinates.size()));
    for (size_t axis = 0; axis < coordinates.size(); ++axis) {
      origin[axis] += double(turns) * coordinates[axis];
    }
  }

  void place(int64_t detector, const std::vector<double>& given, double* table) const {
    const size_t length = given.size();
    if (length < 2) return;
    auto at = [&](size_t axis) { return given[axis] + (axis < origin.size() ? origin[axis] : 0); };
    const size_t x_axis = length % 3 == 0 ? length - 3 : 0;
    double* row = table + 3 * (shift + detector);
    row[0] = at(x_axis);
    row[1] = length > 2 ? at(x_axis + 1) : 0;
    row[2] = at(length > 2 ? 2 : 1);
  }
};

inline void place_block(const Program& program, const Block& block, Cursor& cursor, double* table) {
  for (const Step& step : block.steps) {
    if (step.kind == Step::kDetector) {
      cursor.place(step.amount, program.coordinates[step.index], table);
    } else if (step.kind == Step::kShift) {
      cursor.advance(step.amount, program.coordinates[step.index], 1);
    } else if (step.kind == Step::kRepeat) {
      const Block& body = program.blocks[step.index];
      // A loop that stays in place declares the same detectors again, and the first time counts.
      const int64_t walked = !body.declares_detectors ? 0 : body.shift ? step.amount : 1;
      for (int64_t turn = 0; turn < walked; ++turn) place_block(program, body, cursor, table);
      cursor.advance(body.shift, body.coordinate_shift, step.amount - walked);
    }
  }
}

// Writes x, y and t into the (detectors, 3) table, for the detectors that have them.
inline void place_detectors(const Program& program, double* table) {
  Cursor cursor;
  place_block(program, program.blocks[0], cursor, table);
}

}  // namespace smd::reader
