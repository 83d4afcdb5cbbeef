#include "reference.h"

#include <check.h>
#include <lapacke.h>
#include <math.h>
#include <stdlib.h>

typedef double complex cd;

typedef struct {
    size_t n;
    cd *vectors;    /* [eigenvector][point] */
    double *values; /* ascending */
} eigen;

static void *zeros(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);
    if (!memory) {
        abort();
    }
    return memory;
}

/* Of the covariance of exp(j 2 pi u x), for u from low to high. */
static eigen decompose(const double *x, size_t n, double low, double high, bool jakes)
{
    eigen e = {n, zeros(n * (n + 1), sizeof(cd)), zeros(n, sizeof(double))};
    for (size_t column = 0; column < n; column++) {
        for (size_t row = 0; row < n; row++) {
            const double lag = x[row] - x[column], cells = (high - low) * lag;
            e.vectors[column * n + row] = cexp(I * FADE_PI * (low + high) * lag) *
                                          (jakes ? j0(FADE_PI * cells) : fade_sinc(cells));
        }
    }
    /* OpenBLAS 0.3.21's complex gemv reads one stride too far, so matrices have a spare column. */
    cd *work = zeros(3 * n, sizeof *work);
    double *real_work = zeros(3 * n, sizeof *real_work);
    ck_assert_int_eq(LAPACKE_zheev_work(LAPACK_COL_MAJOR, 'V', 'L', n, e.vectors, n, e.values, work,
                                        2 * n, real_work),
                     0);
    free(work);
    free(real_work);
    return e;
}

static bool is_kept(const eigen *time, const eigen *freq, size_t i, size_t j, const prior *p)
{
    const double value = time->values[i] * freq->values[j];
    const double largest = time->values[time->n - 1] * freq->values[freq->n - 1];
    if (value < largest * pow(10, p->threshold_db > 0 ? -p->threshold_db / 10 : -13) ||
        (p->time_rank && time->n - i > p->time_rank) ||
        (p->freq_rank && freq->n - j > p->freq_rank)) {
        return false;
    }
    size_t larger = 0;
    for (size_t other = 0; p->count && other < time->n * freq->n; other++) {
        larger += time->values[other / freq->n] * freq->values[other % freq->n] > value;
    }
    return !p->count || larger < p->count;
}

/* Fills root [element][rank], with K = root root^H. */
static size_t prior_root(const fade_layout *l, const double *times_s, const prior *p, cd **root)
{
    eigen time = decompose(times_s, l->n_symbols, p->doppler_low_hz, p->doppler_high_hz, p->jakes);
    eigen freq = decompose(l->freqs_hz, l->n_subcarriers, -p->delay_high_s, -p->delay_low_s, false);
    const size_t n = time.n * freq.n;
    size_t rank = 0, *kept = zeros(n, sizeof *kept);
    for (size_t pair = 0; pair < n; pair++) {
        kept[rank] = pair;
        rank += is_kept(&time, &freq, pair / freq.n, pair % freq.n, p);
    }
    *root = zeros(n * rank, sizeof(cd));
    for (size_t r = 0; r < rank; r++) {
        const size_t i = kept[r] / freq.n, j = kept[r] % freq.n;
        for (size_t e = 0; e < n; e++) {
            (*root)[e * rank + r] = sqrt(time.values[i] * freq.values[j]) *
                                    time.vectors[i * time.n + e / freq.n] *
                                    freq.vectors[j * freq.n + e % freq.n];
        }
    }
    free(kept);
    free(time.vectors);
    free(time.values);
    free(freq.vectors);
    free(freq.values);
    return rank;
}

/* K between every element and each of those in `at`: [element][n_seen]. */
static cd *covariance(const cd *root, size_t rank, size_t n, const size_t *at, size_t n_seen)
{
    cd *k = zeros(n * n_seen, sizeof *k);
    for (size_t e = 0; e < n; e++) {
        for (size_t b = 0; b < n_seen; b++) {
            cd sum = 0;
            for (size_t r = 0; r < rank; r++) {
                sum += root[e * rank + r] * conj(root[at[b] * rank + r]);
            }
            k[e * n_seen + b] = sum;
        }
    }
    return k;
}

size_t dense_map(const fade_layout *l, const fade_frame *frame, const fade_cf *known,
                 const prior *p, fade_cf *channel)
{
    const size_t n = (size_t)l->n_symbols * l->n_subcarriers;
    size_t n_seen = 0, *at = zeros(n, sizeof *at);
    for (size_t e = 0; e < n; e++) {
        bool seen = false;
        for (size_t tx = 0; tx < l->n_tx; tx++) {
            seen = seen || known[tx * n + e] != 0;
        }
        at[n_seen] = e;
        n_seen += seen;
    }
    cd *root = NULL;
    const size_t rank = prior_root(l, frame->times_s, p, &root);
    cd *k = covariance(root, rank, n, at, n_seen);
    cd *matrix = zeros(n_seen * (n_seen + 1), sizeof *matrix),
       *x = zeros(n_seen * l->n_rx, sizeof *x);
    for (size_t a = 0; a < n_seen; a++) {
        for (size_t b = 0; b < n_seen; b++) {
            for (size_t tx = 0; tx < l->n_tx; tx++) {
                matrix[b * n_seen + a] +=
                    known[tx * n + at[a]] * k[at[a] * n_seen + b] * conj(known[tx * n + at[b]]);
            }
        }
        matrix[a * n_seen + a] += pow(10, -p->snr_db / 10);
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            x[rx * n_seen + a] = frame->received[rx * n + at[a]];
        }
    }
    ck_assert_int_eq(
        LAPACKE_zposv(LAPACK_COL_MAJOR, 'L', n_seen, l->n_rx, matrix, n_seen, x, n_seen), 0);
    for (size_t i = 0; i < n * l->n_tx * l->n_rx; i++) {
        const size_t e = i % n, rx = i / n % l->n_rx, tx = i / n / l->n_rx;
        cd sum = 0;
        for (size_t b = 0; b < n_seen; b++) {
            sum += k[e * n_seen + b] * conj(known[tx * n + at[b]]) * x[rx * n_seen + b];
        }
        channel[i] = (fade_cf)sum;
    }
    free(at);
    free(root);
    free(k);
    free(matrix);
    free(x);
    return rank;
}
