/* whiten's error rates, against a genie that knows both channels and sees the same frames. Limits
 * on these ratios lie 15 to 50% above the method's long-run values: more where errors are few. */
#include "link.h"
#include "suite.h"

#include <fadescope/simd.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

#define TEDS_WINDOWS                                                                               \
    "plugin: whiten, profile: flat, delay_window_s: [0, 5e-6], doppler_window_hz: [-74, 74]"
#define ETU_WINDOWS "plugin: whiten, delay_window_s: [0, 5e-6], doppler_window_hz: [-70, 70]"

static const link_spec teds = {.grid = GRID_TEDS,
                               .channel = CHANNEL_EVEN,
                               .doppler_hz = 74,
                               .snr_db = 20,
                               .interferer_lin = 1};
static const link_spec etu = {
    .channel = CHANNEL_ETU, .doppler_hz = 70, .snr_db = 20, .interferer_lin = 1};
static const link_spec eva = {
    .channel = CHANNEL_EVA, .doppler_hz = 70, .snr_db = 20, .interferer_lin = 1};

/* Errors come in bursts, so 1000 of them give this ratio to about 8%. */
static void expect_calibrated(link_score s)
{
    ck_assert_double_eq_tol(log(s.errors / s.expected_errors), 0, 0.3);
}

static double db(double lin)
{
    return 10 * log10(lin);
}

START_TEST(rejects_an_equal_interferer)
{
    const link_score s = link_run(teds, "{" TEDS_WINDOWS ", noise_power: 0.01, rounds: 0}", 200);
    ck_assert_double_le(s.errors / s.genie_errors, 1.9);
    ck_assert_double_le(s.errors / link_run(teds, "{plugin: mrc}", 200).errors, 0.07);
    expect_calibrated(s);
}
END_TEST

/* A prior as strong as all that is received errs three times as often here. */
START_TEST(rejects_an_interferer_a_hundred_times_stronger)
{
    link_spec spec = etu;
    spec.interferer_lin = 100;
    const link_score s = link_run(spec, "{" ETU_WINDOWS "}", 100);
    ck_assert_double_le(s.errors / s.genie_errors, 4.5);
}
END_TEST

/* Decision rounds would find a signal in anything. */
START_TEST(noise_or_an_interferer_alone_gives_no_sinr)
{
    link_spec spec = eva;
    spec.snr_db = -40;
    spec.interferer_lin = _i ? 1e6 : 0;
    ck_assert_double_eq(link_run(spec, "{plugin: whiten}", 30).n_measured, 0);
}
END_TEST

/* Plain residuals, or weights that are not normalised at each element, fail here. */
START_TEST(costs_little_without_an_interferer)
{
    link_spec spec = teds;
    spec.snr_db = 10;
    spec.interferer_lin = 0;
    const link_score s = link_run(spec, "{" TEDS_WINDOWS ", noise_power: 0.1, rounds: 0}", 200);
    ck_assert_double_le(s.errors / s.genie_errors, 1.3);
    expect_calibrated(s);
}
END_TEST

/* The weights have more unknowns than there are pilots, and only the wanted signal to cancel. */
START_TEST(many_antennas_keep_a_signal_that_is_alone)
{
    const link_spec spec = {GRID_LTE, 4U << _i, .n_symbols = 4, .channel = CHANNEL_STILL,
                            .snr_db = 30};
    const link_score s = link_run(spec, "{plugin: whiten}", 4);
    ck_assert_double_eq(s.errors, 0);
    ck_assert_double_eq(s.n_measured, 4);
}
END_TEST

START_TEST(four_antennas_keep_three_for_diversity)
{
    link_spec spec = teds;
    spec.n_rx = 4;
    spec.snr_db = 8;
    spec.interferer_lin = 3.16;
    const link_score s = link_run(spec, "{" TEDS_WINDOWS ", noise_power: 0.158, rounds: 0}", 150);
    ck_assert_double_le(s.errors / s.genie_errors, 2.2);
    expect_calibrated(s);
}
END_TEST

START_TEST(decision_rounds_halve_the_errors)
{
    const link_score plain = link_run(etu, "{" ETU_WINDOWS ", noise_power: 0.01, rounds: 0}", 150);
    const link_score rounds = link_run(etu, "{" ETU_WINDOWS ", noise_power: 0.01}", 150);
    ck_assert_double_le(plain.errors / plain.genie_errors, 4.6);
    ck_assert_double_le(rounds.errors / plain.errors, 0.6);
    ck_assert_double_le(
        plain.errors / link_run(etu, "{plugin: irc, noise_power: 0.01}", 150).errors, 0.5);
    expect_calibrated(plain);
    expect_calibrated(rounds);
}
END_TEST

/* Nulling leaves one antenna's worth of signal, so the genie's mean SINR is the SNR. The ratio of
 * two fading powers reads about 0.5 dB high. */
START_TEST(finds_windows_and_noise_and_reports_sinr)
{
    link_spec spec = eva;
    spec.delay_s = 3e-6;
    spec.shift_hz = 300;
    radio_link *l = link_create(spec);
    rig *r = rig_create("{plugin: whiten}", &l->layout, NULL);
    link_score s = {0};
    double noise_lin = 0, n_noises = 0;
    for (int i = 0; i < 200; i++) {
        link_count(l, rig_detect(r, link_send(l), NULL), &s);
        const double figure = rig_figure(r, "noise_power_lin");
        noise_lin += isnan(figure) ? 0 : figure;
        n_noises += !isnan(figure);
    }
    ck_assert(s.n_measured >= 190 && n_noises >= 190); /* a deep fade gives no figures */
    ck_assert_double_le(s.errors / s.genie_errors, 1.9);
    ck_assert_double_eq_tol(db(noise_lin / n_noises), -20, 0.5);
    ck_assert_double_eq_tol(db(s.before_lin), 0.5, 1);
    ck_assert_double_eq_tol(db(s.after_lin), 20, 1);
    /* The paths span 3 to 5.5 us and 230 to 370 Hz. */
    ck_assert_double_eq_tol(rig_figure(r, "delay_window_low_s"), 2.6e-6, 0.7e-6);
    ck_assert_double_eq_tol(rig_figure(r, "delay_window_high_s"), 6e-6, 1.5e-6);
    ck_assert_double_eq_tol(rig_figure(r, "doppler_window_low_hz"), 180, 90);
    ck_assert_double_eq_tol(rig_figure(r, "doppler_window_high_hz"), 420, 90);
    rig_destroy(r);
    link_destroy(l);
}
END_TEST

static const struct {
    link_spec spec;
    const char *options;
} variants[] = {
    {{.modulation = FADE_16QAM, .snr_db = 27}, "rounds: 2"},
    {{.modulation = FADE_64QAM, .snr_db = 33}, "rounds: 2"},
    {{.grid = GRID_UPLINK, .snr_db = 15}, "rounds: 2"},
    {{.grid = GRID_UPLINK, .modulation = FADE_16QAM, .n_subcarriers = 120, .snr_db = 24},
     "rounds: 1"},
    {{.n_subcarriers = 301, .snr_db = 20}, "rounds: 1"},
    {{.n_symbols = 42, .snr_db = 20}, "tile_symbols: 21, tile_subcarriers: 48"},
    {{.snr_db = 20}, "rank: separable"},
    {{.snr_db = 20}, "rank: full"},
    {{.snr_db = 20}, "max_rank: 8, rank_threshold: 1e-3"},
    {{.n_rx = 3, .snr_db = 10}, "rounds: 2"},
};

/* The yardstick is a two-antenna null, which leaves one antenna: mrc there, with the true channel
 * and no interferer, errs about 1% at these SNRs. whiten may lose 4 dB to it. */
START_TEST(every_option_rejects_the_interferer)
{
    link_spec spec = variants[_i].spec;
    spec.channel = CHANNEL_EVA;
    spec.doppler_hz = 70;
    spec.interferer_lin = 1;
    char yaml[200];
    snprintf(yaml, sizeof yaml,
             "{plugin: whiten, delay_window_s: [0, 2.5e-6], doppler_window_hz: [-70, 70], %s}",
             variants[_i].options);
    const int n_frames = spec.n_symbols || spec.n_subcarriers ? 12 : 30;
    const link_score s = link_run(spec, yaml, n_frames);
    spec.n_rx = spec.n_rx ? spec.n_rx - 1 : 1;
    spec.interferer_lin = 0;
    spec.snr_db -= 4;
    ck_assert_double_le(s.errors, link_run(spec, "{plugin: mrc}", n_frames).errors);
    ck_assert_double_eq_tol(log(s.errors / s.expected_errors), 0,
                            0.6); /* of a few hundred errors */
}
END_TEST

START_TEST(ranks_are_ordered)
{
    const char *const rules[] = {"max_rank: 5", "rank: reduced", "rank: separable", "rank: full"};
    radio_link *l = link_create(etu);
    link_send(l);
    double before = 0;
    for (size_t i = 0; i < FADE_COUNT(rules); i++) {
        char yaml[200];
        snprintf(yaml, sizeof yaml, "{" ETU_WINDOWS ", rounds: 0, rank_threshold: 1e-4, %s}",
                 rules[i]);
        rig *r = rig_create(yaml, &l->layout, NULL);
        rig_detect(r, &l->frame, NULL);
        const double rank = rig_figure(r, "rank");
        ck_assert(i == 0 ? rank == 5 : rank > before);
        before = rank;
        rig_destroy(r);
    }
    link_destroy(l);
}
END_TEST

/* The root mean square difference of two runs' symbols, the second on a changed frame. */
static double symbol_change(uint32_t n_rx, fade_cf gain, double delay_s, fade_simd simd)
{
    link_spec spec = eva;
    spec.n_rx = n_rx;
    spec.interferer_lin = 0.1;
    radio_link *l = link_create(spec);
    rig *first = rig_create("{plugin: whiten}", &l->layout, NULL);
    rig *second = rig_create("{plugin: whiten}", &l->layout, NULL);
    const fade_detection *a = rig_detect(first, link_send(l), NULL);
    for (size_t i = 0; i < (size_t)n_rx * 14 * 72; i++) {
        l->received[i] *= gain * fade_turn(-l->layout.freqs_hz[i % 72] * delay_s);
    }
    fade_simd_limit(simd);
    const fade_detection *b = rig_detect(second, &l->frame, NULL);
    double sum = 0;
    for (size_t i = 0; i < l->layout.n_data; i++) {
        sum += fade_power(a->symbols[i] - b->symbols[i]) / (double)l->layout.n_data;
    }
    rig_destroy(first);
    rig_destroy(second);
    link_destroy(l);
    return sqrt(sum);
}

/* The noise on a symbol is 0.1; rounding in single precision stays thirty times under it. */
START_TEST(scale_phase_delay_and_instruction_set_change_nothing)
{
    const double limit = 3e-3;
    ck_assert_double_le(symbol_change(2 + _i, 1e-9F * I, 0, FADE_SIMD_AVX512), limit);
    ck_assert_double_le(symbol_change(2 + _i, -1e9F, 2e-6, FADE_SIMD_AVX512), limit);
    for (int level = FADE_SIMD_AVX2; level < SIMD_LEVELS && use_simd((fade_simd)level); level++) {
        ck_assert_double_le(symbol_change(2 + _i, 1, 0, FADE_SIMD_PORTABLE), limit);
    }
}
END_TEST

static link_score run_scaled(rig *r, radio_link *l, size_t first_rx, size_t end_rx, float gain)
{
    const size_t size = (size_t)l->layout.n_symbols * l->layout.n_subcarriers;
    link_send(l);
    for (size_t i = first_rx * size; i < end_rx * size; i++) {
        l->received[i] *= gain;
    }
    link_score s = {0};
    link_count(l, rig_detect(r, &l->frame, NULL), &s);
    return s;
}

START_TEST(survives_silence_noise_dead_antennas_and_gain_steps)
{
    link_spec spec = eva;
    spec.n_rx = 3;
    radio_link *l = link_create(spec);
    rig *r = rig_create("{plugin: whiten}", &l->layout, NULL);
    link_score s = run_scaled(r, l, 0, 3, 0);
    ck_assert(s.expected_errors == s.bits / 2 && s.n_measured == 0);
    double ber = 0; /* errors come in bursts, so one frame would not do */
    for (int i = 0; i < 20; i++) {
        s = run_scaled(r, l, 1, 2, 0);
        ber += s.errors / s.bits / 20;
    }
    ck_assert_double_le(ber, 0.03); /* two antennas still null; mrc errs 15% */
    l->spec.snr_db = -60;
    s = run_scaled(r, l, 0, 0, 1);
    ck_assert_double_ge(s.expected_errors / s.bits, 0.25);
    l->spec.snr_db = 400;
    s = run_scaled(r, l, 0, 3, 1e-3F);
    ck_assert_double_le(s.errors / s.bits, 0.001);
    l->spec.interferer_lin = 0;
    s = run_scaled(r, l, 0, 2, 0);
    ck_assert_double_le(s.errors / s.bits, 0.01);
    ck_assert_ptr_nonnull(strstr(rig_detect(r, &l->frame, NULL)->note, "only 1 of 3"));
    rig_destroy(r);
    link_destroy(l);
}
END_TEST

START_TEST(reset_forgets_everything)
{
    radio_link *l = link_create(etu);
    rig *used = rig_create("{plugin: whiten}", &l->layout, NULL);
    rig *fresh = rig_create("{plugin: whiten}", &l->layout, NULL);
    for (int i = 0; i < 12; i++) {
        rig_detect(used, link_send(l), NULL);
    }
    rig_plugin(used)->reset(rig_state(used));
    ck_assert_mem_eq(rig_detect(used, &l->frame, NULL)->llr,
                     rig_detect(fresh, &l->frame, NULL)->llr,
                     l->layout.n_data * FADE_QPSK * sizeof(float));
    rig_destroy(used);
    rig_destroy(fresh);
    link_destroy(l);
}
END_TEST

static const link_spec shapes[] = {
    {.grid = GRID_TEDS, .n_subcarriers = 1, .n_symbols = 61},
    {.grid = GRID_TEDS, .n_subcarriers = 33, .n_symbols = 1},
    {.grid = GRID_TEDS, .n_subcarriers = 5, .n_symbols = 7},
    {.grid = GRID_TEDS, .n_subcarriers = 11, .n_symbols = 10, .n_rx = 16},
};

START_TEST(works_on_odd_shapes)
{
    link_spec spec = shapes[_i];
    spec.channel = CHANNEL_FLAT;
    spec.snr_db = 35;
    spec.interferer_lin = 1;
    const link_score s = link_run(
        spec, "{plugin: whiten, doppler_window_hz: [-5, 5], delay_window_s: [0, 1e-6]}", 10);
    ck_assert_double_le(s.errors / s.bits, 0.01); /* mrc errs 12% on two antennas */
}
END_TEST

START_TEST(unusable_layouts_are_refused)
{
    radio_link *l = link_create((link_spec){0});
    fade_layout layout = l->layout;
    expect_refusal("{plugin: whiten, tile_subcarriers: 4}", &layout, "raise tile_symbols");
    expect_refusal("{plugin: whiten, max_rank: 1000}", &layout, "512 at most");
    expect_refusal("{plugin: whiten, delay_window_s: [0, 1e-4], doppler_window_hz: [-9e3, 9e3]}",
                   &layout, "narrow the windows");
    layout.n_rx = 1;
    expect_refusal("{plugin: whiten}", &layout, "use mrc");
    layout.n_rx = 40;
    expect_refusal("{plugin: whiten}", &layout, "use irc");
    layout.n_tx = 2;
    expect_refusal("{plugin: whiten}", &layout, "one layer");
    layout = l->layout;
    layout.flags = FADE_LAYOUT_UNEVEN;
    expect_refusal("{plugin: whiten}", &layout, "same times");
    link_destroy(l);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("whiten");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, rejects_an_equal_interferer);
    tcase_add_test(tests, rejects_an_interferer_a_hundred_times_stronger);
    tcase_add_loop_test(tests, noise_or_an_interferer_alone_gives_no_sinr, 0, 2);
    tcase_add_test(tests, costs_little_without_an_interferer);
    tcase_add_loop_test(tests, many_antennas_keep_a_signal_that_is_alone, 0, 3);
    tcase_add_test(tests, four_antennas_keep_three_for_diversity);
    tcase_add_test(tests, decision_rounds_halve_the_errors);
    tcase_add_test(tests, finds_windows_and_noise_and_reports_sinr);
    tcase_add_loop_test(tests, every_option_rejects_the_interferer, 0, FADE_COUNT(variants));
    tcase_add_test(tests, ranks_are_ordered);
    tcase_add_loop_test(tests, scale_phase_delay_and_instruction_set_change_nothing, 0, 2);
    tcase_add_test(tests, survives_silence_noise_dead_antennas_and_gain_steps);
    tcase_add_test(tests, reset_forgets_everything);
    tcase_add_loop_test(tests, works_on_odd_shapes, 0, FADE_COUNT(shapes));
    tcase_add_test(tests, unusable_layouts_are_refused);
    suite_add_tcase(suite, tests);
    return suite;
}
