/* Within a frame the gains are usually low-order polynomials in time. Summing the paths once for
 * each order, instead of for each symbol, leaves little to do but to write the result. */
#include "grid.h"

#include "matrix.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

enum { MAX_ORDERS = 8, CHUNK = 16 };

static void make_polynomials(grid *g, const double *times_s, size_t n, double *basis)
{
    const double middle_s = (times_s[0] + times_s[n - 1]) / 2;
    for (size_t order = 0; order < g->n_orders; order++) {
        double *p = basis + order * n, norm = 0;
        for (size_t i = 0; i < n; i++) {
            p[i] = order ? basis[(order - 1) * n + i] * (times_s[i] - middle_s) : 1;
        }
        for (const double *q = basis; q < p; q += n) {
            double overlap = 0;
            for (size_t i = 0; i < n; i++) {
                overlap += p[i] * q[i];
            }
            for (size_t i = 0; i < n; i++) {
                p[i] -= overlap * q[i];
            }
        }
        for (size_t i = 0; i < n; i++) {
            norm += p[i] * p[i];
        }
        for (size_t i = 0; i < n; i++) {
            p[i] = norm > 0 ? p[i] / sqrt(norm) : 0;
            g->polynomials[order * n + i] = g->by_symbol[i * MAX_ORDERS + order] = (float)p[i];
        }
    }
}

void grid_open(grid *g, const model *m, fade_arena *arena)
{
    const fade_layout *layout = m->looks->layout;
    const size_t n = layout->n_symbols, links = (size_t)layout->n_tx * layout->n_rx;
    g->model = m;
    g->n_orders = n < MAX_ORDERS ? n : MAX_ORDERS;
    g->polynomials = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof(fade_cf));
    g->by_symbol = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof(float));
    g->coefficients = fade_arena_alloc(arena, m->capacity * links * MAX_ORDERS, sizeof(fade_cf));
    g->rows = fade_arena_alloc(arena, MAX_ORDERS * (size_t)layout->n_subcarriers, sizeof(fade_cf));
    double *basis = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof *basis);
    if (!arena->failed) {
        make_polynomials(g, layout->times_s, n, basis);
    }
}

typedef float floats __attribute__((vector_size(32), aligned(4), may_alias));
enum { VECTORS = CHUNK / 4 };

/* out[i] = the sum over k of gains[k * stride] steering[k][i]. */
FADE_INLINE void sum_paths_loop(fade_cf *restrict out, const fade_cf *steering, size_t n,
                                const fade_cf *gains, size_t stride, size_t n_paths)
{
    const floats signs = {-1, 1, -1, 1, -1, 1, -1, 1};
    size_t i = 0;
    for (; i + CHUNK <= n; i += CHUNK) {
        floats by_re[VECTORS] = {{0}}, by_im[VECTORS] = {{0}};
        for (size_t k = 0; k < n_paths; k++) {
            const floats *x = (const floats *)(steering + k * n + i);
            const float *gain = (const float *)(gains + k * stride);
            for (size_t v = 0; v < VECTORS; v++) {
                by_re[v] += x[v] * gain[0];
                by_im[v] += x[v] * gain[1];
            }
        }
        for (size_t v = 0; v < VECTORS; v++) {
            ((floats *)(out + i))[v] =
                by_re[v] +
                signs * __builtin_shufflevector(by_im[v], by_im[v], 1, 0, 3, 2, 5, 4, 7, 6);
        }
    }
    for (; i < n; i++) {
        out[i] = 0;
        for (size_t k = 0; k < n_paths; k++) {
            out[i] += gains[k * stride] * steering[k * n + i];
        }
    }
}
FADE_KERNEL(sum_paths, sum_paths_loop,
            (fade_cf * out, const fade_cf *steering, size_t n, const fade_cf *gains, size_t stride,
             size_t n_paths),
            (out, steering, n, gains, stride, n_paths))

/* out[i] = the sum over orders of weights[order] rows[order][i]. */
FADE_INLINE void sum_orders_loop(fade_cf *restrict out, const fade_cf *rows, size_t n,
                                 const float *weights, size_t n_orders)
{
    size_t i = 0;
    for (; i + CHUNK <= n; i += CHUNK) {
        floats sums[VECTORS] = {{0}};
        for (size_t order = 0; order < n_orders; order++) {
            for (size_t v = 0; v < VECTORS; v++) {
                sums[v] += ((const floats *)(rows + order * n + i))[v] * weights[order];
            }
        }
        for (size_t v = 0; v < VECTORS; v++) {
            ((floats *)(out + i))[v] = sums[v];
        }
    }
    for (; i < n; i++) {
        out[i] = 0;
        for (size_t order = 0; order < n_orders; order++) {
            out[i] += weights[order] * rows[order * n + i];
        }
    }
}
FADE_KERNEL(sum_orders, sum_orders_loop,
            (fade_cf * out, const fade_cf *rows, size_t n, const float *weights, size_t n_orders),
            (out, rows, n, weights, n_orders))

/* The fewest orders that leave out no more than `allowed` energy; 0 if all are too few. */
static size_t orders_needed(const grid *g, const fade_cf *gains, size_t n_traces, double allowed)
{
    const size_t n_symbols = g->model->looks->layout->n_symbols;
    double left = fade_energy(gains, n_traces * n_symbols);
    /* The subtraction cannot show less than rounding leaves. */
    if (allowed < 1e-6 * left) {
        return 0;
    }
    for (size_t order = 0; order < g->n_orders; order++) {
        for (size_t i = 0; i < n_traces; i++) {
            left -= fade_power(g->coefficients[i * g->n_orders + order]);
        }
        if (left <= allowed) {
            return order + 1;
        }
    }
    return 0;
}

void grid_write(grid *g, const fade_cf *gains, double tolerance, fade_cf *channel)
{
    const model *m = g->model;
    const fade_layout *layout = m->looks->layout;
    const size_t n = layout->n_subcarriers, n_symbols = layout->n_symbols, k = m->count;
    const size_t links = (size_t)layout->n_tx * layout->n_rx;
    matrix_product(TRANSPOSED, PLAIN, g->n_orders, k * links, n_symbols, g->polynomials, gains,
                   g->coefficients);
    const size_t orders =
        orders_needed(g, gains, k * links, tolerance * (double)(links * n_symbols));
    if (orders == 0 || orders * (2 * k + n_symbols) >= 2 * k * n_symbols) {
        matrix_product(PLAIN, TRANSPOSED, n, links * n_symbols, k, m->steering, gains, channel);
        return;
    }
    for (size_t link = 0; link < links; link++) {
        for (size_t order = 0; order < orders; order++) {
            sum_paths(g->rows + order * n, m->steering, n,
                      g->coefficients + link * g->n_orders + order, links * g->n_orders, k);
        }
        for (size_t symbol = 0; symbol < n_symbols; symbol++) {
            sum_orders(channel + (link * n_symbols + symbol) * n, g->rows, n,
                       g->by_symbol + symbol * MAX_ORDERS, orders);
        }
    }
}
