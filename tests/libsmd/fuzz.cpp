// Seeded, sound and broken input for every function of libsmd. It must never crash, and every
// correction must explain its shot. scripts/sanitize.py runs it under the sanitizers.
//
//   fuzz CASES

#include <smd.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <string>
#include <thread>
#include <vector>

extern "C" int32_t deq_decoder_create(uint64_t, uint64_t, const double*, const uint64_t*,
                                      const uint64_t*, size_t, const char*, void**);
extern "C" int32_t deq_decoder_decode(void*, uint64_t, const uint8_t*, size_t, uint64_t*, size_t,
                                      size_t*);
extern "C" void deq_decoder_destroy(void*);

namespace {

thread_local long allocations = 0;
thread_local std::mt19937 random_bits;
int below(int count) { return random_bits() % count; }

void expect(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "%s: %s\n", what, smd_last_error());
  std::exit(1);
}

double any_probability() {
  const double odd[] = {0, 1, 0.5, 0.9, 1e-300, 1e-9};
  return below(12) ? 0.001 * (1 + below(80)) : odd[below(6)];
}

struct Arrays {
  size_t num_detectors, num_observables;
  std::vector<double> probabilities;
  std::vector<uint64_t> starts{0}, detectors, flip_starts{0}, observables;
  std::vector<uint32_t> rounds;

  // A third have two bases, and a third many rounds.
  explicit Arrays(int kind)
      : num_detectors(kind == 2 ? 240 : 2 + below(90)), num_observables(below(4)) {
    for (size_t at = 0; at < num_detectors; ++at) rounds.push_back(at / 4);
    for (int count = kind ? 300 + below(200) : below(40); count--;) {
      const int first = below(num_detectors);
      for (int size = below(5); size--;) {
        const int step = kind == 1 ? 2 * below(4) : below(8);
        detectors.push_back(first + step < int(num_detectors) ? first + step : first);
      }
      if (num_observables && !below(5)) observables.push_back(below(num_observables));
      end_error();
    }
    for (int count = kind == 1 ? 200 : 0, pure = probabilities.size(); count--;) {
      const int one = below(pure), other = below(pure);
      if (starts[one] == starts[one + 1] || starts[other] == starts[other + 1] ||
          detectors[starts[one]] % 2 == detectors[starts[other]] % 2)
        continue;
      for (int error : {one, other}) {
        for (auto at = starts[error]; at < starts[error + 1]; ++at)
          detectors.push_back(+detectors[at]);
        for (auto at = flip_starts[error]; at < flip_starts[error + 1]; ++at)
          observables.push_back(+observables[at]);
      }
      end_error();
      probabilities.back() = 0.0005;
    }
  }

  void end_error() {
    probabilities.push_back(any_probability());
    starts.push_back(detectors.size());
    flip_starts.push_back(observables.size());
  }

  smd_model model() const {
    return {num_detectors,        num_observables,    probabilities.size(),
            probabilities.data(), starts.data(),      detectors.data(),
            flip_starts.data(),   observables.data(), rounds.data()};
  }

  void apply(uint64_t error, std::vector<uint8_t>& events, std::vector<uint8_t>& flips) const {
    for (auto at = starts[error]; at < starts[error + 1]; ++at)
      events[detectors[at] / 8] ^= 1 << detectors[at] % 8;
    for (auto at = flip_starts[error]; at < flip_starts[error + 1]; ++at)
      flips[observables[at]] ^= 1;
  }

  std::vector<uint8_t> sample() const {
    std::vector<uint8_t> events((num_detectors + 7) / 8), flips(num_observables);
    for (size_t error = 0; error < probabilities.size(); ++error) {
      if (below(1000) + 0.5 < 1000 * probabilities[error]) apply(error, events, flips);
    }
    return events;
  }
};

void decode_sound_shots(const Arrays& arrays, smd_decoder* decoder) {
  for (int turn = 0; turn < 4; ++turn) {
    std::vector<uint8_t> events = arrays.sample(), flips(arrays.num_observables);
    const uint64_t error = arrays.probabilities.empty() ? 0 : below(arrays.probabilities.size());
    const double prior = any_probability();
    const smd_shot shot{events.data(), events.size(),
                        size_t(turn % 2 && !arrays.probabilities.empty()), &error, &prior};
    smd_answer answer;
    const smd_status status = smd_decode(decoder, &shot, SMD_CORRECTION | SMD_PROBABILITY, &answer);
    // A window's guess may leave the next one nothing to explain its events with.
    if (status == SMD_IMPOSSIBLE_SHOT && arrays.num_detectors > 100 && !shot.num_priors) continue;
    expect(status >= 0, "A sound shot was refused");
    expect(answer.failure >= 0 && answer.failure <= 1 && answer.gap >= 0, "Its odds are unsound");
    for (size_t at = 0; at < answer.num_errors; ++at)
      arrays.apply(answer.errors[at], events, flips);
    for (uint8_t left : events) expect(!left, "A correction does not explain its shot");
    expect(std::equal(flips.begin(), flips.end(), answer.flips), "A correction has other flips");
  }
}

void decode_any_bits(smd_decoder* decoder) {
  std::vector<uint8_t> events((smd_num_detectors(decoder) + 7) / 8 + !below(8));
  for (uint8_t& byte : events) byte = below(3) ? 0 : below(256);
  const uint64_t errors[] = {uint64_t(below(60)), below(4) ? below(60) : UINT64_MAX};
  const double priors[] = {any_probability(), below(4) ? any_probability() : below(2) ? NAN : -1};
  const smd_shot shot{below(20) ? events.data() : nullptr, events.size(), size_t(below(3)), errors,
                      below(20) ? priors : nullptr};
  smd_answer answer;
  smd_set_draws(decoder, below(8) - 1);
  smd_decode(decoder, &shot, below(5), &answer);
  if (below(5)) smd_stream_start(decoder, below(8) ? 2 * below(2) : 1);
  for (int rounds = below(80); rounds--;) {
    smd_stream_push(decoder, events.data(), below(30) ? events.size() : 0);
    if (!below(40)) smd_set_network(decoder, below(2) ? nullptr : below(2) ? "tanner" : "");
    if (!below(40)) smd_stream_answer(decoder, &answer);
  }
}

void fuzz_arrays(int kind) {
  Arrays arrays(kind);
  smd_model model = arrays.model();
  smd_decoder *decoder, *clone;
  expect(smd_create(&model, &decoder) == SMD_OK, "A sound model was refused");
  if (below(3)) expect(smd_set_network(decoder, "tanner") == SMD_OK, "The network was refused");
  expect(smd_clone(decoder, &clone) == SMD_OK, "A clone was refused");
  std::thread other(decode_sound_shots, std::cref(arrays), clone);
  decode_any_bits(decoder);
  smd_destroy(decoder);
  other.join();
  smd_destroy(clone);

  void* plugin;
  const char* configs[] = {nullptr,          "{\"network\": \"tanner\"}",
                           "{\"draws\": 2}", "{\"draws\": -1}",
                           "{\"draws\"",     "[1]"};
  deq_decoder_create(
      model.num_detectors, model.num_errors, model.probabilities, model.detector_starts,
      model.detectors,
      arrays.detectors.size() - (!below(8) && model.num_errors && arrays.starts.back()),
      configs[below(6)], &plugin);
  const std::vector<uint8_t> events = arrays.sample();
  uint64_t edges[4];
  size_t count;
  deq_decoder_decode(plugin, model.num_detectors + !below(8), events.data(), events.size(), edges,
                     4, &count);
  deq_decoder_destroy(plugin);

  if (arrays.detectors.empty()) return;
  switch (below(6)) {
    case 0:
      arrays.detectors[below(arrays.detectors.size())] = model.num_detectors;
      break;
    case 1:
      arrays.probabilities[0] = below(2) ? NAN : 1.5;
      break;
    case 2:
      arrays.starts[0] = UINT64_MAX;
      break;
    case 3:
      arrays.rounds[0] = below(2) ? UINT32_MAX : arrays.rounds.back() + 2;
      break;
    case 4:
      model.detectors = nullptr;
      break;
    default:
      model.num_detectors = SIZE_MAX;
  }
  expect(smd_create(&model, &decoder) == SMD_BAD_ARGUMENT && !decoder, "A broken model was taken");
}

void fuzz_text() {
  const char* pieces[] = {"error(0.1) D0 D1 L0\n",
                          "error(0.9) D2\n",
                          "error(0.01) D1 ^ D2 D3\n",
                          "error(0.2) L1\n",
                          "error(0) D0\n",
                          "error(0.05) D0\n",
                          "shift_detectors(0, 1) 2\n",
                          "detector(0, 0) D0\n",
                          "detector(1, nan) D1\n",
                          "# {\n",
                          "shift_detectors 99999999999999999999\n"};
  const char* loops[] = {"repeat 0 {\n", "repeat 3 {\n", "repeat 35 {\n",
                         "repeat 99999999999999999999 {\n"};
  std::string text;
  int depth = 0;
  for (int count = below(14); count--;) {
    if (depth < 2 && !below(5)) text += loops[below(4)], ++depth;
    text += pieces[below(11)];
    if (depth && !below(3)) text += "}\n", --depth;
  }
  while (depth--) text += "}\n";
  if (!text.empty() && !below(3))
    text[below(text.size())] = char(below(2) ? below(256) : "[]({}^-e"[below(8)]);
  smd_decoder* decoder;
  if (smd_create_from_text(text.c_str(), &decoder) == SMD_OK) decode_any_bits(decoder);
  smd_destroy(decoder);
}

void check_that_a_warm_decoder_allocates_nothing(int kind) {
  const Arrays arrays(kind);
  const smd_model model = arrays.model();
  smd_decoder* decoder;
  expect(smd_create(&model, &decoder) == SMD_OK, "A sound model was refused");
  expect(smd_set_network(decoder, "tanner") == SMD_OK, "The network was refused");
  const std::vector<uint8_t> shots[] = {arrays.sample(), arrays.sample()}, quiet(1);
  const uint64_t error = 0;
  const double prior = 0.3;
  long before = 0;
  // Buffers change places, so each must have had its turn at the largest.
  for (int pass = 0; pass < 12; ++pass) {
    before = allocations;
    smd_answer answer;
    for (size_t with_prior : {0, 1}) {
      const smd_shot shot{shots[with_prior].data(), shots[0].size(), with_prior, &error, &prior};
      smd_decode(decoder, &shot, SMD_CORRECTION | SMD_PROBABILITY, &answer);
    }
    smd_stream_start(decoder, SMD_PROBABILITY);
    for (size_t round = 0; round < smd_num_rounds(decoder); ++round)
      smd_stream_push(decoder, quiet.data(), 1);
    smd_stream_answer(decoder, &answer);
  }
  expect(allocations == before, "A warm decoder allocated memory");
  smd_destroy(decoder);
}

}  // namespace

void* operator new(size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size + !size)) return memory;
  throw std::bad_alloc();
}
void* operator new(size_t size, const std::nothrow_t&) noexcept {
  return std::malloc(size + !size);
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, size_t) noexcept { std::free(memory); }

int main(int argc, char** argv) {
  smd_answer answer;
  expect(smd_decode(nullptr, nullptr, 0, &answer) < 0 && smd_create(nullptr, nullptr) < 0 &&
             smd_stream_push(nullptr, nullptr, 0) < 0 && !smd_round_detectors(nullptr, 0, nullptr),
         "NULL was taken");
  for (int kind : {1, 2}) check_that_a_warm_decoder_allocates_nothing(kind);
  expect(allocations > 0, "Allocations are not counted");
  const int cases = argc > 1 ? std::atoi(argv[1]) : 100;
  for (int seed = 0; seed < cases; ++seed) {
    random_bits.seed(seed);
    fuzz_arrays(seed % 3);
    for (int turn = 0; turn < 8; ++turn) fuzz_text();
  }
  std::printf("%d cases\n", cases);
}
