/* The learnt delay profile, against the least-squares error of known paths and the flat window. */
#include "scenes.h"
#include "suite.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define LEARNT "{plugin: map, delay_profile: learnt}"

/* A new gain for each path and transmit antenna, constant over the frame. */
static const fade_frame *send_paths(scene *s, size_t n_paths, double noise_lin)
{
    static const double delays_s[] = {0.13e-6, 1.71e-6, 3.9e-6, 2.8e-6};
    scene_clear(s);
    for (uint32_t tx = 0; tx < s->layout.n_tx; tx++) {
        for (size_t p = 0; p < n_paths; p++) {
            scene_add_path(s, tx, fade_rng_gauss(&s->rng), delays_s[p], 0, 0);
        }
    }
    return scene_send(s, noise_lin);
}

#define STILL "doppler_window_hz: [-0.01, 0.01], delay_window_s: [-1e-6, 5e-6]"

/* Staggered, a lattice, and with holes. `n_pilots` is for one transmit antenna. */
static const struct {
    grid g;
    double n_pilots, snr_db;
} sparse[] = {
    {{2, 2, 8, 300, 4, 6, 3, .seed = 1}, 100, 20},
    {{1, 6, 4, 240, 2, 2, 0, .seed = 2}, 240, 10},
    {{2, 2, 8, 300, 2, 4, 2, .hidden_share = 0.25, .seed = 3}, 225, 40},
};

/* With the delays known, each path costs the noise of one pilot in n_pilots. The flat window has
 * about ten times as many unknowns as there are paths. */
START_TEST(a_few_paths_come_within_3_db_of_knowing_their_delays)
{
    scene *s = grid_scene(sparse[_i].g);
    rig *r = rig_create("{plugin: map, delay_profile: learnt, " STILL "}", &s->layout, NULL);
    const double noise_lin = pow(10, -sparse[_i].snr_db / 10);
    enum { WARM_UP = 40, FRAMES = 40 };
    score sum = {0};
    for (int n = 0; n < WARM_UP + FRAMES; n++) {
        const fade_estimate *got = rig_estimate(r, send_paths(s, 3, noise_lin));
        if (n >= WARM_UP) {
            score_add(&sum, got->channel, s->channel, channel_size(s));
        }
    }
    const double error_lin = sum.error / (double)(FRAMES * channel_size(s));
    ck_assert_double_lt(error_lin, 2 * 3 * noise_lin / sparse[_i].n_pilots);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_new_path_is_estimated_in_its_first_frame)
{
    scene *s = grid_scene(sparse[0].g);
    rig *flat = rig_create("{plugin: map, " STILL "}", &s->layout, NULL);
    rig *r = rig_create("{plugin: map, delay_profile: learnt, " STILL "}", &s->layout, NULL);
    double flat_db = 0, learnt_db = 0;
    for (int n = 0; n <= 30; n++) {
        const fade_frame *frame = send_paths(s, n < 30 ? 3 : 4, 0.01);
        flat_db = difference_db(rig_estimate(flat, frame)->channel, s->channel, channel_size(s));
        learnt_db = difference_db(rig_estimate(r, frame)->channel, s->channel, channel_size(s));
    }
    /* Losing the path would leave about -6 dB, against the flat window's -29. */
    ck_assert_double_lt(learnt_db, flat_db + 1);
    rig_destroy(flat);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

static const struct {
    grid g;
    fading f;
    double snr_db;
} diffuse[] = {
    {{2, 2, 14, 120, 4, 6, 3, .seed = 1}, {0, 2.5e-6, 70, 0}, 20},
    {{1, 1, 14, 120, 4, 6, 3, .seed = 2}, {0, 4e-6, 300, -200}, 0},
    {{1, 2, 14, 120, 4, 6, 3, .seed = 3}, {0, 2.5e-6, 5, 0}, 60},
    {{2, 2, 8, 96, 2, 1, 0, .walsh = true, .seed = 4}, {0, 3e-6, 20, 0}, 15},
    /* A single carrier, a single symbol, and tiles along each axis. */
    {{1, 2, 200, 1, 4, 1, 0, .seed = 5}, {0, 0, 300, 400}, 20},
    {{1, 5, 1, 200, 1, 2, 0, .seed = 6}, {0, 3e-6, 500, 0}, 20},
    {{1, 1, 2, 4400, 1, 4, 0, .seed = 7}, {0, 0.2e-6, 50, 0}, 20},
    {{1, 1, 4400, 2, 8, 1, 0, .seed = 8}, {0, 1e-6, 5, 0}, 20},
};

/* Where the window is full there is nothing to learn, and the profile's own error must cost little.
 */
START_TEST(a_diffuse_channel_loses_under_half_a_db)
{
    scene *s = grid_scene(diffuse[_i].g);
    rig *rigs[] = {rig_create("{plugin: map}", &s->layout, NULL),
                   rig_create(LEARNT, &s->layout, NULL)};
    double nmse_db[2];
    compare(s, &diffuse[_i].f, pow(10, -diffuse[_i].snr_db / 10), 2, 16, rigs, 2, nmse_db);
    ck_assert_double_lt(nmse_db[1], nmse_db[0] + 0.5);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

/* Each link gets three paths with Doppler shifts of up to 400 Hz. `slopes` gets the channel's
 * change over one symbol. */
static void set_moving_paths(scene *s, fade_cf *slopes)
{
    static const double delays_s[] = {0.13e-6, 1.71e-6, 3.9e-6};
    const fade_layout *l = &s->layout;
    const size_t n = l->n_subcarriers, plane = l->n_symbols * n;
    scene_clear(s);
    memset(slopes, 0, channel_size(s) * sizeof *slopes);
    for (size_t first = 0; first < channel_size(s); first += plane) {
        for (size_t p = 0; p < FADE_COUNT(delays_s); p++) {
            const double doppler_hz = 800 * (fade_rng_uniform(&s->rng) - 0.5);
            const fade_cf gain = fade_rng_gauss(&s->rng);
            for (size_t i = 0; i < plane; i++) {
                const fade_cf value = gain * fade_turn(doppler_hz * l->times_s[i / n] -
                                                       delays_s[p] * l->freqs_hz[i % n]);
                s->channel[first + i] += value;
                slopes[first + i] += (float)(2 * FADE_PI * doppler_hz / SPACING_HZ) * I * value;
            }
        }
    }
}

/* The DFT of a ramp over a window that starts `early` symbols before the prefix ends. */
static void add_ici(scene *s, const fade_cf *slopes, double early)
{
    const fade_layout *l = &s->layout;
    const size_t n = l->n_subcarriers, plane = l->n_symbols * n;
    fade_cf *taps = calloc(n, sizeof *taps);
    for (size_t from = 0; from < plane; from++) {
        const size_t k = from % n;
        for (size_t to = 0; to < n; to++) {
            const double d = (l->freqs_hz[k] - l->freqs_hz[to]) / SPACING_HZ;
            taps[to] = to == k ? 0 : fade_turn(-d * early) / ((float)(2 * FADE_PI * d) * I);
        }
        for (size_t link = 0; link < (size_t)l->n_tx * l->n_rx; link++) {
            const fade_cf z = slopes[link * plane + from] * s->sent[link / l->n_rx * plane + from];
            fade_cf *row = s->received + link % l->n_rx * plane + from - k;
            for (size_t to = 0; to < n; to++) {
                row[to] += taps[to] * z;
            }
        }
    }
    free(taps);
}

#define MOVING                                                                                     \
    "{plugin: map, delay_profile: learnt, doppler_window_hz: [-400, 400], "                        \
    "delay_window_s: [-1e-6, 5e-6]}"

static const struct {
    grid g;
    double early;
} moving[] = {
    {{1, 1, 7, 120, 2, 4, 2, .modulation = "64qam", .seed = 1}, 0},
    {{3, 6, 7, 120, 2, 6, 3, .seed = 2}, 0.05},
};

/* The ICI is (2 pi 400 / 15000)^2 / 36 of the signal, or -31 dB. With noise at -34 dB it would
 * cost up to 4.7 dB. A tenth of it comes from beyond the taps, and the first estimate takes some
 * for channel. */
START_TEST(inter_carrier_interference_costs_under_2_db)
{
    scene *s = grid_scene(moving[_i].g);
    rig *rigs[] = {rig_create(MOVING, &s->layout, NULL), rig_create(MOVING, &s->layout, NULL)};
    const double noise_lin = 3 * s->layout.n_tx * pow(10, -3.4);
    enum { WARM_UP = 20, FRAMES = 20 };
    score sums[2] = {{0}};
    fade_cf *slopes = calloc(channel_size(s), sizeof *slopes);
    for (int n = 0; n < WARM_UP + FRAMES; n++) {
        set_moving_paths(s, slopes);
        const fade_frame *frame = scene_send(s, noise_lin);
        for (size_t i = 0; i < 2; i++) {
            if (i == 1) {
                add_ici(s, slopes, moving[_i].early);
            }
            const fade_estimate *got = rig_estimate(rigs[i], frame);
            if (n >= WARM_UP) {
                score_add(&sums[i], got->channel, s->channel, channel_size(s));
            }
        }
    }
    ck_assert_double_lt(score_db(&sums[1]), score_db(&sums[0]) + 2);
    free(slopes);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

START_TEST(reset_and_silence_forget_the_profile)
{
    scene *s = grid_scene(sparse[0].g);
    rig *used = rig_create(LEARNT, &s->layout, NULL), *fresh = rig_create(LEARNT, &s->layout, NULL);
    for (int n = 0; n < 5; n++) {
        rig_estimate(used, send_paths(s, 4, 0.01));
    }
    if (_i) {
        rig_plugin(used)->reset(rig_state(used));
    } else {
        const fade_estimate *got = rig_estimate(used, send_paths(s, 0, 0));
        ck_assert_double_eq(fade_energy(got->channel, channel_size(s)), 0);
    }
    for (int n = 0; n < 3; n++) {
        const fade_frame *frame = send_paths(s, 2, 0.01);
        const fade_cf *got = rig_estimate(used, frame)->channel,
                      *want = rig_estimate(fresh, frame)->channel;
        ck_assert_mem_eq(got, want, channel_size(s) * sizeof *got);
    }
    rig_destroy(used);
    rig_destroy(fresh);
    scene_destroy(s);
}
END_TEST

START_TEST(decisions_are_refused)
{
    scene *s = grid_scene(sparse[0].g);
    fade_error err = {0};
    ck_assert_ptr_null(
        rig_create("{plugin: map, delay_profile: learnt, decision_rounds: 1}", &s->layout, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "delay_profile: flat"));
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("map_profile");
    TCase *c = tcase_create("profile");
    tcase_add_loop_test(c, a_few_paths_come_within_3_db_of_knowing_their_delays, 0,
                        FADE_COUNT(sparse));
    tcase_add_test(c, a_new_path_is_estimated_in_its_first_frame);
    tcase_add_loop_test(c, a_diffuse_channel_loses_under_half_a_db, 0, FADE_COUNT(diffuse));
    tcase_add_loop_test(c, inter_carrier_interference_costs_under_2_db, 0, FADE_COUNT(moving));
    tcase_add_loop_test(c, reset_and_silence_forget_the_profile, 0, 2);
    tcase_add_test(c, decisions_are_refused);
    suite_add_tcase(suite, c);
    return suite;
}
