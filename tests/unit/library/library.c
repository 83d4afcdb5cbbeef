/* The tools that plugins share, against their definitions, on every instruction set. */
#include "rig.h"
#include "suite.h"

#include <fadescope/array.h>
#include <fadescope/lte.h>
#include <fadescope/pilots.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { COUNT = 1037 }; /* no multiple of any vector */

START_TEST(vector_tools_match_plain_sums)
{
    static fade_cf a[COUNT], ramp[COUNT];
    if (!use_simd((fade_simd)(_i))) {
        return;
    }
    fade_rng rng = fade_rng_seed(1, 0);
    double complex dot = 0;
    double energy = 0;
    fade_ramp(ramp, COUNT, 1e6 + 0.25, 0.0123);
    for (size_t i = 0; i < COUNT; i++) {
        a[i] = fade_rng_gauss(&rng);
        ck_assert_double_lt(cabs(ramp[i] - cexp(2 * FADE_PI * I * (0.25 + 0.0123 * (double)i))),
                            1e-6);
        dot += (double complex)a[i] * conjf(ramp[i]);
        energy += fade_power(a[i]);
    }
    /* Single precision, over a thousand terms of unit size. */
    ck_assert_double_lt(cabs(fade_dot(a, ramp, COUNT) - dot), 1e-4);
    ck_assert_double_eq_tol(fade_energy(a, COUNT), energy, 1e-3);
}
END_TEST

START_TEST(a_tone_fills_one_bin_at_any_alignment)
{
    enum { SIZE = 96, BIN = 5 };
    static _Alignas(64) fade_cf in[SIZE + 1], out[SIZE];
    fade_fft *fft = fade_fft_create(SIZE, FADE_FFT_FORWARD);
    fade_ramp(in + _i, SIZE, 0, (double)BIN / SIZE);
    fade_fft_run(fft, in + _i, out);
    for (size_t k = 0; k < SIZE; k++) {
        ck_assert_double_lt(cabsf(out[k] - (k == BIN ? SIZE : 0)), 1e-4);
    }
    fade_fft_destroy(fft);
}
END_TEST

/* Large blocks are cleared by the system, but for their ends, and here lie where others have been.
 */
START_TEST(an_arena_gives_zeros_at_every_size)
{
    for (size_t size = 1; size < 3000000; size += size / 2 + 1) {
        volatile uint8_t *dirty = malloc(2 * size);
        for (size_t i = 0; i < 2 * size; i++) {
            dirty[i] = 0xff;
        }
        free((void *)dirty);
        fade_arena arena = {0};
        uint8_t *before = fade_arena_alloc(&arena, size, 1), any = 0;
        for (size_t i = 0; i < size; i++) {
            any |= before[i];
        }
        memset(before, 0xff, size);
        const uint8_t *after = fade_arena_alloc(&arena, size, 1);
        for (size_t i = 0; i < size; i++) {
            any |= after[i] | (uint8_t)~before[i];
        }
        ck_assert_msg(any == 0, "at %zu bytes", size);
        fade_arena_free(&arena);
    }
}
END_TEST

START_TEST(medians)
{
    ck_assert_double_eq(fade_median((double[]){9, 1, 5}, 3), 5);
    ck_assert_double_eq(fade_median((double[]){4, 4, 1, 10, 7, 8}, 6), 5.5);
    ck_assert_double_nan(fade_median(NULL, 0));
}
END_TEST

/* TS 36.211 7.2, as it is written. */
START_TEST(the_gold_sequence_follows_its_recurrences)
{
    enum { SKIP = 1600, BITS = 200, SEED = 0x2345678 };
    uint8_t x1[SKIP + BITS + 31] = {1}, x2[SKIP + BITS + 31], bits[BITS];
    for (size_t n = 0; n < 31; n++) {
        x2[n] = SEED >> n & 1;
    }
    for (size_t n = 0; n < SKIP + BITS; n++) {
        x1[n + 31] = x1[n + 3] ^ x1[n];
        x2[n + 31] = x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n];
    }
    fade_lte_gold(SEED, bits, BITS);
    for (size_t n = 0; n < BITS; n++) {
        ck_assert_int_eq(bits[n], x1[n + SKIP] ^ x2[n + SKIP]);
    }
}
END_TEST

START_TEST(a_wave_from_the_right_reaches_plus_x_first)
{
    const fade_point positions_m[] = {{0, 0}, {0.25, 0}, {0, 0.125}};
    const fade_layout layout = {
        .n_rx = 3, .carrier_hz = FADE_LIGHT_MPS, .positions_m = positions_m};
    fade_cf steering[3];
    fade_array_steer(&layout, 90, steering);
    ck_assert_double_lt(cabsf(steering[1] - I) + cabsf(steering[2] - 1), 1e-6);
    double broadside_deg = NAN;
    ck_assert(fade_array_is_line(positions_m, 2, &broadside_deg));
    ck_assert_double_eq_tol(broadside_deg, 0, 1e-9);
    ck_assert(!fade_array_is_line(positions_m, 3, &broadside_deg));
}
END_TEST

static const char *const multiplexes[] = {
    "{waveform: {type: ofdm, pilots: comb, antennas: 2}}",
    "{waveform: {type: ofdm, pilots: block, antennas: 2}}",
    "{waveform: {type: ofdm, pilots: walsh, antennas: 2}}",
    "{waveform: {type: lte, cell_id: 7, prb: 25, ports: 2}}",
};

START_TEST(pilots_separate_the_antennas_and_show_the_noise)
{
    const fade_cf gains[] = {1, -2 * I};
    scene *s = scene_create(multiplexes[_i], 8, 1.92e6, 1e9, 1);
    scene_add_path(s, 0, gains[0], 0, NAN, 0);
    scene_add_path(s, 1, gains[1], 0, NAN, 0);
    fade_pilots *pilots = fade_pilots_create(&s->layout, NULL);
    fade_pilots_run(pilots, scene_send(s, 1e-6));
    for (uint32_t tx = 0, n_sets = 0; tx < 2; tx++) {
        const fade_pilot_set *sets = fade_pilots_sets(pilots, tx, &n_sets);
        for (const fade_pilot_set *set = sets; set < sets + n_sets; set++) {
            for (size_t i = 0; i < (size_t)set->count * 8; i++) {
                ck_assert_double_lt(cabsf(set->values[i] - gains[tx]), 5e-3); /* 5 sigma */
            }
        }
    }
    /* A thousand terms, of which a third are independent: 5%. */
    ck_assert_double_eq_tol(fade_pilots_noise(pilots), 1e-6, 0.2e-6);
    fade_pilots_destroy(pilots);
    scene_destroy(s);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("library");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, vector_tools_match_plain_sums, 0, SIMD_LEVELS);
    tcase_add_loop_test(tests, a_tone_fills_one_bin_at_any_alignment, 0, 2);
    tcase_add_test(tests, medians);
    tcase_add_test(tests, an_arena_gives_zeros_at_every_size);
    tcase_add_test(tests, the_gold_sequence_follows_its_recurrences);
    tcase_add_test(tests, a_wave_from_the_right_reaches_plus_x_first);
    tcase_add_loop_test(tests, pilots_separate_the_antennas_and_show_the_noise, 0,
                        FADE_COUNT(multiplexes));
    suite_add_tcase(suite, tests);
    return suite;
}
