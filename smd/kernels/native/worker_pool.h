// Shares a batch among threads, and stops them all when the caller is interrupted.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "threads.h"
#include "watchdog.h"

namespace smd {

// A Worker is one thread's memory, with a `watchdog()`. Workers are kept from batch to batch.
template <class Worker>
class WorkerPool {
 public:
  using Make = std::function<std::unique_ptr<Worker>()>;

  explicit WorkerPool(Make make) : make_(std::move(make)) {}

  // Calls job(worker, item) for every item. Only the calling thread asks `interrupted`, which may
  // be null. Returns false if that said yes.
  template <class Job>
  bool run(int64_t items, int threads, int (*interrupted)(), const Job& job) {
    const int64_t at_once = std::clamp<int64_t>(items / (64 * threads), 1, 64);
    std::atomic<int64_t> next{0};
    std::atomic<bool> stop{false};
    auto ask = [&] { return stop || (interrupted && interrupted() && (stop = true)); };
    auto work = [&](int thread) {
      const bool is_caller = thread == 0;
      try {
        // A worker that is stopped halfway is spoiled, and is not given back.
        std::unique_ptr<Worker> worker = take();
        worker->watchdog().watch([&, is_caller] { return is_caller ? ask() : stop.load(); });
        for (int64_t item = 0, end = 0; !stop; ++item) {
          if (item == end) end = (item = next.fetch_add(at_once)) + at_once;
          if (item >= items) break;
          worker->watchdog().count(1);
          job(*worker, item);
        }
        const std::lock_guard lock(mutex_);
        idle_.push_back(std::move(worker));
      } catch (const Interrupted&) {
      } catch (...) {
        stop = true;
        throw;
      }
    };
    run_on_threads(std::min<int64_t>(threads, items), work, ask);
    return !stop;
  }

 private:
  std::unique_ptr<Worker> take() {
    std::unique_lock lock(mutex_);
    if (idle_.empty()) return lock.unlock(), make_();
    std::unique_ptr<Worker> worker = std::move(idle_.back());
    idle_.pop_back();
    return worker;
  }

  Make make_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<Worker>> idle_;
};

}  // namespace smd
