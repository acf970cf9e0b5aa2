// Writes errors that are made of edges in stim's text format.
#pragma once

#include <charconv>
#include <cstdio>
#include <string>
#include <unordered_map>

#include "rows.h"

namespace smd::reader {

// A CSR matrix that someone else owns.
struct RowsView {
  const int32_t* starts;
  const int32_t* items;

  Row operator[](int64_t index) const { return {items + starts[index], items + starts[index + 1]}; }
};

struct EdgeErrors {
  int64_t count;
  const double* probabilities;
  RowsView error_edges;
  RowsView edge_detectors;
  RowsView edge_observables;
};

inline void write_targets(std::string& text, char prefix, Row indices) {
  for (int32_t index : indices) {
    char word[16] = {' ', prefix};
    text.append(word, std::to_chars(word + 2, word + sizeof word, index).ptr);
  }
}

inline std::string write_errors(const EdgeErrors& errors) {
  std::string text;
  std::unordered_map<double, std::string> heads;  // Most models have few distinct probabilities.
  for (int64_t error = 0; error < errors.count; ++error) {
    const Row edges = errors.error_edges[error];
    if (edges.size() == 0) continue;
    std::string& head = heads[errors.probabilities[error]];
    if (head.empty()) {
      char buffer[48];
      std::snprintf(buffer, sizeof buffer, "error(%.17g)", errors.probabilities[error]);
      head = buffer;
    }
    text += head;
    for (int index = 0; index < edges.size(); ++index) {
      if (index) text += " ^";
      write_targets(text, 'D', errors.edge_detectors[edges[index]]);
      write_targets(text, 'L', errors.edge_observables[edges[index]]);
    }
    text += '\n';
  }
  return text;
}

}  // namespace smd::reader
