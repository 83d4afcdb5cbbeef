#include "peak_search.h"

#include "kernels.h"

#include <string.h>

/* Votes within half a resolution bin of each other agree. */
#define AGREEMENT_RAD 0.95
/* Counting is quadratic, so at most about this many votes are tried as the winner. Any large group
 * of votes has a member among them. */
enum { MAX_NOMINEES = 128 };

fade_status searcher_init(searcher *s, axes *a, search_order order, bool whole_chips,
                          fade_arena *arena, fade_error *err)
{
    const fade_status status = spectrum_init(&s->spectrum, a, whole_chips, arena, err);
    if (status != FADE_OK) {
        return status;
    }
    s->order = order;
    s->bounds = fade_arena_alloc(arena, a->of[DELAY].n_bins, sizeof *s->bounds);
    s->votes = fade_arena_alloc(arena, max_sets(a->observed) + a->observed->n_rx, sizeof *s->votes);
    return arena->failed ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search")
                         : FADE_OK;
}

static view everything(const observation *o)
{
    return (view){0, o->n_sets, 0, o->n_rx};
}

static peak peak_at_delay(spectrum *s, view v, uint32_t delay_bin)
{
    spectrum_plane(s, v, delay_bin);
    const uint32_t at = (uint32_t)index_of_largest(s->plane, (size_t)s->n_dopplers * s->n_angles);
    return (peak){{[DELAY] = delay_bin, [ANGLE] = at % s->n_angles, [DOPPLER] = at / s->n_angles},
                  s->plane[at]};
}

/* The same peak as a full scan finds, but delays whose whole power is too low are passed over. */
static peak strongest(spectrum *s, view v, float *bounds)
{
    spectrum_profile(s, v, bounds);
    const uint32_t n_bins = s->axes->of[DELAY].n_bins;
    const uint32_t top = (uint32_t)index_of_largest(bounds, n_bins);
    const uint32_t first =
        top < s->first_bin ? s->first_bin : top - (top - s->first_bin) % s->bin_stride;
    peak best = peak_at_delay(s, v, first);
    for (uint32_t bin = s->first_bin; bin < n_bins; bin += s->bin_stride) {
        if (bounds[bin] > best.energy && bin != first) {
            const peak other = peak_at_delay(s, v, bin);
            best = other.energy > best.energy ? other : best;
        }
    }
    return best;
}

static bool agree(const axes *a, const peak *p, const peak *q)
{
    for (int i = 0; i < N_AXES; i++) {
        const axis *x = &a->of[i];
        if (axis_distance_rad(x, p->bins[i] * x->step, q->bins[i] * x->step) > AGREEMENT_RAD) {
            return false;
        }
    }
    return true;
}

/* The vote that most others agree with; of equals, the one with most energy behind it. */
static peak majority(const axes *a, const peak *votes, uint32_t n)
{
    uint32_t winner = 0, most = 0;
    double most_energy = 0;
    for (uint32_t i = 0; i < n && most < n; i += 1 + n / MAX_NOMINEES) {
        uint32_t count = 0;
        double energy = votes[i].energy;
        for (uint32_t j = 0; j < n; j++) {
            if (agree(a, &votes[i], &votes[j])) {
                count++;
                energy += votes[j].energy;
            }
        }
        if (count > most || (count == most && energy > most_energy)) {
            winner = i;
            most = count;
            most_energy = energy;
        }
    }
    return votes[winner];
}

/* Each set votes for a delay and an angle, or each antenna for a delay and a Doppler. The axis
 * that is left is then searched with the winner's two held. */
static peak by_vote(searcher *s)
{
    spectrum *sp = &s->spectrum;
    const observation *o = sp->axes->observed;
    const bool by_set = s->order == ORDER_SPACE_FIRST;
    uint32_t n_votes = 0;
    for (uint32_t i = 0; i < (by_set ? o->n_sets : o->n_rx); i++) {
        const view v = by_set ? (view){i, 1, 0, o->n_rx} : (view){0, o->n_sets, i, 1};
        if (by_set || o->alive[i] > 0) {

            s->votes[n_votes++] = strongest(sp, v, s->bounds);
        }
    }
    peak best = majority(sp->axes, s->votes, n_votes), bin = best;
    spectrum_plane(sp, everything(o), best.bins[DELAY]);
    const axis_name left = by_set ? DOPPLER : ANGLE;
    best.energy = -1;
    for (bin.bins[left] = 0; bin.bins[left] < sp->axes->of[left].n_bins; bin.bins[left]++) {
        bin.energy = sp->plane[(size_t)bin.bins[DOPPLER] * sp->n_angles + bin.bins[ANGLE]];
        best = bin.energy > best.energy ? bin : best;
    }
    return best;
}

void searcher_profile(const searcher *s, float *profile)
{
    spectrum_profile(&s->spectrum, everything(s->spectrum.axes->observed), profile);
}

double searcher_find(searcher *s, position *found)
{
    const axes *a = s->spectrum.axes;
    const bool staged = s->order != ORDER_TOGETHER && a->of[ANGLE].active && a->of[DOPPLER].active;
    const peak best =
        staged ? by_vote(s) : strongest(&s->spectrum, everything(a->observed), s->bounds);
    for (int i = 0; i < N_AXES; i++) {
        found->at[i] = a->of[i].active ? a->of[i].low + best.bins[i] * a->of[i].step : 0;
    }
    return best.energy;
}
