/* Joins what the files say with what the user says, and checks that it makes one stream. */
#include "raw.h"

#include <math.h>
#include <string.h>

enum { BLOCK_BYTES = 1024 * 1024 };

static void override_number(const fade_recording *r, const char *flag, double given, double *value,
                            bool *warned)
{
    if (isnan(given)) {
        return;
    }
    if (fabs(given - *value) > 0 && !*warned) {
        fade_warn(&r->log, "%s says %.12g Hz, but %s is %.12g Hz; using the latter", r->name,
                  *value, flag, given);
        *warned = true;
    }
    *value = given;
}

static fade_status check_rate(double rate_hz, const char *format, fade_error *err)
{
    if (isnan(rate_hz)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "it does not say its sample rate; give " ASK_RATE "%s",
                              format_rate_hint(format));
    }
    if (!(rate_hz >= MIN_RATE_HZ && rate_hz <= MAX_FREQUENCY_HZ)) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its sample rate is %g Hz, outside %g to %g; give " ASK_RATE, rate_hz,
                              MIN_RATE_HZ, MAX_FREQUENCY_HZ);
    }
    return FADE_OK;
}

static fade_status validate_frequencies(fade_recording *r, const fade_recording_options *options,
                                        fade_error *err)
{
    bool warned_rate = false, warned_carrier = false;
    for (track *t = r->tracks; t < r->tracks + r->n_tracks; t++) {
        for (segment *s = t->segments; s < t->segments + t->n_segments; s++) {
            s->rate_hz = s->rate_hz > 0 ? s->rate_hz : t->rate_hz;
            override_number(r, ASK_RATE, options->rate_hz, &s->rate_hz, &warned_rate);
            const fade_status status = check_rate(s->rate_hz, options->format, err);
            if (status != FADE_OK) {
                return status;
            }
            if (s > t->segments && s->rate_hz != s[-1].rate_hz) {
                s->flags |= FADE_BLOCK_GAP;
            }
            /* Tools write 0 when they do not know. A retune outlives the override. */
            s->carrier_hz = s->carrier_hz > 0 ? s->carrier_hz : NAN;
            if (s + 1 < t->segments + t->n_segments && s[1].carrier_hz > 0 &&
                fabs(s[1].carrier_hz - s->carrier_hz) > 0) {
                s[1].flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
            }
            override_number(r, ASK_CARRIER, options->carrier_hz, &s->carrier_hz, &warned_carrier);
        }
    }
    return FADE_OK;
}

static fade_status validate_channels(fade_recording *r, uint32_t given, fade_error *err)
{
    uint32_t total = 0;
    for (uint32_t i = 0; i < r->n_tracks; i++) {
        total += r->tracks[i].n_channels;
    }
    if (given && given != total) {
        if (r->n_tracks > 1) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "its files hold %u channels, but " ASK_CHANNELS " is %u", total,
                                  given);
        }
        fade_warn(&r->log, "%s says %u channels, but " ASK_CHANNELS " is %u; using the latter",
                  r->name, total, given);
        r->tracks->n_channels = total = given;
        r->tracks->positions_m = NULL;
        r->tracks->phase_offsets_deg = NULL;
    }
    if (total > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "it has %u channels; the limit is %d",
                              total, FADE_MAX_CHANNELS);
    }
    r->stream.n_channels = total;
    return FADE_OK;
}

/* What keeps two tracks from being channels of one stream, or NULL. */
static const char *disagreement(const track *a, const track *b)
{
    if (encoding_type(a->encoding) != encoding_type(b->encoding) ||
        a->encoding.full_scale != b->encoding.full_scale) {
        return "datatypes";
    }
    if (a->n_segments != b->n_segments) {
        return "numbers of captures";
    }
    for (size_t i = 0; i < a->n_segments; i++) {
        const segment *x = &a->segments[i], *y = &b->segments[i];
        if (x->rate_hz != y->rate_hz) {
            return "sample rates";
        }
        if (x->first_sample != y->first_sample || x->sample_index != y->sample_index) {
            return "starts or gaps";
        }
        if (fabs(x->carrier_hz - y->carrier_hz) > 0) {
            return "carrier frequencies";
        }
    }
    return NULL;
}

/* The reader follows the first track's segments, so they take on what the others know. */
static fade_status merge_tracks(fade_recording *r, fade_error *err)
{
    track *first = r->tracks;
    for (const track *t = first + 1; t < first + r->n_tracks; t++) {
        const char *what = disagreement(first, t);
        if (what) {
            return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                                  "its recordings 1 and %td have different %s, so they are not "
                                  "channels of one stream; name one of them instead",
                                  t - first + 1, what);
        }
        for (size_t i = 0; i < t->n_segments; i++) {
            segment *s = &first->segments[i];
            s->flags |= t->segments[i].flags;
            s->is_calibration |= t->segments[i].is_calibration;
            s->carrier_hz = isnan(s->carrier_hz) ? t->segments[i].carrier_hz : s->carrier_hz;
        }
    }
    return FADE_OK;
}

/* The end of the track's whole samples. Sets *cut if more were promised. */
static uint64_t count_samples(const track *t, bool *cut)
{
    const uint64_t end_byte = t->end_byte < t->in->size ? t->end_byte : t->in->size;
    if (end_byte == SIZE_UNKNOWN) {
        return SIZE_UNKNOWN;
    }
    size_t s = t->n_segments - 1;
    while (s > 0 && track_byte(t, s, t->segments[s].first_sample) > end_byte) {
        s--;
    }
    const uint64_t header = t->segments[s].header_bytes;
    const uint64_t bytes = end_byte > header ? end_byte - header : 0, n = bytes / track_stride(t);
    const bool is_last = s + 1 == t->n_segments;
    *cut |= !is_last || bytes % track_stride(t) != 0 ||
            (t->end_byte != SIZE_UNKNOWN && t->end_byte > end_byte);
    return is_last || n < t->segments[s + 1].first_sample ? n : t->segments[s + 1].first_sample;
}

static fade_status validate_length(fade_recording *r, fade_error *err)
{
    bool cut = false;
    r->end_sample = count_samples(r->tracks, &cut);
    for (uint32_t i = 1; i < r->n_tracks; i++) {
        const uint64_t n = count_samples(&r->tracks[i], &cut);
        cut |= n != r->end_sample;
        r->end_sample = n < r->end_sample ? n : r->end_sample;
    }
    uint64_t n_played = 0, n_calibration = 0;
    for (size_t i = 0; i < r->tracks->n_segments; i++) {
        segment *s = &r->tracks->segments[i];
        s->played_samples = n_played;
        s->played_s = r->duration_s;
        n_played += segment_length(r, i);
        r->duration_s += (double)segment_length(r, i) / s->rate_hz;
        if (s->is_calibration && s->first_sample < segment_end(r, i)) {
            n_calibration += segment_end(r, i) - s->first_sample;
        }
    }
    if (r->end_sample == SIZE_UNKNOWN) {
        r->duration_s = NAN;
        return FADE_OK;
    }
    r->stream.n_samples = n_played;
    if (r->stream.n_samples == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it holds no samples%s",
                              n_calibration ? " but those marked as calibration" : "");
    }
    if (n_calibration) {
        fade_warn(&r->log, "%s: skipping %ju samples marked as calibration", r->name,
                  (uintmax_t)n_calibration);
    }
    if (cut) {
        recording_warn_truncated(r, r->end_sample);
        /* The hash of the whole cannot match, and what is left is still of use. */
        for (uint32_t i = 0; i < r->n_tracks; i++) {
            r->tracks[i].checksum = NULL;
        }
    }
    return FADE_OK;
}

static void gather_array(fade_recording *r)
{
    fade_point *positions_m = fade_arena_alloc(&r->arena, FADE_MAX_CHANNELS, sizeof *positions_m);
    double *offsets_deg = fade_arena_alloc(&r->arena, FADE_MAX_CHANNELS, sizeof *offsets_deg);
    if (!positions_m || !offsets_deg) {
        return;
    }
    uint32_t channel = 0, n_placed = 0;
    r->stream.heading_deg = NAN;
    for (const track *t = r->tracks; t < r->tracks + r->n_tracks; t++) {
        if (t->positions_m) {
            memcpy(positions_m + channel, t->positions_m, t->n_channels * sizeof *positions_m);
            n_placed += t->n_channels;
        }
        if (t->phase_offsets_deg) {
            memcpy(offsets_deg + channel, t->phase_offsets_deg, t->n_channels * sizeof(double));
            r->stream.phase_offsets_deg = offsets_deg;
        }
        if (isnan(r->stream.heading_deg)) {
            r->stream.heading_deg = t->heading_deg;
        }
        channel += t->n_channels;
    }
    if (n_placed == channel) {
        r->stream.positions_m = positions_m;
    } else if (n_placed) {
        fade_warn(&r->log, "%s gives the positions of only %u of its %u antennas; ignoring them",
                  r->name, n_placed, channel);
    }
}

static void make_buffers(fade_recording *r)
{
    const size_t size = fade_sample_size(encoding_type(r->tracks->encoding));
    r->block_samples = BLOCK_BYTES / (size * r->stream.n_channels);
    /* A file's sample is at most twice as large as the one made from it. */
    r->buffer = fade_arena_alloc(&r->arena, 2, BLOCK_BYTES);
    if (r->n_tracks > 1) {
        r->joined = fade_arena_alloc(&r->arena, 1, BLOCK_BYTES);
    }
}

fade_status recording_validate(fade_recording *r, const fade_recording_options *options,
                               fade_error *err)
{
    r->stream = (fade_stream){.struct_size = sizeof r->stream, .live = r->tracks->in->is_pipe};
    fade_status status = validate_frequencies(r, options, err);
    if (status == FADE_OK) {
        status = validate_channels(r, options->n_channels, err);
    }
    if (status == FADE_OK) {
        status = merge_tracks(r, err);
    }
    if (status == FADE_OK) {
        status = validate_length(r, err);
    }
    if (status == FADE_OK) {
        status = recording_check_hashes(r, 0, err);
    }
    if (status != FADE_OK) {
        return status;
    }
    gather_array(r);
    make_buffers(r);
    r->sample = r->tracks->segments->first_sample;
    r->carrier_hz = NAN;
    return r->arena.failed ? out_of_memory(err) : FADE_OK;
}
