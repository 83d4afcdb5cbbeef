/* The NR and sounding receivers give every frame, to the bit, however the samples are cut. */
#include "../../fuzz/fuzz_waveform.h"
#include "suite.h"

#include <fadescope/dsp.h>
#include <fadescope/nr.h>

enum { SAMPLES = 400000, BODY = 256, PREFIX = 18, HALF_FRAME = 19200, CHIRP = 126 };

static const size_t cuts[] = {1, 1000, 65537};
static int8_t values[2 * SAMPLES];

static void put(size_t position, fade_cf value)
{
    values[2 * position] = (int8_t)(values[2 * position] + lroundf(crealf(value)));
    values[2 * position + 1] = (int8_t)(values[2 * position + 1] + lroundf(cimagf(value)));
}

static void fill_with_noise(void)
{
    fade_rng rng = fade_rng_seed(1, 0);
    memset(values, 0, sizeof values);
    for (size_t i = 0; i < SAMPLES; i++) {
        put(i, 3 * fade_rng_gauss(&rng));
    }
}

static void put_block(size_t position, uint32_t index, uint32_t sfn)
{
    fade_cf grid[FADE_NR_ELEMENTS], tones[FADE_NR_SUBCARRIERS];
    fade_nr_grid(&(fade_nr_block){9, index, 8, fade_nr_payload(sfn, 0)}, grid);
    for (size_t symbol = 0; symbol < FADE_NR_SYMBOLS; symbol++) {
        for (int32_t n = -PREFIX; n < BODY; n++) {
            fade_ramp(tones, FADE_NR_SUBCARRIERS, 120.0 * n / BODY, -(double)n / BODY);
            put(position++,
                fade_dot(grid + symbol * FADE_NR_SUBCARRIERS, tones, FADE_NR_SUBCARRIERS));
        }
    }
}

START_TEST(nr_blocks_on_either_side_of_a_half_frames_end_count_once)
{
    fill_with_noise();
    for (uint32_t burst = 0; burst < 5; burst++) {
        /* The clock carries the first across the end, and the second lies over the next. */
        put_block((4 * (size_t)burst + 1) * HALF_FRAME + burst - 2, 0, 2 * burst);
        put_block((4 * (size_t)burst + 2) * HALF_FRAME + burst - 500, 5, 2 * burst);
    }
    ck_assert_uint_eq(play_both_ways("type: nr", values, SAMPLES, 3.84e6, NAN, cuts[_i]), 10);
}
END_TEST

static void put_chirp(size_t position)
{
    for (size_t n = 0; n < CHIRP; n++) {
        put(position + n, 40 * fade_turn(CHIRP / 4.0 * pow((double)n / CHIRP - 0.5, 2)));
    }
}

START_TEST(sounding_bursts_count_once)
{
    fill_with_noise();
    fade_rng rng = fade_rng_seed(2, 0);
    uint64_t count = 0;
    for (size_t at = 300; at + 300 < SAMPLES; at += 200 + fade_rng_bits(&rng) % 300, count++) {
        put_chirp(at);
    }
    ck_assert_uint_eq(play_both_ways("{type: sounding, reference: chirp, chips: 63}", values,
                                     SAMPLES, 2e6, NAN, cuts[_i]),
                      count);
}
END_TEST

START_TEST(a_sounding_loop_loses_only_its_ends)
{
    fill_with_noise();
    for (size_t at = 0; at + CHIRP <= SAMPLES; at += CHIRP) {
        put_chirp(at);
    }
    ck_assert_uint_ge(play_both_ways("{type: sounding, reference: chirp, chips: 63, periods: 4}",
                                     values, SAMPLES, 2e6, NAN, cuts[_i]),
                      SAMPLES / CHIRP / 4 - 2);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("nr_cuts");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, nr_blocks_on_either_side_of_a_half_frames_end_count_once, 0,
                        FADE_COUNT(cuts));
    tcase_add_loop_test(tests, sounding_bursts_count_once, 0, FADE_COUNT(cuts));
    tcase_add_loop_test(tests, a_sounding_loop_loses_only_its_ends, 0, FADE_COUNT(cuts));
    suite_add_tcase(suite, tests);
    return suite;
}
