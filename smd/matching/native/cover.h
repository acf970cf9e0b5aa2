// Turns a set of edges back into whole errors.
#pragma once

#include <algorithm>

#include "rows.h"

namespace smd::matching {

// The ways in which whole errors are made of edges. An error may have several.
struct Splits {
  Rows edges;                // of each split
  std::vector<int> errors;   // of each split: the error that its edges add up to
  std::vector<float> costs;  // of each split: that error's cost
};

class Cover {
 public:
  Cover(Splits splits, int num_edges) : splits_(std::move(splits)), open_(num_edges) {
    // An edge that is no error by itself must be covered along with others, at any price.
    std::vector<float> alone(num_edges, 1e4f);
    for (int split = 0; split < splits_.edges.size(); ++split) {
      const auto edges = splits_.edges[split];
      if (edges.size() == 1) alone[edges[0]] = std::min(alone[edges[0]], splits_.costs[split]);
    }
    Rows first_edges;
    for (int split = 0; split < splits_.edges.size(); ++split) {
      savings_.push_back(-splits_.costs[split]);
      for (int edge : splits_.edges[split]) savings_.back() += alone[edge];
      first_edges.items.push_back(splits_.edges[split][0]);
      first_edges.end_list();
    }
    std::vector<int> all(savings_.size());
    std::iota(all.begin(), all.end(), 0);
    starting_at_ = transpose(first_edges, num_edges, all);
  }

  Rows errors_of(const Rows& edges) {
    Rows errors;
    for (int row = 0; row < edges.size(); ++row) {
      for (int error : errors_of(edges[row])) errors.items.push_back(error);
      errors.end_list();
    }
    return errors;
  }

 private:
  // Errors that add up to `edges`, greedily the cheapest. An edge that fits in none is left out.
  std::vector<int> errors_of(Span<int32_t> edges) {
    for (int edge : edges) open_[edge] = true;
    std::vector<int> candidates;
    for (int edge : edges) {
      for (int split : starting_at_[edge]) {
        if (fits(split)) candidates.push_back(split);
      }
    }
    std::stable_sort(candidates.begin(), candidates.end(),
                     [&](int a, int b) { return savings_[a] > savings_[b]; });
    std::vector<int> errors;
    for (int split : candidates) {
      if (!fits(split)) continue;
      errors.push_back(splits_.errors[split]);
      for (int edge : splits_.edges[split]) open_[edge] = false;
    }
    for (int edge : edges) open_[edge] = false;
    return errors;
  }

  bool fits(int split) const {
    const auto edges = splits_.edges[split];
    return std::all_of(edges.begin(), edges.end(), [&](int edge) { return open_[edge]; });
  }

  Splits splits_;
  std::vector<float> savings_;  // of each split, against taking its edges one by one
  Rows starting_at_;            // of each edge: the splits whose first edge it is
  std::vector<char> open_;      // of each edge: whether it is still to be covered
};

}  // namespace smd::matching
