// Masked min-sum belief propagation on one problem, with kWide errors or checks in the lanes.
// It computes exactly what a lane of ManyMinSum does.
// Included once in each namespace of simd_variants.h.

class OneMinSum {
 public:
  // For each block of kWide errors, a vector of their first edges, then of their second, and so on.
  Messages messages;

  explicit OneMinSum(const beam::Graph& graph)
      : graph_(graph),
        blocks_((graph.num_errors() + kWide - 1) / kWide),
        groups_((graph.num_checks + kWide - 1) / kWide),
        place_of_check_(graph.num_checks),
        unexplained_(graph.num_checks) {
    lay_out_errors();
    lay_out_checks();
  }

  // Start from saved messages, or from the priors if there are none.
  void start(const uint8_t* syndrome, const Messages* saved) {
    messages = saved ? *saved : first_messages_;
    for (Block& block : blocks_) {
      block.masked = Shorts{};
      block.sums = Sums{};
    }
    for (int check = 0; check < graph_.num_checks; ++check)
      syndrome_of(check) = Check::fired(syndrome, check);
  }

  void set_prior(int error, int16_t prior) {
    blocks_[error / kWide].priors[error % kWide] = prior;
    for (int edge = graph_.checks.starts[error]; edge < graph_.checks.starts[error + 1]; ++edge)
      first_messages_[slot_of_edge_[edge] / kWide].value[slot_of_edge_[edge] % kWide] = prior;
  }

  void mask(int error, bool happened) {
    blocks_[error / kWide].masked[error % kWide] = -1;
    for (int edge = graph_.checks.starts[error]; edge < graph_.checks.starts[error + 1]; ++edge) {
      messages[slot_of_edge_[edge] / kWide].value[slot_of_edge_[edge] % kWide] = graph_.cap;
      if (happened) syndrome_of(graph_.checks.items[edge]) ^= Check::kFired;
    }
  }

  // One iteration. Appends the unmasked errors whose posterior is negative, and tells whether
  // they explain the syndrome.
  bool iterate(std::vector<int>& errors) {
    update_checks();
    update_errors(errors);
    for (int check = 0; check < graph_.num_checks; ++check)
      unexplained_[check] = syndrome_of(check) & Check::kDecision;
    for (int error : errors)
      for (int edge = graph_.checks.starts[error]; edge < graph_.checks.starts[error + 1]; ++edge)
        unexplained_[graph_.checks.items[edge]] ^= 1;
    return std::find(unexplained_.begin(), unexplained_.end(), 1) == unexplained_.end();
  }

  // As a lane of Reliability.
  int64_t reliability(int& weakest) const {
    int64_t total = 0;
    int lowest[2] = {INT32_MAX, INT32_MAX}, found[2] = {-1, -1};
    for (unsigned error = 0; error < unsigned(graph_.num_errors()); ++error) {
      const Block& block = blocks_[error / kWide];
      if (block.masked[error % kWide]) continue;
      const int size = std::abs(block.sums.halves[error % 2][error % kWide / 2]);
      const bool preferred = int(error) >= graph_.first_preferred;
      total += size;
      if (size < lowest[preferred]) {
        lowest[preferred] = size;
        found[preferred] = int(error);
      }
    }
    weakest = found[found[1] >= 0];
    return total;
  }

  void copy_to_lane(Messages& many, int lane, const Messages& saved) const {
    const Value* values = reinterpret_cast<const Value*>(saved.data());
    for (size_t edge = 0; edge < many.size(); ++edge)
      many[edge].value[lane] = values[slot_of_edge_[edge]];
  }

 private:
  typedef int16_t Value __attribute__((may_alias));

  struct alignas(2 * kWide) Block {
    Shorts priors, masked;
    Sums sums;
    int degree;
  };
  struct alignas(2 * kWide) Group {
    Shorts syndrome;
    int degree;
  };

  Value& syndrome_of(int check) {
    const unsigned place = place_of_check_[check];
    return reinterpret_cast<Value*>(&groups_[place / kWide].syndrome)[place % kWide];
  }

  static Shorts gather(const Lanes* from, const uint32_t* slots) {
    const Value* values = reinterpret_cast<const Value*>(from);
    Shorts result = {};
#pragma GCC unroll 32
    for (int lane = 0; lane < kWide; ++lane) result[lane] = values[slots[lane]];
    return result;
  }

  static bool any_negative(Shorts values) {
    uint64_t words[kWide / 4], all = 0;
    std::memcpy(words, &values, sizeof values);
    for (uint64_t word : words) all |= word;
    return all & 0x8000800080008000;
  }

  // Missing edges read vector 0 of the other side: the cap in `messages`, and zero in `replies_`.
  void lay_out_errors() {
    first_messages_.push_back({fill(graph_.cap)});
    for (int index = 0; index < int(blocks_.size()); ++index) {
      Block& block = blocks_[index];
      for (int lane = 0; lane < kWide && index * kWide + lane < graph_.num_errors(); ++lane) {
        const int error = index * kWide + lane;
        block.priors[lane] = graph_.priors[error];
        block.degree = graph_.checks[error].size();
        for (int i = 0; i < block.degree; ++i)
          slot_of_edge_.push_back(uint32_t((first_messages_.size() + i) * kWide + lane));
      }
      first_messages_.resize(first_messages_.size() + block.degree, {block.priors});
    }
    reply_slots_.resize(first_messages_.size() * kWide);
  }

  void lay_out_checks() {
    std::vector<std::vector<uint32_t>> slots(graph_.num_checks);
    for (size_t edge = 0; edge < slot_of_edge_.size(); ++edge)
      slots[graph_.checks.items[edge]].push_back(slot_of_edge_[edge]);
    std::vector<int> order(graph_.num_checks);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](int a, int b) { return slots[a].size() > slots[b].size(); });
    message_slots_.resize(kWide);
    size_t base = 0;
    for (int place = 0; place < graph_.num_checks; ++place) {
      const std::vector<uint32_t>& own = slots[order[place]];
      if (place % kWide == 0) {
        groups_[place / kWide].degree = int(own.size());
        base = message_slots_.size();
        message_slots_.resize(base + own.size() * kWide);
      }
      place_of_check_[order[place]] = place;
      for (size_t i = 0; i < own.size(); ++i) {
        const size_t slot = base + i * kWide + place % kWide;
        message_slots_[slot] = own[i];
        reply_slots_[own[i]] = uint32_t(slot);
      }
    }
    replies_.resize(message_slots_.size() / kWide);
  }

  void update_checks() {
    const Lanes* const from = messages.data();
    const uint32_t* slots = message_slots_.data() + kWide;
    Lanes* replies = replies_.data() + 1;
    for (const Group& group : groups_) {
      const int degree = group.degree;
      Check check;
      check.syndrome = group.syndrome;
      check.listen(fill(graph_.cap));
      for (int i = 0; i < degree; ++i, slots += kWide)
        check.receive(replies[i].value = gather(from, slots));
      check.send();
      for (int i = 0; i < degree; ++i) replies[i].value = check.reply(replies[i].value);
      replies += degree;
    }
  }

  void update_errors(std::vector<int>& errors) {
    const Lanes* const from = replies_.data();
    const uint32_t* slots = reply_slots_.data() + kWide;
    Lanes* message = messages.data() + 1;
    const Shorts certain = fill(2 * graph_.cap);
    int first = 0;
    for (Block& block : blocks_) {
      const int degree = block.degree;
      Shorts posterior = block.priors;
      for (int i = 0; i < degree; ++i, slots += kWide)
        posterior += message[i].value = gather(from, slots);
      posterior = (posterior & ~block.masked) | (certain & block.masked);
      for (int i = 0; i < degree; ++i) message[i].value = posterior - message[i].value;
      block.sums.halves[0] += even_lanes(posterior);
      block.sums.halves[1] += odd_lanes(posterior);
      if (any_negative(posterior))
        for (int lane = 0; lane < kWide; ++lane)
          if (posterior[lane] < 0) errors.push_back(first + lane);
      message += degree;
      first += kWide;
    }
  }

  const beam::Graph& graph_;
  std::vector<Block> blocks_;  // of errors
  std::vector<Group> groups_;  // of checks, those with the most edges first
  std::vector<int> place_of_check_;
  std::vector<uint8_t> unexplained_;
  Messages first_messages_;
  std::vector<Lanes> replies_;  // from checks to errors, laid out by groups as `messages` by blocks
  std::vector<uint32_t> slot_of_edge_;   // in `messages`
  std::vector<uint32_t> message_slots_;  // for each slot of `replies_`, its edge's in `messages`
  std::vector<uint32_t> reply_slots_;    // and the reverse
};
