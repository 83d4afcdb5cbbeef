#include "timeline.h"

#include <fadescope/stream.h>
#include <math.h>
#include <time.h>

/* Stamps that claim this much more time than has passed here were set, not run on. */
static const double MAX_BACKLOG_S = 10;

/* Stamps are trusted once this many in a row agree with the samples read, and distrusted if as many
 * disagree first. Real losses may follow each other, so trusted ones get a longer run. */
enum { PROOF_READS = 3, DISPROOF_READS = 8 };

static int64_t utc_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static void judge_stamps(timeline *t, bool agree)
{
    t->n_agreed = agree ? t->n_agreed + (t->n_agreed < PROOF_READS) : 0;
    t->n_disagreed += !agree;
    if (t->trust == STAMPS_UNPROVEN && t->n_agreed == PROOF_READS) {
        t->trust = STAMPS_TRUSTED;
        /* So an earlier disagreement was a loss. It is marked late rather than never. */
        t->flags |= t->n_disagreed ? FADE_BLOCK_GAP : 0;
    }
    if (t->trust == STAMPS_TRUSTED && agree) {
        t->n_disagreed = 0;
    }
    if (t->n_disagreed >= (t->trust == STAMPS_TRUSTED ? DISPROOF_READS : PROOF_READS)) {
        t->trust = STAMPS_DISTRUSTED;
    }
}

/* The samples missing before `c`, by the radio's clock; NaN where it cannot tell. */
static double count_missing(timeline *t, const chunk *c, double rate_hz, double passed_s)
{
    if (t->restarted || !c->stamped || !t->last.stamped || t->trust == STAMPS_DISTRUSTED) {
        return NAN;
    }
    const double apart_s =
        (double)(int64_t)((uint64_t)c->stamp_ns - (uint64_t)t->last.stamp_ns) / 1e9;
    const double missing = round(apart_s * rate_hz) - (double)t->last.n_samples;
    /* After a reported overflow, a jump forward says nothing against the stamps. */
    const bool is_explained = t->overflowed && missing > 0;
    if (!is_explained && !(t->last.has_more && missing == 0)) {
        judge_stamps(t, missing == 0);
    }
    if (t->trust != STAMPS_TRUSTED) {
        return NAN;
    }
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
    t->restarted = t->overflowed = false;
    t->last = *c;
    t->last_seen_s = now_s;
}

void timeline_overflow(timeline *t)
{
    t->overflowed = true;
    t->flags |= FADE_BLOCK_GAP;
}

void timeline_restart(timeline *t)
{
    t->restarted = true;
    t->flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
}
