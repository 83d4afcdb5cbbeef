/* Overlap-save correlation. A score is the squared correlation coefficient of the reference and as
 * many samples, so that it does not depend on the level. */
#include "correlator.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    SEARCH_BUDGET = 1 << 25, /* transformed samples: about a fifth of a second */
    OFFSET_STEP = 2,        /* bins of the block: half a cycle over the reference, or 0.9 dB lost */
    SPAN_FOR_CLOCK = 30000, /* samples over which occurrences give the clock to 10 ppm */
};

/* Noise passes the threshold once in e^23 places: one search in a thousand, of the longest. */
#define NOISE_EXPONENT 23.0
/* Shares of the best score: another occurrence, an offset that may be the true one, and a pause. */
#define OCCURRENCE 0.2F
#define RIVAL 0.5F
#define ABSENT 0.05F
/* Of the reference's length. Peaks that lie closer are paths of one occurrence. */
#define CLOSEST 0.7
#define WORST_CLOCK 100e-6

struct correlator {
    fade_arena arena;
    samples *input;
    size_t length, size, hop;
    double threshold, bandwidth; /* RMS, in cycles for each sample */
    fade_fft *forward, *inverse;
    fade_cf *matched, *mixer, *read, *spectrum, *in, *out;
    float *weights;      /* [hop] */
    float *offset_peaks; /* [size] */
    float *scores;
    fade_cf *outputs;
    int64_t *positions;
    double *gaps;
    size_t n_scores;
    occurrences found;
};

static void match_reference(correlator *c, const fade_cf *reference)
{
    memcpy(c->in, reference, c->length * sizeof *reference);
    fade_fft_run(c->forward, c->in, c->matched);
    const double energy = fade_energy(reference, c->length);
    double mean = 0, square = 0;
    for (size_t k = 0; k < c->size; k++) {
        const double f = remainder((double)k / (double)c->size, 1);
        const double share = fade_power(c->matched[k]) / energy / (double)c->size;
        mean += share * f;
        square += share * f * f;
        c->matched[k] = conjf(c->matched[k]) / (float)((double)c->size * sqrt(energy));
    }
    c->bandwidth = sqrt(fmax(square - mean * mean, 1e-12));
}

correlator *correlator_create(samples *input, const sounding_reference *reference, size_t most)
{
    fade_arena arena = {0};
    correlator *c = fade_arena_alloc(&arena, 1, sizeof *c);
    if (!c) {
        return NULL;
    }
    *c = (correlator){.arena = arena, .input = input, .length = reference->length};
    c->size = fade_fft_size(4 * c->length);
    c->hop = c->size - c->length + 1;
    c->threshold = -expm1(-NOISE_EXPONENT / (double)(c->length - 1));
    const size_t most_found = 2 * most / c->length + 2;
    fade_cf **blocks[] = {&c->matched, &c->mixer, &c->spectrum, &c->in, &c->out};
    for (size_t i = 0; i < FADE_COUNT(blocks); i++) {
        *blocks[i] = fade_arena_alloc(&c->arena, c->size, sizeof(fade_cf));
    }
    c->read = fade_arena_alloc(&c->arena, c->size * input->n_rx, sizeof(fade_cf));
    c->weights = fade_arena_alloc(&c->arena, c->hop, sizeof(float));
    c->offset_peaks = fade_arena_alloc(&c->arena, c->size, sizeof(float));
    c->scores = fade_arena_alloc(&c->arena, most, sizeof(float));
    c->outputs = fade_arena_alloc(&c->arena, most, sizeof(fade_cf));
    c->positions = fade_arena_alloc(&c->arena, most_found, sizeof(int64_t));
    c->gaps = fade_arena_alloc(&c->arena, most_found, sizeof(double));
    c->forward = fade_fft_create(c->size, FADE_FFT_FORWARD);
    c->inverse = fade_fft_create(c->size, FADE_FFT_INVERSE);
    if (c->arena.failed || !c->forward || !c->inverse) {
        correlator_destroy(c);
        return NULL;
    }
    match_reference(c, reference->samples);
    return c;
}

void correlator_destroy(correlator *c)
{
    if (c) {
        fade_fft_destroy(c->forward);
        fade_fft_destroy(c->inverse);
        fade_arena_free(&c->arena);
    }
}

/* Transforms the block at first + done. Returns for how many places in it the reference fits. */
static size_t load_block(correlator *c, int64_t first, size_t done, size_t count, double cfo_turns)
{
    const size_t held = count - done < c->size ? count - done : c->size;
    const fade_cf *x = c->read + c->found.antenna * c->size;
    fade_ramp(c->mixer, held, -cfo_turns * (double)done, -cfo_turns);
    samples_read(c->input, first + (int64_t)done, held, c->mixer, c->read, c->size);
    memcpy(c->in, x, held * sizeof *x);
    memset(c->in + held, 0, (c->size - held) * sizeof *x);
    fade_fft_run(c->forward, c->in, c->spectrum);
    /* In exact silence the transform's rounding would be all there is. */
    double energy = 1e-7 * fade_energy(x, held) + 1e-30;
    for (size_t i = 0; i < held; i++) {
        energy += fade_power(x[i]);
        if (i + 1 >= c->length) {
            c->weights[i + 1 - c->length] = (float)(1 / energy);
            energy -= fade_power(x[i + 1 - c->length]);
        }
    }
    return held + 1 - c->length;
}

/* Leaves in c->out the correlation for a signal that lies `shift` bins up. */
static void correlate(correlator *c, int64_t shift)
{
    const size_t up = (size_t)(shift < 0 ? shift + (int64_t)c->size : shift);
    fade_multiply(c->in, c->spectrum + up, c->matched, c->size - up);
    fade_multiply(c->in + c->size - up, c->spectrum, c->matched + c->size - up, up);
    fade_fft_run(c->inverse, c->in, c->out);
}

static float best_score(const correlator *c, size_t count)
{
    float best = 0;
#pragma omp simd reduction(max : best)
    for (size_t i = 0; i < count; i++) {
        const float score = fade_power(c->out[i]) * c->weights[i];
        best = score > best ? score : best;
    }
    return best;
}

void correlator_find_offsets(correlator *c, int64_t first, size_t count, double reach, bool insists,
                             offset_list *found)
{
    const double step = OFFSET_STEP / (double)c->size;
    const double affordable = insists ? INFINITY : SEARCH_BUDGET / (double)c->size / 2;
    const int64_t side = (int64_t)fmin(rint(fmin(reach, 0.25) / step), affordable);
    const size_t n_offsets = (size_t)(2 * side + 1);
    *found = (offset_list){.reach = fmin(reach, ((double)side + 0.5) * step)};
    memset(c->offset_peaks, 0, n_offsets * sizeof *c->offset_peaks);
    float best = 0;
    size_t work = 0;
    const bool has_power = strongest_antennas(c->input, 1, &c->found.antenna);
    /* One block more than the first with a clear peak, since that may be only a burst's edge. */
    for (size_t done = 0, clear = 0;
         has_power && done + c->length <= count && clear < 2 && work < SEARCH_BUDGET;
         done += c->hop, work += n_offsets * c->size) {
        const size_t places = load_block(c, first, done, count, 0);
        for (size_t i = 0; i < n_offsets; i++) {
            correlate(c, OFFSET_STEP * ((int64_t)i - side));
            c->offset_peaks[i] = fmaxf(c->offset_peaks[i], best_score(c, places));
            best = fmaxf(best, c->offset_peaks[i]);
        }
        clear += best > 2 * c->threshold;
    }
    while (best > c->threshold && found->count < MAX_TRIED_OFFSETS) {
        size_t next = 0;
        for (size_t i = 1; i < n_offsets; i++) {
            next = c->offset_peaks[i] > c->offset_peaks[next] ? i : next;
        }
        if (c->offset_peaks[next] < RIVAL * best) {
            break;
        }
        c->offset_peaks[next] = 0;
        found->turns[found->count++] = ((double)next - (double)side) * step;
    }
}

static size_t peak_near(const correlator *c, double place, double reach)
{
    const size_t last = (size_t)fmax(0, fmin(place + reach + 0.5, (double)c->n_scores - 1));
    size_t peak = (size_t)fmin(fmax(place - reach + 0.5, 0), (double)last);
    for (size_t i = peak; i <= last; i++) {
        peak = c->scores[i] > c->scores[peak] ? i : peak;
    }
    return peak;
}

static double between_samples(const correlator *c, size_t peak)
{
    if (peak == 0 || peak + 1 == c->n_scores) {
        return (double)peak;
    }
    const double left = sqrtf(c->scores[peak - 1]), right = sqrtf(c->scores[peak + 1]);
    const double bend = 2 * sqrtf(c->scores[peak]) - left - right;
    return (double)peak + (bend > fabs(right - left) ? (right - left) / (2 * bend) : 0);
}

/* Positions count from the first score, for now. */
static void pick_peaks(correlator *c, float least)
{
    size_t count = 0;
    for (size_t i = 0; i < c->n_scores; i++) {
        if (c->scores[i] <= least) {
            continue;
        }
        if (count == 0 ||
            (double)((int64_t)i - c->positions[count - 1]) > CLOSEST * (double)c->length) {
            c->positions[count++] = (int64_t)i;
        } else if (c->scores[i] > c->scores[c->positions[count - 1]]) {
            c->positions[count - 1] = (int64_t)i;
        }
    }
    c->found.positions = c->positions;
    c->found.count = count;
}

/* The median of the gaps that skip no occurrence. Taking the lower of two keeps it a real gap. */
static double usual_gap(correlator *c)
{
    double shortest = INFINITY;
    size_t count = 0;
    for (size_t i = 1; i < c->found.count; i++) {
        shortest = fmin(shortest, (double)(c->positions[i] - c->positions[i - 1]));
    }
    for (size_t i = 1; i < c->found.count; i++) {
        c->gaps[count] = (double)(c->positions[i] - c->positions[i - 1]);
        count += c->gaps[count] < 1.4 * shortest;
    }
    c->gaps[count] = shortest;
    return fade_median(c->gaps, count | 1);
}

/* Walks from the first occurrence to the last along one path. */
static void check_regularity(correlator *c, float best)
{
    occurrences *o = &c->found;
    const double length = (double)c->length, cell = 1 / (sqrt(12) * c->bandwidth);
    const bool has_pause = fabs(o->gap - length) > 0.5 + WORST_CLOCK * length + (length > 1e4);
    const double gap = has_pause ? o->gap : length, reach = cell + 1 + WORST_CLOCK * gap;
    const size_t steps =
        (size_t)lround((double)(c->positions[o->count - 1] - c->positions[0]) / gap);
    size_t peak = (size_t)c->positions[0], hits = 0, pauses = 0, pairs = 0;
    double place = between_samples(c, peak), sum = 0, squares = 0;
    double complex turning = 0;
    bool had_hit = true;
    for (size_t step = 0; step < steps; step++) {
        const size_t next = peak_near(c, place + gap, reach);
        const bool hit = c->scores[next] > OCCURRENCE * best;
        const double moved = hit ? between_samples(c, next) - place - gap : 0;
        pauses += c->scores[peak_near(c, place + gap, length / 4)] < ABSENT * best;
        hits += hit;
        if (hit && had_hit && peak + (size_t)gap < c->n_scores) {
            turning += c->outputs[peak + (size_t)gap] * conjf(c->outputs[peak]);
            sum += moved;
            squares += moved * moved;
            pairs++;
        }
        place += gap + moved;
        peak = next;
        had_hit = hit;
    }
    const double drift = pairs ? sum / (double)pairs : 0;
    const double jitter = sqrt(fmax(squares / fmax((double)pairs, 1) - drift * drift, 0));
    /* Noise moves a peak by about 0.4 cells over the root of its signal-to-noise ratio. */
    const bool is_steady = jitter < cell * (0.1 + 2 / sqrt(length * best));
    o->is_regular =
        pairs >= 2 && pauses == 0 && (!has_pause || (is_steady && 5 * hits >= 3 * steps));
    o->gap = gap;
    o->scale = (double)pairs * gap >= SPAN_FOR_CLOCK && fabs(drift) < 0.6 + WORST_CLOCK * gap
                   ? 1 + drift / gap
                   : 1;
    o->phase_turns = carg(turning) / (2 * FADE_PI);
}

const occurrences *correlator_scan(correlator *c, int64_t first, size_t count, double cfo_turns)
{
    c->found = (occurrences){.gap = INFINITY, .scale = 1};
    const bool has_power = strongest_antennas(c->input, 1, &c->found.antenna);
    float best = 0;
    for (c->n_scores = 0; has_power && c->n_scores + c->length <= count;) {
        const size_t places = load_block(c, first, c->n_scores, count, cfo_turns);
        correlate(c, 0);
        best = fmaxf(best, best_score(c, places));
        for (size_t i = 0; i < places; i++) {
            c->outputs[c->n_scores + i] = c->out[i];
            c->scores[c->n_scores + i] = fade_power(c->out[i]) * c->weights[i];
        }
        c->n_scores += places;
    }
    /* With one offset there are far fewer places for noise to pass. */
    pick_peaks(c, fmaxf((float)(0.8 * c->threshold), OCCURRENCE * best));
    if (c->found.count > 1) {
        c->found.gap = usual_gap(c);
        check_regularity(c, best);
    }
    for (size_t i = 0; i < c->found.count; i++) {
        c->positions[i] += first;
    }
    return &c->found;
}
