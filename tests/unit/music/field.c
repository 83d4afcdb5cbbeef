#include "field.h"
#include "suite.h"

#include <fadescope/array.h>
#include <math.h>
#include <string.h>

field *field_create(uint32_t n_rx, double size_m, uint32_t n_symbols, uint32_t n_subcarriers)
{
    fade_arena arena = {0};
    field *f = fade_arena_alloc(&arena, 1, sizeof *f);
    f->n = (size_t)n_symbols * n_subcarriers;
    f->positions_m = fade_arena_alloc(&arena, n_rx, sizeof *f->positions_m);
    f->received = fade_arena_alloc(&arena, n_rx * f->n, sizeof *f->received);
    double *freqs_hz = fade_arena_alloc(&arena, n_subcarriers, sizeof *freqs_hz);
    const double *times_s = fade_arena_alloc(&arena, n_symbols, sizeof *times_s);
    for (uint32_t k = 0; k < n_subcarriers; k++) {
        freqs_hz[k] = 1e3 * k;
    }
    for (uint32_t i = 0; i < n_rx; i++) {
        const double angle = 2 * FADE_PI * i / n_rx;
        f->positions_m[i] = size_m > 0 ? (fade_point){i * size_m, 0}
                                       : (fade_point){-size_m * sin(angle), -size_m * cos(angle)};
    }
    f->layout = (fade_layout){.struct_size = sizeof f->layout,
                              .n_tx = 1,
                              .n_rx = n_rx,
                              .n_symbols = n_symbols,
                              .n_subcarriers = n_subcarriers,
                              .freqs_hz = freqs_hz,
                              .times_s = times_s,
                              .pilots = fade_arena_alloc(&arena, f->n, sizeof(fade_cf)),
                              .elements = fade_arena_alloc(&arena, f->n, 1),
                              .frame_period_s = 1,
                              .carrier_hz = FADE_LIGHT_MPS,
                              .positions_m = f->positions_m};
    f->frame = (fade_frame){.struct_size = sizeof f->frame,
                            .times_s = times_s,
                            .received = f->received,
                            .pilots = f->layout.pilots};
    f->rng = fade_rng_seed(n_rx, f->n);
    f->arena = arena;
    return f;
}

field *circle(void)
{
    return field_create(5, -0.35, 16, 256);
}

void finish(field *f, rig *r)
{
    rig_destroy(r);
    fade_arena_free(&f->arena);
}

void set_noise(field *f, double power_lin, double tilt_db)
{
    for (size_t i = 0; i < f->layout.n_rx; i++) {
        const float amplitude = (float)sqrt(power_lin * pow(10, tilt_db * (double)i / 10));
        for (size_t t = 0; t < f->n; t++) {
            f->received[i * f->n + t] = amplitude * fade_rng_gauss(&f->rng);
        }
    }
}

void add_response(field *f, const fade_cf *response, size_t first, size_t end)
{
    for (size_t t = 0; t < f->n; t++) {
        const size_t k = t % f->layout.n_subcarriers;
        const fade_cf value = k >= first && k < end ? fade_turn(fade_rng_uniform(&f->rng)) : 0;
        for (size_t i = 0; i < f->layout.n_rx; i++) {
            f->received[i * f->n + t] += value * response[i];
        }
    }
}

void add_signal(field *f, const wave *waves, size_t count)
{
    fade_cf response[FADE_MAX_CHANNELS] = {0}, one[FADE_MAX_CHANNELS];
    for (size_t w = 0; w < count; w++) {
        fade_array_steer(&f->layout, waves[w].doa_deg, one);
        for (size_t i = 0; i < f->layout.n_rx; i++) {
            response[i] += waves[w].gain * one[i];
        }
    }
    add_response(f, response, 0, SIZE_MAX);
}

void add_sources(field *f, const wave *waves, size_t count)
{
    for (size_t w = 0; w < count; w++) {
        add_signal(f, waves + w, 1);
    }
}

double apart_deg(double a, double b)
{
    return fabs(remainder(a - b, 360));
}

const fade_path *nearest(const fade_estimate *e, double doa_deg)
{
    ck_assert_msg(e->n_paths > 0, "no path: %s", e->note);
    const fade_path *best = e->paths;
    for (const fade_path *p = e->paths; p < e->paths + e->n_paths; p++) {
        best = apart_deg(p->doa_deg, doa_deg) < apart_deg(best->doa_deg, doa_deg) ? p : best;
    }
    return best;
}

void expect_waves(const fade_estimate *e, const wave *waves, size_t count, double std_deg)
{
    ck_assert_msg(e->n_paths == count, "%u paths, not %zu: %s", e->n_paths, count, e->note);
    for (size_t w = 0; w < count; w++) {
        const fade_path *p = nearest(e, waves[w].doa_deg);
        ck_assert_double_le(p->doa_std_deg, std_deg);
        ck_assert_double_le(apart_deg(p->doa_deg, waves[w].doa_deg), 5 * p->doa_std_deg + 1e-3);
        ck_assert_double_eq_tol(10 * log10(p->power_lin / fade_power(waves[w].gain)), 0, 1);
        ck_assert(isnan(p->delay_s) && isnan(p->doppler_hz));
    }
}

void expect_note(const fade_estimate *e, uint32_t n_paths, const char *words)
{
    ck_assert_uint_eq(e->n_paths, n_paths);
    ck_assert_msg(strstr(e->note, words), "the note is \"%s\"", e->note);
}
