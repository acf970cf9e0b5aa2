// Puts what the draws have found to the Tanner network, as a question. Included once in each
// namespace of simd_variants.h.

class Inquiry {
 public:
  Inquiry(const osd::Graph& graph, const osd::Odds& priors, Draws& draws)
      : graph_(graph),
        priors_(priors),
        draws_(draws),
        beliefs_(draws.beliefs),
        elimination_(graph),
        hub_of_(graph.num_detectors, -1) {
    case_.graph = &graph;
  }

  // With no weights, the question is only put. `stale` draws have gone by with no news.
  const osd::Case& ask(const tanner::Weights* weights, Span<int32_t> events, int stale) {
    pose(events, stale);
    case_.opinion = weights ? &network_.answer(*weights, question()) : nullptr;
    return case_;
  }

 private:
  static constexpr float kWidestGap = 14;   // of a class that is asked about
  static constexpr float kDearestLoop = 6;  // in nats; dearer ones add nothing to a class's odds
  static constexpr float kFar = 15;

  // The live graph as one class's explanation sees it.
  struct View {
    std::vector<uint8_t> is_chosen;
    std::vector<float> gains;  // by node: the log of what its chosen partners multiply its odds by
    std::vector<float> slack;  // by node: the odds of the loops that would flip it
    std::vector<float> local_slack;     // the same, of those that stay in the class
    std::vector<float> rough, changes;  // by null vector: what it would add to the cost
  };

  tanner::Question& question() { return case_.question; }
  int size() const { return int(case_.components.size()); }

  void pose(Span<int32_t> events, int stale) {
    choose_nodes(events.size());
    list_detectors(events);
    list_ties();
    find_null_vectors();
    find_dispute();
    question().member_features.clear();
    for (int rank = 0; rank < question().members.size(); ++rank) view(rank);
    list_loops();
    describe_nodes(stale);
  }

  void choose_nodes(int num_events) {
    // The chances of all draws add up to the least, so the graph grows with the doubt.
    constexpr float kLeastChance = 1e-3f, kNodesPerEvent = 16, kChanceOfAnAnswer = 0.05f;
    for (int component : case_.components) beliefs_[component].node = -1;
    const Span<osd::Explanation> known = draws_.classes.known();
    question().gaps.clear();
    case_.classes.clear();
    pool_.clear();
    keys_.clear();
    const auto raise = [&](int component, float chance) {
      int32_t& place = beliefs_[component].node;
      if (place < 0) {
        place = int32_t(pool_.size());
        pool_.push_back(component);
        keys_.push_back(beliefs_.mean(component));
      }
      keys_[place] += chance;
    };
    for (const osd::Explanation& one : known) {
      const float gap = float(one.cost - known[0].cost);
      if (gap > kWidestGap) break;
      question().gaps.push_back(gap / priors_.scale);
      case_.classes.push_back(0);
      for (int component : one.components) {
        raise(component, osd::rough_exp(-gap / 3));
        case_.classes.back() ^= graph_.classes[component];
      }
    }
    const int num_members = int(pool_.size());
    for (int component : beliefs_.noted) {
      const osd::Beliefs::Belief& own = beliefs_[component];
      if (own.total > kLeastChance || own.answers) {
        raise(component, kChanceOfAnAnswer * own.answers / beliefs_.answers);
      }
    }
    for (float& key : keys_) key = osd::quick_log(key);
    case_.components.clear();
    for (int place : sorter_.descending(keys_)) {
      const bool is_live = place < num_members || size() < 100 + kNodesPerEvent * num_events;
      beliefs_[pool_[place]].node = is_live ? size() : -1;
      if (is_live) case_.components.push_back(pool_[place]);
    }
    osd::clear(question().members);
    for (size_t rank = 0; rank < case_.classes.size(); ++rank) {
      for (int component : known[rank].components) {
        question().members.items.push_back(beliefs_[component].node);
      }
      question().members.end_list();
    }
  }

  void list_detectors(Span<int32_t> events) {
    tanner::Hubs& hubs = question().detectors;
    osd::clear(hubs.of_node);
    pool_.clear();
    for (int component : case_.components) {
      for (int detector : graph_.detectors[component]) {
        if (hub_of_[detector] < 0) hub_of_[detector] = int(pool_.size()), pool_.push_back(detector);
        hubs.of_node.items.push_back(hub_of_[detector]);
      }
      hubs.of_node.end_list();
    }
    osd::transpose(hubs.of_node, int(pool_.size()), hubs.nodes);
    std::vector<float>& biases = question().biases;
    biases.clear();
    for (int detector : pool_) {
      biases.push_back((1 - priors_.background[detector]) / (1 + priors_.background[detector]));
    }
    for (int detector : events) biases[hub_of_[detector]] *= -1;
    hubs.features.clear();
    for (int hub = 0; hub < hubs.nodes.size(); ++hub) {
      const int detector = pool_[hub];
      hub_of_[detector] = -1;
      hubs.features.insert(
          hubs.features.end(),
          {1, biases[hub] < 0 ? 1.f : -1.f, osd::quick_log(priors_.background[detector]) / 2 + 3,
           osd::quick_log(hubs.nodes[hub].size()) - 1.5f,
           osd::quick_log(graph_.components[detector].size()) - 3,
           float(graph_.is_observed[graph_.bases[detector]])});
    }
  }

  void list_ties() {
    osd::Table& partners = question().partners;
    osd::clear(partners);
    joint_.clear();
    keys_.clear();
    for (int component : case_.components) {
      float marginal = priors_.pure[component];
      const int32_t* ties = &graph_.partners.starts[component];
      for (int tie = ties[0]; tie < ties[1]; ++tie) {
        marginal += priors_.joint[tie];
        const int partner = beliefs_[graph_.partners.items[tie]].node;
        if (partner >= 0) partners.items.push_back(partner), joint_.push_back(priors_.joint[tie]);
      }
      partners.end_list();
      keys_.push_back(1 / std::sqrt(marginal));
    }
    question().tie_weights.resize(joint_.size());
    for (int node = 0; node < size(); ++node) {
      for (int tie = partners.starts[node]; tie < partners.starts[node + 1]; ++tie) {
        question().tie_weights[tie] =
            std::sqrt(joint_[tie] * (keys_[node] * keys_[partners.items[tie]]));
      }
    }
  }

  void find_null_vectors() {
    constexpr int kLongest = 24;
    osd::clear(case_.null_vectors);
    is_logical_.clear();
    for (int basis = 0; basis < graph_.num_bases; ++basis) {
      pool_.clear();
      for (int component : case_.components) {
        if (graph_.basis_of(component) == basis) pool_.push_back(component);
      }
      elimination_.run(pool_, {nullptr, nullptr});
      for (int at = 0; at < elimination_.null_vectors.size(); ++at) {
        if (elimination_.null_vectors[at].size() > kLongest) continue;
        change_.clear();
        for (int column : elimination_.null_vectors[at]) change_.push_back(pool_[column]);
        for (int component : change_) case_.null_vectors.items.push_back(beliefs_[component].node);
        case_.null_vectors.end_list();
        is_logical_.push_back(graph_.class_of(change_) != 0);
      }
    }
  }

  // A node is in dispute if some classes hold it and others do not.
  void find_dispute() {
    holders_.assign(size(), 0);
    for (int node : question().members.items) ++holders_[node];
    is_contested_.assign(question().biases.size(), false);
    for (int node : question().members.items) {
      if (!is_disputed(node)) continue;
      for (int hub : question().detectors.of_node[node]) is_contested_[hub] = true;
    }
  }

  bool is_disputed(int node) const {
    return holders_[node] && holders_[node] < int(case_.classes.size());
  }

  // Other members look the same in every class, so that their terms cancel.
  bool is_near_dispute(int node) {
    const auto meets_dispute = [&](int hub) { return is_contested_[hub]; };
    const auto is_partner_disputed = [&](int partner) { return is_disputed(partner); };
    const Span<int32_t> hubs = question().detectors.of_node[node];
    const Span<int32_t> partners = question().partners[node];
    return std::any_of(hubs.begin(), hubs.end(), meets_dispute) ||
           std::any_of(partners.begin(), partners.end(), is_partner_disputed);
  }

  // A class is likelier than its best explanation by the loops that lead to others nearly as good.
  // Each member is told its share of that entropy.
  void view(int rank) {
    View &own = views_[std::min(rank, 2)], &first = views_[0];
    const Span<int32_t> members = question().members[rank];
    take_members(members, own);
    own.slack.assign(size(), 0);
    own.local_slack.assign(size(), 0);
    own.rough.resize(case_.null_vectors.size());
    own.changes.resize(case_.null_vectors.size());
    entropies_.assign(size(), 0);
    for (int at = 0; at < case_.null_vectors.size(); ++at) {
      const Span<int32_t> nodes = case_.null_vectors[at];
      float change = 0;
      int num_chosen = 0;
      for (int node : nodes) change += signed_costs_[node], num_chosen += own.is_chosen[node];
      own.rough[at] = change;
      if (rank && change == first.rough[at]) {
        change = first.changes[at];
      } else {
        if (change < kDearestLoop && graph_.num_bases > 1) change = exact_change(nodes, own);
        change = std::clamp(change / priors_.scale, -kFar, kFar);
      }
      own.changes[at] = change;
      if (change >= kFar) continue;
      const float odds = osd::rough_exp(-change);
      for (int node : nodes) own.slack[node] += odds;
      if (is_logical_[at] || !num_chosen) continue;
      for (int node : nodes) own.local_slack[node] += odds;
      const float entropy = osd::quick_log(1 + odds) / num_chosen;
      for (int node : nodes) entropies_[node] += entropy;
    }
    std::vector<float>& features = question().member_features;
    for (int node : members) {
      const float near = is_near_dispute(node);
      features.insert(
          features.end(),
          {std::sqrt(4 * std::min(entropies_[node], 4.f)),
           osd::quick_log(own.local_slack[node] + 1e-3f) / 2 + 1.5f, own.gains[node] / 3,
           signed_costs_[node] / 3, 2 * near * (rank == 0), 2 * near * (rank == 1),
           near * std::min(question().gaps[rank], kFar) / 4, 2.f * is_disputed(node)});
    }
  }

  void take_members(Span<int32_t> members, View& own) {
    const osd::Table& partners = question().partners;
    own.is_chosen.assign(size(), false);
    own.gains.assign(size(), 0);
    for (int node : members) {
      own.is_chosen[node] = true;
      const float pull = 1 / priors_.pure[case_.components[node]];
      for (int tie = partners.starts[node]; tie < partners.starts[node + 1]; ++tie) {
        own.gains[partners.items[tie]] += joint_[tie] * pull;
      }
    }
    signed_costs_.resize(size());
    for (int node = 0; node < size(); ++node) {
      const float pure = priors_.pure[case_.components[node]];
      own.gains[node] = osd::quick_log(1 + own.gains[node] / pure);
      const float cost = -osd::quick_log(pure) - own.gains[node];
      signed_costs_[node] = own.is_chosen[node] ? -cost : cost;
    }
  }

  // Costs by node let two components claim one partner. This prices the loop with its partners,
  // and with theirs.
  float exact_change(Span<int32_t> nodes, const View& own) {
    const osd::Table& partners = question().partners;
    change_.clear();
    before_.clear();
    for (int node : nodes) {
      change_.push_back(case_.components[node]);
      if (own.is_chosen[node]) before_.push_back(change_.back());
      if (!own.gains[node]) continue;
      for (int partner : partners[node]) {
        if (!own.is_chosen[partner]) continue;
        before_.push_back(case_.components[partner]);
        for (int other : partners[partner]) {
          if (own.is_chosen[other]) before_.push_back(case_.components[other]);
        }
      }
    }
    std::sort(change_.begin(), change_.end());
    std::sort(before_.begin(), before_.end());
    before_.erase(std::unique(before_.begin(), before_.end()), before_.end());
    osd::toggle(before_, change_, after_);
    return float(draws_.pricer.cost_of(after_) - draws_.pricer.cost_of(before_));
  }

  const View& runner_up() const { return views_[case_.classes.size() > 1]; }

  void list_loops() {
    tanner::Hubs& hubs = question().loops;
    osd::clear(hubs.nodes);
    hubs.features.clear();
    for (int at = 0; at < case_.null_vectors.size(); ++at) {
      const float first = views_[0].changes[at], second = runner_up().changes[at];
      if (std::min(first, second) > kDearestLoop) continue;
      hubs.nodes.add(case_.null_vectors[at]);
      hubs.features.insert(hubs.features.end(),
                           {1, first / 3 - 1, second / 3 - 1, 2.f * is_logical_[at],
                            2 * osd::quick_log(case_.null_vectors[at].size()) - 3,
                            2 / (1 + osd::rough_exp(std::min(first, second)))});
    }
    osd::transpose(hubs.nodes, size(), hubs.of_node);
  }

  // By node: the share of the classes from `first` on that hold it.
  void share_out(int first, std::vector<float>& shares) {
    const std::vector<float>& gaps = question().gaps;
    const auto odds = [&](int rank) {
      return osd::rough_exp(std::max(0.7f * (gaps[first] - gaps[rank]), -60.f));
    };
    float total = 0;
    for (size_t rank = first; rank < gaps.size(); ++rank) total += odds(rank);
    shares.assign(size(), 0);
    for (size_t rank = first; rank < gaps.size(); ++rank) {
      for (int node : question().members[rank]) shares[node] += odds(rank) / total;
    }
  }

  void describe_nodes(int stale) {
    using osd::quick_log;
    tanner::Question& asked = question();
    asked.features.clear();
    asked.log_odds.clear();
    asked.costs.clear();
    share_out(0, keys_);
    share_out(asked.gaps.size() > 1, entropies_);
    const View &first = views_[0], &second = runner_up();
    const float gap = asked.gaps.size() > 1 ? std::min(asked.gaps[1], kFar) : kFar;
    for (int node = 0; node < size(); ++node) {
      const int component = case_.components[node];
      const osd::Beliefs::Belief& own = beliefs_[component];
      const Span<int32_t> hubs = asked.detectors.of_node[node];
      float fired = 0;
      for (int hub : hubs) fired += asked.biases[hub] < 0;
      const float prior = quick_log(priors_.pure[component]);
      asked.log_odds.push_back(osd::log_odds_of(beliefs_.mean(component)));
      asked.costs.push_back(own.odds ? -quick_log(own.odds) : -prior);
      const std::array<float, tanner::kNodeFeatures> features{
          2.f * own.answers / beliefs_.answers,
          std::max(prior, -kFar) / 2 + 3,
          std::min(-asked.costs.back() - prior, kFar) / 2,
          osd::log_odds_of(own.chance) / 3 + 1,
          asked.log_odds.back() / 3 + 1,
          osd::log_odds_of(own.peak) / 3 + 1,
          2 * quick_log(hubs.size()) - 2,
          3 * fired / hubs.size() - 1.5f,
          2.f * first.is_chosen[node],
          2.f * second.is_chosen[node],
          2 * keys_[node],
          2 * entropies_[node],
          std::min(first.gains[node], kFar) / 2,
          std::min(second.gains[node], kFar) / 2,
          quick_log(first.slack[node] + 1e-5f) / 3 + 2,
          quick_log(second.slack[node] + 1e-5f) / 3 + 2,
          float(graph_.is_observed[graph_.basis_of(component)]),
          gap / 5 - 1,
          quick_log(std::min(beliefs_.draws, 32)) - 1.5f,
          priors_.usual_cost / 2 - 2.5f,
          quick_log(1 + std::min(stale, 24)) - 1};
      asked.features.insert(asked.features.end(), features.begin(), features.end());
    }
  }

  const osd::Graph& graph_;
  const osd::Odds& priors_;
  Draws& draws_;
  osd::Beliefs& beliefs_;
  Elimination elimination_;
  osd::Case case_;
  TannerNetwork network_;
  View views_[3];  // of the leader, the runner-up, and each other class in turn
  std::vector<int32_t> hub_of_, pool_, holders_;
  std::vector<uint8_t> is_contested_;  // by detector
  std::vector<uint8_t> is_logical_;    // by null vector
  std::vector<float> keys_, joint_, signed_costs_, entropies_;
  osd::Set change_, before_, after_;
  osd::Sorter sorter_;
};
