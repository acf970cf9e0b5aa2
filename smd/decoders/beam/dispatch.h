// Builds the search for this CPU's instruction set.
#pragma once

#include <algorithm>
#include <cmath>
#include <deque>
#include <memory>
#include <numeric>
#include <optional>
#include <utility>

#include "types.h"

#define SMD_SIMD_BODY "search.h"
#include "simd_variants.h"

namespace smd::beam {

inline Search* new_search(const Graph& graph, Settings settings) {
  return SMD_DISPATCH(new_search(graph, settings));
}

}  // namespace smd::beam
