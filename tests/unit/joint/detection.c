#include "testbed.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const struct {
    uint32_t n_tx, n_rx, n_sets, n_subcarriers;
    bool circle;
    const char *settings;
} noise_cases[] = {
    {1, 1, 1, 32, false, ""},
    {1, 4, 4, 16, false, ""},
    {2, 5, 4, 16, true, ""},
    {1, 4, 4, 16, false, ", dimensions: space"},
    {1, 3, 6, 16, false, ", dimensions: time, method: fft"},
};

START_TEST(noise_passes_at_the_stated_rate)
{
    enum { TRIALS = 1500 };
    testbed *s = testbed_create(noise_cases[_i].n_tx, noise_cases[_i].n_rx, noise_cases[_i].n_sets,
                                noise_cases[_i].n_subcarriers);
    if (noise_cases[_i].circle) {
        testbed_circle(s, 0.4 * WAVELENGTH_M);
    }
    char settings[128];
    snprintf(settings, sizeof settings, ", false_alarm: 0.1%s", noise_cases[_i].settings);
    testbed_start(s, settings, NULL);
    int alarms = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        alarms += testbed_paths(s, NULL, 0, 1)->n_paths > 0;
    }
    /* 150 expected, with a deviation of 12. The grid misses a few of the highest peaks, so the
     * rate may be up to a fifth lower, but not higher. */
    ck_assert_int_le(alarms, 150 + 3 * 12);
    ck_assert_int_ge(alarms, 120 - 3 * 12);
    testbed_destroy(s);
}
END_TEST

START_TEST(a_strong_path_brings_no_others)
{
    testbed *s = testbed_create(1, 4, 4, 16);
    testbed_start(s, _i ? ", method: fft" : "", NULL);
    int extra = 0;
    for (int trial = 0; trial < 300; trial++) {
        const wave w = {1, trial * 7e-9, trial * 0.3 - 45, trial * 11};
        extra += (int)testbed_paths(s, &w, 1, 1e-3)->n_paths - 1;
    }
    /* 0.3 expected at the default rate; more than 3 has a probability of 3e-4. */
    ck_assert(extra >= 0 && extra <= 3);
    testbed_destroy(s);
}
END_TEST

START_TEST(a_rate_of_one_accepts_any_peak)
{
    testbed *s = testbed_create(1, 4, 4, 16);
    testbed_start(
        s, _i ? ", false_alarm: 1, max_paths: 5, method: fft" : ", false_alarm: 1, max_paths: 5",
        NULL);
    ck_assert_uint_eq(testbed_run(s, NULL, 0, 1)->n_paths, 5);
    testbed_destroy(s);
}
END_TEST

/* The patent's test: one path on one of 20 chips, at -2 dB in each value. Theory for the share of
 * right arrival times is about 0.14 on one antenna, 0.48 on 8 and 0.98 on 8 with 4 sets. */
START_TEST(each_dimension_adds_gain)
{
    static const struct {
        uint32_t n_rx, n_sets;
        double share;
    } cases[] = {{1, 1, 0.14}, {8, 1, 0.48}, {1, 4, 0.27}, {8, 4, 0.98}};
    enum { TRIALS = 400, CHIPS = 20 };
    const double chip_s = 1 / (CHIPS * SPACING_HZ), want = cases[_i].share;
    testbed *s = testbed_create(1, cases[_i].n_rx, cases[_i].n_sets, CHIPS);
    s->layout.spreading = FADE_SPREAD_CODE;
    s->layout.delay_min_s = -0.5 * chip_s;
    s->layout.delay_max_s = (CHIPS - 0.5) * chip_s;
    testbed_start(s, ", method: fft, max_paths: 1, false_alarm: 1", NULL);
    double right = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const wave w = {1, trial % CHIPS * chip_s, trial * 0.3 - 60, trial * 20 - 4000};
        const fade_estimate *e = testbed_paths(s, &w, 1, CHIPS * pow(10, 0.2));
        right += fabs(ranked(e, 0)->delay_s - w.delay_s) <= chip_s / 2;
    }
    /* Three deviations, and 0.01 for the rounding of the figures. */
    ck_assert_double_eq_tol(right / TRIALS, want, 3 * sqrt(want * (1 - want) / TRIALS) + 0.01);
    testbed_destroy(s);
}
END_TEST

/* One set holds a burst with more energy than the path has in all the others. */
START_TEST(the_sets_outvote_a_burst)
{
    const wave path = {1, 1e-6, 20, 500}, burst = {12, 2.4e-6, -40, 0};
    testbed *s = testbed_create(1, 4, 8, 32);
    testbed_start(s, _i ? ", max_paths: 1, false_alarm: 1, order: space-first" : ", max_paths: 1",
                  NULL);
    testbed_send(s, &path, 1, 0.01);
    for (uint32_t rx = 0; rx < 4; rx++) {
        for (uint32_t k = 0; k < 32; k++) {
            s->received[rx * 8 * 32 + k] +=
                s->pilots[k] * testbed_channel(s, &burst, 1, 0, rx, 0, k);
        }
    }
    /* A tenth of a resolution bin tells which was taken. */
    ck_assert_double_eq_tol(ranked(testbed_estimate(s), 0)->delay_s, (_i ? path : burst).delay_s,
                            3e-8);
    testbed_destroy(s);
}
END_TEST

START_TEST(the_antennas_outvote_a_spur)
{
    const wave path = {1, 1e-6, 20, 500}, spur = {12, 2.4e-6, 0, -3000};
    testbed *s = testbed_create(1, 8, 4, 32);
    testbed_start(s, _i ? ", max_paths: 1, false_alarm: 1, order: time-first" : ", max_paths: 1",
                  NULL);
    testbed_send(s, &path, 1, 0.01);
    for (uint32_t i = 0; i < 4 * 32; i++) {
        s->received[i] += s->pilots[i] * testbed_channel(s, &spur, 1, 0, 0, i / 32, i % 32);
    }
    ck_assert_double_eq_tol(ranked(testbed_estimate(s), 0)->delay_s, (_i ? path : spur).delay_s,
                            3e-8);
    testbed_destroy(s);
}
END_TEST

/* Each holds half of eight values' energy, which noise would often match. */
START_TEST(equal_paths_do_not_mask_each_other)
{
    const wave waves[] = {{1, 0, -20, 0}, {0.95F * I, 0, 30, 0}};
    testbed *s = testbed_create(1, 8, 1, 1);
    testbed_start(s, "", NULL);
    const fade_estimate *e = testbed_run(s, waves, 2, 1e-5);
    ck_assert_uint_eq(e->n_paths, 2);
    /* The bound's deviation is 0.01 degrees. */
    ck_assert_double_eq_tol(ranked(e, 0)->doa_deg, -20, 0.05);
    ck_assert_double_eq_tol(ranked(e, 1)->doa_deg, 30, 0.05);
    ck_assert(isnan(ranked(e, 0)->delay_s) && strstr(e->note, "no delay"));
    testbed_destroy(s);
}
END_TEST

START_TEST(limits_on_paths_are_kept_and_named)
{
    const wave waves[] = {{1, 0, 0, 0}, {0.3F, 0.5e-6, 30, 0}, {0.03F, 1e-6, -30, 0}};
    testbed *s = testbed_create(1, 4, 4, 128);
    testbed_start(s, ", max_paths: 1", NULL);
    const fade_estimate *e = testbed_run(s, waves, 3, 1e-4);
    ck_assert(e->n_paths == 1 && strstr(e->note, "max_paths"));
    /* What is left is 900 times the noise, and must not be reported as such. */
    ck_assert_double_eq_tol(e->noise_power_lin / 1e-4, 1, 0.25);
    ck_assert_double_eq_tol(rig_figure(s->plugin, "residual_db"), 10 * log10(0.091 / 1.091), 0.1);
    testbed_start(s, ", range_db: 20", NULL);
    ck_assert_uint_eq(testbed_run(s, waves, 3, 1e-4)->n_paths, 2);
    testbed_start(s, ", max_paths: 3", NULL);
    e = testbed_run(s, waves, 3, 1e-4);
    ck_assert(e->n_paths == 3 && e->note[0] == 0);
    testbed_destroy(s);
}
END_TEST

TCase *detection_tests(void)
{
    TCase *tests = tcase_create("detection");
    tcase_add_loop_test(tests, noise_passes_at_the_stated_rate, 0, FADE_COUNT(noise_cases));
    tcase_add_loop_test(tests, a_strong_path_brings_no_others, 0, 2);
    tcase_add_loop_test(tests, a_rate_of_one_accepts_any_peak, 0, 2);
    tcase_add_loop_test(tests, each_dimension_adds_gain, 0, 4);
    tcase_add_loop_test(tests, the_sets_outvote_a_burst, 0, 2);
    tcase_add_loop_test(tests, the_antennas_outvote_a_spur, 0, 2);
    tcase_add_test(tests, equal_paths_do_not_mask_each_other);
    tcase_add_test(tests, limits_on_paths_are_kept_and_named);
    return tests;
}
