/* The overlaps of wavefronts with each other and with their derivatives.
 *
 * A wavefront is a product of a tone over frequency, one over antennas and one over time, so the
 * overlap of two is a product of three short sums and no design matrix is ever formed. Each matrix
 * holds the sum of conj(a_p) a_q at [q][p], in rows of `width`. */
#ifndef JOINT_GRAM_H
#define JOINT_GRAM_H

#include "tones.h"

/* Overlaps weighted by powers of the phase slopes along frequency (F) and time (T). */
enum { PLAIN, BY_F, BY_T, BY_FF, BY_FT, BY_TT, N_MOMENTS };
/* The same along the antennas, where the slope is p's, q's or both. */
enum { BY_Q = 1, BY_P = 2, BY_PQ = 3, N_SPACE_MOMENTS };
enum { N_FREQ_MOMENTS = 3 };

typedef struct {
    const tones *tones;
    size_t plane;        /* the size of one matrix */
    fade_cf *over_freq;  /* [comb][moment] */
    fade_cf *over_space; /* [moment] */
    fade_cf *scratch;

    /* Of the family last factorised. */
    fade_cf *moments;       /* [moment]: over frequency and time */
    double complex *factor; /* [path][path]: Cholesky's L by rows, with its diagonal inverted */
    /* [path][mixed_width]: each active axis's derivatives, `width` apart, against that path. One
     * more such block is spare. */
    fade_cf *mixed;
    size_t mixed_width;
} gram;

void gram_init(gram *g, const tones *t, uint32_t capacity, fade_arena *arena);
/* After tones_differentiate: the overlaps that a solve needs. */
void gram_overlap(gram *g);
/* After that: those that only the Hessian needs. */
void gram_overlap_derivatives(gram *g);
/* False if the family's Gram matrix, with the ridge on its diagonal, is not positive. `second`
 * sets the moments from BY_FF on too. */
bool gram_factorise(gram *g, const family *f, double ridge, bool second);
/* x = the inverse of that matrix times x. */
void gram_solve(const gram *g, double complex *x);
/* gram_factorise's kernel, which sets `moments` and `mixed`. */
void sum_moments(gram *g, const family *f, bool second);

#endif
