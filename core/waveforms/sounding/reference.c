#include "reference.h"
#include "frontend/samples.h"

#include <fadescope/dsp.h>
#include <fadescope/npy.h>
#include <fadescope/recording.h>
#include <math.h>
#include <string.h>

/* Against the mean power: a silent sample, and two samples that count as equal. The second allows
 * for 8-bit rounding. */
#define SILENT 1e-8
#define EQUAL 1e-3
/* A bin this far below the band's level is left out: dividing by it would only add noise. */
#define WEAKEST_BIN 0.01

enum { COMPARISONS_PER_SAMPLE = 64 };

/* Feedback masks of primitive polynomials, for a Galois register of 5 to 16 bits. */
static const uint16_t pn_masks[] = {0x14,  0x30,  0x60,   0xb8,   0x110,  0x240,
                                    0x500, 0xe08, 0x1c80, 0x3802, 0x6000, 0xd008};

static fade_status make_pn(const sounding_keys *keys, fade_cf *chips, fade_error *err)
{
    for (size_t i = 0; i < FADE_COUNT(pn_masks); i++) {
        if (keys->chips != (INT64_C(32) << i) - 1) {
            continue;
        }
        uint32_t state = 1;
        for (int64_t n = 0; n < keys->chips; n++) {
            chips[n] = state & 1 ? -1 : 1;
            state = state >> 1 ^ (state & 1 ? pn_masks[i] : 0);
        }
        return FADE_OK;
    }
    return fade_error_set(err, FADE_ERR_RANGE, "for pn, chips is 31, 63, 127 and so on to 65535");
}

static fade_status make_zadoff_chu(const sounding_keys *keys, fade_cf *chips, fade_error *err)
{
    const int64_t count = keys->chips;
    int64_t divisor = count;
    for (int64_t other = keys->root; other;) {
        const int64_t rest = divisor % other;
        divisor = other;
        other = rest;
    }
    if (divisor != 1) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "root and chips must have no common factor, and %lld divides both",
                              (long long)divisor);
    }
    for (int64_t n = 0; n < count; n++) {
        chips[n] = fade_turn(-(double)(keys->root * n * (n + count % 2) % (2 * count)) /
                             (double)(2 * count));
    }
    return FADE_OK;
}

/* `f` is in chip rates. */
static double root_raised_cosine(double f, double rolloff)
{
    const double past = fabs(f) - (1 - rolloff) / 2;
    return past <= 0 ? 1 : past >= rolloff ? 0 : cos(FADE_PI / 2 * past / rolloff);
}

/* The filter is circular, so that the period has no seam. */
static bool shape_chips(fade_arena *arena, const sounding_keys *keys, fade_cf *values)
{
    const size_t count = (size_t)keys->chips, length = count * (size_t)keys->samples_per_chip;
    fade_cf *code = fade_arena_alloc(arena, count, sizeof *code);
    fade_cf *bins = fade_arena_alloc(arena, length, sizeof *bins);
    fade_fft *forward = fade_fft_create(count, FADE_FFT_FORWARD);
    fade_fft *inverse = fade_fft_create(length, FADE_FFT_INVERSE);
    const bool ready = code && bins && forward && inverse;
    if (ready) {
        fade_fft_run(forward, values, code);
        for (size_t k = 0; k < length; k++) {
            const double f = remainder((double)k, (double)length) / (double)count;
            bins[k] = code[k % count] * (float)root_raised_cosine(f, keys->rolloff);
        }
        fade_fft_run(inverse, bins, values);
    }
    fade_fft_destroy(forward);
    fade_fft_destroy(inverse);
    return ready;
}

static fade_status make_built_in(fade_arena *arena, sounding_keys *keys, fade_cf *values,
                                 size_t *length, fade_error *err)
{
    *length = (size_t)(keys->chips * keys->samples_per_chip);
    if (*length > LONGEST_REFERENCE) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "chips times samples_per_chip is %zu, over the limit of %d", *length,
                              LONGEST_REFERENCE);
    }
    if (strcmp(keys->reference, "chirp") == 0) {
        /* It sweeps one chip rate, and ends at the phase that it starts with. */
        for (size_t n = 0; n < *length; n++) {
            values[n] =
                fade_turn((double)keys->chips / 2 * pow((double)n / (double)*length - 0.5, 2));
        }
        return FADE_OK;
    }
    if ((strcmp(keys->reference, "pn") == 0 ? make_pn : make_zadoff_chu)(keys, values, err)) {
        return FADE_ERR_RANGE;
    }
    return keys->samples_per_chip == 1 || shape_chips(arena, keys, values)
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_NOMEM, "no memory");
}

static fade_status too_long(const char *path, fade_error *err)
{
    return fade_error_set(err, FADE_ERR_RANGE,
                          "%s: it has more than the limit of %d samples; give one period", path,
                          LONGEST_REFERENCE);
}

static fade_status read_array(const char *path, fade_cf *values, size_t *length, fade_error *err)
{
    fade_npy_reader *reader = fade_npy_open(path, err);
    if (!reader) {
        return FADE_ERR_FORMAT;
    }
    size_t n_dims = 0, longest = 0;
    const size_t *shape = fade_npy_shape(reader, &n_dims);
    *length = 1;
    for (size_t axis = 0; axis < n_dims; axis++) {
        *length *= shape[axis];
        longest = shape[axis] > longest ? shape[axis] : longest;
    }
    const fade_status status =
        *length != longest
            ? fade_error_set(err, FADE_ERR_FORMAT, "%s: it must be one row of samples", path)
        : *length > LONGEST_REFERENCE ? too_long(path, err)
        : *length                     ? fade_npy_read(reader, 0, shape[0], values, err)
                                      : FADE_OK;
    fade_npy_close(reader);
    return status;
}

static fade_status read_recording(const char *path, sounding_keys *keys, fade_cf *values,
                                  size_t *length, fade_error *err)
{
    /* A raw file says neither its format nor its rate, and the rate is the capture's. */
    fade_recording_options options = {.struct_size = sizeof options,
                                      .format = keys->reference_format,
                                      .rate_hz = NAN,
                                      .carrier_hz = NAN};
    fade_recording *recording = fade_recording_open(path, &options, err);
    const bool says_rate = recording != NULL;
    options.rate_hz = 1e6;
    for (size_t attempt = 0; attempt < 2 && !recording && err->code == FADE_ERR_RANGE; attempt++) {
        options.format = attempt && !options.format ? "cf32_le" : options.format;
        recording = fade_recording_open(path, &options, err);
    }
    fade_status status = recording ? FADE_OK : FADE_ERR_FORMAT;
    fade_block block = {.struct_size = sizeof block};
    while (status == FADE_OK && (status = fade_recording_read(recording, &block, err)) == FADE_OK) {
        if (block.n_channels != 1) {
            status = fade_error_set(err, FADE_ERR_FORMAT,
                                    "%s: it has %u channels, and a reference has one", path,
                                    block.n_channels);
        } else if (block.n_samples > LONGEST_REFERENCE - *length) {
            status = too_long(path, err);
        } else {
            block_to_floats(&block, 0, block.n_samples, values + *length);
            *length += block.n_samples;
            keys->loaded.rate_hz = says_rate ? block.rate_hz : NAN;
        }
    }
    fade_recording_close(recording);
    return status == FADE_AGAIN
               ? fade_error_set(err, FADE_ERR_IO, "%s: it must be a file, not a pipe", path)
           : status == FADE_END ? FADE_OK
                                : status;
}

static void trim_silence(sounding_reference *r, double power)
{
    while (r->length && fade_power(r->samples[0]) < SILENT * power) {
        r->samples++;
        r->length--;
    }
    while (r->length && fade_power(r->samples[r->length - 1]) < SILENT * power) {
        r->length--;
    }
}

/* Several periods would make each path appear several times. */
static void keep_one_period(sounding_reference *r)
{
    size_t budget = COMPARISONS_PER_SAMPLE * r->length;
    for (size_t period = 1; 2 * period <= r->length && budget; period++) {
        size_t i = period;
        for (;
             i < r->length && budget && fade_power(r->samples[i] - r->samples[i - period]) < EQUAL;
             i++) {
            budget--;
        }
        r->length = i == r->length ? period : r->length;
    }
}

static fade_status tidy(fade_cf *values, size_t length, sounding_reference *r, fade_error *err)
{
    double energy = 0;
    for (size_t i = 0; i < length; i++) {
        energy += pow(cabs(values[i]), 2);
    }
    if (!(energy > 1e-30 && energy < 1e30)) {
        return fade_error_set(err, FADE_ERR_RANGE, "it is %s",
                              energy <= 1e-30 ? "empty, or all zeros"
                                              : "not all finite numbers of a sensible size");
    }
    r->period = r->samples = values;
    r->period_length = r->length = length;
    trim_silence(r, energy / (double)length);
    for (size_t i = 0; i < length; i++) {
        values[i] *= (float)sqrt((double)r->length / energy);
    }
    keep_one_period(r);
    trim_silence(r, 1);
    if (r->length < SHORTEST_REFERENCE) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "without silence and repeats it has %zu samples, and needs %d; the "
                              "type dsss takes shorter codes",
                              r->length, SHORTEST_REFERENCE);
    }
    return FADE_OK;
}

fade_status reference_load(fade_arena *arena, sounding_keys *keys, const node *map, fade_error *err)
{
    static const fade_param as_path = {.name = "reference", .type = FADE_PARAM_PATH};
    const node *given = node_get(map, "reference");
    const char *name = keys->reference, *ending = strrchr(name, '.'), *path = NULL;
    fade_cf *values = fade_arena_alloc(arena, LONGEST_REFERENCE, sizeof *values);
    if (!values) {
        return node_error(map, err, "no memory");
    }
    size_t length = 0;
    fade_error why = {0};
    fade_status status = FADE_OK;
    keys->loaded.rate_hz = NAN;
    if (strcmp(name, "pn") == 0 || strcmp(name, "zadoff-chu") == 0 || strcmp(name, "chirp") == 0) {
        status = make_built_in(arena, keys, values, &length, &why);
    } else if (bind_value(arena, given, &as_path, sizeof as_path, (void *)&path, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    } else if (ending && strcasecmp(ending, ".npy") == 0) {
        status = read_array(path, values, &length, &why);
    } else {
        status = strcmp(name, "-") == 0 ? fade_error_set(&why, FADE_ERR_IO, "it must be a file")
                                        : read_recording(path, keys, values, &length, &why);
    }
    if (status != FADE_OK || tidy(values, length, &keys->loaded, &why) != FADE_OK) {
        return node_error(given ? given : map, err, "%s%s", why.message,
                          path && !ending ? "; the built-in references are pn, zadoff-chu and chirp"
                                          : "");
    }
    return FADE_OK;
}

/* The unitary transform, from the lowest bin to the highest. */
static fade_cf *transform(fade_arena *arena, const fade_cf *values, size_t length,
                          const period_plan *plan)
{
    const size_t size = plan->size;
    fade_cf *padded = fade_arena_alloc(arena, size, sizeof *padded);
    fade_cf *bins = fade_arena_alloc(arena, size, sizeof *bins);
    fade_fft *fft = padded && bins ? fade_fft_create(size, FADE_FFT_FORWARD) : NULL;
    if (!fft) {
        return NULL;
    }
    for (size_t i = 0; i < length; i++) {
        padded[(i + plan->lead) % size] = values[i] / sqrtf((float)size);
    }
    fade_fft_run(fft, padded, bins);
    fade_fft_destroy(fft);
    for (size_t k = 0; k < size; k++) {
        padded[k] = bins[(k + size - size / 2) % size];
    }
    return padded;
}

/* The level is the median by energy, but for the strongest bin, which may be a carrier. */
static void drop_weak_bins(fade_cf *spectrum, size_t size)
{
    double strongest = 0;
    for (size_t k = 0; k < size; k++) {
        strongest = fmax(strongest, fade_power(spectrum[k]));
    }
    const double half = (fade_energy(spectrum, size) - strongest) / 2;
    double level = strongest, below = INFINITY;
    while (below > half && level > 1e-12 * strongest) {
        level /= M_SQRT2;
        below = 0;
        for (size_t k = 0; k < size; k++) {
            below += fade_power(spectrum[k]) < level ? fade_power(spectrum[k]) : 0;
        }
    }
    for (size_t k = 0; k < size; k++) {
        spectrum[k] = fade_power(spectrum[k]) > WEAKEST_BIN * level ? spectrum[k] : 0;
    }
}

bool describe_periods(fade_arena *arena, const fade_cf *values, size_t length,
                      const period_plan *plan, bool whole_band, fade_signal *signal)
{
    fade_cf *spectrum = transform(arena, values, length, plan);
    if (!spectrum) {
        return false;
    }
    size_t first = 0, width = plan->size;
    if (!whole_band) {
        drop_weak_bins(spectrum, plan->size);
        for (; width > 1 && spectrum[first] == 0; width--) {
            first++;
        }
        while (width > 1 && spectrum[first + width - 1] == 0) {
            width--;
        }
    }
    const size_t count = plan->n_periods * width;
    int32_t *bins = fade_arena_alloc(arena, width, sizeof *bins);
    uint32_t *prefixes = fade_arena_alloc(arena, plan->n_periods, sizeof *prefixes);
    fade_cf *pilots = fade_arena_alloc(arena, count, sizeof *pilots);
    uint8_t *elements = fade_arena_alloc(arena, count, 1);
    if (arena->failed) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        bins[i % width] = (int32_t)(first + i % width) - (int32_t)(plan->size / 2);
        prefixes[i / width] = (uint32_t)plan->pause;
        pilots[i] = spectrum[first + i % width];
        elements[i] = pilots[i] != 0 ? FADE_ELEMENT_PILOT : FADE_ELEMENT_UNUSED;
    }
    signal->n_tx = 1;
    signal->n_symbols = (uint32_t)plan->n_periods;
    signal->n_subcarriers = (uint32_t)width;
    signal->fft_size = (uint32_t)plan->size;
    signal->bins = bins;
    signal->prefixes = prefixes;
    signal->pilots = signal->code_spectrum = pilots;
    signal->elements = elements;
    signal->spreading = FADE_SPREAD_CODE;
    signal->is_periodic = true;
    return true;
}
