#include "timeline.h"

#include <fadescope/stream.h>
#include <math.h>
#include <time.h>

/* Stamps that claim this much more time than has passed here were set, not run on. */
static const double MAX_BACKLOG_S = 10;

double monotonic_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int64_t utc_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* The samples missing before `c`, by the radio's clock; NaN where it cannot tell. */
static double count_missing(timeline *t, const chunk *c, double rate_hz, double passed_s)
{
    if (t->restarted || !c->stamped || !t->last.stamped) {
        return NAN;
    }
    const double apart_s =
        (double)(int64_t)((uint64_t)c->stamp_ns - (uint64_t)t->last.stamp_ns) / 1e9;
    const double missing = round(apart_s * rate_hz) - (double)t->last.n_samples;
    if (missing != 0) {
        t->flags |= FADE_BLOCK_GAP;
    }
    return missing >= 0 && missing / rate_hz < passed_s + MAX_BACKLOG_S ? missing : NAN;
}

void timeline_place(timeline *t, chunk *c, double rate_hz)
{
    const double now_s = monotonic_s(), passed_s = now_s - t->last_seen_s;
    const bool first = t->last.n_samples == 0;
    const double missing = count_missing(t, c, rate_hz, passed_s);
    c->sample_index = t->last.sample_index + t->last.n_samples;
    if (!isnan(missing)) {
        c->sample_index += (uint64_t)missing;
    } else if (t->restarted && !first) {
        /* An outage is long enough to be timed here; an overflow is not. */
        c->sample_index += (uint64_t)fmax(passed_s * rate_hz - (double)c->n_samples, 0);
    }
    if (first || (t->flags & FADE_BLOCK_GAP && isnan(missing))) {
        t->anchor_index = c->sample_index;
        t->anchor_ns = utc_ns() - llround((double)c->n_samples * 1e9 / rate_hz);
    }
    c->time_ns =
        t->anchor_ns + llround((double)(c->sample_index - t->anchor_index) * 1e9 / rate_hz);
    c->flags = t->flags;
    t->flags = 0;
    t->restarted = false;
    t->last = *c;
    t->last_seen_s = now_s;
}

void timeline_restart(timeline *t)
{
    t->restarted = true;
    t->flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
}
