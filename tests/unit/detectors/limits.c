/* Odd input, invariances and refusals. */
#include "mimo_link.h"
#include "suite.h"

#include <fadescope/simd.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Each test runs for every detector, with two layers and with three. */
enum { VARIANTS = 6 };
static const char *const detectors[] = {"{plugin: mmse}", "{plugin: mld}",
                                        "{plugin: qrm, survivors: 5}"};

static mimo_link *variant_link(int variant, uint32_t n_rx)
{
    return link_create(2 + variant / 3 % 2, n_rx, FADE_16QAM, 37);
}

static const fade_detection *detect_finite(mimo_link *l, int variant)
{
    const fade_detection *out = link_detect(l, detectors[variant % 3]);
    bool finite = !isinf(out->sinr_before_db) && !isinf(out->sinr_after_db);
    for (size_t i = 0; i < l->n_bits; i++) {
        const fade_cf symbol = out->has_symbols ? out->symbols[i / l->layout.modulation] : 0;
        finite = finite && isfinite(out->llr[i]) && isfinite(cabs(symbol));
    }
    ck_assert(finite);
    return out;
}

static void turn_and_scale(mimo_link *l, float scale)
{
    const size_t n_rx = l->layout.n_rx;
    for (size_t i = 0; i < l->size * n_rx * l->layout.n_tx; i++) {
        const fade_cf factor = scale * fade_turn(0.1 + 0.03 * (double)(i % 37));
        l->channel[i] *= factor;
        if (i < l->size * n_rx) {
            l->received[i] *= factor;
        }
    }
    l->estimate.noise_power_lin *= (double)scale * scale;
}

START_TEST(scale_phase_delay_and_instruction_set_change_nothing)
{
    mimo_link *l = variant_link(_i, 3);
    link_send(l, 0.05);
    float *first = calloc(l->n_bits, sizeof *first);
    memcpy(first, detect_finite(l, _i)->llr, l->n_bits * sizeof *first);
    static const float scales[] = {1e9F, 1e-18F, 1e9F};
    for (size_t k = 0; k < FADE_COUNT(scales); k++) {
        /* The scales are tried even without this instruction set. */
        (void)use_simd((fade_simd)k);
        turn_and_scale(l, scales[k]);
        const float *llr = detect_finite(l, _i)->llr;
        float worst = 0;
        for (size_t i = 0; i < l->n_bits; i++) {
            worst = fmaxf(worst, fabsf(llr[i] - first[i]));
        }
        /* Rounding of 1e-7, a condition number of 300, LLRs of up to 60. */
        ck_assert_float_lt(worst, 0.01F);
    }
    free(first);
    link_destroy(l);
}
END_TEST

START_TEST(zeros_give_erasures_and_no_figures)
{
    mimo_link *l = variant_link(_i, 2);
    memset(l->channel, 0, l->size * 2 * l->layout.n_tx * sizeof *l->channel);
    for (int noise = 0; noise < 2; noise++) {
        link_send(l, noise);
        const fade_detection *out = detect_finite(l, _i);
        float largest = 0;
        for (size_t i = 0; i < l->n_bits; i++) {
            largest = fmaxf(largest, fabsf(out->llr[i]));
        }
        ck_assert_float_lt(largest, 1e-4F);
        ck_assert(isnan(out->sinr_before_db) && isnan(out->sinr_after_db));
        ck_assert_ptr_nonnull(strstr(out->note, "zero"));
    }
    link_destroy(l);
}
END_TEST

START_TEST(no_noise_and_a_dead_antenna_give_no_errors)
{
    mimo_link *l = variant_link(_i, 4);
    for (size_t tx = 0; tx < l->layout.n_tx; tx++) {
        memset(link_gain(l, tx, 1, 0), 0, l->size * sizeof *l->channel);
    }
    link_send(l, 0);
    for (int unknown = 0; unknown < 2; unknown++) {
        l->estimate.noise_power_lin = unknown ? NAN : 0;
        const fade_detection *out = detect_finite(l, _i);
        ck_assert_uint_eq(link_errors(l, out->llr), 0);
        ck_assert_ptr_nonnull(strstr(out->note, "60 dB"));
    }
    link_destroy(l);
}
END_TEST

START_TEST(a_silent_layer_is_erased_and_harms_no_other)
{
    mimo_link *l = variant_link(_i, 4);
    memset(link_gain(l, 0, 0, 0), 0, 4 * l->size * sizeof *l->channel);
    link_send(l, 1e-3);
    const float *llr = detect_finite(l, _i)->llr;
    bool right = true;
    for (size_t i = 0; i < l->n_bits; i++) {
        const bool silent = i / FADE_16QAM % l->layout.n_tx == 0;
        right = right && (silent ? fabsf(llr[i]) < 1e-2F : (llr[i] < 0) == l->bits[i]);
    }
    ck_assert(right);
    link_destroy(l);
}
END_TEST

/* Swapping two layers' symbols changes nothing received, so many symbols are a toss-up. `qrm`
 * sees that only with a survivor for each point of the layer that is lost. */
START_TEST(layers_on_one_channel_leave_doubt_even_without_noise)
{
    mimo_link *l = variant_link(_i, 4);
    memcpy(link_gain(l, 1, 0, 0), l->channel, 4 * l->size * sizeof *l->channel);
    link_send(l, 0);
    detect_finite(l, _i);
    const float *llr = link_detect(l, _i % 3 == 2 ? "{plugin: qrm}" : detectors[_i % 3])->llr;
    size_t sure_and_wrong = 0;
    for (size_t i = 0; i < l->n_bits; i++) {
        sure_and_wrong += (l->bits[i] ? llr[i] : -llr[i]) > 10;
    }
    ck_assert_uint_gt(link_errors(l, llr), 0);
    ck_assert_uint_eq(sure_and_wrong, 0);
    link_destroy(l);
}
END_TEST

START_TEST(an_impulse_spoils_only_its_own_element)
{
    mimo_link *l = variant_link(_i, 4);
    link_send(l, 1e-3);
    turn_and_scale(l, 1e-9F);
    l->received[0] = _i < VARIANTS ? 1e-6F : 1e9F;
    const float *llr = detect_finite(l, _i)->llr;
    ck_assert_uint_le(link_errors(l, llr), l->layout.n_tx * FADE_16QAM);
    float least = INFINITY;
    for (size_t i = l->layout.n_tx * FADE_16QAM; i < l->n_bits; i++) {
        least = fminf(least, fabsf(llr[i]));
    }
    ck_assert_float_gt(least, 1);
    link_destroy(l);
}
END_TEST

START_TEST(noise_is_measured_when_the_estimator_gives_none)
{
    mimo_link *l = variant_link(_i, 4);
    link_send(l, 0.1);
    l->estimate.noise_power_lin = NAN;
    const fade_detection *out = detect_finite(l, _i);
    /* Four deviations of a mean of 4 x 37 powers. */
    ck_assert_double_eq_tol(rig_figure(l->last, "noise_power_lin"), 0.1, 0.4 / sqrt(4 * 37));
    ck_assert_double_eq_tol(out->sinr_before_db, 10 * log10(l->layout.n_tx / 0.1), 1.5);
    link_destroy(l);
}
END_TEST

START_TEST(unusable_layouts_are_refused_with_the_reason)
{
    static const struct {
        const char *yaml;
        uint32_t n_tx;
        fade_spreading spreading;
        const char *reason;
    } cases[] = {
        {"{plugin: mld}", 4, FADE_SPREAD_NONE, "16777216 vectors"},
        {"{plugin: qrm, survivors: 5000}", 4, FADE_SPREAD_NONE, "at most 4096"},
        {"{plugin: mmse}", 5, FADE_SPREAD_NONE, "at most 4"},
        {"{plugin: mld}", 5, FADE_SPREAD_NONE, "at most 4"},
        {"{plugin: qrm}", 8, FADE_SPREAD_NONE, "at most 4"},
        {"{plugin: qrm}", 2, FADE_SPREAD_DFT, "mmse"},
        {"{plugin: mld}", 1, FADE_SPREAD_CODE, "rake"},
        {"{plugin: mmse}", 1, FADE_SPREAD_CODE, "rake"},
    };
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        mimo_link *l = link_create(cases[i].n_tx, 2, FADE_64QAM, 8);
        l->layout.spreading = cases[i].spreading;
        fade_error err = {0};
        ck_assert_ptr_null(rig_create(cases[i].yaml, &l->layout, &err));
        ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
        ck_assert_msg(strstr(err.message, cases[i].reason) != NULL, "%s", err.message);
        link_destroy(l);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("mimo_limits");
    TCase *tests = tcase_create("limits");
    tcase_add_loop_test(tests, scale_phase_delay_and_instruction_set_change_nothing, 0, VARIANTS);
    tcase_add_loop_test(tests, zeros_give_erasures_and_no_figures, 0, VARIANTS);
    tcase_add_loop_test(tests, no_noise_and_a_dead_antenna_give_no_errors, 0, VARIANTS);
    tcase_add_loop_test(tests, a_silent_layer_is_erased_and_harms_no_other, 0, VARIANTS);
    tcase_add_loop_test(tests, layers_on_one_channel_leave_doubt_even_without_noise, 0, VARIANTS);
    tcase_add_loop_test(tests, an_impulse_spoils_only_its_own_element, 0, 2 * VARIANTS);
    tcase_add_loop_test(tests, noise_is_measured_when_the_estimator_gives_none, 0, VARIANTS);
    tcase_add_test(tests, unusable_layouts_are_refused_with_the_reason);
    suite_add_tcase(suite, tests);
    return suite;
}
