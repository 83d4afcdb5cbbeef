/* A pipeline fed with made-up frames, and a tally of what each plugin gave back. */
#ifndef TESTS_PIPELINE_HARNESS_H
#define TESTS_PIPELINE_HARNESS_H

#include "pipeline/pipeline.h"
#include "suite.h"

#include <fadescope/dsp.h>

enum { TALLIES = 8, KEPT_FRAMES = 128 };
/* The figures of tests/plugins/probe.c. */
enum { PROBE_CALLS, PROBE_MARK, PROBE_BUILD, PROBE_SINCE_RESET };

typedef struct {
    char name[NAME_SIZE];
    uint64_t count, frames[KEPT_FRAMES], hash; /* the hash is of every channel and soft bit */
    double figures[FADE_MAX_FIGURES];          /* the latest */
} tally;

typedef struct {
    pipeline *pipeline;
    frame_shape shape;
    tally tallies[TALLIES];
    char set_aside[1024], changes[512];
    fade_rng rng;
} harness;

/* `plugins` is YAML. Every result of a probe is checked to describe the frame that it should. */
void harness_start(harness *h, run_mode mode, const char *plugins);
/* Like harness_start, returns once every plugin has started or refused. */
void harness_swap(harness *h, const char *plugins);
void harness_send(harness *h, uint32_t n_frames);
/* Live: sends each frame only once `name` has answered the last, so that it never needs to skip. */
void harness_pace(harness *h, uint32_t n_frames, const char *name);
void harness_await(harness *h, const char *name, uint64_t count);
tally *tally_of(harness *h, const char *name);
plugin_status status_of(harness *h, const char *name);

TCase *swap_tests(void);

#endif
