#include "observation.h"

#include "kernels.h"
#include "rows.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* An antenna this far below the median one is taken for dead. A plane wave is equally strong on
 * all, so fitting the hole would take paths that do not exist. */
#define DEAD_POWER_LIN 0.01

static bool same_comb(const fade_pilot_set *a, const fade_pilot_set *b)
{
    if (a->count != b->count ||
        memcmp(a->subcarriers, b->subcarriers, a->count * sizeof *a->subcarriers) != 0) {
        return false;
    }
    for (uint32_t k = 0; k < a->count; k++) {
        if (fabsf(a->weights[k] - b->weights[k]) > 1e-5F * a->weights[k]) {
            return false;
        }
    }
    return true;
}

static void find_combs(observation *o)
{
    double weight = 0, moment = 0, count = 0;
    for (uint32_t tx = 0, index = 0; tx < o->layout->n_tx; tx++) {
        uint32_t n = 0;
        const fade_pilot_set *sets = fade_pilots_sets(o->pilots, tx, &n);
        for (const fade_pilot_set *set = sets; set < sets + n; set++) {
            uint32_t c = 0;
            while (c < o->n_combs && !same_comb(o->combs[c].source, set)) {
                c++;
            }
            if (c == o->n_combs) {
                o->combs[o->n_combs++] = (comb){.source = set,
                                                .count = set->count,
                                                .stride = padded_long(set->count),
                                                .column = o->n_columns};
                o->n_columns += padded_long(set->count);
            }
            o->combs[c].sets_per_frame++;
            o->comb_of[index++] = c;
            o->frame_size += (size_t)o->n_rx * o->combs[c].stride;
            for (uint32_t k = 0; k < set->count; k++) {
                weight += set->weights[k];
                moment += set->weights[k] * o->layout->freqs_hz[set->subcarriers[k]];
            }
            count += set->count;
        }
    }
    o->centre_hz = moment / weight;
    o->mean_weight = weight / count;
}

static void fill_combs(observation *o, double *freqs_hz, float *sqrt_weights)
{
    for (comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        c->freqs_hz = freqs_hz + c->column;
        c->sqrt_weights = sqrt_weights + c->column;
        for (uint32_t k = 0; k < c->count; k++) {
            c->freqs_hz[k] = o->layout->freqs_hz[c->source->subcarriers[k]] - o->centre_hz;
            c->sqrt_weights[k] = (float)sqrt(c->source->weights[k] / o->mean_weight);
            c->weight += (double)c->sqrt_weights[k] * c->sqrt_weights[k];
        }
    }
}

/* The ring's slot of held frame i, counting from the oldest. */
static uint32_t slot_of(const observation *o, uint32_t i)
{
    return (o->newest + o->max_frames + 1 - o->n_frames + i) % o->max_frames;
}

static void note_times(observation *o, double start_s)
{
    o->newest = (o->newest + 1) % o->max_frames;
    o->n_frames += o->n_frames < o->max_frames;
    o->history_start_s[o->newest] = start_s;
    double *times_s = o->history_times_s + (size_t)o->newest * o->sets_per_frame;
    for (uint32_t tx = 0; tx < o->layout->n_tx; tx++) {
        uint32_t n = 0;
        const fade_pilot_set *sets = fade_pilots_sets(o->pilots, tx, &n);
        for (uint32_t s = 0; s < n; s++) {
            *times_s++ = sets[s].time_s;
        }
    }
    while (o->n_frames > 1 && fabs(start_s - o->history_start_s[slot_of(o, 0)]) > o->max_age_s) {
        o->n_frames--;
    }
}

static void place_set(observation *o, uint32_t tx, uint32_t slot, uint32_t index)
{
    comb *c = &o->combs[o->comb_of[index]];
    const uint32_t row = c->first_row + c->n_rows, width = o->across_space ? 1 : o->n_rx;
    const uint32_t group = (o->across_time ? tx : row / o->n_rx) * width;
    o->sets[o->n_sets] = (pilot_set){tx, o->comb_of[index], row, group};
    o->times_s[o->n_sets] = o->history_start_s[slot] - o->history_start_s[o->newest] +
                            o->history_times_s[(size_t)slot * o->sets_per_frame + index];
    c->n_rows += o->n_rx;

    family *f = &o->families[o->across_time ? tx : o->comb_of[index]];
    if (f->n_sets == 0) {
        *f = (family){o->n_sets, 1, group, width, c->weight};
    } else if (o->across_time) {
        f->n_sets++;
        f->weight += c->weight;
    } else {
        f->n_groups += width;
    }
    o->n_sets++;
}

/* Lists the held frames' sets, and with `copy` brings their values into their rows. */
static void arrange(observation *o, bool copy)
{
    o->n_rows = o->n_sets = 0;
    o->size = 0;
    for (comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        const uint32_t n_rows = c->sets_per_frame * o->n_frames * o->n_rx;
        c->first_row = o->n_rows;
        c->offset = o->size;
        c->n_rows = 0;
        o->n_rows += n_rows;
        o->size += (size_t)n_rows * c->stride;
    }
    memset(o->families, 0, o->n_families * sizeof *o->families);
    size_t tx_start = 0, at = 0;
    for (uint32_t tx = 0, first = 0, n = 0; tx < o->layout->n_tx; tx++, first += n, tx_start = at) {
        fade_pilots_sets(o->pilots, tx, &n);
        for (uint32_t i = 0; i < o->n_frames; i++) {
            const uint32_t slot = slot_of(o, i);
            at = tx_start;
            for (uint32_t index = first; index < first + n; index++) {
                const comb *c = &o->combs[o->comb_of[index]];
                const size_t size = (size_t)o->n_rx * c->stride;
                if (copy) {
                    memcpy(o->values + c->offset + (size_t)c->n_rows * c->stride,
                           o->history + slot * o->frame_size + at, size * sizeof *o->values);
                }
                at += size;
                place_set(o, tx, slot, index);
            }
        }
        o->tx_first[tx + 1] = o->n_sets;
    }
    o->n_groups = (o->across_time ? o->layout->n_tx : o->n_sets) * (o->across_space ? 1 : o->n_rx);
    o->centre_s = 0;
    for (uint32_t s = 0; s < o->n_sets; s++) {
        o->centre_s += o->times_s[s] / o->n_sets;
    }
    for (uint32_t s = 0; s < o->n_sets; s++) {
        o->times_s[s] -= o->centre_s;
    }
}

static void count_values(observation *o)
{
    o->n_values = 0;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        o->n_values += (double)c->count * c->sets_per_frame * o->n_frames * o->n_alive;
    }
}

static void normalise(observation *o)
{
    double energy[FADE_MAX_CHANNELS] = {0}, sorted[FADE_MAX_CHANNELS], total = 0;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        for (size_t row = 0; row < c->n_rows; row++) {
            energy[row % o->n_rx] +=
                fade_energy(o->values + c->offset + row * c->stride, c->stride);
        }
    }
    memcpy(sorted, energy, o->n_rx * sizeof *energy);
    const double least = o->across_space ? DEAD_POWER_LIN * fade_median(sorted, o->n_rx) : 0;
    o->n_alive = 0;
    for (uint32_t rx = 0; rx < o->n_rx; rx++) {
        const bool alive = energy[rx] > least;
        o->alive[rx] = alive ? 1 : 0;
        o->n_alive += alive;
        total += alive ? energy[rx] : 0;
    }
    count_values(o);
    o->scale = total > 0 && isfinite(total) ? sqrt(total / o->n_values) : 0;
    for (const comb *c = o->combs; o->scale > 0 && c < o->combs + o->n_combs; c++) {
        for (size_t row = 0; row < c->n_rows; row++) {
            fade_cf *values = o->values + c->offset + row * c->stride;
            const fade_cf factor = (float)(o->alive[row % o->n_rx] / o->scale);
            combine_rows(values, NULL, &factor, 1, values, 1, 1, c->stride);
        }
    }
}

void observation_add(observation *o, const fade_frame *frame)
{
    fade_pilots_run(o->pilots, frame);
    note_times(o, frame->time_s);
    fade_cf *row = o->history + o->newest * o->frame_size;
    for (uint32_t tx = 0, index = 0; tx < o->layout->n_tx; tx++) {
        uint32_t n = 0;
        const fade_pilot_set *sets = fade_pilots_sets(o->pilots, tx, &n);
        for (uint32_t s = 0; s < n; s++) {
            const comb *c = &o->combs[o->comb_of[index++]];
            for (size_t rx = 0; rx < o->n_rx; rx++, row += c->stride) {
                scale_each(row, sets[s].values + rx * c->count, c->sqrt_weights, c->count);
            }
        }
    }
    arrange(o, true);
    normalise(o);
}

void observation_reset(observation *o)
{
    o->n_frames = 0;
}

fade_status observation_init(observation *o, uint32_t every, fade_arena *arena, fade_error *err)
{
    const fade_layout *layout = o->layout;
    o->n_rx = o->n_alive = layout->n_rx;
    for (uint32_t tx = 0, n = 0; tx < layout->n_tx; tx++) {
        fade_pilots_sets(o->pilots, tx, &n);
        o->sets_per_frame += n;
    }
    o->combs = fade_arena_alloc(arena, o->sets_per_frame, sizeof *o->combs);
    o->comb_of = fade_arena_alloc(arena, o->sets_per_frame, sizeof *o->comb_of);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the pilot sets");
    }
    find_combs(o);
    const size_t size = o->frame_size * o->max_frames;
    if (o->max_frames > 1 && size > FADE_MAX_GRID_ELEMENTS) {
        return fade_error_set(
            err, FADE_ERR_RANGE,
            "%u frames hold %zu pilot values, over the limit of %zu; lower frames", o->max_frames,
            size, (size_t)FADE_MAX_GRID_ELEMENTS);
    }
    o->n_families = o->across_time ? layout->n_tx : o->n_combs;
    double *freqs_hz = fade_arena_alloc(arena, o->n_columns, sizeof *freqs_hz);
    float *sqrt_weights = fade_arena_alloc(arena, o->n_columns, sizeof *sqrt_weights);
    o->history = fade_arena_alloc(arena, size, sizeof *o->history);
    o->values = fade_arena_alloc(arena, size, sizeof *o->values);
    o->history_start_s = fade_arena_alloc(arena, o->max_frames, sizeof *o->history_start_s);
    o->history_times_s = fade_arena_alloc(arena, max_sets(o), sizeof *o->history_times_s);
    o->sets = fade_arena_alloc(arena, max_sets(o), sizeof *o->sets);
    o->times_s = fade_arena_alloc(arena, max_sets(o), sizeof *o->times_s);
    o->families = fade_arena_alloc(arena, o->n_families, sizeof *o->families);
    o->alive = fade_arena_alloc(arena, o->n_rx, sizeof *o->alive);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu pilot values", size);
    }
    fill_combs(o, freqs_hz, sqrt_weights);
    for (uint32_t rx = 0; rx < o->n_rx; rx++) {
        o->alive[rx] = 1;
    }
    /* After a long skip the old frames show another channel. Uneven frames have no set pace. */
    const double pace_s = every * layout->frame_period_s;
    o->max_age_s = layout->flags & FADE_LAYOUT_UNEVEN ? INFINITY : 2 * o->max_frames * pace_s;
    for (uint32_t i = 0; i < o->max_frames; i++) {
        note_times(o, i * pace_s);
    }
    arrange(o, false);
    count_values(o);
    return FADE_OK;
}
