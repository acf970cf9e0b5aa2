// A draw: advice, then an elimination and a descent in each basis. Included once in each namespace
// of simd_variants.h.

// How much of the graph a draw looks at, and how hard.
struct Breadth {
  float threshold;  // in usual costs: the log odds under which a component is not live
  float waking;     // in the same way, under which it sends no messages
  int least_sweeps, most_sweeps;
  float columns_per_event;
  int logical_tries, plain_tries;
};

class Draws {
 public:
  Draws(const osd::Graph& graph, const osd::Odds& priors, Watchdog& watchdog)
      : propagation(graph, priors),
        pricer(graph, priors),
        classes(graph, pricer),
        surroundings(graph, priors),
        graph_(graph),
        priors_(priors),
        watchdog_(watchdog),
        sides_{Side(graph), Side(graph)},
        nearby_(graph),
        pulls_(graph.size()) {}

  struct Side {
    explicit Side(const osd::Graph& graph) : descent(graph) {}
    osd::Set events;
    std::vector<osd::Advice> advice;
    Descent descent;
    osd::Table rivals;  // changes into other classes
    std::vector<float> gaps;
  };

  Propagation propagation;
  osd::Pricer pricer;
  osd::Classes classes;
  osd::Surroundings surroundings;
  osd::Beliefs beliefs;

  const Side& side(int basis) const { return sides_[basis]; }
  bool is_advised() const { return is_advised_; }
  // So small that every component is looked at.
  bool is_small() const { return graph_.size() <= kLeastColumns; }
  bool has_seen_all() const {
    constexpr int kFewNullVectors = 12;
    return is_small() && graph_.num_bases == 1 &&
           sides_[0].descent.elimination.null_vectors.size() <= kFewNullVectors;
  }

  void start(const osd::Shot& shot, const Breadth& breadth, bool keeps_beliefs) {
    if ((keeps_beliefs_ = keeps_beliefs)) beliefs.start(graph_);
    is_plain_ = is_fresh_ = true;
    opinion_ = nullptr;
    for (Side& side : sides_) side.events.clear();
    for (int detector : shot.events) sides_[graph_.bases[detector]].events.push_back(detector);
    random_ = osd::Random(osd::hash_of(shot.events));
    classes.clear();
    if ((is_advised_ = shot.log_odds)) return take_advice(shot.log_odds);
    propagation.start(shot.events, log_odds_at(breadth.threshold));
    if (is_small()) {
      missing_.resize(graph_.size());
      std::iota(missing_.begin(), missing_.end(), 0);
      propagation.add(missing_);
    }
    sweep(breadth);
  }

  void widen(const Breadth& breadth) { propagation.widen(log_odds_at(breadth.threshold)); }

  // Propagates again, with `pull` added to the log odds of `favoured`, and a random `jitter` to
  // all.
  void propagate(const Breadth& breadth, float jitter, Span<int32_t> favoured, float pull) {
    if (is_advised_) return;
    widen(breadth);
    is_plain_ = !jitter, is_fresh_ = true;
    for (int component : favoured) pulls_[component] = pull;
    propagation.restart([&](int component) { return pulls_[component] + jitter * random_.bell(); });
    for (int component : favoured) pulls_[component] = 0;
    sweep(breadth);
  }

  // False if nothing explains that basis's events.
  bool search(int basis, const Breadth& breadth, float noise, size_t columns = 0) {
    Side& side = sides_[basis];
    columns += kLeastColumns + size_t(breadth.columns_per_event * side.events.size());
    for (bool is_first_try = true;; is_first_try = false) {
      if (!is_advised_) propagation.advise(basis, side.advice);
      if (keeps_beliefs_ && is_fresh_ && is_first_try) beliefs.note(side.advice, is_plain_);
      if (opinion_) beliefs.revise(side.advice, *opinion_);
      if (side.descent.draw(side.advice, side.events, columns, noise, random_)) break;
      side.descent.elimination.find_missing(missing_);
      if (missing_.empty()) return false;
      propagation.add(missing_);
      watchdog_.count(side.advice.size());
    }
    const int tries = is_small() ? kLeastColumns : breadth.logical_tries;
    side.descent.explore(graph_.is_observed[basis] * tries, breadth.plain_tries, side.rivals,
                         side.gaps);
    watchdog_.count(side.descent.work());
    const bool hides_rivals = priors_.reach > 1 && graph_.is_observed[basis] && !is_small();
    if (hides_rivals) search_around_rare_errors(side, breadth);
    return true;
  }

  // A whole draw, in the network's order and at its costs.
  void follow(const tanner::Opinion& opinion, const Breadth& breadth) {
    opinion_ = &opinion;
    for (int basis = 0; basis < graph_.num_bases; ++basis) search(basis, breadth, 0);
    opinion_ = nullptr;
    offer_all();
  }

  // After a search of each basis: gives `classes` the answer and its rivals, each completed.
  void offer_all() {
    constexpr float kWidestGap = 14;  // The other basis seldom makes up for more.
    beliefs.draws += std::exchange(is_fresh_, false);
    drawn_.clear();
    for (int basis = 0; basis < graph_.num_bases; ++basis) {
      sides_[basis].descent.list_chosen(drawn_);
      if (graph_.num_bases > 1) sides_[basis].descent.take_odds(priors_.pure);
    }
    if (keeps_beliefs_) beliefs.note_answer(drawn_);
    candidate_ = drawn_;
    offer_candidate(1);
    for (int basis = 0; basis < graph_.num_bases; ++basis) {
      const Side& side = sides_[basis];
      for (int at = 0; at < side.rivals.size(); ++at) {
        if (side.gaps[at] > (is_small() ? 1e3f : kWidestGap)) continue;
        osd::toggle(drawn_, side.rivals[at], candidate_);
        offer_candidate(1 - basis);
      }
    }
    candidate_ = classes.known()[0].components;
    if (graph_.num_bases > 1) offer_candidate(1);
  }

 private:
  static constexpr int kLeastColumns = 100;

  // At higher noise the threshold stays where it is, or rivals would be left out.
  float log_odds_at(float usual_costs) const {
    return -usual_costs * priors_.reach * std::max(priors_.usual_cost, 6.f);
  }

  void sweep(const Breadth& breadth) {
    const float waking = osd::rough_exp(log_odds_at(breadth.waking));
    watchdog_.count(propagation.run(breadth.least_sweeps, breadth.most_sweeps, waking));
  }

  // A few usual errors may be likelier than a rare one of the answer, yet fire so little that
  // propagation never sees them. An elimination in the order of the priors adds them as rivals.
  void search_around_rare_errors(Side& side, const Breadth& breadth) {
    constexpr float kRare = 1.7f;  // in usual costs
    constexpr size_t kColumnsAround = 150;
    const float rare = osd::rough_exp(-kRare * priors_.usual_cost);
    drawn_.clear();
    trial_.clear();
    nearby_.advice.clear();
    side.descent.list_chosen(drawn_);
    for (int component : drawn_) {
      nearby_.advice.push_back({component, 1, side.descent.odds_of(component)});
      if (nearby_.advice.back().odds < rare) trial_.push_back(component);
    }
    if (trial_.empty()) return;
    for (const osd::Advice& near : surroundings.of(trial_, kColumnsAround * trial_.size())) {
      if (!std::binary_search(drawn_.begin(), drawn_.end(), near.component)) {
        nearby_.advice.push_back(near);
      }
    }
    Descent& descent = nearby_.descent;
    descent.draw(nearby_.advice, side.events, nearby_.advice.size(), 0, random_);
    descent.explore(breadth.logical_tries, 0, nearby_.rivals, nearby_.gaps);
    watchdog_.count(descent.work());
    // The descent may have left the answer, and so is a rival itself.
    nearby_.rivals.end_list();
    nearby_.gaps.push_back(0);
    trial_.clear();
    descent.list_chosen(trial_);
    osd::toggle(drawn_, trial_, candidate_);
    for (int at = 0; at < nearby_.rivals.size(); ++at) {
      osd::toggle(candidate_, nearby_.rivals[at], trial_);
      if (!graph_.class_of(trial_)) continue;
      side.rivals.add(trial_);
      side.gaps.push_back(std::max(0.f, descent.cost() - side.descent.cost() + nearby_.gaps[at]));
    }
  }

  void take_advice(const float* log_odds) {
    sides_[0].advice.clear();
    for (int component = 0; component < graph_.size(); ++component) {
      const float chance = 1 / (1 + std::exp(-log_odds[graph_.pure_errors[component]]));
      sides_[0].advice.push_back({component, chance, priors_.pure[component]});
    }
  }

  void offer_candidate(int first_basis) {
    if (graph_.num_bases > 1) {
      double cost = pricer.cost_of(candidate_);
      for (int basis : {first_basis, 1 - first_basis}) fit(basis, cost);
    }
    classes.offer(candidate_);
  }

  // Descends in one basis, at the odds that the candidate's components in the other give it. Those
  // let two components claim one partner, so each step is checked.
  void fit(int basis, double& cost) {
    Descent& descent = sides_[basis].descent;
    descent.restore();
    osd::toggle(candidate_, drawn_, trial_);
    for (int component : trial_) descent.flip(component);
    partners_.clear();
    for (int component : candidate_) {
      if (graph_.basis_of(component) == basis) continue;
      const int32_t* ties = &graph_.partners.starts[component];
      for (int tie = ties[0]; tie < ties[1]; ++tie) {
        const int partner = graph_.partners.items[tie];
        if (!pulls_[partner]) partners_.push_back(partner);
        pulls_[partner] += priors_.joint[tie] / priors_.pure[component];
      }
    }
    for (int partner : partners_) {
      descent.set_odds(partner, priors_.pure[partner] + std::exchange(pulls_[partner], 0));
    }
    descent.descend_if([&](const osd::Set& change) {
      osd::toggle(candidate_, change, trial_);
      const double after = pricer.cost_of(trial_);
      if (after > cost - 1e-6) return false;
      cost = after;
      candidate_.swap(trial_);
      return true;
    });
  }

  const osd::Graph& graph_;
  const osd::Odds& priors_;
  Watchdog& watchdog_;
  Side sides_[2];
  Side nearby_;  // of the search around rare errors
  osd::Random random_;
  bool is_advised_ = false, keeps_beliefs_ = false;
  bool is_plain_ = true, is_fresh_ = true;  // The last propagation had no jitter; no draw used it.
  const tanner::Opinion* opinion_ = nullptr;
  std::vector<float> pulls_;  // by component, and 0 between calls
  osd::Set drawn_, candidate_, trial_;
  std::vector<int32_t> missing_, partners_;
};
