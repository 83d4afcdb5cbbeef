/* The statistics and the fits that plugins share, against closed forms. */
#include "autocorrelation.h"
#include "gauss_newton.h"
#include "suite.h"

#include <fadescope/statistics.h>
#include <math.h>

START_TEST(the_typical_gap_sees_through_holes)
{
    ck_assert_double_eq(fade_typical_gap((double[]){0, 6, 12, 19, 25}, 5), 6); /* LTE's DC */
    ck_assert_double_eq(fade_typical_gap((double[]){0, 6, 18, 24, 48, 60, 60}, 7), 6);
    ck_assert_double_eq(fade_typical_gap((double[]){0, 1, 5, 9, 13, 17}, 6), 4);
    ck_assert_double_eq(fade_typical_gap((double[]){9, 7}, 2), 2);
    ck_assert_double_nan(fade_typical_gap((double[]){3, 3}, 2));
    ck_assert_double_nan(fade_typical_gap(NULL, 0));
}
END_TEST

START_TEST(a_parabola_peaks_at_its_vertex)
{
    ck_assert_double_eq_tol(fade_parabola_peak(-1.3 * 1.3, -0.3 * 0.3, -0.7 * 0.7), 0.3, 1e-15);
    ck_assert_double_eq(fade_parabola_peak(2, 1, 3), 0);
    ck_assert_double_eq(fade_parabola_peak(-INFINITY, 1, 0), 0);
    ck_assert_double_eq(fade_parabola_peak(NAN, 1, 0), 0);
}
END_TEST

/* The tail of a sum of n unit exponentials is a Poisson sum. */
START_TEST(gamma_quantiles_have_their_tails)
{
    ck_assert_double_eq_tol(fade_z_score(0.025), 1.959963984540, 1e-11);
    ck_assert_double_eq_tol(exp(fade_log_beta(3, 4)), 1.0 / 60, 1e-15);
    for (int n = 4; n <= 256; n *= 4) {
        const double x = n * fade_gamma_quantile(n, fade_z_score(1e-3));
        double tail = 0;
        for (int k = 0; k < n; k++) {
            tail += exp(k * log(x) - x - fade_log_gamma(k + 1));
        }
        /* The cube root's error falls as 1 / n, and is under 1 / n of the tail this far out. */
        ck_assert_double_eq_tol(tail, 1e-3, 1e-3 / n);
    }
}
END_TEST

/* With its diagonal damped, the matrix is [4 1; 1 3], whose inverse is [3 -1; -1 4] / 11. */
START_TEST(a_damped_step_solves_its_equations)
{
    const double hessian[] = {2, _i ? NAN : 1, _i ? 1 : NAN, 2}, gradient[] = {6, 7};
    double factor[4], step[] = {4, 3}, variances[2];
    const gauss_newton g = {2, _i ? 'U' : 'L', hessian, gradient, factor};
    ck_assert_double_eq_tol(gauss_newton_step(&g, step), 20, 1e-14);
    ck_assert_double_eq_tol(step[0], 1, 1e-15);
    ck_assert_double_eq_tol(step[1], 2, 1e-15);
    ck_assert(gauss_newton_variances(&g, variances));
    ck_assert_double_eq_tol(variances[0], 3.0 / 11, 1e-15);
    ck_assert_double_eq_tol(variances[1], 4.0 / 11, 1e-15);
    ck_assert_double_nan(gauss_newton_step(&g, (double[]){0.5, 0.5}));
}
END_TEST

/* A Jakes spectrum of maximum shift f has the correlation J0(2 pi f t), and an RMS of f / sqrt 2.
 */
START_TEST(lags_give_a_jakes_spectrums_moments)
{
    const double most_hz = 70, mean_hz = -310, count = 1e4;
    autocorrelation r = {.shortest_lag = 0.25e-3};
    for (int octave = 0; octave < 8; octave++) {
        const double lag_s = ldexp(r.shortest_lag, octave), cycle = 2 * FADE_PI * lag_s;
        const double complex rho = j0(cycle * most_hz) * cexp(I * cycle * mean_hz);
        autocorrelation_add(&r, lag_s, 0,
                            &(lag_products){10 * count * rho, 11 * count, count, count});
    }
    const spectral_moments moments = autocorrelation_moments(&r, 0);
    ck_assert_double_eq_tol(moments.mean, mean_hz, 1e-3);
    /* The series' second term is 0.05 off for this shape, at a loss of under 0.4. */
    ck_assert_double_eq_tol(moments.rms, most_hz / sqrt(2), 0.01 * most_hz / sqrt(2));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("numerics");
    TCase *tests = tcase_create("numerics");
    tcase_add_test(tests, the_typical_gap_sees_through_holes);
    tcase_add_test(tests, a_parabola_peaks_at_its_vertex);
    tcase_add_test(tests, gamma_quantiles_have_their_tails);
    tcase_add_loop_test(tests, a_damped_step_solves_its_equations, 0, 2);
    tcase_add_test(tests, lags_give_a_jakes_spectrums_moments);
    suite_add_tcase(suite, tests);
    return suite;
}
