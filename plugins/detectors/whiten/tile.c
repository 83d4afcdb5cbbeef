#include "tile.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* An antenna this far under the strongest is left out. It would pass for a perfect null. */
#define DEAD_POWER_LIN 1e-5
#define MIN_NOISE_LIN 1e-7 /* single precision's rounding */

/* A column whose power is 15 dB under the noise adds only cost. The cap keeps a noise level
 * that is still too high from cutting the channel itself. */
#define THRESHOLD_PER_NOISE 0.03
#define MAX_THRESHOLD 1e-3

static basis make_basis(const tile *t, const factor *time, const factor *freq, basis_rule rule)
{
    if (t->threshold_follows_noise) {
        rule.threshold = fmax(rule.threshold, fmin(THRESHOLD_PER_NOISE * t->noise, MAX_THRESHOLD));
    }
    basis b = {t->time->size, t->freq->size, time, freq, 0, 0, {0}};
    basis_select(&b, &rule);
    return b;
}

/* The most columns that any span and width can give. */
static uint32_t largest_rank(const tile *t, const basis_rule *rule, bool product)
{
    uint32_t ranks[2] = {1, 1};
    const axis *axes[2] = {t->time, t->freq};
    for (size_t i = 0; i < 2; i++) {
        for (size_t span = 0; span < axes[i]->n_spans; span++) {
            for (size_t width = 0; width < axes[i]->n_widths; width++) {
                const factor_pair *pair = &axes[i]->spans[span].factors[width];
                const uint32_t rank = product ? pair->product.rank : pair->channel.rank;
                ranks[i] = rank > ranks[i] ? rank : ranks[i];
            }
        }
    }
    return ranks[0] * ranks[1] < rule->max_rank ? ranks[0] * ranks[1] : rule->max_rank;
}

uint32_t tile_widest_rank(const tile *t, const basis_rule *rule)
{
    return make_basis(t, &t->time->spans->factors[t->time->n_widths - 1].channel,
                      &t->freq->spans->factors[t->freq->n_widths - 1].channel, *rule)
        .rank;
}

/* OpenBLAS 0.3.21 reads one stride past the vector of a matrix-vector product. */
enum { SPARE = 1 };

void tile_init(tile *t, uint32_t n_rx, size_t max_pilots, fade_arena *arena)
{
    const size_t n_symbols = t->time->size, width = t->freq->size, size = n_symbols * width;
    const size_t unknowns = (size_t)n_rx * largest_rank(t, &t->channel_rule, false);
    const size_t columns = unknowns + largest_rank(t, &t->product_rule, true);
    const size_t time_rank = n_symbols < BASIS_MAX_TIME_RANK ? n_symbols : BASIS_MAX_TIME_RANK;
    const size_t cf = sizeof(fade_cf);
    t->size = size;
    t->max_rx = n_rx;
    t->max_unknowns = unknowns;
    t->received = fade_arena_alloc(arena, n_rx * size, cf);
    t->known = fade_arena_alloc(arena, size, cf);
    t->reliability = fade_arena_alloc(arena, size, sizeof *t->reliability);
    t->pilots = fade_arena_alloc(arena, size, sizeof *t->pilots);
    t->coefficients =
        fade_arena_alloc(arena, 2 * unknowns * t->time->n_spans * t->freq->n_spans + SPARE, cf);
    t->direction = fade_arena_alloc(arena, n_rx * size, cf);
    t->channel = fade_arena_alloc(arena, n_rx * size, cf);
    t->scratch.mix = fade_arena_alloc(arena, time_rank * time_rank * n_symbols, sizeof(float));
    t->scratch.lines = fade_arena_alloc(arena, time_rank * time_rank * width, cf);
    t->scratch.columns = fade_arena_alloc(arena, columns * width, cf);
    t->normal = fade_arena_alloc(arena, (columns + SPARE) * columns, cf);
    t->squared = fade_arena_alloc(arena, unknowns * unknowns, cf);
    t->rows = fade_arena_alloc(arena, columns * max_pilots, cf);
    t->fields = fade_arena_alloc(arena, (n_rx * (n_rx + 1) / 2 + 1) * size, cf);
    t->reals = fade_arena_alloc(arena, 2 * size, sizeof *t->reals);
    t->work = fade_arena_alloc(arena, unknowns + SPARE, cf);
}

static void copy_out(const tile *t, const void *grid, size_t item, void *field)
{
    const size_t row = t->freq->size * item, stride = t->freq->n_points * item;
    const char *from =
        (const char *)grid + t->time_span->first * stride + t->freq_span->first * item;
    for (size_t symbol = 0; symbol < t->time->size; symbol++) {
        memcpy((char *)field + symbol * row, from + symbol * stride, row);
    }
}

static void load_live_antennas(tile *t, const fade_cf *received)
{
    const size_t grid = (size_t)t->time->n_points * t->freq->n_points;
    double energies[TILE_MAX_RX], strongest = 0, total = 0;
    for (size_t rx = 0; rx < t->max_rx; rx++) {
        copy_out(t, received + rx * grid, sizeof *received, t->received + rx * t->size);
        energies[rx] = fade_energy(t->received + rx * t->size, t->size);
        strongest = fmax(strongest, energies[rx]);
    }
    t->n_rx = 0;
    for (size_t rx = 0; rx < t->max_rx; rx++) {
        if (energies[rx] > DEAD_POWER_LIN * strongest) {
            if (t->n_rx != rx) {
                memcpy(t->received + t->n_rx * t->size, t->received + rx * t->size,
                       t->size * sizeof *received);
            }
            total += energies[rx];
            t->n_rx++;
        }
    }
    t->power_lin = t->n_rx ? total / (double)(t->n_rx * t->size) : 0;
}

FADE_INLINE void rotate_loop(fade_cf *restrict row, const fade_cf *restrict ramp, fade_cf gain,
                             size_t n)
{
    for (size_t k = 0; k < n; k++) {
        row[k] *= gain * ramp[k];
    }
}
FADE_KERNEL(rotate, rotate_loop, (fade_cf * row, const fade_cf *ramp, fade_cf gain, size_t n),
            (row, ramp, gain, n))

/* A phase rotation that all antennas share cancels in the combiner, so it is never undone. */
static void centre_and_scale(tile *t, const tile_model *model)
{
    const size_t width = t->freq->size;
    const double *freqs_hz = t->freq->points + t->freq_span->first;
    const double *times_s = t->time->points + t->time_span->first;
    const float scale = (float)(1 / sqrt(t->power_lin));
    fade_cf *ramp = t->fields;
    for (size_t k = 0; k < width; k++) {
        ramp[k] = fade_turn(freqs_hz[k] * model->delay_s);
    }
    for (size_t symbol = 0; symbol < t->time->size; symbol++) {
        const fade_cf gain = scale * fade_turn(-times_s[symbol] * model->doppler_hz);
        for (size_t rx = 0; rx < t->n_rx; rx++) {
            rotate(t->received + rx * t->size + symbol * width, ramp, gain, width);
        }
    }
}

bool tile_load(tile *t, uint32_t index, const tile_input *input, const tile_model *model)
{
    t->time_span = &t->time->spans[index / t->freq->n_spans];
    t->freq_span = &t->freq->spans[index % t->freq->n_spans];
    t->weights = t->coefficients + 2 * t->max_unknowns * index;
    t->gains = t->weights + t->max_unknowns;
    load_live_antennas(t, input->received);
    if (!(t->power_lin > 1e-36 && t->power_lin < 1e36)) {
        return false;
    }
    centre_and_scale(t, model);
    t->noise = (float)fmin(fmax(model->noise_power_lin / t->power_lin, MIN_NOISE_LIN), 1);
    t->signal_share = (float)model->signal_share;
    copy_out(t, input->known, sizeof *t->known, t->known);
    copy_out(t, input->reliability, sizeof *t->reliability, t->reliability);
    const factor_pair *time = &t->time_span->factors[model->doppler_width];
    const factor_pair *freq = &t->freq_span->factors[model->delay_width];
    t->channel_basis = make_basis(t, &time->channel, &freq->channel, t->channel_rule);
    t->product_basis = make_basis(t, &time->product, &freq->product, t->product_rule);
    return true;
}
