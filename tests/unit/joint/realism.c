/* Errors that do not average away: the array's, unresolved multipath and another transmitter. */
#include "testbed.h"

#include <math.h>
#include <string.h>

enum { RX = 4, SYMBOLS = 4, SUBCARRIERS = 32, PLANE = SYMBOLS * SUBCARRIERS };

static double gaussian(testbed *s)
{
    return M_SQRT2 * crealf(fade_rng_gauss(&s->rng));
}

START_TEST(bearings_standard_error_covers_array_errors_and_clusters)
{
    enum { TRIALS = 100, RAYS = 20 };
    const bool cluster = _i;
    testbed *s = testbed_create(1, RX, SYMBOLS, SUBCARRIERS);
    testbed_start(s, "", NULL);
    int held = 0;
    double stated_deg[TRIALS];
    for (int trial = 0; trial < TRIALS; trial++) {
        wave waves[1 + RAYS] = {{1, 1e-6, 15, 0}};
        for (int i = 1; i <= RAYS; i++) {
            waves[i] = (wave){0.1F * fade_rng_gauss(&s->rng),
                              1e-6 + 1e-7 * fade_rng_uniform(&s->rng), 15 + 25 * gaussian(s), 0};
        }
        testbed_send(s, waves, cluster ? 1 + RAYS : 1, 1e-3);
        for (size_t rx = 0; !cluster && rx < RX; rx++) {
            const fade_cf error = fade_turn(5 * gaussian(s) / 360);
            for (size_t i = 0; i < PLANE; i++) {
                s->received[rx * PLANE + i] *= error;
            }
        }
        const fade_path *path = ranked(testbed_estimate(s), 0);
        held += fabs(path->doa_deg - 15) < 1.96 * path->doa_std_deg;
        stated_deg[trial] = path->doa_std_deg;
    }
    /* The noise alone would give 0.02 degrees, and hold almost none. The disturbance is measured
     * with a few degrees of freedom, which leaves about 90%; 80 is three deviations below that. */
    ck_assert_int_ge(held, 80);
    /* The true errors are 0.7 and about 3 degrees RMS. */
    ck_assert_double_le(fade_median(stated_deg, TRIALS), cluster ? 9 : 2);
    testbed_destroy(s);
}
END_TEST

START_TEST(a_stated_array_error_counts_where_none_can_show)
{
    const wave own = {1, 1e-6, 0, 0};
    testbed *s = testbed_create(1, 2, SYMBOLS, SUBCARRIERS);
    testbed_start(s, ", array_error_deg: 5", NULL);
    /* The phase difference errs by sqrt(2) times that, and is pi times the bearing. */
    ck_assert_double_eq_tol(ranked(testbed_paths(s, &own, 1, 1e-4), 0)->doa_std_deg,
                            M_SQRT2 * 5 / FADE_PI, 0.01);
    testbed_destroy(s);
}
END_TEST

/* Half our power, from one direction, on the same pilots: QPSK, or else Gaussian. */
static void add_neighbour(testbed *s, bool qpsk)
{
    const wave other = {0.7F, 0.3e-6, -40, 0};
    for (uint32_t i = 0; i < PLANE; i++) {
        const fade_cf sent =
            qpsk ? fade_turn((double)(fade_rng_bits(&s->rng) % 4) / 4) : fade_rng_gauss(&s->rng);
        for (uint32_t rx = 0; rx < RX; rx++) {
            s->received[rx * PLANE + i] +=
                sent * s->pilots[i] *
                testbed_channel(s, &other, 1, 0, rx, i / SUBCARRIERS, i % SUBCARRIERS);
        }
    }
}

START_TEST(a_neighbour_makes_no_paths_and_its_pilots_are_flagged)
{
    enum { FRAMES = 40 };
    const bool qpsk = _i % 2;
    const wave own = {1, 1e-6, 15, 0};
    testbed *s = testbed_create(1, RX, SYMBOLS, SUBCARRIERS);
    testbed_start(s, _i < 2 ? "" : ", dimensions: time", NULL);
    uint32_t n_paths = 0, n_flagged = 0;
    for (int frame = 0; frame < FRAMES; frame++) {
        testbed_send(s, &own, 1, 0.01);
        add_neighbour(s, qpsk);
        const fade_estimate *e = testbed_estimate(s);
        ck_assert_double_eq_tol(ranked(e, 0)->delay_s, own.delay_s, 5e-8);
        n_paths += e->n_paths;
        n_flagged += strstr(e->note, "interference") && (e->doubts & FADE_DOUBT_INTERFERENCE);
    }
    /* Tested against white noise, each frame would have several more. */
    ck_assert_uint_le(n_paths, FRAMES + 4);
    ck_assert_uint_eq(n_flagged, qpsk ? FRAMES : 0);
    testbed_destroy(s);
}
END_TEST

START_TEST(unfitted_multipath_is_not_flagged_as_a_neighbour)
{
    const wave waves[] = {{1, 0.2e-6, 15, 0}, {0.7F, 1.5e-6, -30, 0}};
    testbed *s = testbed_create(1, RX, SYMBOLS, SUBCARRIERS);
    testbed_start(s, ", max_paths: 1", NULL);
    for (int frame = 0; frame < 40; frame++) {
        /* The second path comes and goes, and when it is there the residual is a pure tone. */
        ck_assert_ptr_null(
            strstr(testbed_paths(s, waves, frame % 3 ? 1 : 2, 0.003)->note, "interference"));
    }
    testbed_destroy(s);
}
END_TEST

TCase *realism_tests(void)
{
    TCase *tests = tcase_create("realism");
    tcase_add_loop_test(tests, bearings_standard_error_covers_array_errors_and_clusters, 0, 2);
    tcase_add_test(tests, a_stated_array_error_counts_where_none_can_show);
    tcase_add_loop_test(tests, a_neighbour_makes_no_paths_and_its_pilots_are_flagged, 0, 4);
    tcase_add_test(tests, unfitted_multipath_is_not_flagged_as_a_neighbour);
    return tests;
}
