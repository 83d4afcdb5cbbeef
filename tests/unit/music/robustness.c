#include "field.h"
#include "suite.h"

#include <fadescope/array.h>
#include <fadescope/simd.h>
#include <math.h>
#include <string.h>

START_TEST(unequal_noise_is_no_source)
{
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.03, 3);
    add_sources(f, scattered, _i);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_waves(e, scattered, _i, 0.5);
    /* The mean of 0.03 times 1, 2, 4, 8 and 16; each is found to a few percent. */
    ck_assert_double_eq_tol(e->noise_power_lin / (0.03 * 31 / 5), 1, 0.1);
    finish(f, r);
}
END_TEST

/* As the blind waveform's: the FFT of its Tukey window is these taps, and little else. */
static void correlate_bins(field *f)
{
    for (size_t t = 0; t + 6 < f->layout.n_rx * f->n; t++) {
        fade_cf *x = f->received + t;
        x[0] = 0.9045F * x[3] - 0.2559F * (x[2] + x[4]) - 0.1508F * (x[1] + x[5]) -
               0.0512F * (x[0] + x[6]);
    }
}

START_TEST(false_alarms_keep_to_their_rate)
{
    enum { TRIALS = 400 };
    field *f = field_create(_i == 3 ? 12 : 4, 0.5, _i == 3 ? 1 : 4, _i == 3 ? 8 : 64);
    f->layout.n_tx = _i != 1;
    rig *r = rig_create("{plugin: music, false_alarm: 0.02}", &f->layout, NULL);
    int alarms = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        set_noise(f, 1, _i == 0);
        if (_i == 1) {
            correlate_bins(f);
        }
        for (size_t t = 0; _i == 2 && t < 4 * f->n; t++) {
            f->received[t] *= t % 64 < 16 ? 1 : 0.01f; /* a narrow filter */
        }
        rig_estimate(r, &f->frame);
        alarms += rig_figure(r, "signals") > 0;
    }
    /* At most 8 are expected, with a deviation of 2.8. */
    ck_assert_int_le(alarms, 16);
    finish(f, r);
}
END_TEST

START_TEST(no_bearing_between_bursts)
{
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    for (size_t frame = 0; frame < 5; frame++) {
        set_noise(f, 0.01, 1);
        add_sources(f, scattered + frame / 2, frame % 2);
        expect_waves(rig_estimate(r, &f->frame), scattered + frame / 2, frame % 2, 0.1);
    }
    finish(f, r);
}
END_TEST

START_TEST(a_badly_calibrated_array_is_named)
{
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    const double errors_deg[] = {0, 1, -1, 1, -0.5}, sizes[] = {3, 20};
    fade_cf response[5];
    fade_array_steer(&f->layout, 50, response);
    for (size_t i = 0; i < 5; i++) {
        response[i] *= fade_turn(errors_deg[i] * sizes[_i] / 360);
    }
    set_noise(f, 0.001, 0);
    add_response(f, response, 0, SIZE_MAX);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    ck_assert_int_eq(strstr(e->note, "calibration") != NULL, _i > 0);
    expect_waves(e, &(wave){50, 1}, 1, sizes[_i] / 2);
    finish(f, r);
}
END_TEST

START_TEST(many_antennas_tell_a_path_in_clutter_from_random_phases)
{
    field *f = field_create(32, 0.5, 1, 256);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    fade_cf response[32];
    fade_array_steer(&f->layout, 25, response);
    for (size_t i = 0; i < 32; i++) {
        response[i] = (float)_i * response[i] + fade_turn(fade_rng_uniform(&f->rng));
    }
    set_noise(f, 0.01, 0);
    add_response(f, response, 0, SIZE_MAX);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_note(e, _i, _i ? "unexplained" : "no bearing");
    /* Clutter as strong as the path moves it by 0.27 degrees RMS; allow four of that. */
    ck_assert(!_i || apart_deg(e->paths[0].doa_deg, 25) < 1.1);
    finish(f, r);
}
END_TEST

START_TEST(a_dead_antenna_is_left_out)
{
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.01, 0);
    add_sources(f, scattered, 2);
    for (size_t t = 0; t < f->n; t++) {
        f->received[3 * f->n + t] = 0.1f * (float)_i * fade_rng_gauss(&f->rng);
    }
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_waves(e, scattered, 2, 0.5);
    expect_note(e, 2, "channel 3");
    memset(f->received, 0, 2 * f->n * sizeof *f->received);
    memset(f->received + 3 * f->n, 0, f->n * sizeof *f->received);
    expect_note(rig_estimate(r, &f->frame), 0, "too few antennas");
    memset(f->received, 0, 5 * f->n * sizeof *f->received);
    expect_note(rig_estimate(r, &f->frame), 0, "silent");
    add_sources(f, scattered, 2);
    e = rig_estimate(r, &f->frame);
    expect_waves(e, scattered, 2, 0.01);
    ck_assert(isnan(e->noise_power_lin));
    finish(f, r);
}
END_TEST

START_TEST(says_why_there_is_no_bearing)
{
    static const char *const reasons[] = {"no array", "carrier", "two or more"};
    field *f = field_create(_i == 2 ? 1 : 3, 0.5, 4, 64);
    set_noise(f, 0.1, 0);
    add_sources(f, scattered, 1);
    f->layout.positions_m = _i == 0 ? NULL : f->positions_m;
    f->layout.carrier_hz = _i == 1 ? NAN : FADE_LIGHT_MPS;
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_note(e, 0, reasons[_i]);
    ck_assert(!(e->has & FADE_HAS_ANGLE_SPECTRUM));
    finish(f, r);
}
END_TEST

START_TEST(refuses_one_snapshot_and_an_absurd_array)
{
    field *f = _i ? field_create(5, -1e4, 4, 64) : field_create(4, 0.5, 1, 1);
    fade_error err;
    ck_assert_ptr_null(rig_create("{plugin: music}", &f->layout, &err));
    ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(err.message, _i ? "metres" : "snapshots"));
    fade_arena_free(&f->arena);
}
END_TEST

START_TEST(works_at_odd_sizes)
{
    static const uint32_t sizes[][3] = {{2, 1, 37},   {3, 101, 1}, {4, 3, 7},   {6, 5, 103},
                                        {7, 1, 1031}, {9, 7, 77},  {40, 1, 13}, {40, 1, 12000}};
    field *f = field_create(sizes[_i][0], 0.5, sizes[_i][1], sizes[_i][2]);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.01, 0);
    add_sources(f, scattered, 1);
    expect_waves(rig_estimate(r, &f->frame), scattered, 1, 1);
    finish(f, r);
}
END_TEST

START_TEST(scale_phase_and_instruction_set_change_nothing)
{
    static const fade_cf factors[] = {1e-9f, 1e9f * I, 1};
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.1, 1);
    add_sources(f, scattered, 2);
    const fade_path before = *nearest(rig_estimate(r, &f->frame), 300);
    for (size_t t = 0; t < 5 * f->n; t++) {
        f->received[t] *= factors[_i];
    }
    fade_simd_limit(_i == 2 ? FADE_SIMD_PORTABLE : FADE_SIMD_AVX512);
    const fade_path *after = nearest(rig_estimate(r, &f->frame), 300);
    fade_simd_limit(FADE_SIMD_AVX512);
    /* Only float rounding, about 1e-7 of the covariance, differs. */
    ck_assert_double_eq_tol(after->doa_deg, before.doa_deg, 1e-3);
    ck_assert_double_eq_tol(after->power_lin / fade_power(factors[_i]) / before.power_lin, 1, 1e-4);
    finish(f, r);
}
END_TEST

/* Scatterers about the source, more than 32 antennas resolve. Their misfit is not white. */
START_TEST(standard_error_covers_diffuse_multipath_on_a_large_array)
{
    enum { TRIALS = 40, RAYS = 40 };
    field *f = field_create(32, 0.5, 4, 64);
    rig *r = rig_create("{plugin: music, decorrelate: false}", &f->layout, NULL);
    int held = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        wave waves[1 + RAYS] = {{20, 1}};
        for (int i = 1; i <= RAYS; i++) {
            waves[i] = (wave){14 + 12 * fade_rng_uniform(&f->rng), 0.08F * fade_rng_gauss(&f->rng)};
        }
        set_noise(f, 0.01, 0);
        add_signal(f, waves, FADE_COUNT(waves));
        const fade_path *path = nearest(rig_estimate(r, &f->frame), 20);
        held += apart_deg(path->doa_deg, 20) < 1.96 * path->doa_std_deg;
    }
    /* 95% less three binomial deviations. Taken as white, the misfit would give half. */
    ck_assert_int_ge(held, 34);
    finish(f, r);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("music_robustness");
    TCase *c = tcase_create("all");
    tcase_add_loop_test(c, unequal_noise_is_no_source, 0, 3);
    tcase_add_loop_test(c, false_alarms_keep_to_their_rate, 0, 4);
    tcase_add_test(c, no_bearing_between_bursts);
    tcase_add_test(c, standard_error_covers_diffuse_multipath_on_a_large_array);
    tcase_add_loop_test(c, a_badly_calibrated_array_is_named, 0, 2);
    tcase_add_loop_test(c, many_antennas_tell_a_path_in_clutter_from_random_phases, 0, 2);
    tcase_add_loop_test(c, a_dead_antenna_is_left_out, 0, 2);
    tcase_add_loop_test(c, says_why_there_is_no_bearing, 0, 3);
    tcase_add_loop_test(c, refuses_one_snapshot_and_an_absurd_array, 0, 2);
    tcase_add_loop_test(c, works_at_odd_sizes, 0, 8);
    tcase_add_loop_test(c, scale_phase_and_instruction_set_change_nothing, 0, 3);
    suite_add_tcase(suite, c);
    return suite;
}
