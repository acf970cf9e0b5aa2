// Batches of bit-packed shots, on several threads, as the Cython module sees them.
#pragma once

#include "decoder.h"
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
  const float* log_odds = nullptr;  // (shots, errors), or null

  uint8_t* flips = nullptr;     // (shots, observables), zero at first
  uint8_t* statuses = nullptr;  // (shots,)
  // By shot, or null. Unless errors were requested, only those of unsettled shots are filled.
  Set* errors = nullptr;
  // If odds were requested.
  double *gaps = nullptr, *failures = nullptr;
  double* flip_failures = nullptr;  // (shots, observables)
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

 private:
  struct Worker : Decoder {
    using Decoder::Decoder;
    Set events;
  };

  Shot read(const Batch& batch, int64_t number, Set& events) const {
    const int64_t bytes = (tables.model.num_detectors + 7) / 8;
    events.clear();
    for (int64_t first = 0; first < bytes; first += 8) {
      uint64_t bits = 0;
      std::memcpy(&bits, batch.shots + number * bytes + first, std::min<int64_t>(8, bytes - first));
      for (; bits; bits &= bits - 1) events.push_back(int32_t(8 * first + __builtin_ctzll(bits)));
    }
    Shot shot{events};
    if (batch.starts) {
      const int64_t* row = batch.starts + number;
      shot.repriced = {batch.repriced + row[0], batch.repriced + row[1]};
      shot.costs = batch.costs + row[0];
    }
    if (batch.log_odds) shot.log_odds = batch.log_odds + number * tables.model.costs.size();
    return shot;
  }

  void write(const Answer& answer, const Request& request, const Batch& batch, int64_t shot) const {
    batch.statuses[shot] = kImpossible;
    if (!answer.is_possible) return;
    batch.statuses[shot] = answer.has_given_up ? kGaveUp
                           : answer.is_settled ? kSettled
                                               : kUnsettled;
    const int64_t row = shot * tables.model.num_observables;
    for (int error : answer.errors) {
      for (int observable : tables.model.observables[error]) batch.flips[row + observable] ^= 1;
    }
    if (batch.errors && (request.errors || !answer.is_settled)) batch.errors[shot] = answer.errors;
    if (!request.odds || answer.has_given_up) return;
    batch.gaps[shot] = answer.gap;
    batch.failures[shot] = answer.failure;
    std::copy(answer.flip_failures.begin(), answer.flip_failures.end(), batch.flip_failures + row);
  }

  const int threads_;
  WorkerPool<Worker> workers_{[this] { return std::make_unique<Worker>(tables); }};
};

}  // namespace smd::osd
