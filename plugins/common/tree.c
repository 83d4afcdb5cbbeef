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
        const size_t padded = (count + FADE_MAX_LANES - 1) / FADE_MAX_LANES * FADE_MAX_LANES;
        l->drops = k > 0 && count << modulation > survivors;
        l->metrics = fade_arena_alloc(arena, padded, sizeof(float));
        l->origin = fade_arena_alloc(arena, padded, sizeof *l->origin);
        l->children = fade_arena_alloc(arena, k > 0 ? padded << modulation : 0, sizeof(float));
        for (size_t row = 0; row <= k; row++) {
            l->targets[row][0] = fade_arena_alloc(arena, padded, sizeof(float));
            l->targets[row][1] = fade_arena_alloc(arena, padded, sizeof(float));
        }
        if (arena->failed) {
            return NULL;
        }
        count = l->drops ? survivors : count << modulation;
    }
    t->masses = fade_arena_alloc(arena, t->levels[0].count + FADE_MAX_LANES, sizeof(float));
    return t->masses ? t : NULL;
}

double tree_search(tree *t, const sorted_qr *r)
{
    tree_descend(t, r);
    return t->levels[0].best - (double)t->n_layers * t->peak_power + r->rest;
}

float tree_soft_bits(tree *t, const sorted_qr *r, float *llr)
{
    float dropped = 0;
    tree_weigh(t, r, llr, &dropped);
    return dropped;
}
