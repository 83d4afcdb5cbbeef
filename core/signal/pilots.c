#include "pilot_sets.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <stdlib.h>

/* The shortest run of one antenna's pilots on a subcarrier that cancels all other antennas. */
typedef struct {
    uint32_t first, last, subcarrier;
    float weight;
} group;

static int by_time(const void *left, const void *right)
{
    const group *a = left, *b = right;
    if (a->first != b->first) {
        return a->first < b->first ? -1 : 1;
    }
    if (a->last != b->last) {
        return a->last < b->last ? -1 : 1;
    }
    return (a->subcarrier > b->subcarrier) - (a->subcarrier < b->subcarrier);
}

static bool find_groups(const fade_layout *layout, uint32_t tx, uint32_t k, group *groups,
                        size_t *count)
{
    const size_t plane = (size_t)layout->n_symbols * layout->n_subcarriers;
    fade_cf leaks[FADE_MAX_TX] = {0};
    group open = {.subcarrier = k};
    for (uint32_t s = 0; s < layout->n_symbols; s++) {
        const fade_cf *at = layout->pilots + (size_t)s * layout->n_subcarriers + k;
        const fade_cf own = at[tx * plane];
        if (!(fade_power(own) > 0)) {
            continue;
        }
        open.first = open.weight > 0 ? open.first : s;
        open.last = s;
        open.weight += fade_power(own);
        bool clean = true;
        for (uint32_t other = 0; other < layout->n_tx; other++) {
            leaks[other] += other == tx ? 0 : at[other * plane] * conjf(own);
            clean = clean && cabsf(leaks[other]) <= 1e-3F * open.weight;
        }
        if (clean) {
            groups[(*count)++] = open;
            open.weight = 0;
        }
    }
    return open.weight == 0;
}

static double middle_time(const set_detail *detail, const double *times_s)
{
    double sum = 0;
    for (uint32_t i = 0; i < detail->n_symbols; i++) {
        sum += times_s[detail->symbols[i]];
    }
    return sum / detail->n_symbols;
}

static void fill_set(fade_pilots *p, const fade_layout *layout, uint32_t tx, const group *groups,
                     uint32_t count)
{
    antenna *a = &p->antennas[tx];
    set_detail *detail = &a->details[a->count];
    uint32_t *subcarriers = fade_arena_alloc(&p->arena, count, sizeof *subcarriers);
    float *weights = fade_arena_alloc(&p->arena, count, sizeof *weights);
    detail->inverse_weights = fade_arena_alloc(&p->arena, count, sizeof(float));
    detail->values = fade_arena_alloc(&p->arena, (size_t)count * p->n_rx, sizeof(fade_cf));
    detail->symbols =
        fade_arena_alloc(&p->arena, groups->last - groups->first + 1, sizeof(uint32_t));
    if (p->arena.failed) {
        return;
    }
    for (uint32_t i = 0; i < count; i++) {
        subcarriers[i] = groups[i].subcarrier;
        weights[i] = groups[i].weight;
        detail->inverse_weights[i] = 1 / groups[i].weight;
    }
    for (uint32_t s = groups->first; s <= groups->last; s++) {
        const fade_cf *row = layout->pilots + ((size_t)tx * p->n_symbols + s) * p->n_subcarriers;
        bool used = false;
        for (uint32_t i = 0; i < count && !used; i++) {
            used = row[subcarriers[i]] != 0;
        }
        if (used) {
            detail->symbols[detail->n_symbols++] = s;
        }
    }
    a->sets[a->count++] = (fade_pilot_set){
        tx,          groups->first, groups->last,  count, middle_time(detail, layout->times_s),
        subcarriers, weights,       detail->values};
}

static bool same_symbols(const group *a, const group *b)
{
    return a->first == b->first && a->last == b->last;
}

static fade_status make_sets(fade_pilots *p, const fade_layout *layout, uint32_t tx, group *groups,
                             fade_error *err)
{
    size_t count = 0, n_sets = 0;
    for (uint32_t k = 0; k < p->n_subcarriers; k++) {
        if (!find_groups(layout, tx, k, groups, &count)) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "on subcarrier %u, transmit antenna %u shares its pilots with "
                                  "another, and their codes over time are not orthogonal",
                                  k, tx);
        }
    }
    if (count == 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "transmit antenna %u sends no pilot", tx);
    }
    qsort(groups, count, sizeof *groups, by_time);
    for (size_t i = 0; i < count; i++) {
        n_sets += i == 0 || !same_symbols(&groups[i - 1], &groups[i]);
    }
    p->antennas[tx].sets = fade_arena_alloc(&p->arena, n_sets, sizeof(fade_pilot_set));
    p->antennas[tx].details = fade_arena_alloc(&p->arena, n_sets, sizeof(set_detail));
    for (size_t first = 0, end = 0; first < count && !p->arena.failed; first = end) {
        while (end < count && same_symbols(&groups[first], &groups[end])) {
            end++;
        }
        fill_set(p, layout, tx, groups + first, (uint32_t)(end - first));
    }
    if (!p->arena.failed) {
        plan_differences(&p->antennas[tx], &p->arena);
    }
    return p->arena.failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pilots")
                           : FADE_OK;
}

fade_pilots *fade_pilots_create(const fade_layout *layout, fade_error *err)
{
    if (layout->n_tx == 0 || layout->n_tx > FADE_MAX_TX) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED,
                       "it needs pilots from 1 to %d antennas, and this waveform has them from %u",
                       FADE_MAX_TX, layout->n_tx);
        return NULL;
    }
    fade_arena arena = {0}, scratch = {0};
    fade_pilots *p = fade_arena_alloc(&arena, 1, sizeof *p);
    fade_cf *factors = fade_arena_alloc(&arena, 2 * (size_t)layout->n_subcarriers, sizeof *factors);
    group *groups = fade_arena_alloc(&scratch, (size_t)layout->n_symbols * layout->n_subcarriers,
                                     sizeof *groups);
    if (!p || !factors || !groups) {
        fade_arena_free(&arena);
        fade_arena_free(&scratch);
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pilots");
        return NULL;
    }
    *p = (fade_pilots){.arena = arena,
                       .n_tx = layout->n_tx,
                       .n_rx = layout->n_rx,
                       .n_symbols = layout->n_symbols,
                       .n_subcarriers = layout->n_subcarriers,
                       .factors = factors,
                       .terms = factors + layout->n_subcarriers};
    fade_status status = FADE_OK;
    for (uint32_t tx = 0; tx < p->n_tx && status == FADE_OK; tx++) {
        status = make_sets(p, layout, tx, groups, err);
    }
    fade_arena_free(&scratch);
    if (status != FADE_OK) {
        fade_pilots_destroy(p);
        return NULL;
    }
    return p;
}

void fade_pilots_destroy(fade_pilots *pilots)
{
    if (pilots) {
        fade_arena_free(&pilots->arena);
    }
}

const fade_pilot_set *fade_pilots_sets(const fade_pilots *pilots, uint32_t tx, uint32_t *n_sets)
{
    *n_sets = pilots->antennas[tx].count;
    return pilots->antennas[tx].sets;
}

/* A complex value moves as one word. */
typedef uint64_t word __attribute__((aligned(4), may_alias));
typedef uint64_t words __attribute__((vector_size(32), aligned(4), may_alias));

FADE_INLINE void pick_loop(fade_cf *out, const fade_cf *row, const uint32_t *at, size_t count)
{
    const word *in = (const word *)row;
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        *(words *)(out + i) = (words){in[at[i]], in[at[i + 1]], in[at[i + 2]], in[at[i + 3]]};
    }
    for (; i < count; i++) {
        out[i] = row[at[i]];
    }
}
FADE_KERNEL(pick, pick_loop, (fade_cf * out, const fade_cf *row, const uint32_t *at, size_t count),
            (out, row, at, count))

void pilots_pick(fade_cf *out, const fade_cf *row, const uint32_t *at, size_t count)
{
    pick(out, row, at, count);
}

static void despread(fade_pilots *p, const fade_frame *frame, const fade_pilot_set *set,
                     const set_detail *detail, uint32_t nth)
{
    const size_t plane = (size_t)p->n_symbols * p->n_subcarriers, count = set->count;
    const size_t row = (size_t)detail->symbols[nth] * p->n_subcarriers;
    float *factors = (float *)p->factors;
    pick(p->factors, frame->pilots + set->tx * plane + row, set->subcarriers, count);
    for (size_t i = 0; i < count; i++) {
        factors[2 * i] *= detail->inverse_weights[i];
        factors[2 * i + 1] *= -detail->inverse_weights[i];
    }
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        fade_cf *values = detail->values + rx * count, *terms = nth ? p->terms : values;
        pick(terms, frame->received + rx * plane + row, set->subcarriers, count);
        fade_multiply(terms, terms, (const fade_cf *)factors, count);
        for (size_t i = 0; nth && i < count; i++) {
            values[i] += terms[i];
        }
    }
}

void fade_pilots_run(fade_pilots *pilots, const fade_frame *frame)
{
    for (uint32_t tx = 0; tx < pilots->n_tx; tx++) {
        const antenna *a = &pilots->antennas[tx];
        for (uint32_t i = 0; i < a->count; i++) {
            a->sets[i].time_s = middle_time(&a->details[i], frame->times_s);
            for (uint32_t nth = 0; nth < a->details[i].n_symbols; nth++) {
                despread(pilots, frame, &a->sets[i], &a->details[i], nth);
            }
        }
    }
}
