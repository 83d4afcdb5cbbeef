/* The benchmarks. Every figure is CPU time, as a ratio to something measured in the same run. */
#ifndef CLI_BENCH_BENCH_H
#define CLI_BENCH_BENCH_H

#include "feed.h"

typedef struct {
    char folder[256]; /* for recordings; the caller removes it */
} bench;

/* FFTW's best time for 56 transforms of 2048 points, right now. */
double fft_floor_s(void);
/* `limit` is NaN where there is no target. */
void bench_row(const char *name, double cpu_s, double ratio, const char *of, double limit);

typedef struct {
    const char *config;    /* YAML */
    const char *recording; /* or NULL for the configuration's source */
    uint64_t warm_up, frames;
    void (*inspect)(void *user, const settings *config, const result *r); /* optional */
    void *user;
    /* For each frame after the warm-up. */
    double front_s, stage_s[MAX_PLUGINS], period_s, floor_s;
} timed_run;

fade_status bench_time(timed_run *run, fade_error *err);
/* Runs a program, and keeps the start of its output. */
fade_status bench_spawn(const char *const *argv, char *output, size_t size, double *cpu_s,
                        double *peak_bytes, fade_error *err);
/* Records the configuration's source as `path`, in the bench's folder. */
fade_status bench_record(const bench *b, const char *config, const char *seconds, char path[512],
                         fade_error *err);

/* Rows of the groups lte and diffuse, on their recordings. */
fade_status bench_skips(const char *recording, fade_error *err);
fade_status bench_isolation(const char *recording, fade_error *err);

fade_status bench_lte(const bench *b, fade_error *err);
fade_status bench_diffuse(const bench *b, fade_error *err);
fade_status bench_nr(const bench *b, fade_error *err);
fade_status bench_scale(const bench *b, fade_error *err);
fade_status bench_detectors(const bench *b, fade_error *err);
fade_status bench_music(const bench *b, fade_error *err);
fade_status bench_link(const bench *b, fade_error *err);
fade_status bench_wifi(const bench *b, fade_error *err);

#endif
