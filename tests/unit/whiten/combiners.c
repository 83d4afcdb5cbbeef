/* mrc and irc, given the true channel, against the closed forms. */
#include "link.h"
#include "suite.h"

#include <math.h>
#include <string.h>

static const fade_modulation modulations[] = {FADE_QPSK, FADE_16QAM, FADE_64QAM};
static const char *const detectors[] = {"{plugin: mrc}", "{plugin: irc}"};

/* Q(sqrt(2 snr)) for a fixed gain; for Rayleigh fading, its mean over that many combined antennas.
 */
static double tail(double snr_lin, uint32_t n_fading)
{
    if (n_fading == 0) {
        return erfc(sqrt(snr_lin)) / 2;
    }
    const double p = (1 - sqrt(snr_lin / (1 + snr_lin))) / 2;
    double sum = 0, term = pow(p, n_fading);
    for (uint32_t k = 0; k < n_fading; k++) {
        sum += term;
        term *= (1 - p) * (n_fading + k) / (k + 1);
    }
    return sum;
}

/* Gray-coded square QAM errs by a sum of tails at odd multiples of half the points' distance. */
static double qam_ber(fade_modulation modulation, double snr_lin, uint32_t n_fading)
{
    static const double weights[3][7] = {{12}, {9, 6, -3}, {7, 6, -1, 0, 1, 0, -1}};
    const double unit_lin = snr_lin * 1.5 / ((1U << modulation) - 1);
    double sum = 0;
    for (int i = 0; i < 7; i++) {
        sum += weights[modulation / 2 - 1][i] / 12 * tail(unit_lin * pow(2 * i + 1, 2), n_fading);
    }
    return sum;
}

/* Over 1500 independent errors are good to 2.6%; allow three times that. SC-FDMA is unitary, so
 * it changes nothing here. */
START_TEST(mrc_in_white_noise_meets_the_closed_form)
{
    const link_spec spec = {.grid = _i < 3 ? GRID_LTE : GRID_UPLINK,
                            .modulation = modulations[_i % 3],
                            .snr_db = 1 + 6 * (_i % 3)};
    const link_score s = link_run(spec, "{plugin: mrc}", 20);
    const double snr_lin = pow(10, spec.snr_db / 10);
    ck_assert_double_eq_tol(s.errors / s.bits / qam_ber(spec.modulation, 2 * snr_lin, 0), 1, 0.08);
    ck_assert_double_eq_tol(s.errors / s.expected_errors, 1, 0.08);
    /* The larger of the given and the measured noise reads about 4% high. */
    ck_assert_double_eq_tol(s.before_lin / snr_lin, 1, 0.08);
    ck_assert_double_eq_tol(s.after_lin / snr_lin, 2, 0.16);
}
END_TEST

/* Fast, dispersive fading gives some 30 independent gains a frame, and the error rate to 3%. */
START_TEST(mrc_in_rayleigh_fading_meets_the_closed_form)
{
    const link_spec spec = {.n_rx = 1 + _i / 3,
                            .modulation = modulations[_i % 3],
                            .channel = CHANNEL_EVEN,
                            .doppler_hz = 3000,
                            .snr_db = 3 + 6 * (_i % 3)};
    const link_score s = link_run(spec, "{plugin: mrc}", 60);
    const double want = qam_ber(spec.modulation, pow(10, spec.snr_db / 10), spec.n_rx);
    ck_assert_double_eq_tol(s.errors / s.bits / want, 1, 0.09);
    ck_assert_double_eq_tol(s.errors / s.expected_errors, 1, 0.06);
}
END_TEST

/* Nulling one interferer uses up one antenna. A covariance from 48 pilots costs up to 0.3 dB more,
 * and the noise floor that is found in it as much again. */
START_TEST(irc_nears_the_genie_on_a_flat_channel)
{
    const link_spec spec = {
        .n_rx = _i ? 3 : 2, .channel = CHANNEL_FLAT, .snr_db = 6, .interferer_lin = 10};
    const link_score irc = link_run(spec, "{plugin: irc, block_subcarriers: 72}", 60);
    ck_assert_double_le(irc.errors, 1.25 * irc.genie_errors);
    ck_assert_double_eq_tol(irc.errors / irc.expected_errors, 1, 0.15);
    ck_assert_double_le(irc.errors, link_run(spec, "{plugin: mrc}", 60).errors / 3);
}
END_TEST

/* One element's block has one pilot or none, and borrows its neighbours'. */
START_TEST(irc_widens_blocks_that_lack_pilots)
{
    const link_spec spec = {
        .n_subcarriers = 25, .channel = CHANNEL_FLAT, .snr_db = 30, .interferer_lin = 1};
    const link_score s = link_run(
        spec, "{plugin: irc, block_subcarriers: 1, block_symbols: 1, noise_power: 1e-3}", 10);
    ck_assert_double_le(s.errors / s.bits, 0.01);
}
END_TEST

START_TEST(irc_says_when_the_estimator_leaves_no_residual)
{
    radio_link *l = link_create((link_spec){.snr_db = 200});
    rig *r = rig_create("{plugin: irc}", &l->layout, NULL);
    link_send(l);
    l->truth.noise_power_lin = 0.1;
    ck_assert_ptr_nonnull(strstr(rig_detect(r, &l->frame, &l->truth)->note, "no residual"));
    rig_destroy(r);
    link_destroy(l);
}
END_TEST

START_TEST(odd_inputs_give_right_bits)
{
    const float scales[] = {1e-9F, 1e9F, 1};
    radio_link *l = link_create((link_spec){.n_rx = _i < 2 ? 3 : 40,
                                            .n_subcarriers = 31,
                                            .n_symbols = 5,
                                            .modulation = FADE_64QAM,
                                            .channel = CHANNEL_EVA});
    rig *r = rig_create(detectors[_i % 2], &l->layout, NULL);
    link_score score = {0};
    for (size_t i = 0; i < 2 * FADE_COUNT(scales); i++) {
        l->spec.snr_db = i % 2 ? 50 : 400;
        link_send(l);
        for (size_t at = 0, size = (size_t)31 * 5; at < size * l->layout.n_rx; at++) {
            const float gain = at < size ? 0 : scales[i / 2]; /* the first antenna is dead */
            l->received[at] *= gain;
            l->truth.channel[at] *= gain;
        }
        l->truth.noise_power_lin = NAN;
        link_count(l, rig_detect(r, &l->frame, &l->truth), &score);
    }
    ck_assert_double_eq(score.errors, 0);
    rig_destroy(r);
    link_destroy(l);
}
END_TEST

START_TEST(no_channel_gives_no_knowledge)
{
    radio_link *l = link_create((link_spec){.snr_db = 10});
    rig *r = rig_create(detectors[_i], &l->layout, NULL);
    rig_detect(r, link_send(l), &l->truth);
    l->truth.has = 0;
    const fade_detection *d = rig_detect(r, &l->frame, &l->truth);
    link_score score = {0};
    link_count(l, d, &score);
    ck_assert_double_eq(score.expected_errors, score.bits / 2);
    ck_assert(isnan(d->sinr_before_db) && isnan(d->sinr_after_db) && d->note[0]);
    rig_destroy(r);
    link_destroy(l);
}
END_TEST

START_TEST(unusable_layouts_are_refused)
{
    radio_link *l = link_create((link_spec){0});
    fade_layout layout = l->layout;
    layout.n_tx = 2;
    expect_refusal(detectors[_i], &layout, "one layer");
    layout.n_tx = 0;
    expect_refusal(detectors[_i], &layout, "no pilots");
    layout = l->layout;
    layout.spreading = FADE_SPREAD_CODE;
    expect_refusal(detectors[_i], &layout, "rake");
    memset(l->elements, FADE_ELEMENT_PILOT, (size_t)layout.n_symbols * layout.n_subcarriers);
    expect_refusal(detectors[_i], &l->layout, "no data");
    link_destroy(l);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("combiners");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, mrc_in_white_noise_meets_the_closed_form, 0, 6);
    tcase_add_loop_test(tests, mrc_in_rayleigh_fading_meets_the_closed_form, 0, 6);
    tcase_add_loop_test(tests, irc_nears_the_genie_on_a_flat_channel, 0, 2);
    tcase_add_test(tests, irc_widens_blocks_that_lack_pilots);
    tcase_add_test(tests, irc_says_when_the_estimator_leaves_no_residual);
    tcase_add_loop_test(tests, odd_inputs_give_right_bits, 0, 4);
    tcase_add_loop_test(tests, no_channel_gives_no_knowledge, 0, 2);
    tcase_add_loop_test(tests, unusable_layouts_are_refused, 0, 2);
    suite_add_tcase(suite, tests);
    return suite;
}
