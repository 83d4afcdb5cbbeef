#include <fadescope/dsp.h>
#include <fadescope/statistics.h>

#include <math.h>

/* Hoare's selection, since qsort may allocate. */
static double nth_smallest(double *v, ptrdiff_t n, ptrdiff_t rank)
{
    for (ptrdiff_t low = 0, high = n - 1; low < high;) {
        const double pivot = v[rank];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (v[i] < pivot) {
                i++;
            }
            while (pivot < v[j]) {
                j--;
            }
            if (i <= j) {
                const double swap = v[i];
                v[i++] = v[j];
                v[j--] = swap;
            }
        }
        low = j < rank ? i : low;
        high = rank < i ? j : high;
    }
    return v[rank];
}

double fade_median(double *values, size_t n)
{
    if (n == 0) {
        return NAN;
    }
    const ptrdiff_t count = (ptrdiff_t)n;
    const double upper = nth_smallest(values, count, count / 2);
    return n % 2 ? upper : (upper + nth_smallest(values, count / 2, count / 2 - 1)) / 2;
}

double fade_typical_gap(double *positions, size_t n)
{
    size_t n_gaps = 0;
    for (size_t i = 1; i < n; i++) {
        const double gap = fabs(positions[i] - positions[i - 1]);
        positions[n_gaps] = gap;
        n_gaps += gap > 0;
    }
    return n_gaps ? nth_smallest(positions, (ptrdiff_t)n_gaps, (ptrdiff_t)n_gaps / 4) : NAN;
}

double fade_parabola_peak(double left, double middle, double right)
{
    const double curvature = 2 * middle - left - right;
    return curvature > 0 && isfinite(curvature) ? (right - left) / (2 * curvature) : 0;
}

double fade_log_gamma(double x)
{
    int sign = 0;
    return lgamma_r(x, &sign);
}

double fade_log_beta(double a, double b)
{
    return fade_log_gamma(a) + fade_log_gamma(b) - fade_log_gamma(a + b);
}

double fade_z_score(double tail)
{
    /* These span tails from 1 - 1e-15 to 1e-33, and 50 halvings leave 2e-14. */
    double low = -8, high = 12;
    for (int i = 0; i < 50; i++) {
        const double middle = (low + high) / 2;
        *(erfc(middle / sqrt(2)) / 2 > tail ? &low : &high) = middle;
    }
    return low;
}

double fade_gamma_quantile(double shape, double z_score)
{
    return pow(1 - 1 / (9 * shape) + z_score / (3 * sqrt(shape)), 3);
}
