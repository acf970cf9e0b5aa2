// Vectors of kLanes 32-bit values. Included once in each namespace of simd_variants.h.

typedef float Floats __attribute__((vector_size(4 * kLanes)));
typedef int32_t Ints __attribute__((vector_size(4 * kLanes)));
typedef float UnalignedFloats __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));

inline Floats load(const float* from) { return *reinterpret_cast<const UnalignedFloats*>(from); }
inline void store(float* to, Floats value) { *reinterpret_cast<UnalignedFloats*>(to) = value; }
inline void add_to(float* to, Floats value) { store(to, load(to) + value); }
inline Floats splat(float value) { return value - Floats{}; }
inline Floats vmin(Floats a, Floats b) { return a < b ? a : b; }
inline Floats vmax(Floats a, Floats b) { return a > b ? a : b; }

inline float sum_lanes(Floats value) {
  typedef float Four __attribute__((vector_size(16)));
  Four parts[kLanes / 4];
  std::memcpy(parts, &value, sizeof value);
  for (int part = 1; part < kLanes / 4; ++part) parts[0] += parts[part];
  return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}
