// Sum-product belief propagation over both bases, on the part of the graph that a shot makes
// plausible. Included once in each namespace of simd_variants.h.
//
// A component is live once the loudest messages of its detectors would lift its odds past a
// threshold. A live one is awake while the present messages do so. Only those that are awake send
// messages, and a fixed background stands for all others. So the work follows the events, and not
// the size of the model. Components take their turns likeliest first, which about halves the
// sweeps.

class Propagation {
 public:
  Propagation(const osd::Graph& graph, const osd::Odds& priors)
      : graph_(graph),
        priors_(priors),
        checks_(graph.num_detectors + osd::kSpareDetectors),
        detectors_(graph.num_detectors),
        is_live_(graph.size()),
        lent_(graph.size()),
        heard_(graph.partners.items.size()),
        arrivals_(graph.size() + 1) {
    take_priors();
  }

  // After the priors have changed, or those of one component. Between shots only.
  void take_priors() {
    for (int detector = 0; detector < graph_.num_detectors; ++detector) rest(detector);
    peaks_ = priors_.quiet;
  }
  void take_prior(int component) { peaks_[component] = priors_.quiet[component]; }

  // Components whose log odds may pass `threshold` become live.
  void start(Span<int32_t> events, float threshold) {
    for (int detector : events) {
      Detector& own = touch(detector);
      own.fired = own.is_odd = own.is_loud = true;
      own.next_message = HUGE_VALF;
      ++unexplained_[graph_.bases[detector]];
      rest(detector);
      const float gain = -2 * own.peak;
      for (int component : graph_.components[detector]) peaks_[component] += gain;
    }
    widen(threshold);
  }

  void widen(float threshold) {
    threshold_ = threshold;
    for (int detector : touched_) {
      if (!detectors_[detector].is_loud) continue;
      for (int component : graph_.components[detector]) call(component, is_plausible(component));
    }
    admit();
  }

  // Takes in the components that could hide the quiet detectors of live ones. Sweeps do so only for
  // those that are needed, and a rival's are not. No sweep may follow.
  void reach_out(int basis) {
    constexpr float kLeastGain = 2;
    for (const Node& node : nodes_) {
      if (graph_.basis_of(node.component) != basis) continue;
      for (int detector : graph_.detectors[node.component]) {
        Detector& own = touch(detector);
        own.reach = std::max(own.reach, std::min(peaks_[node.component] - own.peak, 0.f));
      }
    }
    for (int detector : touched_) {
      const Detector& own = detectors_[detector];
      if (!own.fired && own.reach > own.peak + kLeastGain) raise(detector, own.reach);
    }
    admit();
  }

  void add(Span<int32_t> components) {
    for (int component : components) call(component, true);
    admit();
  }

  // Forgets the messages. `field(component)` is added to that component's log odds from now on.
  template <class Field>
  void restart(Field field) {
    forget_messages();
    for (int detector : touched_) {
      Detector& own = detectors_[detector];
      unexplained_[graph_.bases[detector]] += own.is_odd = own.fired;
      rest(detector);
    }
    keys_.clear();
    for (Node& node : nodes_) {
      const float pull = field(node.component);
      node = fresh_node(node.component, osd::rough_exp(pull));
      keys_.push_back(peaks_[node.component] + pull);
    }
    spare_.clear();
    for (int at : sorter_.descending(keys_)) spare_.push_back(nodes_[at]);
    nodes_.swap(spare_);
  }

  // Sweeps until the likely components explain the observables' events. Components with odds over
  // `waking` send messages. Returns the work.
  int64_t run(int least_sweeps, int most_sweeps, float waking) {
    for (int sweep = 1;; ++sweep) {
      weight_ = weight_ * kMemory + 1;
      for (Node& node : nodes_) {
        const float lent = std::max(lent_[node.component], 0.f), odds = node.pure + lent;
        float chance;
        if (node.is_awake || (chance = odds * likelihood_asleep(node)) > waking) {
          chance = update(node, odds, kSleep * waking);
        }
        node.chance = node.chance * kMemory + chance;
        node.lent = node.lent * kMemory + lent;
      }
      const bool is_explained = !unexplained_[0] && !(unexplained_[1] && graph_.is_observed[1]);
      if (sweep == most_sweeps || (sweep >= least_sweeps && is_explained)) {
        return int64_t(sweep) * nodes_.size();
      }
      grow();
    }
  }

  // For the live components of a basis. One that came after the last sweep gets its present odds.
  void advise(int basis, std::vector<osd::Advice>& advice) const {
    advice.resize(nodes_.size());
    size_t count = 0;
    const float share = 1 / weight_;
    for (const Node& node : nodes_) {
      advice[count] = {node.component, node.chance * share, node.pure + node.lent * share};
      if (node.chance == 0) {
        advice[count].odds += std::max(lent_[node.component], 0.f);
        advice[count].chance =
            1e-4f * osd::rough_exp(std::clamp(peaks_[node.component], -60.f, 0.f));
      }
      count += graph_.basis_of(node.component) == basis;
    }
    advice.resize(count);
  }

  // Ends a shot.
  void finish() {
    forget_messages();
    for (const Node& node : nodes_) is_live_[node.component] = false;
    nodes_.clear();
    const bool is_crowded = peaks_.size() < 200 * touched_.size();  // Then one copy is quicker.
    if (is_crowded) peaks_ = priors_.quiet;
    for (int detector : touched_) {
      if (!is_crowded && detectors_[detector].is_loud) {
        for (int component : graph_.components[detector]) take_prior(component);
      }
      detectors_[detector] = {};
      rest(detector);
    }
    touched_.clear();
  }

 private:
  typedef float Four __attribute__((vector_size(16)));

  // Beliefs swing where a shot is in doubt, so their moving average is reported.
  static constexpr float kMemory = 0.6f;
  static constexpr float kDamping = 0.2f;
  static constexpr float kSleep = 0.3f;  // of the odds that wake a component, so that none flickers
  static constexpr float kLouder = 5;    // times its last peak, for a message to count as a new one
  static constexpr float kLeastChange = 0.25f;  // that partners are told of
  // A bias is divided by, and near ±1 a float cannot hold it.
  static constexpr float kLeastBias = 1e-3f, kLoudest = 2e4f;

  // A live component.
  struct Node {
    osd::Quad detectors;
    int32_t component, more_quads, voice;
    float pure, field, chance, lent;
    bool is_awake;
  };
  // Of a component that has been awake.
  struct Voice {
    int32_t first_bias;
    float pull = 0;  // about what it last lent to a partner, for each unit of their joint odds
    bool is_chosen = false, has_lent = false, was_likely = false;
  };
  // A bias is (1 - odds) / (1 + odds). That of a detector is the product of all that it hears, and
  // is negated if it fired. `message` is the same as odds: what it tells those that are asleep.
  struct Check {
    float bias = 0, message = 1;
  };
  struct Detector {
    float peak = 0, next_message = 0, reach = -HUGE_VALF;
    bool is_touched = false, is_loud = false, fired = false, is_odd = false;
  };

  void rest(int detector) {
    const float odds = priors_.background[detector], bias = (1 - odds) / (1 + odds);
    checks_[detector] = detectors_[detector].fired ? Check{-bias, 1 / odds} : Check{bias, odds};
  }

  Detector& touch(int detector) {
    Detector& own = detectors_[detector];
    if (own.is_touched) return own;
    touched_.push_back(detector);
    own.is_touched = true;
    own.peak = osd::quick_log(priors_.background[detector]);
    own.next_message = kLouder * priors_.background[detector];
    return own;
  }

  bool is_plausible(int component) const { return peaks_[component] > threshold_; }

  // With no branch, which would often be mispredicted.
  void call(int component, bool is_wanted) {
    const int is_new = is_wanted & !is_live_[component];
    arrivals_[num_arrivals_] = component;
    num_arrivals_ += is_new;
    is_live_[component] |= is_new;
  }

  void grow() {
    for (int detector : touched_) {
      Detector& own = detectors_[detector];
      const float message = checks_[detector].message;
      if (message <= own.next_message) continue;
      own.next_message = kLouder * message;
      raise(detector, osd::quick_log(message));
    }
    admit();
  }

  void raise(int detector, float peak) {
    Detector& own = detectors_[detector];
    const float gain = peak - std::exchange(own.peak, peak);
    own.is_loud = true;
    for (int component : graph_.components[detector]) {
      call(component, (peaks_[component] += gain) > threshold_);
    }
  }

  Node fresh_node(int component, float field) const {
    const Span<osd::Quad> quads = graph_.quads[component];
    return {quads[0], component, quads.size() - 1, -1, priors_.pure[component], field, 0, 0, false};
  }

  void admit() {
    keys_.resize(std::exchange(num_arrivals_, 0));
    for (size_t at = 0; at < keys_.size(); ++at) keys_[at] = peaks_[arrivals_[at]];
    for (int at : sorter_.descending(keys_)) nodes_.push_back(fresh_node(arrivals_[at], 1));
  }

  static Four clamped(Four value, float low, float high) {
    value = value < low ? Four{} + low : value;
    return value > high ? Four{} + high : value;
  }

  float product_at(const osd::Quad& at) const {
    return (checks_[at[0]].message * checks_[at[1]].message) *
           (checks_[at[2]].message * checks_[at[3]].message);
  }

  float likelihood_asleep(const Node& node) const {
    float product = node.field * product_at(node.detectors);
    for (int at = 1; at <= node.more_quads; ++at) {
      product = std::clamp(product, 1e-18f, 1e18f) * product_at(graph_.quads[node.component][at]);
    }
    return product;
  }

  // What each detector hears from all but this component, whose own biases are `own`.
  Four messages_to(const osd::Quad& at, Four own) const {
    const Four all = {checks_[at[0]].bias, checks_[at[1]].bias, checks_[at[2]].bias,
                      checks_[at[3]].bias};
    const Four difference = own - all;
    const Four divisor = clamped(difference * (own + all), 1e-30f, 4);
    return clamped(difference * difference / divisor, 1 / kLoudest, kLoudest);
  }

  void tell(const osd::Quad& at, Four& own, Four messages, float posterior, float damping) {
    Four bias = (messages - posterior) / (messages + posterior);
    bias += damping * (own - bias);
    own = bias = bias * bias < kLeastBias * kLeastBias ? Four{} + kLeastBias : bias;
    const Four all = (1 - messages) / (1 + messages) * bias, odds = (1 - all) / (1 + all);
    for (int lane = 0; lane < 4; ++lane) checks_[at[lane]] = {all[lane], odds[lane]};
  }

  // Returns the chance that the component happened.
  float update(Node& node, float odds, float sleeping) {
    if (node.voice < 0) give_voice(node);
    Voice& voice = voices_[node.voice];
    Four* biases = &biases_[voice.first_bias];
    const osd::Quad* quads = graph_.quads[node.component].begin();
    const Four messages = messages_to(node.detectors, biases[0]);
    Four product = messages;
    for (int at = 1; at <= node.more_quads; ++at) {
      product = clamped(product * messages_to(quads[at], biases[at]), 1e-8f, 1e8f);
    }
    const float likelihood =
        std::min((product[0] * product[1]) * (product[2] * product[3]) * node.field, 1e15f);
    const float posterior = likelihood * odds;
    node.is_awake = posterior > sleeping;
    const float told = node.is_awake ? posterior : 0, damping = node.is_awake ? kDamping : 0;
    tell(node.detectors, biases[0], messages, told, damping);
    for (int at = 1; at <= node.more_quads; ++at) {
      tell(quads[at], biases[at], messages_to(quads[at], biases[at]), told, damping);
    }
    if ((posterior > 1) != voice.is_chosen) choose(node.component, voice);
    const bool lends = node.is_awake && likelihood > 1;
    const float pull = lends ? likelihood / (1 + posterior) : 0;
    if (std::abs(pull - voice.pull) > kLeastChange * voice.pull) {
      voice.pull = pull;
      lend(node, voice, likelihood, odds);
    }
    if (posterior > 0.5f && !std::exchange(voice.was_likely, true)) call_partners(node.component);
    return posterior / (1 + posterior);
  }

  void give_voice(Node& node) {
    node.voice = int32_t(voices_.size());
    voices_.push_back({int32_t(biases_.size())});
    for (int at = 0; at <= node.more_quads; ++at) biases_.push_back(Four{} + 1);
    for (int detector : graph_.detectors[node.component]) touch(detector);
  }

  void choose(int component, Voice& voice) {
    voice.is_chosen ^= true;
    int& unexplained = unexplained_[graph_.basis_of(component)];
    for (int detector : graph_.detectors[component]) {
      unexplained += (detectors_[detector].is_odd ^= true) ? 1 : -1;
    }
  }

  // A partner's odds gain those of their joint error, as far as this component speaks for it.
  void lend(const Node& node, Voice& voice, float likelihood, float odds) {
    if (!std::exchange(voice.has_lent, true)) lenders_.push_back(node.component);
    const int32_t* ties = &graph_.partners.starts[node.component];
    const float share = voice.pull > 0, pure = node.pure;
    for (int tie = ties[0], end = ties[1]; tie < end; ++tie) {
      const float others = std::max(odds - heard_[graph_.reverse_ties[tie]], pure);
      const float lent =
          share * priors_.joint[tie] * (likelihood + others) / (1 + likelihood * others);
      lent_[graph_.partners.items[tie]] += lent - std::exchange(heard_[tie], lent);
    }
  }

  void call_partners(int component) {
    for (int partner : graph_.partners[component]) {
      const float gain = osd::quick_log(1 + std::max(lent_[partner], 0.f) / priors_.pure[partner]);
      call(partner, peaks_[partner] + gain > threshold_);
    }
  }

  void forget_messages() {
    admit();
    for (int lender : lenders_) {
      const int32_t* ties = &graph_.partners.starts[lender];
      for (int tie = ties[0], end = ties[1]; tie < end; ++tie) {
        lent_[graph_.partners.items[tie]] = heard_[tie] = 0;
      }
    }
    lenders_.clear();
    voices_.clear();
    biases_.clear();
    weight_ = unexplained_[0] = unexplained_[1] = 0;
  }

  const osd::Graph& graph_;
  const osd::Odds& priors_;
  std::vector<Check> checks_;
  std::vector<Detector> detectors_;
  // By component. A flag is no byte, as a write to one would alias every pointer.
  std::vector<uint16_t> is_live_;
  std::vector<float> peaks_;  // the log odds under its detectors' loudest messages
  std::vector<float> lent_;   // the odds that its partners add
  std::vector<float> heard_;  // the same, by tie
  std::vector<int32_t> arrivals_, touched_, lenders_;
  size_t num_arrivals_ = 0;
  std::vector<Node> nodes_, spare_;
  std::vector<Voice> voices_;
  std::vector<Four> biases_;
  std::vector<float> keys_;
  osd::Sorter sorter_;
  float threshold_ = 0, weight_ = 0;
  int unexplained_[2] = {};  // by basis: detectors that the chosen components leave odd
};
