/* libsmd: the decoder `osd` and its Tanner network, for programs that cannot call Python.
 *
 * A decoder serves one thread at a time, and decoders are independent of each other. Once one has
 * met its largest shot, it allocates nothing more. "Errors" are numbered as in the arrays, or as
 * the `error` instructions of the model's text with its loops unrolled.
 */
#ifndef SMD_H
#define SMD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Under 0 there is no answer, and smd_last_error() says why. */
typedef enum {
  SMD_OK = 0,
  SMD_LIMIT_REACHED = 1, /* The search wanted more draws. The answer is its best so far. */
  SMD_GAVE_UP = 2,       /* The shot looks like random bits, and the answer is a guess. */
  SMD_BAD_ARGUMENT = -1,
  SMD_IMPOSSIBLE_SHOT = -2, /* No set of errors explains it. */
  SMD_OUT_OF_MEMORY = -3,
  SMD_FAILED = -4
} smd_status;

/* What to work out beside the flips. Each can double the time, and neither changes the flips. */
enum { SMD_CORRECTION = 1, SMD_PROBABILITY = 2 };

typedef struct smd_decoder smd_decoder;

/* Independent errors. Error e fires detectors[detector_starts[e]] up to, and without,
 * detectors[detector_starts[e + 1]], and likewise for observables. With no observables the decoder
 * looks for the likeliest correction, and both their arrays may be NULL. */
typedef struct {
  size_t num_detectors, num_observables, num_errors;
  const double* probabilities;
  const uint64_t *detector_starts, *detectors;
  const uint64_t *observable_starts, *observables;
  const uint32_t* rounds; /* Of each detector, with no number left out. NULL means one round. */
} smd_model;

typedef struct {
  const uint8_t* events; /* A bit for each detector, lowest bit first, as in stim's b8. */
  size_t num_bytes;
  /* Errors that have another probability in this shot, each listed once. Usually there are none. */
  size_t num_priors;
  const uint64_t* prior_errors;
  const double* priors;
} smd_shot;

/* The arrays belong to the decoder, and last until its next call. */
typedef struct {
  const uint8_t* flips; /* 0 or 1 for each observable. */
  /* With SMD_CORRECTION: errors that fire the events and give the flips, in rising order. */
  const uint64_t* errors;
  size_t num_errors;
  /* With SMD_PROBABILITY: that any flip is wrong, and the complementary gap in nats. Else NaN. */
  double failure, gap;
} smd_answer;

/* These copy all that they need. `text` is a detector error model in stim's format. */
smd_status smd_create(const smd_model* model, smd_decoder** decoder);
smd_status smd_create_from_text(const char* text, smd_decoder** decoder);
/* Another decoder that shares this one's tables and settings, for another thread or a second
 * stream. */
smd_status smd_clone(const smd_decoder* original, smd_decoder** decoder);
void smd_destroy(smd_decoder* decoder);

/* The limit of work: the most eliminations of a shot or a window. It starts at 16. */
smd_status smd_set_draws(smd_decoder* decoder, int draws);
/* Asks a network about the shots in doubt, as Python's `neural` does. "tanner" is built in, and any
 * other text is the path of a checkpoint from `smd train model=tanner`. A decoder starts with none,
 * which is NULL. After a failure it keeps the one that it had. */
smd_status smd_set_network(smd_decoder* decoder, const char* checkpoint);

size_t smd_num_detectors(const smd_decoder* decoder);
size_t smd_num_observables(const smd_decoder* decoder);
size_t smd_num_rounds(const smd_decoder* decoder);
/* The detectors of a round, in rising order, and their count. NULL past the last round. */
const int32_t* smd_round_detectors(const smd_decoder* decoder, size_t round, size_t* count);

/* `wanted` is 0, or SMD_CORRECTION and SMD_PROBABILITY joined by |. */
smd_status smd_decode(smd_decoder* decoder, const smd_shot* shot, unsigned wanted,
                      smd_answer* answer);

/* One shot, round by round, in constant memory. `wanted` is 0 or SMD_PROBABILITY. */
smd_status smd_stream_start(smd_decoder* decoder, unsigned wanted);
/* `events` has a bit for each of the next round's detectors, lowest bit first. */
smd_status smd_stream_push(smd_decoder* decoder, const uint8_t* events, size_t num_bytes);
/* From the rounds so far. After the last one it is the answer of smd_decode. */
smd_status smd_stream_answer(smd_decoder* decoder, smd_answer* answer);

/* The cause of this thread's last status under 0. */
const char* smd_last_error(void);

#ifdef __cplusplus
}
#endif
#endif
