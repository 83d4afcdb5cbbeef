#include "suite.h"

#include <fadescope/coding.h>
#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

enum { FRAME_BITS = 15001 };

static float llr[FRAME_BITS];

static fade_payload *make(fade_code code, double rate, uint32_t block_bits)
{
    const fade_payload_spec spec = {sizeof spec, code, rate, block_bits};
    fade_error err = {0};
    fade_payload *payload = fade_payload_create(&spec, FRAME_BITS, &err);
    ck_assert_msg(payload != NULL, "%s", err.message);
    return payload;
}

static void receive(const fade_payload *payload, uint64_t frame)
{
    const uint8_t *bits = fade_payload_bits(payload, frame);
    for (size_t i = 0; i < FRAME_BITS; i++) {
        llr[i] = bits[i] ? -1 : 1;
    }
}

START_TEST(blocks_fill_the_frame_at_the_rate_asked)
{
    static const struct {
        fade_code code;
        double rate;
        uint32_t block_bits;
        uint64_t blocks, block_size;
    } cases[] = {
        {FADE_CODE_NONE, 0, 0, 0, 0},
        {FADE_CODE_TURBO, 8.0 / 9, 6912, 2, 6144},
        {FADE_CODE_TURBO, 0.889, 0, 3, 4416}, /* the size below 5000 x 8/9 */
        {FADE_CODE_TURBO, 1.0 / 3, 120, 125, 40},
        {FADE_CODE_CONVOLUTIONAL, 0.5, 0, 2, 3750},
        {FADE_CODE_CONVOLUTIONAL, 0.75, 1000, 15, 750},
    };
    fade_payload *sender = make(cases[_i].code, cases[_i].rate, cases[_i].block_bits);
    fade_payload *receiver = make(cases[_i].code, cases[_i].rate, cases[_i].block_bits);
    receive(sender, 5 + 3 * FADE_PAYLOAD_FRAMES);
    ck_assert_int_eq(fade_payload_find(receiver, llr), 5);
    fade_payload_score score = {0};
    fade_payload_check(receiver, 5, llr, &score);
    ck_assert_uint_eq(score.raw_bits, FRAME_BITS);
    ck_assert_uint_eq(score.blocks, cases[_i].blocks);
    ck_assert_uint_eq(score.bits, cases[_i].blocks * cases[_i].block_size);
    ck_assert_uint_eq(score.raw_errors + score.bit_errors + score.block_errors, 0);
    fade_payload_destroy(sender);
    fade_payload_destroy(receiver);
}
END_TEST

/* Spread over its block, the burst is 3% of errors, which rate 1/3 corrects. */
START_TEST(a_burst_is_corrected_and_a_lost_block_is_counted)
{
    fade_payload *payload = make(_i, 1.0 / 3, 3000);
    receive(payload, 0);
    for (size_t i = 100; i < 190; i++) {
        llr[i] = -llr[i];
    }
    fade_payload_score score = {0};
    fade_payload_check(payload, 0, llr, &score);
    ck_assert_uint_eq(score.raw_errors, 90);
    ck_assert_uint_eq(score.block_errors, 0);

    /* Erasures decode to all zeros, whose CRC passes. */
    memset(llr + 6000, 0, 3000 * sizeof *llr);
    fade_payload_check(payload, 0, llr, &score);
    ck_assert_uint_eq(score.blocks, 10);
    ck_assert_uint_eq(score.block_errors, 1);
    ck_assert_double_eq_tol(score.bit_errors, 500, 4 * sqrt(1000) / 2);
    fade_payload_destroy(payload);
}
END_TEST

START_TEST(frames_are_found_in_heavy_noise_and_not_in_noise_alone)
{
    fade_payload *payload = make(FADE_CODE_TURBO, 0.5, 0);
    fade_rng rng = fade_rng_seed(2, 0);
    for (int frame = 0; frame < FADE_PAYLOAD_FRAMES; frame++) {
        receive(payload, frame);
        double sum = 0;
        for (size_t i = 0; i < FRAME_BITS; i++) {
            sum += llr[i];
            llr[i] *= fade_rng_uniform(&rng) < 0.4 ? -1 : 1;
        }
        ck_assert_double_lt(fabs(sum), 4 * sqrt(FRAME_BITS)); /* ones and zeros balance */
        ck_assert_int_eq(fade_payload_find(payload, llr), frame);
        for (size_t i = 0; i < FRAME_BITS; i++) {
            llr[i] = crealf(fade_rng_gauss(&rng));
        }
        ck_assert_int_eq(fade_payload_find(payload, llr), -1);
    }
    memset(llr, 0, sizeof llr);
    ck_assert_int_eq(fade_payload_find(payload, llr), -1);
    fade_payload_destroy(payload);
}
END_TEST

START_TEST(impossible_payloads_are_refused_with_the_reason)
{
    static const struct {
        double rate;
        uint32_t block_bits;
        size_t frame_bits;
        const char *reason;
    } cases[] = {
        {0.9, 0, 1000, "8/9"},
        {NAN, 0, 1000, "rate"},
        {0.5, 2000, 1000, "a frame holds 1000"},
        {0.5, 20000, 30000, "at most 12288"},
        {0.5, 0, 60, "needs 80"},
        {0.5, 0, 0, "0 data bits"},
    };
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        const fade_payload_spec spec = {sizeof spec, FADE_CODE_TURBO, cases[i].rate,
                                        cases[i].block_bits};
        fade_error err = {0};
        ck_assert_ptr_null(fade_payload_create(&spec, cases[i].frame_bits, &err));
        ck_assert_msg(strstr(err.message, cases[i].reason) != NULL, "%s", err.message);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("payload");
    TCase *tests = tcase_create("payload");
    tcase_add_loop_test(tests, blocks_fill_the_frame_at_the_rate_asked, 0, 6);
    tcase_add_loop_test(tests, a_burst_is_corrected_and_a_lost_block_is_counted,
                        FADE_CODE_CONVOLUTIONAL, FADE_CODE_TURBO + 1);
    tcase_add_test(tests, frames_are_found_in_heavy_noise_and_not_in_noise_alone);
    tcase_add_test(tests, impossible_payloads_are_refused_with_the_reason);
    suite_add_tcase(suite, tests);
    return suite;
}
