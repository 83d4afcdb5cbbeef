/* The front end, the estimators and the whole program, at the usual size and at ten times it. */
#include "bench.h"
#include "process.h"

#include <fadescope/dsp.h>
#include <math.h>

#define CHANNEL "plugin: sim, sample_type: ci16, profile: eva, doppler_hz: 70, snr_db: 20"
#define ARRAY "array: {geometry: ula, spacing_m: 0.083}"
#define WIDE_CELL                                                                                  \
    "capture: {source: {" CHANNEL                                                                  \
    ", prb: 100, ports: 2, channels: 4, cfo_hz: 1200, clock_ppm: 1}}, " ARRAY
#define MAIN_JOB "estimators: [sparse, {plugin: joint, every: 10}]"

/* Analyses the last recording, with the configuration that made it. */
static fade_status analyze(const bench *b, const char *path, double *cpu_s, double *peak_bytes,
                           fade_error *err)
{
    char yaml[512], output[300];
    snprintf(yaml, sizeof yaml, "%s/bench.yaml", b->folder);
    const char *const argv[] = {program_path(), "analyze", path, "-c", yaml, "--summary", NULL};
    return bench_spawn(argv, output, sizeof output, cpu_s, peak_bytes, err);
}

/* The floor cannot be taken during a run, so several runs alternate with it. */
static fade_status time_whole(const bench *b, const char *path, double limit, fade_error *err)
{
    enum { RUNS = 5, SUBFRAMES = 1000 };
    double times_s[RUNS], floors_s[RUNS], peak_bytes = 0;
    for (size_t i = 0; i < RUNS; i++) {
        if (analyze(b, path, &times_s[i], &peak_bytes, err) != FADE_OK) {
            return FADE_ERR_IO;
        }
        floors_s[i] = fft_floor_s();
    }
    const double each_s = fade_median(times_s, RUNS) / SUBFRAMES;
    bench_row("analyze: sparse, joint every tenth", each_s, each_s / fade_median(floors_s, RUNS),
              "floors", limit);
    bench_row("its peak memory", NAN, peak_bytes / 1e6, "MB", 300);
    return FADE_OK;
}

fade_status bench_lte(const bench *b, fade_error *err)
{
    static const struct {
        const char *name, *entry;
        double limit;
    } stages[] = {{"ls", "ls", 0.6},
                  {"sparse, searches included", "sparse", 1.2},
                  {"map, finding its windows", "map", 2},
                  {"average", "average", NAN},
                  {"joint, on every tenth subframe", "{plugin: joint, every: 10}", 0.6}};
    char path[512], config[512];
    fade_status status = bench_record(b, "{" WIDE_CELL ", " MAIN_JOB "}", "1", path, err);
    timed_run alone = {.config = "estimators: []", .recording = path, .warm_up = 64, .frames = 900};
    status = status == FADE_OK ? bench_time(&alone, err) : status;
    if (status == FADE_OK) {
        bench_row("FFT floor", alone.floor_s, 1, "floors", NAN);
        bench_row("front end: convert, correct, FFT, track", alone.front_s,
                  alone.front_s / alone.floor_s, "floors", 1.4);
    }
    for (size_t i = 0; i < FADE_COUNT(stages) && status == FADE_OK; i++) {
        snprintf(config, sizeof config, "{" ARRAY ", estimators: [%s]}", stages[i].entry);
        timed_run run = {.config = config, .recording = path, .warm_up = 64, .frames = 900};
        status = bench_time(&run, err);
        if (status == FADE_OK) {
            bench_row(stages[i].name, run.stage_s[0], run.stage_s[0] / run.floor_s, "floors",
                      stages[i].limit);
        }
    }
    status = status == FADE_OK ? bench_skips(path, err) : status;
    status = status == FADE_OK ? bench_isolation(path, err) : status;
    return status == FADE_OK ? time_whole(b, path, 4, err) : status;
}

fade_status bench_diffuse(const bench *b, fade_error *err)
{
    char path[512];
    fade_status status = bench_record(
        b,
        "{capture: {source: {plugin: sim, sample_type: ci16, profile: exponential, delay_spread_s: "
        "500 ns, doppler_hz: 100, snr_db: 20, prb: 100, ports: 2, channels: 4}}, " ARRAY
        ", " MAIN_JOB "}",
        "1", path, err);
    timed_run run = {
        .config = "estimators: [sparse]", .recording = path, .warm_up = 64, .frames = 900};
    status = status == FADE_OK ? bench_time(&run, err) : status;
    if (status == FADE_OK) {
        bench_row("sparse", run.stage_s[0], run.stage_s[0] / run.floor_s, "floors", 3);
    }
    status = status == FADE_OK ? bench_skips(path, err) : status;
    return status == FADE_OK ? time_whole(b, path, 7, err) : status;
}

fade_status bench_nr(const bench *b, fade_error *err)
{
    static const struct {
        const char *name, *seconds, *unit;
        double divisor, limit;
    } rows[] = {{"the first search, of 20 ms", "0.021", "s", 1, 0.5},
                {"following one beam for 2 s", "2", "of real time", 2, 0.25}};
    for (size_t i = 0; i < FADE_COUNT(rows); i++) {
        char path[512];
        double cpu_s = 0, peak_bytes = 0;
        if (bench_record(b,
                         "{capture: {source: {" CHANNEL
                         ", sample_rate_hz: 30.72M, carrier_hz: 3.5G}}, waveform: nr}",
                         rows[i].seconds, path, err) ||
            analyze(b, path, &cpu_s, &peak_bytes, err)) {
            return FADE_ERR_IO;
        }
        bench_row(rows[i].name, cpu_s, cpu_s / rows[i].divisor, rows[i].unit, rows[i].limit);
    }
    return FADE_OK;
}

static fade_status compare_sizes(const char *what, const char *const setups[2], fade_error *err)
{
    static const char *const names[] = {"front end", "ls", "sparse", "map", "average", "joint"};
    timed_run runs[2];
    for (size_t i = 0; i < 2; i++) {
        char config[640];
        snprintf(config, sizeof config,
                 "{%s, " ARRAY
                 ", estimators: [ls, sparse, map, average, {plugin: joint, every: 16}]}",
                 setups[i]);
        runs[i] = (timed_run){.config = config, .warm_up = 32, .frames = 64};
        if (bench_time(&runs[i], err) != FADE_OK) {
            return FADE_ERR_IO;
        }
    }
    for (size_t n = 0; n < FADE_COUNT(names); n++) {
        char name[64];
        const double small_s = n ? runs[0].stage_s[n - 1] : runs[0].front_s,
                     large_s = n ? runs[1].stage_s[n - 1] : runs[1].front_s;
        snprintf(name, sizeof name, "%s: %s", what, names[n]);
        bench_row(name, large_s, (large_s / runs[1].floor_s) / (small_s / runs[0].floor_s), "times",
                  NAN);
    }
    return FADE_OK;
}

fade_status bench_scale(const bench *b, fade_error *err)
{
    static const char *const antennas[] = {
        "capture: {source: {" CHANNEL ", prb: 100, ports: 2, channels: 4}}",
        "capture: {source: {" CHANNEL ", prb: 100, ports: 2, channels: 40}}"};
    /* The same spacing, prefix and channel, over ten times the band. */
    static const char *const subcarriers[] = {
        "capture: {source: {" CHANNEL ", channels: 4, sample_rate_hz: 30.72M}}, waveform: {type: "
        "ofdm, fft_size: 2048, cp_length: 144, subcarriers: 1200}",
        "capture: {source: {" CHANNEL
        ", channels: 4, sample_rate_hz: 307.2M}}, waveform: {type: ofdm, fft_size: 20480, "
        "cp_length: 1440, subcarriers: 12000}"};
    if (compare_sizes("40 antennas", antennas, err) ||
        compare_sizes("12,000 subcarriers", subcarriers, err)) {
        return FADE_ERR_IO;
    }
    char path[512];
    double cpu_s[2], peak_bytes[2];
    for (size_t i = 0; i < 2; i++) {
        if (bench_record(b,
                         "{capture: {source: {" CHANNEL ", prb: 25, ports: 2, channels: 4}}, " ARRAY
                         ", " MAIN_JOB "}",
                         i ? "4" : "0.4", path, err) ||
            analyze(b, path, &cpu_s[i], &peak_bytes[i], err)) {
            return FADE_ERR_IO;
        }
    }
    bench_row("4 s of LTE 5 MHz: analyze", cpu_s[1], cpu_s[1] / cpu_s[0], "times", NAN);
    bench_row("4 s of LTE 5 MHz: peak memory", NAN, peak_bytes[1] / peak_bytes[0], "times", NAN);
    return FADE_OK;
}
