/* Noise-like sources, and the noise itself. */
#include "capture.h"

#include <math.h>

enum { N = 1 << 16 };

static const char *const blind =
    "waveform: {type: blind, block_samples: 4096}, array: {geometry: ula, spacing_m: 0.5}";

/* Four deviations of a mean of N products of unit power. */
static const double limit = 4.0 / 256;

static double complex correlation(const fade_cf *a, const fade_cf *b, size_t lag)
{
    return fade_dot(a + lag, b, N - lag) / (double)(N - lag);
}

START_TEST(noise_is_white_gaussian_and_independent)
{
    /* A source 200 dB down leaves noise of unit power. */
    capture c = capture_run("paths: [{power_db: -200}], snr_db: -200, channels: 2", blind, N);
    const fade_cf *x = capture_channel(&c, 0);
    ck_assert_double_eq_tol(c.truth->noise_power_lin(c.state), 1, 1e-9);
    ck_assert_double_eq_tol(fade_energy(x, N) / N, 1, limit);
    ck_assert_double_le(cabs(correlation(x, capture_channel(&c, 1), 0)), limit);
    for (size_t lag = 1; lag <= 4096; lag *= 2) {
        ck_assert_double_le(cabs(correlation(x, x, lag)), limit);
    }
    for (int step = 0; step < 8; step++) {
        const double level = step - 3.5;
        double above = 0;
        for (size_t i = 0; i < N; i++) {
            above += (crealf(x[i]) * M_SQRT2 > level) + (cimagf(x[i]) * M_SQRT2 > level);
        }
        const double want = erfc(level / M_SQRT2) / 2;
        ck_assert_double_eq_tol(above / (2 * N), want, 4 * sqrt(want * (1 - want) / (2 * N)));
    }
    double complex square = 0;
    for (size_t i = 0; i < N; i++) {
        square += x[i] * x[i] / N;
    }
    ck_assert_double_le(cabs(square), M_SQRT2 * limit);
    capture_free(&c);
}
END_TEST

/* At this carrier the elements are half a wavelength apart. */
START_TEST(sources_are_independent_unless_coherent)
{
    const char *keys[] = {
        "carrier_hz: 299792458, channels: 2, paths: [{doa_deg: 30}, {doa_deg: 0, power_db: -6}]",
        "carrier_hz: 299792458, channels: 2, "
        "paths: [{doa_deg: 30}, {doa_deg: 0, power_db: -6, coherent: true}]"};
    capture c = capture_run(keys[_i], blind, N);
    const double weak = pow(10, -6.0 / 20);
    const double complex want = _i ? (I + weak) * (1 + weak) : I + weak * weak;
    const double complex got = correlation(capture_channel(&c, 1), capture_channel(&c, 0), 0);
    ck_assert_double_le(cabs(got - want), 2 * limit);
    capture_free(&c);
}
END_TEST

/* The delay is longer than a chunk, and not whole. */
START_TEST(echo_is_delayed_and_shifted)
{
    capture direct = capture_run("sample_rate_hz: 1e6, paths: [{}]", blind, N);
    capture echo = capture_run(
        "sample_rate_hz: 1e6, paths: [{delay_s: 2700.25e-6, doppler_hz: 300}]", blind, N);
    for (size_t i = 0; i < N; i++) {
        echo.samples[i] *= turn(-300e-6 * i);
    }
    for (size_t lag = 2697; lag < 2704; lag++) {
        const double complex got = correlation(echo.samples, direct.samples, lag);
        ck_assert_double_le(cabs(got - fade_sinc(lag - 2700.25)), limit);
    }
    capture_free(&direct);
    capture_free(&echo);
}
END_TEST

START_TEST(power_stays_in_the_band)
{
    capture c = capture_run("sample_rate_hz: 1e6, band_hz: [100e3, 200e3]", blind, N);
    ck_assert_double_eq_tol(fade_energy(c.samples, N) / N, 1, limit * sqrt(10));
    fade_cf *spectrum = fade_arena_alloc(&c.arena, N, sizeof *spectrum);
    fade_fft *fft = fade_fft_create(N, FADE_FFT_FORWARD);
    for (size_t i = 0; i < N; i++) {
        c.samples[i] *= pow(sin(FADE_PI * i / N), 2);
    }
    fade_fft_run(fft, c.samples, spectrum);
    const size_t low = (size_t)(0.098 * N), high = (size_t)(0.202 * N);
    const double outside = fade_energy(spectrum, low) + fade_energy(spectrum + high, N - high);
    /* A Blackman window's stopband starts 74 dB down, and falls. */
    ck_assert_double_le(outside / fade_energy(spectrum, N), 1e-7);
    fade_fft_destroy(fft);
    capture_free(&c);
}
END_TEST

START_TEST(bursts_keep_their_times)
{
    capture c = capture_run("sample_rate_hz: 1e6, start_sample: 100, "
                            "paths: [{delay_s: 20e-6, burst_s: 1e-3, burst_period_s: 5e-3}]",
                            blind, N);
    size_t wrong = 0;
    for (size_t i = 0; i < N; i++) {
        wrong += (c.samples[i] != 0) != ((i + 5000 - 120) % 5000 < 1000);
    }
    ck_assert_uint_eq(wrong, 0);
    capture_free(&c);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim blind");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, noise_is_white_gaussian_and_independent);
    tcase_add_loop_test(tests, sources_are_independent_unless_coherent, 0, 2);
    tcase_add_test(tests, echo_is_delayed_and_shifted);
    tcase_add_test(tests, power_stays_in_the_band);
    tcase_add_test(tests, bursts_keep_their_times);
    suite_add_tcase(suite, tests);
    return suite;
}
