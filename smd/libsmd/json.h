// Reads the JSON of a checkpoint's header and of deq's config: objects, lists of whole numbers, and
// strings.
#pragma once

#include <cctype>
#include <string>
#include <string_view>
#include <vector>

#include "boundary.h"

namespace smd::library {

class JsonReader {
 public:
  // `complaint` is the message for text of any other form.
  JsonReader(std::string_view text, const char* complaint) : text_(text), complaint_(complaint) {}

  bool is_at_end() {
    while (!text_.empty() && std::isspace(uint8_t(text_[0]))) text_.remove_prefix(1);
    return text_.empty();
  }

  bool takes(std::string_view word) {
    if (is_at_end() || text_.substr(0, word.size()) != word) return false;
    text_.remove_prefix(word.size());
    return true;
  }

  // `read_value(key)` must read each key's value.
  template <class ReadValue>
  void object(const ReadValue& read_value) {
    sequence("{", "}", [&] {
      const std::string key = string();
      expect(takes(":"));
      read_value(key);
    });
  }

  std::vector<int64_t> numbers() {
    std::vector<int64_t> values;
    sequence("[", "]", [&] { values.push_back(number()); });
    return values;
  }

  int64_t number() {
    expect(!is_at_end() && std::isdigit(uint8_t(text_[0])));
    int64_t value = 0;
    while (!text_.empty() && std::isdigit(uint8_t(text_[0]))) {
      expect((value = 10 * value + (letter() - '0')) <= INT32_MAX);
    }
    return value;
  }

  std::string string() {
    expect(takes("\""));
    std::string value;
    for (char next; (next = letter()) != '"'; value += next) {
      if (next != '\\') continue;
      next = letter();
      expect(next == '"' || next == '\\' || next == '/');
    }
    return value;
  }

  void expect(bool holds) const { require(holds, complaint_); }

 private:
  char letter() {
    expect(!text_.empty());
    const char first = text_[0];
    text_.remove_prefix(1);
    return first;
  }

  template <class ReadItem>
  void sequence(const char* opening, const char* closing, const ReadItem& read_item) {
    expect(takes(opening));
    if (takes(closing)) return;
    do read_item();
    while (takes(","));
    expect(takes(closing));
  }

  std::string_view text_;
  const char* complaint_;
};

}  // namespace smd::library
