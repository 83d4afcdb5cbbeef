/* The channel's statistics against theory. */
#include "capture.h"

#include <math.h>
#include <stdio.h>

static const char *const narrow = "waveform: {type: lte, cell_id: 1, prb: 6, ports: 1}";

/* [rx][time][frequency] of the first transmit antenna's channel. */
static fade_cf *observe(capture *c, uint32_t n_times, double interval_s, const double *freqs_hz,
                        uint32_t n_freqs)
{
    double *times_s = fade_arena_alloc(&c->arena, n_times, sizeof *times_s);
    for (uint32_t i = 0; i < n_times; i++) {
        times_s[i] = i * interval_s;
    }
    const fade_layout layout = {.n_tx = 1,
                                .n_rx = c->n_channels,
                                .n_symbols = n_times,
                                .n_subcarriers = n_freqs,
                                .freqs_hz = freqs_hz,
                                .times_s = times_s};
    return capture_truth(c, 0, &layout, 0);
}

static const double centre_hz[] = {0};

START_TEST(power_is_exponential)
{
    enum { LINKS = 16, TIMES = 2000, N = LINKS * TIMES };
    capture c = capture_run("profile: flat, doppler_hz: 100, channels: 16", narrow, 0);
    const fade_cf *h = observe(&c, TIMES, 0.0731, centre_hz, 1);
    for (int step = 0; step < 6; step++) {
        const double level = 0.01 * pow(3, step);
        double below = 0;
        for (size_t i = 0; i < N; i++) {
            below += fade_power(h[i]) < level;
        }
        /* Four binomial deviations, and the 1/128 by which 64 rays fall short of a Gaussian. */
        const double want = -expm1(-level);
        ck_assert_double_eq_tol(below / N, want, 4 * sqrt(want * (1 - want) / N) + want / 128);
    }
    capture_free(&c);
}
END_TEST

START_TEST(time_correlation_is_bessel)
{
    enum { LINKS = 32, TIMES = 4000, LAGS = 40 };
    const double doppler_hz = 70, interval_s = 1.1e-3;
    capture c = capture_run("profile: flat, doppler_hz: 70, channels: 32", narrow, 0);
    const fade_cf *h = observe(&c, TIMES, interval_s, centre_hz, 1);
    for (size_t lag = 0; lag < LAGS; lag++) {
        double complex mean = 0;
        for (size_t rx = 0; rx < LINKS; rx++) {
            mean += fade_dot(h + rx * TIMES + lag, h + rx * TIMES, TIMES - LAGS);
        }
        mean /= LINKS * (TIMES - LAGS);
        /* 32 links of 300 Doppler cycles each leave a deviation of about 0.01. */
        ck_assert_double_le(cabs(mean - j0(2 * FADE_PI * doppler_hz * interval_s * lag)), 0.04);
    }
    capture_free(&c);
}
END_TEST

/* Averages over seeds, since nothing changes with time. */
START_TEST(frozen_links_are_independent_draws)
{
    enum { SEEDS = 16, RX = 128, N = SEEDS * RX };
    const fade_layout layout = {.n_tx = 2,
                                .n_rx = RX,
                                .n_symbols = 1,
                                .n_subcarriers = 1,
                                .freqs_hz = centre_hz,
                                .times_s = centre_hz};
    double power = 0;
    double complex across_tx = 0, across_rx = 0;
    for (int seed = 0; seed < SEEDS; seed++) {
        char keys[128];
        snprintf(keys, sizeof keys, "profile: flat, ports: 2, channels: 128, seed: %d", seed);
        capture c = capture_run(keys, narrow, 0);
        const fade_cf *h = capture_truth(&c, 0, &layout, 0);
        ck_assert_mem_eq(h, capture_truth(&c, 0, &layout, 1000), 2 * RX * sizeof *h);
        power += fade_energy(h, RX) / N;
        across_tx += fade_dot(h, h + RX, RX) / N;
        across_rx += fade_dot(h, h + 1, RX) / N;
        capture_free(&c);
    }
    const double limit = 4 / sqrt(N);
    ck_assert_double_eq_tol(power, 1, limit);
    ck_assert_double_le(cabs(across_tx), limit);
    ck_assert_double_le(cabs(across_rx), limit);
}
END_TEST

static const struct {
    const char *keys;
    uint32_t n_paths;
    double rms_s, last_s;
} profiles[] = {
    {"profile: epa", 7, 43.1e-9, 410e-9},
    {"profile: eva", 9, 357e-9, 2510e-9},
    {"profile: etu", 9, 991e-9, 5000e-9},
    {"profile: tdl-a", 23, 100e-9, 965.86e-9},
    {"profile: tdl-b, delay_spread_s: 1e-6", 23, 1e-6, 4.7834e-6},
    {"profile: tdl-c, delay_spread_s: 300e-9", 24, 300e-9, 8.6523 * 300e-9},
    {"profile: tdl-d, delay_spread_s: 1e-6", 14, 1e-6, 12.525e-6 / 0.9937},
    {"profile: tdl-e, delay_spread_s: 1e-6", 15, 1e-6, 20.6519e-6},
    {"delay_spread_s: 2e-6, paths: [{power_db: -3.0103, fading: true}, "
     "{power_db: -3.0103, delay_s: 1e-9, fading: true}]",
     2, 2e-6, 4e-6},
};

/* The last delay also shows that a TDL table's own spread is 1, which a wrong entry would spoil. */
START_TEST(profiles_have_their_spread_and_frequency_correlation)
{
    enum { LINKS = 8, TIMES = 400, N = LINKS * TIMES };
    char keys[256];
    snprintf(keys, sizeof keys, "%s, doppler_hz: 50, channels: 8", profiles[_i].keys);
    capture c = capture_run(keys, narrow, 0);
    fade_path paths[FADE_MAX_PATHS];
    const uint32_t n = c.truth->paths(c.state, 0, paths);
    ck_assert_uint_eq(n, profiles[_i].n_paths);

    const double freqs_hz[] = {0, 0.15 / profiles[_i].rms_s};
    double total = 0, mean_s = 0, square = 0;
    double complex want = 0, got = 0;
    for (uint32_t p = 0; p < n; p++) {
        total += paths[p].power_lin;
        mean_s += paths[p].power_lin * paths[p].delay_s;
        square += paths[p].power_lin * paths[p].delay_s * paths[p].delay_s;
        want += paths[p].power_lin * turn(-freqs_hz[1] * paths[p].delay_s);
    }
    /* The figures above have three digits. */
    ck_assert_double_eq_tol(total, 1, 1e-5);
    ck_assert_double_eq_tol(sqrt(square - mean_s * mean_s) / profiles[_i].rms_s, 1, 2e-3);
    ck_assert_double_eq_tol(paths[n - 1].delay_s / profiles[_i].last_s, 1, 3e-4);

    const fade_cf *h = observe(&c, TIMES, 0.137, freqs_hz, 2);
    for (size_t i = 0; i < N; i++) {
        got += h[2 * i + 1] * conjf(h[2 * i]) / N;
    }
    ck_assert_double_le(cabs(got - want), 4 / sqrt(N));
    capture_free(&c);
}
END_TEST

START_TEST(direct_path_gives_the_rice_factor)
{
    enum { TIMES = 8000 };
    const double interval_s = 0.0137;
    capture c = capture_run("profile: tdl-d, doppler_hz: 100", narrow, 0);
    const fade_cf *h = observe(&c, TIMES, interval_s, centre_hz, 1);
    double complex direct = 0;
    for (size_t i = 0; i < TIMES; i++) {
        direct += h[i] * turn(-70 * interval_s * i) / TIMES;
    }
    const double steady = fade_power(direct), scattered = fade_energy(h, TIMES) / TIMES - steady;
    /* The table's direct path over all its other taps is 8.98 dB; 8000 draws give 0.05 dB. */
    ck_assert_double_eq_tol(10 * log10(steady / scattered), 8.98, 0.25);
    capture_free(&c);
}
END_TEST

START_TEST(directions_have_their_spread_and_spatial_correlation)
{
    enum { TIMES = 4000 };
    const char *rest = "waveform: {type: lte}, array: {positions_m: [[0, 0], [0.2, 0.1]]}";
    capture c = capture_run("profile: etu, doppler_hz: 50, doa_deg: 30, angle_spread_deg: 12, "
                            "carrier_hz: 2e9",
                            rest, 0);
    fade_path paths[FADE_MAX_PATHS];
    const uint32_t n = c.truth->paths(c.state, 0, paths);
    double mean_deg = 0, square = 0;
    double complex want = 0;
    for (uint32_t p = 0; p < n; p++) {
        const double doa_rad = paths[p].doa_deg * FADE_PI / 180;
        mean_deg += paths[p].power_lin * paths[p].doa_deg;
        square += paths[p].power_lin * pow(paths[p].doa_deg - 30, 2);
        want += paths[p].power_lin *
                turn((0.2 * sin(doa_rad) + 0.1 * cos(doa_rad)) * 2e9 / FADE_LIGHT_MPS);
        ck_assert_double_eq_tol(paths[p].doppler_spread_hz, 50 / sqrt(2), 1e-9);
    }
    ck_assert_double_eq_tol(mean_deg, 30, 1e-9);
    ck_assert_double_eq_tol(sqrt(square), 12, 1e-9);
    const fade_cf *h = observe(&c, TIMES, 0.137, centre_hz, 1);
    ck_assert_double_le(cabs(fade_dot(h + TIMES, h, TIMES) / TIMES - want), 4 / sqrt(TIMES));
    capture_free(&c);
}
END_TEST

START_TEST(swinging_paths_turn_back)
{
    capture c = capture_run("swing_period_s: 8, paths: [{delay_s: 2e-6, delay_rate: 1e-6, "
                            "doa_deg: 10, doa_rate_deg_s: 20, doppler_hz: 40}]",
                            narrow, 0);
    fade_path path[FADE_MAX_PATHS];
    const double farthest_s = 8 / (2 * FADE_PI);
    c.truth->paths(c.state, 8002, path);
    ck_assert_double_eq_tol(path->delay_s, 2e-6 + 1e-6 * farthest_s, 1e-15);
    ck_assert_double_eq_tol(path->doa_deg, 10 + 20 * farthest_s, 1e-9);
    ck_assert_double_eq_tol(path->doppler_hz, 0, 1e-6);
    ck_assert_double_nan(path->doppler_spread_hz);

    /* On the way back, the channel itself turns at the opposite Doppler shift. */
    const fade_cf *h = observe(&c, 4002, 1e-3, centre_hz, 1);
    ck_assert_double_eq_tol(cargf(h[4001] * conjf(h[4000])) / (2 * FADE_PI * 1e-3), -40, 0.01);
    capture_free(&c);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim fading");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, power_is_exponential);
    tcase_add_test(tests, time_correlation_is_bessel);
    tcase_add_test(tests, frozen_links_are_independent_draws);
    tcase_add_loop_test(tests, profiles_have_their_spread_and_frequency_correlation, 0,
                        FADE_COUNT(profiles));
    tcase_add_test(tests, direct_path_gives_the_rice_factor);
    tcase_add_test(tests, directions_have_their_spread_and_spatial_correlation);
    tcase_add_test(tests, swinging_paths_turn_back);
    suite_add_tcase(suite, tests);
    return suite;
}
