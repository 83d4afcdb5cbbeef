/* Under an interferer the pilots' own spectrum is too noisy to show a window's edges, and says
 * nothing of the interferer's channel, which the weights must follow too. So only the centres come
 * from it. The widths move by coordinate search towards the setting at which the method itself best
 * equalises the data from the pilots alone. */
#include "hyperparameters.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* The centres are averaged until their phase has this variance, which is 0.4% of an alias period in
 * standard error. The upper limit on the memory lets them still follow a change. */
#define PHASE_VARIANCE_RAD2 5e-4
enum { MIN_MEMORY_FRAMES = 16, MAX_MEMORY_FRAMES = 512 };

/* An error that falls by a fifth in one frame needs no second trial. Empirical. */
#define CLEAR_GAIN 0.2
/* n equal gains score sqrt(n), so this takes four trials at least. */
#define STEADY_SIGMAS 1.9
/* Of two settings within 1.5% of each other, the narrower is faster. */
#define WIDENING_PENALTY 0.015

/* The prior allows for a signal that fades up from its recent power: a Rayleigh one stays under 3
 * times its mean for 95% of the time. The floor is an interferer 50 dB up. */
#define SHARE_MARGIN 3
#define MIN_SHARE 1e-5

/* The widths searched, in resolution bins of a tile. Below the least, one eigenvector has 99% of
 * the power or more. The most bounds the rank, and so the time. */
#define MIN_DELAY_RES_BINS 0.1
#define MAX_DELAY_RES_BINS 24
#define MIN_DOPPLER_RES_BINS 0.02
#define MAX_DOPPLER_RES_BINS 6
/* A phase with a standard error under 13 degrees is taken at face value. */
#define TRUSTED_VARIANCE_RAD2 0.05

/* Where the search starts: a road vehicle at 2 GHz. */
#define USUAL_DOPPLER_WIDTH_HZ 250

/* The share of the delay window that lies before the mean delay. */
static const double leads[] = {0.1, 0.16, 0.25, 0.37, 0.5, 0.65, 0.8};
enum { DECAYING_LEAD = 2, FLAT_LEAD = 4 };

/* The long steps reach past a gap in the profile to a late path or a fast one. */
static const struct {
    search_parameter parameter;
    int32_t step;
} moves[SEARCH_MOVES] = {
    {SEARCH_DOPPLER_WIDTH, 3}, {SEARCH_DELAY_WIDTH, 2}, {SEARCH_DOPPLER_WIDTH, -1},
    {SEARCH_DELAY_WIDTH, -1},  {SEARCH_LEAD, -1},       {SEARCH_DOPPLER_WIDTH, 1},
    {SEARCH_DELAY_WIDTH, 1},   {SEARCH_LEAD, 1},
};

/* Visits each pilot and the next one along an axis. Finds the least step if pairs->step is
 * infinite; lists the pairs of about that step otherwise. */
static void walk_pairs(const search *s, bool along_time, pilot_pairs *pairs)
{
    const axis *a = along_time ? s->time : s->freq, *other = along_time ? s->freq : s->time;
    const uint32_t stride = along_time ? s->freq->n_points : 1;
    const uint32_t line_stride = along_time ? 1 : s->freq->n_points;
    const bool listing = isfinite(pairs->step);
    for (uint32_t line = 0; line < other->n_points; line++) {
        uint32_t last = UINT32_MAX;
        for (uint32_t i = 0; i < a->n_points; i++) {
            const uint32_t element = line * line_stride + i * stride;
            if (s->layout->elements[element] != FADE_ELEMENT_PILOT) {
                continue;
            }
            const double step = last == UINT32_MAX ? INFINITY : a->points[i] - a->points[last];
            if (!listing) {
                pairs->step = fmin(pairs->step, step);
            } else if (step < 1.02 * pairs->step) { /* LTE's prefixes differ by less */
                pairs->elements[pairs->count][0] = element - (i - last) * stride;
                pairs->elements[pairs->count++][1] = element;
            }
            last = i;
        }
    }
}

static void find_pairs(const search *s, bool along_time, fade_arena *arena, pilot_pairs *pairs)
{
    size_t n_pilots = 0;
    for (size_t i = 0; i < (size_t)s->time->n_points * s->freq->n_points; i++) {
        n_pilots += s->layout->elements[i] == FADE_ELEMENT_PILOT;
    }
    *pairs = (pilot_pairs){.step = INFINITY};
    pairs->elements = fade_arena_alloc(arena, n_pilots, sizeof *pairs->elements);
    walk_pairs(s, along_time, pairs);
    if (pairs->elements && isfinite(pairs->step)) {
        walk_pairs(s, along_time, pairs);
    }
}

static double extent(const axis *a)
{
    return a->points[a->size - 1] - a->points[0];
}

/* Lists widths half an octave apart, in resolution bins of a tile, from `fewest` to `most`. Returns
 * the index nearest to `usual`. */
static uint32_t list_widths(axis *a, fade_interval given, double fewest, double most, double usual)
{
    a->n_widths = 1;
    a->widths[0] = isnan(given.low) ? 0 : given.high - given.low;
    if (!isnan(given.low) || a->size == 1) {
        return 0;
    }
    const double ratio = sqrt(2);
    const double count = fmin(fmax(1 + log(most / fewest) / log(ratio), 1), AXIS_MAX_WIDTHS);
    a->n_widths = (uint32_t)count;
    uint32_t start = 0;
    for (uint32_t i = 0; i < a->n_widths; i++) {
        const double cycles = fmax(most, fewest) / pow(ratio, a->n_widths - 1 - i);
        a->widths[i] = cycles / extent(a);
        start = cycles < usual * sqrt(ratio) ? i : start;
    }
    return start;
}

void search_init(search *s, fade_arena *arena)
{
    const fade_layout *layout = s->layout;
    find_pairs(s, false, arena, &s->across);
    find_pairs(s, true, arena, &s->along);
    const double band_hz = extent(s->freq);
    const double longest_s = fmax(layout->delay_max_s - layout->delay_min_s, 2 * layout->prefix_s);
    s->start[SEARCH_DELAY_WIDTH] = list_widths(s->freq, s->delay_window_s, MIN_DELAY_RES_BINS,
                                               fmin(longest_s * band_hz, MAX_DELAY_RES_BINS),
                                               1.5 * layout->prefix_s * band_hz);
    s->start[SEARCH_DOPPLER_WIDTH] = list_widths(
        s->time, s->doppler_window_hz, MIN_DOPPLER_RES_BINS,
        fmin(s->time->size / 4.0, MAX_DOPPLER_RES_BINS), USUAL_DOPPLER_WIDTH_HZ * extent(s->time));
    s->start[SEARCH_LEAD] = s->freq->profile == AXIS_FLAT ? FLAT_LEAD : DECAYING_LEAD;
    s->limit[SEARCH_DELAY_WIDTH] = s->freq->n_widths;
    s->limit[SEARCH_DOPPLER_WIDTH] = s->time->n_widths;
    s->limit[SEARCH_LEAD] = s->freq->n_widths > 1 ? FADE_COUNT(leads) : 0;
    search_reset(s);
}

void search_reset(search *s)
{
    memcpy(s->indices, s->start, sizeof s->indices);
    memset(s->evidence, 0, sizeof s->evidence);
    s->n_frames = s->move = 0;
    s->across.correlation = s->along.correlation = 0;
    s->across.n_frames = s->along.n_frames = 0;
    s->mean_delay_s = s->mean_doppler_hz = s->tracked_noise_lin = s->signal_share = 0;
}

void search_windows(const search *s, fade_interval *delay_s, fade_interval *doppler_hz)
{
    const double length_s = s->freq->widths[s->indices[SEARCH_DELAY_WIDTH]];
    const double half_hz = s->time->widths[s->indices[SEARCH_DOPPLER_WIDTH]] / 2;
    const double first_s = s->mean_delay_s - leads[s->indices[SEARCH_LEAD]] * length_s;
    *delay_s = isnan(s->delay_window_s.low) ? (fade_interval){first_s, first_s + length_s}
                                            : s->delay_window_s;
    *doppler_hz = isnan(s->doppler_window_hz.low)
                      ? (fade_interval){s->mean_doppler_hz - half_hz, s->mean_doppler_hz + half_hz}
                      : s->doppler_window_hz;
}

tile_model search_model(const search *s)
{
    fade_interval delay_s, doppler_hz;
    search_windows(s, &delay_s, &doppler_hz);
    return (tile_model){
        .delay_width = s->indices[SEARCH_DELAY_WIDTH],
        .doppler_width = s->indices[SEARCH_DOPPLER_WIDTH],
        .delay_s = s->freq->profile == AXIS_FLAT ? (delay_s.low + delay_s.high) / 2 : delay_s.low,
        .doppler_hz = (doppler_hz.low + doppler_hz.high) / 2,
        .noise_power_lin = isnan(s->noise_power_lin) ? s->tracked_noise_lin : s->noise_power_lin,
        .signal_share = fmin(fmax(SHARE_MARGIN * s->signal_share, MIN_SHARE), 1),
    };
}

/* Noise alone gives the correlation a power of about 1 / n_terms, which says nothing. */
static double phase_variance_rad2(const pilot_pairs *pairs)
{
    const double power = pow(cabs(pairs->correlation), 2);
    const double n_terms = (double)pairs->count * pairs->n_frames;
    return fmax(1 - power, 0) / (2 * fmax(n_terms * power - 2, 1e-6));
}

static void correlate(const search *s, const fade_frame *frame, pilot_pairs *pairs)
{
    const size_t grid = (size_t)s->time->n_points * s->freq->n_points;
    double complex sum = 0;
    double energy = 0;
    for (size_t rx = 0; rx < s->layout->n_rx; rx++) {
        const fade_cf *received = frame->received + rx * grid;
        for (size_t i = 0; i < pairs->count; i++) {
            const uint32_t first = pairs->elements[i][0], second = pairs->elements[i][1];
            const fade_cf a = received[first] * conjf(frame->pilots[first]);
            const fade_cf b = received[second] * conjf(frame->pilots[second]);
            sum += b * conjf(a);
            energy += (fade_power(a) + fade_power(b)) / 2;
        }
    }
    if (energy > 0 && isfinite(energy)) {
        const bool imprecise = phase_variance_rad2(pairs) > PHASE_VARIANCE_RAD2;
        const double n_frames =
            pairs->n_frames + (imprecise || pairs->n_frames < MIN_MEMORY_FRAMES ? 1 : -1);
        pairs->n_frames = fmin(n_frames, MAX_MEMORY_FRAMES);
        pairs->correlation += (sum / energy - pairs->correlation) / pairs->n_frames;
    }
}

void search_follow(search *s, const fade_frame *frame)
{
    s->mean_delay_s = s->layout->prefix_s / 4;
    if (isnan(s->delay_window_s.low) && s->across.count > 0) {
        correlate(s, frame, &s->across);
        /* Of the delays that give this phase, take the one nearest the usual, and stay near the
         * usual while the phase is vague. */
        const double turns =
            -carg(s->across.correlation) / (2 * FADE_PI) - s->mean_delay_s * s->across.step;
        const double confidence =
            fmin(TRUSTED_VARIANCE_RAD2 / (phase_variance_rad2(&s->across) + 1e-30), 1);
        s->mean_delay_s += confidence * (turns - rint(turns)) / s->across.step;
    }
    if (isnan(s->doppler_window_hz.low) && s->along.count > 0) {
        correlate(s, frame, &s->along);
        /* The front end has removed the carrier offset, so a phase within three standard errors of
         * zero is taken as zero. */
        const double phase_rad = carg(s->along.correlation);
        const double confidence =
            1 - 9 * phase_variance_rad2(&s->along) / (phase_rad * phase_rad + 1e-30);
        s->mean_doppler_hz = fmax(confidence, 0) * phase_rad / (2 * FADE_PI * s->along.step);
    }
}

void search_note_levels(search *s, double noise_power_lin, double signal_share, double weight)
{
    /* A jump of 10 dB is a change of the receiver's gain. */
    const double ratio = noise_power_lin / s->tracked_noise_lin;
    const bool jumped = !(ratio > 0.1 && ratio < 10);
    s->tracked_noise_lin = jumped ? noise_power_lin : s->tracked_noise_lin * pow(ratio, weight);
    s->signal_share += weight * (signal_share - s->signal_share);
}

/* Below index 0 it wraps, and so lies past every limit. */
static uint32_t next_index(const search *s)
{
    return s->indices[moves[s->move].parameter] + (uint32_t)moves[s->move].step;
}

bool search_propose(search *s, tile_model *model)
{
    for (int i = 0; i < SEARCH_MOVES; i++, s->move = (s->move + 1) % SEARCH_MOVES) {
        if (next_index(s) < s->limit[moves[s->move].parameter]) {
            search moved = *s;
            moved.indices[moves[s->move].parameter] = next_index(s);
            *model = search_model(&moved);
            return true;
        }
    }
    return false;
}

/* A large gain moves at once, and a small one when it has proved steady. Too narrow a window costs
 * far more than too wide a one, so a single frame, whose weak paths may have faded, only widens. */
bool search_accept(search *s, double gain)
{
    const search_parameter parameter = moves[s->move].parameter;
    const bool narrows = parameter != SEARCH_LEAD && moves[s->move].step < 0;
    search_evidence *e = &s->evidence[s->move];
    gain -= parameter == SEARCH_LEAD ? 0 : WIDENING_PENALTY * moves[s->move].step;
    if (s->n_frames > 0) {
        e->sum += gain;
        e->squares = e->sum > 0 ? e->squares + gain * gain : 0;
        e->sum = fmax(e->sum, 0);
    }
    const bool steady = e->sum > STEADY_SIGMAS * sqrt(e->squares);
    if (!steady && !(gain > CLEAR_GAIN && !narrows)) {
        /* A move that gained is tried again next. */
        const bool promising = gain > 0 && s->n_frames > 0;
        s->move = (s->move + !promising) % SEARCH_MOVES;
        return false;
    }
    s->indices[parameter] = next_index(s);
    for (size_t i = 0; i < SEARCH_MOVES; i++) {
        if (moves[i].parameter == parameter) {
            s->evidence[i] = (search_evidence){0};
        }
    }
    return true;
}
