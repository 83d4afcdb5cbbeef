#include "testbed.h"

#include <math.h>
#include <stdio.h>

testbed *testbed_create(uint32_t n_tx, uint32_t n_rx, uint32_t n_symbols, uint32_t n_subcarriers)
{
    const size_t grid = (size_t)n_symbols * n_subcarriers;
    fade_arena arena = {0};
    testbed *s = fade_arena_alloc(&arena, 1, sizeof *s);
    ck_assert_ptr_nonnull(s);
    s->freqs_hz = fade_arena_alloc(&arena, n_subcarriers, sizeof *s->freqs_hz);
    s->times_s = fade_arena_alloc(&arena, n_symbols, sizeof *s->times_s);
    s->positions_m = fade_arena_alloc(&arena, n_rx, sizeof *s->positions_m);
    s->pilots = fade_arena_alloc(&arena, n_tx * grid, sizeof *s->pilots);
    s->received = fade_arena_alloc(&arena, n_rx * grid, sizeof *s->received);
    s->elements = fade_arena_alloc(&arena, grid, sizeof *s->elements);
    ck_assert(!arena.failed);
    s->arena = arena;
    s->rng = fade_rng_seed(1, grid);
    for (uint32_t k = 0; k < n_subcarriers; k++) {
        s->freqs_hz[k] = (k - floor(n_subcarriers / 2.0)) * SPACING_HZ;
    }
    for (uint32_t m = 0; m < n_symbols; m++) {
        s->times_s[m] = (m + 0.5) * SYMBOL_S;
        for (uint32_t k = 0; k < n_subcarriers; k++) {
            s->pilots[(k + m) % n_tx * grid + (size_t)m * n_subcarriers + k] =
                fade_turn(fade_rng_uniform(&s->rng));
        }
    }
    for (uint32_t rx = 0; rx < n_rx; rx++) {
        s->positions_m[rx].x = rx * WAVELENGTH_M / 2;
    }
    for (uint32_t tx = 0; tx < n_tx; tx++) {
        s->tx_gains[tx] = 1;
    }
    s->layout = (fade_layout){.struct_size = sizeof s->layout,
                              .n_tx = n_tx,
                              .n_rx = n_rx,
                              .n_symbols = n_symbols,
                              .n_subcarriers = n_subcarriers,
                              .freqs_hz = s->freqs_hz,
                              .times_s = s->times_s,
                              .pilots = s->pilots,
                              .elements = s->elements,
                              .frame_period_s = n_symbols * SYMBOL_S,
                              .carrier_hz = CARRIER_HZ,
                              .positions_m = s->positions_m,
                              .delay_min_s = -1e-6,
                              .delay_max_s = 3e-6,
                              .prefix_s = 2e-6,
                              .sample_period_s = 1 / (n_subcarriers * SPACING_HZ),
                              .modulation = FADE_QPSK};
    s->frame = (fade_frame){.struct_size = sizeof s->frame,
                            .times_s = s->times_s,
                            .received = s->received,
                            .pilots = s->pilots};
    return s;
}

void testbed_circle(testbed *s, double radius_m)
{
    for (uint32_t rx = 0; rx < s->layout.n_rx; rx++) {
        const double angle = 2 * FADE_PI * rx / s->layout.n_rx;
        s->positions_m[rx] = (fade_point){radius_m * sin(angle), radius_m * cos(angle)};
    }
}

bool testbed_start(testbed *s, const char *settings, fade_error *err)
{
    const size_t grid = (size_t)s->layout.n_symbols * s->layout.n_subcarriers;
    for (size_t i = 0; i < s->layout.n_tx * grid; i++) {
        s->elements[i % grid] |= s->pilots[i] != 0 ? FADE_ELEMENT_PILOT : 0;
    }
    char yaml[256];
    snprintf(yaml, sizeof yaml, "{plugin: joint%s}", settings);
    if (s->plugin) {
        rig_destroy(s->plugin);
    }
    s->plugin = rig_create(yaml, &s->layout, err);
    return s->plugin != NULL;
}

void testbed_destroy(testbed *s)
{
    if (s->plugin) {
        rig_destroy(s->plugin);
    }
    fade_arena_free(&s->arena);
}

static double turns_at(const testbed *s, const wave *w, uint32_t rx, uint32_t symbol)
{
    const double doa_rad = w->doa_deg * FADE_PI / 180;
    const fade_point p = s->positions_m[rx];
    return w->doppler_hz * (s->frame.time_s + s->times_s[symbol]) +
           (p.x * sin(doa_rad) + p.y * cos(doa_rad)) / WAVELENGTH_M;
}

fade_cf testbed_channel(const testbed *s, const wave *waves, size_t n, uint32_t tx, uint32_t rx,
                        uint32_t symbol, uint32_t subcarrier)
{
    fade_cf sum = 0;
    for (const wave *w = waves; w < waves + n; w++) {
        sum +=
            w->gain * fade_turn(turns_at(s, w, rx, symbol) - s->freqs_hz[subcarrier] * w->delay_s);
    }
    return sum * s->tx_gains[tx];
}

void testbed_send(testbed *s, const wave *waves, size_t n, double noise_power_lin)
{
    const fade_layout *l = &s->layout;
    const float amplitude = (float)sqrt(noise_power_lin);
    s->frame.time_s = (double)++s->frame.index * l->frame_period_s;
    fade_cf *out = s->received;
    for (uint32_t rx = 0; rx < l->n_rx; rx++) {
        for (uint32_t m = 0; m < l->n_symbols; m++) {
            for (uint32_t k = 0; k < l->n_subcarriers; k++, out++) {
                *out = amplitude > 0 ? amplitude * fade_rng_gauss(&s->rng) : 0;
                for (uint32_t tx = 0; tx < l->n_tx; tx++) {
                    const fade_cf pilot = s->pilots[(tx * l->n_symbols + m) * l->n_subcarriers + k];
                    *out += pilot != 0 ? pilot * testbed_channel(s, waves, n, tx, rx, m, k) : 0;
                }
            }
        }
    }
}

const fade_estimate *testbed_estimate(testbed *s)
{
    const fade_layout *l = &s->layout;
    const fade_estimate *e = rig_estimate(s->plugin, &s->frame);
    const size_t size = (size_t)l->n_tx * l->n_rx * l->n_symbols * l->n_subcarriers;
    bool sound = (e->has & FADE_HAS_CHANNEL) && (e->has & FADE_HAS_PATHS) &&
                 isfinite(fade_energy(e->channel, size));
    for (uint32_t i = 0; i < e->n_paths; i++) {
        sound = sound && isfinite(e->paths[i].power_lin) && e->paths[i].power_lin > 0;
    }
    if (!sound) {
        ck_abort_msg("the channel or a path is missing or not finite");
    }
    return e;
}

const fade_estimate *testbed_run(testbed *s, const wave *waves, size_t n, double noise_power_lin)
{
    testbed_send(s, waves, n, noise_power_lin);
    return testbed_estimate(s);
}

const fade_estimate *testbed_paths(testbed *s, const wave *waves, size_t n, double noise_power_lin)
{
    testbed_send(s, waves, n, noise_power_lin);
    s->brief = (fade_estimate){
        .struct_size = sizeof s->brief, .wanted = FADE_HAS_PATHS, .paths = s->paths};
    if (rig_plugin(s->plugin)->estimate(rig_state(s->plugin), &s->frame, &s->brief, NULL) !=
            FADE_OK ||
        s->brief.has != FADE_HAS_PATHS) {
        ck_abort_msg("it failed, or gave what was not wanted");
    }
    return &s->brief;
}

double testbed_nmse(const testbed *s, const fade_estimate *e, const wave *waves, size_t n)
{
    const fade_layout *l = &s->layout;
    const fade_cf *got = e->channel;
    double error = 0, power = 0;
    for (uint32_t link = 0; link < l->n_tx * l->n_rx; link++) {
        for (uint32_t m = 0; m < l->n_symbols; m++) {
            for (uint32_t k = 0; k < l->n_subcarriers; k++) {
                const fade_cf want =
                    testbed_channel(s, waves, n, link / l->n_rx, link % l->n_rx, m, k);
                error += fade_power(*got++ - want);
                power += fade_power(want);
            }
        }
    }
    return error / power;
}

const fade_path *ranked(const fade_estimate *e, uint32_t rank)
{
    for (uint32_t i = 0; i < e->n_paths; i++) {
        uint32_t stronger = 0;
        for (uint32_t j = 0; j < e->n_paths; j++) {
            stronger += e->paths[j].power_lin > e->paths[i].power_lin;
        }
        if (stronger == rank) {
            return &e->paths[i];
        }
    }
    ck_abort_msg("no path of rank %u among %u; note: %s", rank, e->n_paths, e->note);
    return NULL;
}
