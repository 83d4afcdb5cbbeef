/* Plays the tracks of an open recording, block by block. */
#include "reader.h"

#include <math.h>
#include <string.h>

void fade_recording_describe(const fade_recording *recording, fade_stream *stream)
{
    *stream = recording->stream;
}

void recording_warn_truncated(fade_recording *r, uint64_t n_samples)
{
    if (!r->warned_truncated) {
        fade_warn(&r->log, "%s is truncated; using its %ju whole samples", r->name,
                  (uintmax_t)n_samples);
    }
    r->warned_truncated = true;
}

fade_status recording_check_hashes(fade_recording *r, uint64_t n_bytes, fade_error *err)
{
    for (track *t = r->tracks; t < r->tracks + r->n_tracks; t++) {
        if (!t->checksum) {
            continue;
        }
        /* Where little is left, or the input cannot jump to and fro, finish now. */
        const bool finishes =
            t->in->restart || checksum_bytes_left(t->checksum, t->in) <= CHECKSUM_AT_ONCE_BYTES;
        const fade_status status =
            checksum_advance(t->checksum, t->in, finishes ? UINT64_MAX : n_bytes, err);
        t->checksum = status == FADE_AGAIN ? t->checksum : NULL;
        if (status > FADE_END) {
            return status;
        }
    }
    return FADE_OK;
}

static fade_status reach_end(fade_recording *r)
{
    for (track *t = r->tracks; t < r->tracks + r->n_tracks; t++) {
        if (t->checksum) {
            fade_warn(&r->log, "%s was not read whole, so its core:sha512 is not checked", r->name);
            t->checksum = NULL;
        }
    }
    return FADE_END;
}

/* Moves on to a segment with samples left to play; false when there is none. */
static bool find_samples(fade_recording *r)
{
    const track *t = r->tracks;
    while (r->sample >= segment_end(r, r->segment) || t->segments[r->segment].is_calibration) {
        if (r->segment + 1 == t->n_segments) {
            return false;
        }
        if (r->sample < segment_end(r, r->segment)) {
            r->flags |= FADE_BLOCK_GAP;
        }
        const segment *next = &t->segments[++r->segment];
        r->sample = next->first_sample;
        r->flags |= next->flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED);
    }
    return true;
}

/* Decodes up to *n samples of each of the track's channels into the buffer, and lowers *n to what
 * came. */
static fade_status read_track(fade_recording *r, const track *t, size_t *n, fade_error *err)
{
    const size_t stride = track_stride(t), held = r->n_partial;
    size_t got = 0;
    memcpy(r->buffer, r->partial, held);
    fade_status status = input_seek(t->in, track_byte(t, r->segment, r->sample) + held, err);
    if (status == FADE_OK) {
        status = input_read(t->in, r->buffer + held, *n * stride - held, &got, err);
    }
    if (status > FADE_END) {
        return status;
    }
    *n = (held + got) / stride;
    const size_t spare = (held + got) % stride;
    memcpy(r->partial, r->buffer + *n * stride, spare);
    r->n_partial = status == FADE_AGAIN ? spare : 0;
    if (status == FADE_END) {
        if (spare || r->end_sample != SIZE_UNKNOWN) {
            recording_warn_truncated(r, r->sample + *n);
        }
        r->end_sample = r->sample + *n;
    }
    encoding_decode(t->encoding, r->buffer, *n * t->n_channels);
    return *n ? FADE_OK : status;
}

static inline void scatter(uint8_t *to, size_t stride, const uint8_t *from, size_t size, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        memcpy(to + i * stride, from + i * size, size);
    }
}

/* With a constant size each copy is one instruction instead of a call. */
static void interleave(uint8_t *to, size_t stride, const uint8_t *from, size_t size, size_t n)
{
    if (size == 2) {
        scatter(to, stride, from, 2, n);
    } else if (size == 4) {
        scatter(to, stride, from, 4, n);
    } else if (size == 8) {
        scatter(to, stride, from, 8, n);
    } else {
        scatter(to, stride, from, size, n);
    }
}

static fade_status read_tracks(fade_recording *r, size_t *n, fade_error *err)
{
    const size_t size = fade_sample_size(encoding_type(r->tracks->encoding));
    size_t channel = 0;
    for (const track *t = r->tracks; t < r->tracks + r->n_tracks; t++) {
        const fade_status status = read_track(r, t, n, err);
        if (status != FADE_OK) {
            return status;
        }
        if (r->joined) {
            interleave(r->joined + channel * size, r->stream.n_channels * size, r->buffer,
                       t->n_channels * size, *n);
        }
        channel += t->n_channels;
    }
    return FADE_OK;
}

static int64_t time_after(int64_t start_ns, uint64_t n_samples, double rate_hz)
{
    const double elapsed_ns = (double)n_samples * 1e9 / rate_hz;
    const bool known = start_ns != 0 && elapsed_ns < 9e18 - fabs((double)start_ns);
    return known ? start_ns + llround(elapsed_ns) : 0;
}

fade_status fade_recording_read(fade_recording *recording, fade_block *block, fade_error *err)
{
    fade_recording *r = recording;
    if (!find_samples(r)) {
        return reach_end(r);
    }
    const uint64_t left = segment_end(r, r->segment) - r->sample;
    size_t n = left < r->block_samples ? (size_t)left : r->block_samples;
    fade_status status = recording_check_hashes(r, n * track_stride(r->tracks), err);
    status = status == FADE_OK ? read_tracks(r, &n, err) : status;
    if (status != FADE_OK) {
        if (status > FADE_END) {
            fade_error_prefix(err, "%s", r->name);
        }
        return status;
    }
    const track *t = r->tracks;
    const segment *s = &t->segments[r->segment];
    const uint64_t played = r->sample - s->first_sample;
    if (r->resumes) {
        r->index_shift = r->next_index - (s->sample_index + played);
        r->resumes = false;
    }
    if (fabs(s->carrier_hz - r->carrier_hz) > 0) {
        r->flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    }
    *block = (fade_block){
        .struct_size = sizeof *block,
        .flags = (r->has_played ? r->flags : 0) | (s->flags & FADE_BLOCK_OVERDRIVE),
        .type = encoding_type(t->encoding),
        .n_channels = r->stream.n_channels,
        .n_samples = n,
        .data = r->joined ? r->joined : r->buffer,
        .sample_index = s->sample_index + played + r->index_shift,
        .time_ns = time_after(s->time_ns, played, s->rate_hz),
        .rate_hz = s->rate_hz,
        .carrier_hz = s->carrier_hz,
        .full_scale = encoding_full_scale(t->encoding),
    };
    r->sample += n;
    r->next_index = block->sample_index + n;
    r->carrier_hz = isnan(s->carrier_hz) ? r->carrier_hz : s->carrier_hz;
    r->flags = 0;
    r->has_played = true;
    return FADE_OK;
}
