/* Wi-Fi at 20 MS/s on one antenna, with half the air time busy, through the whole program. */
#include "bench.h"
#include "process.h"

#include <fadescope/recording.h>
#include <fadescope/wifi.h>
#include <math.h>
#include <string.h>

enum { MAX_FRAME = 1500, ECHO_SAMPLES = 3, RUNS = 3 };

#define SNR_DB 30.0
#define LEVEL 4000.0F /* of ci16 */

typedef struct {
    const char *name;
    uint32_t n_stations, n_bytes, rate;
    bool ht;
} traffic;

/* One packet through a channel of two paths, and as long a pause. */
static fade_status write_packet(fade_recorder *recorder, const traffic *t, uint32_t station,
                                fade_rng *rng, uint64_t *position, fade_error *err)
{
    const uint8_t address[] = {2, 0, 0, 0, (uint8_t)(station >> 8), (uint8_t)station};
    uint8_t frame[MAX_FRAME];
    fade_wifi_data_frame(address, rng, frame, t->n_bytes);
    const fade_wifi_packet packet = {.struct_size = sizeof packet,
                                     .ht = t->ht,
                                     .rate = t->rate,
                                     .n_chains = 1,
                                     .scrambler = 1 + (uint32_t)(fade_rng_bits(rng) % 127),
                                     .frame = frame,
                                     .n_bytes = t->n_bytes};
    fade_arena arena = {0};
    fade_wifi_grid grid = {0};
    fade_status status = fade_wifi_encode(&packet, &arena, &grid, err);
    const size_t count = 2 * grid.n_samples;
    fade_cf *sent = fade_arena_alloc(&arena, count + ECHO_SAMPLES, sizeof *sent);
    int16_t *values = fade_arena_alloc(&arena, 2 * count, sizeof *values);
    if (status != FADE_OK || !sent || !values) {
        fade_arena_free(&arena);
        return status ? status : fade_error_set(err, FADE_ERR_NOMEM, "no memory for a packet");
    }
    status = fade_wifi_modulate(&grid, 0, 1, sent + ECHO_SAMPLES, err);
    const double cfo_turns = 0.01 * sin(station + 1); /* within 200 kHz */
    const fade_cf echo = 0.4F * fade_turn(0.37 * station);
    const float noise = (float)pow(10, -SNR_DB / 20);
    for (size_t i = 0; status == FADE_OK && i < count; i++) {
        const fade_cf x = (sent[i + ECHO_SAMPLES] + echo * sent[i]) *
                              fade_turn(cfo_turns * (double)(*position + i)) +
                          noise * fade_rng_gauss(rng);
        values[2 * i] = (int16_t)lrintf(LEVEL * crealf(x));
        values[2 * i + 1] = (int16_t)lrintf(LEVEL * cimagf(x));
    }
    const fade_block block = {.struct_size = sizeof block,
                              .type = FADE_CI16,
                              .n_channels = 1,
                              .n_samples = count,
                              .data = values,
                              .sample_index = *position,
                              .rate_hz = FADE_WIFI_RATE_HZ,
                              .carrier_hz = 5.2e9};
    status = status == FADE_OK ? fade_recorder_write(recorder, &block, err) : status;
    *position += count;
    fade_arena_free(&arena);
    return status;
}

static fade_status write_second(const char *path, const traffic *t, fade_error *err)
{
    fade_recorder *recorder = fade_recorder_create(path, NULL, true, err);
    fade_status status = recorder ? FADE_OK : err->code;
    fade_rng rng = fade_rng_seed(1, 0);
    uint64_t position = 0;
    for (uint32_t i = 0; status == FADE_OK && (double)position < FADE_WIFI_RATE_HZ; i++) {
        status = write_packet(recorder, t, i % t->n_stations, &rng, &position, err);
    }
    const fade_status finished = fade_recorder_finish(recorder, status == FADE_OK ? err : NULL);
    return status == FADE_OK ? finished : status;
}

fade_status bench_wifi(const bench *b, fade_error *err)
{
    static const traffic loads[] = {{"1500 bytes at 6 Mbit/s", 3, 1500, 0, false},
                                    {"100 bytes at 6 Mbit/s", 3, 100, 0, false},
                                    {"500 bytes at 24 Mbit/s", 3, 500, 4, false},
                                    {"1500 bytes at 65 Mbit/s", 3, 1500, 7, true},
                                    {"a thousand addresses: peak memory", 1000, 100, 0, false}};
    char path[512], output[300];
    snprintf(path, sizeof path, "%s/wifi.sigmf-meta", b->folder);
    const char *const argv[] = {
        program_path(), "analyze",   path,        "--set", "waveform.type=wifi",
        "--set",        "threads=1", "--summary", NULL};
    for (const traffic *t = loads; t < loads + FADE_COUNT(loads); t++) {
        const bool is_crowd = t == loads + FADE_COUNT(loads) - 1;
        double cpu_s[RUNS], peak_bytes = 0;
        fade_status status = write_second(path, t, err);
        for (size_t i = 0; status == FADE_OK && i < (is_crowd ? 1 : RUNS); i++) {
            status = bench_spawn(argv, output, sizeof output, &cpu_s[i], &peak_bytes, err);
        }
        if (status != FADE_OK) {
            return status;
        }
        if (is_crowd) {
            bench_row(t->name, NAN, peak_bytes / 1e6, "MB", 300);
        } else {
            const double typical_s = fade_median(cpu_s, RUNS);
            bench_row(t->name, typical_s, typical_s, "of real time", 0.25);
        }
    }
    return FADE_OK;
}
