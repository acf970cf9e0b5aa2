// The functions of smd.h.

#include "boundary.h"
#include "checkpoint.h"
#include "unrolled.h"

namespace smd::library {

// What a decoder shares with its clones.
class Shared {
 public:
  explicit Shared(Input input)
      : program(std::move(input.program)), windows(program, std::move(input.rounds)) {
    windows.are_several() ? windows.build_ahead() : void(searchable(false).tables());
  }

  const reader::Program program;
  osd::Windows windows;

  // With `has_all`, even the errors of probability 0 or 1 are there, for priors to change.
  Searchable& searchable(bool has_all) {
    constexpr double kRare = 1e-9;
    const std::lock_guard lock(mutex_);
    if (!searchables_[has_all]) searchables_[has_all].emplace(program, has_all ? kRare : 0);
    return *searchables_[has_all];
  }

 private:
  std::mutex mutex_;
  std::optional<Searchable> searchables_[2];
};

// Of an Answer or a Tally.
template <class Result>
smd_status status_of(const Result& result, bool has_odds, smd_answer& answer) {
  answer.failure = has_odds ? result.failure : NAN;
  answer.gap = has_odds ? result.gap : NAN;
  if (!result.is_possible) {
    return failed(SMD_IMPOSSIBLE_SHOT,
                  "No set of errors explains the shot. Pass the model of these shots.");
  }
  return result.has_given_up ? SMD_GAVE_UP : result.is_settled ? SMD_OK : SMD_LIMIT_REACHED;
}

}  // namespace smd::library

using namespace smd;
using namespace smd::library;

struct smd_decoder {
  explicit smd_decoder(std::shared_ptr<Shared> tables) : shared(std::move(tables)) {}

  const std::shared_ptr<Shared> shared;
  int draws = osd::Request{}.draws;
  std::shared_ptr<const tanner::Weights> network;

  smd_status decode(const smd_shot& shot, unsigned wanted, smd_answer& answer) {
    const size_t count = shared->windows.order.size();
    require(shot.num_bytes == (count + 7) / 8,
            "The events must have a bit for each detector, in whole bytes.");
    require((shot.events || !count) && (!shot.num_priors || (shot.prior_errors && shot.priors)),
            "An array of the shot is NULL.");
    require(wanted <= (SMD_CORRECTION | SMD_PROBABILITY), "`wanted` has an unknown flag.");
    const osd::Request request = request_for(wanted);
    events_.clear();
    osd::for_each_event(shot.events, count, [&](int detector) { events_.push_back(detector); });
    instructions_.clear();
    const smd_status status = shared->windows.are_several() && !shot.num_priors
                                  ? decode_in_windows(request, answer)
                                  : decode_whole(shot, request, answer);
    answer.errors = instructions_.data();
    answer.num_errors = instructions_.size();
    return status;
  }

  void start_stream(unsigned wanted) {
    require(wanted == 0 || wanted == SMD_PROBABILITY,
            "A stream gives flips and a probability, and no correction.");
    if (!stream_) shared->windows.build_ahead(), stream_.emplace(shared->windows);
    stream_->reset(request_for(wanted));
    stream_network_ = network;
    has_stream_odds_ = wanted;
  }

  void push(const uint8_t* events, size_t num_bytes) {
    require(stream_.has_value(), "Call smd_stream_start first.");
    const int round = stream_->rounds();
    require(round < shared->windows.num_rounds(),
            "The shot has no more rounds. Call smd_stream_start for the next.");
    const size_t count = shared->windows.starts[round + 1] - shared->windows.starts[round];
    require(events && num_bytes >= (count + 7) / 8,
            "The events must have a bit for each detector of the round.");
    try {
      stream_->push(events);
    } catch (...) {
      stream_.reset();  // It was stopped halfway.
      throw;
    }
  }

  smd_status stream_answer(smd_answer& answer) {
    require(stream_.has_value(), "Call smd_stream_start first.");
    const osd::Tally& tally = stream_->look();
    answer.flips = tally.flips.data();
    return status_of(tally, has_stream_odds_, answer);
  }

 private:
  osd::Request request_for(unsigned wanted) const {
    osd::Request request;
    request.draws = draws;
    request.network = network.get();
    request.errors = wanted & SMD_CORRECTION;
    request.odds = wanted & SMD_PROBABILITY;
    return request;
  }

  ShotOfUnrolled& whole(bool has_all) {
    if (!wholes_[has_all]) wholes_[has_all].emplace(shared->program, shared->searchable(has_all));
    return *wholes_[has_all];
  }

  smd_status decode_whole(const smd_shot& shot, osd::Request request, smd_answer& answer) {
    ShotOfUnrolled* own = &whole(false);
    if (!own->take_priors(shot)) (own = &whole(true))->take_priors(shot);
    const osd::Answer& found = own->decode(events_, request, flips_);
    if (request.errors) own->list_instructions(found.errors, instructions_);
    answer.flips = flips_.data();
    return status_of(found, request.odds, answer);
  }

  smd_status decode_in_windows(const osd::Request& request, smd_answer& answer) {
    if (!sweep_) sweep_.emplace(shared->windows);
    const osd::Tally& tally = sweep_->decode(events_, request);
    if (request.errors) {
      tally.list_errors(shared->searchable(false).unrolled.folding, errors_);
      whole(false).take_priors({});
      whole(false).list_instructions(errors_, instructions_);
    }
    answer.flips = tally.flips.data();
    return status_of(tally, request.odds, answer);
  }

  std::optional<ShotOfUnrolled> wholes_[2];
  std::optional<osd::Sweep> sweep_, stream_;
  bool has_stream_odds_ = false;
  std::shared_ptr<const tanner::Weights> stream_network_;  // A stream keeps the one it began with.
  osd::Set events_, errors_;
  std::vector<uint8_t> flips_;
  std::vector<uint64_t> instructions_;
};

namespace {

template <class Make>
smd_status create(smd_decoder** decoder, const Make& make) {
  return guarded([&] {
    require(decoder, "The place for the decoder is NULL.");
    *decoder = nullptr;
    *decoder = new smd_decoder(make());
    return SMD_OK;
  });
}

template <class Decode>
smd_status answer_with(smd_decoder* decoder, smd_answer* answer, const Decode& decode) {
  return guarded([&] {
    require(decoder && answer, "The decoder or the place for the answer is NULL.");
    *answer = {nullptr, nullptr, 0, NAN, NAN};
    return decode();
  });
}

}  // namespace

SMD_EXPORT smd_status smd_create(const smd_model* model, smd_decoder** decoder) {
  return create(decoder, [&] { return std::make_shared<Shared>(read_arrays(model)); });
}

SMD_EXPORT smd_status smd_create_from_text(const char* text, smd_decoder** decoder) {
  return create(decoder, [&] { return std::make_shared<Shared>(read_text(text)); });
}

SMD_EXPORT smd_status smd_clone(const smd_decoder* original, smd_decoder** decoder) {
  const smd_status status = create(decoder, [&] {
    require(original, "The decoder is NULL.");
    return original->shared;
  });
  if (status != SMD_OK) return status;
  (*decoder)->draws = original->draws;
  (*decoder)->network = original->network;
  return status;
}

SMD_EXPORT void smd_destroy(smd_decoder* decoder) { delete decoder; }

SMD_EXPORT smd_status smd_set_draws(smd_decoder* decoder, int draws) {
  return guarded([&] {
    require(decoder, "The decoder is NULL.");
    require(draws >= 1 && draws <= 100'000, "The draws must be from 1 to 100,000.");
    decoder->draws = draws;
    return SMD_OK;
  });
}

SMD_EXPORT smd_status smd_set_network(smd_decoder* decoder, const char* checkpoint) {
  return guarded([&] {
    require(decoder, "The decoder is NULL.");
    decoder->network = checkpoint ? load_network(checkpoint) : nullptr;
    return SMD_OK;
  });
}

SMD_EXPORT size_t smd_num_detectors(const smd_decoder* decoder) {
  return decoder ? decoder->shared->windows.order.size() : 0;
}

SMD_EXPORT size_t smd_num_observables(const smd_decoder* decoder) {
  return decoder ? decoder->shared->program.num_observables : 0;
}

SMD_EXPORT size_t smd_num_rounds(const smd_decoder* decoder) {
  return decoder ? decoder->shared->windows.num_rounds() : 0;
}

SMD_EXPORT const int32_t* smd_round_detectors(const smd_decoder* decoder, size_t round,
                                              size_t* count) {
  if (count) *count = 0;
  if (round >= smd_num_rounds(decoder)) return nullptr;
  const osd::Windows& windows = decoder->shared->windows;
  if (count) *count = windows.starts[round + 1] - windows.starts[round];
  return &windows.order[windows.starts[round]];
}

SMD_EXPORT smd_status smd_decode(smd_decoder* decoder, const smd_shot* shot, unsigned wanted,
                                 smd_answer* answer) {
  return answer_with(decoder, answer, [&] {
    require(shot, "The shot is NULL.");
    return decoder->decode(*shot, wanted, *answer);
  });
}

SMD_EXPORT smd_status smd_stream_start(smd_decoder* decoder, unsigned wanted) {
  return guarded([&] {
    require(decoder, "The decoder is NULL.");
    decoder->start_stream(wanted);
    return SMD_OK;
  });
}

SMD_EXPORT smd_status smd_stream_push(smd_decoder* decoder, const uint8_t* events,
                                      size_t num_bytes) {
  return guarded([&] {
    require(decoder, "The decoder is NULL.");
    decoder->push(events, num_bytes);
    return SMD_OK;
  });
}

SMD_EXPORT smd_status smd_stream_answer(smd_decoder* decoder, smd_answer* answer) {
  return answer_with(decoder, answer, [&] { return decoder->stream_answer(*answer); });
}

SMD_EXPORT const char* smd_last_error(void) { return last_error(); }
