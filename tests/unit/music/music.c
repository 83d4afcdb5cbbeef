#include "rig.h"
#include "suite.h"

#include <fadescope/array.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

static const double DEG = FADE_PI / 180;

/* Frames of independent snapshots. The wavelength is 1 m, and subcarrier k is at k kHz. */
typedef struct {
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    fade_point *positions_m;
    fade_cf *received;
    size_t n; /* snapshots */
    fade_rng rng;
} field;

typedef struct {
    double doa_deg;
    fade_cf gain;
} wave;

/* A line along x with this spacing, or for a negative size a circle of that radius. */
static field *field_create(uint32_t n_rx, double size_m, uint32_t n_symbols, uint32_t n_subcarriers)
{
    fade_arena arena = {0};
    field *f = fade_arena_alloc(&arena, 1, sizeof *f);
    f->n = (size_t)n_symbols * n_subcarriers;
    f->positions_m = fade_arena_alloc(&arena, n_rx, sizeof *f->positions_m);
    f->received = fade_arena_alloc(&arena, n_rx * f->n, sizeof *f->received);
    double *freqs_hz = fade_arena_alloc(&arena, n_subcarriers, sizeof *freqs_hz);
    const double *times_s = fade_arena_alloc(&arena, n_symbols, sizeof *times_s);
    for (uint32_t k = 0; k < n_subcarriers; k++) {
        freqs_hz[k] = 1e3 * k;
    }
    for (uint32_t i = 0; i < n_rx; i++) {
        const double angle = 2 * FADE_PI * i / n_rx;
        f->positions_m[i] = size_m > 0 ? (fade_point){i * size_m, 0}
                                       : (fade_point){-size_m * sin(angle), -size_m * cos(angle)};
    }
    f->layout = (fade_layout){.struct_size = sizeof f->layout,
                              .n_tx = 1,
                              .n_rx = n_rx,
                              .n_symbols = n_symbols,
                              .n_subcarriers = n_subcarriers,
                              .freqs_hz = freqs_hz,
                              .times_s = times_s,
                              .pilots = fade_arena_alloc(&arena, f->n, sizeof(fade_cf)),
                              .elements = fade_arena_alloc(&arena, f->n, 1),
                              .frame_period_s = 1,
                              .carrier_hz = FADE_LIGHT_MPS,
                              .positions_m = f->positions_m};
    f->frame = (fade_frame){.struct_size = sizeof f->frame,
                            .times_s = times_s,
                            .received = f->received,
                            .pilots = f->layout.pilots};
    f->rng = fade_rng_seed(n_rx, f->n);
    f->arena = arena;
    return f;
}

static field *circle(void)
{
    return field_create(5, -0.35, 16, 256);
}

static void finish(field *f, rig *r)
{
    rig_destroy(r);
    fade_arena_free(&f->arena);
}

/* Starts a frame with noise whose power rises by `tilt_db` from each antenna to the next. */
static void set_noise(field *f, double power_lin, double tilt_db)
{
    for (size_t i = 0; i < f->layout.n_rx; i++) {
        const float amplitude = (float)sqrt(power_lin * pow(10, tilt_db * (double)i / 10));
        for (size_t t = 0; t < f->n; t++) {
            f->received[i * f->n + t] = amplitude * fade_rng_gauss(&f->rng);
        }
    }
}

/* One signal of constant unit power on subcarriers first..end-1, with this response [rx]. */
static void add_response(field *f, const fade_cf *response, size_t first, size_t end)
{
    for (size_t t = 0; t < f->n; t++) {
        const size_t k = t % f->layout.n_subcarriers;
        const fade_cf value = k >= first && k < end ? fade_turn(fade_rng_uniform(&f->rng)) : 0;
        for (size_t i = 0; i < f->layout.n_rx; i++) {
            f->received[i * f->n + t] += value * response[i];
        }
    }
}

/* One signal by all of these paths, which are thus coherent. */
static void add_signal(field *f, const wave *waves, size_t count)
{
    fade_cf response[FADE_MAX_CHANNELS] = {0}, one[FADE_MAX_CHANNELS];
    for (size_t w = 0; w < count; w++) {
        fade_array_steer(&f->layout, waves[w].doa_deg, one);
        for (size_t i = 0; i < f->layout.n_rx; i++) {
            response[i] += waves[w].gain * one[i];
        }
    }
    add_response(f, response, 0, SIZE_MAX);
}

static void add_sources(field *f, const wave *waves, size_t count)
{
    for (size_t w = 0; w < count; w++) {
        add_signal(f, waves + w, 1);
    }
}

static double apart_deg(double a, double b)
{
    return fabs(remainder(a - b, 360));
}

static const fade_path *nearest(const fade_estimate *e, double doa_deg)
{
    ck_assert_msg(e->n_paths > 0, "no path: %s", e->note);
    const fade_path *best = e->paths;
    for (const fade_path *p = e->paths; p < e->paths + e->n_paths; p++) {
        best = apart_deg(p->doa_deg, doa_deg) < apart_deg(best->doa_deg, doa_deg) ? p : best;
    }
    return best;
}

/* Just these waves, each within five of its stated deviations, which must themselves be under
 * `std_deg`. Powers are held to 1 dB: a neighbour's small error in bearing leaks into them. */
static void expect_waves(const fade_estimate *e, const wave *waves, size_t count, double std_deg)
{
    ck_assert_msg(e->n_paths == count, "%u paths, not %zu: %s", e->n_paths, count, e->note);
    for (size_t w = 0; w < count; w++) {
        const fade_path *p = nearest(e, waves[w].doa_deg);
        ck_assert_double_le(p->doa_std_deg, std_deg);
        ck_assert_double_le(apart_deg(p->doa_deg, waves[w].doa_deg), 5 * p->doa_std_deg + 1e-3);
        ck_assert_double_eq_tol(10 * log10(p->power_lin / fade_power(waves[w].gain)), 0, 1);
        ck_assert(isnan(p->delay_s) && isnan(p->doppler_hz));
    }
}

static void expect_note(const fade_estimate *e, uint32_t n_paths, const char *words)
{
    ck_assert_uint_eq(e->n_paths, n_paths);
    ck_assert_msg(strstr(e->note, words), "the note is \"%s\"", e->note);
}

static const wave scattered[] = {{20, 1}, {300, 0.5f * I}, {130, 0.7f}, {215, -0.5f}};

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
    ck_assert_ptr_nonnull(strstr(err.message, "about the carrier"));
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
    Suite *suite = suite_create("music");
    TCase *c = tcase_create("all");
    tcase_add_loop_test(c, counts_and_places_up_to_four_sources_on_five_antennas, 0, 5);
    tcase_add_test(c, error_and_stated_deviation_meet_the_cramer_rao_bound);
    tcase_add_test(c, a_weak_neighbour_leaves_the_stated_deviation_true);
    tcase_add_loop_test(c, unequal_noise_is_no_source, 0, 3);
    tcase_add_loop_test(c, false_alarms_keep_to_their_rate, 0, 4);
    tcase_add_test(c, no_bearing_between_bursts);
    tcase_add_loop_test(c, separates_coherent_paths_unasked, 0, 5);
    tcase_add_loop_test(c, every_spectrum_peaks_at_both_of_two_coherent_paths, 0, 3);
    tcase_add_test(c, a_long_line_separates_six_equal_echoes);
    tcase_add_test(c, music_resolves_what_one_beam_merges);
    tcase_add_test(c, a_band_shuts_out_a_stronger_neighbour);
    tcase_add_loop_test(c, lines_work_at_any_angle_and_spacing, 0, 7);
    tcase_add_loop_test(c, a_badly_calibrated_array_is_named, 0, 2);
    tcase_add_loop_test(c, many_antennas_tell_a_path_in_clutter_from_random_phases, 0, 2);
    tcase_add_loop_test(c, a_dead_antenna_is_left_out, 0, 2);
    tcase_add_loop_test(c, says_why_there_is_no_bearing, 0, 3);
    tcase_add_loop_test(c, refuses_one_snapshot_and_an_absurd_array, 0, 2);
    tcase_add_loop_test(c, works_at_odd_sizes, 0, 8);
    tcase_add_loop_test(c, scale_phase_and_instruction_set_change_nothing, 0, 3);
    tcase_add_test(c, runs_on_an_ofdm_grid);
    suite_add_tcase(suite, c);
    return suite;
}
