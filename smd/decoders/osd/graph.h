// The Tanner graph of a model's components.
//
// In a CSS circuit an error is one component in each basis, and each component is also an error by
// itself. There are far fewer components than errors, and their graph has fewer short loops. Two
// components that make up an error are partners. With no bases, each error is a component.
#pragma once

#include <optional>

#include "bases.h"

namespace smd::osd {

// Propagation takes a component's detectors four at a time. Spare detectors fill the last four.
// There are many, so that the writes to them do not wait for each other.
using Quad = std::array<int32_t, 4>;
constexpr int kSpareDetectors = 64;

struct Graph {
  int num_detectors = 0, num_bases = 1, first_context = 0;
  int first_of_second = 0;  // The components of basis 0 come first.
  bool has_observables = false;
  bool is_observed[2] = {true, false};  // Both are, if there are no observables.
  std::vector<uint8_t> bases;           // by detector
  Table components;                     // by detector
  // By component.
  Table detectors, partners;
  Lists<Quad, int32_t> quads;
  std::vector<uint64_t> classes;  // the hash of its observables
  std::vector<int32_t> pure_errors;
  // By tie, which is an item of `partners`.
  std::vector<int32_t> joint_errors, reverse_ties;
  // By error: its component, or ~tie.
  std::vector<int32_t> places;

  int size() const { return detectors.size(); }
  int basis_of(int component) const { return component >= first_of_second; }

  Span<int32_t> in_basis(const Set& chosen, int basis) const {
    const int32_t *first = chosen.data(), *end = first + chosen.size();
    const int32_t* border = std::lower_bound(first, end, first_of_second);
    return basis ? Span<int32_t>(border, end) : Span<int32_t>(first, border);
  }

  bool is_context(int component) const { return detectors[component][0] >= first_context; }

  // Of a set that fires nothing: 0 if it changes no observable.
  uint64_t class_of(Span<int32_t> change) const {
    uint64_t hash = 0;
    for (int component : change) hash ^= classes[component];
    const auto is_later = [&](int component) { return is_context(component); };
    return hash && std::all_of(change.begin(), change.end(), is_later) ? 0 : hash;
  }

  static Graph whole(const ErrorModel& model) {
    return *on_bases(model, ErrorIndex(model), std::vector<uint8_t>(model.num_detectors));
  }

  // Nothing if there are no two bases, or if some component is no error by itself.
  static std::optional<Graph> split(const ErrorModel& model) {
    const ErrorIndex index(model);
    std::optional<Graph> graph = on_bases(model, index, bases_of(model, index));
    return graph && graph->num_bases == 2 ? graph : std::nullopt;
  }

 private:
  static std::optional<Graph> on_bases(const ErrorModel& model, const ErrorIndex& index,
                                       std::vector<uint8_t> bases) {
    Graph graph;
    graph.num_detectors = model.num_detectors;
    graph.first_context = model.first_context;
    graph.bases = std::move(bases);
    graph.places.resize(model.detectors.size());
    std::vector<int32_t> pure[2];
    std::vector<std::array<int32_t, 3>> joint;
    for (int error = 0; error < model.detectors.size(); ++error) {
      uint64_t first_part = 0;
      int in_second = 0;
      for (int detector : model.detectors[error]) {
        in_second += graph.bases[detector];
        if (!graph.bases[detector]) first_part ^= scrambled(detector);
      }
      if (in_second == 0 || in_second == model.detectors[error].size()) {
        pure[in_second > 0].push_back(error);
        continue;
      }
      const auto [first, second] = index.halves(error, first_part);
      if (first < 0) return std::nullopt;
      joint.push_back({error, first, second});
    }
    graph.first_of_second = int(pure[0].size());
    graph.num_bases = pure[0].empty() || pure[1].empty() ? 1 : 2;
    for (int basis : {0, 1}) {
      for (int error : pure[basis]) {
        graph.places[error] = graph.detectors.add(model.detectors[error]);
        graph.add_quads(model.detectors[error]);
        graph.pure_errors.push_back(error);
        graph.classes.push_back(index.flipped[error]);
        graph.is_observed[basis] |= index.flipped[error] != 0;
        graph.has_observables |= index.flipped[error] != 0;
      }
    }
    graph.is_observed[1] |= !graph.has_observables && graph.num_bases == 2;
    graph.list_by_detector();
    graph.tie(joint);
    return graph;
  }

  void add_quads(Span<int32_t> fired) {
    for (int at = 0; at < fired.size(); at += 4) {
      const int spare = num_detectors + int(quads.items.size() % kSpareDetectors);
      quads.items.push_back({spare, spare, spare, spare});
      std::copy_n(&fired[at], std::min(4, fired.size() - at), quads.items.back().begin());
    }
    quads.end_list();
  }

  void list_by_detector() {
    components.starts.assign(num_detectors + 1, 0);
    for (int detector : detectors.items) ++components.starts[detector + 1];
    std::vector<int32_t> next = make_room(components);
    for (int component = 0; component < size(); ++component) {
      for (int detector : detectors[component]) components.items[next[detector]++] = component;
    }
  }

  void tie(const std::vector<std::array<int32_t, 3>>& joint) {
    partners.starts.assign(size() + 1, 0);
    for (const auto& [error, first, second] : joint) {
      ++partners.starts[places[first] + 1];
      ++partners.starts[places[second] + 1];
    }
    std::vector<int32_t> next = make_room(partners);
    joint_errors.resize(partners.items.size());
    reverse_ties.resize(partners.items.size());
    for (const auto& [error, first, second] : joint) {
      const int here = next[places[first]]++, there = next[places[second]]++;
      partners.items[here] = places[second];
      partners.items[there] = places[first];
      joint_errors[here] = joint_errors[there] = error;
      reverse_ties[here] = there;
      reverse_ties[there] = here;
      places[error] = ~here;
    }
  }

  // Turns the lengths in `starts` into places, and returns them.
  static std::vector<int32_t> make_room(Table& table) {
    std::partial_sum(table.starts.begin(), table.starts.end(), table.starts.begin());
    table.items.resize(table.starts.back());
    return table.starts;
  }
};

// For each detector, whether it is of the observables' basis. Empty unless they have just one.
inline std::vector<uint8_t> observed_basis(const ErrorModel& model) {
  std::optional<Graph> graph = Graph::split(model);
  if (!graph || graph->is_observed[1]) return {};
  for (uint8_t& basis : graph->bases) basis = !basis;
  return graph->bases;
}

}  // namespace smd::osd
