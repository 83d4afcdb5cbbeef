/* Delay statistics and bearings, against their closed forms. */
#include "suites.h"

#include "metrics/bearings.h"
#include "metrics/delays.h"

#include <math.h>

/* One link in 10 MHz. `odd` more paths follow the first two in the first of 20 frames only. */
static channel_figures figures_of(const double *delays_s, const float *powers, uint32_t steady,
                                  uint32_t odd)
{
    double at_s[4];
    float groups[4][3];
    for (size_t i = 0; i < steady + odd; i++) {
        at_s[i] = delays_s[i];
        groups[i][0] = groups[i][1] = groups[i][2] = powers[i];
    }
    fade_arena arena = {0};
    delay_histogram h;
    delay_histogram_init(&h, &(delay_axis){-1e-6, 25e-9, 400, 1, 1, 10e6, false}, &arena);
    for (int frame = 0; frame < 20; frame++) {
        delay_histogram_add(&h, &(delay_frame){steady + (frame ? 0 : odd), steady > 1, false, false,
                                               0, at_s, groups[0]});
    }
    channel_figures figures = {0};
    delay_histogram_figures(&h, 25, &figures);
    fade_arena_free(&arena);
    return figures;
}

START_TEST(two_equal_paths)
{
    const float power = _i ? 1e-15F : 1e12F;
    const channel_figures f =
        figures_of((double[]){0.313e-6, 1.313e-6}, (float[]){power, power}, 2, 0);
    ck_assert_double_eq_tol(f.delay.min_s, 0.313e-6, 1e-12);
    ck_assert_double_eq_tol(f.delay.max_s, 1.313e-6, 1e-12);
    ck_assert_double_eq_tol(f.delay.mean_s, 0.813e-6, 1e-12);
    ck_assert_double_eq_tol(f.delay.rms_s, 0.5e-6, 1e-12);
    ck_assert_double_eq_tol(f.rx[0].rms_s, 0.5e-6, 1e-12);
    /* The correlation is |cos(pi f tau)|, which is sampled every 33 kHz. */
    ck_assert_double_eq_tol(f.measured_bw_50_hz, acos(0.5) / (FADE_PI * 1e-6), 1.5e3);
    ck_assert_double_eq_tol(f.measured_bw_90_hz, acos(0.9) / (FADE_PI * 1e-6), 1.5e3);
}
END_TEST

START_TEST(weak_and_stray_paths_are_left_out)
{
    /* 26 dB down; and 13 dB down in one frame of 20, which is as little. */
    const channel_figures f =
        figures_of((double[]){0, 1e-6, 5e-6, 7e-6}, (float[]){1, 1, 2.5e-3F, 0.05F}, 3, 1);
    ck_assert_double_eq_tol(f.delay.rms_s, 0.5e-6, 1e-12);
}
END_TEST

START_TEST(one_path_has_no_spread_and_none_has_no_figures)
{
    const channel_figures one = figures_of((double[]){2e-6}, (float[]){1}, 1, 0);
    ck_assert_double_eq(one.delay.rms_s, 0);
    ck_assert_double_nan(one.measured_bw_50_hz);
    ck_assert_double_nan(coherence_bandwidth_hz(one.delay.rms_s, 5));
    ck_assert_double_nan(figures_of(NULL, NULL, 0, 0).delay.rms_s);
}
END_TEST

START_TEST(bearings_wrap_and_fold)
{
    const array_facts line = {.is_line = true}, circle = {0};
    ck_assert_double_eq_tol(bearing_fold(&line, 150), 30, 1e-9);
    ck_assert_double_eq_tol(bearing_fold(&line, 200), -20, 1e-9);
    ck_assert_double_eq_tol(bearing_fold(&circle, -20), 340, 1e-9);
    ck_assert_double_eq_tol(bearing_difference(5, 355), 10, 1e-9);
    const fade_path paths[] = {{.power_lin = 1, .doa_deg = 350}, {.power_lin = 1, .doa_deg = 10}};
    ck_assert_double_eq_tol(angular_spread_deg(paths, 2), 10, 1e-4);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("metrics");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, two_equal_paths, 0, 2);
    tcase_add_test(tests, weak_and_stray_paths_are_left_out);
    tcase_add_test(tests, one_path_has_no_spread_and_none_has_no_figures);
    tcase_add_test(tests, bearings_wrap_and_fold);
    suite_add_tcase(suite, tests);
    suite_add_tcase(suite, profile_tests());
    suite_add_tcase(suite, meter_tests());
    suite_add_tcase(suite, neighbour_tests());
    return suite;
}
