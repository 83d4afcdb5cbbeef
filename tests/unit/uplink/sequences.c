/* The uplink's reference signals, against srsRAN 4G's. */
#include "suite.h"
#include "waveforms/ofdm/uplink.h"

#include <fadescope/dsp.h>

enum { DRAWS = 150 };

static int64_t below(fade_rng *rng, int64_t count)
{
    return (int64_t)(fade_rng_bits(rng) % (uint64_t)count);
}

static void draw_control(fade_rng *rng, ofdm_keys *w)
{
    w->pucch_format = below(rng, 2) ? PUCCH_1 : PUCCH_2;
    w->pucch_shift_step = 1 + below(rng, 3);
    w->pucch_mixed_shifts = w->pucch_shift_step * below(rng, 7 / w->pucch_shift_step + 1);
    w->pucch_format2_prb = 1 + below(rng, 2);
    const int64_t mixed = w->pucch_mixed_shifts ? 10 - w->pucch_mixed_shifts : 0;
    w->pucch_resource =
        below(rng, w->pucch_format == PUCCH_1 ? 40 : 12 * w->pucch_format2_prb + mixed);
}

/* A valid configuration. srsRAN works in single precision, so its long sequences are too rough. */
static ofdm_keys draw_keys(fade_rng *rng, uplink_channel channel, double *user)
{
    ofdm_keys w = {.channel = channel, .antennas = 1, .cell_prb = 25, .users = {user, 1, true}};
    w.cell_id = below(rng, 504);
    w.prefix = (int32_t)below(rng, 2);
    const int64_t hopping = below(rng, 3);
    w.group_hopping = hopping == 1;
    w.sequence_hopping = hopping == 2;
    w.group_assignment = below(rng, 30);
    w.cyclic_shift = below(rng, 8);
    *user = (double)below(rng, 8);
    w.prb = channel == UPLINK_SRS ? 4 + 4 * below(rng, 4) : 1 + below(rng, 8);
    w.first_prb = channel == UPLINK_SRS ? 12 - w.prb / 2 : below(rng, 10);
    w.srs_comb = below(rng, 2);
    if (channel == UPLINK_PUCCH) {
        draw_control(rng, &w);
    }
    return w;
}

/* Every element of the cell's grid counts with a phase of its own. */
static fade_cf digest_term(fade_cf value, size_t draw, size_t symbol, int32_t bin)
{
    fade_rng rng = fade_rng_seed(draw, 1000 * symbol + (uint64_t)(bin + 150));
    return value * fade_turn(fade_rng_uniform(&rng));
}

/* The sums are those of srsRAN 4G's refsignal_ul.c over the same draws, with the sounding signal of
 * the slot in which it is sent. One wrong or misplaced element changes a sum by about 1. */
START_TEST(reference_signals_are_srsrans)
{
    static const double sums[3][2] = {{-94.741, 32.336}, {-57.922, 81.481}, {-50.588, -36.525}};
    fade_rng rng = fade_rng_seed(1, (uint64_t)_i);
    double complex sum = 0;
    for (size_t draw = 0; draw < DRAWS; draw++) {
        double user = 0;
        ofdm_keys w = draw_keys(&rng, _i, &user);
        fade_signal s = {0};
        fade_arena arena = {0};
        ck_assert_int_eq(uplink_describe(&arena, &w, &(node){0}, &s, NULL), FADE_OK);
        const size_t plane = (size_t)s.n_symbols * s.n_subcarriers;
        for (size_t i = 0; i < plane; i++) {
            sum += digest_term(s.pilots[draw % UPLINK_SUBFRAMES * plane + i], draw,
                               i / s.n_subcarriers, s.bins[i % s.n_subcarriers]);
        }
        fade_arena_free(&arena);
    }
    ck_assert_double_le(cabs(sum - CMPLX(sums[_i][0], sums[_i][1])), 0.1);
}
END_TEST

/* A Zadoff-Chu sequence of prime length is orthogonal to its own cyclic shifts, and has the same
 * small correlation with any other root's. */
START_TEST(the_longest_sequences_are_zadoff_chu)
{
    enum { PRIME = 1193 };
    static fade_cf first[2 * PRIME], second[UPLINK_MAX_PILOTS];
    uplink_base_sequence(29, 0, UPLINK_MAX_PILOTS, first);
    uplink_base_sequence(29, 1, UPLINK_MAX_PILOTS, second);
    ck_assert_float_le(cabsf(first[PRIME + 6] - first[6]), 1e-6F);
    for (size_t n = 0; n < PRIME; n++) {
        first[PRIME + n] = first[n];
    }
    for (size_t lag = 1; lag < PRIME; lag += 37) {
        ck_assert_float_le(cabsf(fade_dot(first + lag, first, PRIME)), 0.01F);
        ck_assert_float_eq_tol(fade_power(fade_dot(first + lag, second, PRIME)), PRIME, 0.5F);
    }
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("uplink");
    TCase *tests = tcase_create("sequences");
    tcase_add_loop_test(tests, reference_signals_are_srsrans, UPLINK_PUSCH, UPLINK_PUCCH + 1);
    tcase_add_test(tests, the_longest_sequences_are_zadoff_chu);
    suite_add_tcase(suite, tests);
    return suite;
}
