/* Each symbol is oversampled at least twofold and read through a B-spline, whose droop is divided
 * out of the tones beforehand. What remains is the spline's first image, (1/3)^8 of a tone at the
 * band's edge and far less within it. */
#include "symbol_overlap.h"

#include "kernels.h"
#include "tones.h"

#include <fadescope/dsp.h>
#include <fadescope/vector.h>

#include <math.h>
#include <stdlib.h>

/* Linear interpolation between this many phases of the spline is exact to 2e-6. */
enum { TAPS = 8, PHASES = 256 };

struct sim_overlap {
    fade_arena arena;
    const sim_format *format;
    sim_transmitter *transmitter;
    sim_tones *tones;
    uint32_t n_tx;
    size_t period, row, n_kept; /* a row is a period, and its start again for the last taps */
    double centre_bin;          /* taken out of the tones, and put back after reading */
    fade_cf *correction;        /* [bin] */
    fade_cf *bins;              /* [tx][bin] */
    fade_cf *waves;             /* [kept][tx][row] */
    int64_t *held;              /* [kept] */
    float *spline;              /* [PHASES + 1][TAPS][I, Q] */
};

/* De Boor's recurrence, for a point `fraction` past the last tap of the first half. */
static void spline_weights(double fraction, float *out)
{
    double weights[TAPS + 1] = {1};
    for (int order = 1; order < TAPS; order++) {
        for (int i = order; i >= 0; i--) {
            const double rising = i > 0 ? (fraction + order - i) * weights[i - 1] : 0;
            weights[i] = (rising + (i + 1 - fraction) * weights[i]) / order;
        }
    }
    for (size_t i = 0; i < TAPS; i++) {
        out[2 * i] = out[2 * i + 1] = (float)weights[i];
    }
}

static void fill_tables(sim_overlap *overlap, int32_t first_bin)
{
    for (size_t phase = 0; phase <= PHASES; phase++) {
        spline_weights((double)phase / PHASES, overlap->spline + phase * 2 * TAPS);
    }
    for (uint32_t k = 0; k < overlap->format->n_bins; k++) {
        /* The delay lets the taps start at the sample before the instant. */
        const double cycles = (first_bin + (double)k) / (double)overlap->period;
        overlap->correction[k] =
            fade_turn(cycles * (1 - TAPS / 2.0)) / (float)pow(fade_sinc(cycles), TAPS);
    }
    for (size_t i = 0; i < overlap->n_kept; i++) {
        overlap->held[i] = INT64_MIN;
    }
}

sim_overlap *sim_overlap_create(const sim_format *format, sim_transmitter *transmitter,
                                size_t n_kept)
{
    sim_overlap *overlap = calloc(1, sizeof *overlap);
    if (!overlap) {
        return NULL;
    }
    const int32_t first_bin = -(int32_t)(format->n_bins / 2);
    overlap->format = format;
    overlap->transmitter = transmitter;
    overlap->n_tx = transmitter->n_tx;
    overlap->n_kept = n_kept;
    overlap->period = sim_quick_size(2 * (size_t)format->n_bins);
    overlap->row = sim_padded(overlap->period + TAPS);
    overlap->centre_bin = format->first_bin + format->signal.bin_offset - first_bin;
    overlap->tones =
        sim_tones_create(first_bin, 0, format->n_bins, (double)overlap->period, overlap->row);
    overlap->correction =
        fade_arena_alloc(&overlap->arena, format->n_bins, sizeof *overlap->correction);
    overlap->bins = fade_arena_alloc(&overlap->arena, (size_t)overlap->n_tx * format->n_bins,
                                     sizeof *overlap->bins);
    overlap->waves = fade_arena_alloc(&overlap->arena, n_kept * overlap->n_tx * overlap->row,
                                      sizeof *overlap->waves);
    overlap->held = fade_arena_alloc(&overlap->arena, n_kept, sizeof *overlap->held);
    overlap->spline =
        fade_arena_alloc(&overlap->arena, (PHASES + 1) * 2 * TAPS, sizeof *overlap->spline);
    if (overlap->arena.failed || !overlap->tones) {
        sim_overlap_destroy(overlap);
        return NULL;
    }
    fill_tables(overlap, first_bin);
    return overlap;
}

void sim_overlap_destroy(sim_overlap *overlap)
{
    if (overlap) {
        sim_tones_destroy(overlap->tones);
        fade_arena_free(&overlap->arena);
        free(overlap);
    }
}

static fade_status oversample(sim_overlap *overlap, int64_t symbol, fade_cf *waves, fade_error *err)
{
    const size_t n_bins = overlap->format->n_bins;
    const fade_status status =
        sim_transmitter_symbol(overlap->transmitter, symbol, overlap->bins, n_bins, err);
    for (uint32_t tx = 0; tx < overlap->n_tx && status == FADE_OK; tx++) {
        fade_cf *bins = overlap->bins + tx * n_bins;
        sim_multiply(bins, bins, overlap->correction, n_bins);
        sim_tones_run(overlap->tones, bins, waves + tx * overlap->row);
    }
    return status;
}

/* `at` is in periods after the start of the symbol's body. */
FADE_INLINE void read_loop(const sim_overlap *overlap, const fade_cf *waves, sim_instants at,
                           float sign, fade_cf *out, size_t stride)
{
    for (size_t n = 0; n < at.count; n++) {
        const double periods = at.first + (double)n * at.step;
        const double position = (periods - floor(periods)) * (double)(overlap->period * PHASES);
        const size_t whole = (size_t)(int64_t)position;
        const float rest = (float)(position - (double)whole);
        const fade_vec8 *near = (const fade_vec8 *)(overlap->spline + whole % PHASES * 2 * TAPS);
        const fade_vec8 low = near[0] + rest * (near[2] - near[0]);
        const fade_vec8 high = near[1] + rest * (near[3] - near[1]);
        const fade_cf factor =
            overlap->centre_bin == 0 ? sign : sign * fade_turn(overlap->centre_bin * periods);
        for (uint32_t tx = 0; tx < overlap->n_tx; tx++) {
            const fade_vec8 *taps = (const fade_vec8 *)(waves + tx * overlap->row + whole / PHASES);
            fade_vec8 sum = low * taps[0] + high * taps[1];
            sum += __builtin_shufflevector(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
            out[tx * stride + n] += factor * CMPLXF(sum[0] + sum[2], sum[1] + sum[3]);
        }
    }
}
FADE_KERNEL(read_wave, read_loop,
            (const sim_overlap *overlap, const fade_cf *waves, sim_instants at, float sign,
             fade_cf *out, size_t stride),
            (overlap, waves, at, sign, out, stride))

fade_status sim_overlap_add(sim_overlap *overlap, int64_t symbol, sim_instants instants, float sign,
                            fade_cf *out, size_t stride, fade_error *err)
{
    const int64_t n_kept = (int64_t)overlap->n_kept;
    const size_t slot = (size_t)(symbol - sim_floor_div(symbol, n_kept) * n_kept);
    fade_cf *waves = overlap->waves + slot * overlap->n_tx * overlap->row;
    if (overlap->held[slot] != symbol) {
        const fade_status status = oversample(overlap, symbol, waves, err);
        if (status != FADE_OK) {
            return status;
        }
        overlap->held[slot] = symbol;
    }
    const double body_ticks = overlap->format->signal.fft_size;
    instants.first = (instants.first - sim_format_body(overlap->format, symbol)) / body_ticks;
    instants.step /= body_ticks;
    read_wave(overlap, waves, instants, sign, out, stride);
    return FADE_OK;
}
