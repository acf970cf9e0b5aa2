// The beam search. The shots of a batch share the lanes for their first iterations, and a shot that
// needs more gives its paths the lanes of a second ManyMinSum. Where shots or paths are too few to
// fill them, OneMinSum takes each in turn. The answer is always that of one path at a time.
// Included once in each namespace of simd_variants.h.

#include "lanes.h"
#include "many_min_sum.h"
#include "one_min_sum.h"

struct Path {
  std::vector<std::pair<int, bool>> fixed;  // (error, whether it happened)
  std::vector<int> errors;                  // those fixed to 1, and the hard decisions
  bool solved = false;
  int next = -1;  // the error to branch on
  double score = 0;
  // Its last messages are in a lane of `messages`, or `alone` in the layout of OneMinSum.
  const Messages* messages = nullptr;
  int lane = 0;
  std::shared_ptr<const Messages> alone;

  // Sorted, so that a cost is summed in one order whichever way it was found.
  void add_fixed_errors() {
    for (auto [error, happened] : fixed)
      if (happened) errors.push_back(error);
    std::sort(errors.begin(), errors.end());
  }
};

class LaneSearch final : public beam::Search {
 public:
  LaneSearch(beam::Graph graph, beam::Settings settings)
      : graph_(std::move(graph)),
        usual_priors_(graph_.priors),
        usual_costs_(graph_.costs),
        settings_(settings),
        shots_(graph_),
        paths_(graph_),
        one_(graph_) {}

  bool decode(const beam::Batch& batch) override {
    batch_ = batch;
    stopped_ = false;
    batch.shots <= kFew ? decode_in_turn() : decode_together();
    return !stopped_;
  }

 private:
  static constexpr int kFew = kWide / 4;
  static constexpr int64_t kEdgesBetweenPolls = 1 << 23;

  // A shot's syndrome, or null if it is empty.
  const uint8_t* syndrome_of(int64_t shot) const {
    const int64_t bytes = (graph_.num_checks + 7) / 8;
    const uint8_t* syndrome = batch_.syndromes + shot * bytes;
    return std::count(syndrome, syndrome + bytes, 0) == bytes ? nullptr : syndrome;
  }

  // Calls `visit(error, prior, cost)` for the shot's own, or with `usual` for those they replace.
  template <class Visit>
  void for_each_prior(int64_t shot, bool usual, const Visit& visit) const {
    if (!batch_.starts) return;
    for (int32_t n = batch_.starts[shot]; n < batch_.starts[shot + 1]; ++n) {
      const int error = batch_.errors[n];
      usual ? visit(error, usual_priors_[error], usual_costs_[error])
            : visit(error, batch_.priors[n], batch_.costs[n]);
    }
  }

  // For the search of one shot.
  void take_priors(int64_t shot, bool usual) {
    for_each_prior(shot, usual, [&](int error, int16_t prior, double cost) {
      graph_.priors[error] = prior, graph_.costs[error] = cost;
      one_.set_prior(error, prior);
    });
  }

  void take_priors(int64_t shot, bool usual, int lane) {
    for_each_prior(shot, usual,
                   [&](int error, int16_t prior, double) { shots_.set_prior(lane, error, prior); });
  }

  void decode_in_turn() {
    for (int64_t shot = 0; shot < batch_.shots; ++shot) {
      const uint8_t* syndrome = syndrome_of(shot);
      if (!syndrome) continue;
      Path root;
      results_ = 0;
      take_priors(shot, false);
      if (!propagate_alone(syndrome, root, settings_.initial_iters))
        search(syndrome, std::move(root));
      take_priors(shot, true);
      if (stopped_) return;
      answer(shot);
    }
  }

  void decode_together() {
    int64_t shot_in[kWide], waiting = 0;
    std::fill_n(shot_in, kWide, -1);
    Shorts age = {};  // iterations done, where -1 is before the priors are sent
    while (!interrupted()) {
      bool busy = false;
      for (int lane = 0; lane < kWide; ++lane) {
        for (; shot_in[lane] < 0 && waiting < batch_.shots; ++waiting) {
          const uint8_t* syndrome = syndrome_of(waiting);
          if (!syndrome) continue;
          shots_.restart(lane, syndrome);
          take_priors(waiting, false, lane);
          shot_in[lane] = waiting;
          age[lane] = -1;
        }
        if (shot_in[lane] < 0) age[lane] = -1;
        busy |= shot_in[lane] >= 0;
      }
      if (!busy) return;
      const Shorts unexplained = shots_.iterate(age > 0);
      age += 1;
      std::optional<Reliability> reliability;
      for (int lane = 0; lane < kWide; ++lane) {
        const int64_t shot = shot_in[lane];
        if (shot < 0 || age[lane] < 1) continue;
        if (unexplained[lane] && age[lane] < settings_.initial_iters) continue;
        Path root;
        root.solved = !unexplained[lane];
        shots_.decisions(lane, root.errors);
        root.add_fixed_errors();
        results_ = 0;
        take_priors(shot, false);
        if (!(root.solved && record(root))) {
          if (!reliability) reliability = shots_.reliability();
          root.next = reliability->weakest[lane];
          root.messages = &shots_.messages;
          root.lane = lane;
          search(syndrome_of(shot), std::move(root));
        }
        take_priors(shot, true);
        take_priors(shot, true, lane);
        answer(shot);
        shot_in[lane] = -1;
      }
    }
    for (int lane = 0; lane < kWide; ++lane)
      if (shot_in[lane] >= 0) take_priors(shot_in[lane], true, lane);
  }

  // Call once an iteration.
  bool interrupted() {
    work_ += int64_t(graph_.checks.items.size()) + 64;
    if (work_ > kEdgesBetweenPolls && !stopped_) {
      work_ = 0;
      stopped_ = batch_.interrupted();
    }
    return stopped_;
  }

  // Keep a solution if it is the lightest. True if there are now enough.
  bool record(const Path& path) {
    double cost = 0;
    for (int error : path.errors) cost += graph_.costs[error];
    if (!results_ || cost < best_cost_) {
      best_cost_ = cost;
      best_ = path.errors;
    }
    return ++results_ >= settings_.num_results;
  }

  void answer(int64_t shot) {
    const beam::Rows& flips = graph_.observables;
    uint8_t* prediction = batch_.predictions + shot * graph_.num_observables;
    for (int error : best_)
      for (int at = flips.starts[error]; at < flips.starts[error + 1]; ++at)
        prediction[flips.items[at]] ^= 1;
    batch_.gave_up[shot] = !results_;
    batch_.weights[shot] = results_ ? best_cost_ : HUGE_VAL;
  }

  void search(const uint8_t* syndrome, Path root) {
    std::vector<Path> beam;
    beam.push_back(std::move(root));
    for (int round = 0; round < settings_.max_rounds && !stopped_; ++round) {
      std::vector<Path> children = branch(beam);
      if (children.empty()) break;
      // Parents' messages are read from one store while their children's fill the other.
      if (run_round(syndrome, children, stores_[round % 2])) return;
      std::stable_sort(children.begin(), children.end(),
                       [](const Path& a, const Path& b) { return a.score > b.score; });
      if (int(children.size()) > settings_.beam_width) children.resize(settings_.beam_width);
      beam = std::move(children);
    }
    if (!results_) best_ = beam.front().errors;
  }

  // True if the search is over, here and below.
  bool run_round(const uint8_t* syndrome, std::vector<Path>& paths, std::deque<Messages>& store) {
    if (paths.size() <= kFew && paths.front().alone) {
      for (Path& path : paths)
        if (propagate_alone(syndrome, path, settings_.iters_per_round)) return true;
      return false;
    }
    for (size_t first = 0; first < paths.size(); first += kWide) {
      if (store.size() <= first / kWide) store.emplace_back(paths_.messages.size());
      const int count = int(std::min<size_t>(kWide, paths.size() - first));
      load(syndrome, &paths[first], count);
      if (propagate(&paths[first], count, store[first / kWide])) return true;
    }
    return false;
  }

  bool propagate_alone(const uint8_t* syndrome, Path& path, int limit) {
    one_.start(syndrome, path.alone.get());
    for (auto [error, happened] : path.fixed) one_.mask(error, happened);
    int iterations = 0;
    for (; iterations < limit && !path.solved; ++iterations) {
      if (interrupted()) return true;
      path.errors.clear();
      path.solved = one_.iterate(path.errors);
    }
    path.add_fixed_errors();
    if (path.solved && record(path)) return true;
    path.score = double(one_.reliability(path.next)) / iterations;
    path.alone = std::make_shared<Messages>(one_.messages);
    return false;
  }

  static std::vector<Path> branch(const std::vector<Path>& beam) {
    std::vector<Path> children;
    for (const Path& parent : beam) {
      if (parent.next < 0) continue;
      const bool decided = std::count(parent.errors.begin(), parent.errors.end(), parent.next);
      for (bool happened : {false, true}) {
        // That branch would find its parent's solution again.
        if (parent.solved && happened == decided) continue;
        Path& child = children.emplace_back();
        child.fixed = parent.fixed;
        child.fixed.emplace_back(parent.next, happened);
        child.messages = parent.messages;
        child.lane = parent.lane;
        child.alone = parent.alone;
      }
    }
    return children;
  }

  // Warm-start each path from its parent's messages.
  void load(const uint8_t* syndrome, const Path* paths, int count) {
    paths_.share(syndrome);
    bool loaded[kWide] = {};
    for (int first = 0; first < count; ++first) {
      if (paths[first].alone) one_.copy_to_lane(paths_.messages, first, *paths[first].alone);
      if (paths[first].alone || loaded[first]) continue;
      Shorts from = fill(-1);
      for (int lane = first; lane < count; ++lane) {
        if (paths[lane].messages != paths[first].messages) continue;
        from[lane] = int16_t(paths[lane].lane);
        loaded[lane] = true;
      }
      copy_lanes(paths_.messages, *paths[first].messages, from);
    }
    for (int lane = 0; lane < count; ++lane)
      for (auto [error, happened] : paths[lane].fixed) paths_.mask(lane, error, happened);
    paths_.resume();
  }

  // Run one round for the loaded paths, and save their messages.
  bool propagate(Path* paths, int count, Messages& saved) {
    bool ended[kWide] = {};
    int counted = 0;  // results count in the order of the paths, whichever converges first
    for (int iteration = 1; counted < count; ++iteration) {
      if (interrupted()) return true;
      const Shorts unexplained = paths_.iterate(fill(iteration > 1 ? -1 : 0));
      Shorts ending = fill(-1);
      bool any_ending = false;
      for (int lane = counted; lane < count; ++lane) {
        if (ended[lane] || (unexplained[lane] && iteration < settings_.iters_per_round)) continue;
        Path& path = paths[lane];
        ended[lane] = any_ending = true;
        ending[lane] = int16_t(lane);
        path.solved = !unexplained[lane];
        paths_.decisions(lane, path.errors);
        path.add_fixed_errors();
      }
      for (; counted < count && ended[counted]; ++counted)
        if (paths[counted].solved && record(paths[counted])) return true;
      if (!any_ending) continue;
      const Reliability reliability = paths_.reliability();
      copy_lanes(saved, paths_.messages, ending);
      for (int lane = 0; lane < count; ++lane) {
        if (ending[lane] < 0) continue;
        paths[lane].next = reliability.weakest[lane];
        paths[lane].score = double(reliability.total[lane]) / iteration;
        paths[lane].messages = &saved;
        paths[lane].lane = lane;
        paths[lane].alone.reset();
      }
    }
    return false;
  }

  beam::Graph graph_;  // with the priors of the shot that is being searched
  const std::vector<int16_t> usual_priors_;
  const std::vector<double> usual_costs_;
  const beam::Settings settings_;
  ManyMinSum shots_, paths_;
  OneMinSum one_;
  std::deque<Messages> stores_[2];
  beam::Batch batch_{};
  int64_t work_ = 0;
  bool stopped_ = false;
  int results_ = 0;
  double best_cost_ = 0;
  std::vector<int> best_;
};

inline beam::Search* new_search(const beam::Graph& graph, beam::Settings settings) {
  return new LaneSearch(graph, settings);
}
