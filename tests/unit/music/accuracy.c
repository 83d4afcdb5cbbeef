#include "field.h"
#include "suite.h"

#include <fadescope/array.h>
#include <math.h>
#include <string.h>

START_TEST(counts_and_places_up_to_four_sources_on_five_antennas)
{
    field *f = circle();
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.02, 0);
    add_sources(f, scattered, _i);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_waves(e, scattered, _i, 0.5);
    ck_assert_double_eq(rig_figure(r, "signals"), _i);
    /* At worst one eigenvalue of 4096 snapshots, good to 1/64; allow four of that. */
    ck_assert_double_eq_tol(e->noise_power_lin / 0.02, 1, 4.0 / 64);
    ck_assert_str_eq(e->note, _i ? "" : "no signal above the noise");
    finish(f, r);
}
END_TEST

START_TEST(error_and_stated_deviation_meet_the_cramer_rao_bound)
{
    enum { M = 6, N = 200, TRIALS = 300 };
    const double snr = 2, doa_deg = 25, slope = FADE_PI * cos(doa_deg * DEG);
    const double bound_deg =
        sqrt(6 * (1 + 1 / (M * snr)) / (N * snr * M * (M * M - 1))) / slope / DEG;
    field *f = field_create(M, 0.5, 1, N);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    double error = 0, stated = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        set_noise(f, 1 / snr, 0);
        add_signal(f, &(wave){doa_deg, 1}, 1);
        const fade_path *p = nearest(rig_estimate(r, &f->frame), doa_deg);
        error += pow(p->doa_deg - doa_deg, 2) / TRIALS;
        stated += p->doa_std_deg / TRIALS;
    }
    /* An RMS over 300 trials is good to 4%; allow three of that. */
    ck_assert_double_eq_tol(sqrt(error) / bound_deg, 1, 0.12);
    ck_assert_double_eq_tol(stated / bound_deg, 1, 0.05);
    finish(f, r);
}
END_TEST

START_TEST(a_weak_neighbour_leaves_the_stated_deviation_true)
{
    enum { TRIALS = 300 };
    const wave pair[] = {{10, 1}, {55, 0.3f}};
    field *f = field_create(5, -0.35, 1, 256);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    double ratio = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        set_noise(f, 0.01, 0);
        add_sources(f, pair, 2);
        const fade_path *p = nearest(rig_estimate(r, &f->frame), 10);
        ratio += pow((p->doa_deg - 10) / p->doa_std_deg, 2) / TRIALS;
    }
    ck_assert_double_eq_tol(sqrt(ratio), 1, 0.12); /* as above */
    finish(f, r);
}
END_TEST

START_TEST(separates_coherent_paths_unasked)
{
    static const struct {
        uint32_t n_rx;
        double size_m;
        size_t count;
    } cases[] = {{4, 0.5, 2}, {8, 0.5, 3}, {5, -0.35, 2}, {8, -0.6, 3}, {40, 0.5, 3}};
    field *f = field_create(cases[_i].n_rx, cases[_i].size_m, 2, 256);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    for (int turn = 0; turn < 8; turn++) {
        const wave paths[] = {{-40 + turn, 1}, {10, 0.8f * fade_turn(turn / 8.0)}, {45, 0.4f}};
        set_noise(f, 0.01, 0);
        add_signal(f, paths, cases[_i].count);
        expect_waves(rig_estimate(r, &f->frame), paths, cases[_i].count, 0.5);
        ck_assert_double_eq(rig_figure(r, "signals"), 1);
    }
    rig_destroy(r);
    r = rig_create("{plugin: music, decorrelate: false}", &f->layout, NULL);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    ck_assert_uint_le(e->n_paths, 1);
    ck_assert_ptr_nonnull(strstr(e->note, "unexplained"));
    finish(f, r);
}
END_TEST

START_TEST(a_long_line_separates_six_equal_echoes)
{
    const wave paths[] = {{-55, 1}, {-30, I}, {-12, -1}, {5, 1}, {27, -I}, {50, I}};
    field *f = field_create(16, 0.5, 2, 256);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.1, 0);
    add_signal(f, paths, 6);
    expect_waves(rig_estimate(r, &f->frame), paths, 6, 0.1);
    finish(f, r);
}
END_TEST

START_TEST(every_spectrum_peaks_at_both_of_two_coherent_paths)
{
    static const char *const entries[] = {"{plugin: music}", "{plugin: music, method: capon}",
                                          "{plugin: music, method: bartlett}"};
    const wave paths[] = {{-30, 1}, {30, -0.8f}};
    field *f = field_create(8, 0.5, 8, 256);
    rig *r = rig_create(entries[_i], &f->layout, NULL);
    set_noise(f, 0.1, 0);
    add_signal(f, paths, 2);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    expect_waves(e, paths, 2, 0.5);
    const float *bins = e->angle_spectrum;
    ck_assert(e->has & FADE_HAS_ANGLE_SPECTRUM);
    ck_assert(bins[30] > bins[29] && bins[30] > bins[31] && bins[330] > 10 * bins[0]);
    ck_assert_double_eq_tol(bins[150] / bins[30], 1, 1e-4); /* the mirror image */
    /* The two responses are orthogonal, so a beam holds its path and an eighth of the noise. */
    ck_assert_double_eq_tol(bins[330], _i ? 1 + 0.1 / 8 : 1, 0.03);
    finish(f, r);
}
END_TEST

START_TEST(music_resolves_what_one_beam_merges)
{
    const wave close[] = {{0, 1}, {5, 1}};
    field *f = field_create(8, 0.5, 8, 256);
    set_noise(f, 0.01, 0);
    add_sources(f, close, 2);
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    expect_waves(rig_estimate(r, &f->frame), close, 2, 0.1);
    rig_destroy(r);
    r = rig_create("{plugin: music, method: bartlett}", &f->layout, NULL);
    const fade_estimate *e = rig_estimate(r, &f->frame);
    ck_assert_uint_eq(e->n_paths, 1);
    /* Half way, and it owns up to that. */
    ck_assert_double_eq_tol(e->paths[0].doa_deg, 2.5, 0.1);
    ck_assert_double_eq_tol(e->paths[0].doa_std_deg, 2.5, 0.1);
    finish(f, r);
}
END_TEST

START_TEST(a_band_shuts_out_a_stronger_neighbour)
{
    field *f = circle();
    fade_cf response[5];
    set_noise(f, 0.01, 0);
    fade_array_steer(&f->layout, 200, response);
    add_response(f, response, 40, 61);
    fade_array_steer(&f->layout, 70, response);
    for (size_t i = 0; i < 5; i++) {
        response[i] *= 1000;
    }
    add_response(f, response, 61, 256);
    add_response(f, response, 0, 40);
    rig *r = rig_create("{plugin: music, band_hz: [40e3, 60e3]}", &f->layout, NULL);
    expect_waves(rig_estimate(r, &f->frame), &(wave){200, 1}, 1, 0.2);
    fade_error err;
    ck_assert_ptr_null(rig_create("{plugin: music, band_hz: [433e6, 434e6]}", &f->layout, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "holds none of the"));
    finish(f, r);
}
END_TEST

START_TEST(lines_work_at_any_angle_and_spacing)
{
    static const struct {
        double spacing_m, broadside_deg, doa_deg, want_deg;
    } cases[] = {{0.5, 0, 84, 84},    {0.5, 0, -84, -84}, {0.49, 0, 84, 84},     {0.2, 0, 160, 20},
                 {0.5, 60, 100, 100}, {0.5, 90, 320, 40}, {1, 0, 64.158, -5.739}};
    field *f = field_create(4, cases[_i].spacing_m, 4, 256);
    for (size_t i = 0; i < 4; i++) {
        const double along_m = f->positions_m[i].x, turn_rad = cases[_i].broadside_deg * DEG;
        f->positions_m[i] = (fade_point){
            cases[_i].broadside_deg == 90 ? 0 : along_m * cos(turn_rad), -along_m * sin(turn_rad)};
    }
    rig *r = rig_create("{plugin: music}", &f->layout, NULL);
    set_noise(f, 0.001, 0);
    add_signal(f, &(wave){cases[_i].doa_deg, 1}, 1);
    /* At a whole wavelength, sines of 0.9 and -0.1 look alike. */
    expect_waves(rig_estimate(r, &f->frame), &(wave){cases[_i].want_deg, 1}, 1, 0.2);
    finish(f, r);
}
END_TEST

START_TEST(runs_on_an_ofdm_grid)
{
    scene *s = scene_create("{waveform: {type: ofdm, fft_size: 256, cp_length: 32, pilots: comb},"
                            " array: {geometry: ula, spacing_m: 0.15}}",
                            4, 1.92e6, 1e9, 1);
    scene_add_path(s, 0, 1, 0, -20, 0);
    scene_add_path(s, 0, 0.5f, 2e-6, 35, 0);
    rig *r = rig_create("{plugin: music}", &s->layout, NULL);
    expect_waves(rig_estimate(r, scene_send(s, 0.01)), (wave[]){{-20, 1}, {35, 0.5f}}, 2, 0.2);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("music_accuracy");
    TCase *c = tcase_create("all");
    tcase_add_loop_test(c, counts_and_places_up_to_four_sources_on_five_antennas, 0, 5);
    tcase_add_test(c, error_and_stated_deviation_meet_the_cramer_rao_bound);
    tcase_add_test(c, a_weak_neighbour_leaves_the_stated_deviation_true);
    tcase_add_loop_test(c, separates_coherent_paths_unasked, 0, 5);
    tcase_add_loop_test(c, every_spectrum_peaks_at_both_of_two_coherent_paths, 0, 3);
    tcase_add_test(c, a_long_line_separates_six_equal_echoes);
    tcase_add_test(c, music_resolves_what_one_beam_merges);
    tcase_add_test(c, a_band_shuts_out_a_stronger_neighbour);
    tcase_add_loop_test(c, lines_work_at_any_angle_and_spacing, 0, 7);
    tcase_add_test(c, runs_on_an_ofdm_grid);
    suite_add_tcase(suite, c);
    return suite;
}
