#include "standard.h"
#include "suite.h"

#include <fadescope/coding.h>
#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

enum { MAX_CODED = 4 * STANDARD_MAX_BITS, MIB_BITS = 40 };

typedef struct {
    fade_codec *codec;
    size_t n_bits, n_coded;
    fade_rng rng;
    uint8_t bits[STANDARD_MAX_BITS], decoded[STANDARD_MAX_BITS], coded[MAX_CODED];
    float llr[MAX_CODED];
} bpsk_link;

static bpsk_link l;

static void open_link(fade_code code, size_t n_bits, size_t n_coded)
{
    fade_codec_destroy(l.codec);
    fade_error err = {0};
    l.codec = fade_codec_create(code, n_bits, n_coded, &err);
    ck_assert_msg(l.codec != NULL, "%s", err.message);
    l.n_bits = n_bits;
    l.n_coded = n_coded;
    l.rng = fade_rng_seed(1, n_coded);
}

static void close_link(void)
{
    fade_codec_destroy(l.codec);
    l.codec = NULL;
}

/* Random bits, which end in their CRC if there is room, over BPSK in white noise. */
static void send_block(double eb_n0_db)
{
    for (size_t i = 0; i < l.n_bits; i++) {
        l.bits[i] = fade_rng_bits(&l.rng) & 1;
    }
    if (l.n_bits > FADE_CRC24) {
        const uint32_t crc = fade_crc(FADE_CRC24, l.bits, l.n_bits - FADE_CRC24);
        for (size_t i = 0; i < FADE_CRC24; i++) {
            l.bits[l.n_bits - 1 - i] = crc >> i & 1;
        }
    }
    fade_codec_encode(l.codec, l.bits, l.coded);
    const double deviation = sqrt((double)l.n_coded / (double)l.n_bits) * pow(10, -eb_n0_db / 20);
    for (size_t i = 0; i < l.n_coded; i++) {
        l.llr[i] = 1 - 2 * l.coded[i] + deviation * crealf(fade_rng_gauss(&l.rng));
    }
}

static bool decodes(void)
{
    fade_codec_decode(l.codec, l.llr, l.decoded);
    return memcmp(l.decoded, l.bits, l.n_bits) == 0;
}

static int count_failures(double eb_n0_db, int n_blocks)
{
    int failures = 0;
    for (int block = 0; block < n_blocks; block++) {
        send_block(eb_n0_db);
        failures += !decodes();
    }
    return failures;
}

START_TEST(crcs_have_their_published_check_values)
{
    uint8_t bits[72];
    for (size_t i = 0; i < 72; i++) {
        bits[i] = "123456789"[i / 8] >> (7 - i % 8) & 1;
    }
    ck_assert_uint_eq(fade_crc(FADE_CRC16, bits, 72), 0x31c3);
    ck_assert_uint_eq(fade_crc(FADE_CRC24, bits, 72), 0xcde703);
}
END_TEST

START_TEST(convolutional_encoder_follows_the_standard)
{
    static const size_t sizes[][2] = {{40, 1920}, {40, 1728}, {8, 9}, {64, 192}, {1001, 1500}};
    static uint8_t wanted[MAX_CODED];
    for (size_t i = 0; i < FADE_COUNT(sizes); i++) {
        open_link(FADE_CODE_CONVOLUTIONAL, sizes[i][0], sizes[i][1]);
        send_block(INFINITY);
        standard_convolutional(l.bits, l.n_bits, wanted, l.n_coded);
        ck_assert_mem_eq(l.coded, wanted, l.n_coded);
    }
}
END_TEST

START_TEST(turbo_encoder_follows_the_standard)
{
    static const size_t cases[][4] = {
        {40, 3, 10, 300}, {504, 55, 84, 1524}, {1024, 31, 64, 2048}, {6144, 263, 480, 6912}};
    static uint8_t wanted[MAX_CODED];
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        open_link(FADE_CODE_TURBO, cases[i][0], cases[i][3]);
        send_block(INFINITY);
        standard_turbo(l.bits, l.n_bits, cases[i][1], cases[i][2], wanted, l.n_coded);
        ck_assert_mem_eq(l.coded, wanted, l.n_coded);
    }
}
END_TEST

/* A sixteenth of the systematic bits is punctured, so each size needs its parity to work. */
START_TEST(all_188_turbo_sizes_decode_at_the_highest_rate)
{
    int count = 0;
    for (size_t n = 40; n <= 6144; n += n < 512 ? 8 : n < 1024 ? 16 : n < 2048 ? 32 : 64, count++) {
        open_link(FADE_CODE_TURBO, n, n * 9 / 8);
        ck_assert_msg(count_failures(8, 1) == 0, "%zu bits", n);
    }
    ck_assert_int_eq(count, 188);
}
END_TEST

/* Binary signalling reaches capacity at -0.50, 0.19 and 3.03 dB for these rates. */
START_TEST(turbo_code_works_near_capacity_and_not_beyond)
{
    static const struct {
        size_t n_coded;
        double capacity_db;
    } cases[] = {{18432, -0.50}, {12288, 0.19}, {6912, 3.03}};
    open_link(FADE_CODE_TURBO, 6144, cases[_i].n_coded);
    ck_assert_int_le(count_failures(cases[_i].capacity_db + 1.3, 20), 1);
    ck_assert_int_eq(count_failures(cases[_i].capacity_db - 0.3, 2), 2);
}
END_TEST

static double correlation(const uint8_t *bits)
{
    uint8_t coded[64];
    fade_codec_encode(l.codec, bits, coded);
    double sum = 0;
    for (size_t i = 0; i < l.n_coded; i++) {
        sum += coded[i] ? -l.llr[i] : l.llr[i];
    }
    return sum;
}

/* Against trying every word. The LLRs are rounded to about 0.01, hence the tolerance. */
START_TEST(viterbi_finds_the_likeliest_word)
{
    enum { BITS = 10, BLOCKS = 100 };
    open_link(FADE_CODE_CONVOLUTIONAL, BITS, 3 * BITS);
    for (int block = 0; block < BLOCKS; block++) {
        send_block(block % 2 ? 2 : -5);
        double best = -INFINITY;
        for (unsigned word = 0; word < 1 << BITS; word++) {
            uint8_t bits[BITS];
            for (size_t i = 0; i < BITS; i++) {
                bits[i] = word >> i & 1;
            }
            best = fmax(best, correlation(bits));
        }
        decodes();
        ck_assert_double_ge(correlation(l.decoded), best - 0.1);
    }
}
END_TEST

/* The union bound at free distance 15 is below 1e-4 for a block at 4.5 dB. */
START_TEST(broadcast_channel_decodes_from_any_quarter)
{
    open_link(FADE_CODE_CONVOLUTIONAL, MIB_BITS, _i ? 1728 : 1920);
    for (size_t block = 0; block < 100; block++) {
        send_block(4.5 + 10 * log10(4));
        for (size_t i = 0; i < l.n_coded; i++) {
            l.llr[i] = 4 * i / l.n_coded == block % 4 ? l.llr[i] : 0;
        }
        ck_assert(decodes());
    }
}
END_TEST

/* Uncoded, 1024 bits at 7 dB fail 55% of the time. */
START_TEST(convolutional_code_still_gains_at_the_highest_rate)
{
    open_link(FADE_CODE_CONVOLUTIONAL, 1024, 1152);
    ck_assert_int_le(count_failures(7, 100), 1);
}
END_TEST

/* Powers of two scale floats exactly, so even the wrong decisions must be the same. */
START_TEST(decisions_depend_on_neither_scale_nor_instruction_set)
{
    static uint8_t first[STANDARD_MAX_BITS];
    open_link(_i, 2048, 4096);
    send_block(0);
    ck_assert(!decodes());
    memcpy(first, l.decoded, l.n_bits);
    static const float factors[] = {0x1p60F, 0x1p-120F};
    for (size_t k = 0; k < FADE_COUNT(factors); k++) {
        for (size_t i = 0; i < l.n_coded; i++) {
            l.llr[i] *= factors[k];
        }
        for (int level = 0; level < SIMD_LEVELS && use_simd((fade_simd)level); level++) {
            decodes();
            ck_assert_mem_eq(l.decoded, first, l.n_bits);
        }
    }
}
END_TEST

START_TEST(nan_is_an_erasure_and_infinity_is_certainty)
{
    open_link(_i, 6144, 18432);
    send_block(6);
    for (size_t i = 0; i + 1 < l.n_coded; i += 101) {
        l.llr[i] = NAN;
        l.llr[i + 1] = l.coded[i + 1] ? -INFINITY : INFINITY;
    }
    ck_assert(decodes());
    for (size_t i = 0; i < l.n_coded; i++) {
        l.llr[i] = l.coded[i] ? -INFINITY : INFINITY;
    }
    ck_assert(decodes());
    memset(l.llr, 0, sizeof l.llr);
    ck_assert(!decodes());
}
END_TEST

START_TEST(impossible_codecs_are_refused_with_the_reason)
{
    static const struct {
        fade_code code;
        size_t n_bits, n_coded;
        const char *reason;
    } cases[] = {
        {FADE_CODE_NONE, 40, 120, "convolutional or turbo"},
        {FADE_CODE_TURBO, 32, 120, "40 to 6144"},
        {FADE_CODE_TURBO, 520, 2000, "next smaller is 512"},
        {FADE_CODE_TURBO, 6144, 6911, "6912 (rate 8/9)"},
        {FADE_CODE_CONVOLUTIONAL, 0, 120, "8 to 6144"},
        {FADE_CODE_CONVOLUTIONAL, 40, SIZE_MAX, "cannot be coded"},
    };
    for (size_t i = 0; i < FADE_COUNT(cases); i++) {
        fade_error err = {0};
        ck_assert_ptr_null(
            fade_codec_create(cases[i].code, cases[i].n_bits, cases[i].n_coded, &err));
        ck_assert_int_eq(err.code, FADE_ERR_RANGE);
        ck_assert_msg(strstr(err.message, cases[i].reason) != NULL, "%s", err.message);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("codec");
    TCase *tests = tcase_create("codec");
    tcase_add_checked_fixture(tests, NULL, close_link);
    tcase_add_test(tests, crcs_have_their_published_check_values);
    tcase_add_test(tests, convolutional_encoder_follows_the_standard);
    tcase_add_test(tests, turbo_encoder_follows_the_standard);
    tcase_add_test(tests, all_188_turbo_sizes_decode_at_the_highest_rate);
    tcase_add_loop_test(tests, turbo_code_works_near_capacity_and_not_beyond, 0, 3);
    tcase_add_test(tests, viterbi_finds_the_likeliest_word);
    tcase_add_loop_test(tests, broadcast_channel_decodes_from_any_quarter, 0, 2);
    tcase_add_test(tests, convolutional_code_still_gains_at_the_highest_rate);
    tcase_add_loop_test(tests, decisions_depend_on_neither_scale_nor_instruction_set,
                        FADE_CODE_CONVOLUTIONAL, FADE_CODE_TURBO + 1);
    tcase_add_loop_test(tests, nan_is_an_erasure_and_infinity_is_certainty, FADE_CODE_CONVOLUTIONAL,
                        FADE_CODE_TURBO + 1);
    tcase_add_test(tests, impossible_codecs_are_refused_with_the_reason);
    suite_add_tcase(suite, tests);
    return suite;
}
