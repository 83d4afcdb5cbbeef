/* Down the tree: at each level, extend every survivor by every symbol and keep the best. */
#include "tree_levels.h"

/* What depends only on the number of lanes. The root is one survivor, and a level that drops
 * nothing passes on the same children always. */
static void lay_out(tree *t)
{
    t->lanes = FADE_LANES;
    for (level *l = t->levels; l < t->levels + t->n_layers; l++) {
        l->n_blocks = (l->count + FADE_LANES - 1) / FADE_LANES;
    }
    for (size_t lane = 1; lane < FADE_LANES; lane++) {
        t->levels[t->n_layers - 1].metrics[0][lane] = ABSENT_METRIC;
    }
    for (size_t k = 1; k < t->n_layers; k++) {
        const level *next = &t->levels[k - 1];
        for (size_t s = 0; s < next->count && !t->levels[k].drops; s++) {
            const size_t parent = s % t->levels[k].count, point = s / t->levels[k].count;
            const size_t vector = (parent / FADE_LANES << t->modulation) + point;
            next->origin[s] = (uint32_t)(vector * FADE_LANES + parent % FADE_LANES);
        }
    }
}

FADE_INLINE void extend(size_t side, tree *t, size_t k, float diagonal)
{
    const level *l = &t->levels[k];
    fade_vec *child = l->children;
    for (size_t block = 0; block < l->n_blocks; block++) {
        fade_vec costs[2][MAX_SIDE];
        axis_costs(side, t, l->targets[k][0][block], diagonal, costs[0]);
        axis_costs(side, t, l->targets[k][1][block], diagonal, costs[1]);
        const fade_vec metrics = l->metrics[block];
        for (size_t i = 0; i < side; i++) {
#pragma GCC unroll 8
            for (size_t q = 0; q < side; q++) {
                *child++ = metrics + costs[0][i] + costs[1][q];
            }
        }
    }
}

/* Here and below, n is a multiple of 4. */
FADE_INLINE float least_of(const fade_vec *values, size_t n)
{
    fade_vec least = fade_vec_of(ABSENT_METRIC);
    for (size_t i = 0; i < n; i += 4) {
        least = fade_vec_min(least, fade_vec_min(fade_vec_min(values[i], values[i + 1]),
                                                 fade_vec_min(values[i + 2], values[i + 3])));
    }
    return fade_vec_least(least);
}

FADE_INLINE size_t count_below(const fade_ivec *keys, size_t n, int32_t limit)
{
    fade_ivec sum = {0};
    for (size_t i = 0; i < n; i += 4) {
        sum += (keys[i] < limit) + (keys[i + 1] < limit) + (keys[i + 2] < limit) +
               (keys[i + 3] < limit);
    }
#if FADE_LANES == 8
    sum += __builtin_shufflevector(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
#endif
    sum += FADE_SHUFFLE(sum, sum, (2, 3, 0, 1), (2, 3, 0, 1, 6, 7, 4, 5));
    return (size_t) - (sum[0] + sum[1]);
}

/* A limit with `wanted` keys below it; or with fewer, if the rest tie at the limit. Counting is so
 * cheap in SIMD that bisection beats any sort. */
FADE_INLINE int32_t find_limit(const fade_ivec *keys, size_t n, size_t wanted)
{
    enum { OCTAVE = 1 << 23, ONE = 127 * OCTAVE };
    int32_t low = 0, high = INT32_MAX;
    /* Metrics are in units of the noise, so the answer is nearly always within 1..256. */
    int32_t limit = ONE + 4 * OCTAVE;
    for (int32_t step = 2 * OCTAVE; high - low > 1; step /= 2) {
        const size_t count = count_below(keys, n, limit);
        if (count == wanted) {
            return limit;
        }
        const int32_t too_few = -(int32_t)(count < wanted); /* a mask: a branch would mispredict */
        low += (limit - low) & too_few;
        high += (limit - high) & ~too_few;
        const bool bracketed = low > 0 && high < INT32_MAX;
        limit = bracketed || step < OCTAVE / 8 ? low + (high - low) / 2
                                               : limit - step + (2 * step & too_few);
    }
    return low;
}

/* Lists the places of the keys below `limit`, and returns how many. */
FADE_INLINE size_t list_below(const fade_ivec *keys, size_t n, int32_t limit, uint32_t *places)
{
    size_t count = 0;
    for (size_t first = 0; first < n; first += 32) {
        fade_uvec found = {0};
        for (size_t i = n < first + 32 ? n : first + 32; i-- > first;) {
            found = found + found - (fade_uvec)(keys[i] < limit);
        }
        for (size_t lane = 0; lane < FADE_LANES; lane += 2) {
            uint64_t pair = found[lane] | (uint64_t)found[lane + 1] << 32;
            for (; pair != 0; pair &= pair - 1) {
                const size_t bit = (size_t)__builtin_ctzll(pair);
                places[count++] = (uint32_t)((first + bit % 32) * FADE_LANES + lane + bit / 32);
            }
        }
    }
    return count;
}

/* Metrics are not negative, so their bit patterns sort as they do. */
FADE_INLINE void choose(const level *l, size_t n_points, level *next)
{
    const fade_ivec *keys = (const fade_ivec *)l->children;
    const size_t n = l->n_blocks * n_points;
    const int32_t limit = find_limit(keys, n, next->count);
    size_t count = list_below(keys, n, limit, next->origin);
    for (uint32_t place = 0; count < next->count; place++) {
        if (keys[place / FADE_LANES][place % FADE_LANES] == limit) {
            next->origin[count++] = place;
        }
    }
}

FADE_INLINE fade_vec gather(const void *values, const uint32_t *at)
{
    const float *x = values;
    return (fade_vec){FADE_BY_WIDTH(
        (x[at[0]], x[at[1]], x[at[2]], x[at[3]]),
        (x[at[0]], x[at[1]], x[at[2]], x[at[3]], x[at[4]], x[at[5]], x[at[6]], x[at[7]]))};
}

/* Makes the chosen children of level k the survivors of the next. */
FADE_INLINE void descend(size_t side, tree *t, size_t k, const sorted_qr *r)
{
    const level *l = &t->levels[k], *next = &t->levels[k - 1];
    for (size_t block = 0; block < next->n_blocks; block++) {
        const uint32_t *places = next->origin + block * FADE_LANES;
        uint32_t parents[FADE_LANES], in_phase[FADE_LANES], quadrature[FADE_LANES];
        for (size_t lane = 0; lane < FADE_LANES; lane++) {
            const uint32_t vector = places[lane] / FADE_LANES;
            in_phase[lane] = vector / (uint32_t)side % (uint32_t)side;
            quadrature[lane] = vector % (uint32_t)side;
            parents[lane] =
                vector / (uint32_t)(side * side) * FADE_LANES + places[lane] % FADE_LANES;
        }
        next->metrics[block] = gather(l->children, places);
        const fade_vec re = gather(t->amplitudes, in_phase), im = gather(t->amplitudes, quadrature);
        for (size_t row = 0; row < k; row++) {
            const float gain_re = crealf(r->above[row][k]), gain_im = cimagf(r->above[row][k]);
            next->targets[row][0][block] =
                gather(l->targets[row][0], parents) - gain_re * re + gain_im * im;
            next->targets[row][1][block] =
                gather(l->targets[row][1], parents) - gain_re * im - gain_im * re;
        }
    }
    for (size_t s = next->count; s < next->n_blocks * FADE_LANES; s++) {
        ((float *)next->metrics)[s] = ABSENT_METRIC;
    }
    for (size_t s = 0; s < next->count && l->drops; s++) {
        ((float *)l->children)[next->origin[s]] = ABSENT_METRIC;
    }
}

FADE_INLINE float best_leaf(size_t side, const tree *t, float diagonal)
{
    const level *l = &t->levels[0];
    fade_vec best = fade_vec_of(ABSENT_METRIC), costs[MAX_SIDE];
    for (size_t block = 0; block < l->n_blocks; block++) {
        const fade_vec metrics = l->metrics[block] +
                                 axis_costs(side, t, l->targets[0][0][block], diagonal, costs) +
                                 axis_costs(side, t, l->targets[0][1][block], diagonal, costs);
        best = fade_vec_min(metrics, best);
    }
    return fade_vec_least(best);
}

FADE_INLINE void search_levels(size_t side, tree *t, const sorted_qr *r)
{
    const size_t top = t->n_layers - 1;
    for (size_t row = 0; row <= top; row++) {
        t->levels[top].targets[row][0][0] = fade_vec_of(crealf(r->z[row]));
        t->levels[top].targets[row][1][0] = fade_vec_of(cimagf(r->z[row]));
    }
    for (size_t k = top; k > 0; k--) {
        level *l = &t->levels[k];
        extend(side, t, k, r->diagonal[k]);
        if (l->drops) {
            choose(l, side * side, &t->levels[k - 1]);
        }
        descend(side, t, k, r);
        l->best = l->drops ? least_of(l->children, l->n_blocks * side * side) : ABSENT_METRIC;
    }
    t->levels[0].best = best_leaf(side, t, r->diagonal[0]);
}

FADE_INLINE void search_loop(tree *t, const sorted_qr *r)
{
    if (t->lanes != FADE_LANES) {
        lay_out(t);
    }
    if (t->modulation == FADE_QPSK) {
        search_levels(2, t, r);
    } else if (t->modulation == FADE_16QAM) {
        search_levels(4, t, r);
    } else {
        search_levels(8, t, r);
    }
}
FADE_VECTOR_KERNEL(tree_descend, search_loop, (tree * t, const sorted_qr *r), (t, r))
