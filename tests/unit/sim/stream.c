/* Blocks, sample types, repeatability and refusals. */
#include "capture.h"

#include <fadescope/simd.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { N = 14000 };

static const char *const lte = "waveform: {type: lte, cell_id: 7, prb: 6, ports: 2}";
static const char *const blind = "waveform: {type: blind, block_samples: 1024}";

/* Uses every stage, on three channels. */
static capture busy(const char *rest, const char *more)
{
    char keys[512];
    snprintf(keys, sizeof keys,
             "channels: 3, profile: etu, doppler_hz: 300, cfo_hz: 2e3, clock_ppm: 30, "
             "interferers: [{sir_db: 10, delay_s: 9e-6}], %s",
             more);
    return capture_run(keys, rest, N);
}

START_TEST(block_size_changes_nothing)
{
    const char *rest = _i ? blind : lte;
    const char *sizes[] = {"snr_db: 10, block_samples: 1", "snr_db: 10, block_samples: 1031"};
    capture usual = busy(rest, "snr_db: 10");
    for (size_t i = 0; i < FADE_COUNT(sizes); i++) {
        capture cut = busy(rest, sizes[i]);
        ck_assert(memcmp((void *)usual.samples, (void *)cut.samples, 3 * N * sizeof(fade_cf)) == 0);
        capture_free(&cut);
    }
    capture_free(&usual);
}
END_TEST

START_TEST(snr_only_scales_the_same_noise)
{
    capture clean = busy(lte, "seed: 1"), loud = busy(lte, "snr_db: 0");
    capture quiet = busy(lte, "snr_db: 20"), other = busy(lte, "seed: 2");
    ck_assert_double_eq(clean.truth->noise_power_lin(clean.state), 0);
    for (size_t i = 0; i < 3 * N; i++) {
        loud.samples[i] = clean.samples[i] + (loud.samples[i] - clean.samples[i]) / 10;
    }
    /* Float rounding is near -140 dB. */
    ck_assert_double_le(error_db(loud.samples, quiet.samples, 3 * N), -120);
    ck_assert_double_ge(error_db(other.samples, clean.samples, 3 * N), 0);
    capture_free(&clean);
    capture_free(&loud);
    capture_free(&quiet);
    capture_free(&other);
}
END_TEST

START_TEST(portable_path_agrees)
{
    const char *rest = _i ? blind : lte;
    capture fast = busy(rest, "snr_db: 5");
    fade_simd_limit(FADE_SIMD_PORTABLE);
    capture portable = busy(rest, "snr_db: 5");
    fade_simd_limit(FADE_SIMD_AVX512);
    /* They differ by the rounding that fused multiply-adds skip. */
    ck_assert_double_le(error_db(portable.samples, fast.samples, 3 * N), -115);
    capture_free(&fast);
    capture_free(&portable);
}
END_TEST

/* The level is high enough to clip. */
START_TEST(integers_are_rounded_and_clipped)
{
    const char *keys[] = {"level_db: -3, sample_type: ci16", "level_db: -3, sample_type: ci8",
                          "level_db: -3, sample_type: cu8"};
    const double step[] = {1 / 32768.0, 1 / 128.0, 1 / 127.5},
                 top[] = {1 - step[0], 1 - step[1], 1};
    fade_simd_limit(_i < 3 ? FADE_SIMD_AVX512 : FADE_SIMD_PORTABLE);
    capture exact = busy(lte, "level_db: -3"), stored = busy(lte, keys[_i % 3]);
    fade_simd_limit(FADE_SIMD_AVX512);
    double worst = 0, peak = 0;
    for (size_t i = 0; i < 2 * 3 * N; i++) {
        const double value = ((float *)exact.samples)[i];
        peak = fmax(peak, value);
        worst =
            fmax(worst, fabs(((float *)stored.samples)[i] - fmax(-1, fmin(top[_i % 3], value))));
    }
    ck_assert_double_gt(peak, 1);
    ck_assert_double_le(worst, step[_i % 3] / 2 + 1e-6);
    capture_free(&exact);
    capture_free(&stored);
}
END_TEST

START_TEST(integers_default_to_a_level_with_headroom)
{
    capture c = capture_run("sample_type: ci16, snr_db: -10", lte, N);
    /* Mostly noise, whose power N samples give to 0.04 dB. */
    ck_assert_double_eq_tol(10 * log10(fade_energy(c.samples, N) / N), -18, 0.3);
    capture_free(&c);
}
END_TEST

static const struct {
    const char *keys, *waveform;
} extremes[] = {
    {"paths: [{delay_s: 0.4e-6}, {delay_s: 30e-6}], clock_ppm: 1000",
     "ofdm, pilots: block, fft_size: 1, cp_length: 0"},
    {"profile: etu, doppler_hz: 500",
     "ofdm, fft_size: 37, subcarriers: 37, cp_length: 37, symbols: 1"},
    {"profile: eva, clock_ppm: 200, sample_rate_hz: 250e6",
     "ofdm, fft_size: 16384, subcarriers: 12000, cp_length: 0, symbols: 2"},
    {"profile: tdl-c, channels: 40, doppler_hz: 50",
     "ofdm, pilots: walsh, antennas: 8, fft_size: 16"},
    {"paths: [{delay_s: -0.1, delay_rate: 1e-4}, {delay_s: 0.1}], start_sample: 1000000000000",
     "lte, prb: 6"},
    {"profile: epa, sample_rate_hz: 40e3, start_sample: -1000000000000", "lte, prb: 100"},
    {"profile: eva, doppler_hz: 20e3, sample_rate_hz: 8e6", "lte, prb: 15"},
    {"paths: [{power_db: 200}], snr_db: -200, interferers: [{sir_db: -200}]", "lte, prb: 6"},
    {"paths: [{power_db: -200}], snr_db: 200, sample_type: cu8", "dsss, code: [1, 1]"},
    {"profile: tdl-e, doppler_hz: 1e-9, delay_s: -0.1, band_hz: [0, 0]", "blind"},
};

START_TEST(extreme_settings_give_finite_samples)
{
    enum { COUNT = 3000 };
    char rest[256];
    snprintf(rest, sizeof rest, "waveform: {type: %s}", extremes[_i].waveform);
    capture c = capture_run(extremes[_i].keys, rest, COUNT);
    double energy = 0;
    for (size_t i = 0; i < (size_t)c.n_channels * COUNT; i++) {
        energy += pow(cabs(c.samples[i]), 2);
    }
    ck_assert(isfinite(energy) && energy > 0);
    capture_free(&c);
}
END_TEST

START_TEST(duration_ends_the_stream)
{
    rig *r = sim_open("duration_s: 0.0051, carrier_hz: 806e6", lte, NULL);
    fade_stream stream = {.struct_size = sizeof stream};
    rig_plugin(r)->describe(rig_state(r), &stream);
    ck_assert_uint_eq(stream.n_samples, 9792);
    ck_assert_uint_eq(stream.n_channels, 2);
    fade_block block = {.struct_size = sizeof block};
    uint64_t total = 0;
    while (rig_plugin(r)->read(rig_state(r), &block, NULL) == FADE_OK) {
        total += block.n_samples;
        ck_assert_double_eq(block.carrier_hz, 806e6);
    }
    ck_assert_uint_eq(total, 9792);
    ck_assert_int_eq(rig_plugin(r)->read(rig_state(r), &block, NULL), FADE_END);
    ck_assert_ptr_null(rig_plugin(r)->extension("fadescope.truth/2"));
    rig_destroy(r);
}
END_TEST

START_TEST(doubtful_settings_warn)
{
    rig *r = sim_open("channels: 2, doppler_hz: 5, paths: [{doa_deg: 10}]", lte, NULL);
    ck_assert_ptr_nonnull(strstr(rig_warnings(r), "no array is configured"));
    ck_assert_ptr_nonnull(strstr(rig_warnings(r), "doppler_hz does nothing"));
    rig_destroy(r);
}
END_TEST

START_TEST(bad_settings_are_named)
{
    const struct {
        const char *keys, *rest, *reason;
    } cases[] = {
        {"seed: 1",
         "waveform: {type: csi, carrier_hz: 5e9, subcarrier_offsets_hz: [0, 1e6], "
         "snapshot_interval_s: 1e-3}",
         "not a signal"},
        {"prb: 7", lte, "prb is 7"},
        {"ports: 3", lte, "ports is 3"},
        {"tdd_config: 2", lte, "duplex: tdd"},
        {"sample_rate_hz: 1000", lte, "no subcarrier"},
        {"burst_s: 1e-3", lte, "only for the waveform blind"},
        {"prefix: extended", blind, "only for the waveform lte"},
        {"band_hz: [0, 5e6]", blind, "half the sample rate"},
        {"burst_s: 2, burst_period_s: 1", blind, "no longer"},
        {"profile: flat, delay_spread_s: 1e-6", lte, "two or more delays"},
        {"paths: [{doa_rate_deg_s: 1}]", lte, "no doa_deg"},
        {"profile: eva, doppler_hz: 200e3", lte, "the limit is"},
        {"interferers: [{}, {doppler_hz: 200e3}]", lte, "interferer 2"},
        {"profile: eva, channels: 3",
         "waveform: {type: lte}, array: {positions_m: [[0, 0], [1, 0]]}", "2 positions"},
    };
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        fade_error err = {0};
        ck_assert_msg(!sim_open(cases[i].keys, cases[i].rest, &err), "took %s", cases[i].keys);
        ck_assert_msg(strstr(err.message, cases[i].reason), "%s", err.message);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim stream");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, block_size_changes_nothing, 0, 2);
    tcase_add_test(tests, snr_only_scales_the_same_noise);
    tcase_add_loop_test(tests, portable_path_agrees, 0, 2);
    tcase_add_loop_test(tests, integers_are_rounded_and_clipped, 0, 6);
    tcase_add_test(tests, integers_default_to_a_level_with_headroom);
    tcase_add_loop_test(tests, extreme_settings_give_finite_samples, 0, FADE_COUNT(extremes));
    tcase_add_test(tests, duration_ends_the_stream);
    tcase_add_test(tests, doubtful_settings_warn);
    tcase_add_test(tests, bad_settings_are_named);
    suite_add_tcase(suite, tests);
    return suite;
}
