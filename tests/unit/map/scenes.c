#include "scenes.h"

#include <check.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void place_pilots(const grid *g, fade_cf *pilots)
{
    fade_rng rng = fade_rng_seed(g->seed, 99);
    const size_t plane = (size_t)g->n_symbols * g->n_subcarriers;
    for (size_t m = 0, row = 0; m < g->n_symbols; m += g->time_step, row++) {
        for (size_t k = 0; k < g->n_subcarriers; k++) {
            const bool hidden = fade_rng_uniform(&rng) < g->hidden_share;
            const float size = g->uneven_power ? 0.3F + (float)(k % 5) / 3 : 1;
            for (size_t tx = 0; tx < g->n_tx && !hidden; tx++) {
                const size_t shift = row * g->stagger + (g->walsh ? 0 : tx);
                const fade_cf value =
                    g->walsh ? (tx & row & 1 ? -1 : 1) : fade_turn(fade_rng_uniform(&rng));
                if (k % g->freq_step == shift % g->freq_step) {
                    pilots[tx * plane + m * g->n_subcarriers + k] = size * value;
                }
            }
        }
    }
}

scene *grid_scene(grid g)
{
    uint32_t fft_size = 16;
    while (fft_size <= g.n_subcarriers) {
        fft_size *= 2;
    }
    fade_cf *pilots = calloc((size_t)g.n_tx * g.n_symbols * g.n_subcarriers, sizeof *pilots);
    ck_assert_ptr_nonnull(pilots);
    place_pilots(&g, pilots);
    char yaml[200];
    snprintf(yaml, sizeof yaml,
             "{waveform: {type: ofdm, fft_size: %u, cp_length: %u, modulation: %s}}", fft_size,
             fft_size / 16, g.modulation ? g.modulation : "qpsk");
    scene *s = scene_with_pilots(yaml, pilots, g.n_tx, g.n_symbols, g.n_subcarriers, g.n_rx,
                                 SPACING_HZ * fft_size, 2e9, g.seed);
    free(pilots);
    return s;
}

scene *lte_scene(uint32_t prb, uint32_t ports, uint32_t n_rx, uint64_t seed)
{
    char yaml[200];
    snprintf(yaml, sizeof yaml, "{waveform: {type: lte, cell_id: 7, prb: %u, ports: %u}}", prb,
             ports);
    return scene_create(yaml, n_rx, 30.72e6, 2e9, seed);
}

size_t channel_size(const scene *s)
{
    const fade_layout *l = &s->layout;
    return (size_t)l->n_tx * l->n_rx * l->n_symbols * l->n_subcarriers;
}

void set_fading(scene *s, const fading *f)
{
    enum { TAPS = 6 };
    double delays_s[TAPS], powers[TAPS];
    for (int i = 0; i < TAPS; i++) {
        delays_s[i] = f->first_s + (f->last_s - f->first_s) * i / (TAPS - 1);
        powers[i] = 1.0 / TAPS;
    }
    scene_fade(s, 5, delays_s, powers, TAPS, f->doppler_hz);
    const fade_layout *l = &s->layout;
    for (size_t row = 0; f->offset_hz != 0 && row < channel_size(s) / l->n_subcarriers; row++) {
        const double time_s = scene_time_s(s) + l->times_s[row % l->n_symbols];
        const fade_cf turn = fade_turn(f->offset_hz * time_s);
        for (size_t k = 0; k < l->n_subcarriers; k++) {
            s->channel[row * l->n_subcarriers + k] *= turn;
        }
    }
}

void score_add(score *sum, const fade_cf *estimate, const fade_cf *truth, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum->error += fade_power(estimate[i] - truth[i]);
        sum->power += fade_power(truth[i]);
    }
    ck_assert(isfinite(sum->error));
}

double score_db(const score *sum)
{
    return 10 * log10(sum->error / sum->power + 1e-30);
}

double difference_db(const fade_cf *estimate, const fade_cf *truth, size_t n)
{
    score sum = {0};
    score_add(&sum, estimate, truth, n);
    return score_db(&sum);
}

void compare(scene *s, const fading *f, double noise_lin, int settle, int n_frames,
             rig *const *rigs, size_t n_rigs, double *nmse_db)
{
    score sums[4] = {{0}};
    ck_assert_uint_le(n_rigs, FADE_COUNT(sums));
    for (int n = 0; n < n_frames; n++) {
        set_fading(s, f);
        const fade_frame *frame = scene_send(s, noise_lin);
        for (size_t i = 0; i < n_rigs; i++) {
            const fade_estimate *got = rig_estimate(rigs[i], frame);
            if (n >= settle) {
                score_add(&sums[i], got->channel, s->channel, channel_size(s));
            }
        }
    }
    for (size_t i = 0; i < n_rigs; i++) {
        nmse_db[i] = score_db(&sums[i]);
    }
}
