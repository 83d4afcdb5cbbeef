/* Reads a whole recording into memory, for tests to look at. */
#ifndef TESTS_REPLAY_H
#define TESTS_REPLAY_H

#include "suite.h"

#include <fadescope/recording.h>

#include <math.h>
#include <string.h>

enum { REPLAY_BLOCKS = 4096, REPLAY_BYTES = 1 << 22 };

typedef struct {
    fade_status status; /* FADE_END when all went well */
    fade_error err;
    char warnings[2048];
    fade_stream stream;
    fade_point positions_m[FADE_MAX_CHANNELS];
    double phase_offsets_deg[FADE_MAX_CHANNELS];
    fade_block blocks[REPLAY_BLOCKS]; /* their data lies in `bytes` */
    size_t n_blocks, n_samples, n_bytes;
    _Alignas(8) uint8_t bytes[REPLAY_BYTES];
} replay;

/* NULL, NaN and 0 are options not given. The result lasts until the next call. */
const replay *replay_with(const char *path, const char *format, double rate_hz, double carrier_hz,
                          uint32_t n_channels);
const replay *replay_file(const char *path);
/* The bytes 0, 1, 2 ... 250, 0 ..., whose period fits no sample size. */
const uint8_t *counting(void);
/* Writes text with " in place of each '. */
const char *scratch_json(const char *name, const char *format, ...) FADE_PRINTF(2, 3);

#define ck_assert_has(text, part)                                                                  \
    ck_assert_msg(strstr(text, part), "\"%s\" lacks \"%s\"", text, part)
#define ck_assert_played(r) ck_assert_msg((r)->status == FADE_END, "%s", (r)->err.message)

#endif
