// Lets Ctrl-C into long loops.
#pragma once

#include <cstdint>
#include <functional>

namespace smd {

struct Interrupted {};

// Long loops report their work here, and get an Interrupted thrown at them when it is time to stop.
class Watchdog {
 public:
  void watch(std::function<bool()> should_stop) { should_stop_ = std::move(should_stop); }

  void count(int64_t work) {
    if ((credit_ -= work) > 0) return;
    credit_ = kWorkBetweenChecks;
    if (should_stop_ && should_stop_()) throw Interrupted{};
  }

 private:
  static constexpr int64_t kWorkBetweenChecks = 1 << 16;
  int64_t credit_ = kWorkBetweenChecks;
  std::function<bool()> should_stop_;
};

}  // namespace smd
