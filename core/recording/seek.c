/* Where an open recording has got to, and moving that place. */
#include "reader.h"

#include <string.h>

/* The first segment with samples to play. */
static const segment *first_played(const fade_recording *r)
{
    size_t s = 0;
    while (s + 1 < r->tracks->n_segments && segment_length(r, s) == 0) {
        s++;
    }
    return &r->tracks->segments[s];
}

void fade_recording_get_info(const fade_recording *recording, fade_recording_info *info)
{
    const fade_recording *r = recording;
    const segment *first = first_played(r), *s = &r->tracks->segments[r->segment];
    const uint64_t played = s < first || s->is_calibration ? 0 : r->sample - s->first_sample;
    s = s < first ? first : s;
    const fade_recording_info known = {.struct_size = info->struct_size,
                                       .seekable = !r->stream.live,
                                       .n_samples = r->stream.n_samples,
                                       .next_sample = s->played_samples + played,
                                       .duration_s = r->duration_s,
                                       .position_s = s->played_s + (double)played / s->rate_hz,
                                       .start_time_ns = first->time_ns,
                                       .rate_hz = s->rate_hz,
                                       .carrier_hz = s->carrier_hz,
                                       .latitude_deg = s->latitude_deg,
                                       .longitude_deg = s->longitude_deg};
    memcpy(info, &known, info->struct_size < sizeof known ? info->struct_size : sizeof known);
}

/* The last segment that starts at or before both of these. */
static size_t find_segment(const fade_recording *r, uint64_t sample, double position_s)
{
    const track *t = r->tracks;
    size_t found = (size_t)(first_played(r) - t->segments);
    for (size_t s = found; s < t->n_segments && t->segments[s].played_samples <= sample &&
                           t->segments[s].played_s <= position_s;
         s++) {
        found = segment_length(r, s) > 0 ? s : found;
    }
    return found;
}

fade_status fade_recording_seek(fade_recording *recording, uint64_t sample, fade_error *err)
{
    fade_recording *r = recording;
    /* The second limit keeps a byte's position within 63 bits where the length is unknown. */
    if (sample > (r->stream.n_samples ? r->stream.n_samples : UINT64_C(1) << 48)) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s ends before sample %ju", r->name,
                              (uintmax_t)sample);
    }
    const size_t s = find_segment(r, sample, INFINITY);
    const segment *target = &r->tracks->segments[s];
    const uint64_t place = target->first_sample + (sample - target->played_samples);
    if (r->stream.live && place < r->sample) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "%s is a pipe, which cannot go back",
                              r->name);
    }
    r->n_partial = place == r->sample ? r->n_partial : 0;
    r->segment = s;
    r->sample = place;
    r->flags = FADE_BLOCK_GAP;
    r->resumes = r->has_played;
    return FADE_OK;
}

fade_status fade_recording_seek_time(fade_recording *recording, double position_s, fade_error *err)
{
    fade_recording *r = recording;
    if (!(position_s >= 0 && isfinite(position_s))) {
        return fade_error_set(err, FADE_ERR_RANGE, "a position of %g s is not in a recording",
                              position_s);
    }
    if (position_s > r->duration_s) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s lasts %.6g s, and so ends before %.6g s",
                              r->name, r->duration_s, position_s);
    }
    const segment *s = &r->tracks->segments[find_segment(r, UINT64_MAX, position_s)];
    const double into = fmin(round((position_s - s->played_s) * s->rate_hz), 0x1p62);
    return fade_recording_seek(r, s->played_samples + (uint64_t)into, err);
}

fade_status fade_recording_rewind(fade_recording *recording, fade_error *err)
{
    return recording->stream.live
               ? fade_error_set(err, FADE_ERR_UNSUPPORTED, "%s is a pipe, which cannot start again",
                                recording->name)
               : fade_recording_seek(recording, 0, err);
}
