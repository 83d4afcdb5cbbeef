/* Windows that are found from the signal, against the same estimator told the true ones. */
#include "scenes.h"
#include "suite.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* What not knowing the windows may cost. A rank a third too high costs about this. */
#define BLIND_LOSS_DB 1.5

/* The Doppler window is the flat one with the Jakes spectrum's RMS width. */
static rig *told(const scene *s, const fading *f, const char *options)
{
    char yaml[300];
    snprintf(yaml, sizeof yaml,
             "{plugin: map, delay_window_s: [%g, %g], doppler_window_hz: [%g, %g], %s}", f->first_s,
             f->last_s, f->offset_hz - 1.2 * f->doppler_hz, f->offset_hz + 1.2 * f->doppler_hz,
             options);
    return rig_create(yaml, &s->layout, NULL);
}

static const fade_estimate *step(scene *s, rig *r, const fading *f, double noise_lin)
{
    set_fading(s, f);
    return rig_estimate(r, scene_send(s, noise_lin));
}

static const struct {
    grid g;
    fading f;
    double snr_db;
    int n_frames;
} cases[] = {
    {{2, 2, 14, 300, 4, 6, 3, .seed = 1}, {0, 2.5e-6, 70, 0}, 20, 20},
    {{2, 2, 14, 300, 4, 6, 3, .seed = 2}, {-1e-6, 4e-6, 300, 0}, 0, 20},
    {{1, 2, 14, 300, 4, 6, 3, .seed = 3}, {1e-6, 3e-6, 100, -500}, 40, 20},
    {{1, 2, 14, 300, 4, 6, 3, .hidden_share = 0.25, .seed = 4}, {0, 2.5e-6, 70, 0}, 30, 20},
    {{1, 2, 4, 127, 1, 1, 0, .uneven_power = true, .seed = 5}, {1e-6, 3e-6, 200, 0}, 20, 30},
    {{2, 2, 8, 96, 2, 1, 0, .walsh = true, .seed = 6}, {0, 3e-6, 20, 0}, 15, 30},
    /* Few subcarriers and holes: a first search that trusts what they scatter never recovers. */
    {{2, 2, 20, 83, 4, 4, 2, .hidden_share = 0.2, .seed = 12}, {0, 0.8e-6, 80, 90}, 30, 30},
    /* Both windows are narrower than the grid resolves. */
    {{1, 1, 34, 16, 3, 2, 1, .seed = 7}, {1e-6, 3.7e-6, 220, 830}, 20, 120},
    /* A single carrier, a single symbol, and one pilot symbol in a frame. */
    {{1, 2, 200, 1, 4, 1, 0, .seed = 8}, {0, 0, 300, 400}, 20, 60},
    {{1, 2, 1, 200, 1, 2, 0, .seed = 9}, {0, 3e-6, 500, 0}, 20, 40},
    {{1, 2, 6, 64, 6, 1, 0, .seed = 10}, {0, 3e-6, 30, 300}, 20, 60},
    /* One set aliases inside the prefix; only the staggered sets together resolve it. */
    {{1, 2, 16, 480, 2, 24, 6, .seed = 11}, {0, 4e-6, 20, 0}, 20, 30},
};

START_TEST(found_windows_do_nearly_as_well_as_given_ones)
{
    scene *s = grid_scene(cases[_i].g);
    rig *rigs[] = {told(s, &cases[_i].f, ""), rig_create("{plugin: map}", &s->layout, NULL)};
    double nmse_db[2];
    const int n = cases[_i].n_frames;
    compare(s, &cases[_i].f, pow(10, -cases[_i].snr_db / 10), n / 4, n, rigs, 2, nmse_db);
    ck_assert_double_lt(nmse_db[1], nmse_db[0] + BLIND_LOSS_DB);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

START_TEST(figures_describe_the_channel)
{
    const fading f = {0.5e-6, 3e-6, 150, 60};
    scene *s = lte_scene(25, 2, 4, 1);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    const fade_estimate *got = NULL;
    for (int n = 0; n < 20; n++) {
        got = step(s, r, &f, 0.01);
    }
    /* The margin is one resolution bin of 0.22 us, and rounding the width up may add as much. */
    ck_assert_double_eq_tol(rig_figure(r, "delay_window_low_s"), f.first_s - 0.25e-6, 0.25e-6);
    ck_assert_double_eq_tol(rig_figure(r, "delay_window_high_s"), f.last_s + 0.25e-6, 0.25e-6);
    /* 48 fading taps, each seen about three times, know a moment to about 8%. */
    const double rms_hz = f.doppler_hz / sqrt(2);
    const double centre_hz =
        (rig_figure(r, "doppler_window_low_hz") + rig_figure(r, "doppler_window_high_hz")) / 2;
    ck_assert_double_eq_tol(got->doppler_spread_hz, rms_hz, 0.2 * rms_hz);
    ck_assert_double_eq_tol(centre_hz, f.offset_hz, 0.2 * rms_hz);
    ck_assert_double_eq_tol(got->noise_power_lin, 0.01, 0.001);
    ck_assert_str_eq(got->note, "");
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_jump_is_followed_in_the_same_frame)
{
    const fading early = {0, 1e-6, 50, 0}, late = {4e-6, 5e-6, 50, 0};
    scene *s = lte_scene(25, 2, 4, 2);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 9; n++) {
        step(s, r, &early, 0.01);
    }
    const fade_estimate *got = step(s, r, &late, 0.01);
    /* The window then holds both places: 55 unknowns for 200 pilots, or 5 dB under the noise. */
    ck_assert_double_lt(difference_db(got->channel, s->channel, channel_size(s)), -22);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_drifting_channel_is_followed_and_the_old_place_forgotten)
{
    scene *s = grid_scene((grid){1, 2, 8, 120, 2, 2, 1, .seed = 1});
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    for (int n = 0; n < 350; n++) {
        const double first_s = 4e-6 * fmin(1, n / 50.0);
        const fade_estimate *got = step(s, r, &(fading){first_s, first_s + 1e-6, 200, 0}, 0.01);
        /* The noise at a pilot is -20 dB; a lost path would leave far more. */
        ck_assert_double_lt(difference_db(got->channel, s->channel, channel_size(s)), -20);
    }
    ck_assert_double_gt(rig_figure(r, "delay_window_low_s"), 3e-6);
    ck_assert_double_gt(rig_figure(r, "delay_window_high_s"), 4.9e-6);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(weak_outlying_paths_are_kept)
{
    /* At -25 dB each, neither widens the RMS widths enough to be covered by them. */
    scene *s = grid_scene((grid){1, 1, 48, 64, 1, 1, 0, .seed = 1});
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    const fade_estimate *got = NULL;
    for (int n = 0; n < 3; n++) {
        scene_clear(s);
        scene_add_path(s, 0, 1, 0, 0, 0);
        scene_add_path(s, 0, 0.056F, 6e-6, 0, 0);
        scene_add_path(s, 0, 0.056F, 0, 0, -2000);
        got = rig_estimate(r, scene_send(s, 1e-3));
    }
    ck_assert_double_gt(rig_figure(r, "delay_window_high_s"), 6e-6);
    ck_assert_double_lt(rig_figure(r, "doppler_window_low_hz"), -2000);
    ck_assert_double_lt(difference_db(got->channel, s->channel, channel_size(s)), -38);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_weak_path_beside_a_strong_one_is_kept)
{
    scene *s = lte_scene(25, 1, 2, 4);
    rig *r = rig_create("{plugin: map}", &s->layout, NULL);
    score sum = {0};
    for (int n = 0; n < 8; n++) {
        scene_clear(s);
        scene_add_path(s, 0, 1, 1e-6, 0, 0);
        scene_add_path(s, 0, 0.03F * I, 1.22e-6, 0, 0); /* one cell later */
        const fade_estimate *got = rig_estimate(r, scene_send(s, 1e-4));
        if (n >= 4) {
            score_add(&sum, got->channel, s->channel, channel_size(s));
        }
    }
    /* Ten unknowns for 200 pilots; a window on the strong path alone leaves about -42 dB. */
    ck_assert_double_lt(score_db(&sum), -53 + 2);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

/* Two paths, on snapshots whose times jitter by most of their spacing. */
static fade_frame uneven_frame(scene *s, double *times_s, double noise_lin)
{
    const fade_layout *l = &s->layout;
    fade_frame frame = *scene_send(s, 0);
    frame.times_s = times_s;
    for (size_t m = 0; m < l->n_symbols; m++) {
        times_s[m] = l->frame_period_s / l->n_symbols * (m + 0.9 * fade_rng_uniform(&s->rng));
        const double time_s = frame.time_s + times_s[m];
        for (size_t k = 0, at = m * l->n_subcarriers; k < l->n_subcarriers; k++, at++) {
            s->channel[at] = 0.8F * fade_turn(900 * time_s - 1e-6 * l->freqs_hz[k]) +
                             0.6F * fade_turn(1400 * time_s - 3e-6 * l->freqs_hz[k]);
            s->received[at] =
                s->channel[at] * frame.pilots[at] + sqrt(noise_lin) * fade_rng_gauss(&s->rng);
        }
    }
    return frame;
}

START_TEST(windows_are_found_on_uneven_times)
{
    enum { SNAPSHOTS = 48 };
    scene *s =
        grid_scene((grid){1, 1, SNAPSHOTS, 30, 1, 1, 0, .hidden_share = 0.1 * _i, .seed = 1});
    s->layout.flags |= FADE_LAYOUT_UNEVEN;
    /* The flat windows with these paths' mean and RMS width: 1.72 +- 1.66 us, 1080 +- 416 Hz. */
    rig *rigs[] = {told(s, &(fading){0.06e-6, 3.38e-6, 416 / 1.2, 1080}, ""),
                   rig_create("{plugin: map}", &s->layout, NULL)};
    score sums[2] = {{0}};
    for (int n = 0; n < 10; n++) {
        double times_s[SNAPSHOTS];
        const fade_frame frame = uneven_frame(s, times_s, 0.01);
        for (int i = 0; i < 2; i++) {
            score_add(&sums[i], rig_estimate(rigs[i], &frame)->channel, s->channel,
                      channel_size(s));
        }
    }
    ck_assert_double_lt(score_db(&sums[1]), score_db(&sums[0]) + BLIND_LOSS_DB);
    /* The snapshots resolve 14 kHz, and jitter must not open the window to all of that. */
    ck_assert_double_eq_tol(rig_figure(rigs[1], "doppler_window_low_hz"), 664, 200);
    ck_assert_double_eq_tol(rig_figure(rigs[1], "doppler_window_high_hz"), 1496, 200);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

START_TEST(a_window_that_misses_is_reported)
{
    scene *s = lte_scene(25, 1, 2, 3);
    rig *r = rig_create("{plugin: map, delay_window_s: [0, 1e-6]}", &s->layout, NULL);
    const fade_estimate *got = NULL;
    for (int n = 0; n < 6; n++) {
        got = step(s, r, &(fading){0, 2e-6, 10, 0}, 0.01);
    }
    ck_assert_ptr_nonnull(strstr(got->note, "outside"));
    /* The residual is 16 dB above the noise; the checks that replace it are coarser. */
    ck_assert_double_eq_tol(10 * log10(got->noise_power_lin), -20, 1.5);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(decisions_lower_the_error)
{
    const fading f = {0, 4e-6, 100, 0};
    scene *s = grid_scene((grid){1, 2, 14, 48, 4, 6, 3, .seed = 1});
    rig *rigs[] = {told(s, &f, ""), told(s, &f, "decision_rounds: 2")};
    double nmse_db[2];
    compare(s, &f, 0.03, 2, 20, rigs, 2, nmse_db);
    /* 21 times the pilots are 13 dB, less the modes that only then become worth estimating. */
    ck_assert_double_lt(nmse_db[1], nmse_db[0] - 8);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

START_TEST(data_of_another_modulation_is_not_used)
{
    const fading f = {0, 4e-6, 100, 0};
    scene *s = grid_scene((grid){1, 2, 14, 48, 4, 6, 3, .modulation = "64qam", .seed = 1});
    fade_layout mistaken = s->layout;
    mistaken.modulation = FADE_QPSK;
    rig *r = rig_create("{plugin: map, decision_rounds: 1}", &mistaken, NULL);
    const fade_estimate *got = step(s, r, &f, 1e-3);
    ck_assert_double_eq(rig_figure(r, "decided_share"), 0);
    ck_assert_ptr_nonnull(strstr(got->note, "modulation"));
    ck_assert_double_lt(difference_db(got->channel, s->channel, channel_size(s)), -25);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("map_follow");
    TCase *c = tcase_create("follow");
    tcase_add_loop_test(c, found_windows_do_nearly_as_well_as_given_ones, 0, FADE_COUNT(cases));
    tcase_add_test(c, figures_describe_the_channel);
    tcase_add_test(c, a_jump_is_followed_in_the_same_frame);
    tcase_add_test(c, a_drifting_channel_is_followed_and_the_old_place_forgotten);
    tcase_add_test(c, weak_outlying_paths_are_kept);
    tcase_add_test(c, a_weak_path_beside_a_strong_one_is_kept);
    tcase_add_loop_test(c, windows_are_found_on_uneven_times, 0, 2);
    tcase_add_test(c, a_window_that_misses_is_reported);
    tcase_add_test(c, decisions_lower_the_error);
    tcase_add_test(c, data_of_another_modulation_is_not_used);
    suite_add_tcase(suite, c);
    return suite;
}
