// A Tanner network's weights, built in or from a file that smd/model/checkpoint.py wrote.
#pragma once

#include <fstream>
#include <memory>

#include "../networks/tanner/native/weights.h"
#include "json.h"
#include "sha256.h"

// A build that does not run in the repository's root gives the whole path.
#ifndef SMD_SHIPPED_WEIGHTS
#define SMD_SHIPPED_WEIGHTS "checkpoints/tanner.safetensors"
#endif
#ifdef __APPLE__
#define SMD_READ_ONLY "__TEXT,__const"
#else
#define SMD_READ_ONLY ".rodata"
#endif
__asm__(".pushsection " SMD_READ_ONLY "\nsmd_shipped_first:\n.incbin \"" SMD_SHIPPED_WEIGHTS
        "\"\nsmd_shipped_last:\n.byte 0\n.popsection");
[[gnu::visibility("hidden")]] extern const char kShippedFirst[] __asm__("smd_shipped_first");
[[gnu::visibility("hidden")]] extern const char kShippedLast[] __asm__("smd_shipped_last");

namespace smd::library {

constexpr const char* kDamaged =
    "The file is damaged, or not an smd checkpoint. Copy or train it again.";

struct StoredTensor {
  std::string type;
  std::vector<int64_t> shape, offsets;
};

// A safetensors file is the length of a JSON header, the header, and then the tensors' bytes.
inline tanner::Tensors read_checkpoint(std::string_view file) {
  constexpr int kNewestFormat = 5;
  uint64_t length;
  require(file.size() >= sizeof length, kDamaged);
  std::memcpy(&length, file.data(), sizeof length);
  require(length <= file.size() - sizeof length, kDamaged);
  const std::string_view data = file.substr(sizeof length + length);
  JsonReader header(file.substr(sizeof length, length), kDamaged);
  std::map<std::string, std::string> metadata;
  std::map<std::string, StoredTensor> stored;
  header.object([&](const std::string& name) {
    header.object([&](const std::string& key) {
      if (name == "__metadata__") {
        metadata[key] = header.string();
      } else if (key == "dtype") {
        stored[name].type = header.string();
      } else {
        (key == "shape" ? stored[name].shape : stored[name].offsets) = header.numbers();
      }
    });
  });
  require(JsonReader(metadata["smd_format"], kDamaged).number() <= kNewestFormat,
          "The checkpoint has a newer format than this libsmd reads. Upgrade smd.");
  std::string summed = metadata["description"];
  require(summed.find("\"kind\":\"tanner\"") != summed.npos,
          "libsmd runs only Tanner networks. Give a checkpoint of `smd train model=tanner`.");
  tanner::Tensors tensors;
  size_t total = 0;
  for (const auto& [name, one] : stored) {
    require(one.type == "F32" && one.offsets.size() == 2 && one.offsets[0] < one.offsets[1] &&
                size_t(one.offsets[1]) <= data.size(),
            kDamaged);
    const std::string_view bytes = data.substr(one.offsets[0], one.offsets[1] - one.offsets[0]);
    require(bytes.size() % sizeof(float) == 0 && (total += bytes.size()) <= data.size(), kDamaged);
    tensors[name] = {one.shape, std::vector<float>(bytes.size() / sizeof(float))};
    std::memcpy(tensors[name].values.data(), bytes.data(), bytes.size());
    summed += name + " float32 [";
    for (size_t at = 0; at < one.shape.size(); ++at) {
      summed += (at ? ", " : "") + std::to_string(one.shape[at]);
    }
    (summed += "]") += bytes;
  }
  require(sha256_of(std::move(summed)) == metadata["sha256"], kDamaged);
  return tensors;
}

inline std::string read_file(const std::string& path) {
  constexpr size_t kLargest = 256 << 20, kPiece = 1 << 20;
  std::ifstream file(path, std::ios::binary);
  std::string bytes;
  while (file) {
    const size_t size = bytes.size();
    require(size < kLargest, "A checkpoint may have 256 MiB.");
    bytes.resize(size + kPiece);
    bytes.resize(size + file.read(&bytes[size], kPiece).gcount());
  }
  if (file.eof()) return bytes;
  throw std::invalid_argument(
      "Give \"tanner\", or a run's best.safetensors. No file can be read at " + path);
}

inline std::shared_ptr<const tanner::Weights> load_network(const std::string& checkpoint) {
  const auto made = [](std::string_view file) {
    return std::make_shared<const tanner::Weights>(read_checkpoint(file));
  };
  if (checkpoint != "tanner") return made(read_file(checkpoint));
  static const auto shipped =
      made({kShippedFirst, uintptr_t(kShippedLast) - uintptr_t(kShippedFirst)});
  return shipped;
}

}  // namespace smd::library
