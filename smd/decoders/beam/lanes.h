// Vectors of kWide 16-bit lanes, and the min-sum rule on them.
// Included once in each namespace of simd_variants.h.

constexpr int kWide = 2 * kLanes;
typedef int16_t Shorts __attribute__((vector_size(2 * kWide)));
typedef uint16_t Words __attribute__((vector_size(2 * kWide)));
typedef uint32_t WordPairs __attribute__((vector_size(2 * kWide)));
typedef int64_t Longs __attribute__((vector_size(8 * kLanes)));

// Containers see only structs, whose alignment does not depend on the instruction set.
struct alignas(2 * kWide) Lanes {
  Shorts value;
};
using Messages = std::vector<Lanes>;  // from errors to checks

inline Shorts fill(int value) { return Shorts{} + int16_t(value); }
inline Shorts least(Shorts a, Shorts b) { return a < b ? a : b; }
inline Shorts most(Shorts a, Shorts b) { return a > b ? a : b; }
inline Shorts magnitude(Shorts a) { return a < 0 ? -a : a; }
inline Ints even_lanes(Shorts a) { return Ints(WordPairs(a) << 16) >> 16; }
inline Ints odd_lanes(Shorts a) { return Ints(a) >> 16; }

inline Shorts permute(Shorts values, Shorts from) {
#if defined(__clang__)
  Shorts result;
  for (int lane = 0; lane < kWide; ++lane) result[lane] = values[from[lane]];
  return result;
#else
  return __builtin_shuffle(values, from);
#endif
}

// Lane i of `target` takes lane from[i] of `source`, unless from[i] is negative.
inline void copy_lanes(Messages& target, const Messages& source, Shorts from) {
  const Shorts kept = from < 0, safe = from & ~kept;
  Lanes* to = target.data();
  for (const Lanes& lanes : source) {
    to->value = (to->value & kept) | (permute(lanes.value, safe) & ~kept);
    ++to;
  }
}

// A check's messages all follow from the two smallest magnitudes that it received.
struct alignas(2 * kWide) Check {
  static constexpr int16_t kSign = INT16_MIN, kDecision = 1, kFired = kSign | kDecision;

  Shorts sent_second, sent_both;  // sent_both: their XOR, inverted if the signs' parity is odd
  Shorts smallest, second;
  Shorts parities;  // of the syndrome with the signs (kSign) and with the decisions (kDecision)
  Shorts syndrome;

  static int16_t fired(const uint8_t* syndrome, int check) {
    return -(syndrome[check >> 3] >> (check & 7) & 1) & kFired;
  }
  void listen(Shorts cap) {
    smallest = second = cap;
    parities = syndrome;
  }
  void receive(Shorts message, Shorts decision = Shorts{}) {
    const Shorts size = magnitude(message), so_far = smallest;
    second = least(second, most(so_far, size));
    smallest = least(so_far, size);
    parities ^= (message & kSign) | decision;
  }
  void send() {
    sent_second = second;
    sent_both = smallest ^ second ^ (parities >> 15);
  }
  Shorts reply(Shorts received) const {
    const Shorts bits = least(magnitude(received), sent_second) ^ sent_both ^ (received >> 15);
    return bits - (bits >> 15);  // from ones' to two's complement
  }
};

// Posteriors summed over iterations, in 32 bits.
struct alignas(2 * kWide) Sums {
  Ints halves[2];  // the even lanes, and the odd ones
};
