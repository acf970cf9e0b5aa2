// What the beam search is given, whichever instruction set runs it.
#pragma once

#include <cstdint>
#include <vector>

#include "rows.h"

namespace smd::beam {

using Rows = Lists<int32_t, int32_t>;

// Errors are sorted by their number of checks. See graph.py.
struct Graph {
  int num_checks = 0, num_observables = 0;
  int first_preferred = 0;  // the search branches on earlier errors only when no other is left
  int16_t cap = 0;          // the largest message from a check
  std::vector<int16_t> priors;
  std::vector<double> costs;
  Rows checks, observables;
  int num_errors() const { return int(priors.size()); }
};

struct Settings {
  int max_rounds, beam_width, initial_iters, iters_per_round, num_results;
};

struct Batch {
  const uint8_t* syndromes;  // (shots, bytes), bit-packed
  int64_t shots;
  uint8_t* predictions;  // (shots, observables), zero at first
  uint8_t* gave_up;      // (shots,)
  double* weights;       // (shots,): the cost of each answer, or infinity
  int (*interrupted)();
  // Sparse rows that replace the graph's priors and costs in each shot, unless `starts` is null.
  const int32_t *starts, *errors;
  const int16_t* priors;
  const double* costs;
};

class Search {
 public:
  virtual ~Search() = default;
  // False if it was interrupted.
  virtual bool decode(const Batch& batch) = 0;
};

}  // namespace smd::beam
