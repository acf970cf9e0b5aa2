// No exception crosses into C. Each becomes a status and a message.
#pragma once

#include <cstdio>
#include <new>
#include <stdexcept>

#pragma GCC visibility push(default)
#include "include/smd.h"
#pragma GCC visibility pop

#define SMD_EXPORT extern "C" __attribute__((visibility("default")))

namespace smd::library {

constexpr size_t kLongestMessage = 400;

inline char* last_error() {
  static thread_local char message[kLongestMessage];
  return message;
}

inline smd_status failed(smd_status status, const char* cause) {
  std::snprintf(last_error(), kLongestMessage, "%s", cause);
  return status;
}

inline void require(bool holds, const char* cause) {
  if (!holds) throw std::invalid_argument(cause);
}

template <class Work>
smd_status guarded(const Work& work) noexcept {
  try {
    return work();
  } catch (const std::invalid_argument& error) {
    return failed(SMD_BAD_ARGUMENT, error.what());
  } catch (const std::bad_alloc&) {
    return failed(SMD_OUT_OF_MEMORY, "Memory ran out.");
  } catch (const std::exception& error) {
    return failed(SMD_FAILED, error.what());
  }
}

}  // namespace smd::library
