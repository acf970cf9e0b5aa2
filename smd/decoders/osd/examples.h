// Labelled questions for the Tanner network, joined into one graph. batch.py names the arrays.
#pragma once

#include <map>
#include <string>

#include "beliefs.h"
#include "clusters.h"

namespace smd::osd {

class Examples {
 public:
  std::map<std::string, std::vector<float>> floats;
  std::map<std::string, std::vector<int32_t>> indices;

  int num_nodes() { return int(floats["costs"].size()); }
  int num_shots() { return int(indices["true_classes"].size()); }

  // `errors` are those that happened, if that is known.
  void add(const Case& asked, Span<int32_t> flips, std::optional<Span<int32_t>> errors) {
    const tanner::Question& question = asked.question;
    const int first = num_nodes(), shot = num_shots();
    const int first_detector = int(floats["biases"].size());
    append("features", question.features);
    append("log_odds", question.log_odds);
    append("costs", question.costs);
    append("biases", question.biases);
    indices["shots"].resize(first + question.size(), shot);
    add_hubs("detector", question.detectors, first, first_detector);
    add_hubs("loop", question.loops, first, int(indices["loop_starts"].size()));
    add_owners("edge_nodes", question.detectors.of_node, first);
    add_lists("partner_starts", "partners", question.partners, first);
    append("tie_weights", question.tie_weights);
    append("members", question.members.items, first);
    add_owners("member_classes", question.members, shot * tanner::kMostClasses);
    append("member_features", question.member_features);
    append("gaps", question.gaps);
    floats["gaps"].resize((shot + 1) * tanner::kMostClasses, kAbsent);
    const size_t rank = std::find(asked.classes.begin(), asked.classes.end(), hash_of(flips)) -
                        asked.classes.begin();
    indices["true_classes"].push_back(rank < asked.classes.size() ? int(rank) : -1);
    floats["happened"].resize(first + question.size(), errors ? 0 : -1);
    for (const char* name : {"stays", "leaves"}) floats[name].resize(indices["members"].size());
    if (errors) label(asked, components_of(*asked.graph, *errors), first);
    if (asked.opinion) add(*asked.opinion);
  }

 private:
  static constexpr float kAbsent = 1e4;

  void add(const tanner::Opinion& opinion) {
    append("twin_log_odds", opinion.log_odds);
    append("twin_costs", opinion.costs);
    append("twin_prices", opinion.prices);
    floats["twin_misses"].push_back(opinion.miss);
  }

  void append(const std::string& name, const std::vector<float>& values) {
    floats[name].insert(floats[name].end(), values.begin(), values.end());
  }

  void append(const std::string& name, Span<int32_t> values, int shift) {
    std::vector<int32_t>& all = indices[name];
    for (int value : values) all.push_back(value + shift);
  }

  void add_lists(const std::string& starts, const std::string& items, const Table& lists,
                 int shift) {
    append(starts, {&lists.starts.front(), &lists.starts.back()}, int(indices[items].size()));
    append(items, lists.items, shift);
  }

  void add_owners(const std::string& name, const Table& lists, int shift) {
    std::vector<int32_t>& all = indices[name];
    for (int at = 0; at < lists.size(); ++at) all.resize(all.size() + lists[at].size(), at + shift);
  }

  void add_hubs(const std::string& kind, const tanner::Hubs& hubs, int first_node, int first_hub) {
    append(kind + "_features", hubs.features);
    add_lists(kind + "_starts", kind + "_nodes", hubs.nodes, first_node);
    add_lists("node_" + kind + "_starts", "node_" + kind + "s", hubs.of_node, first_hub);
  }

  static Set components_of(const Graph& graph, Span<int32_t> errors) {
    Set parts;
    for (int error : errors) {
      const int place = graph.places[error];
      if (place >= 0) {
        parts.push_back(place);
      } else {
        parts.push_back(graph.partners.items[~place]);
        parts.push_back(graph.partners.items[graph.reverse_ties[~place]]);
      }
    }
    cancel_pairs(parts);
    return parts;
  }

  void label_members(const Case& asked, const Set& parts, int rank) {
    const Table& members = asked.question.members;
    const size_t first = floats["stays"].size() - members.items.size() + members.starts[rank];
    float *stays = floats["stays"].data() + first, *leaves = floats["leaves"].data() + first;
    Set chosen, places;
    for (int node : members[rank]) chosen.push_back(asked.components[node]);
    std::fill_n(stays, chosen.size(), 1);
    Table clusters;
    Clusters(*asked.graph).split(chosen, parts, true, clusters);
    for (int at = 0; at < clusters.size(); ++at) {
      places.clear();
      for (int component : clusters[at]) {
        const auto found = std::lower_bound(chosen.begin(), chosen.end(), component);
        if (found != chosen.end() && *found == component) places.push_back(found - chosen.begin());
      }
      for (int place : places) stays[place] = 0, leaves[place] = 1.f / places.size();
    }
  }

  void label(const Case& asked, const Set& parts, int first) {
    if (const int rank = indices["true_classes"].back(); rank >= 0)
      label_members(asked, parts, rank);
    float* happened = floats["happened"].data() + first;
    for (int node = 0; node < asked.question.size(); ++node) {
      happened[node] = std::binary_search(parts.begin(), parts.end(), asked.components[node]);
    }
    // A null vector that leads to far dearer errors teaches nothing. The test is the same from
    // both of its ends, so those that are kept still give a true likelihood.
    constexpr float kDearest = 9;
    Table kept;
    for (int at = 0; at < asked.null_vectors.size(); ++at) {
      float change = 0;
      for (int node : asked.null_vectors[at]) {
        change += (1 - 2 * happened[node]) * asked.question.costs[node];
      }
      if (std::abs(change) < kDearest) kept.add(asked.null_vectors[at]);
    }
    add_owners("null_owners", kept, int(indices["null_sizes"].size()));
    append("null_nodes", kept.items, first);
    for (int at = 0; at < kept.size(); ++at) indices["null_sizes"].push_back(kept[at].size());
  }
};

}  // namespace smd::osd
