/* The latency of libsmd: of a whole shot, and from a stream's last round to its answer.
 *
 *   latency MODEL.dem SHOTS.b8 DRAWS [CHECKPOINT]
 *
 * For each shot it prints microseconds, the status and the flips; then those of the stream. */
#define _POSIX_C_SOURCE 200809L
#include <smd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void check(smd_status status) {
  if (status >= 0) return;
  fprintf(stderr, "%s\n", smd_last_error());
  exit(1);
}

static char* read_file(const char* path, size_t* size) {
  FILE* file = fopen(path, "rb");
  if (!file || fseek(file, 0, SEEK_END)) perror(path), exit(1);
  char* bytes = calloc((*size = ftell(file)) + 1, 1);
  rewind(file);
  if (!bytes || fread(bytes, 1, *size, file) != *size) perror(path), exit(1);
  fclose(file);
  return bytes;
}

/* Of CPU time, so that other programs on the machine do not count. */
static double microseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return 1e6 * now.tv_sec + 1e-3 * now.tv_nsec;
}

/* Returns when the last round came. */
static double stream(smd_decoder* decoder, const smd_shot* shot, uint8_t* row, smd_answer* answer) {
  double last = 0;
  check(smd_stream_start(decoder, 0));
  for (size_t round = 0, count; round < smd_num_rounds(decoder); ++round) {
    const int32_t* detectors = smd_round_detectors(decoder, round, &count);
    memset(row, 0, shot->num_bytes);
    for (size_t at = 0; at < count; ++at) {
      row[at / 8] |= (shot->events[detectors[at] / 8] >> detectors[at] % 8 & 1) << at % 8;
    }
    last = microseconds();
    check(smd_stream_push(decoder, row, shot->num_bytes));
  }
  check(smd_stream_answer(decoder, answer));
  return last;
}

static void print_flips(const smd_decoder* decoder, const smd_answer* answer) {
  for (size_t at = 0; at < smd_num_observables(decoder); ++at) printf(" %d", answer->flips[at]);
}

int main(int argc, char** argv) {
  if (argc < 4)
    return fprintf(stderr, "usage: %s MODEL.dem SHOTS.b8 DRAWS [CHECKPOINT]\n", argv[0]), 2;
  size_t size;
  smd_decoder* decoder;
  check(smd_create_from_text(read_file(argv[1], &size), &decoder));
  check(smd_set_draws(decoder, atoi(argv[3])));
  check(smd_set_network(decoder, argv[4]));
  const uint8_t* events = (const uint8_t*)read_file(argv[2], &size);
  smd_shot shot = {.events = events, .num_bytes = (smd_num_detectors(decoder) + 7) / 8};
  uint8_t* row = malloc(shot.num_bytes);
  smd_answer whole, streamed;
  /* The first calls build tables. */
  check(smd_decode(decoder, &shot, 0, &whole));
  stream(decoder, &shot, row, &streamed);
  for (; shot.events + shot.num_bytes <= events + size; shot.events += shot.num_bytes) {
    const double start = microseconds();
    const smd_status status = smd_decode(decoder, &shot, 0, &whole);
    printf("%.1f %d", microseconds() - start, status);
    check(status);
    print_flips(decoder, &whole);
    const double last = stream(decoder, &shot, row, &streamed);
    printf(" %.1f", microseconds() - last);
    print_flips(decoder, &streamed);
    printf("\n");
  }
  smd_destroy(decoder);
  return 0;
}
