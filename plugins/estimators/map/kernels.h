/* The inner loops. Complex rows are planar, a real row and then an imaginary one, so that the real
 * bases act on both alike. */
#ifndef MAP_KERNELS_H
#define MAP_KERNELS_H

#include "model.h"

/* Rows are padded for the widest vectors, whichever are in use. */
enum { MAP_LANES = 8, MAP_PANEL = 3 * MAP_LANES };

/* A real matrix in panels of MAP_PANEL columns. The products have a few rows each, so BLAS would
 * spend as long repacking the matrix on every call as multiplying by it. */
typedef struct {
    float *data;
    size_t n_rows;
} map_matrix;

static inline size_t map_padded(size_t n)
{
    return (n + MAP_LANES - 1) / MAP_LANES * MAP_LANES;
}

static inline float *map_entry(const map_matrix *m, size_t row, size_t column)
{
    return m->data + (column / MAP_PANEL * m->n_rows + row) * MAP_PANEL + column % MAP_PANEL;
}

/* Zeroed; `data` is NULL when the pool is full. */
static inline map_matrix map_matrix_take(memory_pool *pool, size_t n_rows, size_t n_columns)
{
    const size_t n_panels = (n_columns + MAP_PANEL - 1) / MAP_PANEL;
    return (map_matrix){pool_take(pool, n_panels * n_rows * MAP_PANEL, sizeof(float)), n_rows};
}

/* out = in x matrix. Rows of `out` are written up to map_padded(width). */
typedef struct {
    float *out;
    const float *in;
    size_t out_stride, in_stride;
    size_t n_rows; /* even */
    size_t depth, width;
    const map_matrix *matrix;
    const uint32_t *picks; /* NULL, or term d uses the matrix row picks[d] - first_pick */
    uint32_t first_pick;
} map_product;

void map_multiply(const map_product *product);
/* planar = values x factors. Adds the sum of weights |values|^2 to `energy`. */
void map_split(float *planar, size_t stride, const fade_cf *values, const fade_cf *factors,
               const float *weights, size_t n, double *energy);
/* out = planar x conj(ramp) */
void map_join(fade_cf *out, const float *planar, size_t stride, const fade_cf *ramp, size_t n);
/* out = turn x the sum of shares[i] rows[i] */
void map_blend(fade_cf *out, size_t n, const fade_cf *rows, size_t stride, const float *shares,
               size_t n_rows, fade_cf rotation);
/* sum += share x term */
void map_add(float *sum, const float *term, float share, size_t n);

/* The gridding of a non-uniform FFT: each point is spread over MAP_TAPS steps of an even grid. */
enum { MAP_TAPS = 8 };
typedef struct {
    fade_cf *factors;    /* [point]: the taper, and a shift to the middle bin */
    uint32_t *first_tap; /* [point] */
    float *weights;      /* [point][tap][real, imaginary] */
    fade_cf *grid;
} map_gridding;

/* Adds `n` values, at the points picks[i] + offset, or without picks at the first n. */
void map_spread(const map_gridding *g, const fade_cf *values, size_t n, const uint32_t *picks,
                ptrdiff_t offset);

#endif
