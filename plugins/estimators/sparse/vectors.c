#include "vectors.h"

#include <fadescope/vector.h>

enum { CHUNK_VECTORS = 4, CHUNK = CHUNK_VECTORS * FADE_CF_LANES };
/* As many sums as leave room for their operands in 16 registers, and with SSE2 for a product. */
enum { BLOCK_A = FADE_LANES == 4 ? 2 : 3, BLOCK_B = 2 };

/* One chunk of the sum over k of gains[k * gain_stride] times the vector at vectors + k * stride.
 */
FADE_INLINE void combine(fade_vec *restrict out, const fade_cf *vectors, size_t stride,
                         const fade_cf *gains, size_t gain_stride, size_t count)
{
    fade_vec by_re[CHUNK_VECTORS] = {{0}}, by_im[CHUNK_VECTORS] = {{0}};
    for (size_t k = 0; k < count; k++) {
        const float *gain = (const float *)(gains + k * gain_stride);
        for (size_t v = 0; v < CHUNK_VECTORS; v++) {
            const fade_vec x = fade_vec_load_once(vectors + k * stride + v * FADE_CF_LANES);
            by_re[v] += x * gain[0];
            by_im[v] += x * gain[1];
        }
    }
    for (size_t v = 0; v < CHUNK_VECTORS; v++) {
        out[v] = by_re[v] + fade_vec_times_j(by_im[v]);
    }
}

/* Where the chunk after the one at `first` starts, or n after the last. The last one overlaps its
 * neighbour, so that there is no tail. */
FADE_INLINE size_t next_chunk(size_t first, size_t n)
{
    if (first + CHUNK == n) {
        return n;
    }
    return first + 2 * (size_t)CHUNK <= n ? first + CHUNK : n - CHUNK;
}

FADE_INLINE void correlate_block(size_t k, const fade_cf *const a[BLOCK_A],
                                 const fade_cf *const b[BLOCK_B], fade_cf c[BLOCK_B][BLOCK_A])
{
    const fade_vec signs = fade_vec_of_pair(1, -1);
    fade_vec straight[BLOCK_B][BLOCK_A] = {{{0}}}, crossed[BLOCK_B][BLOCK_A] = {{{0}}};
    const size_t whole = k - k % FADE_CF_LANES;
    for (size_t at = 0; at < whole; at += FADE_CF_LANES) {
        fade_vec x[BLOCK_A];
        for (size_t i = 0; i < BLOCK_A; i++) {
            x[i] = fade_vec_load_once(a[i] + at);
        }
        for (size_t j = 0; j < BLOCK_B; j++) {
            fade_vec y = fade_vec_load_once(b[j] + at);
            for (size_t i = 0; i < BLOCK_A; i++) {
                straight[j][i] += x[i] * y;
            }
            y = fade_vec_swap(y);
            for (size_t i = 0; i < BLOCK_A; i++) {
                crossed[j][i] += x[i] * y;
            }
        }
    }
#pragma GCC unroll 2
    for (size_t j = 0; j < BLOCK_B; j++) {
#pragma GCC unroll 3
        for (size_t i = 0; i < BLOCK_A; i++) {
            c[j][i] = fade_vec_sums(straight[j][i], crossed[j][i] * signs);
        }
    }
    for (size_t at = whole; at < k; at++) {
        for (size_t j = 0; j < BLOCK_B; j++) {
            for (size_t i = 0; i < BLOCK_A; i++) {
                c[j][i] += conjf(a[i][at]) * b[j][at];
            }
        }
    }
}

/* c = a^H b. A block that overhangs an edge repeats the last column. */
FADE_INLINE void correlate_loop(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                                fade_cf *c)
{
    for (size_t column = 0; column < n; column += BLOCK_B) {
        const size_t columns[] = {column, column + 1 < n ? column + 1 : column};
        const fade_cf *const from_b[] = {b + columns[0] * k, b + columns[1] * k};
        for (size_t row = 0; row < m; row += BLOCK_A) {
            size_t rows[BLOCK_A];
            const fade_cf *from_a[BLOCK_A];
            for (size_t i = 0; i < BLOCK_A; i++) {
                rows[i] = row + i < m ? row + i : row;
                from_a[i] = a + rows[i] * k;
            }
            fade_cf block[BLOCK_B][BLOCK_A];
            correlate_block(k, from_a, from_b, block);
            for (size_t j = 0; j < BLOCK_B; j++) {
                for (size_t i = 0; i < BLOCK_A; i++) {
                    c[columns[j] * m + rows[i]] = block[j][i];
                }
            }
        }
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_correlate, correlate_loop,
                        (size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                         fade_cf *c),
                        (m, n, k, a, b, c))

FADE_INLINE void subtract_loop(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                               const fade_cf *from, fade_cf *restrict c)
{
    for (size_t column = 0; column < n; column++) {
        for (size_t first = 0; first < m; first = next_chunk(first, m)) {
            const size_t at = column * m + first;
            fade_vec sums[CHUNK_VECTORS];
            combine(sums, a + first, m, b + column * k, 1, k);
            for (size_t v = 0; v < CHUNK_VECTORS; v++) {
                ((fade_vec *)(c + at))[v] = ((const fade_vec *)(from + at))[v] - sums[v];
            }
        }
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_subtract, subtract_loop,
                        (size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                         const fade_cf *from, fade_cf *c),
                        (m, n, k, a, b, from, c))

/* out[i] = the sum of weights[i][.] values[.], over a whole window. */
FADE_INLINE void filter_loop(fade_cf *restrict out, const fade_cf *weights, const fade_cf *values,
                             size_t n)
{
    enum { COUNT = WINDOW_SNAPSHOTS / FADE_CF_LANES };
    const fade_vec signs = fade_vec_of_pair(1, -1);
    fade_vec conjugate[COUNT], crossed[COUNT];
    for (size_t v = 0; v < COUNT; v++) {
        conjugate[v] = ((const fade_vec *)values)[v] * signs;
        crossed[v] = fade_vec_times_j(conjugate[v]);
    }
    for (size_t i = 0; i < n; i++) {
        const fade_vec *w = (const fade_vec *)(weights + i * WINDOW_SNAPSHOTS);
        fade_vec re = {0}, im = {0};
        for (size_t v = 0; v < COUNT; v++) {
            re += w[v] * conjugate[v];
            im += w[v] * crossed[v];
        }
        out[i] = fade_vec_sums(re, im);
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_filter, filter_loop,
                        (fade_cf * out, const fade_cf *weights, const fade_cf *values, size_t n),
                        (out, weights, values, n))

/* One link, whose coefficients are [path][stride]. */
FADE_INLINE void write_link_loop(const grid *g, const fade_cf *coefficients, size_t stride,
                                 size_t orders, fade_cf *restrict out)
{
    const model *m = g->model;
    const size_t n = m->snapshots->layout->n_subcarriers,
                 n_symbols = m->snapshots->layout->n_symbols;
    const size_t k = m->count;
    const fade_cf *steering = m->steering;
    const float *by_symbol = g->by_symbol;
    for (size_t first = 0; first < n; first = next_chunk(first, n)) {
        fade_vec terms[MAX_ORDERS][CHUNK_VECTORS];
        for (size_t order = 0; order < orders; order++) {
            combine(terms[order], steering + first, n, coefficients + order, stride, k);
        }
        for (size_t symbol = 0; symbol < n_symbols; symbol++) {
            fade_vec sums[CHUNK_VECTORS] = {{0}};
            for (size_t order = 0; order < orders; order++) {
                for (size_t v = 0; v < CHUNK_VECTORS; v++) {
                    sums[v] += terms[order][v] * by_symbol[symbol * MAX_ORDERS + order];
                }
            }
            for (size_t v = 0; v < CHUNK_VECTORS; v++) {
                ((fade_vec *)(out + symbol * n + first))[v] = sums[v];
            }
        }
    }
}

/* A count of orders that is known when compiling keeps the terms in registers. */
FADE_INLINE void write_link_unrolled(const grid *g, const fade_cf *coefficients, size_t stride,
                                     size_t orders, fade_cf *out)
{
    switch (orders) {
    case 1:
        write_link_loop(g, coefficients, stride, 1, out);
        break;
    case 2:
        write_link_loop(g, coefficients, stride, 2, out);
        break;
    case 3:
        write_link_loop(g, coefficients, stride, 3, out);
        break;
    default:
        write_link_loop(g, coefficients, stride, orders, out);
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_write_link, write_link_unrolled,
                        (const grid *g, const fade_cf *coefficients, size_t stride, size_t orders,
                         fade_cf *out),
                        (g, coefficients, stride, orders, out))

FADE_INLINE void product_loop(size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                              fade_cf *restrict c, size_t c_stride)
{
    for (size_t first = 0; first < m; first = next_chunk(first, m)) {
        for (size_t column = 0; column < n; column++) {
            combine((fade_vec *)(c + column * c_stride + first), a + first, m, b + column * k, 1,
                    k);
        }
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_product, product_loop,
                        (size_t m, size_t n, size_t k, const fade_cf *a, const fade_cf *b,
                         fade_cf *c, size_t c_stride),
                        (m, n, k, a, b, c, c_stride))

FADE_INLINE void mix_loop(size_t m, size_t k, const fade_cf *const *rows, const float *weights,
                          fade_cf *restrict out)
{
    for (size_t first = 0; first < m; first = next_chunk(first, m)) {
        fade_vec sums[CHUNK_VECTORS] = {{0}};
        for (size_t i = 0; i < k; i++) {
            for (size_t v = 0; v < CHUNK_VECTORS; v++) {
                sums[v] += fade_vec_load(rows[i] + first + v * FADE_CF_LANES) * weights[i];
            }
        }
        for (size_t v = 0; v < CHUNK_VECTORS; v++) {
            fade_vec_store(out + first + v * FADE_CF_LANES, sums[v]);
        }
    }
}
FADE_WIDE_VECTOR_KERNEL(vector_mix, mix_loop,
                        (size_t m, size_t k, const fade_cf *const *rows, const float *weights,
                         fade_cf *out),
                        (m, k, rows, weights, out))
