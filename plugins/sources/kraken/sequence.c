#include "sequence.h"

#include <fadescope/stream.h>
#include <math.h>
#include <string.h>

/* Beyond these a header is not believed, which also keeps the sums from overflowing. */
static const double MAX_LOST = 1e13, MAX_TIME_NS = 9e18;

static double duration_s(const frame_header *h)
{
    return (double)h->n_samples / (double)h->rate_hz;
}

/* Sets the flags, and returns the samples between the last usable frame and this one. */
static double count_lost(sequence *s, const frame_header *h)
{
    const frame_header *last = &s->last;
    const uint32_t missed = h->index - last->index - 1;
    s->restarted = missed > INT32_MAX;
    if (s->restarted || h->carrier_hz != last->carrier_hz || h->rate_hz != last->rate_hz ||
        h->n_channels != last->n_channels) {
        s->flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    }
    if (missed > 0 || memcmp(h->gains, last->gains, sizeof h->gains) != 0) {
        s->flags |= FADE_BLOCK_GAP;
    }
    if (s->restarted) {
        const double apart_s = ((double)h->time_ms - (double)last->time_ms) / 1e3;
        return last->time_ms ? (apart_s - duration_s(last)) * (double)h->rate_hz : 0;
    }
    /* Calibration frames have a length of their own. Those never seen are taken to be data. */
    const double unseen = fmax((double)missed - s->n_skipped, 0);
    return missed ? unseen * h->n_samples + s->skipped_s * (double)h->rate_hz : 0;
}

void sequence_add(sequence *s, const frame_header *h)
{
    if (!h->usable) {
        if (h->n_samples > 0 && h->rate_hz > 0) {
            s->n_skipped++;
            s->skipped_s += duration_s(h);
        }
        return;
    }
    const bool first = !s->last.usable;
    s->flags = (h->overdrive ? FADE_BLOCK_OVERDRIVE : 0) | (s->rewound ? FADE_BLOCK_GAP : 0);
    const double lost = first || s->rewound ? 0 : count_lost(s, h);
    s->sample_index += s->last.n_samples + (uint64_t)llround(fmin(fmax(lost, 0), MAX_LOST));
    /* Time stamps jitter, so an unbroken run is timed by its samples. */
    if (first || s->flags & FADE_BLOCK_GAP) {
        s->time_ns = (double)h->time_ms * 1e6 < MAX_TIME_NS ? (int64_t)h->time_ms * 1000000 : 0;
    } else {
        s->time_ns = sequence_time_ns(s, s->last.n_samples);
    }
    s->last = *h;
    s->rewound = false;
    s->n_skipped = 0;
    s->skipped_s = 0;
}

void sequence_rewind(sequence *s)
{
    s->rewound = true;
}

int64_t sequence_time_ns(const sequence *s, size_t offset)
{
    const double later_ns = (double)offset * 1e9 / (double)s->last.rate_hz;
    const bool known = s->time_ns != 0 && (double)s->time_ns + later_ns < MAX_TIME_NS;
    return known ? s->time_ns + llround(later_ns) : 0;
}
