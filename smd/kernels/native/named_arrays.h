// Arrays from Python, each under the name that it has there.
#pragma once

#include <map>

#include "array.h"

namespace smd {

class NamedArrays {
 public:
  void add(const std::string& name, Buffer buffer) { buffers_[name] = buffer; }
  bool has(const std::string& name) const { return buffers_.count(name); }
  bool has_prefix(const std::string& prefix) const {
    const auto next = buffers_.lower_bound(prefix);
    return next != buffers_.end() && !next->first.compare(0, prefix.size(), prefix);
  }

  Index indices(const std::string& name) const { return find(name).as<const int32_t>(); }
  In floats(const std::string& name) const { return find(name).as<const float>(); }
  Array<const uint8_t> bytes(const std::string& name) const {
    return find(name).as<const uint8_t>();
  }

 private:
  const Buffer& find(const std::string& name) const {
    if (!has(name)) throw std::invalid_argument("Compiled code got no array called " + name + ".");
    return buffers_.at(name);
  }

  std::map<std::string, Buffer> buffers_;
};

}  // namespace smd
