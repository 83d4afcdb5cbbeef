#include "verdict.h"

#include "frontend/flags.h"

#include <math.h>

#define Z_95 1.96
/* In resolution bins. Under the taper, a fifth-order filter that is 3 dB down at the band's edge
 * gives a single path this much spread, and a steep one the second figure. */
#define FILTER_BINS 0.08
#define STEEP_FILTER_BINS 0.2
/* Two paths that stand in for a droop of 3 dB have a spread of a quarter of a bin at most. */
#define PAIR_BINS 0.27
/* The timing loop's jitter on a clear signal, in resolution bins. */
#define JITTER_BINS 0.02
/* Shares of a variance: a difference that does not matter, and one that deserves a flag. */
#define NEGLIGIBLE 0.05
#define NOTABLE 0.2
/* With this many draws of the fading, the beats between close paths have averaged out. */
#define ENOUGH_DRAWS 2.5
/* With fewer than this, the figure is that of the channel as it stands, and not of its fading. */
#define STILL_DRAWS 1.5

static double root(double variance)
{
    return sqrt(fmax(variance, 0));
}

/* Whether the power that lies far from all paths changes the variance by less than `share`. */
static bool is_covered(const profile_spread *p, double share)
{
    return fabs(p->variance - p->covered_variance) <=
           share * p->variance + pow(JITTER_BINS * p->resolution_s, 2);
}

/* Paths are exact where the channel is made of them, while a profile of a still channel also holds
 * the beats between neighbours. On any other channel the paths leave out what is diffuse or weak.
 */
static bool prefers_paths(const spread_evidence *e, double variance)
{
    const profile_spread *p = &e->own;
    const double own = e->rms_s * e->rms_s;
    if (isnan(own) || !is_covered(p, NEGLIGIBLE)) {
        return false;
    }
    const double jitter = pow(JITTER_BINS * p->resolution_s, 2);
    if (fabs(own - variance) <= NEGLIGIBLE * variance + p->noise_error + jitter) {
        return true;
    }
    /* Two close paths that are in phase mid-band droop like a filter. A real filter takes more than
     * two to fit, or two that are barely apart. */
    if (e->is_pair && e->draws < ENOUGH_DRAWS && e->rms_s > PAIR_BINS * p->resolution_s) {
        return true;
    }
    if (e->is_crowded || variance < pow(STEEP_FILTER_BINS * p->resolution_s, 2)) {
        return false;
    }
    /* Beats change the variance by a factor of four at most, unless the paths nearly cancel. A
     * snapshot weakens a path that turns within it by under a third. */
    const double ratio = fmax(own / variance, variance / own);
    return e->draws < ENOUGH_DRAWS ? ratio < 4 : e->is_fast && ratio < 1.5;
}

/* Of the variance. The fading's error is a factor, since no draw makes a spread vanish. */
static fade_interval profile_interval(const spread_evidence *e, const profile_spread *p,
                                      double variance, bool is_diffuse)
{
    const double draws = e->links * e->draws, v = fmax(variance, 0);
    const double one_draw =
        e->draws > STILL_DRAWS || e->may_fade ? p->fading_error : p->taper_error;
    const double relative = is_diffuse && v > 0 ? one_draw / (v * sqrt(draws)) : 0;
    const double factor = exp(Z_95 * fmin(relative, 1));
    const double noise = Z_95 * hypot(p->noise_error, p->prefix_error);
    const double least = p->least + variance - p->variance;
    return (fade_interval){least - hypot(v - v / factor, noise),
                           fmax(fmax(p->most, p->with_images), 0) + hypot(v * factor - v, noise) +
                               p->hidden_tail};
}

static void include(fade_interval *interval, fade_interval other)
{
    *interval = (fade_interval){fmin(interval->low, other.low), fmax(interval->high, other.high)};
}

static uint32_t profile_flags(const profile_spread *p)
{
    const bool ambiguous = p->with_images - p->variance >
                           NOTABLE * p->variance + pow(FILTER_BINS * p->resolution_s, 2);
    const uint32_t floor = FLAG_NOISE_LIMITED | (p->floor_repeats ? FLAG_INTERFERENCE : 0U);
    return (p->noise_limited ? floor : 0U) | (ambiguous ? FLAG_AMBIGUOUS : 0U);
}

/* Whether the host's profile has power that the estimator's result lacks. */
static bool is_unexplained(const spread_evidence *e, const spread_verdict *v, double variance)
{
    const double least = profile_interval(e, &e->host, e->host.variance, true).low;
    const double slack = pow(FILTER_BINS * e->host.resolution_s, 2);
    return least > (1 + NOTABLE) * variance + slack ||
           (!v->from_profile && !is_covered(&e->host, NOTABLE) &&
            e->host.variance - e->host.covered_variance > Z_95 * e->host.noise_error);
}

spread_verdict verdict_of(const spread_evidence *e)
{
    spread_verdict v = {.rms_s = e->rms_s, .interval_s = {NAN, NAN}};
    const profile_spread *p = e->own.found ? &e->own : &e->host;
    /* Fading that is not resolved has half of its variance within each frame, so a wandering delay
     * beyond that is the receiver's timing. The margin is for the fading's own scatter. */
    const double variance = fmin(p->variance, 2.5 * (p->variance - e->jitter_s2));
    v.from_profile = e->own.found && !prefers_paths(e, variance);
    v.rms_s = v.from_profile ? root(variance) : e->rms_s;
    if (isnan(v.rms_s)) {
        return v;
    }
    const double square = v.rms_s * v.rms_s;
    fade_interval range = {square, square};
    if (!v.from_profile) {
        include(&range, (fade_interval){e->least_s * e->least_s, e->most_s * e->most_s});
    }
    /* On a still channel the profile may be as far out as the paths. */
    if (v.from_profile && e->draws < ENOUGH_DRAWS &&
        (e->rms_s > v.rms_s || is_covered(p, NOTABLE))) {
        include(&range, (fade_interval){e->rms_s * e->rms_s, e->rms_s * e->rms_s});
    }
    if (p->found) {
        const bool is_diffuse = v.from_profile || !e->are_paths || e->is_crowded ||
                                e->draws >= ENOUGH_DRAWS || e->rms_s < p->resolution_s;
        include(&range, profile_interval(e, p, variance, is_diffuse));
        v.flags = profile_flags(p);
    } else {
        /* Paths within half a resolution bin pass for one, which hides up to this. */
        range.high += pow(e->resolution_s / 4, 2);
        v.flags = FLAG_UNCHECKED;
    }
    if (e->host.found && is_unexplained(e, &v, e->own.found ? range.high : square)) {
        include(&range, profile_interval(e, &e->host, e->host.variance, true));
        v.flags |= FLAG_UNEXPLAINED;
        v.unexplained_share = v.from_profile ? 0 : e->host.uncovered_share;
    }
    /* A filter can add to a spread or mask it. Only fading tells a small spread from a steep one.
     */
    const double added_s =
        (e->draws > STILL_DRAWS ? FILTER_BINS : STEEP_FILTER_BINS) * e->resolution_s;
    v.interval_s = (fade_interval){root(range.low - added_s * added_s),
                                   fmax(root(range.high), FILTER_BINS * e->resolution_s)};
    v.flags |= v.interval_s.low == 0 ? FLAG_UNRESOLVED : 0U;
    return v;
}
