/* The host's figures, intervals and flags, from sparse's results on known channels. */
#include "rig.h"
#include "suites.h"

#include "metrics/meter.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define RESOLUTION_S (1 / 4.5e6)

typedef struct {
    scene *scene;
    rig *rig;
    scene_facts facts;
    plugin_description plugin;
    meter *meter;
    report report;
} bench;

/* LTE with 25 resource blocks, on one antenna. */
static void open_bench(bench *b, const char *options, uint32_t ports, int64_t window)
{
    char yaml[128];
    snprintf(yaml, sizeof yaml, "{waveform: {type: lte, cell_id: 7, prb: 25, ports: %u}}", ports);
    *b = (bench){.scene = scene_create(yaml, 1, 7.68e6, 2e9, 1)};
    snprintf(yaml, sizeof yaml, "{%s plugin: sparse}", options);
    b->rig = rig_create(yaml, &b->scene->layout, NULL);
    b->facts.layout = b->facts.shape.layout = b->scene->layout;
    b->facts.shape.full_scale_power_lin = 512;
    b->facts.array = array_facts_of(&b->facts.layout, 0);
    b->plugin = (plugin_description){.kind = FADE_ESTIMATOR, .parts = rig_plugin(b->rig)->parts};
    const metrics_settings config = {
        .threshold_db = 25, .window_frames = window, .dbm_offset_db = -10};
    b->meter = meter_create(&b->plugin, &b->facts, &config, NULL);
    ck_assert_ptr_nonnull(b->meter);
}

static void measure(bench *b, const fade_frame *frame)
{
    meter_add_estimate(b->meter, &(observed_frame){.frame = *frame}, rig_estimate(b->rig, frame));
}

/* Sends the channel that the scene holds. */
static void send(bench *b, double noise, int n_frames)
{
    for (int i = 0; i < n_frames; i++) {
        measure(b, scene_send(b->scene, noise));
    }
}

static const channel_figures *finish(bench *b)
{
    ck_assert(meter_summary(b->meter, &b->report));
    meter_destroy(b->meter);
    rig_destroy(b->rig);
    scene_destroy(b->scene);
    return &b->report.channel;
}

static void assert_holds(const channel_figures *c, double rms_s)
{
    ck_assert_double_le(c->rms_interval_s.low, rms_s);
    ck_assert_double_ge(c->rms_interval_s.high, rms_s);
}

START_TEST(a_diffuse_channel_has_its_spread_and_its_snr)
{
    /* Flat profiles, whose spread no threshold changes: from far inside one resolution bin to
     * beyond one symbol's unambiguous range. */
    static const double lengths_s[] = {0.1e-6, 1.5e-6, 13e-6};
    enum { TAPS = 32 };
    double delays_s[TAPS], powers[TAPS];
    for (int i = 0; i < TAPS; i++) {
        delays_s[i] = lengths_s[_i] * i / TAPS;
        powers[i] = 1.0 / TAPS;
    }
    bench b;
    open_bench(&b, "", 1, 20);
    for (int frame = 0; frame < 100; frame++) {
        scene_fade(b.scene, 2, delays_s, powers, TAPS, 150);
        send(&b, 0.03, 1);
    }
    const channel_figures *c = finish(&b);
    const double rms_s = lengths_s[_i] / sqrt(12);
    /* 27 draws of the fading: 10% at one sigma in one bin, and less over many. */
    ck_assert_double_eq_tol(c->delay.rms_s / rms_s, 1, _i ? 0.08 : 0.3);
    assert_holds(c, rms_s);
    ck_assert_double_eq_tol(c->snr_db, -10 * log10(0.03), _i ? 0.8 : 2);
    if (_i) {
        /* The correlation is sinc(length f). */
        ck_assert_double_eq_tol(c->measured_bw_50_hz * lengths_s[_i], 0.603, 0.06);
        ck_assert_uint_eq(b.report.flags & (FLAG_UNRESOLVED | FLAG_UNEXPLAINED), 0);
    }
}
END_TEST

START_TEST(one_path_is_unresolved_whatever_the_ports_timing)
{
    bench b;
    open_bench(&b, "", 2, 20);
    scene_add_path(b.scene, 0, 1, 0.2e-6, 0, 0);
    scene_add_path(b.scene, 1, I, _i ? 1.2e-6 : 0.2e-6, 0, 0);
    send(&b, 0.01, 20);
    const channel_figures *c = finish(&b);
    ck_assert_uint_eq(b.report.flags, FLAG_UNRESOLVED);
    ck_assert_double_eq(c->rms_interval_s.low, 0);
    ck_assert_double_le(c->rms_interval_s.high, 0.1 * RESOLUTION_S);
    ck_assert_double_nan(c->measured_bw_50_hz);
    /* Each port's pilot has unit power, and a full-scale tone 512. */
    ck_assert_double_eq_tol(c->pilot_power_dbfs, -10 * log10(512), 0.05);
    ck_assert_double_eq_tol(c->pilot_power_dbm, c->pilot_power_dbfs - 10, 1e-9);
}
END_TEST

START_TEST(two_close_paths_keep_their_spread_in_any_phase)
{
    const double apart_s = 0.9 * RESOLUTION_S, rms_s = apart_s * sqrt(0.5) / 1.5;
    bench b;
    open_bench(&b, "", 1, 20);
    scene_add_path(b.scene, 0, 1, 0, 0, 0);
    scene_add_path(b.scene, 0, sqrtf(0.5F) * fade_turn(_i / 4.0), apart_s, 0, 0);
    send(&b, 0.003, 20);
    const channel_figures *c = finish(&b);
    ck_assert_double_eq_tol(c->delay.rms_s / rms_s, 1, 0.02);
    assert_holds(c, c->delay.rms_s);
}
END_TEST

START_TEST(the_host_sees_what_an_estimator_leaves_out)
{
    /* Without its dense part sparse does not look past 7 us, and takes this echo for one at 2. */
    const double rms_s = 13e-6 * 0.3 / 1.09;
    bench b;
    open_bench(&b, _i ? "dense: false," : "", 1, 20);
    scene_add_path(b.scene, 0, 1, 0, 0, 0);
    scene_add_path(b.scene, 0, 0.3F, 13e-6, 0, 0);
    send(&b, 0.01, 20);
    const channel_figures *c = finish(&b);
    ck_assert_uint_eq(b.report.flags, _i ? FLAG_UNEXPLAINED : 0);
    ck_assert_double_eq_tol(c->rms_interval_s.high / rms_s, 1.1, 0.15);
    ck_assert_double_eq_tol(c->delay.rms_s / rms_s, _i ? 0.15 : 1, 0.02);
}
END_TEST

START_TEST(a_weak_echo_at_the_combs_period_is_in_doubt)
{
    bench b;
    open_bench(&b, "", 1, 20);
    scene_add_path(b.scene, 0, 1, 0, 0, 0);
    scene_add_path(b.scene, 0, 0.1F, 1 / 90e3, 0, 0);
    send(&b, 0.01, 20);
    const channel_figures *c = finish(&b);
    ck_assert(b.report.flags & FLAG_AMBIGUOUS);
    ck_assert_double_ge(c->rms_interval_s.high, 0.95 * 0.1 / 1.01 / 90e3);
}
END_TEST

START_TEST(spoilt_frames_set_no_figure)
{
    /* As bits of ten frames: the first alone, one later, and six multicast subframes. */
    static const uint32_t patterns[] = {0x001, 0x040, 0x1ce};
    const double noise = 0.003;
    bench b;
    open_bench(&b, "", 1, 20);
    scene_add_path(b.scene, 0, 1, 0, 0, 0);
    scene_add_path(b.scene, 0, 0.5F, 1.5e-6, 0, 0);
    const size_t n = b.scene->layout.n_subcarriers;
    for (int frame = 0; frame < 40; frame++) {
        const fade_frame *sent = scene_send(b.scene, noise);
        const bool spoilt = patterns[_i] >> frame % 10 & 1 && (_i == 2 || frame < 10);
        for (size_t i = 2 * n; spoilt && i < 14 * n; i++) {
            b.scene->received[i] = fade_rng_gauss(&b.scene->rng);
        }
        measure(&b, sent);
    }
    const channel_figures *c = finish(&b);
    ck_assert_double_eq_tol(c->snr_db, 10 * log10(1.25 / noise), 0.5);
    ck_assert_double_eq_tol(c->delay.rms_s / 0.6e-6, 1, 0.02);
    ck_assert_msg(!(c->doppler_spread_hz > 10), "%g Hz", c->doppler_spread_hz);
    ck_assert_uint_eq(b.report.flags, _i == 2 ? FLAG_SPOILT : 0);
}
END_TEST

START_TEST(a_frame_without_signal_has_no_snr)
{
    bench b;
    open_bench(&b, "", 1, 20);
    scene_add_path(b.scene, 0, 1, 0, 0, 0);
    send(&b, 0.01, 10);
    scene_clear(b.scene);
    send(&b, 0.01, 5);
    meter_report(b.meter, &b.report, NULL);
    ck_assert(b.report.flags & FLAG_NO_SIGNAL);
    ck_assert_double_nan(b.report.channel.snr_db);
    ck_assert_double_eq_tol(finish(&b)->snr_db, 20, 0.5);
}
END_TEST

START_TEST(the_window_forgets)
{
    /* A long one is kept in blocks, here of four frames. */
    const int window = _i ? 100 : 10;
    bench b;
    open_bench(&b, "", 1, window);
    for (int part = 0; part < 2; part++) {
        scene_clear(b.scene);
        scene_add_path(b.scene, 0, 1, 0, 0, 0);
        scene_add_path(b.scene, 0, 1, part ? 1e-6 : 4e-6, 0, 0);
        send(&b, 0.01, window + 30);
        meter_report(b.meter, &b.report, NULL);
        ck_assert_double_eq_tol(b.report.channel.delay.rms_s, part ? 0.5e-6 : 2e-6, 0.01e-6);
        ck_assert_uint_eq(b.report.flags, 0);
    }
    finish(&b);
}
END_TEST

START_TEST(a_new_lock_adds_no_spread)
{
    bench b;
    open_bench(&b, "", 1, 20);
    for (int lock = 0; lock < 3; lock++) {
        meter_reset(b.meter);
        rig_plugin(b.rig)->reset(rig_state(b.rig));
        scene_clear(b.scene);
        scene_add_path(b.scene, 0, 1, lock * 0.4e-6, 0, 0);
        scene_add_path(b.scene, 0, 1, lock * 0.4e-6 + 0.8e-6, 0, 0);
        send(&b, 0.01, 12);
    }
    ck_assert_double_eq_tol(finish(&b)->delay.rms_s, 0.4e-6, 0.01e-6);
}
END_TEST

START_TEST(rices_k_is_the_steady_power_over_the_rest)
{
    enum { TAPS = 12 };
    double delays_s[TAPS], powers[TAPS];
    for (int i = 0; i < TAPS; i++) {
        delays_s[i] = 0.25e-6 * (i + 1);
        powers[i] = 0.25 / TAPS;
    }
    bench b;
    open_bench(&b, "", 1, 20);
    for (int frame = 0; frame < 200; frame++) {
        scene_fade(b.scene, 3, delays_s, powers, TAPS, 100);
        scene_add_path(b.scene, 0, 1, 0, 0, 0);
        send(&b, 0.1, 1);
    }
    /* About 450 draws of the scatter: 0.5 dB at one sigma. Uncorrected, the noise would cost 1.5.
     */
    ck_assert_double_eq_tol(finish(&b)->k_factor_db, 6, 1.2);
}
END_TEST

TCase *meter_tests(void)
{
    TCase *tests = tcase_create("meter");
    tcase_add_loop_test(tests, a_diffuse_channel_has_its_spread_and_its_snr, 0, 3);
    tcase_add_loop_test(tests, one_path_is_unresolved_whatever_the_ports_timing, 0, 2);
    tcase_add_loop_test(tests, two_close_paths_keep_their_spread_in_any_phase, 0, 4);
    tcase_add_loop_test(tests, the_host_sees_what_an_estimator_leaves_out, 0, 2);
    tcase_add_test(tests, a_weak_echo_at_the_combs_period_is_in_doubt);
    tcase_add_loop_test(tests, spoilt_frames_set_no_figure, 0, 3);
    tcase_add_test(tests, a_frame_without_signal_has_no_snr);
    tcase_add_loop_test(tests, the_window_forgets, 0, 2);
    tcase_add_test(tests, a_new_lock_adds_no_spread);
    tcase_add_test(tests, rices_k_is_the_steady_power_over_the_rest);
    return tests;
}
