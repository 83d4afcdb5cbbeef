#include "bench.h"

#include <fadescope/simd.h>

#include <string.h>

static const wave two[] = {{0.3e-6, 1, 20}, {1.5e-6, 0.5, -60}};

static size_t antenna_size(const bench *b)
{
    return (size_t)b->scene->layout.n_symbols * b->scene->layout.n_subcarriers;
}

START_TEST(noise_and_silence_give_no_path)
{
    bench b = bench_lte(_i % 2 ? "method: ordered," : "", 1, _i < 2 ? 1 : 4);
    for (int frame = 0; frame < 30; frame++) {
        bench_run(&b, NULL, 0, frame < 3 ? 0 : 2.5, 1);
        ck_assert_uint_eq(b.last->n_paths, 0);
    }
    ck_assert_double_eq(b.error, 0);
    ck_assert_ptr_nonnull(strstr(b.last->note, "no path above the noise"));
    /* Four sigma of 200 pilots. */
    ck_assert_double_eq_tol(b.last->noise_power_lin / 2.5, 1, 0.3);
    bench_run(&b, two, 2, 0.01, 1);
    ck_assert_uint_ge(b.last->n_paths, 2);
    bench_close(&b);
}
END_TEST

START_TEST(paths_end_with_the_signal)
{
    const double noise = _i ? 0.01 : 0;
    bench b = bench_lte("", 1, 2);
    bench_run(&b, two, 2, noise, 10);
    for (int frame = 0; frame < 6; frame++) {
        bench_run(&b, NULL, 0, noise, 1);
        ck_assert_uint_eq(b.last->n_paths, 0);
    }
    bench_run(&b, two, 2, noise, 1);
    ck_assert_uint_eq(b.last->n_paths, 2);
    bench_close(&b);
}
END_TEST

START_TEST(a_new_channel_is_found_at_once)
{
    const wave other[] = {{0.9e-6, 0.8, 0}, {3.3e-6, 0.8, 0}};
    const double noise = 1e-3;
    bench b = bench_lte("", 1, 2);
    bench_run(&b, two, 2, noise, 10);
    bench_run(&b, other, 2, noise, 1);
    ck_assert_uint_eq(b.last->n_paths, 2);
    ck_assert_double_eq_tol(bench_rms_spread_s(&b), 1.2e-6, 0.02e-6);
    bench_nmse_db(&b);
    bench_run(&b, other, 2, noise, 8);
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 2 / LTE_PILOTS));
    bench_close(&b);
}
END_TEST

START_TEST(drifting_paths_stay_whole)
{
    /* A sample clock 5 ppm off. */
    const double noise = 1e-3;
    bench b = bench_lte("", 1, 2);
    for (int frame = 0; frame < 40; frame++) {
        wave moved[] = {two[0], two[1]};
        moved[0].delay_s += 5e-9 * frame;
        moved[1].delay_s += 5e-9 * frame;
        bench_run(&b, moved, 2, noise, 1);
        ck_assert_uint_eq(b.last->n_paths, 2);
        ck_assert_double_eq_tol(b.last->paths[bench_nearest(&b, 0)].delay_s, moved[0].delay_s,
                                4e-9);
    }
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 2 / LTE_PILOTS));
    bench_close(&b);
}
END_TEST

START_TEST(skipped_frames_keep_the_doppler)
{
    const double noise = 1e-3;
    bench b = bench_lte("", 1, 2);
    for (int frame = 0; frame < 60; frame++) {
        bench_waves(&b, two, 2);
        const fade_frame *sent = scene_send(b.scene, noise);
        if (frame % 10 == 0 || frame % 7 == 0) {
            bench_score(&b, sent);
        }
    }
    /* One frame alone gives 1 Hz at one sigma. */
    ck_assert_double_eq_tol(b.last->paths[bench_nearest(&b, 1.5e-6)].doppler_hz, -60, 3);
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 2 / LTE_PILOTS));
    bench_close(&b);
}
END_TEST

START_TEST(a_dead_antenna_stays_dark)
{
    bench b = bench_lte("", 1, 3);
    for (int frame = 0; frame < 10; frame++) {
        bench_waves(&b, two, 2);
        const fade_frame *sent = scene_send(b.scene, 0.01);
        memset(b.scene->received, 0, antenna_size(&b) * sizeof(fade_cf));
        memset(b.scene->channel, 0, antenna_size(&b) * sizeof(fade_cf));
        bench_score(&b, sent);
        ck_assert_uint_eq(b.last->n_paths, 2);
    }
    ck_assert_double_eq(fade_energy(b.last->channel, antenna_size(&b)), 0);
    ck_assert_double_le(bench_nmse_db(&b), decibels(0.01 * 2 / LTE_PILOTS));
    bench_close(&b);
}
END_TEST

START_TEST(an_interferer_breeds_no_paths)
{
    /* The worst kind: the same on every antenna, in every symbol and in every frame. */
    bench b = bench_lte("", 1, 4);
    const size_t n = b.scene->layout.n_subcarriers;
    for (int frame = 0; frame < 20; frame++) {
        bench_waves(&b, two, 2);
        const fade_frame *sent = scene_send(b.scene, 1e-4);
        for (size_t i = 0; i < 4 * antenna_size(&b); i++) {
            fade_rng rng = fade_rng_seed((uint64_t)_i, i % n);
            b.scene->received[i] +=
                0.3f * fade_rng_gauss(&rng) * sent->pilots[i % antenna_size(&b)];
        }
        bench_score(&b, sent);
        ck_assert_uint_eq(b.last->n_paths, 2);
    }
    bench_close(&b);
}
END_TEST

START_TEST(spurs_are_left_out)
{
    const double noise = 1e-3;
    bench b = bench_lte("", 1, 2);
    const size_t n = b.scene->layout.n_subcarriers;
    for (int frame = 0; frame < 10; frame++) {
        bench_waves(&b, two, 2);
        const fade_frame *sent = scene_send(b.scene, noise);
        for (size_t i = 0; i < 2 * antenna_size(&b); i++) {
            /* Cell 7 has pilots on both. */
            b.scene->received[i] += i % n == 61 || i % n == 199 ? 10 : 0;
        }
        bench_score(&b, sent);
        ck_assert_uint_eq(b.last->n_paths, 2);
    }
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 2 / LTE_PILOTS));
    bench_close(&b);
}
END_TEST

START_TEST(a_diffuse_channel_takes_a_tap_for_each_cell)
{
    enum { TAPS = 60 };
    const double noise = 0.01, length_s = 3e-6;
    double delays_s[TAPS], powers[TAPS];
    for (int i = 0; i < TAPS; i++) {
        delays_s[i] = length_s * (i + 0.5) / TAPS;
        powers[i] = 1.0 / TAPS;
    }
    bench b = bench_lte(_i ? "max_taps: 8, dense: false," : "", 2, 2);
    for (int frame = 0; frame < 8; frame++) {
        scene_fade(b.scene, 3, delays_s, powers, TAPS, 70);
        bench_score(&b, scene_send(b.scene, noise));
    }
    if (_i) {
        /* Eight of 13.5 cells leave 40% of the power at most. */
        ck_assert_double_le(bench_nmse_db(&b), decibels(0.4));
        ck_assert_ptr_nonnull(strstr(b.last->note, "unexplained"));
    } else {
        /* The band holds about two dimensions more than it has cells. */
        ck_assert_double_le(bench_nmse_db(&b),
                            decibels(noise * (length_s / LTE_CELL_S + 2) / LTE_PILOTS));
        /* Four links give each cell's power to 50%, and so the spread to about 7%. */
        ck_assert_double_eq_tol(bench_rms_spread_s(&b) / (length_s / sqrt(12)), 1, 0.2);
    }
    bench_close(&b);
}
END_TEST

START_TEST(a_dense_channel_is_filtered_out_to_the_staggered_range)
{
    /* 14 us take 63 resolution bins, and a symbol has 50 pilots. */
    enum { TAPS = 100 };
    const double noise = _i ? 1e-3 : 0.3, length_s = 14e-6;
    double delays_s[TAPS], powers[TAPS], measured = 0;
    for (int i = 0; i < TAPS; i++) {
        delays_s[i] = length_s * i / TAPS;
        powers[i] = 1.0 / TAPS;
    }
    bench b = bench_lte("", 1, 2);
    for (int frame = 0; frame < 24; frame++) {
        if (frame == 16) {
            bench_nmse_db(&b);
        }
        scene_fade(b.scene, 3, delays_s, powers, TAPS, 20);
        bench_score(&b, scene_send(b.scene, noise));
        measured += frame >= 16 ? b.last->noise_power_lin / 8 : 0;
    }
    ck_assert_double_eq(rig_figure(b.rig, "dense"), 1);
    /* Least squares on 65 gains from one frame's 200 pilots. With little noise the change within
     * the frame takes as many again, and the band's edges are extrapolated. */
    ck_assert_double_le(bench_nmse_db(&b), decibels(noise * 65 / 200 * (_i ? 4 : 1)));
    /* Eight frames of 30 free bins: 7% at one sigma. The profile leaks at about -32 dB. */
    ck_assert_double_eq_tol(measured, noise, 0.25 * noise + 7e-4);
    ck_assert_msg(!(b.last->doppler_spread_hz > 25), "%g Hz", b.last->doppler_spread_hz);
    bench_close(&b);
}
END_TEST

START_TEST(a_jump_in_phase_is_no_doppler_spread)
{
    const wave still[] = {{0.3e-6, 1, 0}, {1.5e-6, 0.5, 0}};
    bench b = bench_lte("", 1, 1);
    for (int frame = 0; frame < 50; frame++) {
        bench_waves(&b, still, 2);
        const fade_frame *sent = scene_send(b.scene, 1e-3);
        for (size_t i = 0; frame >= (_i ? 25 : 1) && i < antenna_size(&b); i++) {
            b.scene->received[i] *= I;
        }
        bench_score(&b, sent);
    }
    ck_assert_double_le(b.last->doppler_spread_hz, 3);
    bench_close(&b);
}
END_TEST

/* Runs the same noisy frames, times `gain` and later by `delay_s`. */
static void run_changed(bench *b, fade_cf gain, double delay_s)
{
    const fade_layout *l = &b->scene->layout;
    for (int frame = 0; frame < 10; frame++) {
        bench_waves(b, two, 2);
        const fade_frame *sent = scene_send(b->scene, 0.01);
        for (size_t i = 0; i < l->n_rx * antenna_size(b); i++) {
            const fade_cf change = gain * fade_turn(-l->freqs_hz[i % l->n_subcarriers] * delay_s);
            b->scene->received[i] *= change;
            b->scene->channel[i] *= change;
        }
        bench_score(b, sent);
    }
}

START_TEST(scale_phase_delay_and_instruction_set_change_nothing)
{
    static const fade_cf gains[] = {1e-9f, 1e9f, -I, 1, 1};
    bench plain = bench_lte("", 1, 2), changed = bench_lte("", 1, 2);
    run_changed(&plain, 1, 0);
    if (_i == 4) {
        use_simd(FADE_SIMD_PORTABLE);
    }
    run_changed(&changed, gains[_i], _i == 3 ? 0.777e-6 : 0);
    fade_simd_limit(FADE_SIMD_AVX512);
    /* A delay moves the search's starting points, and a descent stops within the noise of its
     * goal. The rest differ by rounding. */
    const double tolerance = _i == 3 ? 1e-3 : 1e-5;
    ck_assert_uint_eq(changed.last->n_paths, plain.last->n_paths);
    ck_assert_double_eq_tol(bench_rms_spread_s(&changed) / bench_rms_spread_s(&plain), 1,
                            tolerance);
    ck_assert_double_eq_tol(changed.last->doppler_spread_hz / plain.last->doppler_spread_hz, 1,
                            10 * tolerance);
    ck_assert_double_eq_tol(bench_nmse_db(&changed), bench_nmse_db(&plain), 500 * tolerance);
    bench_close(&plain);
    bench_close(&changed);
}
END_TEST

START_TEST(a_reset_and_an_unwanted_grid_change_no_later_result)
{
    bench fresh = bench_lte("", 1, 2), used = bench_lte("", 1, 2);
    const fade_plugin *plugin = rig_plugin(used.rig);
    const wave before = {2e-6, 3, 200};
    bench_run(&used, &before, 1, 0.1, 6);
    plugin->reset(rig_state(used.rig));
    for (int frame = 0; frame < 10; frame++) {
        fade_path paths[FADE_MAX_PATHS];
        fade_estimate few = {.struct_size = sizeof few, .wanted = FADE_HAS_PATHS, .paths = paths};
        bench_waves(&fresh, two, 2);
        const fade_frame *sent = scene_send(fresh.scene, 0.01);
        fresh.last = rig_estimate(fresh.rig, sent);
        if (frame < 9) {
            ck_assert_int_eq(plugin->estimate(rig_state(used.rig), sent, &few, NULL), FADE_OK);
            ck_assert_uint_eq(few.has, FADE_HAS_PATHS);
        } else {
            used.last = rig_estimate(used.rig, sent);
        }
    }
    ck_assert_mem_eq(used.last->channel, fresh.last->channel,
                     2 * antenna_size(&fresh) * sizeof(fade_cf));
    bench_close(&fresh);
    bench_close(&used);
}
END_TEST

TCase *robustness_tests(void)
{
    TCase *tests = tcase_create("robustness");
    tcase_add_loop_test(tests, noise_and_silence_give_no_path, 0, 4);
    tcase_add_loop_test(tests, paths_end_with_the_signal, 0, 2);
    tcase_add_test(tests, a_new_channel_is_found_at_once);
    tcase_add_test(tests, drifting_paths_stay_whole);
    tcase_add_test(tests, skipped_frames_keep_the_doppler);
    tcase_add_test(tests, a_dead_antenna_stays_dark);
    tcase_add_loop_test(tests, an_interferer_breeds_no_paths, 0, 4);
    tcase_add_test(tests, spurs_are_left_out);
    tcase_add_loop_test(tests, a_diffuse_channel_takes_a_tap_for_each_cell, 0, 2);
    tcase_add_loop_test(tests, a_dense_channel_is_filtered_out_to_the_staggered_range, 0, 2);
    tcase_add_loop_test(tests, a_jump_in_phase_is_no_doppler_spread, 0, 2);
    tcase_add_loop_test(tests, scale_phase_delay_and_instruction_set_change_nothing, 0, 5);
    tcase_add_test(tests, a_reset_and_an_unwanted_grid_change_no_later_result);
    return tests;
}
