// A link of one shot.
#pragma once

#include "../../matching/native/links.h"
#include "fired_map.h"

namespace smd {

struct FoundLink {
  static constexpr int32_t kUntraced = -1, kStandIn = -2;

  int32_t first, second;
  int32_t entry;  // its place in the tables, or that of another link from here if they lack it
  float prior;
  int32_t path = kUntraced;  // its place among the paths of the tables, or of the shot
  // Of a link that the tables lack.
  int32_t kind = -1;
  matching::Label label = 0;

  bool is_listed() const { return kind < 0; }
};

}  // namespace smd
