// Elementwise functions on vectors, good to a few parts in ten million.

inline Floats vexp(Floats x) {
  x = vmin(vmax(x, splat(-87.f)), splat(87.f));
  // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
  Floats shifted = x * 1.44269504f + 12582912.f;
  Floats r = x - (shifted - 12582912.f) * 0.693147181f;
  Floats series = r * 8.2903146e-3f + 4.1897930e-2f;
  series = ((series * r + 0.16667636f) * r + 0.49999150f) * r + 0.99999970f;
  typedef uint32_t Words __attribute__((vector_size(4 * kLanes)));
  return (Floats)((Words)(series * r + 1.f) + ((Words)shifted << 23));
}

inline Floats vsqrt(Floats x) {
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}

inline Floats sigmoid(Floats x) { return 1.f / (1.f + vexp(-x)); }
inline Floats silu(Floats x) { return x / (1.f + vexp(-x)); }
inline Floats silu_slope(Floats x, Floats sigma) { return sigma * (1.f + x * (1.f - sigma)); }

inline Floats softplus(Floats x) {
  // log(1 + y) = 2 artanh(y / (2 + y)), whose series is short for y <= 1.
  Floats y = vexp(vmin(x, -x)), s = y / (2.f + y), q = s * s;
  Floats series = ((((q * (1 / 11.f) + 1 / 9.f) * q + 1 / 7.f) * q + 0.2f) * q + 1 / 3.f) * q + 1.f;
  return vmax(x, Floats{}) + 2.f * s * series;
}
