// Solves a RoughProblem, for one instruction set.
//
// This is the scan of pruned_sum.h with one parity for each state, that of its best way in. The
// ways in with the other parity are rivals, and are traced back where the best pairing meets them.

// Bit n is set where lane n is.
inline uint64_t lane_bits(Ints set) {
#if defined(__x86_64__) && !defined(SMD_PLAIN_VECTORS)
  return [](auto lanes) -> uint64_t {
    if constexpr (sizeof lanes == 64) return _mm512_movepi32_mask((__m512i)lanes);
    if constexpr (sizeof lanes == 32) return _mm256_movemask_ps((__m256)lanes);
    if constexpr (sizeof lanes == 16) return _mm_movemask_ps((__m128)lanes);
  }(set);
#else
  uint64_t bits = 0;
  for (int lane = 0; lane < kLanes; ++lane) bits |= uint64_t(set[lane] & 1) << lane;
  return bits;
#endif
}

inline float greatest_lane(Floats value) {
  typedef float Four __attribute__((vector_size(16)));
  Four parts[kLanes / 4];
  std::memcpy(parts, &value, sizeof value);
  for (int part = 1; part < kLanes / 4; ++part) {
    parts[0] = parts[0] > parts[part] ? parts[0] : parts[part];
  }
  return std::max(std::max(parts[0][0], parts[0][2]), std::max(parts[0][1], parts[0][3]));
}

class RoughScan {
 public:
  void solve(const RoughProblem& problem, RoughPairing& out) {
    const int32_t count = problem.positions.size();
    out.rivals.clear();
    band_.fill(problem, out);
    for (int32_t n = 0; n < count; ++n) band_.sums()[n] += kLeastLeft;
    num_states_ = 1;
    first_node_ = num_arcs_ = 0;
    taken_[0] = parities_[0] = 0;
    std::fill_n(worths_, kLanes, 0.f);
    worths_[0] = unit_ = 1;
    const float fading = fading_of_falls(band_.longest_gap());
    float fall = 1;
    for (int32_t step = 0; step < count; ++step) {
      float cut = problem.cut;
      if (num_states_ > kUsualStates) {
        cut = std::min(0.5f, cut * std::pow(float(num_states_) / kUsualStates, 4.f));
        out.rivals.push_back({step, step, RoughPairing::kUnknown});
      }
      const int32_t vectors = branch(list_moves(problem, step));
      merge(step, vectors, cut);
      // As in Hindsight, a sharp fall shows that the likeliest pairing may have been dropped.
      fall = std::min(1.f, fall * fading) * std::min(1.f, best_ / (growth_ * kUsualFall));
      if (fall >= kAlarmingCuts * problem.cut) continue;
      out.rivals.push_back({step, step, RoughPairing::kUnknown});
      fall = 1;
    }
    trace_back(problem, out);
    note_links(problem, out);
    find_rivals(problem, out);
  }

 private:
  static constexpr int kUsualStates = 96, kMostStates = 512, kSlotBits = 11;
  static constexpr int kMostVectors = kMostStates / kLanes * (Band::kMostGap + 2);
  static constexpr float kLeastLeft = 0.01f, kLeastWeight = 1e-12f;
  static constexpr float kUsualFall = 0.3f, kAlarmingCuts = 30;
  // Fainter rivals are left out of the answer's probability.
  static constexpr float kCountedOdds = 4e-5f, kCountedLogit = 10;

  struct Move {
    int32_t bit, code;  // code: twice the gap, plus the parity
    float weight, growth;
  };
  // A way into a node, which is a state at one step.
  struct Arc {
    int32_t origin;  // the node that it leaves, times 64, plus a move's code with the parity so far
    int32_t to;
    float worth;

    int32_t from() const { return origin >> 6; }
    int gap() const { return origin >> 1 & 31; }
    int parity() const { return origin & 1; }
  };

  struct Node {
    int32_t best_arc, step;  // that lead to it
    float sum;               // of the ways in
    // Known on the way back.
    float share;    // of the pairings that pass through it
    int32_t joins;  // the step at which most of those join the best one
    bool is_best;
  };

  static Ints load_ints(const int32_t* from) {
    Ints values;
    std::memcpy(&values, from, sizeof values);
    return values;
  }

  // A weight holds the price of its far end. The single comes first.
  int list_moves(const RoughProblem& problem, int32_t step) {
    const LinkOdds::Effect* effects =
        problem.links.effects(problem.observable) + band_.first_entry(step);
    const int32_t* positions = &problem.positions[step];
    float* left = band_.sums() + step;
    moves_[0] = {1, effects[0].flips, std::max(band_.weight(step, 0), kLeastWeight), left[0]};
    int count = 1;
    float growth = left[0];
    for (uint32_t gaps = band_.kept(step); gaps; gaps &= gaps - 1) {
      const int gap = __builtin_ctz(gaps);
      const float weight = band_.weight(step, gap), before = left[gap];
      const float price = 1 / (left[gap] = std::max(before - weight, kLeastLeft));
      const int code = 2 * gap + effects[positions[gap] - positions[0]].flips;
      moves_[count++] = {1 << gap, code, weight * price, before * price};
      growth *= before * price;
    }
    growth_ = growth;
    return count;
  }

  // Makes every move from every state, and returns how many vectors of candidates that gave.
  int32_t branch(int num_moves) {
    Ints lanes;
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
    Floats best{};
    int32_t vectors = 0;
    auto add = [&](Floats worth, Ints taken, Ints origin) {
      best = vmax(best, worth);
      new_worths_[vectors] = worth;
      new_taken_[vectors] = taken >> 1;
      new_origins_[vectors++] = origin;
    };
    for (int32_t first = 0; first < num_states_; first += kLanes) {
      const Ints taken = load_ints(taken_ + first), is_taken = (taken & 1) != 0;
      const Ints origin = (first_node_ + first + lanes) << 6 | load_ints(parities_ + first);
      Floats worth = first + lanes < num_states_ ? load(worths_ + first) * unit_ : Floats{};
      for (int n = 0; n < num_moves; ++n) {
        worth = (taken & moves_[n].bit) != 0 ? worth * moves_[n].growth : worth;
      }
      add(is_taken ? worth : worth * moves_[0].weight, taken,
          origin ^ (~is_taken & moves_[0].code));
      for (int n = 1; n < num_moves; ++n) {
        const Move move = moves_[n];
        add((taken & (move.bit | 1)) == 0 ? worth * move.weight : Floats{}, taken | move.bit,
            origin ^ move.code);
      }
    }
    best_ = greatest_lane(best);
    unit_ = 1 / best_;
    return vectors;
  }

  // Two states that share a slot may stay apart for a step, which costs only time.
  void merge(int32_t step, int32_t vectors, float cut) {
    first_node_ += num_states_;
    if (nodes_.size() <= size_t(first_node_ + kMostStates)) {
      check_fits(int64_t(first_node_) * 32);  // An arc has 25 bits for its node.
      nodes_.resize(2 * (first_node_ + kMostStates));
    }
    if (arcs_.size() < size_t(num_arcs_ + vectors * kLanes)) {
      arcs_.resize(2 * (num_arcs_ + vectors * kLanes));
    }
    const int32_t first_node = first_node_;
    int32_t count = 0, num_arcs = num_arcs_;
    Node* nodes = &nodes_[first_node];
    Arc* arcs = arcs_.data();
    const float least = cut * best_;
    for (int32_t first = 0; first < vectors; first += 64 / kLanes) {
      uint64_t kept = 0;
      for (int n = 0; n < 64 / kLanes; ++n) {
        kept |= lane_bits(new_worths_[first + n] > least) << n * kLanes;
      }
      kept &= ~uint64_t(0) >> std::max(0, 64 - (vectors - first) * kLanes);
      for (; kept; kept &= kept - 1) {
        const int n = first * kLanes + __builtin_ctzll(kept);
        const int32_t taken = reinterpret_cast<const int32_t*>(new_taken_)[n];
        const int32_t origin = reinterpret_cast<const int32_t*>(new_origins_)[n];
        const float worth = reinterpret_cast<const float*>(new_worths_)[n];
        uint16_t& slot = slots_[uint32_t(taken) * 0x9e3779b1u >> (32 - kSlotBits)];
        const int32_t is_new = (slot >= count) | (taken_[slot] != taken);
        if (count == kMostStates - 1 && is_new && worth < best_) continue;
        if (count == kMostStates) break;
        worths_[count] = bests_[count] = 0;
        const int32_t state = slot ^ ((slot ^ count) & -is_new);
        slot = state;
        count += is_new;
        taken_[state] = taken;
        worths_[state] += worth;
        const int32_t is_best = worth > bests_[state], before = nodes[state].best_arc;
        parities_[state] ^= (parities_[state] ^ origin) & is_best;
        bests_[state] = std::max(bests_[state], worth);
        nodes[state] = {
            before ^ ((before ^ num_arcs) & -is_best), step, worths_[state], 0, 0, false};
        arcs[num_arcs++] = {origin, first_node + state, worth};
      }
    }
    num_states_ = count;
    num_arcs_ = num_arcs;
  }

  void trace_back(const RoughProblem& problem, RoughPairing& out) {
    const int32_t count = problem.positions.size();
    out.partners.resize(count);
    out.flips.assign(count, 0);
    for (int32_t step = count - 1, node = first_node_; step >= 0; --step) {
      const Arc best = arcs_[nodes_[node].best_arc];
      nodes_[node].is_best = true;
      out.partners[step] = step + best.gap();
      node = best.from();
    }
  }

  // A rival may meet a pairing of the right parity first, and join the best one only with that.
  void find_rivals(const RoughProblem& problem, RoughPairing& out) {
    if (!num_arcs_) return;
    Node* nodes = nodes_.data();
    const Arc* arcs = arcs_.data();
    nodes[0] = {0, -1, 1, 0, 0, true};
    nodes[first_node_].share = 1;
    for (int32_t n = num_arcs_ - 1; n >= 0; --n) {
      const Arc arc = arcs[n];
      const Node to = nodes[arc.to];
      const float share = to.share * (arc.worth / to.sum);
      const int32_t joins = to.joins ^ ((to.joins ^ to.step) & -int32_t(to.is_best));
      Node& from = nodes[arc.from()];
      from.joins ^= (from.joins ^ joins) & -int32_t(share > from.share);
      from.share += share;
      if (!((arc.parity() != arcs[to.best_arc].parity()) & (share > kCountedOdds))) continue;
      const Node* fork = &from;
      while (share > problem.settled_odds && !fork->is_best)
        fork = &nodes[arcs[fork->best_arc].from()];
      out.rivals.push_back({fork->step + 1, joins, std::min(share, 1.f)});
    }
  }

  void note_links(const RoughProblem& problem, RoughPairing& out) const {
    const LinkOdds::Effect* effects = problem.links.effects(problem.observable);
    for (int32_t step = 0; step < int32_t(out.partners.size()); ++step) {
      const int32_t partner = out.partners[step];
      if (partner < step) continue;
      out.partners[partner] = step;
      const int32_t offset = problem.positions[partner] - problem.positions[step];
      const LinkOdds::Effect effect = effects[band_.first_entry(step) + offset];
      out.flips[step] = effect.flips;
      if (effect.lead_logit() < kCountedLogit) {
        out.rivals.push_back({step, partner, std::exp(-effect.lead_logit())});
      }
      if (band_.weight(step, partner - step) < problem.cut) {
        out.rivals.push_back({step, step, RoughPairing::kUnknown});
      }
    }
  }

  Band band_;
  Move moves_[Band::kMostGap + 1];
  // The states. Bit g of `taken_` is the defect g steps ahead.
  int32_t taken_[kMostStates] = {}, parities_[kMostStates] = {};
  float worths_[kMostStates] = {}, bests_[kMostStates] = {};
  Floats new_worths_[kMostVectors + 64 / kLanes] = {};
  Ints new_taken_[kMostVectors], new_origins_[kMostVectors];
  uint16_t slots_[1 << kSlotBits] = {};
  std::vector<Arc> arcs_;
  std::vector<Node> nodes_;
  int32_t num_states_ = 0, first_node_ = 0, num_arcs_ = 0;
  float best_ = 1, unit_ = 1;
  float growth_ = 1;  // of the worth of a state that leaves no defect stranded, at this step
};

inline void pair_roughly(const RoughProblem& problem, RoughPairing& out) {
  std::unique_ptr<RoughScan>& scan = own_memory<std::unique_ptr<RoughScan>>();
  if (!scan) scan = std::make_unique<RoughScan>();
  scan->solve(problem, out);
}
