/* A basis B for fields [symbol][subcarrier] on a tile. Each column is a real time vector times a
 * frequency vector, and B itself is never formed. Matrices are column-major. */
#ifndef WHITEN_BASIS_H
#define WHITEN_BASIS_H

#include "axis.h"

/* The scratch space grows with its square. The widest product searched spans 12 resolution bins. */
enum { BASIS_MAX_TIME_RANK = 32 };

typedef struct {
    bool separable;   /* keep a rectangle of time by frequency vectors */
    double threshold; /* of an eigenvalue over the largest: per factor if separable */
    uint32_t max_rank;
} basis_rule;

typedef struct {
    uint32_t n_symbols, n_subcarriers;
    const factor *time, *freq;
    uint32_t rank, time_rank;
    /* Time vector a goes with the first counts[a] frequency vectors; columns run in that order. */
    uint32_t counts[BASIS_MAX_TIME_RANK];
} basis;

typedef struct {
    float *mix;       /* [time rank squared][symbol] */
    fade_cf *lines;   /* [time rank squared][subcarrier] */
    fade_cf *columns; /* [rank][subcarrier] */
} basis_scratch;

/* Chooses the columns of a basis whose sizes and factors are set. */
void basis_select(basis *b, const basis_rule *rule);
/* Adds weight / eigenvalue to the diagonal of a rank x rank block. */
void basis_add_prior(const basis *b, float weight, fade_cf *block, size_t stride);
/* Row i of `out` is the row of B at elements[i], times that element of `field`. */
void basis_rows(const basis *b, const uint32_t *elements, size_t n, const fade_cf *field,
                fade_cf *out);

/* field = B coefficients */
void basis_expand(const basis *b, const basis_scratch *s, const fade_cf *coefficients,
                  fade_cf *field);
/* coefficients = B^H field */
void basis_project(const basis *b, const basis_scratch *s, const fade_cf *field,
                   fade_cf *coefficients);
/* block = left^H diag(field) right. With `upper`, what lies under the diagonal may be left out. */
void basis_gram(const basis *left, const basis *right, const basis_scratch *s, const fade_cf *field,
                bool upper, fade_cf *block, size_t stride);
/* field = the diagonal of B block B^H */
void basis_diagonal(const basis *b, const basis_scratch *s, const fade_cf *block, size_t stride,
                    fade_cf *field);

#endif
