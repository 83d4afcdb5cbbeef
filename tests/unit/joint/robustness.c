#include "testbed.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

static const wave two[] = {{1, 0.4e-6, 25, 300}, {0.5F * I, 0.6e-6, -10, -900}};

/* The same paths to a fifth of their deviations, which is what stopping the fit can leave. */
static void expect_same(const fade_estimate *e, const fade_path *want, double delay_s, double scale)
{
    ck_assert_uint_eq(e->n_paths, 2);
    for (uint32_t i = 0; i < 2; i++) {
        const fade_path *p = ranked(e, i);
        ck_assert_double_eq_tol(p->delay_s - delay_s, want[i].delay_s, want[i].delay_std_s / 5);
        ck_assert_double_eq_tol(p->doa_deg, want[i].doa_deg, want[i].doa_std_deg / 5);
        ck_assert_double_eq_tol(p->doppler_hz, want[i].doppler_hz, want[i].doppler_std_hz / 5);
        ck_assert_double_eq_tol(p->power_lin / (scale * scale) / want[i].power_lin, 1, 2e-3);
    }
}

START_TEST(scale_phase_delay_and_instruction_set_change_nothing)
{
    static const struct {
        double scale, turns, delay_s;
        bool portable;
    } cases[] = {{1e-9, 0, 0, false},
                 {1e9, 0, 0, false},
                 {1, 0.37, 0, false},
                 {1, 0, 1.23e-6, false},
                 {1, 0, 0, true}};
    testbed *s = testbed_create(2, 5, 6, 37);
    testbed_start(s, "", NULL);
    const fade_estimate *e = testbed_run(s, two, 2, 0.01);
    const fade_path want[] = {*ranked(e, 0), *ranked(e, 1)};
    for (int i = 0; i < 5 * 6 * 37; i++) {
        s->received[i] *= (float)cases[_i].scale *
                          fade_turn(cases[_i].turns - s->freqs_hz[i % 37] * cases[_i].delay_s);
    }
    fade_simd_limit(cases[_i].portable ? FADE_SIMD_PORTABLE : FADE_SIMD_AVX512);
    expect_same(testbed_estimate(s), want, cases[_i].delay_s, cases[_i].scale);
    fade_simd_limit(FADE_SIMD_AVX512);
    testbed_destroy(s);
}
END_TEST

START_TEST(silence_and_noise_leave_no_trace)
{
    testbed *s = testbed_create(1, 4, 4, 32);
    testbed_start(s, "", NULL);
    const fade_rng start = s->rng;
    const fade_path first = *ranked(testbed_run(s, two, 2, 0.01), 0);
    for (int noise = 0; noise < 2; noise++) {
        const fade_estimate *e = testbed_run(s, NULL, 0, noise);
        ck_assert(e->n_paths == 0 && strstr(e->note, "no path"));
        ck_assert(fade_energy(e->channel, (size_t)4 * 4 * 32) == 0);
    }
    s->rng = start;
    s->frame.index = 0;
    const fade_path *again = ranked(testbed_run(s, two, 2, 0.01), 0);
    ck_assert(again->delay_s == first.delay_s && again->doa_deg == first.doa_deg &&
              again->power_lin == first.power_lin);
    testbed_destroy(s);
}
END_TEST

START_TEST(no_noise_gives_the_exact_channel)
{
    /* Symmetric bands whose halves do and do not fill AVX-512's vectors, one with a hole off its
     * middle, and one that needs padding. */
    static const struct {
        uint32_t n_subcarriers, hole_at;
    } bands[] = {{80, 40}, {40, 0}, {32, 5}, {37, 0}};
    if (!use_simd((fade_simd)(_i % SIMD_LEVELS))) {
        return;
    }
    const uint32_t n = bands[_i / SIMD_LEVELS].n_subcarriers;
    testbed *s = testbed_create(1, 4, 19, n); /* more symbols than are rebuilt at once */
    for (uint32_t k = bands[_i / SIMD_LEVELS].hole_at; k < n; k++) {
        s->freqs_hz[k] += SPACING_HZ;
    }
    testbed_start(s, "", NULL);
    const fade_estimate *e = testbed_run(s, two, 2, 0);
    ck_assert_uint_eq(e->n_paths, 2);
    /* The least ridge, 1e-5, shrinks the gains by about that much. */
    ck_assert_double_le(testbed_nmse(s, e, two, 2), 1e-8);
    testbed_destroy(s);
    fade_simd_limit(FADE_SIMD_AVX512);
}
END_TEST

START_TEST(dead_antennas_are_left_out)
{
    testbed *s = testbed_create(1, 4, 4, 32);
    testbed_start(s, _i ? ", order: time-first" : "", NULL);
    for (size_t dead = 1; dead <= 3; dead++) {
        testbed_send(s, two, 2, 1e-6);
        memset(s->received, 0, dead * 4 * 32 * sizeof *s->received);
        const fade_estimate *e = testbed_estimate(s);
        ck_assert(e->n_paths == 2 && strstr(e->note, "antenna"));
        ck_assert_double_eq_tol(ranked(e, 0)->delay_s, two[0].delay_s, 3e-10);
        ck_assert(dead < 3 ? fabs(ranked(e, 0)->doa_deg - 25) < 0.03
                           : isnan(ranked(e, 0)->doa_deg));
    }
    ck_assert_str_eq(testbed_run(s, two, 2, 1e-6)->note, "");
    testbed_destroy(s);
}
END_TEST

START_TEST(any_size_gives_the_channel)
{
    static const uint32_t sizes[][4] = {{1, 1, 1, 7},     {1, 1, 9, 1}, {1, 3, 1, 1},
                                        {3, 7, 5, 31},    {1, 2, 2, 2}, {2, 3, 35, 6},
                                        {1, 40, 1, 12000}};
    const uint32_t *size = sizes[_i];
    const wave w = {1, 0.4e-6, 25, 300};
    testbed *s = testbed_create(size[0], size[1], size[2], size[3]);
    testbed_start(s, "", NULL);
    const fade_estimate *e = testbed_run(s, &w, 1, 0);
    ck_assert_uint_eq(e->n_paths, 1);
    ck_assert_double_le(testbed_nmse(s, e, &w, 1), 1e-7);
    testbed_destroy(s);
}
END_TEST

/* Sixty scatterers inside one resolution bin. A free fit takes them for a few paths with opposed
 * gains, whose powers sum to several times the channel's. */
START_TEST(a_dense_cluster_keeps_its_power)
{
    enum { TRIALS = 20, SCATTERERS = 60, VALUES = 4 * 4 * 32 };
    testbed *s = testbed_create(1, 4, 4, 32);
    testbed_start(s, "", NULL);
    int kept = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        wave waves[SCATTERERS];
        for (wave *w = waves; w < waves + SCATTERERS; w++) {
            w->gain = fade_rng_gauss(&s->rng);
            w->delay_s = 3e-7 * fade_rng_uniform(&s->rng);
            w->doa_deg = 30 * fade_rng_uniform(&s->rng);
            w->doppler_hz = 1000 * fade_rng_uniform(&s->rng);
        }
        const fade_estimate *e = testbed_run(s, waves, SCATTERERS, trial % 2 ? 0 : 0.01);
        double total = 0;
        for (uint32_t i = 0; i < e->n_paths; i++) {
            total += e->paths[i].power_lin;
        }
        /* Peaks taken in turn share out the energy exactly, but for the little that is left. */
        kept += strstr(e->note, "dense multipath") &&
                fabs(total * VALUES / fade_energy(s->received, VALUES) - 1) < 0.1;
        ck_assert_double_le(testbed_nmse(s, e, waves, SCATTERERS), 1e-3);
    }
    /* Now and then a few paths do explain a cluster down to the noise, and nothing gives it away.
     */
    ck_assert_int_ge(kept, TRIALS - 2);
    testbed_destroy(s);
}
END_TEST

START_TEST(what_cannot_work_is_refused_with_the_reason)
{
    fade_error err = {0};
    testbed *s = testbed_create(1, 1, 1, 1);
    ck_assert(!testbed_start(s, "", &err) && err.code == FADE_ERR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(err.message, "too few pilots"));
    testbed_destroy(s);

    s = testbed_create(1, 2, 2, 16);
    ck_assert(!testbed_start(s, ", delay_window_s: [1e-6, 1e-6]", &err));
    ck_assert_ptr_nonnull(strstr(err.message, "delay_window_s"));
    s->layout.n_tx = 0;
    ck_assert(!testbed_start(s, "", &err));
    ck_assert_ptr_nonnull(strstr(err.message, "pilot"));
    testbed_destroy(s);

    s = testbed_create(1, 3, 2, 16);
    testbed_circle(s, 1e3);
    ck_assert(!testbed_start(s, "", &err) && err.code == FADE_ERR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(err.message, "wavelengths"));
    testbed_circle(s, 10);
    s->layout.frame_period_s *= 100;
    ck_assert(!testbed_start(s, ", frames: 100", &err) && err.code == FADE_ERR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(err.message, "cells"));
    testbed_destroy(s);
}
END_TEST

TCase *robustness_tests(void)
{
    TCase *tests = tcase_create("robustness");
    tcase_add_loop_test(tests, scale_phase_delay_and_instruction_set_change_nothing, 0, 5);
    tcase_add_test(tests, silence_and_noise_leave_no_trace);
    tcase_add_loop_test(tests, no_noise_gives_the_exact_channel, 0, 4 * SIMD_LEVELS);
    tcase_add_loop_test(tests, dead_antennas_are_left_out, 0, 2);
    tcase_add_loop_test(tests, any_size_gives_the_channel, 0, 7);
    tcase_add_test(tests, a_dense_cluster_keeps_its_power);
    tcase_add_test(tests, what_cannot_work_is_refused_with_the_reason);
    return tests;
}
