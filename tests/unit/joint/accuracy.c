#include "testbed.h"

#include <math.h>
#include <string.h>

static const char *const modes[] = {
    ", method: fft, dimensions: space",
    ", method: fft, dimensions: time",
    ", method: fft",
    ", method: fft, order: space-first",
    ", method: fft, order: time-first",
    ", dimensions: space",
    ", dimensions: time",
    "",
    ", order: space-first",
    ", order: time-first",
};

static double uniform(testbed *s, double low, double high)
{
    return low + (high - low) * fade_rng_uniform(&s->rng);
}

/* With noise 60 dB down, errors are a few millionths of a resolution bin; allow a thousandth. */
static void expect_wave(const fade_path *got, const wave *want, double doppler_cell_hz)
{
    ck_assert_double_eq_tol(got->delay_s, want->delay_s, 3e-10);
    ck_assert_double_eq_tol(remainder(got->doa_deg - want->doa_deg, 360), 0, 0.03);
    ck_assert_double_eq_tol(got->doppler_hz, want->doppler_hz, 1e-3 * doppler_cell_hz);
}

START_TEST(every_mode_finds_two_paths)
{
    const wave waves[] = {{1, 0.33e-6, 21, 900}, {0.4F * I, 1.91e-6, -38, -1700}};
    testbed *s = testbed_create(1, 8, 8, 32);
    testbed_start(s, modes[_i], NULL);
    const fade_estimate *e = testbed_run(s, waves, 2, 0.01);
    ck_assert_uint_eq(e->n_paths, 2);
    /* A hundredth of a resolution bin is five deviations for the weaker path. fft also leaves each
     * path in the other's sidelobes, 5 bins away, which shifts it by up to 0.4 * 0.3 / 5 of a
     * resolution bin. */
    const double cells = strstr(modes[_i], "fft") ? 0.03 : 0.015;
    for (uint32_t i = 0; i < 2; i++) {
        const fade_path *p = ranked(e, i);
        ck_assert_double_eq_tol(p->delay_s, waves[i].delay_s, cells / (32 * SPACING_HZ));
        ck_assert_double_eq_tol(p->power_lin / fade_power(waves[i].gain), 1, 0.05);
        if (strstr(modes[_i], "dimensions: time")) {
            ck_assert(isnan(p->doa_deg));
        } else {
            ck_assert_double_eq_tol(p->doa_deg, waves[i].doa_deg, cells * 18);
        }
        if (strstr(modes[_i], "dimensions: space")) {
            ck_assert(isnan(p->doppler_hz));
        } else {
            ck_assert_double_eq_tol(p->doppler_hz, waves[i].doppler_hz, cells / (8 * SYMBOL_S));
        }
    }
    testbed_destroy(s);
}
END_TEST

/* A tone in N values, over n even steps, has a phase step variance of at least
 * 6 noise / (N (n^2 - 1)). */
static double least_turns_variance(double noise, double n_values, double n)
{
    return 6 * noise / (n_values * (n * n - 1)) / pow(2 * FADE_PI, 2);
}

START_TEST(one_path_reaches_the_bound)
{
    enum { TRIALS = 1000, RX = 4, SETS = 4, TONES = 16, N = RX * SETS * TONES };
    const double noise = _i < 2 ? 2 : 1e-3;
    testbed *s = testbed_create(1, RX, SETS, TONES);
    testbed_start(s, _i % 2 ? ", method: fft" : "", NULL);
    double actual[3] = {0}, claimed[3] = {0};
    for (int trial = 0; trial < TRIALS; trial++) {
        const wave w = {1, uniform(s, 0, 2e-6), uniform(s, -50, 50), uniform(s, -4e3, 4e3)};
        const fade_path *p = ranked(testbed_paths(s, &w, 1, noise), 0);
        const double turns_per_deg = cos(w.doa_deg * FADE_PI / 180) * FADE_PI / 360;
        const double bounds[] = {least_turns_variance(noise, N, TONES) / pow(SPACING_HZ, 2),
                                 least_turns_variance(noise, N, RX) / pow(turns_per_deg, 2),
                                 least_turns_variance(noise, N, SETS) / pow(SYMBOL_S, 2)};
        const double errors[] = {p->delay_s - w.delay_s, p->doa_deg - w.doa_deg,
                                 p->doppler_hz - w.doppler_hz};
        const double stds[] = {p->delay_std_s, p->doa_std_deg, p->doppler_std_hz};
        for (int i = 0; i < 3; i++) {
            actual[i] += errors[i] * errors[i] / bounds[i] / TRIALS;
            claimed[i] += stds[i] * stds[i] / bounds[i] / TRIALS;
        }
    }
    /* A mean of 1000 squares has a deviation of 0.2 dB; allow 3.5 of them. */
    for (int i = 0; i < 3; i++) {
        ck_assert_double_eq_tol(10 * log10(actual[i]), 0, 0.7);
        ck_assert_double_eq_tol(10 * log10(claimed[i]), 0, 0.3);
    }
    testbed_destroy(s);
}
END_TEST

/* The paths are 0.4 of a resolution bin apart on each axis, so each one's errors are far above a
 * lone path's. Divided by the stated deviations they must still have unit variance. */
START_TEST(close_paths_are_separated_with_honest_deviations)
{
    enum { TRIALS = 150 };
    testbed *s = testbed_create(1, 4, 4, 32);
    testbed_start(s, "", NULL);
    double sums[3] = {0};
    for (int trial = 0; trial < TRIALS; trial++) {
        const wave waves[] = {{1, 1e-6, 5, 300},
                              {0.6F * fade_turn(uniform(s, 0, 1)), 1.125e-6, 17, 1300}};
        const fade_estimate *e = testbed_paths(s, waves, 2, 0.003);
        for (uint32_t i = 0; i < 2; i++) {
            const fade_path *p = ranked(e, i);
            sums[0] += pow((p->delay_s - waves[i].delay_s) / p->delay_std_s, 2);
            sums[1] += pow((p->doa_deg - waves[i].doa_deg) / p->doa_std_deg, 2);
            sums[2] += pow((p->doppler_hz - waves[i].doppler_hz) / p->doppler_std_hz, 2);
        }
    }
    /* At least 150 independent squares: a deviation of 0.115. */
    for (int i = 0; i < 3; i++) {
        ck_assert_double_eq_tol(sums[i] / (2 * TRIALS), 1, 0.35);
    }
    testbed_destroy(s);
}
END_TEST

START_TEST(a_circle_tells_all_bearings)
{
    testbed *s = testbed_create(1, 5, 4, 32);
    testbed_circle(s, 0.4 * WAVELENGTH_M);
    testbed_start(s, "", NULL);
    for (int deg = 0; deg < 360; deg += 17) {
        const wave w = {1, 1e-6, deg - 0.001, 500};
        expect_wave(ranked(testbed_run(s, &w, 1, 1e-6), 0), &w, 2500);
    }
    testbed_destroy(s);
}
END_TEST

START_TEST(a_turned_uneven_line_reports_its_front)
{
    const double along_m[] = {0.31, 0, 0.07, 0.18}, broadside_rad = 40 * FADE_PI / 180;
    testbed *s = testbed_create(1, 4, 4, 32);
    for (int rx = 0; rx < 4; rx++) {
        s->positions_m[rx] =
            (fade_point){3 + along_m[rx] * cos(broadside_rad), -along_m[rx] * sin(broadside_rad)};
    }
    testbed_start(s, "", NULL);
    const wave front = {1, 1e-6, 40 + 65, 500}, mirrored = {1, 1e-6, 40 + 180 - 65, 500};
    expect_wave(ranked(testbed_run(s, &front, 1, 1e-6), 0), &front, 2500);
    expect_wave(ranked(testbed_run(s, &mirrored, 1, 1e-6), 0), &front, 2500);
    testbed_destroy(s);
}
END_TEST

START_TEST(a_wide_line_gives_the_alias_nearest_broadside)
{
    testbed *s = testbed_create(1, 4, 4, 32);
    for (int rx = 0; rx < 4; rx++) {
        s->positions_m[rx].x = rx * WAVELENGTH_M;
    }
    testbed_start(s, "", NULL);
    wave w = {1, 1e-6, 50, 500};
    const fade_estimate *e = testbed_run(s, &w, 1, 1e-6);
    w.doa_deg = asin(sin(50 * FADE_PI / 180) - 1) * 180 / FADE_PI;
    expect_wave(ranked(e, 0), &w, 2500);
    testbed_destroy(s);
}
END_TEST

/* 12 sets use steering vectors and 140 an FFT; each evenly and unevenly spaced. */
START_TEST(set_times_may_be_uneven)
{
    const uint32_t n_sets = _i < 2 ? 12 : 140;
    testbed *s = testbed_create(1, 2, n_sets, 16);
    s->layout.flags = _i % 2 ? FADE_LAYOUT_UNEVEN : 0;
    testbed_start(s, "", NULL);
    for (int trial = 0; trial < 8; trial++) {
        for (uint32_t m = 0; _i % 2 && m < n_sets; m++) {
            s->times_s[m] = (m + uniform(s, 0.1, 0.9)) * SYMBOL_S;
        }
        const wave w = {1, 1e-6, 10, uniform(s, -4e3, 4e3)};
        expect_wave(ranked(testbed_run(s, &w, 1, 1e-6), 0), &w, 1 / (n_sets * SYMBOL_S));
    }
    testbed_destroy(s);
}
END_TEST

START_TEST(subcarriers_may_be_uneven_and_unequally_strong)
{
    testbed *s = testbed_create(1, 4, 2, 40);
    for (int k = 0; k < 40; k++) {
        s->freqs_hz[k] += uniform(s, -0.4, 0.4) * SPACING_HZ;
        const float magnitude = k % 5 ? (float)uniform(s, 1, 6) : 1e-3F;
        s->pilots[k] *= magnitude;
        s->pilots[40 + k] *= magnitude;
    }
    testbed_start(s, "", NULL);
    const wave waves[] = {{1, 2.8e-6, 10, 700}, {0.5F, -0.7e-6, -30, 0}};
    const fade_estimate *e = testbed_run(s, waves, 2, 1e-6);
    ck_assert_uint_eq(e->n_paths, 2);
    expect_wave(ranked(e, 0), &waves[0], 5000);
    expect_wave(ranked(e, 1), &waves[1], 5000);
    /* 320 values: a deviation of 5.6%. Unweighted, the faint pilots would raise it 1e5 times. */
    ck_assert_double_eq_tol(e->noise_power_lin / 1e-6, 1, 0.2);
    testbed_destroy(s);
}
END_TEST

START_TEST(sets_span_frames_and_skips)
{
    const wave w = {1, 1e-6, 10, -1234};
    testbed *s = testbed_create(1, 2, 1, 16);
    testbed_start(s, ", dimensions: space-time", NULL);
    const fade_estimate *e = testbed_run(s, &w, 1, 1e-6);
    ck_assert(isnan(ranked(e, 0)->doppler_hz) && strstr(e->note, "second pilot set"));
    for (int frame = 0; frame < 20; frame++) {
        s->frame.index += frame % 5 == 4;
        e = testbed_run(s, &w, 1, 1e-6);
        expect_wave(ranked(e, 0), &w, 1 / SYMBOL_S);
        ck_assert_double_le(testbed_nmse(s, e, &w, 1), 1e-6);
    }
    rig_plugin(s->plugin)->reset(rig_state(s->plugin));
    ck_assert(isnan(ranked(testbed_run(s, &w, 1, 1e-6), 0)->doppler_hz));
    testbed_destroy(s);
}
END_TEST

/* Frames ten periods apart put lobes every 250 Hz, only 8% below the true one. */
START_TEST(distant_frames_pick_the_true_lobe)
{
    testbed *s = testbed_create(1, 2, 4, 16);
    s->layout.frame_period_s *= 10;
    testbed_start(s, ", frames: 3", NULL);
    for (int trial = 0; trial < 10; trial++) {
        const wave w = {1, 1e-6, 10, uniform(s, -4e3, 4e3)};
        testbed_run(s, &w, 1, 1e-6);
        testbed_run(s, &w, 1, 1e-6);
        expect_wave(ranked(testbed_run(s, &w, 1, 1e-6), 0), &w, 100);
    }
    testbed_destroy(s);
}
END_TEST

/* One set alone repeats every 2.5 us; four staggered ones every 10. */
START_TEST(staggered_sets_reach_past_one_comb)
{
    testbed *s = testbed_create(4, 2, 16, 64);
    s->layout.prefix_s = s->layout.delay_max_s = 6e-6;
    testbed_start(s, "", NULL);
    const wave w = {1, 5.3e-6, 10, 400};
    expect_wave(ranked(testbed_run(s, &w, 1, 1e-6), 0), &w, 600);
    testbed_destroy(s);
}
END_TEST

START_TEST(windows_choose_the_alias)
{
    testbed *s = testbed_create(1, 2, 4, 32);
    testbed_start(s, ", delay_window_s: [11e-6, 15e-6], doppler_window_hz: [6000, 9000]", NULL);
    const wave w = {1, 12.5e-6, 10, 8000};
    expect_wave(ranked(testbed_run(s, &w, 1, 1e-6), 0), &w, 2500);
    testbed_destroy(s);
}
END_TEST

TCase *accuracy_tests(void)
{
    TCase *tests = tcase_create("accuracy");
    tcase_add_loop_test(tests, every_mode_finds_two_paths, 0, FADE_COUNT(modes));
    tcase_add_loop_test(tests, one_path_reaches_the_bound, 0, 4);
    tcase_add_test(tests, close_paths_are_separated_with_honest_deviations);
    tcase_add_test(tests, a_circle_tells_all_bearings);
    tcase_add_test(tests, a_turned_uneven_line_reports_its_front);
    tcase_add_test(tests, a_wide_line_gives_the_alias_nearest_broadside);
    tcase_add_loop_test(tests, set_times_may_be_uneven, 0, 4);
    tcase_add_test(tests, subcarriers_may_be_uneven_and_unequally_strong);
    tcase_add_test(tests, sets_span_frames_and_skips);
    tcase_add_test(tests, distant_frames_pick_the_true_lobe);
    tcase_add_test(tests, staggered_sets_reach_past_one_comb);
    tcase_add_test(tests, windows_choose_the_alias);
    return tests;
}
