// Compiles SMD_SIMD_BODY once for each instruction set. See simd.h.
#include "simd.h"

#define SMD_PRAGMA(...) _Pragma(#__VA_ARGS__)
#if !defined(__x86_64__) || defined(SMD_PLAIN_VECTORS)
#define SMD_TARGET_BEGIN(features)
#define SMD_TARGET_END
#elif defined(__clang__)
#define SMD_TARGET_BEGIN(features) \
  SMD_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define SMD_TARGET_END SMD_PRAGMA(clang attribute pop)
#else
#define SMD_TARGET_BEGIN(features) SMD_PRAGMA(GCC push_options) SMD_PRAGMA(GCC target(features))
#define SMD_TARGET_END SMD_PRAGMA(GCC pop_options)
#endif

namespace smd::portable {
constexpr int kLanes = 4;
#include "simd_vector.h"
#include SMD_SIMD_BODY
}  // namespace smd::portable

SMD_TARGET_BEGIN("avx2,fma,bmi,bmi2,popcnt")
namespace smd::avx2 {
constexpr int kLanes = 8;
#include "simd_vector.h"
#include SMD_SIMD_BODY
}  // namespace smd::avx2
SMD_TARGET_END

SMD_TARGET_BEGIN("avx512f,avx512bw,avx512dq,avx512vl,avx2,fma,bmi,bmi2,popcnt")
namespace smd::avx512 {
constexpr int kLanes = 16;
#include "simd_vector.h"
#include SMD_SIMD_BODY
}  // namespace smd::avx512
SMD_TARGET_END
