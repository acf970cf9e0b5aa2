// Decodes a shot: one draw, and more only while there is doubt. Included once in each namespace of
// simd_variants.h.

#include "propagation.h"
#include "elimination.h"
#include "descent.h"
#include "draws.h"
#include "../../networks/tanner/native/network.h"
#include "inquiry.h"

class DoubtingSearch final : public osd::Search {
 public:
  DoubtingSearch(const osd::ErrorModel& model, const osd::Graph& graph, Watchdog& watchdog)
      : model_(model),
        graph_(graph),
        usual_(graph, model.costs),
        priors_(usual_),
        watchdog_(watchdog),
        draws_(graph, priors_, watchdog) {}

  bool take_priors(const osd::Shot& shot) override {
    give_priors_back();
    if ((has_all_priors_ = is_another_model(shot))) {
      costs_ = model_.costs;
      for (int at = 0; at < shot.repriced.size(); ++at) costs_[shot.repriced[at]] = shot.costs[at];
      priors_.take(graph_, costs_);
      draws_.propagation.take_priors();
      return priors_.suits_components(graph_);
    }
    repriced_.assign(shot.repriced.begin(), shot.repriced.end());
    for (int at = 0; at < shot.repriced.size(); ++at) set_cost(repriced_[at], shot.costs[at]);
    return std::none_of(repriced_.begin(), repriced_.end(), [&](int error) {
      constexpr float kLikely = 0.05f;
      const int tie = ~graph_.places[error];
      return tie >= 0 && priors_.joint[tie] > kLikely && priors_.outweighs_its_halves(graph_, tie);
    });
  }

  void decode(const osd::Shot& shot, const osd::Request& request, osd::Effort effort,
              osd::Answer& answer) override {
    answer.errors.clear();
    answer.has_given_up = false;
    answer.asked = asked_ = nullptr;
    const bool may_ask = (request.network || request.only_asks) && !shot.log_odds;
    if (request.network) effort.margin = std::max(effort.margin, request.network_doubt);
    draws_.start(shot, kFirst, may_ask);
    answer.is_possible = look();
    answer.is_settled = answer.is_possible && margin() >= effort.margin;
    const bool persists = !answer.is_settled && (request.draws > 1 || may_ask);
    if (answer.is_possible && (request.errors || !answer.is_settled)) {
      answer.is_possible = search_unobserved();
    }
    if (answer.is_possible) {
      if (persists) {
        draws_.offer_all();
        turn_ = 1, stale_ = 0;
        answer.is_settled = may_ask && !draws_.has_seen_all() ? consult(shot, request, effort)
                                                              : persist(request.draws, effort);
        chosen_ = draws_.classes.known()[best_rank()].components;
        answer.asked = asked_;
      }
      if (request.odds) {
        draws_.has_seen_all() ? list_all_rivals()
        : persists            ? list_known_rivals()
                              : list_drawn_rivals();
      }
      answer.has_given_up = evidence_.surprise > evidence_.size && looks_random();
      draws_.pricer.join(chosen_, answer.errors);
    }
    draws_.propagation.finish();
  }

  const osd::Evidence& evidence() const override { return evidence_; }

  float lightest_logical() override {
    constexpr size_t kMostSeeds = 2048, kColumns = 400;
    give_priors_back();
    osd::Surroundings& surroundings = draws_.surroundings;
    Descent descent(graph_);
    osd::Random random;
    osd::Table rivals;
    std::vector<float> gaps;
    float lightest = HUGE_VALF;
    for (int seed : surroundings.likeliest_flips(kMostSeeds)) {
      const std::vector<osd::Advice>& near = surroundings.of({&seed, &seed + 1}, kColumns);
      descent.draw(near, {nullptr, nullptr}, kColumns, 0, random);
      descent.explore(kWide.logical_tries, 0, rivals, gaps);
      for (float gap : gaps) lightest = std::min(lightest, gap);
    }
    return lightest / priors_.scale;
  }

 private:
  // Most shots end with the first look. The second takes in the rivals that hide several of their
  // detectors, and the wide one serves shots that stay in doubt.
  static constexpr Breadth kFirst{1.17f, 0.97f, 2, 10, 8, 6, 0};
  static constexpr Breadth kSecond{1.5f, 1.15f, 3, 12, 10, 12, 0};
  static constexpr Breadth kWide{2.f, 1.5f, 3, 12, 14, 12, 8};
  static constexpr int kFirstWideDraw = 5;
  // With no observables the likeliest errors are wanted, and any surprise may hide a rival.
  static constexpr float kUnknownGap = 14;

  // Small changes hardly move the background and the scale, which take a pass over the model.
  bool is_another_model(const osd::Shot& shot) const {
    constexpr float kShare = 0.25f;  // of the errors of a usual shot
    float change = 0;
    for (int at = 0; at < shot.repriced.size(); ++at) {
      const auto odds = [](double cost) {
        return osd::rough_exp(-std::clamp<float>(cost, -9, 70));
      };
      change += std::abs(odds(shot.costs[at]) - odds(model_.costs[shot.repriced[at]]));
    }
    return usual_.scale < 1 ? change > 0 : change > kShare * usual_.usual_size;
  }

  void set_cost(int error, double cost) {
    for (int component : priors_.set(graph_, error, cost)) draws_.propagation.take_prior(component);
  }

  void give_priors_back() {
    for (int error : repriced_) set_cost(error, model_.costs[error]);
    repriced_.clear();
    if (!std::exchange(has_all_priors_, false)) return;
    priors_ = usual_;
    draws_.propagation.take_priors();
  }

  // The first draw, of the bases that have observables.
  bool look() {
    chosen_.clear();
    evidence_.surprise = 0;
    evidence_.first_gap = graph_.has_observables ? HUGE_VALF : kUnknownGap;
    for (int basis = 0; basis < graph_.num_bases; ++basis) {
      if (!graph_.is_observed[basis]) continue;
      if (!draws_.search(basis, kFirst, 0)) return false;
      draws_.side(basis).descent.list_chosen(chosen_);
      for (float gap : draws_.side(basis).gaps) {
        evidence_.first_gap = std::min(evidence_.first_gap, gap);
      }
    }
    for (int component : chosen_) {
      if (graph_.is_context(component)) continue;
      constexpr float kLeastChance = 4.5e-5f;  // Propagation's word is worth no more than 10 nats.
      const float chance = draws_.side(graph_.basis_of(component)).descent.chance_of(component);
      evidence_.surprise -= osd::quick_log(std::clamp(chance, kLeastChance, 1.f));
    }
    evidence_.size = int(chosen_.size());
    return true;
  }

  // The gap among the classes found misses the shots whose right class was never found. Their
  // answers surprise propagation.
  float margin() const {
    constexpr float kWidestGap = 20, kSurpriseWeight = 4;
    const float surprise = evidence_.surprise_in_proportion(1);
    return std::min(evidence_.first_gap, kWidestGap) - kSurpriseWeight * osd::quick_log(surprise);
  }

  bool search_unobserved() {
    if (graph_.num_bases == 1 || graph_.is_observed[1]) return true;
    if (!draws_.search(1, kFirst, 0)) return false;
    draws_.side(1).descent.list_chosen(chosen_);
    return true;
  }

  // Draws go on for longer, the greater the surprise and the closer the runner-up. False if they
  // run out first.
  bool persist(int most_draws, osd::Effort effort) {
    constexpr float kGapScale = 4;  // in nats
    // A lost propagation may find no rival at all, so a wide gap then proves little.
    constexpr float kDrawsWhenLost = 0.5f, kLostSurprise = 40;
    const float lost = std::min(evidence_.surprise / (evidence_.size + 1), 4.f);
    const float patience = effort.patience * std::sqrt(evidence_.surprise + 0.1f);
    const float least =
        kDrawsWhenLost * lost * lost * std::min(evidence_.surprise / kLostSurprise, 1.f);
    bool is_settled = false;
    while (!is_settled && turn_ < most_draws) {
      take_turn([&] { draw_again(turn_, stale_); });
      is_settled = stale_ >= std::max(least, patience * osd::rough_exp(-known_gap() / kGapScale));
    }
    return is_settled;
  }

  template <class Draw>
  void take_turn(const Draw& draw) {
    constexpr float kNews = 1, kClose = 8;  // in nats
    const uint64_t leader = draws_.classes.known()[0].logical;
    const double cost = draws_.classes.known()[0].cost, gap = known_gap();
    draw();
    const osd::Explanation& best = draws_.classes.known()[0];
    const bool is_news = best.logical != leader || best.cost < cost - kNews ||
                         known_gap() < std::min<double>(gap - kNews, kClose);
    stale_ = is_news ? 0 : stale_ + 1;
    ++turn_;
  }

  // The usual draws, and then the network, which prices the classes. If it thinks that the right
  // one may be missing, a draw in its order follows, and more for as long as the odds warrant.
  bool consult(const osd::Shot& shot, const osd::Request& request, osd::Effort effort) {
    // The log odds of a miss are paid for in draws that bring no news.
    constexpr float kNegligibleMiss = -4.5f, kDrawsPerNat = 7;
    constexpr float kLostInNats = 3;  // A lost propagation's wide gap proves little.
    // One draw is kept for the network.
    const bool is_settled = persist(request.draws - !request.only_asks, effort);
    const bool is_lost = evidence_.surprise * request.network_doubt > kLostInNats * evidence_.size;
    if (is_settled && !is_lost && known_gap() >= request.network_doubt) return true;
    ask(shot, request);
    if (request.only_asks) return true;
    const float excess = std::min(asked_->opinion->miss, 0.f) - kNegligibleMiss;
    const float least_stale = graph_.has_observables ? kDrawsPerNat * excess : stale_ + 1;
    if (stale_ >= least_stale) return true;
    if (turn_ >= request.draws) return false;
    take_turn([&] { draws_.follow(*asked_->opinion, kWide); });
    while (stale_ < least_stale && turn_ < request.draws) {
      take_turn([&] { draw_again(turn_, stale_); });
    }
    ask(shot, request);
    return stale_ >= least_stale;
  }

  void ask(const osd::Shot& shot, const osd::Request& request) {
    if (!inquiry_) inquiry_.emplace(graph_, priors_, draws_);
    asked_ = &inquiry_->ask(request.network, shot.events, stale_);
    watchdog_.count(8 * asked_->question.size());
  }

  int best_rank() const {
    if (!asked_ || !asked_->opinion) return 0;
    const std::vector<float>& prices = asked_->opinion->prices;
    return int(std::min_element(prices.begin(), prices.end()) - prices.begin());
  }

  // Random bits take a component for every few detectors, far more than any shot of the model.
  bool looks_random() const {
    constexpr float kDetectorsPerComponent = 8, kDeviations = 6;
    const float usual = priors_.usual_size + repriced_.size();
    const float size = graph_.in_basis(chosen_, 0).size();
    return size > usual + kDeviations * std::sqrt(usual + 1) &&
           size * kDetectorsPerComponent > std::count(graph_.bases.begin(), graph_.bases.end(), 0);
  }

  double known_gap() const {
    constexpr double kFar = 30;
    if (!graph_.has_observables) return kUnknownGap / 2;
    const Span<osd::Explanation> known = draws_.classes.known();
    return known.size() > 1 ? std::min(known[1].cost - known[0].cost, kFar) : kFar;
  }

  // Every other draw leans toward a close rival, so that its class gets a fair price. The rest are
  // jittered. They lean toward the leader, until that has stopped bringing news.
  void draw_again(int turn, int stale) {
    constexpr float kCloseRival = 9, kRivalPull = 3, kLeaderPull = 1;
    constexpr float kMildJitter = 0.6f, kWildJitter = 1.3f, kNoise = 1.2f;
    const Span<osd::Explanation> known = draws_.classes.known();
    const Breadth& breadth = turn < kFirstWideDraw ? kSecond : kWide;
    const bool is_wild = turn >= kFirstWideDraw && turn / 2 % 2;
    const auto is_close = [&](int at) {
      return at < known.size() && known[at].cost - known[0].cost < kCloseRival;
    };
    if (turn == 1) {
      draws_.propagate(breadth, 0, {nullptr, nullptr}, 0);
    } else if (turn % 2 == 0 && is_close(1)) {
      const osd::Set& rival = known[turn % 4 == 0 && is_close(2) ? 2 : 1].components;
      const Span<int32_t> observed = graph_.is_observed[1] ? rival : graph_.in_basis(rival, 0);
      draws_.propagate(breadth, kMildJitter, observed, kRivalPull);
    } else {
      draws_.propagate(breadth, is_wild ? kWildJitter : kMildJitter, known[0].components,
                       stale >= 4 && turn % 3 == 0 ? 0 : kLeaderPull);
    }
    // Where propagation has missed most of the answer, as on dense checks, its order is worth less.
    const bool is_lost = evidence_.surprise > 2 * evidence_.size;
    const float noise = is_lost || draws_.is_advised() || (turn > 2 && turn % 3 == 1) ? kNoise : 0;
    for (int basis = 0; basis < graph_.num_bases; ++basis) draws_.search(basis, breadth, noise);
    draws_.offer_all();
  }

  void begin_rivals() {
    osd::clear(evidence_.rivals);
    evidence_.gaps.clear();
    evidence_.has_seen_all = draws_.has_seen_all();
    evidence_.miss.reset();
  }

  void add_rival(Span<int32_t> change, double gap) {
    flips_.clear();
    for (int component : change) {
      const Span<int32_t> own = model_.observables[graph_.pure_errors[component]];
      flips_.insert(flips_.end(), own.begin(), own.end());
    }
    cancel_pairs(flips_);
    if (flips_.empty() || gap == HUGE_VALF) return;
    evidence_.rivals.add(flips_);
    evidence_.gaps.push_back(float(std::max(gap, 0.0) / priors_.scale));
  }

  // Tries every sum of the few null vectors, in the order of a Gray code.
  void list_all_rivals() {
    begin_rivals();
    const Descent& descent = draws_.side(0).descent;
    const osd::Table& vectors = descent.elimination.null_vectors;
    const auto apply = [&](int vector) {
      for (int column : vectors[vector]) shift_.push_back(descent.component_at(column));
    };
    const double least = draws_.pricer.cost_of(chosen_);
    sums_.clear();
    shift_.clear();
    for (int step = 1; step < 1 << vectors.size(); ++step) {
      apply(__builtin_ctz(step));
      cancel_pairs(shift_);
      const uint64_t logical = graph_.class_of(shift_);
      if (!logical) continue;
      osd::toggle(chosen_, shift_, other_);
      sums_.emplace_back(logical, draws_.pricer.cost_of(other_) - least, step ^ step >> 1);
    }
    std::sort(sums_.begin(), sums_.end());
    uint64_t last = 0;
    for (const auto& [logical, gap, members] : sums_) {
      if (std::exchange(last, logical) == logical) continue;
      shift_.clear();
      for (int left = members; left; left &= left - 1) apply(__builtin_ctz(left));
      add_rival(shift_, gap);
    }
  }

  // From a wider elimination. It cannot change the answer, which must not depend on the request.
  void list_drawn_rivals() {
    begin_rivals();
    const size_t likely = add_likely_components();
    for (int basis = 0; basis < graph_.num_bases; ++basis) {
      if (!graph_.is_observed[basis]) continue;
      draws_.propagation.reach_out(basis);
      draws_.search(basis, kFirst, 0, likely);
      const Draws::Side& side = draws_.side(basis);
      other_.clear();
      side.descent.list_chosen(other_);
      osd::toggle(other_, graph_.in_basis(chosen_, basis), shift_);
      if (graph_.class_of(shift_)) {
        add_rival(shift_, 0);
        continue;
      }
      for (int at = 0; at < side.rivals.size(); ++at) add_rival(side.rivals[at], side.gaps[at]);
    }
  }

  // A shot's own priors may make a logical error cheap far from any event.
  size_t add_likely_components() {
    constexpr float kGain = 4;
    other_.clear();
    const auto consider = [&](int component) {
      if (priors_.pure[component] > kGain * usual_.pure[component]) other_.push_back(component);
    };
    for (int error : repriced_) {
      if (graph_.places[error] >= 0) consider(graph_.places[error]);
    }
    for (int component = 0; has_all_priors_ && component < graph_.size(); ++component) {
      consider(component);
    }
    draws_.propagation.add(other_);
    return other_.size();
  }

  void list_known_rivals() {
    begin_rivals();
    const Span<osd::Explanation> known = draws_.classes.known();
    const tanner::Opinion* opinion = asked_ ? asked_->opinion : nullptr;
    const int best = best_rank();
    if (opinion) evidence_.miss = opinion->miss;
    for (int at = 0; at < known.size(); ++at) {
      osd::toggle(known[at].components, chosen_, shift_);
      const bool is_priced = opinion && at < int(opinion->prices.size());
      add_rival(shift_, is_priced ? priors_.scale * (opinion->prices[at] - opinion->prices[best])
                                  : known[at].cost - known[best].cost);
    }
  }

  const osd::ErrorModel& model_;
  const osd::Graph& graph_;
  const osd::Odds usual_;
  osd::Odds priors_;
  bool has_all_priors_ = false;
  std::vector<int32_t> repriced_;
  std::vector<double> costs_;
  Watchdog& watchdog_;
  Draws draws_;
  int turn_ = 0, stale_ = 0;  // the draws so far, and those since one last brought news
  std::optional<Inquiry> inquiry_;
  const osd::Case* asked_ = nullptr;
  osd::Set chosen_, other_, shift_, flips_;
  std::vector<std::tuple<uint64_t, double, int>> sums_;  // of null vectors: class, gap, members
  osd::Evidence evidence_;
};

inline osd::Search* new_search(const osd::ErrorModel& model, const osd::Graph& graph,
                               Watchdog& watchdog) {
  return new DoubtingSearch(model, graph, watchdog);
}
