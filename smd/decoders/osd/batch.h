// Batches of bit-packed shots, on several threads, as the Cython module sees them.
#pragma once

#include "examples.h"
#include "sweep.h"
#include "worker_pool.h"

namespace smd::osd {

enum Status : uint8_t { kSettled, kUnsettled, kGaveUp, kImpossible };

struct Batch {
  int64_t count = 0;
  const uint8_t* shots = nullptr;  // (shots, bytes)
  // Sparse rows that replace errors' costs in each shot, unless `starts` is null.
  const int64_t* starts = nullptr;
  const int32_t* repriced = nullptr;
  const double* costs = nullptr;
  const double* unseen_costs = nullptr;  // (shots, observables), or null
  const float* log_odds = nullptr;       // (shots, errors), or null

  uint8_t* flips = nullptr;     // (shots, observables), zero at first
  uint8_t* statuses = nullptr;  // (shots,)
  // By shot, or null. Unless errors were requested, only those of unsettled shots are filled.
  Set* errors = nullptr;
  // If odds were requested.
  double *gaps = nullptr, *failures = nullptr;
  double* flip_failures = nullptr;  // (shots, observables)

  void list_events(int64_t shot, int64_t num_detectors, Set& events) const {
    events.clear();
    for_each_event(shots + shot * ((num_detectors + 7) / 8), num_detectors,
                   [&](int detector) { events.push_back(detector); });
  }

  // Of an Answer or a Tally.
  template <class Result>
  void write_status(int64_t shot, const Result& result, const Request& request) const {
    statuses[shot] = !result.is_possible   ? kImpossible
                     : result.has_given_up ? kGaveUp
                     : result.is_settled   ? kSettled
                                           : kUnsettled;
    if (!request.odds) return;
    gaps[shot] = result.gap;
    failures[shot] = result.failure;
    std::copy(result.flip_failures.begin(), result.flip_failures.end(),
              flip_failures + shot * result.flip_failures.size());
  }
};

class BatchDecoder {
 public:
  BatchDecoder(ErrorModel model, int threads) : tables(std::move(model)), threads_(threads) {}

  const Tables tables;

  // False if it was interrupted.
  bool decode(const Batch& batch, const Request& request, int (*interrupted)()) {
    return workers_.run(batch.count, threads_, interrupted, [&](Worker& worker, int64_t shot) {
      write(worker.decode(read(batch, shot, worker.events), request), request, batch, shot);
    });
  }

  // Adds the shots that the network would be asked about, until there are `most_nodes`. Their flips
  // and, unless null, their errors are the labels. Returns how many shots it has read, and the
  // logical errors among those that it left out.
  std::pair<int64_t, int64_t> collect(const Batch& batch, const Request& request, const Rows& flips,
                                      const Rows* errors, int most_nodes, Examples& examples) {
    if (!collector_) collector_.emplace(tables);
    int64_t shot = 0, wrong = 0;
    for (; shot < batch.count && examples.num_nodes() < most_nodes; ++shot) {
      const Answer& answer = collector_->decode(read(batch, shot, collector_->events), request);
      const bool has_answer = answer.is_possible && !answer.has_given_up;
      if (has_answer && answer.asked) {
        const auto happened = errors ? std::optional((*errors)[shot]) : std::nullopt;
        examples.add(*answer.asked, flips[shot], happened);
        continue;
      }
      uint64_t difference = hash_of(flips[shot]);
      for (int error : answer.errors) difference ^= hash_of(tables.model.observables[error]);
      wrong += difference || !has_answer;
    }
    return {shot, wrong};
  }

 private:
  struct Worker : Decoder {
    using Decoder::Decoder;
    Set events;
  };

  Shot read(const Batch& batch, int64_t number, Set& events) const {
    batch.list_events(number, tables.model.num_detectors, events);
    Shot shot{events};
    if (batch.unseen_costs)
      shot.unseen_costs = batch.unseen_costs + number * tables.model.num_observables;
    if (batch.starts) {
      const int64_t* row = batch.starts + number;
      shot.repriced = {batch.repriced + row[0], batch.repriced + row[1]};
      shot.costs = batch.costs + row[0];
    }
    if (batch.log_odds) shot.log_odds = batch.log_odds + number * tables.model.costs.size();
    return shot;
  }

  void write(const Answer& answer, const Request& request, const Batch& batch, int64_t shot) const {
    batch.write_status(shot, answer, request);
    const int64_t row = shot * tables.model.num_observables;
    for (int error : answer.errors) {
      for (int observable : tables.model.observables[error]) batch.flips[row + observable] ^= 1;
    }
    if (batch.errors && (request.errors || !answer.is_settled)) batch.errors[shot] = answer.errors;
  }

  const int threads_;
  std::optional<Worker> collector_;
  WorkerPool<Worker> workers_{[this] { return std::make_unique<Worker>(tables); }};
};

// For long shots. They take no priors.
class BatchSweeper {
 public:
  BatchSweeper(const reader::Program& program, std::vector<int32_t> rounds, int threads)
      : windows(program, std::move(rounds)), threads_(threads) {}

  Windows windows;

  // False if it was interrupted. Errors are those of the whole model, which they unroll.
  bool decode(const Batch& batch, const Request& request, int (*interrupted)()) {
    if (request.errors) std::call_once(unrolling_, [this] { unroll(); });
    return workers_.run(batch.count, threads_, interrupted, [&](Worker& worker, int64_t shot) {
      batch.list_events(shot, windows.order.size(), worker.events);
      write(worker.decode(worker.events, request), request, batch, shot);
    });
  }

  void write(const Tally& tally, const Request& request, const Batch& batch, int64_t shot) const {
    batch.write_status(shot, tally, request);
    std::copy(tally.flips.begin(), tally.flips.end(), batch.flips + shot * tally.flips.size());
    if (request.errors) tally.list_errors(whole_, batch.errors[shot]);
  }

 private:
  struct Worker : Sweep {
    using Sweep::Sweep;
    Set events;
  };

  void unroll() {
    whole_.add_all(windows.program, [](int, double) {});
    whole_.finish(windows.program, windows.order.size());
  }

  const int threads_;
  std::once_flag unrolling_;
  Folding whole_;
  WorkerPool<Worker> workers_{[this] { return std::make_unique<Worker>(windows); }};
};

}  // namespace smd::osd
