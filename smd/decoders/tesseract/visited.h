// The cheapest known way to each syndrome, by the syndrome's hash.
#pragma once

#include "model.h"

namespace smd::tesseract {

class Visited {
 public:
  void clear() {
    slots_.assign(64, Slot{});
    used_ = 0;
  }

  // Records `cost` and returns true, unless a cheaper way is known.
  bool offer(uint64_t hash, int64_t cost) {
    Slot& slot = find(hash);
    if (slot.cost != kEmpty) {
      slot.cost = std::min(slot.cost, cost);
      return slot.cost == cost;
    }
    slot = {hash, cost};
    if (2 * ++used_ > slots_.size()) grow();
    return true;
  }

  bool has_cheaper(uint64_t hash, int64_t cost) { return find(hash).cost < cost; }

 private:
  static constexpr int64_t kEmpty = INT64_MAX;
  struct Slot {
    uint64_t hash = 0;
    int64_t cost = kEmpty;
  };

  Slot& find(uint64_t hash) {
    const size_t mask = slots_.size() - 1;
    size_t place = hash & mask;
    while (slots_[place].cost != kEmpty && slots_[place].hash != hash) place = (place + 1) & mask;
    return slots_[place];
  }

  void grow() {
    old_.assign(slots_.begin(), slots_.end());
    slots_.assign(4 * old_.size(), Slot{});
    for (const Slot& slot : old_)
      if (slot.cost != kEmpty) find(slot.hash) = slot;
  }

  std::vector<Slot> slots_, old_;
  size_t used_ = 0;
};

}  // namespace smd::tesseract
