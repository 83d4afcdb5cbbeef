/* Dense profiles, clusters, the radios' filters and a neighbour cell, against theory. */
#include "capture.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const char *const narrow = "waveform: {type: lte, cell_id: 1, prb: 6, ports: 1}";

/* [tx][rx][time][frequency] */
static fade_cf *sample_truth(capture *c, uint32_t n_tx, uint32_t n_times, const double *freqs_hz,
                             uint32_t n_freqs)
{
    double *times_s = fade_arena_alloc(&c->arena, n_times, sizeof *times_s);
    for (uint32_t i = 0; i < n_times; i++) {
        times_s[i] = i * 0.0731; /* several coherence times at 100 Hz */
    }
    const fade_layout layout = {.n_tx = n_tx,
                                .n_rx = c->n_channels,
                                .n_symbols = n_times,
                                .n_subcarriers = n_freqs,
                                .freqs_hz = freqs_hz,
                                .times_s = times_s};
    return capture_truth(c, 0, &layout, 0);
}

START_TEST(dense_profile_has_a_lorentzian_correlation)
{
    enum { TIMES = 3000 };
    const double spread_s = 500e-9, freqs_hz[] = {0, 100e3, 300e3, 1e6, 28.57e6};
    capture c =
        capture_run("profile: exponential, delay_spread_s: 500 ns, doppler_hz: 100", narrow, 0);
    const fade_cf *h = sample_truth(&c, 1, TIMES, freqs_hz, FADE_COUNT(freqs_hz));
    for (size_t k = 0; k < FADE_COUNT(freqs_hz); k++) {
        double complex mean = 0;
        for (size_t i = 0; i < TIMES; i++) {
            mean += h[i * FADE_COUNT(freqs_hz) + k] * conjf(h[i * FADE_COUNT(freqs_hz)]) / TIMES;
        }
        /* Three deviations of 3000 draws. The last frequency is where evenly spaced taps would
         * repeat; 29 effective taps at random delays leave 0.19 RMS there. */
        const double want = 1 / hypot(1, 2 * FADE_PI * freqs_hz[k] * spread_s);
        ck_assert_double_eq_tol(cabs(mean), want, freqs_hz[k] > 10e6 ? 0.5 : 0.06);
    }
    capture_free(&c);
}
END_TEST

START_TEST(direct_path_has_the_k_factor_and_the_spread_counts_it)
{
    capture c =
        capture_run("profile: exponential, delay_spread_s: 300 ns, k_factor_db: 6, doa_deg: 25, "
                    "angle_spread_deg: 20, doppler_hz: 10",
                    narrow, 0);
    fade_path paths[FADE_MAX_PATHS];
    const uint32_t n = c.truth->paths(c.state, 0, paths);
    double total = 0, first = 0, second = 0;
    for (const fade_path *p = paths; p < paths + n; p++) {
        total += p->power_lin;
        first += p->power_lin * p->delay_s;
        second += p->power_lin * p->delay_s * p->delay_s;
        ck_assert(isnan(p->doppler_spread_hz) == (p == paths));
    }
    ck_assert_double_eq_tol(total, 1, 1e-12);
    ck_assert_double_eq_tol(10 * log10(paths->power_lin / (1 - paths->power_lin)), 6, 1e-9);
    ck_assert_double_eq_tol(sqrt(second - first * first), 300e-9, 1e-15);
    ck_assert_double_eq_tol(paths->doa_deg, 25, 1e-9);
    capture_free(&c);
}
END_TEST

START_TEST(cluster_decorrelates_the_antennas_as_a_laplacian_spread)
{
    enum { TIMES = 4000, RX = 8 };
    const double doa_rad = 20 * FADE_PI / 180, spread_rad = 6 * FADE_PI / 180;
    capture c = capture_run(_i ? "channels: 8, profile: flat, doppler_hz: 100, doa_deg: 20, "
                                 "cluster_spread_deg: 6"
                               : "channels: 8, paths: [{fading: true, doppler_hz: 100, "
                                 "doa_deg: 20, cluster_spread_deg: 6}]",
                            narrow, 0);
    const fade_cf *h = sample_truth(&c, 1, TIMES, (double[]){0}, 1);
    for (size_t rx = 0; rx < RX; rx++) {
        /* The Laplacian's characteristic function, for a small spread on a half-wave line. */
        const double x = FADE_PI * rx * cos(doa_rad) * spread_rad;
        const double complex want = turn(rx * sin(doa_rad) / 2) / (1 + x * x / 2);
        /* Three deviations of 4000 draws, and 0.03 for 64 rays and the sine's curvature. */
        ck_assert_double_le(cabs(fade_dot(h + rx * TIMES, h, TIMES) / TIMES - want), 0.08);
    }
    capture_free(&c);
}
END_TEST

START_TEST(filters_have_their_textbook_magnitudes_and_no_delay)
{
    const double freqs_hz[] = {1e3, -200e3, 400e3, 500e3, 700e3};
    capture c =
        capture_run(_i ? "filter_hz: 500e3, filter_ripple_db: 1" : "filter_hz: 500e3", narrow, 0);
    const fade_cf *h = sample_truth(&c, 1, 1, freqs_hz, FADE_COUNT(freqs_hz));
    for (size_t k = 0; k < FADE_COUNT(freqs_hz); k++) {
        const double x = freqs_hz[k] / 500e3;
        const double chebyshev = 16 * pow(x, 5) - 20 * pow(x, 3) + 5 * x;
        const double loss = _i ? (pow(10, 0.1) - 1) * chebyshev * chebyshev : pow(x, 10);
        ck_assert_double_eq_tol(fade_power(h[k]), 1 / (1 + loss), 1e-5);
    }
    /* Left in, the filter's delay of about 1 us would turn this by 6e-3. */
    ck_assert_double_eq_tol(cargf(h[0]), 0, 1e-5);
    capture_free(&c);
}
END_TEST

START_TEST(samples_follow_the_truth_through_radios_and_dense_clusters)
{
    const char *two = "waveform: {type: lte, cell_id: 1, prb: 6, ports: 2}";
    capture sent = capture_run("seed: 4", two, 1920);
    capture c = capture_run("seed: 4, channels: 2, profile: exponential, cluster_spread_deg: 10, "
                            "filter_hz: 450e3, filter_ripple_db: 1, port_skew_s: 1 us",
                            two, 1920);
    scene *receiver = capture_scene(&c, two);
    const fade_layout *l = &receiver->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const fade_cf *x = capture_grid(&sent, l, 128, 0), *h = capture_truth(&c, 0, l, 0);
    fade_cf *want = fade_arena_alloc(&c.arena, 2 * plane, sizeof *want);
    for (size_t i = 0; i < 2 * plane; i++) {
        want[i] = h[i] * x[i % plane] + h[2 * plane + i] * x[plane + i % plane];
    }
    ck_assert_double_le(error_db(capture_grid(&c, l, 128, 0), want, 2 * plane), -80);

    capture wires = capture_run("port_skew_s: 1 us", two, 0);
    const fade_cf *ports = sample_truth(&wires, 2, 1, (double[]){100e3}, 1);
    ck_assert_double_le(cabs(ports[3] / ports[0] - turn(-0.1)), 1e-5);
    scene_destroy(receiver);
    capture_free(&wires);
    capture_free(&sent);
    capture_free(&c);
}
END_TEST

START_TEST(neighbour_sends_its_pilots_and_its_load_of_data)
{
    enum { FRAMES = 40 };
    const double load = 0.5 * _i;
    char keys[128];
    snprintf(keys, sizeof keys, "interferers: [{cell_id: 7, sir_db: -100, load: %g}]", load);
    capture c = capture_run(keys, narrow, FRAMES * 1920);
    scene *receiver = capture_scene(&c, narrow);
    const fade_layout *l = &receiver->layout;
    double power[3] = {0}, count[3] = {0};
    for (int frame = 0; frame < FRAMES; frame++) {
        const fade_cf *grid = capture_grid(&c, l, 128, frame * 1e-3);
        for (size_t i = 0; i < (size_t)l->n_symbols * l->n_subcarriers; i++) {
            power[l->elements[i]] += 1e-10 * fade_power(grid[i]);
            count[l->elements[i]]++;
        }
    }
    /* Cells 1 and 7 share their pilots' places. Three deviations of 240 blocks are 0.1. */
    ck_assert_double_eq_tol(power[FADE_ELEMENT_PILOT] / count[FADE_ELEMENT_PILOT], 1, 1e-3);
    ck_assert_double_eq_tol(power[FADE_ELEMENT_DATA] / count[FADE_ELEMENT_DATA], load,
                            _i == 1 ? 0.1 : 1e-3);
    ck_assert_double_gt(power[FADE_ELEMENT_UNUSED], 0); /* an idle cell still broadcasts */
    scene_destroy(receiver);
    capture_free(&c);
}
END_TEST

static const struct {
    const char *keys, *rest, *message;
} refusals[] = {
    {"filter_order: 3", NULL, "need filter_hz"},
    {"k_factor_db: 3", NULL, "needs a profile"},
    {"k_factor_db: 3, profile: tdl-d", NULL, "no direct path of its own"},
    {"paths: [{doa_deg: 3, cluster_spread_deg: 5}]", NULL, "`fading: true`"},
    {"paths: [{fading: true, cluster_spread_deg: 5}]", NULL, "needs doa_deg"},
    {"filter_hz: 1e5", "waveform: {type: blind}", "not for the waveform blind"},
};

START_TEST(keys_that_would_do_nothing_are_refused)
{
    fade_error err = {0};
    ck_assert_ptr_null(
        sim_open(refusals[_i].keys, refusals[_i].rest ? refusals[_i].rest : narrow, &err));
    ck_assert_msg(strstr(err.message, refusals[_i].message), "%s", err.message);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim realism");
    TCase *tests = tcase_create("realism");
    tcase_add_test(tests, dense_profile_has_a_lorentzian_correlation);
    tcase_add_test(tests, direct_path_has_the_k_factor_and_the_spread_counts_it);
    tcase_add_loop_test(tests, cluster_decorrelates_the_antennas_as_a_laplacian_spread, 0, 2);
    tcase_add_loop_test(tests, filters_have_their_textbook_magnitudes_and_no_delay, 0, 2);
    tcase_add_test(tests, samples_follow_the_truth_through_radios_and_dense_clusters);
    tcase_add_loop_test(tests, neighbour_sends_its_pilots_and_its_load_of_data, 0, 3);
    tcase_add_loop_test(tests, keys_that_would_do_nothing_are_refused, 0, FADE_COUNT(refusals));
    suite_add_tcase(suite, tests);
    return suite;
}
