/* The front end's kernels against their definitions, on every instruction set. */
#include "suite.h"

#include "frontend/samples.h"
#include "frontend/symbol_fft.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>

enum { LEVELS = 3, LARGEST = 20480 };
/* Each radix comes first, last and in between, for 8 lanes and for 16. The first two are left to
 * FFTW. */
static const int32_t sizes[] = {64,   448,  256,  320,  384,  512,  768,    1024,
                                1536, 2048, 2880, 3840, 4096, 8192, LARGEST};

START_TEST(the_used_bins_are_the_turned_transform)
{
    static fade_cf in[LARGEST], turns[LARGEST], out[LARGEST + 1];
    static double complex roots[LARGEST];
    static int32_t bins[LARGEST];
    const int32_t size = sizes[_i / LEVELS];
    if (!use_simd((fade_simd)(_i % LEVELS))) {
        return;
    }
    fade_rng rng = fade_rng_seed(1, (uint64_t)_i);
    /* The whole band, or a part with ragged edges and no DC. */
    const int32_t low = _i % 2 ? -size / 2 : -size / 3, end = _i % 2 ? size / 2 : size / 5;
    size_t count = 0;
    for (int32_t bin = low; bin < end; bin++) {
        bins[count] = bin;
        count += bin != 0 || _i % 2;
    }
    for (int32_t n = 0; n < size; n++) {
        in[n] = fade_rng_gauss(&rng);
        turns[n] = fade_turn(fade_rng_uniform(&rng));
        roots[n] = cexp(-2 * FADE_PI * I * n / size);
    }
    symbol_fft *fft = symbol_fft_create((size_t)size, bins, count);
    out[count] = 7;
    symbol_fft_run(fft, in, turns, out);
    /* A prime step reaches every lane and row of a long transform, at little cost. */
    for (size_t k = 0; k<count; k += size> 2048 && k > 32 && k + 64 < count ? 17 : 1) {
        double complex sum = 0;
        for (int32_t n = 0; n < size; n++) {
            sum += in[n] * roots[(bins[k] + size) * n % size];
        }
        /* Each pass adds about FLT_EPSILON of the values' size, which is sqrt(size). */
        ck_assert_double_lt(cabs(out[k] - sum * turns[bins[k] - low]), 2e-6 * sqrt(size));
    }
    ck_assert(out[count] == 7);
    symbol_fft_destroy(fft);
}
END_TEST

START_TEST(samples_are_scaled_and_mixed_across_blocks)
{
    enum { COUNT = 700, FIRST_BLOCK = 333, MOST = 9, START = 5 };
    static int16_t raw[COUNT * MOST * 2];
    static fade_cf mixer[COUNT], out[MOST][COUNT];
    const uint32_t n = 1 + (uint32_t)_i / LEVELS;
    if (!use_simd((fade_simd)(_i % LEVELS))) {
        return;
    }
    fade_rng rng = fade_rng_seed(2, (uint64_t)_i);
    for (size_t i = 0; i < FADE_COUNT(raw); i++) {
        raw[i] = (int16_t)(floor(65536 * fade_rng_uniform(&rng)) - 32768);
    }
    fade_ramp(mixer, COUNT, 0.1, 0.013);
    samples s;
    const fade_block format = {.type = FADE_CI16, .n_channels = n, .rate_hz = 1e6};
    ck_assert_int_eq(samples_init(&s, &format, NULL, n, NULL), FADE_OK);
    samples_lend(&s, raw, FIRST_BLOCK);
    ck_assert_int_eq(samples_keep(&s, NULL), FADE_OK);
    samples_lend(&s, raw + 2 * n * FIRST_BLOCK, COUNT - FIRST_BLOCK);
    samples_read(&s, START, COUNT, mixer, out[0], COUNT);
    for (size_t i = 0; i < (size_t)n * COUNT; i++) {
        const size_t rx = i / COUNT, at = i % COUNT, word = 2 * ((at + START) * n + rx);
        const double complex want =
            at + START < COUNT ? (raw[word] + I * raw[word + 1]) / 32768.0 * mixer[at] : 0;
        ck_assert_double_lt(cabs(out[rx][at] - want), 1e-6); /* a few roundings of at most 2 */
    }
    samples_free(&s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("front");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, the_used_bins_are_the_turned_transform, 0,
                        FADE_COUNT(sizes) * LEVELS);
    tcase_add_loop_test(tests, samples_are_scaled_and_mixed_across_blocks, 0, 9 * LEVELS);
    suite_add_tcase(suite, tests);
    return suite;
}
