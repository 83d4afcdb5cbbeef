/* The pilots' delay profile and its gate, against closed forms. */
#include "rig.h"
#include "suites.h"

#include <fadescope/profile.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    scene *scene;
    fade_pilots *pilots;
    fade_profiler *profiler;
} bench;

static bench open_cell(uint32_t prb)
{
    char yaml[128];
    snprintf(yaml, sizeof yaml, "{waveform: {type: lte, cell_id: 8, prb: %u, ports: 1}}", prb);
    bench b = {.scene = scene_create(yaml, 1, 7.68e6, 2e9, 1)};
    b.pilots = fade_pilots_create(&b.scene->layout, NULL);
    b.profiler = fade_profiler_create(&b.scene->layout, b.pilots, NULL);
    ck_assert_ptr_nonnull(b.profiler);
    return b;
}

static void close_cell(bench *b)
{
    fade_profiler_destroy(b->profiler);
    fade_pilots_destroy(b->pilots);
    scene_destroy(b->scene);
}

static const fade_profile *run(bench *b, double noise)
{
    fade_pilots_run(b->pilots, scene_send(b->scene, noise));
    return fade_profiler_run(b->profiler);
}

/* The power within six resolution bins of a delay, and its moments about that, in those bins. */
static void moments_near(const fade_profile *p, double delay_s, double out[3])
{
    const size_t n = p->n_bins;
    const double scale = p->step_s / p->resolution_s;
    out[0] = out[1] = out[2] = 0;
    for (size_t i = 0; i < n; i++) {
        const double d = (p->first_s + (double)i * p->step_s - delay_s) / p->step_s;
        const double power = p->moments[i], first = p->moments[n + i];
        if (fabs(d * scale) <= 6) {
            out[0] += power;
            out[1] += (d * power + first) * scale;
            out[2] += (d * d * power + 2 * d * first + p->moments[2 * n + i]) * scale * scale;
        }
    }
}

START_TEST(a_lone_path_has_its_delay_and_no_spread)
{
    /* Also past 11.1 us, where one symbol's pilots repeat. */
    static const double delays_s[] = {0, 0.37e-6, 3.1e-6, 13.3e-6};
    static const double tapers[] = {1, 0.6, 0.3};
    bench b = open_cell(_i / 4 ? 25 : 6);
    double sums[3];
    fade_profiler_set_taper(b.profiler, _i / 4 ? tapers[_i / 4 - 1] : 1);
    scene_add_path(b.scene, 0, 2, delays_s[_i % 4], 0, 0);
    moments_near(run(&b, 0), delays_s[_i % 4], sums);
    /* The flattest taper has 0.1% of its power further out. */
    ck_assert_double_eq_tol(sums[0], 4, 0.01);
    /* What is left comes from sampling the taper's slope: a fiftieth of a bin. */
    ck_assert_double_eq_tol(sums[1] / sums[0], 0, 0.01);
    ck_assert_double_le(sqrt(fabs(sums[2] / sums[0])), 0.025);
    close_cell(&b);
}
END_TEST

START_TEST(paths_far_inside_one_bin_keep_their_spread)
{
    /* Over four phases a quarter turn apart the two paths' beat cancels exactly. */
    bench b = open_cell(25);
    const double apart_s = 0.2 / 4.5e6;
    double total[3] = {0};
    for (int quarter = 0; quarter < 4; quarter++) {
        double sums[3];
        scene_clear(b.scene);
        scene_add_path(b.scene, 0, 1, 1e-6 - apart_s / 2, 0, 0);
        scene_add_path(b.scene, 0, fade_turn(quarter / 4.0), 1e-6 + apart_s / 2, 0, 0);
        moments_near(run(&b, 0), 1e-6, sums);
        total[0] += sums[0];
        total[2] += sums[2];
    }
    /* The resolution bin is 0.9% under 1 / 4.5 MHz, since the pilots skip DC. */
    ck_assert_double_eq_tol(sqrt(total[2] / total[0]), 0.1, 0.002);
    close_cell(&b);
}
END_TEST

START_TEST(a_moving_path_leaves_no_image)
{
    /* Combs that were simply interleaved would leave (pi 100 Hz 0.25 ms)^2, or -22 dB. */
    bench b = open_cell(25);
    double own[3], image[3];
    scene_add_path(b.scene, 0, 1, 1e-6, 0, 100);
    const fade_profile *p = run(&b, 0);
    moments_near(p, 1e-6, own);
    moments_near(p, 1e-6 + p->ambiguity_s, image);
    ck_assert_double_le(image[0] / own[0], 1e-5);
    close_cell(&b);
}
END_TEST

/* The mean of 200 frames of a path at 1 us and one at 9 us, in noise of unit power. */
static void gate_two_paths(bench *b, double first, double second, fade_gate *gate,
                           fade_arena *arena)
{
    enum { FRAMES = 200 };
    const fade_profile *p = fade_profiler_last(b->profiler);
    double *mean = fade_arena_alloc(arena, p->n_bins, sizeof *mean);
    ck_assert(fade_gate_init(gate, p, arena));
    scene_add_path(b->scene, 0, (float)sqrt(first), 1e-6, 0, 0);
    scene_add_path(b->scene, 0, (float)sqrt(second), 9e-6, 0, 0);
    for (int frame = 0; frame < FRAMES; frame++) {
        run(b, 1);
        for (size_t i = 0; i < p->n_bins; i++) {
            mean[i] += p->moments[i] / (double)FRAMES;
        }
    }
    fade_gate_run(gate, mean, FRAMES);
}

START_TEST(the_gate_finds_the_floor_and_a_path_under_the_noise)
{
    bench b = open_cell(25);
    fade_arena arena = {0};
    fade_gate gate;
    gate_two_paths(&b, _i, _i * 0.01, &gate, &arena);
    const fade_profile *p = fade_profiler_last(b.profiler);
    /* 200 frames of 45 independent bins: 1.1% at one sigma. */
    ck_assert_double_eq_tol(gate.floor / fade_profiler_noise_gain(b.profiler), 1, 0.04);
    double early = 0, late = 0;
    for (size_t i = 0; i < p->n_bins; i++) {
        *(p->first_s + (double)i * p->step_s < 5e-6 ? &early : &late) += gate.level[i];
    }
    ck_assert_double_eq_tol(early, _i, 0.04);
    /* A bin's noise of 0.005 is known to 7%, and the path's skirts may not pass. */
    ck_assert_double_eq_tol(late, _i * 0.01, _i ? 0.004 : 1e-12);
    fade_arena_free(&arena);
    close_cell(&b);
}
END_TEST

START_TEST(too_few_pilots_give_no_profile)
{
    fade_cf values[2 * 12];
    for (size_t i = 0; i < FADE_COUNT(values); i++) {
        values[i] = i < 12;
    }
    scene *s = scene_with_pilots("{waveform: {type: ofdm, fft_size: 64, cp_length: 8}}", values, 1,
                                 2, 12, 1, 1e6, 1e9, 1);
    fade_pilots *pilots = fade_pilots_create(&s->layout, NULL);
    fade_error err = {0};
    ck_assert_ptr_null(fade_profiler_create(&s->layout, pilots, &err));
    ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
    fade_pilots_destroy(pilots);
    scene_destroy(s);
}
END_TEST

TCase *profile_tests(void)
{
    TCase *tests = tcase_create("profile");
    tcase_add_loop_test(tests, a_lone_path_has_its_delay_and_no_spread, 0, 16);
    tcase_add_test(tests, paths_far_inside_one_bin_keep_their_spread);
    tcase_add_test(tests, a_moving_path_leaves_no_image);
    tcase_add_loop_test(tests, the_gate_finds_the_floor_and_a_path_under_the_noise, 0, 2);
    tcase_add_test(tests, too_few_pilots_give_no_profile);
    return tests;
}
