// Shares a batch among threads, and stops them all when the caller is interrupted.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <future>
#include <vector>

namespace smd::tesseract {

struct Interrupted {};

// Long loops report their work here, and get an Interrupted thrown at them when it is time to stop.
class Watchdog {
 public:
  void watch(std::function<bool()> should_stop) { should_stop_ = std::move(should_stop); }

  void count(int64_t work) {
    if ((credit_ -= work) > 0) return;
    credit_ = kWorkBetweenChecks;
    if (should_stop_()) throw Interrupted{};
  }

 private:
  static constexpr int64_t kWorkBetweenChecks = 1 << 16;
  int64_t credit_ = kWorkBetweenChecks;
  std::function<bool()> should_stop_ = [] { return false; };
};

// Calls job(worker, item) for every item, with one thread for each worker. Only the calling thread
// asks `interrupted`. Returns false if that said yes. A job that throws leaves its worker unusable.
template <class Worker, class Job>
bool run_batch(std::vector<Worker>& workers, int64_t items, int (*interrupted)(), Job job) {
  std::atomic<int64_t> next{0};
  std::atomic<bool> stop{false};
  auto ask = [&] { return stop || (interrupted() && (stop = true)); };
  auto work = [&](size_t number) {
    Worker& worker = workers[number];
    if (number == 0) worker.watchdog().watch(ask);
    else worker.watchdog().watch([&] { return stop.load(); });
    try {
      for (int64_t item; !stop && (item = next++) < items;) {
        worker.watchdog().count(1);
        job(worker, item);
      }
    } catch (const Interrupted&) {
    } catch (...) {
      stop = true;
      throw;
    }
  };
  std::vector<std::future<void>> others;
  for (size_t number = 1; number < workers.size() && int64_t(number) < items; ++number)
    others.push_back(std::async(std::launch::async, work, number));
  work(0);
  for (auto& other : others) {
    while (other.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready) ask();
    other.get();
  }
  return !stop;
}

}  // namespace smd::tesseract
