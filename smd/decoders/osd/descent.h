// Ordered statistics: one explanation of a basis's events, and a walk from there by null vectors.
// Included once in each namespace of simd_variants.h.

class Descent {
 public:
  explicit Descent(const osd::Graph& graph)
      : elimination(graph), graph_(graph), column_of_(graph.size(), -1) {}

  Elimination elimination;

  // Eliminates the `most` likeliest components, or all if those cannot explain the events. `noise`
  // is the scale of a Gumbel noise on their log odds. False if all cannot either.
  bool draw(const std::vector<osd::Advice>& advice, Span<int32_t> events, size_t most, float noise,
            osd::Random& random) {
    keys_.resize(advice.size());
    for (size_t at = 0; at < advice.size(); ++at) {
      keys_[at] = osd::quick_log((advice[at].chance + 1e-14f) / (1.001f - advice[at].chance));
    }
    for (size_t at = 0; noise && at < keys_.size(); ++at) keys_[at] += noise * random.gumbel();
    const std::vector<int32_t>& order = sorter_.descending(keys_);
    for (int component : columns_) column_of_[component] = -1;
    for (size_t count = std::min(most, advice.size());;
         count = std::min(2 * count, advice.size())) {
      columns_.resize(count);
      for (size_t at = 0; at < count; ++at) columns_[at] = advice[order[at]].component;
      if (elimination.run(columns_, events)) break;
      if (count == advice.size()) return false;
    }
    now_.costs.resize(columns_.size());
    now_.signs.assign(columns_.size(), 1);
    chances_.resize(columns_.size());
    for (size_t at = 0; at < columns_.size(); ++at) {
      column_of_[columns_[at]] = int32_t(at);
      now_.costs[at] = cost_of(advice[order[at]].odds);
      chances_[at] = advice[order[at]].chance;
    }
    for (int column : elimination.solution) now_.signs[column] = -1;
    index_vectors();
    return true;
  }

  int64_t work() const { return columns_.size() + vectors().items.size(); }
  int component_at(int column) const { return columns_[column]; }
  float chance_of(int component) const { return chances_[column_of_[component]]; }
  float odds_of(int component) const {
    return osd::rough_exp(-now_.costs[column_of_[component]] / kUnitsPerNat);
  }
  // Of the present explanation, in nats.
  float cost() const {
    int64_t total = 0;
    for (size_t at = 0; at < columns_.size(); ++at) total += (now_.signs[at] < 0) * now_.costs[at];
    return total / kUnitsPerNat;
  }

  // Appends the present explanation, sorted.
  void list_chosen(osd::Set& components) const {
    const size_t first = components.size();
    for (size_t at = 0; at < columns_.size(); ++at) {
      if (now_.signs[at] < 0) components.push_back(columns_[at]);
    }
    std::sort(components.begin() + first, components.end());
  }

  // Descends as far as it can. Then it tries the cheapest null vectors that change the class, and
  // some that do not, each with a descent of its own. `rivals` gets the changes that ended in
  // another class, and `gaps` what each costs.
  void explore(int logical_tries, int plain_tries, osd::Table& rivals, std::vector<float>& gaps) {
    for (bool has_improved = true; has_improved;) {
      for (int vector; (vector = steepest([](int32_t) { return true; })) >= 0;) apply(vector);
      osd::clear(rivals);
      gaps.clear();
      reached_.clear();
      tries_.clear();
      add_tries(logical_tries, true);
      add_tries(plain_tries, false);
      if (!tries_.empty()) undo_ = now_.changes;
      has_improved = false;
      for (size_t at = 0; at < tries_.size() && !has_improved; ++at) {
        has_improved = walk_from(int32_t(tries_[at]), rivals, gaps);
      }
    }
  }

  // The rest serves a walk at other costs, from other explanations.
  void take_odds(const std::vector<float>& by_component) {
    for (size_t at = 0; at < columns_.size(); ++at) {
      now_.costs[at] = cost_of(by_component[columns_[at]]);
    }
    price_vectors();
    saved_ = now_;
  }
  void restore() { now_ = saved_; }

  // These two pass over a component that was not eliminated.
  void flip(int component) {
    if (column_of_[component] >= 0) flip_column(column_of_[component]);
  }
  void set_odds(int component, float odds) {
    const int column = column_of_[component];
    if (column < 0) return;
    const int32_t cost = cost_of(odds);
    shift(column, now_.signs[column] * (cost - std::exchange(now_.costs[column], cost)));
  }

  // Descends within the class, by the changes that `accepts` confirms.
  template <class Accepts>
  void descend_if(Accepts accepts) {
    constexpr int kMostRefusals = 8;
    for (int refusals = 0; refusals < kMostRefusals;) {
      const int vector = steepest([](int32_t own) { return own == 0; });
      if (vector < 0) return;
      path_.clear();
      for (int column : vectors()[vector]) path_.push_back(columns_[column]);
      std::sort(path_.begin(), path_.end());
      if (accepts(path_)) {
        apply(vector);
      } else {
        now_.changes[vector] += kBarred;
        ++refusals;
      }
    }
  }

 private:
  // Costs are whole numbers, so that a descent ends. Sums stay far below `kBarred`.
  static constexpr float kUnitsPerNat = 256;
  static constexpr int32_t kBarred = 1 << 29;

  struct Place {
    std::vector<int32_t> costs, signs;  // by column; a sign is -1 where it is chosen
    std::vector<int32_t> changes;       // by null vector: what it would add to the cost
  };

  static int32_t cost_of(float odds) { return int32_t(-kUnitsPerNat * osd::quick_log(odds)); }
  const osd::Table& vectors() const { return elimination.null_vectors; }

  void shift(int column, int32_t change) {
    for (int vector : holders_[column]) now_.changes[vector] += change;
  }

  void flip_column(int column) {
    now_.signs[column] = -now_.signs[column];
    shift(column, 2 * now_.signs[column] * now_.costs[column]);
  }

  int32_t apply(int vector) {
    const int32_t change = now_.changes[vector];
    for (int column : vectors()[vector]) flip_column(column);
    return change;
  }

  // The vector that lowers the cost most, among those whose class `allows`, or -1.
  template <class Allows>
  int steepest(Allows allows) const {
    const int32_t *changes = now_.changes.data(), *classes = classes_.data();
    int32_t least = 0;
    for (int at = 0, end = vectors().size(); at < end; ++at) {
      least = std::min(least, changes[at] & -int32_t(allows(classes[at])));
    }
    if (!least) return -1;
    int at = 0;
    while (changes[at] != least || !allows(classes[at])) ++at;
    return at;
  }

  void add_tries(size_t most, bool is_logical) {
    const size_t first = tries_.size();
    for (int vector = 0; most && vector < vectors().size(); ++vector) {
      if ((classes_[vector] != 0) != is_logical) continue;
      tries_.push_back(int64_t(now_.changes[vector]) << 32 | vector);
    }
    const auto end = tries_.begin() + std::min(first + most, tries_.size());
    std::partial_sort(tries_.begin() + first, end, tries_.end());
    tries_.erase(end, tries_.end());
  }

  // Applies `first`, and descends without returning to the class that it left. It stays there, and
  // is true, if that is cheaper.
  bool walk_from(int first, osd::Table& rivals, std::vector<float>& gaps) {
    int32_t change = 0, logical = 0;
    path_.clear();
    for (int vector = first; vector >= 0;) {
      change += apply(vector);
      logical ^= classes_[vector];
      path_.insert(path_.end(), vectors()[vector].begin(), vectors()[vector].end());
      if (vector == first) now_.changes[first] += kBarred;
      vector = steepest([=](int32_t own) { return (own != logical) | (own == 0); });
    }
    now_.changes[first] -= kBarred;
    if (change < 0) return true;
    now_.changes = undo_;
    for (int32_t& place : path_) {
      now_.signs[place] = -now_.signs[place];
      place = columns_[place];
    }
    // Two tries often end in one place, and only the cheaper way into a class counts.
    const size_t known = std::find(reached_.begin(), reached_.end(), logical) - reached_.begin();
    const float gap = change / kUnitsPerNat;
    if (!logical || (known < gaps.size() && gaps[known] <= gap)) return false;
    if (known < gaps.size()) gaps[known] = HUGE_VALF, reached_[known] = 0;
    cancel_pairs(path_);
    rivals.add(path_);
    gaps.push_back(gap);
    reached_.push_back(logical);
    return false;
  }

  void price_vectors() {
    now_.changes.resize(vectors().size());
    for (int vector = 0; vector < vectors().size(); ++vector) {
      int32_t change = 0;
      for (int column : vectors()[vector]) change += now_.signs[column] * now_.costs[column];
      now_.changes[vector] = change;
    }
  }

  void index_vectors() {
    const osd::Table& all = vectors();
    holders_.starts.assign(columns_.size() + 2, 0);
    for (int column : all.items) ++holders_.starts[column + 2];
    std::partial_sum(holders_.starts.begin(), holders_.starts.end(), holders_.starts.begin());
    holders_.items.resize(all.items.size());
    now_.changes.resize(all.size());
    classes_.resize(all.size());
    for (int vector = 0; vector < all.size(); ++vector) {
      int32_t change = 0, logical = 0;
      for (int column : all[vector]) {
        holders_.items[holders_.starts[column + 1]++] = vector;
        change += now_.signs[column] * now_.costs[column];
        logical ^= int32_t(graph_.classes[columns_[column]]);
      }
      const auto is_context = [&](int column) { return graph_.is_context(columns_[column]); };
      const bool counts =
          logical && !std::all_of(all[vector].begin(), all[vector].end(), is_context);
      now_.changes[vector] = change;
      classes_[vector] = counts ? logical : 0;
    }
  }

  const osd::Graph& graph_;
  std::vector<int32_t> column_of_, columns_;
  std::vector<int32_t> classes_;  // by null vector: a hash of the observables that it flips
  osd::Table holders_;            // by column: the null vectors that hold it
  Place now_, saved_;
  std::vector<int32_t> undo_, path_, reached_;
  std::vector<int64_t> tries_;
  std::vector<float> keys_, chances_;
  osd::Sorter sorter_;
};
