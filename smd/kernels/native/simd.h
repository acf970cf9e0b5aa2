// Chooses among AVX-512, AVX2 and portable code when the module runs.
//
//   #define SMD_SIMD_BODY "my_kernels.h"   // uses kLanes and the types of simd_vector.h
//   #include "simd_variants.h"             // compiles it once for each instruction set
//   SMD_DISPATCH(my_kernel(arguments));    // calls the chosen one
//
// Include standard headers before simd_variants.h, never from the body.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace smd {

enum Isa { kPortable = 0, kAvx2 = 1, kAvx512 = 2 };

// With -DSMD_PLAIN_VECTORS every variant is built for the baseline CPU, so that the 16-lane
// code can be tested on a machine without AVX-512.
inline int best_isa() {
#if defined(SMD_PLAIN_VECTORS)
  return kAvx512;
#elif defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
      !__builtin_cpu_supports("bmi2"))
    return kPortable;
  bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
              __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
  return wide ? kAvx512 : kAvx2;
#else
  return kPortable;
#endif
}

// The environment variable SMD_ISA (portable, avx2 or avx512) caps the choice.
inline int active_isa() {
  static const int best = best_isa();
  const char* cap = std::getenv("SMD_ISA");
  if (cap && !std::strcmp(cap, "portable")) return kPortable;
  if (cap && !std::strcmp(cap, "avx2")) return std::min<int>(best, kAvx2);
  return best;
}

}  // namespace smd

#define SMD_DISPATCH(...)                                                 \
  [&] {                                                                   \
    switch (smd::active_isa()) {                                          \
      case smd::kAvx512: return smd::avx512::__VA_ARGS__;                 \
      case smd::kAvx2: return smd::avx2::__VA_ARGS__;                     \
      default: return smd::portable::__VA_ARGS__;                         \
    }                                                                     \
  }()
