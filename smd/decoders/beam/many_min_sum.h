// Masked min-sum belief propagation on kWide problems at once, one in each 16-bit lane.
// Included once in each namespace of simd_variants.h.

struct Reliability {
  int64_t total[kWide];  // of |summed posterior| over the unmasked errors
  int weakest[kWide];    // the error to branch on, or -1 if all are masked
};

class ManyMinSum {
 public:
  Messages messages;  // one vector for each edge

  explicit ManyMinSum(const beam::Graph& graph)
      : messages(graph.checks.items.size()),
        graph_(graph),
        checks_(graph.num_checks),
        sums_(graph.num_errors()),
        decisions_((graph.num_errors() + 15) / 16),
        mask_of_(graph.num_errors()),
        masks_(1) {
    for (int error = 0; error < graph.num_errors(); ++error)
      if (error + 1 == graph.num_errors() ||
          graph.checks[error].size() != graph.checks[error + 1].size())
        run_ends_.push_back(error + 1);
    for (int check : graph.checks.items) neighbours_.push_back(&checks_[check]);
    for (Check& check : checks_) check.listen(fill(graph.cap));
  }

  // Give a lane a new syndrome and silence its checks, so that its next iteration sends the priors.
  void restart(int lane, const uint8_t* syndrome) {
    for (int index = 0; index < graph_.num_checks; ++index) {
      Check& check = checks_[index];
      check.syndrome[lane] = check.parities[lane] = Check::fired(syndrome, index);
      check.sent_second[lane] = check.sent_both[lane] = 0;
    }
  }

  // From its first call on, each lane has priors of its own.
  void set_prior(int lane, int error, int16_t prior) {
    for (size_t n = own_priors_.size(); n < graph_.priors.size(); ++n)
      own_priors_.push_back({fill(graph_.priors[n])});
    own_priors_[error].value[lane] = prior;
  }

  // Give every lane one syndrome and no masks. Fill `messages`, `mask`, and then `resume`.
  void share(const uint8_t* syndrome) {
    for (int index = 0; index < graph_.num_checks; ++index)
      checks_[index].syndrome = fill(Check::fired(syndrome, index));
    for (int error : masked_) mask_of_[error] = 0;
    masked_.clear();
    masks_.resize(1);
  }

  void mask(int lane, int error, bool happened) {
    if (!mask_of_[error]) {
      mask_of_[error] = int(masks_.size());
      masks_.emplace_back();
      masked_.push_back(error);
    }
    masks_[mask_of_[error]].value[lane] = -1;
    for (int edge = graph_.checks.starts[error]; edge < graph_.checks.starts[error + 1]; ++edge) {
      messages[edge].value[lane] = graph_.cap;
      if (happened) neighbours_[edge]->syndrome[lane] ^= Check::kFired;
    }
  }

  void resume() {
    for (Check& check : checks_) check.parities = check.syndrome;
    for (size_t edge = 0; edge < messages.size(); ++edge)
      neighbours_[edge]->receive(messages[edge].value);
    send();
  }

  // One iteration. Sums of posteriors go on in the `continued` lanes, and start anew in the rest.
  // The result is zero in the lanes whose hard decisions explain their syndrome.
  Shorts iterate(Shorts continued) {
    int begin = 0;
    for (int end : run_ends_) {
      update_run<1>(begin, end, continued);
      begin = end;
    }
    return send();
  }

  // Append the unmasked errors whose last posterior was negative.
  void decisions(int lane, std::vector<int>& errors) const {
    for (int word = 0; word < int(decisions_.size()); ++word) {
      const int last = std::min(16 * word + 15, graph_.num_errors() - 1);
      for (unsigned bits = uint16_t(decisions_[word].value[lane]); bits; bits &= bits - 1)
        if (int error = last - __builtin_ctz(bits); error >= 16 * word) errors.push_back(error);
    }
  }

  Reliability reliability() const {
    Reliability result;
    for (int half = 0; half < 2; ++half) {
      Longs total = {};
      const Ints other = weakest(half, 0, graph_.first_preferred, total);
      const Ints preferred = weakest(half, graph_.first_preferred, graph_.num_errors(), total);
      for (int pair = 0; pair < kLanes; ++pair) {
        result.total[2 * pair + half] = total[pair];
        result.weakest[2 * pair + half] = preferred[pair] < 0 ? other[pair] : preferred[pair];
      }
    }
    return result;
  }

 private:
  static constexpr int kLargestUnrolled = 8;

  Shorts send() {
    Shorts unexplained = {};
    const Shorts cap = fill(graph_.cap);
    for (Check& check : checks_) {
      unexplained |= check.parities;
      check.send();
      check.listen(cap);
    }
    return unexplained & Check::kDecision;
  }

  // Update errors of one degree, in a loop unrolled for that degree if it is small.
  template <int kDegree>
  void update_run(int begin, int end, Shorts continued) {
    constexpr bool unrolled = kDegree <= kLargestUnrolled;
    if constexpr (unrolled)
      if (graph_.checks[begin].size() != kDegree)
        return update_run<kDegree + 1>(begin, end, continued);
    const int degree = unrolled ? kDegree : graph_.checks[begin].size();
    Check* const* neighbours = neighbours_.data() + graph_.checks.starts[begin];
    Lanes* message = messages.data() + graph_.checks.starts[begin];
    Sums* const sums = sums_.data();
    Lanes* const decisions = decisions_.data();
    const int16_t* const priors = graph_.priors.data();
    const Lanes* const own_priors = own_priors_.empty() ? nullptr : own_priors_.data();
    const int* const mask_of = mask_of_.data();
    const Ints keep_even = even_lanes(continued), keep_odd = odd_lanes(continued);
    Words recent = Words(decisions[std::max(begin - 1, 0) / 16].value);
    for (int error = begin; error < end; ++error, neighbours += degree, message += degree) {
      Shorts replies[unrolled ? kDegree : 1];
      Shorts posterior = own_priors ? own_priors[error].value : fill(priors[error]);
#pragma GCC unroll 8
      for (int i = 0; i < degree; ++i)
        posterior += replies[unrolled ? i : 0] = neighbours[i]->reply(message[i].value);
      if (__builtin_expect(mask_of[error], 0)) {
        // Its messages then stay at the cap or above, where no check notices them.
        const Shorts masked = masks_[mask_of[error]].value;
        posterior = (posterior & ~masked) | (fill(2 * graph_.cap) & masked);
      }
      const Words decision = Words(posterior) >> 15;
      recent = recent + recent + decision;
      decisions[unsigned(error) / 16].value = Shorts(recent);
      Ints* sum = sums[error].halves;
      sum[0] = (sum[0] & keep_even) + even_lanes(posterior);
      sum[1] = (sum[1] & keep_odd) + odd_lanes(posterior);
#pragma GCC unroll 8
      for (int i = 0; i < degree; ++i) {
        Check& check = *neighbours[i];
        const Shorts reply = unrolled ? replies[unrolled ? i : 0] : check.reply(message[i].value);
        check.receive(message[i].value = posterior - reply, Shorts(decision));
      }
    }
  }

  // For half of the lanes, the first least reliable error of a range. Adds to their totals.
  Ints weakest(int half, int begin, int end, Longs& total) const {
    Ints lowest = Ints{} + INT32_MAX, found = Ints{} - 1;
    for (int error = begin; error < end; ++error) {
      const Shorts mask = masks_[mask_of_[error]].value;
      const Ints masked = half ? odd_lanes(mask) : even_lanes(mask);
      const Ints sum = sums_[error].halves[half];
      const Ints size = sum < 0 ? -sum : sum, lower = (size < lowest) & ~masked;
      total += __builtin_convertvector(size & ~masked, Longs);
      lowest = lower ? size : lowest;
      found = lower ? Ints{} + error : found;
    }
    return found;
  }

  const beam::Graph& graph_;
  std::vector<int> run_ends_;  // of the runs of errors with one degree
  std::vector<Check> checks_;
  std::vector<Check*> neighbours_;  // of each edge
  std::vector<Sums> sums_;
  std::vector<Lanes> own_priors_;
  std::vector<Lanes> decisions_;  // 16 errors to a word, the last of them in bit 0
  std::vector<int> mask_of_;      // each error's entry of masks_; entry 0 masks no lane
  std::vector<Lanes> masks_;
  std::vector<int> masked_;
};
