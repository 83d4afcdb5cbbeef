#include "encoding.h"

#include <fadescope/heimdall.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

enum {
    AT_SYNC = 0,
    AT_TYPE = 4,
    AT_CHANNELS = 28,
    AT_CARRIER = 40,
    AT_RATE = 56,
    AT_LENGTH = 64,
    AT_TIME = 72,
    AT_INDEX = 84,
    AT_DATA_TYPE = 96,
    AT_DEPTH = 100,
    AT_OVERDRIVE = 104,
    AT_GAINS = 108,
    AT_DELAY_SYNC = 236,
    AT_IQ_SYNC = 240,
    AT_NOISE_SOURCE = 248,
    AT_VERSION = 1020,
};
enum { SYNC_WORD = 0x2bf7b95a, VERSION = 7, TYPE_DATA = 0, TYPE_DUMMY = 1, DATA_CF32 = 3 };
enum { MAX_ANTENNAS = 32, MAX_PAYLOAD_MIB = 512 };

typedef struct {
    bool usable; /* from the antennas, with delays and phases in step */
    bool overdrive, is_dummy;
    uint32_t index, n_channels, n_samples;
    uint32_t gains[MAX_ANTENNAS];
    uint64_t carrier_hz, rate_hz;
    uint64_t end_ms; /* the stamp is taken when the last sample has come; 0 when unknown */
    size_t payload_size;
} frame_header;

struct fade_heimdall {
    frame_header last; /* usable frame */
    uint64_t sample_index;
    int64_t time_ns;
    /* Since then. */
    uint32_t n_dummies, n_skipped;
    double skipped_s;
};

static const uint64_t MAX_HZ = UINT64_C(1000000000000);

/* Beyond these a header is not believed, which also keeps the sums from overflowing. */
static const double MAX_LOST = 1e13, MAX_TIME_NS = 9e18;
/* Two stamps, each cut to whole milliseconds. */
static const double STAMP_SLACK_S = 0.002;

static uint32_t u32(const uint8_t *bytes)
{
    return (uint32_t)little_endian(bytes, 4);
}

static uint64_t u64(const uint8_t *bytes)
{
    return little_endian(bytes, 8);
}

static fade_status check_samples(const uint8_t *head, const frame_header *h, fade_error *err)
{
    if (u32(head + AT_DATA_TYPE) != DATA_CF32 || u32(head + AT_DEPTH) != 32) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the samples have data type %u and %u bits; only type 3 with 32 "
                              "bits, the decimator's output, is read",
                              u32(head + AT_DATA_TYPE), u32(head + AT_DEPTH));
    }
    if (h->rate_hz == 0 || h->rate_hz > MAX_HZ || h->carrier_hz > MAX_HZ) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "a sample rate of %" PRIu64 " Hz at a carrier of %" PRIu64
                              " Hz cannot be right",
                              h->rate_hz, h->carrier_hz);
    }
    return FADE_OK;
}

static fade_status parse_header(const uint8_t *head, frame_header *h, fade_error *err)
{
    if (u32(head + AT_SYNC) != SYNC_WORD) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "not a Heimdall frame: it starts with 0x%08x, not the sync word 0x%x",
                              u32(head + AT_SYNC), SYNC_WORD);
    }
    if (u32(head + AT_VERSION) != VERSION) {
        return fade_error_set(err, FADE_ERR_FORMAT, "the header has version %u; only %d is read",
                              u32(head + AT_VERSION), VERSION);
    }
    *h = (frame_header){.overdrive = u32(head + AT_OVERDRIVE) != 0,
                        .is_dummy = u32(head + AT_TYPE) == TYPE_DUMMY,
                        .index = u32(head + AT_INDEX),
                        .n_channels = u32(head + AT_CHANNELS),
                        .n_samples = u32(head + AT_LENGTH),
                        .carrier_hz = u64(head + AT_CARRIER),
                        .rate_hz = u64(head + AT_RATE),
                        .end_ms = u64(head + AT_TIME)};
    const uint32_t depth = u32(head + AT_DEPTH);
    if (h->n_channels > MAX_ANTENNAS || depth > 64 || depth % 8 != 0) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the header claims %u channels of %u bits; the limits are %d and 64",
                              h->n_channels, depth, MAX_ANTENNAS);
    }
    const uint64_t size = (uint64_t)h->n_samples * h->n_channels * 2 * (depth / 8);
    if (size > (uint64_t)MAX_PAYLOAD_MIB << 20) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "the header claims %" PRIu64 " bytes of samples; the limit is %d MiB",
                              size, MAX_PAYLOAD_MIB);
    }
    h->payload_size = (size_t)size;
    for (size_t i = 0; i < h->n_channels; i++) {
        h->gains[i] = u32(head + AT_GAINS + 4 * i);
    }
    h->usable = size > 0 && u32(head + AT_TYPE) == TYPE_DATA && u32(head + AT_DELAY_SYNC) &&
                u32(head + AT_IQ_SYNC) && !u32(head + AT_NOISE_SOURCE);
    return h->usable ? check_samples(head, h, err) : FADE_OK;
}

fade_status fade_heimdall_check(const uint8_t *header, size_t *payload_bytes, fade_error *err)
{
    frame_header h = {0};
    const fade_status status = parse_header(header, &h, err);
    *payload_bytes = h.payload_size;
    return status;
}

fade_heimdall *fade_heimdall_create(fade_arena *arena)
{
    return fade_arena_alloc(arena, 1, sizeof(fade_heimdall));
}

static double duration_s(const frame_header *h)
{
    return (double)h->n_samples / (double)h->rate_hz;
}

static bool has_restarted(const frame_header *last, const frame_header *h)
{
    return h->index - last->index - 1 > INT32_MAX;
}

/* Adds to the flags, and returns the samples between the last usable frame and this one. */
static double count_lost(const fade_heimdall *s, const frame_header *h, uint32_t *flags)
{
    const frame_header *last = &s->last;
    const double pause_s = last->end_ms && h->end_ms
                               ? ((double)h->end_ms - (double)last->end_ms) / 1e3 - duration_s(h)
                               : NAN;
    if (has_restarted(last, h) || h->carrier_hz != last->carrier_hz ||
        h->rate_hz != last->rate_hz || h->n_channels != last->n_channels) {
        *flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    }
    if (has_restarted(last, h)) {
        return isnan(pause_s) ? 0 : pause_s * (double)h->rate_hz;
    }
    /* A dummy takes a frame's number and is no loss, though the radio mostly pauses for it. */
    const double missed = fmax((double)(h->index - last->index - 1) - s->n_dummies, 0);
    const bool paused = s->n_dummies > 0 && !(fabs(pause_s) < STAMP_SLACK_S);
    if (missed > 0 || paused || memcmp(h->gains, last->gains, sizeof h->gains) != 0) {
        *flags |= FADE_BLOCK_GAP;
    }
    /* Calibration frames have a length of their own. Those never seen are taken to be data. */
    const double unseen = fmax(missed - s->n_skipped, 0);
    return missed > 0 ? unseen * h->n_samples + s->skipped_s * (double)h->rate_hz : 0;
}

/* 0 for a time that is unknown, or not to be believed. */
static int64_t time_after(int64_t time_ns, double later_s)
{
    const double sum_ns = (double)time_ns + later_s * 1e9;
    return time_ns > 0 && sum_ns > 0 && sum_ns < MAX_TIME_NS ? time_ns + llround(later_s * 1e9) : 0;
}

fade_heimdall_kind fade_heimdall_place(fade_heimdall *sequence, const uint8_t *header,
                                       fade_block *block)
{
    fade_heimdall *s = sequence;
    frame_header h = {0};
    if (parse_header(header, &h, NULL) != FADE_OK || !h.usable) {
        const bool has_length = !h.is_dummy && h.n_samples > 0 && h.rate_hz > 0;
        s->n_dummies += h.is_dummy;
        s->n_skipped += has_length;
        s->skipped_s += has_length ? duration_s(&h) : 0;
        return h.is_dummy ? FADE_HEIMDALL_DUMMY : FADE_HEIMDALL_SKIPPED;
    }
    const bool first = !s->last.usable, restarted = !first && has_restarted(&s->last, &h);
    uint32_t flags = h.overdrive ? FADE_BLOCK_OVERDRIVE : 0;
    const double lost = first ? 0 : count_lost(s, &h, &flags);
    const int64_t end_ns = (double)h.end_ms * 1e6 < MAX_TIME_NS ? (int64_t)h.end_ms * 1000000 : 0;
    *s = (fade_heimdall){.last = h,
                         .sample_index = s->sample_index + s->last.n_samples +
                                         (uint64_t)llround(fmin(fmax(lost, 0), MAX_LOST)),
                         /* Time stamps jitter, so an unbroken run is timed by its samples. */
                         .time_ns = first || flags & FADE_BLOCK_GAP
                                        ? time_after(end_ns, -duration_s(&h))
                                        : time_after(s->time_ns, duration_s(&s->last))};
    *block = (fade_block){.struct_size = sizeof *block,
                          .flags = flags,
                          .type = FADE_CF32,
                          .n_channels = h.n_channels,
                          .n_samples = h.n_samples,
                          .sample_index = s->sample_index,
                          .time_ns = time_after(s->time_ns, duration_s(&h)) ? s->time_ns : 0,
                          .rate_hz = (double)h.rate_hz,
                          .carrier_hz = h.carrier_hz ? (double)h.carrier_hz : NAN};
    return restarted ? FADE_HEIMDALL_RESTARTED : FADE_HEIMDALL_DATA;
}
