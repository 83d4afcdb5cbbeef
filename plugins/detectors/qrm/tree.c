/* Down the tree: at each level, extend every survivor by every symbol and keep the best. */
#include "tree_levels.h"

#include <math.h>

static void list_amplitudes(tree *t)
{
    const size_t axis_bits = t->modulation / 2, side = (size_t)1 << axis_bits;
    float largest = 0;
    for (size_t i = 0; i < side; i++) {
        uint8_t bits[FADE_64QAM] = {0};
        for (size_t bit = 0; bit < axis_bits; bit++) {
            bits[2 * bit] = i >> (axis_bits - 1 - bit) & 1;
        }
        fade_cf point;
        fade_qam_map(t->modulation, bits, &point, 1);
        t->amplitudes[i] = crealf(point);
        largest = fmaxf(largest, fabsf(t->amplitudes[i]));
    }
    t->peak_power = 2 * largest * largest;
    for (size_t i = 0; i < side; i++) {
        t->slack[i] = (largest - fabsf(t->amplitudes[i])) * (largest + fabsf(t->amplitudes[i]));
    }
}

/* The root is one survivor, and a level that drops nothing passes on the same children always. */
static void fix_constant_parts(tree *t)
{
    for (size_t lane = 1; lane < LANES; lane++) {
        t->levels[t->n_layers - 1].metrics[0][lane] = ABSENT_METRIC;
    }
    for (size_t k = 1; k < t->n_layers; k++) {
        const level *next = &t->levels[k - 1];
        for (size_t s = 0; s < next->count && !t->levels[k].drops; s++) {
            const size_t parent = s % t->levels[k].count, point = s / t->levels[k].count;
            const size_t vector = (parent / LANES << t->modulation) + point;
            next->origin[s] = (uint32_t)(vector * LANES + parent % LANES);
        }
    }
}

tree *tree_create(fade_modulation modulation, size_t n_layers, size_t survivors, fade_arena *arena)
{
    tree *t = fade_arena_alloc(arena, 1, sizeof *t);
    if (!t) {
        return NULL;
    }
    t->modulation = modulation;
    t->n_layers = n_layers;
    list_amplitudes(t);
    for (size_t k = n_layers, count = 1; k-- > 0;) {
        level *l = &t->levels[k];
        l->count = count;
        l->n_blocks = (count + LANES - 1) / LANES;
        l->drops = k > 0 && count << modulation > survivors;
        l->metrics = fade_arena_alloc(arena, l->n_blocks, sizeof(lanes));
        l->origin = fade_arena_alloc(arena, l->n_blocks * LANES, sizeof *l->origin);
        l->children = fade_arena_alloc(arena, k > 0 ? l->n_blocks << modulation : 0, sizeof(lanes));
        for (size_t row = 0; row <= k; row++) {
            l->targets[row][0] = fade_arena_alloc(arena, l->n_blocks, sizeof(lanes));
            l->targets[row][1] = fade_arena_alloc(arena, l->n_blocks, sizeof(lanes));
        }
        if (arena->failed) {
            return NULL;
        }
        count = l->drops ? survivors : count << modulation;
    }
    t->masses = fade_arena_alloc(arena, t->levels[0].n_blocks, sizeof(lanes));
    if (!t->masses) {
        return NULL;
    }
    fix_constant_parts(t);
    return t;
}

FADE_INLINE void extend(size_t side, tree *t, size_t k, float diagonal)
{
    const level *l = &t->levels[k];
    lanes *child = l->children;
    for (size_t block = 0; block < l->n_blocks; block++) {
        lanes costs[2][MAX_SIDE];
        axis_costs(side, t, l->targets[k][0][block], diagonal, costs[0]);
        axis_costs(side, t, l->targets[k][1][block], diagonal, costs[1]);
        const lanes metrics = l->metrics[block];
        for (size_t i = 0; i < side; i++) {
#pragma GCC unroll 8
            for (size_t q = 0; q < side; q++) {
                *child++ = metrics + costs[0][i] + costs[1][q];
            }
        }
    }
}

/* Here and below, n is a multiple of 4. */
FADE_INLINE float least_of(const lanes *values, size_t n)
{
    lanes least = lanes_of(ABSENT_METRIC);
    for (size_t i = 0; i < n; i += 4) {
        least = lanes_min(least, lanes_min(lanes_min(values[i], values[i + 1]),
                                           lanes_min(values[i + 2], values[i + 3])));
    }
    return lanes_least(least);
}

FADE_INLINE size_t count_below(const int_lanes *keys, size_t n, int32_t limit)
{
    int_lanes sum = {0};
    for (size_t i = 0; i < n; i += 4) {
        sum += (keys[i] < limit) + (keys[i + 1] < limit) + (keys[i + 2] < limit) +
               (keys[i + 3] < limit);
    }
    sum += __builtin_shufflevector(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
    sum += __builtin_shufflevector(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
    return (size_t) - (sum[0] + sum[1]);
}

/* A limit with `wanted` keys below it; or with fewer, if the rest tie at the limit. Counting is so
 * cheap in SIMD that bisection beats any sort. */
FADE_INLINE int32_t find_limit(const int_lanes *keys, size_t n, size_t wanted)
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
FADE_INLINE size_t list_below(const int_lanes *keys, size_t n, int32_t limit, uint32_t *places)
{
    typedef uint32_t bit_lanes __attribute__((vector_size(sizeof(lanes))));
    size_t count = 0;
    for (size_t first = 0; first < n; first += 32) {
        bit_lanes found = {0};
        for (size_t i = n < first + 32 ? n : first + 32; i-- > first;) {
            found = found + found - (bit_lanes)(keys[i] < limit);
        }
        for (size_t lane = 0; lane < LANES; lane += 2) {
            uint64_t pair = found[lane] | (uint64_t)found[lane + 1] << 32;
            for (; pair != 0; pair &= pair - 1) {
                const size_t bit = (size_t)__builtin_ctzll(pair);
                places[count++] = (uint32_t)((first + bit % 32) * LANES + lane + bit / 32);
            }
        }
    }
    return count;
}

/* Metrics are not negative, so their bit patterns sort as they do. */
FADE_INLINE void choose(const level *l, size_t n_points, level *next)
{
    const int_lanes *keys = (const int_lanes *)l->children;
    const size_t n = l->n_blocks * n_points;
    const int32_t limit = find_limit(keys, n, next->count);
    size_t count = list_below(keys, n, limit, next->origin);
    for (uint32_t place = 0; count < next->count; place++) {
        if (keys[place / LANES][place % LANES] == limit) {
            next->origin[count++] = place;
        }
    }
}

FADE_INLINE lanes gather(const void *values, const uint32_t *at)
{
    const float *x = values;
    return (lanes){x[at[0]], x[at[1]], x[at[2]], x[at[3]], x[at[4]], x[at[5]], x[at[6]], x[at[7]]};
}

/* Makes the chosen children of level k the survivors of the next. */
FADE_INLINE void descend(size_t side, tree *t, size_t k, const triangle *r)
{
    const level *l = &t->levels[k], *next = &t->levels[k - 1];
    for (size_t block = 0; block < next->n_blocks; block++) {
        const uint32_t *places = next->origin + block * LANES;
        uint32_t parents[LANES], in_phase[LANES], quadrature[LANES];
        for (size_t lane = 0; lane < LANES; lane++) {
            const uint32_t vector = places[lane] / LANES;
            in_phase[lane] = vector / (uint32_t)side % (uint32_t)side;
            quadrature[lane] = vector % (uint32_t)side;
            parents[lane] = vector / (uint32_t)(side * side) * LANES + places[lane] % LANES;
        }
        next->metrics[block] = gather(l->children, places);
        const lanes re = gather(t->amplitudes, in_phase), im = gather(t->amplitudes, quadrature);
        for (size_t row = 0; row < k; row++) {
            const float gain_re = crealf(r->above[row][k]), gain_im = cimagf(r->above[row][k]);
            next->targets[row][0][block] =
                gather(l->targets[row][0], parents) - gain_re * re + gain_im * im;
            next->targets[row][1][block] =
                gather(l->targets[row][1], parents) - gain_re * im - gain_im * re;
        }
    }
    for (size_t s = next->count; s < next->n_blocks * LANES; s++) {
        ((float *)next->metrics)[s] = ABSENT_METRIC;
    }
    for (size_t s = 0; s < next->count && l->drops; s++) {
        ((float *)l->children)[next->origin[s]] = ABSENT_METRIC;
    }
}

FADE_INLINE float best_leaf(size_t side, const tree *t, float diagonal)
{
    const level *l = &t->levels[0];
    lanes best = lanes_of(ABSENT_METRIC), costs[MAX_SIDE];
    for (size_t block = 0; block < l->n_blocks; block++) {
        const lanes metrics = l->metrics[block] +
                              axis_costs(side, t, l->targets[0][0][block], diagonal, costs) +
                              axis_costs(side, t, l->targets[0][1][block], diagonal, costs);
        best = lanes_min(metrics, best);
    }
    return lanes_least(best);
}

FADE_INLINE void search_levels(size_t side, tree *t, const triangle *r)
{
    const size_t top = t->n_layers - 1;
    for (size_t row = 0; row <= top; row++) {
        t->levels[top].targets[row][0][0] = lanes_of(crealf(r->z[row]));
        t->levels[top].targets[row][1][0] = lanes_of(cimagf(r->z[row]));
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

FADE_INLINE void search_loop(tree *t, const triangle *r)
{
    if (t->modulation == FADE_QPSK) {
        search_levels(2, t, r);
    } else if (t->modulation == FADE_16QAM) {
        search_levels(4, t, r);
    } else {
        search_levels(8, t, r);
    }
}
FADE_KERNEL(search, search_loop, (tree * t, const triangle *r), (t, r))

double tree_search(tree *t, const triangle *r)
{
    search(t, r);
    return t->levels[0].best - (double)t->n_layers * t->peak_power + r->rest;
}
