/* The synchronisation block's generator and the PBCH decoder. */
#include "suite.h"

#include <fadescope/dsp.h>
#include <fadescope/nr.h>
#include <float.h>
#include <math.h>

static int32_t sign(float x)
{
    return (x > 0) - (x < 0);
}

START_TEST(grid_matches_an_independent_generator)
{
    /* Hashes of the signs from a generator in NumPy, whose blocks match base stations'. */
    static const struct {
        uint32_t cell_id, index, sfn, hash;
    } cases[] = {{0, 0, 0, 0x2e89481e},
                 {500, 3, 978, 0xf27d0196},
                 {1007, 7, 1023, 0x94aaff46},
                 {341, 5, 6, 0x0224750e}};
    const fade_nr_block block = {cases[_i].cell_id, cases[_i].index, 8,
                                 fade_nr_payload(cases[_i].sfn, 0)};
    fade_cf grid[FADE_NR_ELEMENTS];
    fade_nr_grid(&block, grid);
    uint32_t hash = 0;
    for (size_t i = 0; i < FADE_NR_ELEMENTS; i++) {
        hash = hash * 31 + (uint32_t)(3 * sign(crealf(grid[i])) + sign(cimagf(grid[i])) + 4);
    }
    ck_assert_uint_eq(hash, cases[_i].hash);
    /* 2 x 127 of sync signal and 576 of PBCH, each of power 1. */
    ck_assert_double_eq_tol(fade_energy(grid, FADE_NR_ELEMENTS), 830, 1e-3);
}
END_TEST

START_TEST(any_payload_comes_back_through_noise)
{
    /* 56 bits in 864 at -4 dB for each coded bit is Eb/N0 = 4.9 dB, where this code loses about
     * one block in 10,000. */
    fade_rng rng = fade_rng_seed(1, 0);
    for (size_t trial = 0; trial < 100; trial++) {
        const fade_nr_block sent = {(uint32_t)(fade_rng_bits(&rng) % FADE_NR_CELLS),
                                    (uint32_t)(trial % 8), 8, (uint32_t)fade_rng_bits(&rng)};
        uint8_t bits[FADE_NR_PBCH_BITS];
        float llr[FADE_NR_PBCH_BITS];
        fade_nr_pbch_encode(&sent, bits);
        for (size_t n = 0; n < FADE_NR_PBCH_BITS; n++) {
            llr[n] = (bits[n] ? -1.0F : 1.0F) + sqrtf(2 * 2.5F) * crealf(fade_rng_gauss(&rng));
        }
        fade_nr_block got = {sent.cell_id, sent.index, 8, 0};
        ck_assert(fade_nr_pbch_decode(llr, &got));
        ck_assert_uint_eq(got.payload, sent.payload);
        got.index = (sent.index + 1) % 8;
        ck_assert(!fade_nr_pbch_decode(llr, &got));
    }
}
END_TEST

START_TEST(nothing_decodes_from_silence_or_infinities)
{
    const float values[] = {0, NAN, INFINITY, FLT_MAX};
    float llr[FADE_NR_PBCH_BITS];
    for (size_t n = 0; n < FADE_NR_PBCH_BITS; n++) {
        llr[n] = values[_i];
    }
    ck_assert(!fade_nr_pbch_decode(llr, &(fade_nr_block){.cell_id = 7, .max_blocks = 8}));
}
END_TEST

START_TEST(payload_holds_every_frame_number)
{
    for (uint32_t half_frames = 0; half_frames < 2048; half_frames++) {
        const uint32_t payload = fade_nr_payload(half_frames / 2, half_frames % 2);
        ck_assert_uint_eq(2 * fade_nr_sfn(payload) + fade_nr_half_frame(payload), half_frames);
    }
}
END_TEST

START_TEST(raster_and_times_follow_the_standard)
{
    /* GSCN 4604, 4603 and 7855. */
    ck_assert_double_eq(fade_nr_raster_hz(1842.05e6 + 40e3), 1842.05e6);
    ck_assert_double_eq(fade_nr_raster_hz(1841.05e6 + 400e3), 1841.05e6);
    ck_assert_double_eq(fade_nr_raster_hz(3512.64e6 - 700e3), 3512.64e6);
    /* At 30.72 MS/s and 15 kHz, symbols take 2208 and then six times 2192 samples. */
    ck_assert_double_eq_tol(fade_nr_start_s(0, 15e3) * 30.72e6, 2208 + 2192, 1e-6);
    ck_assert_double_eq_tol(fade_nr_start_s(1, 15e3) * 30.72e6, 15360 + 2208, 1e-6);
    /* Four blocks take two slots. */
    ck_assert_double_eq_tol(fade_nr_start_s(7, 30e3) - fade_nr_start_s(3, 30e3), 1e-3, 1e-15);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("nr_signal");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, grid_matches_an_independent_generator, 0, 4);
    tcase_add_test(tests, any_payload_comes_back_through_noise);
    tcase_add_loop_test(tests, nothing_decodes_from_silence_or_infinities, 0, 4);
    tcase_add_test(tests, payload_holds_every_frame_number);
    tcase_add_test(tests, raster_and_times_follow_the_standard);
    suite_add_tcase(suite, tests);
    return suite;
}
