// Gaussian elimination of some components, in a given order, in bit sets. Included once in each
// namespace of simd_variants.h.
//
// Each detector is kept as a sum of pivots and of rows that have no pivot yet. So a column is
// reduced by one XOR for each of its detectors, and only a new pivot costs more.

class Elimination {
 public:
  explicit Elimination(const osd::Graph& graph) : graph_(graph), row_of_(graph.num_detectors, -1) {}

  // Both hold places in `columns`. A null vector is a set that fires nothing.
  osd::Table null_vectors;
  std::vector<int32_t> solution;

  // False if the columns cannot explain the events.
  bool run(const std::vector<int32_t>& columns, Span<int32_t> events) {
    number_rows(columns, events);
    if (blocks_ == 1) return eliminate<1>(columns, events);
    if (blocks_ == 2) return eliminate<2>(columns, events);
    return eliminate<0>(columns, events);
  }

  // After a run that failed: the components that would each mend a parity which the events break.
  // There are none if the whole model cannot explain them.
  void find_missing(std::vector<int32_t>& components) {
    components.clear();
    bool is_mendable = true;
    for_each_bit<0>(free_.data(), [&](int row) {
      met_.clear();
      for_each_bit<0>(&users_[row * blocks_], [&](int user) {
        const Span<int32_t> own = graph_.components[detectors_[user]];
        met_.insert(met_.end(), own.begin(), own.end());
      });
      cancel_pairs(met_);
      is_mendable &= !met_.empty();
      components.insert(components.end(), met_.begin(), met_.end());
    });
    if (!is_mendable) components.clear();
  }

 private:
  typedef uint64_t Words __attribute__((vector_size(32), aligned(8)));
  struct Block {
    Words words;
  };

  // The template parameter below is `blocks_`, or 0 where the compiler is not told it.
  template <int kBlocks>
  size_t blocks() const {
    return kBlocks ? kBlocks : blocks_;
  }

  void number_rows(const std::vector<int32_t>& columns, Span<int32_t> events) {
    for (size_t row = 0; row < num_rows_; ++row) row_of_[detectors_[row]] = -1;
    detectors_.resize(graph_.num_detectors + 1);
    int32_t count = 0;
    const auto number = [&](Span<int32_t> fired) {
      for (int detector : fired) {
        const int32_t row = row_of_[detector], is_new = row < 0;
        detectors_[count] = detector;
        row_of_[detector] = row + is_new * (count + 1);
        count += is_new;
      }
    };
    number(events);
    for (int component : columns) number(graph_.detectors[component]);
    if ((num_rows_ = count) > osd::kMostRows) {
      throw std::invalid_argument(
          "A shot's plausible errors touch over 32,768 detectors of one basis, the limit of 'osd'. "
          "Give the detectors a time coordinate, so that it is decoded in windows.");
    }
    blocks_ = num_rows_ / 256 + 1;
    for (std::vector<Block>* table : {&sums_, &users_}) {
      table->assign(num_rows_ * blocks_, Block{});
      for (size_t row = 0; row < num_rows_; ++row) flip(&(*table)[row * blocks_], row);
    }
    for (std::vector<Block>* bits : {&pivoted_, &image_, &free_}) bits->assign(blocks_, Block{});
    loads_.assign(num_rows_, 1);
    column_of_.resize(num_rows_);
    rows_.resize(num_rows_ + 1);
  }

  template <int kBlocks>
  bool eliminate(const std::vector<int32_t>& columns, Span<int32_t> events) {
    osd::clear(null_vectors);
    for (int column = 0; column < int(columns.size()); ++column) {
      if (reduce<kBlocks>(graph_.detectors[columns[column]])) {
        pivot<kBlocks>(column);
      } else {
        null_vectors.items.push_back(column);
        list_pivots<kBlocks>(null_vectors.items);
        null_vectors.end_list();
      }
    }
    solution.clear();
    if (reduce<kBlocks>(events)) return false;
    list_pivots<kBlocks>(solution);
    return true;
  }

  // By a whole vector, as a narrow write would stall the next wide read.
  static void flip(Block* bits, size_t place) {
    const Words is_there = (Words)(Words{0, 1, 2, 3} == place / 64 % 4);
    bits[place / 256].words ^= is_there & uint64_t{1} << (place % 64);
  }

  template <int kBlocks>
  void add(Block* to, const Block* from) const {
    for (size_t at = 0, end = blocks<kBlocks>(); at < end; ++at) to[at].words ^= from[at].words;
  }

  template <int kBlocks, class Visit>
  void for_each_bit(const Block* bits, Visit visit) const {
    for (size_t first = 0, end = blocks<kBlocks>(); first < end; first += 16) {
      Words marks = {};
      for (size_t at = first; at < std::min(first + 16, end); ++at) {
        marks |= (Words)(bits[at].words != 0) & Words{1, 2, 4, 8} << 4 * (at - first);
      }
      for (uint64_t filled = marks[0] | marks[1] | marks[2] | marks[3]; filled;) {
        const size_t word = 4 * first + __builtin_ctzll(filled);
        uint64_t left = bits[word / 4].words[word % 4];
        do visit(int(64 * word + __builtin_ctzll(left)));
        while (left &= left - 1);
        filled &= filled - 1;
      }
    }
  }

  // True if the sum of those detectors needs a row that has no pivot.
  template <int kBlocks>
  bool reduce(Span<int32_t> fired) {
    const size_t width = blocks<kBlocks>();
    const Block* sums = sums_.data();
    Words any = {};
    for (size_t at = 0; at < width; ++at) {
      Words sum = {};
      for (int detector : fired) sum ^= sums[row_of_[detector] * width + at].words;
      image_[at].words = sum;
      any |= free_[at].words = sum & ~pivoted_[at].words;
    }
    return (any[0] | any[1] | any[2] | any[3]) != 0;
  }

  // On the row that the fewest detectors use, as all of those change.
  template <int kBlocks>
  void pivot(int column) {
    const size_t width = blocks<kBlocks>();
    int count = 0;
    uint64_t lightest = UINT64_MAX;
    for_each_bit<kBlocks>(free_.data(), [&](int row) {
      rows_[count++] = row;
      lightest = std::min(lightest, uint64_t(loads_[row]) << 32 | row);
    });
    const int chosen = int32_t(lightest);
    Block* users = &users_[chosen * width];
    flip(image_.data(), chosen);
    flip(pivoted_.data(), chosen);
    for_each_bit<kBlocks>(users, [&](int user) { add<kBlocks>(&sums_[user * width], &image_[0]); });
    std::copy_n(users, width, image_.data());
    for (int at = 0; at < count; ++at) {
      add<kBlocks>(&users_[rows_[at] * width], image_.data());
      loads_[rows_[at]] = std::min<uint32_t>(loads_[rows_[at]] + (lightest >> 32), 1 << 30);
    }
    column_of_[chosen] = column;
  }

  template <int kBlocks>
  void list_pivots(std::vector<int32_t>& columns) {
    int count = 0;
    for_each_bit<kBlocks>(image_.data(), [&](int row) { rows_[count++] = column_of_[row]; });
    columns.insert(columns.end(), rows_.begin(), rows_.begin() + count);
  }

  const osd::Graph& graph_;
  size_t num_rows_ = 0, blocks_ = 0;
  std::vector<int32_t> row_of_, detectors_, column_of_, rows_, met_;
  std::vector<Block> sums_;      // by row: what its detector is a sum of
  std::vector<Block> users_;     // by row with no pivot: the rows whose sums hold it
  std::vector<uint32_t> loads_;  // about how many those are
  std::vector<Block> pivoted_, image_, free_;
};
