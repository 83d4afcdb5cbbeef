/* What one .sigmf-meta file says about its samples. */
#include "sigmf.h"
#include "text.h"

#include <math.h>
#include <strings.h>

/* These keep every byte position within 63 bits. */
#define MAX_SAMPLES (UINT64_C(1) << 48)
#define MAX_HEADER_BYTES (UINT64_C(1) << 40)

/* Times are often taken from the computer's clock, which jitters by about this much. */
#define CLOCK_SLACK_NS 1e6

const sigmf_flag sigmf_flags[3] = {{"fadescope:gap", FADE_BLOCK_GAP},
                                   {"fadescope:retuned", FADE_BLOCK_RETUNED},
                                   {"fadescope:overdrive", FADE_BLOCK_OVERDRIVE}};

fade_status sigmf_check_extensions(json_t *section, fade_error *err)
{
    /* Before SigMF 1.0 this was an object, in which nothing was required. */
    const json_t *extensions = metadata_get(section, "core:extensions");
    for (size_t i = 0; i < json_array_size(extensions) && err->code == FADE_OK; i++) {
        const char *name = "";
        bool optional = true;
        metadata_text(json_array_get(extensions, i), "name", &name, err);
        metadata_bool(json_array_get(extensions, i), "optional", &optional, err);
        if (!optional && strcasecmp(name, "spatial") != 0 && strcasecmp(name, "fadescope") != 0 &&
            strcasecmp(name, "sdrangel") != 0) {
            fade_error_set(err, FADE_ERR_UNSUPPORTED,
                           "it requires the SigMF extension \"%.60s\", which fadescope lacks; if "
                           "the samples can be read without it, mark it \"optional\": true",
                           name);
        }
    }
    return err->code;
}

static fade_status describe_samples(fade_recording *r, track *t, json_t *global, fade_error *err)
{
    const char *datatype = NULL;
    uint64_t n_channels = 1, trailing_bytes = 0, rx_bits = 0;
    double full_scale = 0;
    metadata_text(global, "core:datatype", &datatype, err);
    metadata_real(global, "core:sample_rate", &t->rate_hz, err);
    metadata_count(global, "core:num_channels", FADE_MAX_CHANNELS, &n_channels, err);
    metadata_count(global, "core:trailing_bytes", MAX_HEADER_BYTES, &trailing_bytes, err);
    metadata_count(global, "sdrangel:rx_bits", 64, &rx_bits, err);
    metadata_real(global, "fadescope:full_scale", &full_scale, err);
    if (err->code != FADE_OK) {
        return err->code;
    }
    if (n_channels == 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "core:num_channels is 0; it must be 1 or more");
    }
    if (full_scale < 0) {
        return fade_error_set(err, FADE_ERR_FORMAT, "fadescope:full_scale must not be negative");
    }
    bool has_order = true, is_real = false;
    if (datatype && encoding_parse(datatype, &t->encoding, &has_order, &is_real, err) != FADE_OK) {
        return err->code;
    }
    if (is_real && n_channels % 2) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the datatype %s is real-valued; complex samples are needed, or I "
                              "and Q as a pair of channels",
                              datatype);
    }
    if (is_real) {
        fade_warn(&r->log, "%s: reading each pair of its real channels as I and Q", r->name);
        n_channels /= 2;
    }
    if (rx_bits == 24 && t->encoding.scalar == SCALAR_I32) {
        t->encoding.scalar = SCALAR_I24_IN_32;
    }
    if (!has_order) {
        fade_warn(&r->log, "%s: the datatype %s has no byte order; reading it as little-endian",
                  r->name, datatype);
    }
    const char *hash = "";
    metadata_text(global, "core:sha512", &hash, &(fade_error){0});
    t->checksum = checksum_create(&r->arena, hash);
    if (*hash && !t->checksum) {
        fade_warn(&r->log, "%s: core:sha512 is not 128 hexadecimal digits, and is not checked",
                  r->name);
    }
    t->n_channels = (uint32_t)n_channels;
    t->encoding.full_scale = full_scale;
    if (trailing_bytes && t->in->size != SIZE_UNKNOWN) {
        t->end_byte = t->in->size > trailing_bytes ? t->in->size - trailing_bytes : 0;
    }
    return FADE_OK;
}

/* A GeoJSON point, which has the longitude first. No figure depends on the place, so one that
 * cannot be read is only unknown. */
static void read_place(const fade_recording *r, json_t *object, segment *s, bool *warned)
{
    json_t *point = metadata_get(object, "core:geolocation");
    const json_t *coordinates = metadata_get(point, "coordinates");
    double longitude_deg = NAN, latitude_deg = NAN;
    if (metadata_to_real(json_array_get(coordinates, 0), &longitude_deg) &&
        metadata_to_real(json_array_get(coordinates, 1), &latitude_deg) &&
        fabs(longitude_deg) <= 180 && fabs(latitude_deg) <= 90) {
        s->latitude_deg = latitude_deg;
        s->longitude_deg = longitude_deg;
    } else if (point && !*warned) {
        fade_warn(&r->log,
                  "%s: ignoring a core:geolocation whose coordinates are not [longitude, latitude] "
                  "in degrees",
                  r->name);
        *warned = true;
    }
}

/* One capture as written. */
typedef struct {
    segment segment;
    uint64_t start;
    bool has_index;
    int64_t time_step_ns;
} capture;

/* `whole` holds what the global object says of every capture. */
static capture read_capture(json_t *object, const segment *whole, fade_error *err)
{
    capture c = {.segment = *whole};
    segment *s = &c.segment;
    if (!json_is_object(object)) {
        fade_error_set(err, FADE_ERR_FORMAT, "it must be an object");
    }
    metadata_count(object, "core:sample_start", INT64_MAX, &c.start, err);
    metadata_count(object, "core:global_index", INT64_MAX, &s->sample_index, err);
    metadata_count(object, "core:header_bytes", MAX_HEADER_BYTES, &s->header_bytes, err);
    metadata_real(object, "core:frequency", &s->carrier_hz, err);
    metadata_real(object, "sdrangel:sample_rate", &s->rate_hz, err);
    c.has_index = metadata_get(object, "core:global_index") != NULL;
    s->is_calibration = metadata_get(object, "spatial:calibration") != NULL;
    for (size_t i = 0; i < FADE_COUNT(sigmf_flags); i++) {
        bool set = false;
        metadata_bool(object, sigmf_flags[i].key, &set, err);
        s->flags |= set ? sigmf_flags[i].flag : 0;
    }
    /* No result depends on the date, so one that cannot be read is only unknown. */
    const char *datetime = json_string_value(metadata_get(object, "core:datetime"));
    s->time_ns = datetime ? time_from_text(datetime, &c.time_step_ns) : 0;
    if (err->code == FADE_OK && fabs(s->carrier_hz) > MAX_FREQUENCY_HZ) {
        fade_error_set(err, FADE_ERR_FORMAT, "core:frequency is %g Hz; the limit is %g",
                       s->carrier_hz, MAX_FREQUENCY_HZ);
    }
    return c;
}

static bool time_jumps(const capture *before, const capture *c, double rate_hz)
{
    if (!before->segment.time_ns || !c->segment.time_ns) {
        return false;
    }
    const double expected_ns = (double)(c->start - before->start) * 1e9 / rate_hz;
    const double step_ns = fmax((double)before->time_step_ns, (double)c->time_step_ns);
    return fabs((double)(c->segment.time_ns - before->segment.time_ns) - expected_ns) >
           step_ns + CLOCK_SLACK_NS;
}

/* Numbers the capture's samples after those before it, and marks a break between them. */
static void follow_on(const capture *before, capture *c, double rate_hz)
{
    segment *s = &c->segment;
    const uint64_t expected = before->segment.sample_index + (c->start - before->start);
    if (c->has_index ? s->sample_index != expected : time_jumps(before, c, rate_hz)) {
        s->flags |= FADE_BLOCK_GAP;
    }
    if (!c->has_index || s->sample_index < expected) {
        s->sample_index = expected;
    }
    s->header_bytes += before->segment.header_bytes;
}

static fade_status describe_captures(fade_recording *r, track *t, const json_t *captures,
                                     uint64_t offset, fade_error *err)
{
    const segment whole = *t->segments;
    bool warned = false;
    t->segments->sample_index = offset;
    if (json_array_size(captures) == 0) {
        return FADE_OK;
    }
    t->n_segments = json_array_size(captures);
    t->segments = fade_arena_alloc(&r->arena, t->n_segments, sizeof *t->segments);
    if (!t->segments) {
        return out_of_memory(err);
    }
    capture before = {0};
    uint64_t origin = 0;
    for (size_t i = 0; i < t->n_segments; i++) {
        capture c = read_capture(json_array_get(captures, i), &whole, err);
        read_place(r, json_array_get(captures, i), &c.segment, &warned);
        if (i == 0) {
            /* Writers differ on whether core:sample_start includes core:offset. */
            origin = c.start >= offset ? offset : 0;
            c.segment.sample_index =
                c.has_index ? c.segment.sample_index : c.start - origin + offset;
        }
        if (err->code == FADE_OK && (c.start < before.start || c.start - origin > MAX_SAMPLES)) {
            fade_error_set(err, FADE_ERR_FORMAT, "core:sample_start is %ju; %s", (uintmax_t)c.start,
                           c.start < before.start ? "captures must ascend" : "the limit is 2^48");
        }
        if (err->code != FADE_OK) {
            return fade_error_prefix(err, "captures[%zu]", i);
        }
        if (i > 0) {
            follow_on(&before, &c,
                      before.segment.rate_hz > 0 ? before.segment.rate_hz : t->rate_hz);
        }
        c.segment.first_sample = c.start - origin;
        t->segments[i] = c.segment;
        before = c;
    }
    if (t->segments->first_sample > 0) {
        fade_warn(&r->log, "%s: skipping the %ju samples before its first capture", r->name,
                  (uintmax_t)t->segments->first_sample);
    }
    return FADE_OK;
}

fade_status sigmf_describe(fade_recording *r, track *t, json_t *root, json_t *collection,
                           fade_error *err)
{
    json_t *global = metadata_get(root, "global");
    json_t *captures = metadata_list(root, "captures", err);
    uint64_t offset = 0;
    bool warned = false;
    read_place(r, global, t->segments, &warned);
    metadata_count(global, "core:offset", INT64_MAX, &offset, err);
    if (sigmf_check_extensions(global, err) != FADE_OK ||
        describe_samples(r, t, global, err) != FADE_OK ||
        describe_captures(r, t, captures, offset, err) != FADE_OK) {
        return err->code;
    }
    return sigmf_describe_array(r, t, global, captures, collection, err);
}
