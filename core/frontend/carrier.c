#include "carrier.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { CARRIER_FRAMES = 200 }; /* the loop's memory */

static bool same_subcarriers(const fade_pilot_set *a, const fade_pilot_set *b)
{
    return a->count == b->count &&
           memcmp(a->subcarriers, b->subcarriers, a->count * sizeof *a->subcarriers) == 0;
}

void carrier_choose_pairs(carrier_loop *c, const fade_pilots *pilots,
                          const fade_pilot_set *const *fallback, size_t n_fallback,
                          fade_arena *arena)
{
    for (uint32_t tx = 0; tx < c->layout->n_tx; tx++) {
        uint32_t n = 0;
        const fade_pilot_set *sets = fade_pilots_sets(pilots, tx, &n);
        for (uint32_t i = 0; i < n && c->n_pairs < MAX_PAIRS; i++) {
            for (uint32_t j = i + 1; j < n && j <= i + 4; j++) {
                if (same_subcarriers(&sets[i], &sets[j])) {
                    c->pairs[c->n_pairs++] = (set_pair){&sets[i], &sets[j], NULL};
                    break;
                }
            }
        }
    }
    for (size_t i = 0, within = c->n_pairs; within == 0 && i < n_fallback; i++) {
        const size_t count = (size_t)fallback[i]->count * c->layout->n_rx;
        c->pairs[c->n_pairs++] =
            (set_pair){fallback[i], fallback[i], fade_arena_alloc(arena, count, sizeof(fade_cf))};
    }
}

void carrier_next_frame(carrier_loop *c)
{
    c->since_kept++;
}

void carrier_forget(carrier_loop *c)
{
    c->since_kept = UINT32_MAX;
}

static double complex pair_product(const carrier_loop *c, const set_pair *pair)
{
    const fade_cf *early = pair->kept ? pair->kept : pair->early->values,
                  *late = pair->late->values;
    const size_t count = pair->late->count;
    if (c->signal->spreading != FADE_SPREAD_CODE) {
        return fade_dot(late, early, count * c->layout->n_rx);
    }
    double complex sum = 0;
    for (size_t i = 0; i < count * c->layout->n_rx; i++) {
        sum += late[i] * conjf(early[i]) * pair->late->weights[i % count];
    }
    return sum;
}

void carrier_update(carrier_loop *c, uint64_t updates, jump_watch *jumps, timing *where)
{
    double complex sum = 0;
    double span_s = 0, energy = 0;
    for (const set_pair *pair = c->pairs; pair < c->pairs + c->n_pairs; pair++) {
        if (!pair->kept || c->since_kept == 1) {
            const size_t count = (size_t)pair->late->count * c->layout->n_rx;
            sum += pair_product(c, pair);
            energy += (fade_energy(pair->kept ? pair->kept : pair->early->values, count) +
                       fade_energy(pair->late->values, count)) /
                      2;
        }
        span_s += pair->kept ? c->layout->frame_period_s : pair->late->time_s - pair->early->time_s;
        if (pair->kept) {
            memcpy(pair->kept, pair->late->values,
                   sizeof(fade_cf) * pair->late->count * c->layout->n_rx);
        }
    }
    c->since_kept = 0;
    jumps_learn_pilots(jumps, sum, c->signal->spreading == FADE_SPREAD_CODE ? 0 : energy);
    const double span = span_s / (double)c->n_pairs / c->layout->frame_period_s * c->frame_length;
    const double count = fmax(1, (double)updates + !c->pairs[0].kept);
    /* The sine makes little of a frame with a phase jump, as radios give when they start. */
    const double change =
        sin(carg(sum)) / (2 * FADE_PI * span * where->scale) / fmin(count, CARRIER_FRAMES);
    /* The next frame must start at the phase that this one ended with. */
    where->cfo_turns += change;
    where->phase_turns -= change * c->frame_length * where->scale;
}
