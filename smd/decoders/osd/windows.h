// The overlapping windows of a long model. Each commits the errors of its oldest rounds.
#pragma once

#include <deque>
#include <unordered_map>

#include "../../graph/native/reader/rounds.h"
#include "decoder.h"
#include "folding.h"

namespace smd::osd {

// Some rounds. Its detectors count from its first, in the order of rounds. An error belongs to the
// first round in which it fires one, and keeps only the detectors that are inside.
class Window {
 public:
  Window(Folding own, ErrorModel model, int first_later)
      : folding(std::move(own)), tables(std::move(model)), first_later_(first_later) {
    for (int effect = 0; effect < folding.effects.size(); ++effect) {
      if (!folding.is_assumed[effect]) continue;
      const reader::Row fired = folding.effects.rows[effect];
      assumed_events.insert(assumed_events.end(), fired.begin(), fired.end());
      if (is_committed(effect)) assumed_effects.push_back(effect);
    }
    cancel_pairs(assumed_events);
  }

  const Folding folding;
  const Tables tables;
  Set assumed_events, assumed_effects;  // the latter only if they are committed

  // One that fires nothing is, as only the last window has any.
  bool is_committed(int effect) const {
    const reader::Row fired = folding.effects.rows[effect];
    return !fired.size() || fired[0] < first_later_;
  }

  // Lends `use` a decoder that no other thread has.
  template <class Use>
  void with_decoder(const Use& use) {
    std::unique_lock lock(mutex_);
    if (idle_.empty()) idle_.push_back(std::make_unique<Decoder>(tables));
    std::unique_ptr<Decoder> decoder = std::move(idle_.back());
    idle_.pop_back();
    lock.unlock();
    use(*decoder);
    lock.lock();
    idle_.push_back(std::move(decoder));
  }

 private:
  const int first_later_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Decoder>> idle_;
};

// A window is built when it is first needed, and serves all the rounds that are alike.
class Windows {
 public:
  // `rounds` is by detector, and leaves out no number. The program must outlive this.
  Windows(const reader::Program& model, std::vector<int32_t> rounds)
      : program(model), rounds_(std::move(rounds)), errors_(model) {
    const int count = rounds_.empty() ? 0 : *std::max_element(rounds_.begin(), rounds_.end()) + 1;
    starts.assign(count + 1, 0);
    for (int round : rounds_) ++starts[round + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<int32_t> next = starts;
    order.resize(rounds_.size());
    for (int round : rounds_) {
      order[next[round]] = int32_t(places.size());
      places.push_back(next[round]++);
    }
    // In units of the most rounds that one error spans. Wide codes get a longer buffer.
    constexpr double kLeastBuffer = 5, kBufferForWidth = 0.4;
    const double reach = find_reach(), width = std::sqrt(reach * order.size() / std::max(count, 1));
    const double buffer = reach * std::max(kLeastBuffer, std::nearbyint(kBufferForWidth * width));
    buffer_ = int(std::min(buffer, 1e8));
    // The draws of a doubtful window cost as much as it is long, so a window commits few rounds.
    commit = 3 * buffer_;
    // Mere slices of the detectors' numbers may run along a logical error, which no buffer holds.
    lacks_time_ = program.blocks.size() == 1 && order.size() <= kMostRows;
    for (size_t at = 0; lacks_time_ && at < rounds_.size(); ++at) {
      lacks_time_ = rounds_[at] == int(at / reader::kUntimedRound);
    }
  }

  const reader::Program& program;
  std::vector<int32_t> order, places;  // the detectors by round, and the inverse of that
  std::vector<int32_t> starts;         // by round, in `order`
  int commit;                          // in rounds

  int num_rounds() const { return int(starts.size()) - 1; }
  // Whether whole shots should go through them too.
  bool are_several() const { return end_of(0) < num_rounds() && !lacks_time_; }

  // The last window also takes a short rest.
  int end_of(int start) const {
    const int end = start + commit + buffer_;
    return num_rounds() - end <= commit / 2 ? num_rounds() : end;
  }

  // The first, second and last window, which in a loop are all that there are.
  void build_ahead() {
    for (int start = 0; start < num_rounds(); start += commit) {
      const bool is_last = end_of(start) == num_rounds();
      if (is_last || start <= commit) window(start, end_of(start));
      if (is_last) return;
    }
  }

  size_t num_built() {
    const std::lock_guard lock(mutex_);
    return built_.size();
  }

  // If it stops short of `end_of(start)` it commits everything, as the last one does.
  std::shared_ptr<Window> window(int start, int stop) {
    const bool is_spare = stop < end_of(start);
    const int settled = is_spare || stop == num_rounds() ? stop - start : commit;
    const uint64_t key = likeness(start, stop, settled);
    const std::lock_guard lock(mutex_);
    if (const auto digest = digests_.find(key); digest != digests_.end()) {
      if (const auto found = built_.find(digest->second); found != built_.end())
        return found->second;
    }
    uint64_t digest = mixed(settled, stop == num_rounds());
    for (int round = start; round <= stop; ++round)
      digest = mixed(digest, starts[round] - starts[start]);
    for_each_error(start, stop, [&](const Set& fired, int flips, double chance, double repeats) {
      digest += mixed(mixed(hash_of(fired), flips), bits_of(chance) ^ scrambled(bits_of(repeats)));
    });
    digests_[key] = digest;
    if (!built_.count(digest)) {
      std::shared_ptr<Window> fresh = build(start, stop, settled);
      if (is_spare) keep_as_spare(digest, fresh->tables.model.costs.size());
      built_[digest] = fresh;
    }
    return built_[digest];
  }

 private:
  using Piece = reader::ErrorsByDetector::Piece;

  static uint64_t mixed(uint64_t hash, uint64_t more) { return scrambled(scrambled(hash) + more); }
  static uint64_t bits_of(double value) {
    uint64_t bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
  }

  // Calls visit(error, effect, shift).
  template <class Visit>
  void for_each_in(const Piece& piece, const Visit& visit) const {
    for (auto at = piece.first; at != piece.end; ++at) {
      const reader::Error& error = program.errors[at->second];
      const reader::Effect effect = program.effect(error.whole);
      visit(error, effect, piece.shift + at->first - effect.detectors[0]);
    }
  }

  int find_reach() const {
    int reach = 1;
    errors_.for_each_sample([&](const Piece& piece) {
      for_each_in(piece, [&](const reader::Error&, const reader::Effect& effect, int64_t shift) {
        const auto [first, last] = std::minmax_element(
            effect.detectors.begin(), effect.detectors.end(),
            [&](int one, int other) { return rounds_[one + shift] < rounds_[other + shift]; });
        reach = std::max(reach, rounds_[*last + shift] - rounds_[*first + shift]);
      });
    });
    return reach;
  }

  // Of the lowest detector of an error that touches those rounds.
  std::pair<int, int> bounds(int start, int stop) const {
    if (starts[start] == starts[stop]) return {0, -1};
    const auto [low, high] = std::minmax_element(&order[starts[start]], &order[0] + starts[stop]);
    return {std::max(*low - errors_.span(), 0), *high};
  }

  // Equal for spans of rounds that a loop repeats, and far cheaper than a look at their errors.
  uint64_t likeness(int start, int stop, int settled) const {
    const std::pair<int, int> range = bounds(start, stop);
    const int low = range.first, high = range.second;
    uint64_t hash = mixed(mixed(settled, stop - start), stop == num_rounds());
    errors_.for_each_between(low, high, [&](const Piece& piece) {
      hash = mixed(mixed(mixed(hash, piece.shift - low), uintptr_t(piece.first)),
                   uintptr_t(piece.end));
    });
    const int64_t end = std::min<int64_t>(int64_t(high) + errors_.span() + 1, rounds_.size());
    for (int64_t at = low; at < end; ++at) hash = hash * 0x9E3779B97F4A7C15 + (rounds_[at] - start);
    return hash;
  }

  // Calls visit(detectors, flips, probability, repeats), with those beyond the last round too.
  template <class Visit>
  void for_each_error(int start, int stop, const Visit& visit) const {
    constexpr int64_t kMostErrors = 20'000'000;
    const auto [low, high] = bounds(start, stop);
    Set fired;
    int64_t count = 0;
    errors_.for_each_between(low, high, [&](const Piece& piece) {
      if ((count += piece.end - piece.first) > kMostErrors) {
        throw std::invalid_argument("A window of the model has over 20,000,000 errors, the limit.");
      }
      for_each_in(piece,
                  [&](const reader::Error& error, const reader::Effect& effect, int64_t shift) {
                    fired.clear();
                    for (int detector : effect.detectors)
                      fired.push_back(places[detector + shift] - starts[start]);
                    std::sort(fired.begin(), fired.end());
                    if (fired[0] < 0 || fired[0] >= starts[stop] - starts[start]) return;
                    visit(fired, effect.flips, error.probability, piece.repeats);
                  });
    });
    if (stop < num_rounds()) return;
    errors_.for_each_unseen([&](const reader::Error& error, double repeats) {
      visit(Set{}, program.effect(error.whole).flips, error.probability, repeats);
    });
  }

  std::shared_ptr<Window> build(int start, int stop, int settled) const {
    const auto place_of = [&](int round) { return starts[start + round] - starts[start]; };
    const int width = place_of(stop - start);
    std::vector<uint8_t> is_observed;
    if (stop < num_rounds()) {
      Folding inside;
      for_each_error(start, stop, [&](const Set& fired, int flips, double chance, double repeats) {
        if (fired.back() < width) inside.add(fired, flips, chance, repeats);
      });
      is_observed = observed_basis(inside.finish(program, width));
    }
    Folding folding;
    for_each_error(start, stop, [&](const Set& fired, int flips, double chance, double repeats) {
      const int32_t *first = fired.data(),
                    *end = std::lower_bound(first, first + fired.size(), width);
      // A flip that only later rounds can tell of would look like a logical error.
      const bool is_told = is_observed.empty() || end == first + fired.size() ||
                           std::any_of(first, end, [&](int place) { return is_observed[place]; });
      folding.add({first, end}, is_told ? flips : 0, chance, repeats);
    });
    ErrorModel model = folding.finish(program, width);
    // A rival that begins just after the committed rounds may still change them.
    model.first_context = place_of((settled + stop - start) / 2);
    return std::make_shared<Window>(std::move(folding), std::move(model), place_of(settled));
  }

  // Looks at unfinished shots make many windows, so the oldest of those are dropped.
  void keep_as_spare(uint64_t digest, size_t errors) {
    constexpr size_t kMostSpareErrors = 2'000'000;
    for (; spare_errors_ > kMostSpareErrors; spares_.pop_front()) {
      built_.erase(spares_.front().first);
      spare_errors_ -= spares_.front().second;
    }
    spares_.emplace_back(digest, errors);
    spare_errors_ += errors;
  }

  const std::vector<int32_t> rounds_;
  const reader::ErrorsByDetector errors_;
  int buffer_;
  bool lacks_time_;
  std::mutex mutex_;
  std::unordered_map<uint64_t, uint64_t> digests_;  // by likeness
  std::unordered_map<uint64_t, std::shared_ptr<Window>> built_;
  std::deque<std::pair<uint64_t, size_t>> spares_;
  size_t spare_errors_ = 0;
};

}  // namespace smd::osd
