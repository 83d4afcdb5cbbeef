/* The last stage of the linear detectors, against sums over whole constellations. */
#include "soft_output.h"
#include "suite.h"

#include <fadescope/dsp.h>
#include <fadescope/signal.h>
#include <fadescope/simd.h>

#include <math.h>

enum { N = 1001 }; /* no multiple of a vector or a block */
static const fade_modulation modulations[] = {FADE_QPSK, FADE_16QAM, FADE_64QAM};

static fade_cf point(fade_modulation modulation, uint32_t value)
{
    uint8_t bits[FADE_64QAM] = {0};
    for (uint32_t bit = 0; bit < FADE_64QAM; bit++) {
        bits[bit] = value >> bit & 1;
    }
    fade_cf symbol;
    fade_qam_map(modulation, bits, &symbol, 1);
    return symbol;
}

static fade_cf random_point(fade_modulation modulation, fade_rng *rng)
{
    return point(modulation, (uint32_t)fade_rng_bits(rng));
}

/* The series are exact to 4e-6, and single precision adds 1e-7 of exponents up to 60. */
START_TEST(soft_values_equal_the_sums_over_all_points)
{
    const fade_modulation modulation = modulations[_i % 3];
    if (!use_simd((fade_simd)(_i / 3))) {
        return;
    }
    fade_rng rng = fade_rng_seed(1, 0);
    static fade_cf symbols[N], means[N];
    static float variances[N], posterior_variances[N], llr[N * FADE_64QAM];
    for (size_t i = 0; i < N; i++) {
        symbols[i] = fade_rng_gauss(&rng);
        variances[i] = (float)pow(10, 1 - 3 * fade_rng_uniform(&rng));
    }
    soft_bits(modulation, symbols, variances, N, llr);
    soft_symbols(modulation, symbols, variances, N, means, posterior_variances);
    int n_wrong = 0;
    for (size_t i = 0; i < N; i++) {
        double sums[FADE_64QAM][2] = {{0}}, total = 0, power = 0;
        double complex mean = 0;
        for (uint32_t value = 0; value < 1U << modulation; value++) {
            const double complex sent = point(modulation, value);
            const double weight = exp(-pow(cabs(symbols[i] - sent), 2) / variances[i]);
            for (uint32_t bit = 0; bit < modulation; bit++) {
                sums[bit][value >> bit & 1] += weight;
            }
            total += weight;
            mean += weight * sent;
            power += weight * pow(cabs(sent), 2);
        }
        for (uint32_t bit = 0; bit < modulation; bit++) {
            const double want = log(sums[bit][0] / sums[bit][1]);
            const double limited = fmax(fmin(want, SOFT_BITS_LIMIT), -SOFT_BITS_LIMIT);
            n_wrong += fabs(llr[i * modulation + bit] - limited) < 1e-4 ? 0 : 1;
        }
        n_wrong += cabs(means[i] - mean / total) < 1e-4 ? 0 : 1;
        n_wrong += fabs(posterior_variances[i] - power / total + pow(cabs(mean / total), 2)) < 1e-4
                       ? 0
                       : 1;
    }
    ck_assert_int_eq(n_wrong, 0);
}
END_TEST

START_TEST(no_noise_gives_the_limit_and_no_knowledge_gives_zero)
{
    const fade_modulation modulation = modulations[_i];
    const fade_cf symbols[] = {point(modulation, 0), point(modulation, 63), 0, 0, 1e15F};
    const float variances[] = {0, 0, INFINITY, NAN, 1};
    float llr[FADE_COUNT(symbols) * FADE_64QAM];
    soft_bits(modulation, symbols, variances, FADE_COUNT(symbols), llr);
    for (uint32_t bit = 0; bit < modulation; bit++) {
        ck_assert_float_eq(llr[bit], SOFT_BITS_LIMIT);
        ck_assert_float_eq(llr[modulation + bit], -SOFT_BITS_LIMIT);
        ck_assert_float_eq_tol(llr[2 * modulation + bit], 0, 1e-5);
        ck_assert_float_eq_tol(llr[3 * modulation + bit], 0, 1e-5);
        ck_assert_float_finite(llr[4 * modulation + bit]);
    }
}
END_TEST

/* 1001 samples measure a power to 3%; the rest of 15% is for stopping short of the optimum. */
START_TEST(calibration_finds_the_true_variance)
{
    const fade_modulation modulation = modulations[_i % 3];
    const float truth = 0.3F / (float)(1U << modulation);
    fade_rng rng = fade_rng_seed(2, 0);
    static fade_cf symbols[N];
    static float variances[N];
    for (size_t i = 0; i < N; i++) {
        symbols[i] = random_point(modulation, &rng) + sqrtf(truth) * fade_rng_gauss(&rng);
        variances[i] = truth * (_i < 3 ? 0.01F : 5);
    }
    soft_calibrate(modulation, symbols, variances, N);
    ck_assert_float_eq_tol(variances[0] / truth, 1, 0.15);
}
END_TEST

/* Two layers, and rows of two lengths around one that has no data. */
enum { ROWS = 3, LONG = 600, SHORT = 36, LAYERS = 2, VALUES = (LONG + SHORT) * LAYERS };
static const uint32_t row_start[ROWS + 1] = {0, LONG, LONG, LONG + SHORT};
static const data_map rows = {.count = LONG + SHORT, .row_start = row_start};

START_TEST(despreading_undoes_a_unitary_dft)
{
    fade_rng rng = fade_rng_seed(3, 0);
    static fade_cf sent[VALUES], values[VALUES];
    static float variances[VALUES];
    for (size_t i = 0; i < VALUES; i++) {
        values[i] = sent[i] = random_point(FADE_16QAM, &rng);
        variances[i] = 0.25F;
    }
    despreader *d = despreader_create(&rows, ROWS, LAYERS);
    respread(d, values, variances);
    fade_cf want = 0; /* subcarrier 5 of the short row's second layer */
    for (size_t n = 0; n < SHORT; n++) {
        want += sent[(LONG + n) * LAYERS + 1] * fade_turn(-5.0 * n / SHORT) / sqrtf(SHORT);
    }
    ck_assert_float_le(cabsf(values[(LONG + 5) * LAYERS + 1] - want), 1e-5);
    despread(d, values, variances);
    for (size_t i = 0; i < VALUES; i++) {
        ck_assert(cabsf(values[i] - sent[i]) < 1e-4 && fabsf(variances[i] - 0.25F) < 1e-4);
    }
    despreader_destroy(d);
}
END_TEST

/* Rayleigh subcarriers at 10 dB, some lost altogether. The errors are those of 1200 elements with
 * unequal powers, whose mean is good to about 6%. */
START_TEST(despread_variance_includes_the_intersymbol_interference)
{
    fade_rng rng = fade_rng_seed(4, 0);
    static fade_cf sent[VALUES], values[VALUES];
    static float variances[VALUES];
    for (size_t i = 0; i < VALUES; i++) {
        values[i] = sent[i] = random_point(FADE_QPSK, &rng);
    }
    despreader *d = despreader_create(&rows, ROWS, LAYERS);
    respread(d, values, variances);
    for (size_t i = 0; i < VALUES; i++) {
        const bool lost = i % 25 == 0;
        variances[i] = lost ? INFINITY : 0.1F / fade_power(fade_rng_gauss(&rng));
        values[i] = lost ? 0 : values[i] + sqrtf(variances[i]) * fade_rng_gauss(&rng);
    }
    despread(d, values, variances);
    double misfit = 0;
    for (size_t i = 0; i < VALUES; i++) {
        misfit += fade_power(values[i] - sent[i]) / variances[i] / VALUES;
    }
    ck_assert_double_eq_tol(misfit, 1, 0.18);
    despreader_destroy(d);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("soft_bits");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, soft_values_equal_the_sums_over_all_points, 0, 3 * SIMD_LEVELS);
    tcase_add_loop_test(tests, no_noise_gives_the_limit_and_no_knowledge_gives_zero, 0, 3);
    tcase_add_loop_test(tests, calibration_finds_the_true_variance, 0, 6);
    tcase_add_test(tests, despreading_undoes_a_unitary_dft);
    tcase_add_test(tests, despread_variance_includes_the_intersymbol_interference);
    suite_add_tcase(suite, tests);
    return suite;
}
