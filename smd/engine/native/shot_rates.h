// The odds of a model's edges in a shot that has priors of its own. See changes.py.
#pragma once

#include <numeric>

#include "../../graph/native/walks/links.h"
#include "verdict.h"

namespace smd {

using Doubles = Array<const double>;

// The fields of the class of this name in changes.py.
struct ErrorTable {
  Index ends, labels, sectors, observed, components, partner_starts, partner_edges;
  Index error_starts, error_edges, edge_starts, edge_errors;
  Doubles chances;
  walks::RowOptions options{};
  double coin_toss = 0, least_firing_rate = 0, usual_shift = 0, most_shift = 0, shifted_edges = 0;
  int32_t edge_reach = 0;

  bool is_given() const { return sectors.rows; }
};

// Sparse rows, with no prior over 1/2.
struct ShotPriors {
  ErrorTable table;
  Index starts, errors;
  Doubles chances;
};

template <class T>
Buffer buffer_of(Array<const T> array) {
  const char format = std::is_same_v<T, double> ? 'd' : std::is_same_v<T, uint8_t> ? 'B' : 'i';
  return {const_cast<T*>(array.data), array.rows, array.cols, array.stride, format};
}

// A list of numbers under some bound, with none twice.
class Marked {
 public:
  explicit Marked(size_t bound) : is_marked_(bound) {}

  void add(int32_t number) {
    if (!std::exchange(is_marked_[number], true)) numbers_.push_back(number);
  }
  void clear() {
    for (int32_t number : numbers_) is_marked_[number] = false;
    numbers_.clear();
  }
  auto begin() const { return numbers_.begin(); }
  auto end() const { return numbers_.end(); }

 private:
  std::vector<uint8_t> is_marked_;
  std::vector<int32_t> numbers_;
};

// All that it gives follows from the shot's priors alone, whatever shots came before.
class ShotRates {
 public:
  // Of an edge, and of those of its errors that have no other part.
  struct Chances {
    double all = 0, pure = 0;
  };

  const ErrorTable table;

  explicit ShotRates(const ErrorTable& given)
      : table(given),
        chances_(table.chances.data, table.chances.data + table.chances.rows),
        lifted_(table.ends.rows),
        odds_(table.ends.rows),
        pure_odds_(table.ends.rows),
        partner_odds_(table.partner_edges.rows),
        firing_rates_(table.sectors.rows),
        usual_rates_(table.sectors.rows),
        changed_(table.ends.rows),
        stale_(table.ends.rows),
        stale_ends_(table.sectors.rows),
        graph_({buffer_of(table.ends), buffer_of(view(odds_)), buffer_of(view(pure_odds_)),
                buffer_of(table.labels), buffer_of(Array<const uint8_t>{}),
                buffer_of(table.partner_starts), buffer_of(table.partner_edges),
                buffer_of(view(partner_odds_)), buffer_of(table.sectors), buffer_of(table.observed),
                buffer_of(view(firing_rates_))},
               true) {
    for (int32_t edge = 0; edge < table.ends.rows; ++edge) {
      usual_.push_back(chances_of(edge));
      for_each_end(edge, [&](int32_t end) { usual_rates_[end] += usual_[edge].all; });
    }
    usual_lift_ = lift_for(rates_ = usual_rates_);
  }

  // Returns how many priors the shot has.
  size_t take(const ShotPriors& priors, int64_t shot) {
    for (int32_t error : given_) chances_[error] = table.chances(error);
    for (int32_t edge : changed_) stale_.add(edge);
    given_.clear(), changed_.clear();
    for (int32_t n = priors.starts(shot); n < priors.starts(shot + 1); ++n) {
      const int32_t error = priors.errors(n);
      given_.push_back(error);
      chances_[error] = std::max(priors.chances(n), kRuledOut);
      for_each_edge(error, [&](int32_t edge) { changed_.add(edge); });
    }
    is_fresh_ = false;
    return given_.size();
  }

  const Marked& changed_edges() const { return changed_; }
  Chances usual(int32_t edge) const { return usual_[edge]; }

  Chances chances_of(int32_t edge, double lift = 1) const {
    Chances sum;
    for_each_error(edge, [&](int32_t error) {
      const double chance = lifted(chances_[error], lift);
      sum.all = either(sum.all, chance);
      if (table.error_starts(error + 1) == table.error_starts(error) + 1)
        sum.pure = either(sum.pure, chance);
    });
    return sum;
  }

  // The graph that the network's tables would be made from, once `refresh` has been called.
  walks::Graph& graph() { return graph_; }

  // Most shots need no network, so this waits until one does.
  void refresh() {
    if (std::exchange(is_fresh_, true)) return;
    for (int32_t edge : changed_) stale_.add(edge);
    if (const double lift = lift_of_the_shot(); lift != lift_) {
      lift_ = lift;
      for (int32_t edge = 0; edge < table.ends.rows; ++edge) stale_.add(edge);
    }
    for (int32_t edge : stale_) refresh_edge(edge);
    for (int32_t end : stale_ends_) refresh_end(end);
    stale_.clear(), stale_ends_.clear();
  }

  static double odds_of(double chance) { return chance / (1 - chance); }

 private:
  // Even an error that is ruled out can be blamed, where nothing else explains a shot.
  static constexpr double kRuledOut = 1e-30;
  static constexpr size_t kDetectorsToAPrior = 4;  // With fewer priors, the median rate stands.

  // As `_lifted` in edges.py.
  double lifted(double chance, double lift) const {
    return std::max(chance, std::min(chance * lift, table.least_firing_rate));
  }

  // It goes in steps, since each new lift changes every edge.
  double lift_for(std::vector<double>& rates) const {
    auto end = std::remove_if(rates.begin(), rates.end(), [](double rate) { return rate <= 0; });
    if (end == rates.begin()) return 1;
    const auto median = rates.begin() + (end - rates.begin()) / 2;
    std::nth_element(rates.begin(), median, end);
    return std::max(1.0,
                    std::exp2(std::round(2 * std::log2(table.least_firing_rate / *median)) / 2));
  }

  double lift_of_the_shot() {
    if (kDetectorsToAPrior * given_.size() < usual_rates_.size()) return usual_lift_;
    rates_ = usual_rates_;
    for (int32_t edge : changed_) {
      const double change = chances_of(edge).all - usual_[edge].all;
      for_each_end(edge, [&](int32_t end) { rates_[end] += change; });
    }
    // What rounding leaves of a rate of 0.
    for (size_t n = 0; n < rates_.size(); ++n) rates_[n] *= rates_[n] > 1e-13 * usual_rates_[n];
    return lift_for(rates_);
  }

  void refresh_edge(int32_t edge) {
    const Chances own = chances_of(edge, lift_);
    lifted_[edge] = own.all, odds_[edge] = odds_of(own.all);
    // Tables make one node of the ends of a coin toss. So it has no partners, and no length.
    pure_odds_[edge] = own.all > table.coin_toss ? odds_[edge] : odds_of(own.pure);
    const int32_t *partners = table.partner_edges.data, begin = table.partner_starts(edge),
                  end = table.partner_starts(edge + 1);
    std::fill(partner_odds_.begin() + begin, partner_odds_.begin() + end, 0);
    for_each_error(edge, [&](int32_t error) {
      const double odds = odds_of(lifted(chances_[error], lift_));
      for_each_edge(error, [&](int32_t other) {
        for (int32_t n = begin; other != edge && n < end; ++n) {
          partner_odds_[n] += partners[n] == other ? odds : 0;
        }
      });
    });
    for_each_end(edge, [&](int32_t position) { stale_ends_.add(position); });
  }

  void refresh_end(int32_t position) {
    double bias = 1;
    float most = 0;
    for (walks::Step& step : graph_.steps[position]) {
      step.odds = odds_[step.edge], step.pure_odds = pure_odds_[step.edge];
      step.length = lifted_[step.edge] <= table.coin_toss;
      bias *= 1 - 2 * lifted_[step.edge];
      most = std::max(most, step.other < 0 ? 0 : step.odds);
    }
    firing_rates_[position] = (1 - bias) / 2, graph_.most_odds[position] = most;
  }

  template <class Visit>
  void for_each_edge(int32_t error, const Visit& visit) const {
    for (int32_t n = table.error_starts(error); n < table.error_starts(error + 1); ++n)
      visit(table.error_edges(n));
  }
  template <class Visit>
  void for_each_error(int32_t edge, const Visit& visit) const {
    for (int32_t n = table.edge_starts(edge); n < table.edge_starts(edge + 1); ++n)
      visit(table.edge_errors(n));
  }
  template <class Visit>
  void for_each_end(int32_t edge, const Visit& visit) const {
    visit(table.ends[edge][0]);
    if (table.ends[edge][1] >= 0) visit(table.ends[edge][1]);
  }

  std::vector<double> chances_, lifted_;                                // by error, and by edge
  std::vector<double> odds_, pure_odds_, partner_odds_, firing_rates_;  // which `graph_` reads
  std::vector<double> usual_rates_, rates_;  // by position: the summed chances of its edges
  std::vector<Chances> usual_;
  std::vector<int32_t> given_;
  Marked changed_, stale_, stale_ends_;
  walks::Graph graph_;
  double usual_lift_ = 1, lift_ = 0;
  bool is_fresh_ = false;
};

}  // namespace smd
