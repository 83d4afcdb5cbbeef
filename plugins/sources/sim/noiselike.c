/* Each source is white noise that can be read anywhere. A path filters and delays it by
 * overlap-save: whole chunks of the delay choose where to read, and the rest is a phase ramp. */
#include "noiselike.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    SIZE = 16 * SIM_CHUNK, /* of the FFT: three quarters of it are output */
    MARGIN = 2 * SIM_CHUNK,
    HOP = SIZE - 2 * MARGIN,
    REACH = MARGIN - SIM_CHUNK / 2, /* of the band's filter, leaving room for the ramp's delay */
    PIECE = 256,                    /* samples in a segment */
};

struct sim_noiselike {
    fade_arena arena;
    const sim_channel *channel;
    uint64_t seed;
    sim_segment segment;
    int64_t position;
    fade_fft *forward, *inverse;
    fade_cf *filters[FADE_MAX_PATHS]; /* [SIZE], or NULL for the whole band */
    fade_cf *waves;                   /* [path][HOP] */
    fade_cf *white, *work[2];         /* [SIZE] */
    fade_cf *frozen;                  /* [PIECE] */
};

static fade_status check_activity(const sim_activity *a, double rate_hz, fade_error *err)
{
    const fade_interval band = a->band_hz;
    if (!isnan(band.low) &&
        !(band.low >= -rate_hz / 2 && band.low <= band.high && band.high <= rate_hz / 2)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "band_hz is [%g, %g]; it must lie within half the sample rate, +-%g",
                              band.low, band.high, rate_hz / 2);
    }
    if (!isnan(a->burst_period_s) && !(a->burst_s <= a->burst_period_s)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "burst_period_s needs a burst_s that is no longer than it");
    }
    return FADE_OK;
}

/* A sinc under a Blackman window, scaled to keep the power. */
static void design_filter(sim_noiselike *s, fade_interval band_hz, fade_cf *filter)
{
    const double rate_hz = s->channel->receiver->rate_hz;
    const double width = (band_hz.high - band_hz.low) / rate_hz;
    const double centre = (band_hz.high + band_hz.low) / 2 / rate_hz;
    fade_cf *taps = memset(s->work[0], 0, SIZE * sizeof *taps);
    for (int n = -REACH; n <= REACH; n++) {
        const double angle_rad = FADE_PI * n / REACH;
        const double window = 0.42 + 0.5 * cos(angle_rad) + 0.08 * cos(2 * angle_rad);
        taps[(n + SIZE) % SIZE] = (float)(window * fade_sinc(width * n)) * fade_turn(centre * n);
    }
    const float scale = (float)(1 / sqrt(fade_energy(taps, SIZE)));
    for (size_t n = 0; n < SIZE; n++) {
        taps[n] *= scale;
    }
    fade_fft_run(s->forward, taps, filter);
}

static fade_status prepare(sim_noiselike *s, fade_error *err)
{
    const sim_paths *paths = &s->channel->paths;
    const double rate_hz = s->channel->receiver->rate_hz;
    s->forward = fade_fft_create(SIZE, FADE_FFT_FORWARD);
    s->inverse = fade_fft_create(SIZE, FADE_FFT_INVERSE);
    s->waves = fade_arena_alloc(&s->arena, (size_t)paths->count * HOP, sizeof(fade_cf));
    s->white = fade_arena_alloc(&s->arena, SIZE, sizeof(fade_cf));
    s->work[0] = fade_arena_alloc(&s->arena, SIZE, sizeof(fade_cf));
    s->work[1] = fade_arena_alloc(&s->arena, SIZE, sizeof(fade_cf));
    s->frozen = fade_arena_alloc(&s->arena, PIECE, sizeof(fade_cf));
    if (s->arena.failed || !s->forward || !s->inverse) {
        return FADE_ERR_NOMEM;
    }
    for (uint32_t p = 0; p < paths->count; p++) {
        const sim_activity *activity = &paths->items[p].activity;
        if (check_activity(activity, rate_hz, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (p > 0 && paths->items[p].source == paths->items[p - 1].source) {
            s->filters[p] = s->filters[p - 1];
        } else if (!isnan(activity->band_hz.low)) {
            s->filters[p] = fade_arena_alloc(&s->arena, SIZE, sizeof(fade_cf));
            if (!s->filters[p]) {
                return FADE_ERR_NOMEM;
            }
            design_filter(s, activity->band_hz, s->filters[p]);
        }
    }
    return sim_segment_init(&s->segment, s->channel, PIECE, 0, &s->arena, err);
}

sim_noiselike *sim_noiselike_create(const sim_channel *channel, uint64_t seed, fade_error *err)
{
    sim_noiselike *s = calloc(1, sizeof *s);
    fade_status status = FADE_ERR_NOMEM;
    if (s) {
        s->channel = channel;
        s->seed = seed;
        status = prepare(s, err);
    }
    if (status == FADE_ERR_NOMEM) {
        fade_error_set(err, status, "no memory for the noise-like sources");
    }
    if (status != FADE_OK) {
        sim_noiselike_destroy(s);
        return NULL;
    }
    return s;
}

void sim_noiselike_destroy(sim_noiselike *s)
{
    if (s) {
        fade_fft_destroy(s->forward);
        fade_fft_destroy(s->inverse);
        fade_arena_free(&s->arena);
        free(s);
    }
}

static void draw_spectrum(sim_noiselike *s, uint32_t p, int64_t first_chunk)
{
    const uint64_t seed = sim_subseed(s->seed, SIM_DRAW_DATA, s->channel->paths.items[p].source);
    memset(s->work[0], 0, SIZE * sizeof(fade_cf));
    for (int64_t i = 0; i < SIZE / SIM_CHUNK; i++) {
        sim_add_noise(s->work[0] + i * SIM_CHUNK, seed, first_chunk + i, 1.0F / SIZE);
    }
    fade_fft_run(s->forward, s->work[0], s->white);
    if (s->filters[p]) {
        sim_multiply(s->white, s->white, s->filters[p], SIZE);
    }
}

static void delay_wave(sim_noiselike *s, double delay_samples, fade_cf *wave)
{
    const double step_cycles = -delay_samples / SIZE;
    fade_ramp(s->work[0], SIZE / 2, 0, step_cycles);
    fade_ramp(s->work[0] + SIZE / 2, SIZE / 2, delay_samples / 2, step_cycles);
    sim_multiply(s->work[0], s->work[0], s->white, SIZE);
    fade_fft_run(s->inverse, s->work[0], s->work[1]);
    memcpy(wave, s->work[1] + MARGIN, HOP * sizeof *wave);
}

/* The first burst leaves its source at start_sample. */
static void gate(const sim_noiselike *s, const sim_activity *a, double delay_samples, fade_cf *wave)
{
    const sim_receiver *r = s->channel->receiver;
    const double period_s = isnan(a->burst_period_s) ? 2 * a->burst_s : a->burst_period_s;
    const double first = (double)(s->position - r->start_sample) - delay_samples + 0.5;
    const double per_sample = 1 / (period_s * r->rate_hz), duty = a->burst_s / period_s;
    for (size_t n = 0; n < HOP; n++) {
        const double periods = (first + (double)n) * per_sample;
        wave[n] = periods - floor(periods) < duty ? wave[n] : 0;
    }
}

static void make_waves(sim_noiselike *s)
{
    const sim_paths *paths = &s->channel->paths;
    const double rate_hz = s->channel->receiver->rate_hz;
    const double middle_s = ((double)s->position + HOP / 2.0) / rate_hz;
    int64_t drawn = 0;
    for (uint32_t p = 0; p < paths->count; p++) {
        const sim_path *path = &paths->items[p];
        const double delay_samples = sim_path_delay_s(path, middle_s) * rate_hz;
        const int64_t chunks = llrint(delay_samples / SIM_CHUNK);
        if (p == 0 || path->source != path[-1].source || chunks != drawn) {
            draw_spectrum(s, p, (s->position - MARGIN) / SIM_CHUNK - chunks);
            drawn = chunks;
        }
        fade_cf *wave = s->waves + (size_t)p * HOP;
        delay_wave(s, delay_samples - (double)(chunks * SIM_CHUNK), wave);
        if (!isnan(path->activity.burst_s)) {
            gate(s, &path->activity, delay_samples, wave);
        }
    }
}

const sim_segment *sim_noiselike_next(sim_noiselike *s)
{
    if (s->position % HOP == 0) {
        make_waves(s);
    }
    const sim_rows waves = {s->waves + s->position % HOP, HOP, s->channel->paths.count};
    sim_segment_begin(&s->segment, s->position, PIECE);
    for (uint32_t node = 0; node < s->segment.n_nodes; node++) {
        for (uint32_t rx = 0; rx < s->channel->receiver->n_channels; rx++) {
            memset(s->frozen, 0, PIECE * sizeof *s->frozen);
            sim_combine(s->frozen, waves, sim_segment_gains(&s->segment, node, 0, rx), NULL, PIECE);
            sim_segment_add(&s->segment, node, rx, s->frozen);
        }
    }
    sim_segment_finish(&s->segment);
    s->position += PIECE;
    return &s->segment;
}
