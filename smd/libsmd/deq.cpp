// The plug-in interface of Microsoft's deq, at version 1 of its ABI. deq gives no observables, so
// the likeliest correction wins.

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "json.h"

namespace {

using namespace smd::library;

enum : int32_t { kOk = 0, kBufferTooSmall = 1, kError = -1, kBadArgument = -2 };

struct Plugin {
  std::unique_ptr<smd_decoder, decltype(&smd_destroy)> decoder{nullptr, smd_destroy};
  std::vector<uint8_t> events;
};

int32_t to_deq(smd_status status) {
  return status >= 0 ? kOk : status == SMD_BAD_ARGUMENT ? kBadArgument : kError;
}

struct Config {
  std::optional<int> draws;
  std::optional<std::string> network;

  explicit Config(const char* text) {
    JsonReader reader(text ? text : "",
                      "The decoder_config of smd may have \"draws\", a whole number from 1, and "
                      "\"network\", which is \"tanner\" or the path of a checkpoint.");
    if (reader.is_at_end() || reader.takes("null")) return;
    reader.object([&](const std::string& key) {
      reader.expect(key == "draws" || key == "network");
      key == "draws" ? void(draws = int(reader.number())) : void(network = reader.string());
    });
    reader.expect(reader.is_at_end());
  }
};

uint8_t reversed(uint8_t bits) {
  bits = bits >> 4 | bits << 4;
  bits = (bits & 0xCC) >> 2 | (bits & 0x33) << 2;
  return (bits & 0xAA) >> 1 | (bits & 0x55) << 1;
}

}  // namespace

SMD_EXPORT uint32_t deq_decoder_abi_version(void) { return 1; }

SMD_EXPORT int32_t deq_decoder_create(uint64_t num_vertices, uint64_t num_edges,
                                      const double* probabilities, const uint64_t* starts,
                                      const uint64_t* vertices, size_t num_entries,
                                      const char* config, void** handle) {
  return to_deq(guarded([&] {
    require(handle, "The place for the decoder is NULL.");
    *handle = nullptr;
    require(!num_edges || (starts && std::is_sorted(starts, starts + num_edges + 1) &&
                           starts[num_edges] <= num_entries),
            "The edges' offsets must rise, and stay within their vertices.");
    const Config own(config);
    const smd_model model{num_vertices, 0,       num_edges, probabilities, starts,
                          vertices,     nullptr, nullptr,   nullptr};
    auto plugin = std::make_unique<Plugin>();
    smd_decoder* decoder;
    smd_status status = smd_create(&model, &decoder);
    plugin->decoder.reset(decoder);
    if (status == SMD_OK && own.draws) status = smd_set_draws(decoder, *own.draws);
    if (status == SMD_OK && own.network) status = smd_set_network(decoder, own.network->c_str());
    if (status == SMD_OK) *handle = plugin.release();
    return status;
  }));
}

SMD_EXPORT int32_t deq_decoder_decode(void* handle, uint64_t num_bits, const uint8_t* syndrome,
                                      size_t num_bytes, uint64_t* edges, size_t capacity,
                                      size_t* count) {
  Plugin* plugin = static_cast<Plugin*>(handle);
  smd_answer answer{};
  const int32_t status = to_deq(guarded([&] {
    require(plugin && count && (syndrome || !num_bytes) && (edges || !capacity),
            "An argument is NULL.");
    require(num_bits == smd_num_detectors(plugin->decoder.get()) && num_bytes == (num_bits + 7) / 8,
            "The syndrome must have a bit for each vertex, in whole bytes.");
    plugin->events.resize(num_bytes);
    std::transform(syndrome, syndrome + num_bytes, plugin->events.begin(), reversed);
    const smd_shot shot{plugin->events.data(), num_bytes, 0, nullptr, nullptr};
    return smd_decode(plugin->decoder.get(), &shot, SMD_CORRECTION, &answer);
  }));
  if (status != kOk) return status;
  if ((*count = answer.num_errors) > capacity) return kBufferTooSmall;
  std::copy_n(answer.errors, answer.num_errors, edges);
  return kOk;
}

SMD_EXPORT void deq_decoder_destroy(void* handle) { delete static_cast<Plugin*>(handle); }

SMD_EXPORT const char* deq_decoder_last_error(void) { return smd_last_error(); }
