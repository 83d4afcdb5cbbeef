#include "calibrator.h"

#include "frontend/stft.h"

#include <fadescope/array.h>
#include <fadescope/dsp.h>
#include <math.h>

/* Three references, since a gain that is free of noise needs a third receiver. */
enum { BINS = 256, BLOCK = 16 * BINS, REFERENCES = 3 };

struct calibrator {
    fade_arena arena;
    const settings *config;
    fade_block format;
    samples input;
    fade_signal signal;
    stft *stft;
    fade_cf *grid;
    double complex *cross; /* [reference][rx][bin] */
    double *powers;        /* [rx][bin] */
    double n_spectra;
    uint64_t next_index;
};

calibrator *calibrator_create(const settings *config, const fade_block *format, fade_error *err)
{
    const fade_list *map = &config->array.channel_map;
    const uint32_t n_rx = map->count ? (uint32_t)map->count : format->n_channels;
    if (n_rx < 2) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "calibration compares receivers, and the input has one");
        return NULL;
    }
    fade_arena arena = {0};
    calibrator *c = settings_check_array(config, format->n_channels, err) == FADE_OK
                        ? fade_arena_alloc(&arena, 1, sizeof *c)
                        : NULL;
    if (c) {
        *c = (calibrator){.arena = arena, .config = config, .format = *format};
        c->stft = stft_create(&c->arena, BLOCK, n_rx, &c->signal);
        c->grid = fade_arena_alloc(&c->arena, (size_t)n_rx * BLOCK, sizeof *c->grid);
        c->cross = fade_arena_alloc(&c->arena, (size_t)REFERENCES * n_rx * BINS, sizeof *c->cross);
        c->powers = fade_arena_alloc(&c->arena, (size_t)n_rx * BINS, sizeof *c->powers);
    }
    if (arena.failed ||
        (c && (samples_init(&c->input, format, map->count ? map->items : NULL, n_rx, err) ||
               c->arena.failed || !c->stft))) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory to calibrate");
        calibrator_destroy(c);
        return NULL;
    }
    return c;
}

void calibrator_destroy(calibrator *c)
{
    if (c) {
        stft_destroy(c->stft);
        samples_free(&c->input);
        fade_arena_free(&c->arena);
    }
}

fade_status calibrator_add(calibrator *c, const fade_block *block, fade_error *err)
{
    const size_t n_rx = c->input.n_rx;
    if (!same_format(block, &c->format) ||
        (c->n_spectra > 0 && (block->flags & FADE_BLOCK_RETUNED))) {
        return fade_error_set(err, FADE_ERR_IO,
                              "the radio was retuned or restarted meanwhile; try again");
    }
    if (block->sample_index != c->next_index || (block->flags & FADE_BLOCK_GAP)) {
        samples_restart(&c->input);
    }
    c->next_index = block->sample_index + block->n_samples;
    if (find_sample(block, 0, false) < block->n_samples) {
        c->next_index = UINT64_MAX;
        return FADE_OK;
    }
    samples_lend(&c->input, block->data, block->n_samples);
    for (; c->input.end - c->input.first >= BLOCK;
         samples_drop_before(&c->input, c->input.first + BLOCK)) {
        samples_survey(&c->input, c->input.first, BLOCK);
        stft_run(c->stft, &c->input, c->input.first, 0, c->signal.n_symbols, c->grid);
        for (size_t i = 0; i < n_rx * BLOCK; i++) {
            const size_t at = i / BLOCK * BINS + i % BINS;
            c->powers[at] += fade_power(c->grid[i]);
            for (size_t ref = 0; ref < REFERENCES && ref < n_rx; ref++) {
                c->cross[ref * n_rx * BINS + at] +=
                    c->grid[i] * conjf(c->grid[ref * BLOCK + i % BLOCK]);
            }
        }
        c->n_spectra += (double)BLOCK / BINS;
    }
    return samples_keep(&c->input, err);
}

static const double complex *cross_of(const calibrator *c, size_t rx, size_t ref)
{
    return c->cross + (ref * c->input.n_rx + rx) * BINS;
}

static double offset_of(size_t bin)
{
    return ((double)bin - BINS / 2.0) / BINS;
}

/* A bin's coherent share of the reference's power, so that empty bins add no noise. */
static double weight_of(const calibrator *c, size_t bin)
{
    const double coherence =
        pow(cabs(cross_of(c, 1, 0)[bin]), 2) / (c->powers[bin] * c->powers[BINS + bin]);
    return coherence > 30 / c->n_spectra ? coherence : 0;
}

static double complex aligned_sum(const calibrator *c, size_t rx, size_t ref, double delay)
{
    double complex sum = 0;
    for (size_t bin = 0; bin < BINS; bin++) {
        sum += weight_of(c, bin) * cross_of(c, rx, ref)[bin] *
               cexp(2 * FADE_PI * I * offset_of(bin) * delay);
    }
    return sum;
}

static double weighted_power(const calibrator *c, size_t rx)
{
    double sum = 0;
    for (size_t bin = 0; bin < BINS; bin++) {
        sum += weight_of(c, bin) * c->powers[rx * BINS + bin];
    }
    return sum;
}

/* In samples, within an eighth of a transform. */
static double find_delay(const calibrator *c, size_t rx)
{
    double delay = 0, step = 0.5;
    for (int32_t pass = 0, reach = BINS / 4; pass < 8; pass++, reach = 4, step /= 4) {
        const double centre = delay;
        double best = -1;
        for (int32_t i = -reach; i <= reach; i++) {
            const double size = cabs(aligned_sum(c, rx, 0, centre + i * step));
            delay = size > best ? centre + i * step : delay;
            best = fmax(best, size);
        }
    }
    return delay;
}

/* A tone shows no delay. */
static bool is_wide(const calibrator *c)
{
    double sum = 0, first = 0, second = 0;
    for (size_t bin = 0; bin < BINS; bin++) {
        const double power = weight_of(c, bin) * cabs(cross_of(c, 1, 0)[bin]);
        sum += power;
        first += power * offset_of(bin);
        second += power * pow(offset_of(bin), 2);
    }
    return second / sum - pow(first / sum, 2) > pow(2.0 / BINS, 2);
}

static fade_status expected_phases(const calibrator *c, double bearing_deg,
                                   const fade_stream *stream, fade_cf *steering, fade_error *err)
{
    fade_point positions_m[FADE_MAX_CHANNELS];
    const uint32_t n_rx = c->input.n_rx;
    const bool stored = stream->positions_m && stream->n_channels == c->format.n_channels;
    for (uint32_t rx = 0; rx < n_rx; rx++) {
        steering[rx] = 1;
        positions_m[rx] =
            stored ? stream->positions_m[c->input.channel_of[rx]] : (fade_point){0, 0};
    }
    if (isnan(bearing_deg)) {
        return FADE_OK;
    }
    const fade_layout layout = {
        .n_rx = n_rx,
        .carrier_hz = c->format.carrier_hz,
        .positions_m =
            array_place(&c->config->array, n_rx, positions_m) || stored ? positions_m : NULL};
    if (fade_array_obstacle(&layout)) {
        return fade_error_set(err, FADE_ERR_RANGE, "--bearing cannot be used: %s",
                              fade_array_obstacle(&layout));
    }
    fade_array_steer(&layout, bearing_deg, steering);
    return FADE_OK;
}

fade_status calibrator_solve(const calibrator *c, double bearing_deg, const fade_stream *stream,
                             calibration *out, const fade_log *log, fade_error *err)
{
    const size_t n_rx = c->input.n_rx;
    const fade_list *listed = &c->config->array.phase_offsets_deg;
    const double *offsets_deg = listed->count ? listed->items
                                : stream->n_channels == c->format.n_channels
                                    ? stream->phase_offsets_deg
                                    : NULL;
    fade_cf steering[FADE_MAX_CHANNELS];
    double delays[FADE_MAX_CHANNELS] = {0};
    if (expected_phases(c, bearing_deg, stream, steering, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    const bool wide = is_wide(c);
    for (size_t rx = 1; rx < n_rx; rx++) {
        delays[rx] = wide ? find_delay(c, rx) : 0;
        const double coherence = cabs(aligned_sum(c, rx, 0, delays[rx])) /
                                 sqrt(weighted_power(c, 0) * weighted_power(c, rx));
        if (!(coherence > 0.5)) {
            return fade_error_set(
                err, FADE_AGAIN,
                "channel %u shares too little with channel %u (coherence %.2f). It needs one "
                "source, above the noise, with no echoes and under %d samples of delay",
                c->input.channel_of[rx], c->input.channel_of[0], isnan(coherence) ? 0 : coherence,
                BINS / 8);
        }
    }
    if (!wide) {
        fade_warn(
            log,
            "the signal is too narrow to show delays, so the phases hold only near its frequency");
    }
    *out = (calibration){.n_channels = c->format.n_channels, .carrier_hz = c->format.carrier_hz};
    for (size_t rx = 1; rx < n_rx; rx++) {
        const size_t third = rx == 1 ? 2 : 1, channel = c->input.channel_of[rx];
        const double gain = n_rx > 2 ? cabs(aligned_sum(c, rx, third, delays[rx] - delays[third])) /
                                           cabs(aligned_sum(c, 0, third, -delays[third]))
                                     : sqrt(weighted_power(c, rx) / weighted_power(c, 0));
        /* Offsets in the configuration or the recording are applied as well, so they are left out.
         */
        const double phase_deg =
            carg(aligned_sum(c, rx, 0, delays[rx]) * conjf(steering[rx]) * steering[0]) * 180 /
                FADE_PI -
            (offsets_deg ? offsets_deg[channel] - offsets_deg[c->input.channel_of[0]] : 0);
        out->errors[channel] = (receiver_error){20 * log10(gain), remainder(phase_deg, 360),
                                                delays[rx] / c->format.rate_hz};
    }
    return FADE_OK;
}
