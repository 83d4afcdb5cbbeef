/* The detectors against their definitions, computed directly in double precision. */
#include "mimo_link.h"
#include "suite.h"

#include <fadescope/simd.h>

#include <lapacke.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_LAYERS = 4, MAX_RX = 40, MAX_BITS = MAX_LAYERS * FADE_64QAM };
static const double NOISE = 0.1, LLR_LIMIT = 60;

typedef struct {
    uint32_t n_tx, n_rx;
    fade_modulation modulation;
    uint32_t width;
} shape;

/* W = (H^H H + noise I)^-1 H^H, each row divided by its gain. */
static void direct_mmse(const mimo_link *l, size_t element, double complex *symbols, double *sinrs)
{
    const int n = (int)l->layout.n_tx, n_rx = (int)l->layout.n_rx;
    double complex gram[MAX_LAYERS][MAX_LAYERS] = {0}, weights[MAX_LAYERS][MAX_RX] = {0};
    for (int i = 0; i < n; i++) {
        gram[i][i] = NOISE;
        for (int rx = 0; rx < n_rx; rx++) {
            weights[i][rx] = conj(*link_gain(l, i, rx, element));
            for (int j = 0; j < n; j++) {
                gram[i][j] += weights[i][rx] * *link_gain(l, j, rx, element);
            }
        }
    }
    lapack_int pivots[MAX_LAYERS];
    ck_assert_int_eq(
        LAPACKE_zgesv(LAPACK_ROW_MAJOR, n, n_rx, *gram, MAX_LAYERS, pivots, *weights, MAX_RX), 0);
    for (int i = 0; i < n; i++) {
        double complex sum = 0, gain = 0;
        for (int rx = 0; rx < n_rx; rx++) {
            sum += weights[i][rx] * l->received[rx * l->size + element];
            gain += weights[i][rx] * *link_gain(l, i, rx, element);
        }
        symbols[i] = sum / gain;
        sinrs[i] = creal(gain) / (1 - creal(gain));
    }
}

/* The widths give whole chunks, partial ones and a partial last vector. */
static const shape linear_shapes[] = {
    {1, 1, FADE_QPSK, 1},   {1, 3, FADE_QPSK, 131}, {2, 2, FADE_QPSK, 251},
    {2, 1, FADE_QPSK, 7},   {2, 4, FADE_QPSK, 48},  {3, 3, FADE_QPSK, 133},
    {4, 4, FADE_QPSK, 125}, {4, 2, FADE_QPSK, 9},   {4, 40, FADE_QPSK, 5},
};

START_TEST(mmse_equals_the_direct_solution)
{
    const shape s = linear_shapes[_i / SIMD_LEVELS];
    if (!use_simd((fade_simd)(_i % SIMD_LEVELS))) {
        return;
    }
    mimo_link *l = link_create(s.n_tx, s.n_rx, s.modulation, s.width);
    link_send(l, NOISE);
    const fade_detection *out = link_detect(l, "{plugin: mmse, noise_power: 0.1}");
    ck_assert(out->has_symbols);
    double total = 0, worst_symbol = 0, worst_llr = 0;
    for (size_t data = 0; data < l->layout.n_data; data++) {
        double complex symbols[MAX_LAYERS] = {0};
        double sinrs[MAX_LAYERS] = {0};
        direct_mmse(l, link_element(l, data), symbols, sinrs);
        for (size_t i = 0, at = data * s.n_tx; i < s.n_tx; i++, at++) {
            const double llr = 2 * sqrt(2) * sinrs[i] * cimag(symbols[i]);
            const double limited = fmax(-LLR_LIMIT, fmin(llr, LLR_LIMIT));
            worst_llr = fmax(worst_llr, fabs(out->llr[2 * at + 1] - limited));
            worst_symbol =
                fmax(worst_symbol, cabs(out->symbols[at] - symbols[i]) / (1 + cabs(symbols[i])));
            total += sinrs[i];
        }
    }
    /* Rounding of 1e-7, times a condition number of up to 300. */
    ck_assert_double_lt(worst_symbol, 1e-4);
    ck_assert_double_lt(worst_llr, 1e-4 * LLR_LIMIT);
    ck_assert_double_eq_tol(out->sinr_after_db,
                            10 * log10(total / (double)(l->layout.n_data * s.n_tx)), 1e-3);
    link_destroy(l);
}
END_TEST

static double distance(const mimo_link *l, size_t element, const fade_cf *symbols)
{
    double sum = 0;
    for (size_t rx = 0; rx < l->layout.n_rx; rx++) {
        double complex miss = l->received[rx * l->size + element];
        for (size_t tx = 0; tx < l->layout.n_tx; tx++) {
            miss -= (double complex) * link_gain(l, tx, rx, element) * symbols[tx];
        }
        sum += creal(miss) * creal(miss) + cimag(miss) * cimag(miss);
    }
    return sum;
}

static void every_vector(const mimo_link *l, size_t element, double *llr)
{
    const size_t n_bits = (size_t)l->layout.n_tx * l->layout.modulation;
    double sums[MAX_BITS][2] = {0};
    for (size_t word = 0; word < (size_t)1 << n_bits; word++) {
        uint8_t bits[MAX_BITS] = {0};
        fade_cf symbols[MAX_LAYERS];
        for (size_t bit = 0; bit < n_bits; bit++) {
            bits[bit] = word >> bit & 1;
        }
        fade_qam_map(l->layout.modulation, bits, symbols, l->layout.n_tx);
        const double likelihood = exp(-distance(l, element, symbols) / NOISE);
        for (size_t bit = 0; bit < n_bits; bit++) {
            sums[bit][bits[bit]] += likelihood;
        }
    }
    for (size_t bit = 0; bit < n_bits; bit++) {
        llr[bit] = fmax(-LLR_LIMIT, fmin(log(sums[bit][0] / sums[bit][1]), LLR_LIMIT));
    }
}

static const shape search_shapes[] = {
    {1, 1, FADE_64QAM, 9}, {2, 2, FADE_QPSK, 25}, {2, 2, FADE_16QAM, 9},
    {2, 3, FADE_64QAM, 3}, {3, 2, FADE_16QAM, 3}, {4, 1, FADE_QPSK, 9},
    {4, 40, FADE_QPSK, 4}, {4, 4, FADE_16QAM, 1}, {3, 3, FADE_64QAM, 1},
};

START_TEST(mld_sums_over_every_vector)
{
    const shape s = search_shapes[_i];
    const size_t n_bits = (size_t)s.n_tx * s.modulation;
    mimo_link *l = link_create(s.n_tx, s.n_rx, s.modulation, s.width);
    link_send(l, NOISE);
    const size_t n_checked = n_bits > 16 ? 1 : l->layout.n_data;
    double *wanted = calloc(l->n_bits, sizeof *wanted);
    for (size_t data = 0; data < n_checked; data++) {
        every_vector(l, link_element(l, data), wanted + data * n_bits);
    }
    for (int level = 0; level < SIMD_LEVELS && use_simd((fade_simd)level); level++) {
        const float *llr = link_detect(l, "{plugin: mld, noise_power: 0.1}")->llr;
        double worst = 0;
        for (size_t i = 0; i < n_checked * n_bits; i++) {
            worst = fmax(worst, fabs(llr[i] - wanted[i]));
        }
        /* Metrics of up to 100 are rounded to 1e-5 a few times. */
        ck_assert_double_lt(worst, 1e-3);
    }
    free(wanted);
    link_destroy(l);
}
END_TEST

START_TEST(qrm_with_all_survivors_equals_mld)
{
    const shape s = search_shapes[_i];
    mimo_link *l = link_create(s.n_tx, s.n_rx, s.modulation, s.width);
    link_send(l, NOISE);
    float *exact = calloc(l->n_bits, sizeof *exact);
    memcpy(exact, link_detect(l, "{plugin: mld}")->llr, l->n_bits * sizeof *exact);
    for (uint32_t layers = s.n_tx - 1; layers <= s.n_tx; layers++) {
        char yaml[64];
        snprintf(yaml, sizeof yaml, "{plugin: qrm, survivors: %d}", 1 << s.modulation * layers);
        ck_assert_mem_eq(link_detect(l, yaml)->llr, exact, l->n_bits * sizeof *exact);
        ck_assert_double_eq(rig_figure(l->last, "dropped_share"), 0);
    }
    free(exact);
    link_destroy(l);
}
END_TEST

/* On a flat channel the DFT pair is transparent, and the noise stays white. */
START_TEST(mmse_undoes_sc_fdma)
{
    mimo_link *l = link_create(2, 4, FADE_64QAM, 60);
    l->layout.spreading = FADE_SPREAD_DFT;
    link_send(l, 1e-4);
    ck_assert_uint_eq(link_errors(l, link_detect(l, "{plugin: mmse}")->llr), 0);

    for (size_t i = 0; i < 8 * l->size; i++) {
        l->channel[i] = i / l->size / 4 == i / l->size % 4 ? I : 0;
    }
    link_send(l, NOISE);
    const fade_detection *out = link_detect(l, "{plugin: mmse, noise_power: 0.1}");
    ck_assert_double_eq_tol(out->sinr_after_db, 10, 1e-3);
    double error = 0;
    for (size_t i = 0; i < l->n_bits / FADE_64QAM; i++) {
        fade_cf sent;
        fade_qam_map(FADE_64QAM, l->bits + FADE_64QAM * i, &sent, 1);
        error += fade_power(out->symbols[i] - sent) / 480;
    }
    ck_assert_double_eq_tol(error, NOISE, 4 * NOISE / sqrt(480));
    link_destroy(l);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("mimo_exact");
    TCase *tests = tcase_create("exact");
    tcase_add_loop_test(tests, mmse_equals_the_direct_solution, 0,
                        SIMD_LEVELS * FADE_COUNT(linear_shapes));
    tcase_add_loop_test(tests, mld_sums_over_every_vector, 0, FADE_COUNT(search_shapes));
    tcase_add_loop_test(tests, qrm_with_all_survivors_equals_mld, 0, FADE_COUNT(search_shapes));
    tcase_add_test(tests, mmse_undoes_sc_fdma);
    suite_add_tcase(suite, tests);
    return suite;
}
