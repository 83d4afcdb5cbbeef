/* Fitting k known paths to n pilots leaves k / n of the noise in the channel. Most limits here are
 * that figure, which smoothing over time must beat. */
#include "bench.h"

static const wave four[] = {
    {-0.31e-6, 0.6, 0}, {0.37e-6, 1, 120}, {1.13e-6, 0.4, -260}, {5.4e-6, 0.25, 35}};

START_TEST(one_path_is_reported_as_one)
{
    static const double noises[] = {0, 1e-4, 1e-2, 1};
    const wave only = {1.234e-6, 1, 40};
    const double noise = noises[_i % 4];
    const uint32_t n_rx = _i < 4 ? 1 : 4;
    bench b = bench_lte("", 1, n_rx);
    /* Five times the Cramer-Rao bound of one frame, and single precision's share. */
    const double bound_s = LTE_CELL_S * sqrt(1.5 * noise / (4 * LTE_PILOTS * n_rx)) / FADE_PI;
    for (int frame = 0; frame < 20; frame++) {
        bench_run(&b, &only, 1, noise, 1);
        ck_assert_uint_eq(b.last->n_paths, 1);
        ck_assert_double_eq_tol(b.last->paths[0].delay_s, only.delay_s,
                                5 * bound_s + 1e-4 * LTE_CELL_S);
    }
    ck_assert_double_eq(rig_figure(b.rig, "response_length_s"), 0);
    ck_assert(!(b.last->doppler_spread_hz > 0));
    bench_close(&b);
}
END_TEST

START_TEST(paths_have_their_delay_power_and_doppler)
{
    const double noise = 0.01;
    bench b = bench_lte("", 2, 2);
    bench_run(&b, four, 4, noise, 8);
    bench_nmse_db(&b);
    bench_run(&b, four, 4, noise, 8);
    ck_assert_uint_eq(b.last->n_paths, 4);
    double power = 0, first_hz = 0, second_hz2 = 0;
    for (const wave *w = four; w < four + 4; w++) {
        /* The weakest path has 25 dB in each of 64 rows: 0.6 ns, 2% and 1 Hz at one sigma. */
        const fade_path *p = &b.last->paths[bench_nearest(&b, w->delay_s)];
        const double want = w->amplitude * w->amplitude;
        ck_assert_double_eq_tol(p->delay_s, w->delay_s, 3e-9);
        ck_assert_double_eq_tol(p->power_lin / want, 1, 0.08);
        ck_assert_double_eq_tol(p->doppler_hz, w->doppler_hz, 4);
        ck_assert_double_eq(p->doppler_spread_hz, 0);
        power += want;
        first_hz += want * w->doppler_hz;
        second_hz2 += want * w->doppler_hz * w->doppler_hz;
    }
    ck_assert_double_eq_tol(b.last->doppler_spread_hz,
                            sqrt(second_hz2 / power - pow(first_hz / power, 2)), 4);
    /* Four sigma of 736 degrees of freedom. */
    ck_assert_double_eq_tol(b.last->noise_power_lin / noise, 1, 0.15);
    ck_assert_double_eq(rig_figure(b.rig, "tap_count"), 4);
    ck_assert_double_eq_tol(rig_figure(b.rig, "response_length_s"), 5.71e-6, 5e-9);
    ck_assert_double_eq_tol(rig_figure(b.rig, "resolution_s") / LTE_CELL_S, 1, 0.01);
    /* Pure tones could be averaged over all 16 snapshots, for 12 dB; a causal filter gets half. */
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 4 / LTE_PILOTS / power) - 6);
    bench_close(&b);
}
END_TEST

START_TEST(link_power_tells_the_antennas_apart)
{
    bench b = bench_lte("", 2, 2);
    for (int frame = 0; frame < 4; frame++) {
        scene_clear(b.scene);
        scene_add_path(b.scene, 0, 1, 0, 10, 0);
        scene_add_path(b.scene, 1, 0.5f, 2e-6, -20, 0);
        bench_score(&b, scene_send(b.scene, 1e-4));
    }
    ck_assert_uint_eq(b.last->n_paths, 2);
    ck_assert(b.last->has & FADE_HAS_LINK_POWER);
    const float *early = b.last->link_power + 4 * bench_nearest(&b, 0);
    const float *late = b.last->link_power + 4 * bench_nearest(&b, 2e-6);
    for (int link = 0; link < 4; link++) {
        /* A gain's error is at most sqrt(1e-4 / 50) = 0.0014. */
        ck_assert_double_eq_tol(early[link], link < 2 ? 1 : 0, 0.005);
        ck_assert_double_eq_tol(late[link], link < 2 ? 0 : 0.25, 0.005);
    }
    bench_close(&b);
}
END_TEST

static const double fading_delays_s[] = {0, 0.13e-6, 0.6e-6, 1.4e-6, 2.5e-6};
static const double fading_powers[] = {0.35, 0.3, 0.2, 0.1, 0.05};

static double fading_nmse_db(bench *b, double doppler_hz, double noise)
{
    for (int frame = 0; frame < 24; frame++) {
        if (frame == 8) {
            bench_nmse_db(b);
        }
        scene_fade(b->scene, 5, fading_delays_s, fading_powers, 5, doppler_hz);
        bench_score(b, scene_send(b->scene, noise));
    }
    return bench_nmse_db(b);
}

START_TEST(smoothing_follows_the_doppler)
{
    /* A frame of a Jakes process has about 1, 2 and 3.5 dimensions above this noise. The best
     * estimate from one frame leaves that many of its four snapshots' worth. */
    static const double dopplers_hz[] = {5, 70, 300}, dimensions[] = {1, 2, 3.5};
    const double noise = 0.01;
    bench b = bench_lte("", 2, 2);
    ck_assert_double_le(fading_nmse_db(&b, dopplers_hz[_i], noise),
                        decibels(noise * 5 / LTE_PILOTS * dimensions[_i] / 4) + 1);
    if (_i > 0) {
        /* Twenty gains, each seen for a few coherence times. */
        ck_assert_double_eq_tol(b.last->doppler_spread_hz * sqrt(2) / dopplers_hz[_i], 1, 0.2);
    }
    bench_close(&b);
}
END_TEST

START_TEST(without_smoothing_each_snapshot_keeps_its_noise)
{
    const double noise = 0.01;
    bench b = bench_lte("smoothing: false,", 2, 2);
    fading_nmse_db(&b, 5, noise);
    bench_run(&b, four, 1, noise, 40);
    bench_nmse_db(&b);
    bench_run(&b, four, 1, noise, 8);
    /* Straight lines between snapshots keep 0.76 of their noise on LTE's symbols. */
    const double power = four->amplitude * four->amplitude;
    ck_assert_double_eq_tol(bench_nmse_db(&b), decibels(0.76 * noise / LTE_PILOTS / power), 1.5);
    bench_close(&b);
}
END_TEST

START_TEST(paths_within_half_a_cell_are_merged)
{
    /* Opposed gains of 3 that sum to far less; a third path shows what that does to the spread. */
    bench b = bench_lte("", 1, 1);
    const double apart_s = 0.3 * LTE_CELL_S;
    for (int frame = 0; frame < 4; frame++) {
        scene_clear(b.scene);
        scene_add_path(b.scene, 0, 3, 0, 0, 0);
        scene_add_path(b.scene, 0, -3, apart_s, 0, 0);
        scene_add_path(b.scene, 0, 1, 3e-6, 0, 0);
        bench_score(&b, scene_send(b.scene, 1e-4));
    }
    ck_assert_uint_eq(b.last->n_paths, 2);
    const fade_path *merged = &b.last->paths[bench_nearest(&b, 0)];
    /* The pilots' band is a little off the nominal one. */
    ck_assert_double_eq_tol(merged->power_lin / (18 * (1 - fade_sinc(0.3))), 1, 0.03);
    ck_assert_double_eq_tol(merged->delay_s, apart_s / 2, 0.02 * LTE_CELL_S);
    bench_close(&b);
}
END_TEST

static float every_second(uint32_t tx, uint32_t symbol, uint32_t subcarrier)
{
    (void)tx;
    return symbol % 2 == 0 && subcarrier % 2 == 0;
}

static const wave on_taps[] = {{0, 1, 0}, {5 * TAP_S, 0.5, 0}, {19 * TAP_S, 0.3, 0}};

START_TEST(ordered_finds_whole_taps)
{
    const double noise = 1e-3;
    bench b = bench_on("method: ordered,", custom_scene(every_second, 1, 4, 200, 4));
    bench_run(&b, on_taps, 3, noise, 4);
    ck_assert_uint_eq(b.last->n_paths, 3);
    ck_assert_double_eq(rig_figure(b.rig, "tap_count"), 3);
    for (const wave *w = on_taps; w < on_taps + 3; w++) {
        ck_assert_double_eq_tol(b.last->paths[bench_nearest(&b, w->delay_s)].delay_s, w->delay_s,
                                1e-6 * TAP_S);
    }
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 3 / 100));
    bench_close(&b);
}
END_TEST

START_TEST(refined_beats_ordered_between_taps)
{
    const wave between = {2.5 * TAP_S, 1, 0};
    bench whole = bench_on("method: ordered,", custom_scene(every_second, 1, 4, 200, 2));
    bench fine = bench_on("", custom_scene(every_second, 1, 4, 200, 2));
    bench_run(&whole, &between, 1, 1e-3, 4);
    bench_run(&fine, &between, 1, 1e-3, 4);
    const double taps = rig_figure(whole.rig, "tap_count"), whole_db = bench_nmse_db(&whole);
    ck_assert_double_ge(taps, 4);
    /* Each tap brings its noise, and what the test for noise lets pass is no more than that. */
    ck_assert_double_le(whole_db, decibels(1e-3 * taps / 100) + 3);
    ck_assert_double_le(bench_nmse_db(&fine), whole_db - 6);
    bench_close(&whole);
    bench_close(&fine);
}
END_TEST

START_TEST(stopping_rules_set_the_tap_count)
{
    static const struct {
        const char *options;
        double taps;
        uint32_t paths;
    } cases[] = {
        {"stop: taps, max_taps: 2,", 2, 2},
        {"stop: taps, max_taps: 6,", 6, 3},
        {"stop: iterations, iterations: 1,", 1, 1},
        {"stop: iterations, iterations: 5,", 5, 3},
        {"stop: noise, max_taps: 2,", 2, 2},
        {"method: ordered, stop: taps, max_taps: 2,", 2, 2},
        {"method: ordered, stop: taps, max_taps: 6,", 6, 3},
        {"method: ordered, stop: iterations, iterations: 5,", 5, 3},
        {"method: ordered, stop: iterations, iterations: 30, max_taps: 4,", 4, 3},
    };
    bench b = bench_on(cases[_i].options, custom_scene(every_second, 1, 4, 200, 4));
    bench_run(&b, on_taps, 3, 1e-3, 3);
    ck_assert_double_eq(rig_figure(b.rig, "tap_count"), cases[_i].taps);
    /* Taps that only a rule asked for are not reported as paths. */
    ck_assert_uint_eq(b.last->n_paths, cases[_i].paths);
    ck_assert_double_eq_tol(b.last->paths[bench_nearest(&b, 0)].delay_s, 0, 0.1 * TAP_S);
    bench_close(&b);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sparse");
    TCase *tests = tcase_create("accuracy");
    tcase_add_loop_test(tests, one_path_is_reported_as_one, 0, 8);
    tcase_add_test(tests, paths_have_their_delay_power_and_doppler);
    tcase_add_test(tests, link_power_tells_the_antennas_apart);
    tcase_add_loop_test(tests, smoothing_follows_the_doppler, 0, 3);
    tcase_add_test(tests, without_smoothing_each_snapshot_keeps_its_noise);
    tcase_add_test(tests, paths_within_half_a_cell_are_merged);
    tcase_add_test(tests, ordered_finds_whole_taps);
    tcase_add_test(tests, refined_beats_ordered_between_taps);
    tcase_add_loop_test(tests, stopping_rules_set_the_tap_count, 0, 9);
    suite_add_tcase(suite, tests);
    suite_add_tcase(suite, layout_tests());
    suite_add_tcase(suite, robustness_tests());
    return suite;
}
