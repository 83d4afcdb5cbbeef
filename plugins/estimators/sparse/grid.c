/* Within a frame the gains are usually low-order polynomials in time. Summing the paths once for
 * each order, instead of for each symbol, leaves little to do but to write the result. */
#include "grid.h"

#include "matrix.h"
#include "vectors.h"

#include <fadescope/dsp.h>

#include <math.h>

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
    const fade_layout *layout = m->snapshots->layout;
    const size_t n = layout->n_symbols, links = (size_t)layout->n_tx * layout->n_rx;
    g->model = m;
    g->n_orders = n < MAX_ORDERS ? n : MAX_ORDERS;
    g->polynomials = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof(fade_cf));
    g->by_symbol = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof(float));
    g->coefficients = fade_arena_alloc(arena, m->capacity * links * MAX_ORDERS, sizeof(fade_cf));
    double *basis = fade_arena_alloc(arena, MAX_ORDERS * n, sizeof *basis);
    if (!arena->failed) {
        make_polynomials(g, layout->times_s, n, basis);
    }
}

/* The fewest orders that leave out no more than `allowed` energy; 0 if all are too few. */
static size_t orders_needed(const grid *g, const fade_cf *gains, size_t n_traces, double allowed)
{
    const size_t n_symbols = g->model->snapshots->layout->n_symbols;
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
    const fade_layout *layout = m->snapshots->layout;
    const size_t n = layout->n_subcarriers, n_symbols = layout->n_symbols, k = m->count;
    const size_t links = (size_t)layout->n_tx * layout->n_rx;
    matrix_product(TRANSPOSED, PLAIN, g->n_orders, k * links, n_symbols, g->polynomials, gains,
                   g->coefficients);
    const size_t orders =
        orders_needed(g, gains, k * links, tolerance * (double)(links * n_symbols));
    if (orders == 0 || n < VECTOR_LEAST_ROWS || orders * (2 * k + n_symbols) >= 2 * k * n_symbols) {
        matrix_product(PLAIN, TRANSPOSED, n, links * n_symbols, k, m->steering, gains, channel);
        return;
    }
    for (size_t link = 0; link < links; link++) {
        vector_write_link(g, g->coefficients + link * g->n_orders, links * g->n_orders, orders,
                          channel + link * n_symbols * n);
    }
}
