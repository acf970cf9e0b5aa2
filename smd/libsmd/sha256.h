// SHA-256, by FIPS 180-4, for the checksum of a checkpoint.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <string>

namespace smd::library {

inline std::string sha256_of(std::string message) {
  // Its constants are the first bits after the point of the square and cube roots of primes.
  std::array<uint32_t, 8> state;
  std::array<uint32_t, 64> constants;
  const auto fraction = [](double root) { return uint32_t(uint64_t(std::ldexp(root, 32))); };
  for (int number = 2, count = 0; count < 64; ++number) {
    int divisor = 2;
    while (number % divisor) ++divisor;
    if (divisor < number) continue;
    if (count < 8) state[count] = fraction(std::sqrt(number));
    constants[count++] = fraction(std::cbrt(number));
  }
  const uint64_t num_bits = 8 * uint64_t(message.size());
  message += char(0x80);
  while (message.size() % 64 != 56) message += '\0';
  for (int shift = 56; shift >= 0; shift -= 8) message += char(num_bits >> shift);

  const auto turn = [](uint32_t word, int by) { return word >> by | word << (32 - by); };
  for (size_t block = 0; block < message.size(); block += 64) {
    std::array<uint32_t, 64> words{};
    for (int at = 0; at < 64; ++at)
      words[at / 4] = words[at / 4] << 8 | uint8_t(message[block + at]);
    for (int at = 16; at < 64; ++at) {
      const uint32_t far = words[at - 15], near = words[at - 2];
      words[at] = words[at - 16] + (turn(far, 7) ^ turn(far, 18) ^ far >> 3) + words[at - 7] +
                  (turn(near, 17) ^ turn(near, 19) ^ near >> 10);
    }
    std::array<uint32_t, 8> mixed = state;
    for (int at = 0; at < 64; ++at) {
      const auto [a, b, c, d, e, f, g, h] = mixed;
      const uint32_t first = h + (turn(e, 6) ^ turn(e, 11) ^ turn(e, 25)) + ((e & f) ^ (~e & g)) +
                             constants[at] + words[at];
      const uint32_t second =
          (turn(a, 2) ^ turn(a, 13) ^ turn(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
      mixed = {first + second, a, b, c, d + first, e, f, g};
    }
    for (int at = 0; at < 8; ++at) state[at] += mixed[at];
  }
  char digits[65];
  for (int at = 0; at < 8; ++at) std::snprintf(digits + 8 * at, 9, "%08x", state[at]);
  return digits;
}

}  // namespace smd::library
