// What all streams share: they take a shot's rounds as rows of bits.
#pragma once

#include "engine.h"

namespace smd {

constexpr int64_t kAllKnown = INT64_MAX;

// See Timetable in smd/decoders/neural/stream.py.
struct Timetable {
  Buffer order, starts, known;
};

class Stream {
 public:
  Stream(const Reader& reader, const Timetable& timetable)
      : reader_(reader),
        order_(timetable.order.as<const int32_t>()),
        starts_(timetable.starts.as<const int32_t>()),
        known_(timetable.known.as<const int32_t>()) {}
  virtual ~Stream() = default;

  // Each row is a round, and its bits past that round's last detector are ignored.
  void push(Buffer buffer) {
    [[maybe_unused]] FlushDenormals flush;
    const auto rows = buffer.as<const uint8_t>();
    for (int64_t row = 0; row < rows.rows; ++row) {
      const int32_t size = round_ < known_.rows ? starts_(round_ + 1) - starts_(round_) : -1;
      if (size < 0 || size > 8 * rows.cols) throw std::invalid_argument("A round does not fit.");
      read_round(rows[row], order_[starts_(round_)], size);
      ++round_;
      take_newest();
    }
  }

  // Adds its logits, given the rounds so far.
  virtual void add_logits(Buffer out) = 0;

 protected:
  virtual void take_newest() = 0;

  bool has_ended() const { return round_ == known_.rows; }
  // No later round has a position below this.
  int64_t known() const { return !round_ ? 0 : has_ended() ? kAllKnown : known_(round_ - 1); }

  const Reader& reader_;
  std::vector<int32_t> newest_;  // the last round's detectors that are not as assumed

 private:
  void read_round(const uint8_t* bytes, const int32_t* detectors, int32_t size) {
    newest_.clear();
    for (int32_t first = 0; first < size; first += 64) {
      const int32_t bits = std::min(64, size - first);
      uint64_t word = 0;
      for (int bit = 0; bit < bits; bit += 8) word |= uint64_t(bytes[(first + bit) / 8]) << bit;
      for (int bit = 0; reader_.assumes_any() && bit < bits; ++bit) {
        word ^= uint64_t(reader_.is_assumed(detectors[first + bit])) << bit;
      }
      for (word &= ~uint64_t(0) >> (64 - bits); word; word &= word - 1) {
        newest_.push_back(detectors[first + __builtin_ctzll(word)]);
      }
    }
  }

  Index order_, starts_, known_;
  int32_t round_ = 0;
};

}  // namespace smd
