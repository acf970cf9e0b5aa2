// An edge's key is kEdgeSlots times its first detector, plus its slot there.
#pragma once

namespace smd {

// A detector numbers this many of the edges that start at it. Any others have no partners.
constexpr int kEdgeSlots = 16;

}  // namespace smd
