// What the draws of one shot have believed of each component, and what the network believes.
#pragma once

#include "../../networks/tanner/native/weights.h"
#include "odds.h"

namespace smd::osd {

inline float log_odds_of(float chance) { return quick_log((chance + 1e-7f) / (1.0001f - chance)); }

// A question, and what its nodes and classes stand for.
struct Case {
  tanner::Question question;
  const Graph* graph = nullptr;
  const tanner::Opinion* opinion = nullptr;
  std::vector<int32_t> components;  // by node
  std::vector<uint64_t> classes;    // the hash of each one's flips
  Table null_vectors;               // of nodes
};

class Beliefs {
 public:
  struct Belief {
    float chance = 0, odds = 0;  // of the last propagation that had no jitter
    float total = 0, peak = 0;   // of the chances of all draws
    int32_t answers = 0;         // of draws, that held it
    int32_t node = -1;           // in the live graph
  };

  int draws = 0, answers = 0;  // with a propagation of their own, and in all
  Set noted;                   // the components that some draw has looked at, in no order

  Belief& operator[](int component) { return beliefs_[component]; }
  float mean(int component) const { return beliefs_[component].total / draws; }

  void start(const Graph& graph) {
    beliefs_.resize(graph.size());
    for (int component : noted) beliefs_[component] = {};
    noted.clear();
    draws = answers = 0;
  }

  void note(const std::vector<Advice>& advice, bool is_plain) {
    for (const Advice& one : advice) {
      Belief& own = touch(one.component);
      if (is_plain || !own.odds) own.odds = one.odds;
      if (is_plain) own.chance = one.chance;
      own.total += one.chance;
      own.peak = std::max(own.peak, one.chance);
    }
  }

  void note_answer(const Set& components) {
    ++answers;
    for (int component : components) ++touch(component).answers;
  }

  // Puts the network's word in the place of propagation's.
  void revise(std::vector<Advice>& advice, const tanner::Opinion& opinion) const {
    for (Advice& one : advice) {
      const int node = beliefs_[one.component].node;
      if (node < 0) continue;
      one.chance = 1 / (1 + rough_exp(-std::clamp(opinion.log_odds[node], -20.f, 20.f)));
      one.odds = std::exp(-std::clamp(opinion.costs[node], -20.f, 46.f));
    }
  }

 private:
  Belief& touch(int component) {
    Belief& own = beliefs_[component];
    if (!own.odds && !own.answers) noted.push_back(component);
    return own;
  }

  std::vector<Belief> beliefs_;
};

}  // namespace smd::osd
