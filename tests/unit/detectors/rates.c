/* Error rates against their closed forms, and LLRs against the errors that they predict. */
#include "mimo_link.h"
#include "suite.h"

#include <math.h>
#include <string.h>

static const char *const detectors[] = {"{plugin: mmse}", "{plugin: mld}", "{plugin: qrm}"};
static const fade_modulation modulations[] = {FADE_QPSK, FADE_16QAM, FADE_64QAM};

/* Four standard deviations, allowing for up to `together` errors coming at once. */
static void check_count(double count, double expected, double together)
{
    ck_assert_double_gt(expected, 50);
    ck_assert_double_eq_tol(count, expected, 4 * sqrt(together * expected));
}

/* The chance that noise carries a value past a boundary whose own SNR is `snr`: Q(sqrt(2 snr)),
 * or its mean over that many Rayleigh branches. */
static double crossing(double snr, int branches)
{
    const double p = (1 - sqrt(snr / (1 + snr))) / 2;
    return branches == 0 ? erfc(sqrt(snr)) / 2 : branches == 1 ? p : p * p * (3 - 2 * p);
}

/* Gray-coded square QAM: a weighted sum over boundaries 1, 3, 5, ... half gaps away. */
static double bit_error_rate(fade_modulation modulation, double snr, int branches)
{
    static const double weights[3][7] = {
        {1}, {3 / 4., 2 / 4., -1 / 4.}, {7 / 12., 6 / 12., -1 / 12., 0, 1 / 12., 0, -1 / 12.}};
    const double half_gap_snr = 1.5 * snr / ((1 << modulation) - 1);
    double sum = 0;
    for (int i = 0; i < 7; i++) {
        sum += weights[modulation / 2 - 1][i] *
               crossing((2 * i + 1) * (2 * i + 1) * half_gap_snr, branches);
    }
    return sum;
}

START_TEST(uncoded_errors_match_the_closed_forms)
{
    const fade_modulation modulation = modulations[_i % 3];
    const int branches = _i / 3;
    const double snr = ((1 << modulation) - 1) * (branches == 1 ? 4 : 1.2);
    mimo_link *l = link_create(1, branches == 2 ? 2 : 1, modulation, 3000);
    for (size_t i = 0; i < l->size && branches == 0; i++) {
        l->channel[i] /= cabsf(l->channel[i]);
    }
    link_send(l, 1 / snr);
    for (size_t d = 0; d < FADE_COUNT(detectors); d++) {
        check_count((double)link_errors(l, link_detect(l, detectors[d])->llr),
                    (double)l->n_bits * bit_error_rate(modulation, snr, branches), 1.5);
    }
    link_destroy(l);
}
END_TEST

/* A bit with LLR L is wrong with probability 1 / (1 + e^|L|). */
static void count_in_range(const mimo_link *l, const float *llr, double low, double high,
                           double *errors, double *predicted)
{
    *errors = *predicted = 0;
    for (size_t i = 0; i < l->n_bits; i++) {
        if (fabsf(llr[i]) >= low && fabsf(llr[i]) < high) {
            *errors += (llr[i] < 0) != l->bits[i];
            *predicted += 1 / (1 + expf(fabsf(llr[i])));
        }
    }
}

static void check_calibration(const mimo_link *l, const float *llr)
{
    static const double edges[] = {0, 1, 2.5, INFINITY};
    for (size_t bin = 0; bin + 1 < FADE_COUNT(edges); bin++) {
        double errors, predicted;
        count_in_range(l, llr, edges[bin], edges[bin + 1], &errors, &predicted);
        check_count(errors, predicted, 2);
    }
}

START_TEST(llrs_predict_the_errors)
{
    static const struct {
        const char *yaml;
        uint32_t layers;
        fade_modulation modulation;
        double noise;
    } cases[] = {
        {"{plugin: mmse}", 2, FADE_QPSK, 0.4},   {"{plugin: mmse}", 4, FADE_16QAM, 0.05},
        {"{plugin: mmse}", 3, FADE_64QAM, 0.01}, {"{plugin: mld}", 2, FADE_16QAM, 0.1},
        {"{plugin: qrm}", 4, FADE_16QAM, 0.1},   {"{plugin: qrm}", 4, FADE_64QAM, 0.02},
    };
    mimo_link *l = link_create(cases[_i].layers, cases[_i].layers, cases[_i].modulation, 1200);
    link_send(l, cases[_i].noise);
    check_calibration(l, link_detect(l, cases[_i].yaml)->llr);
    link_destroy(l);
}
END_TEST

START_TEST(sc_fdma_llrs_predict_the_errors)
{
    mimo_link *l = link_create(2, 2, FADE_16QAM, 300);
    l->layout.spreading = FADE_SPREAD_DFT;
    link_send(l, 0.04);
    double errors, predicted;
    count_in_range(l, link_detect(l, "{plugin: mmse}")->llr, 0, INFINITY, &errors, &predicted);
    check_count(errors, predicted, 2);
    link_destroy(l);
}
END_TEST

/* The estimate of two layers is off by 4 times the noise between the pilots, which cannot show it.
 * The data then has 9 times the noise; a sample of 256 measures that to about 7%. */
START_TEST(decisions_reveal_an_error_between_the_pilots)
{
    mimo_link *l = link_create(2, 4, FADE_16QAM, 300);
    link_send(l, 1e-3);
    for (size_t data = 0; data < l->layout.n_data; data++) {
        for (size_t pair = 0; pair < 8; pair++) {
            *link_gain(l, pair / 4, pair % 4, link_element(l, data)) +=
                sqrtf(4e-3F) * fade_rng_gauss(&l->rng);
        }
    }
    link_detect(l, detectors[_i]);
    ck_assert_double_eq_tol(rig_figure(l->last, "noise_power_lin"), 9e-3, 0.28 * 9e-3);
    link_destroy(l);
}
END_TEST

/* Each link has a Wiener estimate, with error v / (1 + v), from one look with noise v. At the
 * pilots that look is the pilot. Decisions at this SNR are too poor to tell. */
START_TEST(pilots_reveal_the_noise_that_an_estimate_took_in)
{
    const double v = 0.5;
    mimo_link *l = link_create(2, 4, FADE_64QAM, 300);
    link_send(l, v);
    for (size_t i = 0; i < 8 * l->size; i++) {
        const size_t element = i % l->size, pair = i / l->size;
        const fade_cf pilot = l->layout.pilots[pair / 4 * l->size + element];
        const fade_cf look = pilot != 0 ? l->received[pair % 4 * l->size + element] / pilot
                                        : l->channel[i] + sqrt(v) * fade_rng_gauss(&l->rng);
        l->channel[i] = look / (1 + v);
    }
    link_detect(l, detectors[_i]);
    /* The residual, 2 v / 3, is measured to 1 / 16 and counts twice; allow 3 deviations. */
    ck_assert_double_eq_tol(rig_figure(l->last, "noise_power_lin"), v + 2 * v / (1 + v), v / 4);
    link_destroy(l);
}
END_TEST

/* In bits: what the LLRs leave unknown of a bit, and so what a code must supply. */
static double equivocation(const mimo_link *l, const float *llr)
{
    double sum = 0;
    for (size_t i = 0; i < l->n_bits; i++) {
        sum += log2f(1 + expf(l->bits[i] ? llr[i] : -llr[i]));
    }
    return sum / (double)l->n_bits;
}

START_TEST(more_survivors_come_closer_to_mld)
{
    static const char *const order[] = {"{plugin: mmse}", "{plugin: qrm, survivors: 1}",
                                        "{plugin: qrm, survivors: 3}", "{plugin: qrm}"};
    mimo_link *l = link_create(4, 4, FADE_16QAM, 150);
    link_send(l, 0.07);
    double before = INFINITY;
    for (size_t i = 0; i < FADE_COUNT(order); i++) {
        const double now = equivocation(l, link_detect(l, order[i])->llr);
        ck_assert_double_lt(now, before);
        before = now;
    }
    /* It falls by a factor of 1.6 per dB here, so 2% is 0.04 dB. */
    ck_assert_double_lt(before, 1.02 * equivocation(l, link_detect(l, "{plugin: mld}")->llr));
    link_destroy(l);
}
END_TEST

static uint64_t failed_blocks(mimo_link *l, fade_payload *payload, const char *yaml)
{
    fade_payload_score score = {0};
    fade_payload_check(payload, 0, link_detect(l, yaml)->llr, &score);
    ck_assert_uint_eq(score.blocks, 8);
    return score.block_errors;
}

/* Rate 8/9 has 0.11 bits to supply. At 18.5 dB the search leaves 0.04 unknown and mmse 0.18. */
START_TEST(qrm_feeds_the_turbo_code_where_mmse_cannot)
{
    mimo_link *l = link_create(4, 4, FADE_16QAM, 864);
    const fade_payload_spec spec = {sizeof spec, FADE_CODE_TURBO, 8.0 / 9, 0};
    fade_payload *payload = fade_payload_create(&spec, l->n_bits, NULL);
    memcpy(l->bits, fade_payload_bits(payload, 0), l->n_bits);
    link_send(l, 4 * pow(10, -1.85));
    ck_assert_uint_eq(failed_blocks(l, payload, "{plugin: qrm}"), 0);
    ck_assert_uint_eq(failed_blocks(l, payload, "{plugin: mmse}"), 8);
    fade_payload_destroy(payload);
    link_destroy(l);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("mimo_rates");
    TCase *tests = tcase_create("rates");
    tcase_add_loop_test(tests, uncoded_errors_match_the_closed_forms, 0, 9);
    tcase_add_loop_test(tests, llrs_predict_the_errors, 0, 6);
    tcase_add_test(tests, sc_fdma_llrs_predict_the_errors);
    tcase_add_loop_test(tests, decisions_reveal_an_error_between_the_pilots, 0, 3);
    tcase_add_loop_test(tests, pilots_reveal_the_noise_that_an_estimate_took_in, 0, 3);
    tcase_add_test(tests, more_survivors_come_closer_to_mld);
    tcase_add_test(tests, qrm_feeds_the_turbo_code_where_mmse_cannot);
    suite_add_tcase(suite, tests);
    return suite;
}
