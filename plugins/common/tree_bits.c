/* Back up the tree: sum the probability under each symbol of each layer.
 *
 * A dropped branch is not forgotten. Its metric is its likelihood if the layers below it were
 * Gaussian, so it counts with that weight: for its own bits where they are decided, and evenly
 * where they are not. Every bit thus has a rival, and no LLR needs clipping. */
#include "soft_bits.h"
#include "tree_levels.h"

#include <math.h>
#include <string.h>

/* Weights span e^-75..1, which is enough for the largest LLR. One factor of each product is raised
 * by 2^100, so that nothing becomes denormal. */
static const float DEEPEST = 75;
enum { HEADROOM_OCTAVES = 100, MANTISSA_BITS = 23, EXPONENT_BIAS = 127 };

FADE_INLINE fade_vec octaves_below(fade_vec excess)
{
    return fade_vec_min(excess, fade_vec_of(DEEPEST)) * -1.44269504F;
}

/* 2^shift exp(-excess), to 4e-6. */
FADE_INLINE fade_vec weight(fade_vec excess, int32_t shift)
{
    const fade_vec octaves = octaves_below(excess);
    const fade_ivec whole = __builtin_convertvector(octaves - 0.5F, fade_ivec);
    const fade_vec r = (octaves - __builtin_convertvector(whole, fade_vec)) * 0.69314718F;
    const fade_vec power = (fade_vec)((whole + EXPONENT_BIAS + shift) << MANTISSA_BITS);
    return power * (1 + r * (1 + r * (0.5F + r * (1.0F / 6 + r * (1.0F / 24 + r * (1.0F / 120))))));
}

/* The same to 3%, which is finer than the Gaussian model that it serves: a float's bit pattern is
 * its logarithm, plus 0.043 octaves give or take as much. */
FADE_INLINE fade_vec rough_weight(fade_vec excess)
{
    const fade_vec octaves = octaves_below(excess) + (EXPONENT_BIAS + HEADROOM_OCTAVES - 0.043F);
    return (fade_vec) __builtin_convertvector(octaves * (1 << MANTISSA_BITS), fade_ivec);
}

typedef struct {
    fade_vec of[2][MAX_SIDE]; /* [axis][amplitude] */
} axis_masses;

FADE_INLINE void clear_masses(size_t side, axis_masses *sums)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < side; i++) {
        sums->of[0][i] = sums->of[1][i] = fade_vec_of(0);
    }
}

/* The last layer's two axes are independent, so its side^2 leaves take 2 side exponentials. */
FADE_INLINE void weigh_leaves(size_t side, tree *t, float diagonal, float reference,
                              axis_masses *sums)
{
    const level *l = &t->levels[0];
    for (size_t block = 0; block < l->n_blocks; block++) {
        fade_vec weights[2][MAX_SIDE], totals[2] = {{0}, {0}}, metrics = l->metrics[block];
#pragma GCC unroll 2
        for (size_t axis = 0; axis < 2; axis++) {
            fade_vec costs[MAX_SIDE];
            const fade_vec least = axis_costs(side, t, l->targets[0][axis][block], diagonal, costs);
            metrics += least;
#pragma GCC unroll 8
            for (size_t i = 0; i < side; i++) {
                weights[axis][i] = weight(costs[i] - least, 0);
                totals[axis] += weights[axis][i];
            }
        }
        /* At a very high SNR, rounding could put the best leaf well below itself. */
        const fade_vec best =
            weight(fade_vec_max(metrics - reference, fade_vec_of(0)), HEADROOM_OCTAVES);
#pragma GCC unroll 8
        for (size_t i = 0; i < side; i++) {
            sums->of[0][i] += best * totals[1] * weights[0][i];
            sums->of[1][i] += best * totals[0] * weights[1][i];
        }
        t->masses[block] = best * totals[0] * totals[1];
    }
}

/* Turns a level's child metrics into masses, and returns that of the dropped ones. */
FADE_INLINE float weigh_children(size_t side, tree *t, size_t k, float reference)
{
    const level *l = &t->levels[k], *below = &t->levels[k - 1];
    fade_vec *children = l->children, dropped = {0};
    for (size_t i = 0, n = l->drops ? l->n_blocks * side * side : 0; i < n; i += 2) {
        const fade_vec even = rough_weight(fade_vec_max(children[i] - reference, fade_vec_of(0)));
        const fade_vec odd =
            rough_weight(fade_vec_max(children[i + 1] - reference, fade_vec_of(0)));
        children[i] = even;
        children[i + 1] = odd;
        dropped += even + odd;
    }
    if (!l->drops) {
        memset(children, 0, l->n_blocks * side * side * sizeof *children);
    }
    for (size_t s = 0; s < below->count; s++) {
        ((float *)children)[below->origin[s]] = ((const float *)t->masses)[s];
    }
    return fade_vec_sum(dropped);
}

FADE_INLINE void sum_children(size_t side, tree *t, size_t k, axis_masses *sums)
{
    const level *l = &t->levels[k];
    const fade_vec *child = l->children;
    for (size_t block = 0; block < l->n_blocks; block++) {
        fade_vec total = {0};
#pragma GCC unroll 8
        for (size_t i = 0; i < side; i++) {
            fade_vec row = {0};
#pragma GCC unroll 8
            for (size_t q = 0; q < side; q++, child++) {
                row += *child;
                sums->of[1][q] += *child;
            }
            sums->of[0][i] += row;
            total += row;
        }
        t->masses[block] = total;
    }
}

/* Gives the masses with each bit 0 and with it 1. I and Q take turns in a symbol's bits. */
FADE_INLINE void split_by_bit(size_t side, const axis_masses *sums, float split[][2])
{
#pragma GCC unroll 3
    for (size_t mask = side / 2; mask > 0; mask /= 2) {
#pragma GCC unroll 2
        for (size_t axis = 0; axis < 2; axis++, split++) {
            fade_vec halves[2] = {{0}, {0}};
#pragma GCC unroll 8
            for (size_t i = 0; i < side; i++) {
                halves[(i & mask) != 0] += sums->of[axis][i];
            }
            (*split)[0] = fade_vec_sum(halves[0]);
            (*split)[1] = fade_vec_sum(halves[1]);
        }
    }
}

/* Gives each level the metric of weight 1, such that the likeliest leaf or dropped branch has it.
 * A Gaussian layer integrates to 1 / diagonal^2; a decided one has a prior of 1 / side^2. */
FADE_INLINE void find_references(size_t side, const tree *t, const sorted_qr *r, float *references)
{
    float offsets[MIMO_MAX_LAYERS] = {0}, least = t->levels[0].best;
    for (size_t k = 1; k < t->n_layers && t->levels[k].drops; k++) {
        offsets[k] = offsets[k - 1] + t->peak_power + 2 * logf(r->diagonal[k - 1] / (float)side);
        least = t->levels[k].best + offsets[k] < least ? t->levels[k].best + offsets[k] : least;
    }
    for (size_t k = 0; k < MIMO_MAX_LAYERS; k++) {
        references[k] = least - offsets[k];
    }
}

FADE_INLINE float log_ratio(float zero, float one)
{
    const float llr = logf(zero / one);
    const float raised = llr < -SOFT_BITS_LIMIT ? -SOFT_BITS_LIMIT : llr;
    return isnan(llr) ? 0 : raised > SOFT_BITS_LIMIT ? SOFT_BITS_LIMIT : raised;
}

FADE_INLINE float weigh_levels(size_t side, tree *t, const sorted_qr *r, float *llr)
{
    float references[MIMO_MAX_LAYERS], dropped[MIMO_MAX_LAYERS] = {0};
    float split[MIMO_MAX_LAYERS][FADE_64QAM][2];
    find_references(side, t, r, references);
    for (size_t k = 0; k < t->n_layers; k++) {
        axis_masses sums;
        clear_masses(side, &sums);
        if (k == 0) {
            weigh_leaves(side, t, r->diagonal[0], references[0], &sums);
        } else {
            dropped[k] = weigh_children(side, t, k, references[k]);
            sum_children(side, t, k, &sums);
        }
        split_by_bit(side, &sums, split[k]);
    }
    const size_t n_bits = side == 2 ? FADE_QPSK : side == 4 ? FADE_16QAM : FADE_64QAM;
    float undecided = 0;
    for (size_t k = t->n_layers; k-- > 0; undecided += dropped[k]) {
        for (size_t bit = 0; bit < n_bits; bit++) {
            llr[r->layer[k] * n_bits + bit] =
                log_ratio(split[k][bit][0] + undecided / 2, split[k][bit][1] + undecided / 2);
        }
    }
    return undecided / t->masses[0][0];
}

FADE_INLINE void weigh_loop(tree *t, const sorted_qr *r, float *llr, float *dropped)
{
    if (t->modulation == FADE_QPSK) {
        *dropped = weigh_levels(2, t, r, llr);
    } else if (t->modulation == FADE_16QAM) {
        *dropped = weigh_levels(4, t, r, llr);
    } else {
        *dropped = weigh_levels(8, t, r, llr);
    }
}
FADE_VECTOR_KERNEL(tree_weigh, weigh_loop,
                   (tree * t, const sorted_qr *r, float *llr, float *dropped), (t, r, llr, dropped))
