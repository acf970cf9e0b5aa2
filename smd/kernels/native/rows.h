// Sparse rows.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <vector>

namespace smd {

template <class T>
struct Span {
  const T *first, *last;

  Span(const T* first, const T* last) : first(first), last(last) {}
  Span(const std::vector<T>& items) : first(items.data()), last(first + items.size()) {}
  const T* begin() const { return first; }
  const T* end() const { return last; }
  int size() const { return int(last - first); }
  const T& operator[](int index) const { return first[index]; }
};

// A list of lists in one block of memory.
template <class T, class Start = int64_t>
struct Lists {
  std::vector<Start> starts{0};
  std::vector<T> items;

  int size() const { return int(starts.size()) - 1; }
  void end_list() {
    if (items.size() > size_t(std::numeric_limits<Start>::max()))
      throw std::invalid_argument("A table is too large.");
    starts.push_back(Start(items.size()));
  }
  // Returns the new list's index.
  int add(Span<T> list) {
    items.insert(items.end(), list.begin(), list.end());
    end_list();
    return size() - 1;
  }
  Span<T> operator[](int index) const {
    return {items.data() + starts[index], items.data() + starts[index + 1]};
  }
};
using Rows = Lists<int32_t>;

// Sorts `items` and keeps those that occur an odd number of times.
template <class T>
void cancel_pairs(std::vector<T>& items) {
  std::sort(items.begin(), items.end());
  size_t kept = 0;
  for (const T& item : items) {
    if (kept && items[kept - 1] == item) {
      --kept;
    } else {
      items[kept++] = item;
    }
  }
  items.resize(kept);
}

// For each column, the rows that hold it, in the order of `rows_in_order`.
inline Rows transpose(const Rows& rows, int columns, const std::vector<int>& rows_in_order) {
  Rows result;
  result.starts.assign(columns + 1, 0);
  for (int column : rows.items) ++result.starts[column + 1];
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  result.items.resize(rows.items.size());
  std::vector<int64_t> next = result.starts;
  for (int row : rows_in_order)
    for (int column : rows[row]) result.items[next[column]++] = row;
  return result;
}

}  // namespace smd
