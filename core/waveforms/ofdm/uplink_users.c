/* A cyclic shift is a delay, so users on one allocation lie in windows of delay of their own. A
 * filter over frequency passes one user's window and stops the others'. Between the windows it
 * comes as near as it can to passing one share of all delays, so that the noise is white again when
 * only one pilot in that many is kept. */
#include "uplink_users.h"

#include <fadescope/dsp.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum { MAX_TAPS = 72 };

/* What counts between the windows, against what counts in them. Less leaks less between users, and
 * raises the noise at the allocation's edges. */
#define BETWEEN_WEIGHT 3e-4
/* A window holds the prefix and this much for users' errors in timing, but no more than a share of
 * the distance to the next. Part of it lies before the first path. */
#define TIMING_ROOM_S 2e-6
#define WINDOW_SHARE 0.75
#define EARLY_SHARE 0.22

struct uplink_users {
    const ofdm_keys *keys;
    const uplink_plan *plan;
    const fade_signal *signal;
    fade_cf *matched; /* [subframe][user][row][count]: the pilots, at the paths' centre */
    size_t n_taps;
    fade_cf *filters; /* [user][place among the taps][tap] */
    fade_cf *values, *mixed;
};

/* The delay at which a row's pilots alias. */
static double turn_s(const uplink_plan *p)
{
    return 1 / (FADE_LTE_SPACING_HZ * p->stride);
}

fade_interval uplink_users_window_s(const ofdm_keys *w)
{
    const uplink_plan *p = &w->uplink;
    const double prefix_s = fade_lte_prefix(&(fade_lte_cell){.extended_prefix = w->prefix}, 1) /
                            (FADE_LTE_BODY * FADE_LTE_SPACING_HZ);
    const double width_s =
        fmin(prefix_s + TIMING_ROOM_S, WINDOW_SHARE * turn_s(p) * p->shift_gap / p->n_shifts);
    return (fade_interval){-EARLY_SHARE * width_s, (1 - EARLY_SHARE) * width_s};
}

static const fade_cf *pilots_of(const uplink_users *u, uint32_t subframe, uint32_t user, size_t row)
{
    const fade_signal *s = u->signal;
    const size_t plane = (size_t)subframe * s->n_tx + user;
    return s->pilots + (plane * s->n_symbols + u->plan->rows[row].symbol) * s->n_subcarriers +
           u->plan->rows[row].column;
}

/* The correlation over frequency of paths spread evenly over a window, both in turns. */
static double complex correlation(double lag, double centre, double width)
{
    return fade_sinc(width * lag) * cexp(-2 * FADE_PI * I * centre * lag);
}

/* Weighted least squares over all delays, for each place that the output can have. */
static bool design_filters(uplink_users *u, uint32_t user, double complex *normal,
                           double complex *targets)
{
    const uplink_plan *p = u->plan;
    const fade_interval window_s = uplink_users_window_s(u->keys);
    const double width = (window_s.high - window_s.low) / turn_s(p), share = 1.0 / p->thinning;
    const double centre = (window_s.high + window_s.low) / 2 / turn_s(p);
    const size_t n = u->n_taps;
    for (size_t i = 0; i < n * n; i++) {
        const size_t column = i / n;
        const double lag = (double)(i % n) - (double)column;
        normal[i] = lag == 0 ? BETWEEN_WEIGHT : 0;
        for (uint32_t other = 0; other < p->n_users; other++) {
            const double apart =
                (double)uplink_user_shift(u->keys, other) - uplink_user_shift(u->keys, user);
            normal[i] += correlation(lag, centre - apart / p->n_shifts, width);
        }
        targets[i] = correlation(lag, centre, width) +
                     BETWEEN_WEIGHT * share * correlation(lag, centre, share);
    }
    const lapack_int size = (lapack_int)n;
    const bool solved =
        LAPACKE_zposv(LAPACK_COL_MAJOR, 'L', size, size, normal, size, targets, size) == 0;
    for (size_t i = 0; i < n * n; i++) {
        u->filters[user * n * n + i] = (fade_cf)targets[i];
    }
    return solved;
}

uplink_users *uplink_users_create(const ofdm_keys *w, const fade_signal *signal, fade_arena *arena)
{
    const uplink_plan *p = &w->uplink;
    const size_t n_rows = (size_t)UPLINK_SUBFRAMES * p->n_users * p->n_rows;
    const size_t n_taps = p->count < MAX_TAPS ? p->count : MAX_TAPS;
    uplink_users *u = fade_arena_alloc(arena, 1, sizeof *u);
    double complex *work = fade_arena_alloc(arena, 2 * n_taps * n_taps, sizeof *work);
    if (!u || !work) {
        return NULL;
    }
    *u = (uplink_users){.keys = w,
                        .plan = p,
                        .signal = signal,
                        .matched = fade_arena_alloc(arena, n_rows * p->count, sizeof(fade_cf)),
                        .n_taps = n_taps,
                        .filters =
                            fade_arena_alloc(arena, p->n_users * n_taps * n_taps, sizeof(fade_cf)),
                        .values = fade_arena_alloc(arena, p->count, sizeof(fade_cf)),
                        .mixed = fade_arena_alloc(arena, p->count, sizeof(fade_cf))};
    bool ready = !arena->failed;
    for (uint32_t i = 0; ready && i < n_rows; i++) {
        const fade_cf *pilots =
            pilots_of(u, i / p->n_rows / p->n_users, i / p->n_rows % p->n_users, i % p->n_rows);
        fade_cf *out = u->matched + (size_t)i * p->count;
        fade_ramp(out, p->count, 0, -UPLINK_CENTRE_S / turn_s(p));
        for (size_t n = 0; n < p->count; n++) {
            out[n] *= pilots[n * p->stride];
        }
    }
    for (uint32_t user = 0; ready && p->n_users > 1 && user < p->n_users; user++) {
        ready = design_filters(u, user, work, work + n_taps * n_taps);
    }
    return ready ? u : NULL;
}

/* The mean of n noise powers stays below this multiple of their expectation in all but about one
 * subframe of a million: in one slot if there is only one, and otherwise in both. */
static double noise_margin(const uplink_plan *p, double n)
{
    return p->n_slots == 1 ? 1 + 5 / sqrt(n) + 14 / n : 1 + 3.5 / sqrt(n) + 6 / n;
}

/* Adds the power of one block of pilots under one cover, and the part of it at each user's shift.
 */
static void add_block(const uplink_users *u, const fade_cf *at, size_t width,
                      const fade_cf *matched, size_t row, double *captured, double *total)
{
    const uplink_plan *p = u->plan;
    fade_cf sums[UPLINK_MAX_USERS] = {0};
    for (size_t r = row; r < row + p->n_covered; r++) {
        const fade_cf *y = at + p->rows[r].symbol * width + p->rows[r].column;
        for (size_t n = 0; n < p->n_shifts; n++) {
            *total += fade_power(y[n * p->stride]);
            for (size_t user = 0; user < p->n_users; user++) {
                sums[user] +=
                    y[n * p->stride] * conjf(matched[(user * p->n_rows + r) * p->count + n]);
            }
        }
    }
    for (size_t user = 0; user < p->n_users; user++) {
        captured[user] += fade_power(sums[user]) / (double)(p->n_shifts * p->n_covered);
    }
}

/* An F-test of each user's shift against all that is left. Each slot must pass, since a sequence of
 * another cell or subframe matches one slot in twelve. Antennas are not counted as independent,
 * since interference is not. */
uplink_presence uplink_users_find(const uplink_users *u, const subframe_view *grid,
                                  uint32_t subframe, uint32_t most)
{
    const uplink_plan *p = u->plan;
    const fade_cf *matched = u->matched + (size_t)subframe * p->n_users * p->n_rows * p->count;
    const size_t n_blocks = (p->count < most ? p->count : most) / p->n_shifts;
    const size_t per_slot = p->n_rows / p->n_slots, n_terms = n_blocks * per_slot / p->n_covered;
    const double n_free = p->n_shifts * p->n_covered - p->n_users;
    uplink_presence found = {.present = (1U << p->n_users) - 1};
    double strengths[UPLINK_MAX_USERS] = {0};
    for (size_t slot = 0; slot < p->n_slots && found.present; slot++) {
        double captured[UPLINK_MAX_USERS] = {0}, total = 0, left = 0;
        for (size_t i = 0; i < n_terms * grid->n_rx; i++) {
            const size_t first = i % n_blocks * p->n_shifts;
            add_block(u, grid->at + i / n_terms * grid->plane + first * p->stride, grid->width,
                      matched + first, slot * per_slot + i % n_terms / n_blocks * p->n_covered,
                      captured, &total);
        }
        left = total;
        for (size_t user = 0; user < p->n_users; user++) {
            left -= captured[user];
        }
        const double noise = fmax(left, 1e-6 * total) / n_free;
        found.noise[slot] = noise / (double)(n_terms * grid->n_rx);
        /* The noise is itself an estimate, which matters when few shifts are free. */
        const double margin =
            noise_margin(p, (double)n_terms) * (1 + 3 / (n_free * sqrt((double)n_terms)));
        for (uint32_t user = 0; user < p->n_users; user++) {
            if (captured[user] > margin * noise) {
                strengths[user] += log(captured[user] / noise);
            } else {
                found.present &= ~(1U << user);
            }
        }
    }
    for (uint32_t user = 0; user < p->n_users; user++) {
        found.strength += found.present >> user & 1 ? strengths[user] : 0;
    }
    return found;
}

uint32_t uplink_users_symbol(const fade_signal *signal, uint32_t user, size_t row)
{
    return (uint32_t)row * signal->n_symbols / 2 + user;
}

/* In one antenna's plane. Adds each user's power to `powers`. */
static void separate_row(uplink_users *u, fade_cf *plane, uint32_t subframe, size_t row,
                         double *powers)
{
    const uplink_plan *p = u->plan;
    const size_t n_taps = u->n_taps, last_start = p->count - n_taps,
                 width = u->signal->n_subcarriers;
    plane += p->rows[row].column;
    for (size_t n = 0; n < p->count; n++) {
        u->mixed[n] = plane[p->rows[row].symbol * width + n * p->stride];
    }
    for (uint32_t user = 0; user < p->n_users; user++) {
        const fade_cf *pilots = pilots_of(u, subframe, user, row);
        fade_cf *out = plane + uplink_users_symbol(u->signal, user, row) * width;
        for (size_t n = 0; n < p->count; n++) {
            u->values[n] = u->mixed[n] * conjf(pilots[n * p->stride]);
        }
        for (size_t n = 0; n < p->count; n++) {
            const size_t centred = n > n_taps / 2 ? n - n_taps / 2 : 0;
            const size_t start = centred < last_start ? centred : last_start;
            const fade_cf channel = fade_dot(
                u->values + start, u->filters + (user * n_taps + n - start) * n_taps, n_taps);
            out[n * p->stride] = channel * pilots[n * p->stride];
            powers[user] += fade_power(channel);
        }
    }
}

uint32_t uplink_users_separate(uplink_users *u, fade_cf *grid, size_t n_rx, uint32_t subframe,
                               const uplink_presence *found)
{
    const uplink_plan *p = u->plan;
    const size_t width = u->signal->n_subcarriers, n_kept = p->count / p->thinning;
    uint32_t present = found->present;
    for (size_t row = 0; row < p->n_rows; row++) { /* one in each slot */
        double powers[UPLINK_MAX_USERS] = {0};
        for (size_t rx = 0; rx < n_rx; rx++) {
            separate_row(u, grid + rx * u->signal->n_symbols * width, subframe, row, powers);
        }
        /* A strong user's echoes reach its neighbours' shifts, but do not pass the filter. */
        const double noise = found->noise[row] * (double)(p->count * n_rx) / p->thinning;
        for (uint32_t user = 0; user < p->n_users; user++) {
            present &= powers[user] > noise_margin(p, (double)n_kept) * noise ? ~0U : ~(1U << user);
        }
    }
    return present;
}
