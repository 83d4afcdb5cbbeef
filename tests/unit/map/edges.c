/* Invariances, degenerate input, large grids and refusals. */
#include "scenes.h"
#include "suite.h"

#include <fadescope/simd.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

static const grid usual = {2, 3, 14, 150, 4, 6, 3, .seed = 1};
static const fading urban = {0, 2.5e-6, 100, 0};

static const fade_frame *next_frame(scene *s, double noise_lin)
{
    set_fading(s, &urban);
    return scene_send(s, noise_lin);
}

static double error_db(const scene *s, const fade_estimate *got)
{
    return difference_db(got->channel, s->channel, channel_size(s));
}

static void scale(fade_cf *values, size_t n, fade_cf factor)
{
    for (size_t i = 0; i < n; i++) {
        values[i] *= factor;
    }
}

START_TEST(scale_and_phase_change_nothing)
{
    const fade_cf factor = (_i ? 1e9F : 1e-9F) * fade_turn(0.3);
    scene *s = grid_scene(usual);
    rig *plain = rig_create("{plugin: map}", &s->layout, NULL);
    rig *scaled = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 4; n++) {
        const fade_frame *frame = next_frame(s, 0.01);
        const fade_estimate *want = rig_estimate(plain, frame);
        scale(s->received, channel_size(s) / usual.n_tx, factor);
        const fade_estimate *got = rig_estimate(scaled, frame);
        scale(got->channel, channel_size(s), 1 / factor);
        /* Only rounding differs. */
        ck_assert_double_lt(difference_db(got->channel, want->channel, channel_size(s)), -80);
        ck_assert_double_eq_tol(got->noise_power_lin / fade_power(factor), want->noise_power_lin,
                                1e-5);
    }
    rig_destroy(plain);
    rig_destroy(scaled);
    scene_destroy(s);
}
END_TEST

START_TEST(a_common_delay_only_moves_the_window)
{
    double nmse_db[2], low_s[2];
    for (int i = 0; i < 2; i++) {
        scene *s = grid_scene(usual);
        rig *r = rig_create("{plugin: map}", &s->layout, NULL);
        compare(s, &(fading){1.3e-6 * i, 2.5e-6 + 1.3e-6 * i, 100, 0}, 0.01, 2, 12, &r, 1,
                &nmse_db[i]);
        low_s[i] = rig_figure(r, "delay_window_low_s");
        rig_destroy(r);
        scene_destroy(s);
    }
    /* The noise does not move with the channel, so the two agree only statistically. */
    ck_assert_double_eq_tol(nmse_db[1], nmse_db[0], 0.6);
    ck_assert_double_eq_tol(low_s[1] - low_s[0], 1.3e-6, 0.2e-6);
}
END_TEST

START_TEST(the_portable_path_agrees)
{
    if (!use_simd((fade_simd)(_i))) {
        return;
    }
    scene *s = grid_scene(usual);
    rig *fast = rig_create("{plugin: map}", &s->layout, NULL);
    rig *portable = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 3; n++) {
        const fade_frame *frame = next_frame(s, 0.01);
        const fade_estimate *want = rig_estimate(fast, frame);
        fade_simd_limit(FADE_SIMD_PORTABLE);
        const fade_estimate *got = rig_estimate(portable, frame);
        fade_simd_limit((fade_simd)_i);
        /* Fused multiplies round differently. */
        ck_assert_double_lt(difference_db(got->channel, want->channel, channel_size(s)), -80);
    }
    rig_destroy(fast);
    rig_destroy(portable);
    scene_destroy(s);
}
END_TEST

START_TEST(reset_cached_plans_and_unwanted_channels_leave_no_trace)
{
    scene *s = lte_scene(25, 2, 3, 1);
    rig *used = rig_create("{plugin: map}", &s->layout, NULL);
    rig *fresh = rig_create("{plugin: map}", &s->layout, NULL);
    double nmse_db = 0;
    compare(s, &(fading){1e-6, 5e-6, 20, 100}, 1e-4, 0, 3, &used, 1, &nmse_db);
    rig_plugin(used)->reset(rig_state(used));
    fade_cf *unread = fade_arena_alloc(&s->arena, channel_size(s), sizeof *unread);
    for (int n = 0; n < 9; n++) {
        const fade_frame *frame = next_frame(s, 0.01);
        fade_estimate out = {.struct_size = sizeof out, .channel = unread};
        ck_assert_int_eq(rig_plugin(used)->estimate(rig_state(used), frame, &out, NULL), FADE_OK);
        ck_assert_double_eq(out.noise_power_lin, rig_estimate(fresh, frame)->noise_power_lin);
    }
    const fade_frame *frame = next_frame(s, 0.01);
    ck_assert(memcmp((const void *)rig_estimate(used, frame)->channel,
                     (const void *)rig_estimate(fresh, frame)->channel,
                     channel_size(s) * sizeof(fade_cf)) == 0);
    rig_destroy(used);
    rig_destroy(fresh);
    scene_destroy(s);
}
END_TEST

START_TEST(silence_or_noise_alone_gives_no_figures_and_does_no_harm)
{
    const double noise_lin = 0.01 * _i;
    scene *s = grid_scene(usual);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 20; n++) {
        scene_clear(s);
        const fade_estimate *got = rig_estimate(r, scene_send(s, noise_lin));
        ck_assert_double_eq(fade_energy(got->channel, channel_size(s)), 0);
        ck_assert(isnan(got->doppler_spread_hz) && isnan(rig_figure(r, "delay_window_low_s")));
        ck_assert_ptr_nonnull(strstr(got->note, _i ? "no signal" : "zero"));
        /* 600 pilots know it to 4%. */
        ck_assert(_i ? fabs(got->noise_power_lin / noise_lin - 1) < 0.2
                     : isnan(got->noise_power_lin));
    }
    /* About 16 unknowns for 100 pilots put the error 8 dB under the noise. */
    ck_assert_double_lt(error_db(s, rig_estimate(r, next_frame(s, 0.01))), -23);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(no_noise_at_all)
{
    scene *s = grid_scene(usual);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 4; n++) {
        const fade_estimate *got = rig_estimate(r, next_frame(s, 0));
        /* The ridge stops at 3e-7 of the largest gain, and the grid's edges are extrapolated. */
        ck_assert_double_lt(error_db(s, got), -45);
        ck_assert_double_lt(got->noise_power_lin, 1e-5);
        ck_assert_str_eq(got->note, "");
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(dead_antennas_and_skipped_frames)
{
    scene *s = grid_scene(usual);
    const size_t plane = (size_t)usual.n_symbols * usual.n_subcarriers;
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 30; n++) {
        const fade_frame *frame = next_frame(s, 0.01);
        if (n % 7 > 1) {
            continue;
        }
        scale(s->received + plane, 2 * plane, 0);
        const fade_estimate *got = rig_estimate(r, frame);
        ck_assert_double_lt(difference_db(got->channel, s->channel, plane), -19);
        ck_assert_double_eq(fade_energy(got->channel + plane, 2 * plane), 0);
        ck_assert_double_eq_tol(got->noise_power_lin, 0.01, 0.003); /* 170 to spare: 8% */
        ck_assert_str_eq(got->note, "");
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_step_in_gain_is_followed_at_once)
{
    const float factor = _i ? 100 : 0.01F;
    scene *s = grid_scene(usual);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 8; n++) {
        const fade_frame *frame = next_frame(s, 0.01);
        const float gain = n < 5 ? 1 : factor;
        scale(s->received, channel_size(s) / usual.n_tx, gain);
        scale(s->channel, channel_size(s), gain);
        const fade_estimate *got = rig_estimate(r, frame);
        ck_assert_double_lt(error_db(s, got), -22);
        ck_assert_double_eq_tol(got->noise_power_lin / (gain * gain), 0.01, 0.002);
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

static const grid odd[] = {
    {1, 1, 1, 1, 1, 1, 0, .seed = 1},   {1, 1, 2, 1, 1, 1, 0, .seed = 2},
    {1, 1, 1, 2, 1, 1, 0, .seed = 3},   {1, 1, 5, 7, 9, 9, 0, .seed = 4},
    {1, 1, 9, 9, 1, 9, 1, .seed = 5},   {8, 1, 3, 33, 1, 8, 0, .seed = 6},
    {1, 40, 3, 13, 2, 3, 1, .seed = 7}, {1, 1, 300, 3, 7, 2, 1, .seed = 8},
};

START_TEST(odd_sizes)
{
    scene *s = grid_scene(odd[_i]);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    double nmse_db = 0;
    compare(s, &(fading){1.9e-6, 2.1e-6, 20, 0}, 1e-3, 4, 16, &r, 1, &nmse_db);
    /* The channel is nearly constant, so even one pilot gives it to about the noise. Unless that
     * pilot stands for seven subcarriers: it tells no delay, and a window as wide as the prefix
     * shrinks the furthest to sinc(0.38) = 0.78, which is -13 dB. */
    const bool lone = odd[_i].freq_step > odd[_i].n_subcarriers;
    ck_assert_double_lt(nmse_db, lone ? -13 : -20);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

static const struct {
    grid g;
    fading f;
} large[] = {
    {{1, 1, 4, 12000, 2, 6, 3, .seed = 1}, {0, 1e-6, 50, 0}},
    {{1, 1, 4, 12000, 2, 6, 0, .seed = 2}, {0, 1e-6, 50, 0}},
    {{1, 2, 3000, 1, 4, 1, 0, .seed = 3}, {0, 0, 300, 0}},
};

START_TEST(large_grids_are_tiled)
{
    scene *s = grid_scene(large[_i].g);
    rig *r = rig_create("{plugin: map, max_unknowns: 256}", &s->layout, NULL);
    double nmse_db = 0;
    compare(s, &large[_i].f, 0.01, 0, 1, &r, 1, &nmse_db);
    ck_assert_double_gt(rig_figure(r, "tiles"), 1);
    /* Each has at least four pilots to an unknown, which is 6 dB. */
    ck_assert_double_lt(nmse_db, -25);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(tiles_cost_little)
{
    const fading f = {0, 4e-6, 300, 0};
    scene *s = grid_scene((grid){1, 2, 8, 1200, 2, 6, 3, .seed = 1});
    rig *rigs[2];
    for (int i = 0; i < 2; i++) {
        char yaml[200];
        snprintf(yaml, sizeof yaml,
                 "{plugin: map, delay_window_s: [-0.1e-6, 4.1e-6], doppler_window_hz: [-360, 360], "
                 "max_unknowns: %d}",
                 i ? 256 : 1024);
        rigs[i] = rig_create(yaml, &s->layout, NULL);
    }
    double nmse_db[2];
    compare(s, &f, 0.01, 0, 3, rigs, 2, nmse_db);
    ck_assert_double_eq(rig_figure(rigs[0], "tiles"), 1);
    ck_assert_double_gt(rig_figure(rigs[1], "tiles"), 1);
    /* Six cells from an edge, its excess error is under 5%. */
    ck_assert_double_eq_tol(nmse_db[1], nmse_db[0], 0.2);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

static const struct {
    const char *yaml, *names;
} refused[] = {
    {"{plugin: map, rank: full, rank_count: 4}", "rank: largest"},
    {"{plugin: map, time_rank: 2}", "rank: separable"},
    {"{plugin: map, rank: full, rank_threshold_db: 30}", "rank_threshold_db"},
    {"{plugin: map, rank_count: 600}", "at least 600"},
    {"{plugin: map, rank: separable, freq_rank: 200}", "at least 800"},
    {"{plugin: map, decision_rounds: 1}", "2 layers with 1"},
};

START_TEST(settings_that_cannot_work_are_refused)
{
    scene *s = grid_scene((grid){2, 1, 4, 24, 2, 4, 2, .seed = 1});
    fade_error err = {0};
    ck_assert_ptr_null(rig_create(refused[_i].yaml, &s->layout, &err));
    ck_assert_msg(strstr(err.message, refused[_i].names), "%s", err.message);
    scene_destroy(s);
}
END_TEST

START_TEST(layouts_that_cannot_work_are_refused)
{
    scene *s = grid_scene(usual);
    fade_layout blind = s->layout, spread = s->layout;
    blind.n_tx = 0;
    spread.spreading = FADE_SPREAD_DFT;
    fade_error err = {0};
    ck_assert_ptr_null(rig_create("{plugin: map}", &blind, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "pilots"));
    ck_assert_ptr_null(rig_create("{plugin: map, decision_rounds: 1}", &spread, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "spread"));
    ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("map_edges");
    TCase *c = tcase_create("edges");
    tcase_add_loop_test(c, scale_and_phase_change_nothing, 0, 2);
    tcase_add_test(c, a_common_delay_only_moves_the_window);
    tcase_add_loop_test(c, the_portable_path_agrees, FADE_SIMD_AVX2, SIMD_LEVELS);
    tcase_add_test(c, reset_cached_plans_and_unwanted_channels_leave_no_trace);
    tcase_add_loop_test(c, silence_or_noise_alone_gives_no_figures_and_does_no_harm, 0, 2);
    tcase_add_test(c, no_noise_at_all);
    tcase_add_test(c, dead_antennas_and_skipped_frames);
    tcase_add_loop_test(c, a_step_in_gain_is_followed_at_once, 0, 2);
    tcase_add_loop_test(c, odd_sizes, 0, FADE_COUNT(odd));
    tcase_add_loop_test(c, large_grids_are_tiled, 0, FADE_COUNT(large));
    tcase_add_test(c, tiles_cost_little);
    tcase_add_loop_test(c, settings_that_cannot_work_are_refused, 0, FADE_COUNT(refused));
    tcase_add_test(c, layouts_that_cannot_work_are_refused);
    suite_add_tcase(suite, c);
    return suite;
}
