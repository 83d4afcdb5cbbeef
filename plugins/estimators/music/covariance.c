#include "covariance.h"
#include "outer_products.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

enum {
    RUN_SNAPSHOTS = 512, /* snapshots summed in float, which keeps rounding near 1e-7 */
    PROBES = 1021,       /* a prime, so that the probes do not keep to a few subcarriers */
};

static void add_run(covariance *c, const fade_cf *x, size_t n)
{
    const size_t m = c->n_rx, stride = c->n_symbols * c->n_subcarriers;
    if (m > MAX_DIRECT_RX) {
        cblas_cherk(CblasRowMajor, CblasLower, CblasNoTrans, (int)m, (int)n, 1, x, (int)stride, 0,
                    c->partial, (int)m);
        for (size_t i = 0; i < m; i++) {
            for (size_t j = 0; j <= i; j++) {
                c->matrix[i + j * m] += c->partial[i * m + j];
            }
        }
        return;
    }
    const size_t whole = n - n % 8;
    if (whole) {
        add_outer_products(x, stride, whole, m, c->matrix);
    }
    for (size_t t = whole; t < n; t++) {
        for (size_t i = 0; i < m; i++) {
            for (size_t j = 0; j <= i; j++) {
                c->matrix[i + j * m] += x[i * stride + t] * conjf(x[j * stride + t]);
            }
        }
    }
}

void covariance_init(covariance *c, const fade_layout *layout, size_t first, size_t width,
                     fade_arena *arena)
{
    const size_t m = layout->n_rx;
    *c = (covariance){.n_rx = m,
                      .n_symbols = layout->n_symbols,
                      .n_subcarriers = layout->n_subcarriers,
                      .first = first,
                      .width = width,
                      .n_snapshots = (double)(width * layout->n_symbols)};
    if (layout->n_tx == 0) {
        /* The blind waveform's window correlates bins one apart by 0.370, and two apart by 0.182.
         */
        const double bins = (double)width;
        c->n_snapshots /=
            1 + 2 * ((bins - 1) * 0.370 * 0.370 + fmax(bins - 2, 0) * 0.182 * 0.182) / bins;
    }
    c->partial = fade_arena_alloc(arena, m * m, sizeof *c->partial);
    c->matrix = fade_arena_alloc(arena, m * m, sizeof *c->matrix);
}

void covariance_measure(covariance *c, const fade_cf *received)
{
    const size_t m = c->n_rx, total = c->n_symbols * c->width;
    const size_t length = c->width == c->n_subcarriers ? total : c->width;
    memset(c->matrix, 0, m * m * sizeof *c->matrix);
    for (size_t row = 0; row < total / length; row++) {
        const fade_cf *x = received + row * c->n_subcarriers + c->first;
        for (size_t t = 0; t < length; t += RUN_SNAPSHOTS) {
            add_run(c, x + t, length - t < RUN_SNAPSHOTS ? length - t : RUN_SNAPSHOTS);
        }
    }
    for (size_t i = 0; i < m; i++) {
        c->matrix[i + i * m] = creal(c->matrix[i + i * m]) / (double)total;
        for (size_t j = 0; j < i; j++) {
            c->matrix[i + j * m] /= (double)total;
            c->matrix[j + i * m] = conj(c->matrix[i + j * m]);
        }
    }
}

double covariance_unevenness(const covariance *c, const fade_cf *received,
                             const double complex *beam_p, const double complex *beam_q)
{
    const size_t total = c->n_symbols * c->width, stride = c->n_symbols * c->n_subcarriers;
    const size_t count = total < PROBES ? total : PROBES;
    double sum_p = 0, sum_q = 0, sum_pq = 0;
    for (size_t probe = 0; probe < count; probe++) {
        const size_t t = probe * total / count;
        const fade_cf *x = received + t / c->width * c->n_subcarriers + c->first + t % c->width;
        double complex p = 0, q = 0;
        for (size_t i = 0; i < c->n_rx; i++) {
            p += conj(beam_p[i]) * x[i * stride];
            q += conj(beam_q[i]) * x[i * stride];
        }
        sum_p += creal(p * conj(p));
        sum_q += creal(q * conj(q));
        sum_pq += creal(p * conj(p)) * creal(q * conj(q));
    }
    /* Even noise gives 1 with a standard deviation of 1/sqrt(count), which is not held against it.
     */
    const double n = (double)count;
    return sum_pq > 0 ? fmax(1, n * sum_pq / (sum_p * sum_q) - 1 / sqrt(n)) : 1;
}
