/* Every option, against the dense solution on the same frame. */
#include "reference.h"
#include "scenes.h"
#include "suite.h"

#include <math.h>
#include <stdio.h>

/* Single precision leaves 1e-7 in Q, which the ridge at 20 dB magnifies some hundreds of times:
 * about -90 dB. The estimate's own error is near -25 dB. */
#define SAME_DB (-75.0)

/* Both windows are off centre. */
static const prior windows = {1e-6, 6e-6, -100, 500, .snr_db = 20};
static const fading inside = {1.2e-6, 5.8e-6, 250, 200};
static const grid staggered = {1, 2, 10, 27, 3, 4, 2, .seed = 1};
static const grid lattice = {1, 2, 10, 27, 3, 4, 0, .seed = 2};

typedef struct {
    rig *map;
    size_t dense_rank;
    double difference_db;
} outcome;

static rig *start(const scene *s, const prior *p, const char *options)
{
    char yaml[400];
    snprintf(yaml, sizeof yaml,
             "{plugin: map, delay_window_s: [%g, %g], doppler_window_hz: [%g, %g], "
             "doppler_shape: %s, snr_db: %g, %s}",
             p->delay_low_s, p->delay_high_s, p->doppler_low_hz, p->doppler_high_hz,
             p->jakes ? "jakes" : "flat", p->snr_db, options);
    return rig_create(yaml, &s->layout, NULL);
}

static void judge(outcome *o, scene *s, const fade_frame *frame, const fade_cf *known,
                  const prior *p)
{
    fade_cf *want = fade_arena_alloc(&s->arena, channel_size(s), sizeof *want);
    o->dense_rank = dense_map(&s->layout, frame, known, p, want);
    o->difference_db = difference_db(rig_estimate(o->map, frame)->channel, want, channel_size(s));
}

static outcome run(scene *s, const prior *p, const char *options, const fading *f)
{
    outcome o = {.map = start(s, p, options)};
    set_fading(s, f);
    const fade_frame *frame = scene_send(s, 0.01);
    judge(&o, s, frame, frame->pilots, p);
    return o;
}

static void finish(const outcome *o, scene *s, double limit_db)
{
    ck_assert_double_lt(o->difference_db, limit_db);
    rig_destroy(o->map);
    scene_destroy(s);
}

static const struct {
    grid g;
    bool is_lattice;
} layouts[] = {
    {{1, 2, 10, 27, 3, 4, 2, .seed = 1}, false},
    {{1, 3, 10, 27, 3, 4, 0, .seed = 2}, true},
    {{2, 5, 9, 25, 2, 4, 2, .seed = 3}, false},
    {{1, 1, 10, 27, 3, 2, 0, .hidden_share = 0.3, .seed = 4}, false},
    {{1, 1, 10, 27, 3, 2, 1, .uneven_power = true, .seed = 5}, false},
    {{1, 1, 4, 31, 1, 1, 0, .uneven_power = true, .seed = 6}, true}, /* as dsss has */
    {{1, 2, 60, 1, 4, 1, 0, .seed = 7}, true},                       /* a single carrier */
    {{1, 2, 1, 100, 1, 3, 0, .seed = 8}, true},                      /* a single symbol */
    {{1, 1, 1, 1, 1, 1, 0, .seed = 9}, true},
    {{1, 1, 2, 650, 1, 6, 3, .seed = 10}, false}, /* wide enough to be rebuilt in segments */
};

START_TEST(full_rank_on_any_layout)
{
    scene *s = grid_scene(layouts[_i].g);
    const outcome o = run(s, &windows, "rank: full", &inside);
    ck_assert_double_eq(rig_figure(o.map, "lattice"), layouts[_i].is_lattice);
    ck_assert_double_eq(rig_figure(o.map, "tiles"), 1);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(lte_uses_true_frequencies_and_times)
{
    scene *s = lte_scene(6, 2, 1, 1);
    const outcome o = run(s, &windows, "rank: full", &inside);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(jakes_spectrum)
{
    prior p = windows;
    p.jakes = true;
    scene *s = grid_scene(_i ? lattice : staggered);
    const outcome o = run(s, &p, "rank: full", &inside);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(fixed_snr_is_obeyed_when_wrong)
{
    prior p = windows;
    p.snr_db = -3;
    scene *s = grid_scene(staggered);
    const outcome o = run(s, &p, "rank: full", &inside);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(largest_products)
{
    prior p = windows;
    p.count = 7;
    scene *s = grid_scene(_i ? lattice : staggered);
    const outcome o = run(s, &p, "rank_count: 7", &inside);
    ck_assert_double_eq(rig_figure(o.map, "rank"), 7);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(separable_rank)
{
    prior p = windows;
    p.time_rank = 2;
    p.freq_rank = 3;
    scene *s = grid_scene(_i ? lattice : staggered);
    const outcome o = run(s, &p, "rank: separable, time_rank: 2, freq_rank: 3", &inside);
    ck_assert_double_eq(rig_figure(o.map, "time_rank"), 2);
    ck_assert_double_eq(rig_figure(o.map, "freq_rank"), 3);
    ck_assert_double_eq(rig_figure(o.map, "lattice"), _i);
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(threshold_picks_the_rank)
{
    prior p = windows;
    p.threshold_db = 25;
    scene *s = grid_scene(staggered);
    const outcome o = run(s, &p, "rank_threshold_db: 25", &inside);
    ck_assert_double_eq(rig_figure(o.map, "rank"), o.dense_rank);
    /* The basis is computed only to a tenth of the threshold, and its error enters squared. */
    finish(&o, s, -50);
}
END_TEST

START_TEST(default_rank_loses_nothing_that_matters)
{
    scene *s = grid_scene(staggered);
    const outcome o = run(s, &windows, "rank: largest", &inside);
    ck_assert_double_lt(rig_figure(o.map, "rank"), o.dense_rank / 2.0);
    /* 20 dB under the estimate's own error, so it adds 0.04 dB. */
    finish(&o, s, -42);
}
END_TEST

START_TEST(walsh_codes)
{
    /* Despreading loses nothing if the channel is still over a code. */
    const prior p = {1e-6, 6e-6, 0, 0, .snr_db = 20};
    scene *s = grid_scene((grid){2, 2, 8, 20, 2, 2, 0, .walsh = true, .seed = 1});
    const outcome o = run(s, &p, "rank: full", &(fading){1e-6, 6e-6, 0, 0});
    finish(&o, s, SAME_DB);
}
END_TEST

START_TEST(holes_in_the_band_and_uneven_times)
{
    scene *s = grid_scene((grid){1, 2, 8, 16, 1, 1, 0, .hidden_share = 0.2 * _i, .seed = 1});
    double freqs_hz[16], times_s[8];
    for (int k = 0; k < 16; k++) {
        freqs_hz[k] = SPACING_HZ * (k + 0.3 * sin(k) + (k > 9 ? 7 : 0));
    }
    s->layout.freqs_hz = freqs_hz;
    s->layout.flags |= FADE_LAYOUT_UNEVEN;
    outcome o = {.map = start(s, &windows, "rank: full")};
    for (int n = 0; n < 3; n++) {
        for (int m = 0; m < 8; m++) {
            times_s[m] = 1e-4 * (m + 0.9 * fade_rng_uniform(&s->rng));
        }
        set_fading(s, &inside);
        fade_frame frame = *scene_send(s, 0.01);
        frame.times_s = times_s;
        judge(&o, s, &frame, frame.pilots, &windows);
        ck_assert_double_lt(o.difference_db, SAME_DB);
    }
    finish(&o, s, SAME_DB);
}
END_TEST

static const struct {
    grid g;
    const char *options;
    double limit_db;
} decided[] = {
    {{1, 4, 8, 16, 3, 4, 2, .seed = 1}, "rank: full, decision_rounds: 1", SAME_DB + 10},
    /* These converge on it, and must end far below the estimate's error of -45 dB. */
    {{1, 4, 8, 16, 3, 4, 2, .modulation = "16qam", .seed = 2},
     "rank: full, decision_rounds: 12",
     -60},
    {{2, 6, 8, 16, 3, 4, 2, .seed = 3}, "rank: full, decision_rounds: 12", -60},
};

START_TEST(decisions_act_as_pilots)
{
    /* At this SNR every decision is right, so the reference may know all that was sent. */
    prior p = windows;
    p.snr_db = 32;
    scene *s = grid_scene(decided[_i].g);
    outcome o = {.map = start(s, &p, decided[_i].options)};
    set_fading(s, &inside);
    judge(&o, s, scene_send(s, pow(10, -3.2)), s->sent, &p);
    ck_assert_double_eq(rig_figure(o.map, "decided_share"), 1);
    finish(&o, s, decided[_i].limit_db);
}
END_TEST

START_TEST(tracked_snr_matches_the_true_one)
{
    const double snr_db = 15.0 * _i;
    prior p = windows;
    p.snr_db = snr_db;
    scene *s = grid_scene(staggered);
    rig *rigs[] = {
        start(s, &p, "rank: full"), /* shown above to be the dense solution */
        rig_create("{plugin: map, delay_window_s: [1e-6, 6e-6], doppler_window_hz: [-100, 500]}",
                   &s->layout, NULL)};
    double nmse_db[2];
    compare(s, &inside, pow(10, -snr_db / 10), 20, 100, rigs, 2, nmse_db);
    /* The error is stationary in the SNR, so measuring that to 1 dB costs far less than this. */
    ck_assert_double_eq_tol(nmse_db[1], nmse_db[0], 0.2);
    /* 2000 degrees of freedom give 2%; a prior wider than the channel reads a few percent low. */
    set_fading(s, &inside);
    const fade_estimate *got = rig_estimate(rigs[1], scene_send(s, pow(10, -snr_db / 10)));
    ck_assert_double_eq_tol(10 * log10(got->noise_power_lin), -snr_db, 0.5);
    rig_destroy(rigs[0]);
    rig_destroy(rigs[1]);
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("map_dense");
    TCase *c = tcase_create("dense");
    tcase_add_loop_test(c, full_rank_on_any_layout, 0, FADE_COUNT(layouts));
    tcase_add_test(c, lte_uses_true_frequencies_and_times);
    tcase_add_loop_test(c, jakes_spectrum, 0, 2);
    tcase_add_test(c, fixed_snr_is_obeyed_when_wrong);
    tcase_add_loop_test(c, largest_products, 0, 2);
    tcase_add_loop_test(c, separable_rank, 0, 2);
    tcase_add_test(c, threshold_picks_the_rank);
    tcase_add_test(c, default_rank_loses_nothing_that_matters);
    tcase_add_test(c, walsh_codes);
    tcase_add_loop_test(c, holes_in_the_band_and_uneven_times, 0, 2);
    tcase_add_loop_test(c, decisions_act_as_pilots, 0, FADE_COUNT(decided));
    tcase_add_loop_test(c, tracked_snr_matches_the_true_one, 0, 4);
    suite_add_tcase(suite, c);
    return suite;
}
