#include "samples.h"
#include "convert.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_BUFFER_BYTES (UINT64_C(1) << 32)
/* Larger values would overflow when squared and summed in single precision. */
#define LARGEST 1e12F

/* What integers are divided by. */
static double block_scale(const fade_block *block)
{
    if (block->type == FADE_CF32) {
        return 1;
    }
    return block->full_scale > 0 ? block->full_scale : block->type == FADE_CI16 ? 32768 : 128;
}

fade_status samples_init(samples *s, const fade_block *format, const double *channel_of,
                         uint32_t n_rx, fade_error *err)
{
    *s = (samples){.type = format->type,
                   .n_channels = format->n_channels,
                   .n_rx = n_rx,
                   .removes_dc = true,
                   .rate_hz = format->rate_hz,
                   .full_scale =
                       format->type == FADE_CF32 ? format->full_scale : block_scale(format)};
    s->has_quads = s->type == FADE_CI16 && n_rx >= 4;
    for (uint32_t rx = 0; rx < n_rx; rx++) {
        s->channel_of[rx] = (uint16_t)(channel_of ? channel_of[rx] : rx);
        s->has_quads = s->has_quads && s->channel_of[rx] == rx;
    }
    s->planes = aligned_alloc(64, sizeof(fade_cf) * CONVERT_CHUNK * s->n_channels);
    s->floats = aligned_alloc(64, sizeof(fade_cf) * CONVERT_CHUNK * n_rx);
    s->ones = aligned_alloc(64, sizeof(fade_cf) * CONVERT_CHUNK);
    for (size_t i = 0; s->ones && i < CONVERT_CHUNK; i++) {
        s->ones[i] = 1;
    }
    return s->planes && s->floats && s->ones
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_NOMEM, "no memory for samples");
}

void samples_free(samples *s)
{
    free(s->bytes);
    free(s->planes);
    free(s->floats);
    free(s->ones);
    *s = (samples){0};
}

static size_t instant_bytes(const samples *s)
{
    return fade_sample_size(s->type) * s->n_channels;
}

void samples_lend(samples *s, const void *data, size_t count)
{
    s->lent = data;
    s->lent_first = s->end;
    s->end += (int64_t)count;
}

fade_status samples_keep(samples *s, fade_error *err)
{
    const uint8_t *data = s->lent;
    const size_t instant = instant_bytes(s);
    s->lent = NULL;
    if (!data) {
        return FADE_OK;
    }
    int64_t from = s->lent_first;
    if (s->first >= from) {
        from = s->base = s->first < s->end ? s->first : s->end;
    } else if (s->first - s->base >= from - s->first) {
        /* Moving the rest down early keeps reusing memory that is still in the cache. */
        memmove(s->bytes, s->bytes + (size_t)(s->first - s->base) * instant,
                (size_t)(from - s->first) * instant);
        s->base = s->first;
    }
    const size_t used = (size_t)(from - s->base) * instant,
                 size = (size_t)(s->end - from) * instant;
    if (used + size > s->capacity) {
        const size_t capacity = 2 * (used + size);
        uint8_t *bytes = used + size < MAX_BUFFER_BYTES ? realloc(s->bytes, capacity) : NULL;
        if (!bytes) {
            s->base = s->first = s->end;
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %zu MB of samples",
                                  (used + size) / 1000000);
        }
        s->bytes = bytes;
        s->capacity = capacity;
    }
    if (size) {
        memcpy(s->bytes + used, data + (size_t)(from - s->lent_first) * instant, size);
    }
    return FADE_OK;
}

void samples_restart(samples *s)
{
    s->base = s->first = s->end = 0;
}

void samples_drop_before(samples *s, int64_t position)
{
    s->first = position > s->first ? position : s->first;
}

void block_to_floats(const fade_block *block, size_t first, size_t count, fade_cf *out)
{
    convert_values((const uint8_t *)block->data + first * fade_sample_size(block->type),
                   block->type, (float)(1 / block_scale(block)), 0, out, count);
}

static const uint8_t *bytes_at(const samples *s, int64_t position)
{
    return s->lent && position >= s->lent_first
               ? s->lent + (size_t)(position - s->lent_first) * instant_bytes(s)
               : s->bytes + (size_t)(position - s->base) * instant_bytes(s);
}

/* How many samples from `at` lie side by side in memory, up to `most`. */
static size_t run_length(const samples *s, int64_t at, int64_t end, size_t most)
{
    end = s->lent && at < s->lent_first && s->lent_first < end ? s->lent_first : end;
    return (size_t)(end - at) < most ? (size_t)(end - at) : most;
}

static void read_chunk(samples *s, int64_t first, size_t count, const fade_cf *mixer,
                       bool without_dc, fade_cf *out, size_t stride)
{
    const size_t size = fade_sample_size(s->type);
    const uint8_t *planes = bytes_at(s, first);
    if (s->n_channels > 1) {
        convert_split(planes, s->planes, count, s->n_channels, size);
        planes = s->planes;
    }
    for (size_t rx = 0; rx < s->n_rx; rx++, out += stride) {
        convert_values(planes + s->channel_of[rx] * size * CONVERT_CHUNK, s->type,
                       s->type == FADE_CF32 ? 1 : (float)(1 / s->full_scale),
                       without_dc ? s->levels[rx].dc : 0, out, count);
        if (mixer) {
            fade_multiply(out, out, mixer, count);
        }
    }
}

/* The last four overlap the others when the antennas are no multiple of four. */
static void read_quads(const samples *s, const uint8_t *in, size_t count, const fade_cf *mixer,
                       bool without_dc, fade_cf *out, size_t stride)
{
    for (size_t next = 0; next < s->n_rx; next += 4) {
        const size_t rx = next + 4 <= s->n_rx ? next : s->n_rx - 4;
        quad q = {instant_bytes(s), (float)(1 / s->full_scale), {0}, stride};
        for (size_t c = 0; c < 4 && without_dc; c++) {
            q.offsets[c] = s->levels[rx + c].dc;
        }
        convert_quad(in + rx * fade_sample_size(FADE_CI16), &q, mixer, out + rx * stride, count);
    }
}

/* Through the same kernel, so that where a block ends changes no bit of the result. */
static void read_few(samples *s, const uint8_t *in, size_t count, const fade_cf *mixer,
                     bool without_dc, fade_cf *out, size_t stride)
{
    fade_cf padded[QUAD_STEP] = {0}, *rows = (fade_cf *)(s->planes + QUAD_STEP * instant_bytes(s));
    memcpy(padded, mixer, count * sizeof *mixer);
    memcpy(s->planes, in, count * instant_bytes(s));
    read_quads(s, s->planes, QUAD_STEP, padded, without_dc, rows, QUAD_STEP);
    for (size_t rx = 0; rx < s->n_rx; rx++) {
        memcpy(out + rx * stride, rows + rx * QUAD_STEP, count * sizeof *out);
    }
}

static void read_as_stored(samples *s, int64_t first, size_t count, const fade_cf *mixer,
                           bool without_dc, fade_cf *out, size_t stride)
{
    if (first < s->first || first + (int64_t)count > s->end) {
        /* What lies outside the run is silence. */
        for (size_t rx = 0; rx < s->n_rx; rx++) {
            memset(out + rx * stride, 0, count * sizeof *out);
        }
    }
    const int64_t end = first + (int64_t)count < s->end ? first + (int64_t)count : s->end;
    const bool in_one_go = s->has_quads && mixer && s->n_channels <= 8;
    for (int64_t at = first > s->first ? first : s->first; at < end;) {
        const size_t done = (size_t)(at - first);
        size_t step = run_length(s, at, end, in_one_go ? SIZE_MAX : CONVERT_CHUNK);
        const fade_cf *by = mixer ? mixer + done : s->has_quads ? s->ones : NULL;
        if (!s->has_quads) {
            read_chunk(s, at, step, by, without_dc, out + done, stride);
        } else if (step >= QUAD_STEP) {
            step -= step % QUAD_STEP;
            read_quads(s, bytes_at(s, at), step, by, without_dc, out + done, stride);
        } else {
            read_few(s, bytes_at(s, at), step, by, without_dc, out + done, stride);
        }
        at += (int64_t)step;
    }
}

static void undo_tuning(samples *s, int64_t first, size_t count, fade_cf *row)
{
    for (size_t i = 0; s->mirrored && i < count; i++) {
        row[i] = conjf(row[i]);
    }
    for (size_t done = 0; s->offset_turns != 0 && done < count; done += CONVERT_CHUNK) {
        const size_t n = count - done < CONVERT_CHUNK ? count - done : CONVERT_CHUNK;
        fade_ramp(s->floats, n, -s->offset_turns * (double)(first + (int64_t)done),
                  -s->offset_turns);
        fade_multiply(row + done, row + done, s->floats, n);
    }
}

/* Projects one tone out of these values. */
static void notch(samples *s, double turns, fade_cf *values, size_t count)
{
    fade_cf amplitude = 0;
    for (int32_t pass = 0; pass < 2; pass++) {
        for (size_t done = 0; done < count; done += CONVERT_CHUNK) {
            const size_t n = count - done < CONVERT_CHUNK ? count - done : CONVERT_CHUNK;
            fade_ramp(s->floats, n, turns * (double)done, turns);
            amplitude += pass ? 0 : fade_dot(values + done, s->floats, n) / (float)count;
            for (size_t i = 0; pass && i < n; i++) {
                values[done + i] -= amplitude * s->floats[i];
            }
        }
    }
}

void samples_read(samples *s, int64_t first, size_t count, const fade_cf *mixer, fade_cf *out,
                  size_t stride)
{
    const bool is_plain = !s->mirrored && s->offset_turns == 0 && s->n_tones == 0;
    const size_t pieces = s->n_tones ? (count + s->notch_length / 2) / s->notch_length : 0;
    read_as_stored(s, first, count, is_plain ? mixer : NULL, s->removes_dc, out, stride);
    for (size_t rx = 0; !is_plain && rx < s->n_rx; rx++, out += stride) {
        undo_tuning(s, first, count, out);
        for (size_t i = 0; i < pieces * s->n_tones; i++) {
            const size_t start = i % pieces * count / pieces,
                         end = (i % pieces + 1) * count / pieces;
            notch(s, s->tone_turns[i / pieces], out + start, end - start);
        }
        if (mixer) {
            fade_multiply(out, out, mixer, count);
        }
    }
}

typedef struct {
    double re, im, energy, at_rail;
} totals;

FADE_INLINE void add_up_loop(const fade_cf *values, size_t count, float rail, totals *t)
{
    const float *x = (const float *)values;
    enum { LANES = 16 };
    float sums[LANES] = {0}, energies[LANES] = {0}, at_rail[LANES] = {0};
    size_t i = 0;
    for (; i + LANES <= 2 * count; i += LANES) {
#pragma omp simd
        for (size_t lane = 0; lane < LANES; lane++) {
            sums[lane] += x[i + lane];
            energies[lane] += x[i + lane] * x[i + lane];
            at_rail[lane] += fabsf(x[i + lane]) >= rail ? 1.0F : 0.0F;
        }
    }
    for (; i < 2 * count; i++) {
        t->re += i % 2 ? 0 : x[i];
        t->im += i % 2 ? x[i] : 0;
        t->energy += x[i] * x[i];
        t->at_rail += fabsf(x[i]) >= rail;
    }
    totals sum = *t;
    for (size_t lane = 0; lane < LANES; lane += 2) {
        sum.re += sums[lane];
        sum.im += sums[lane + 1];
        sum.energy += energies[lane] + energies[lane + 1];
        sum.at_rail += at_rail[lane] + at_rail[lane + 1];
    }
    *t = sum;
}
FADE_KERNEL(add_up, add_up_loop, (const fade_cf *values, size_t count, float rail, totals *t),
            (values, count, rail, t))

static void follow_dc(antenna_level *level, fade_cf mean, double power, double count)
{
    /* DC is the mean of about this many samples, which leaves it far below one subcarrier. */
    static const double memory = 1e6;
    /* A step, as after a change of gain, starts the mean afresh. */
    if (fade_power(mean - level->dc) > power * (0.002 + 50 / count)) {
        level->surveyed = 0;
    } else if (level->power > 0 && power > 100 * level->power) {
        return; /* a spike says little about DC */
    }
    level->surveyed = fmin(level->surveyed + count, fmax(memory, count));
    const float weight = (float)(count / level->surveyed);
    level->dc = (1 - weight) * level->dc + weight * mean;
}

void samples_survey(samples *s, int64_t first, size_t count)
{
    const int64_t end = first + (int64_t)count < s->end ? first + (int64_t)count : s->end;
    first = first > s->first ? first : s->first;
    if (end <= first) {
        return;
    }
    /* Converters narrower than their type stop a step or so short of the rail. */
    const double rail = s->type != FADE_CF32 ? 0.99
                        : s->full_scale > 0  ? 0.99 * s->full_scale
                                             : INFINITY;
    totals sums[FADE_MAX_CHANNELS];
    memset(sums, 0, s->n_rx * sizeof *sums);
    for (int64_t at = first; at < end; at += CONVERT_CHUNK) {
        const size_t step = (size_t)(end - at < CONVERT_CHUNK ? end - at : CONVERT_CHUNK);
        read_as_stored(s, at, step, NULL, false, s->floats, CONVERT_CHUNK);
        for (size_t rx = 0; rx < s->n_rx; rx++) {
            add_up(s->floats + rx * CONVERT_CHUNK, step, (float)rail, &sums[rx]);
        }
    }
    const double n = (double)(end - first);
    s->n_surveys++;
    for (size_t rx = 0; rx < s->n_rx; rx++) {
        antenna_level *level = &s->levels[rx];
        const fade_cf mean = CMPLXF((float)(sums[rx].re / n), (float)(sums[rx].im / n));
        const double total = sums[rx].energy / n, power = total - fade_power(mean);
        follow_dc(level, mean, power, n);
        level->power = power > 1e-5 * total ? power : 0; /* the rest is rounding */
        level->clipped = sums[rx].at_rail / (2 * n);
    }
}

const char *block_fault(const fade_block *block)
{
    if (block->type == FADE_CHANNEL_STATE) {
        return block->data && block->n_channels <= FADE_MAX_CHANNELS
                   ? NULL
                   : "has no channel state, or over 256 channels";
    }
    if (fade_sample_size(block->type) == 0 || block->n_channels == 0 ||
        block->n_channels > FADE_MAX_CHANNELS) {
        return "has an unknown sample type, or a channel count outside 1 to 256";
    }
    return block->rate_hz > 0 && block->rate_hz <= 1e11 && block->full_scale >= 0
               ? NULL
               : "has no usable sample rate or full scale";
}

bool same_format(const fade_block *a, const fade_block *b)
{
    return a->type == b->type && a->n_channels == b->n_channels && a->rate_hz == b->rate_hz &&
           a->full_scale == b->full_scale &&
           (a->carrier_hz == b->carrier_hz || (isnan(a->carrier_hz) && isnan(b->carrier_hz)));
}

size_t find_sample(const fade_block *block, size_t first, bool usable)
{
    const size_t width = 2 * (size_t)block->n_channels;
    const uint8_t *bytes = (const uint8_t *)block->data + first * width * sizeof(float);
    if (block->type != FADE_CF32) {
        return usable ? first : block->n_samples;
    }
    /* Nearly always all is well, and one quick pass shows it. */
    if (!usable && (uintptr_t)bytes % sizeof(float) == 0 &&
        fade_energy((const fade_cf *)bytes, (block->n_samples - first) * block->n_channels) <
            (double)LARGEST * LARGEST) {
        return block->n_samples;
    }
    for (; first < block->n_samples; first++) {
        bool good = true;
        for (size_t i = 0; i < width; i++, bytes += sizeof(float)) {
            float value = 0;
            memcpy(&value, bytes, sizeof value);
            good = good & (fabsf(value) < LARGEST);
        }
        if (good == usable) {
            break;
        }
    }
    return first;
}

uint32_t strongest_antennas(const samples *s, uint32_t most, uint32_t *antennas)
{
    bool taken[FADE_MAX_CHANNELS] = {false};
    uint32_t count = 0;
    for (; count < most; count++) {
        double best = 0;
        for (uint32_t rx = 0; rx < s->n_rx; rx++) {
            if (!taken[rx] && s->levels[rx].power > best) {
                best = s->levels[rx].power;
                antennas[count] = rx;
            }
        }
        if (best == 0) {
            break;
        }
        taken[antennas[count]] = true;
    }
    return count;
}
