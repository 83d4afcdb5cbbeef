/* Another cell's reference signals, made by the library's own generator, on ours. */
#include "suites.h"

#include "waveforms/lte/neighbours.h"

#include <fadescope/dsp.h>

#include <math.h>

enum { SUBCARRIERS = 180, PLANE = 14 * SUBCARRIERS };

/* Adds a cell's pilots through one path from each port. */
static void add_cell(const fade_lte_cell *cell, uint32_t subframe, float gain, double delay_s,
                     fade_cf *grid)
{
    static fade_cf pilots[2 * PLANE];
    const uint32_t plane = fade_lte_symbols(cell) * SUBCARRIERS;
    fade_lte_pilots(cell, SUBCARRIERS, subframe, pilots);
    for (uint32_t i = 0; i < cell->ports * plane; i++) {
        const double freq_hz = fade_lte_bin(i % SUBCARRIERS, SUBCARRIERS) * FADE_LTE_SPACING_HZ;
        grid[i < plane ? i : i - plane] +=
            gain * pilots[i] * fade_turn((i < plane ? 0 : 0.3) - freq_hz * delay_s);
    }
}

START_TEST(a_neighbour_is_cancelled_and_our_channel_is_not)
{
    /* The same places; the other port's; other places; and the extended prefix. */
    static const uint32_t others[] = {413, 98, 99, 413};
    const fade_lte_cell own = {17, 25, 2, false, _i == 3},
                        other = {others[_i], 50, 2, false, _i == 3};
    const bool collides = other.cell_id % 3 == own.cell_id % 3;
    neighbours *n = neighbours_create(&own, SUBCARRIERS, 1);
    fade_rng rng = fade_rng_seed(1, 0);
    double error = 0, count = 0;
    for (uint32_t frame = 0; frame < 25; frame++) {
        fade_cf clean[PLANE] = {0}, grid[PLANE];
        add_cell(&own, frame % 10, 1, 12e-6, clean);
        for (size_t i = 0; i < PLANE; i++) {
            grid[i] = clean[i] + 0.01F * fade_rng_gauss(&rng);
        }
        add_cell(&other, frame % 10, 0.7F, 2e-6, grid);
        const bool cancelled = neighbours_cancel(n, frame % 10, grid);
        ck_assert(frame < 4 || cancelled == collides);
        for (size_t i = 0; frame >= 4 && i < PLANE; i++) {
            error += clean[i] != 0 ? fade_power(grid[i] - clean[i]) : 0;
            count += clean[i] != 0;
        }
    }
    /* A quarter of the points have no code, so now and then seven in a row give nothing. */
    ck_assert_double_le(error / count, collides ? 0.49 / 300 : 1.1e-4);
    neighbours_destroy(n);
}
END_TEST

TCase *neighbour_tests(void)
{
    TCase *tests = tcase_create("neighbours");
    tcase_add_loop_test(tests, a_neighbour_is_cancelled_and_our_channel_is_not, 0, 4);
    return tests;
}
