#include "bench.h"

#include <stdio.h>
#include <stdlib.h>

#define CARRIER_HZ 2e9
#define ARRAY "array: {geometry: ula, spacing_m: 0.075}"

bench bench_on(const char *options, scene *s)
{
    char yaml[256];
    snprintf(yaml, sizeof yaml, "{%s plugin: sparse}", options);
    return (bench){.scene = s, .rig = rig_create(yaml, &s->layout, NULL)};
}

bench bench_lte(const char *options, uint32_t ports, uint32_t n_rx)
{
    char yaml[256];
    snprintf(yaml, sizeof yaml,
             "{waveform: {type: lte, cell_id: 7, prb: 25, ports: %u}, " ARRAY "}", ports);
    return bench_on(options, scene_create(yaml, n_rx, 7.68e6, CARRIER_HZ, 1));
}

scene *custom_scene(pilot_rule *where, uint32_t n_tx, uint32_t n_symbols, uint32_t n_subcarriers,
                    uint32_t n_rx)
{
    fade_cf *pilots = calloc((size_t)n_tx * n_symbols * n_subcarriers, sizeof *pilots);
    ck_assert_ptr_nonnull(pilots);
    for (uint32_t i = 0; i < n_tx * n_symbols * n_subcarriers; i++) {
        const uint32_t row = i / n_subcarriers;
        pilots[i] = where(row / n_symbols, row % n_symbols, i % n_subcarriers);
    }
    scene *s =
        scene_with_pilots("{waveform: {type: ofdm, fft_size: 256, cp_length: 32}, " ARRAY "}",
                          pilots, n_tx, n_symbols, n_subcarriers, n_rx, RATE_HZ, CARRIER_HZ, 1);
    free(pilots);
    return s;
}

void bench_close(bench *b)
{
    rig_destroy(b->rig);
    scene_destroy(b->scene);
}

void bench_waves(bench *b, const wave *waves, size_t n_waves)
{
    scene_clear(b->scene);
    for (uint32_t tx = 0; tx < b->scene->layout.n_tx; tx++) {
        for (size_t i = 0; i < n_waves; i++) {
            const fade_cf gain = (float)waves[i].amplitude * fade_turn(0.37 * tx * (double)(i + 1));
            scene_add_path(b->scene, tx, gain, waves[i].delay_s, 31 * (double)i - 40,
                           waves[i].doppler_hz);
        }
    }
}

void bench_score(bench *b, const fade_frame *frame)
{
    const fade_layout *l = &b->scene->layout;
    const size_t size = (size_t)l->n_tx * l->n_rx * l->n_symbols * l->n_subcarriers;
    b->last = rig_estimate(b->rig, frame);
    ck_assert(b->last->has & FADE_HAS_CHANNEL && b->last->has & FADE_HAS_PATHS);
    for (size_t i = 0; i < size; i++) {
        b->error += fade_power(b->last->channel[i] - b->scene->channel[i]);
    }
    b->energy += fade_energy(b->scene->channel, size);
    ck_assert(isfinite(b->error));
}

void bench_run(bench *b, const wave *waves, size_t n_waves, double noise_power_lin, int n_frames)
{
    for (int i = 0; i < n_frames; i++) {
        bench_waves(b, waves, n_waves);
        bench_score(b, scene_send(b->scene, noise_power_lin));
    }
}

double bench_nmse_db(bench *b)
{
    const double ratio = b->error / b->energy;
    b->error = b->energy = 0;
    return decibels(ratio);
}

size_t bench_nearest(const bench *b, double delay_s)
{
    const fade_path *paths = b->last->paths;
    size_t best = 0;
    ck_assert_uint_gt(b->last->n_paths, 0);
    for (size_t i = 1; i < b->last->n_paths; i++) {
        best = fabs(paths[i].delay_s - delay_s) < fabs(paths[best].delay_s - delay_s) ? i : best;
    }
    return best;
}

double bench_rms_spread_s(const bench *b)
{
    double power = 0, first = 0, second = 0;
    for (const fade_path *p = b->last->paths; p < b->last->paths + b->last->n_paths; p++) {
        power += p->power_lin;
        first += p->power_lin * p->delay_s;
        second += p->power_lin * p->delay_s * p->delay_s;
    }
    return sqrt(fmax(second / power - pow(first / power, 2), 0));
}
