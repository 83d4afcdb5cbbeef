#include "spectrum.h"

#include "kernels.h"
#include "rows.h"

#include <math.h>
#include <string.h>

/* Uneven samples move to the nearest point of a lattice so that an FFT can take them. That only
 * dims a peak a little: the fit that follows uses their true frequencies and times. */
#define MAX_ROUNDING_CYCLES (1.0 / 16)
#define DELAY_STEP_RAD 0.91 /* two bins to a resolution bin */
/* Lattice points to a pilot spacing, or to a set interval: these meet MAX_ROUNDING_CYCLES. */
enum { FINEST_DELAY_LATTICE = 4, UNEVEN_TIME_LATTICE = 8 };
#define MAX_BINS (UINT64_C(1) << 28) /* 2 GB of complex values */

/* The least and greatest of a comb's distances from a lattice through its first pilot. */
static fade_interval rounding_hz(const comb *c, double lattice_hz)
{
    fade_interval range = {0, 0};
    for (uint32_t k = 0; k < c->count; k++) {
        const double off_hz = remainder(c->freqs_hz[k] - c->freqs_hz[0], lattice_hz);
        range = (fade_interval){fmin(range.low, off_hz), fmax(range.high, off_hz)};
    }
    return range;
}

static double choose_lattice_hz(const axes *a)
{
    const observation *o = a->observed;
    const double reach_s = (a->of[DELAY].high - a->of[DELAY].low) / 2;
    for (int parts = 1; parts < FINEST_DELAY_LATTICE; parts++) {
        double worst_hz = 0;
        for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
            const fade_interval range = rounding_hz(c, a->gap_hz / parts);
            worst_hz = fmax(worst_hz, (range.high - range.low) / 2);
        }
        if (worst_hz * reach_s <= MAX_ROUNDING_CYCLES) {
            return a->gap_hz / parts;
        }
    }
    return a->gap_hz / FINEST_DELAY_LATTICE;
}

/* Rounding is exact in the middle of the window, and bin 0 is its start. */
static void plan_comb(spectrum *s, uint32_t index, double lattice_hz)
{
    const axis *x = &s->axes->of[DELAY];
    const comb *c = &s->axes->observed->combs[index];
    const double half_s = (x->high - x->low) / 2;
    const fade_interval range = rounding_hz(c, lattice_hz);
    const double origin_hz = c->freqs_hz[0] + (range.low + range.high) / 2;
    s->contiguous[index] = c->count <= s->fft_size;
    for (uint32_t k = 0; k < c->count; k++) {
        const double lattice_index = rint((c->freqs_hz[k] - c->freqs_hz[0]) / lattice_hz);
        s->slots[c->column + k] = (uint32_t)fmod(lattice_index, (double)s->fft_size);
        s->contiguous[index] = s->contiguous[index] && lattice_index == k;
        s->pre_rotations[c->column + k] =
            c->sqrt_weights[k] *
            fade_turn(c->freqs_hz[k] * (x->low + half_s) - lattice_index * lattice_hz * half_s);
    }
    fade_ramp(s->phases + (size_t)index * x->n_bins, x->n_bins, -origin_hz * half_s,
              origin_hz * x->step);
}

/* FFTW allocates while it runs a size with a large prime factor. */
static bool has_small_factors(size_t n)
{
    for (size_t factor = 2; factor <= 31 && n > 1; factor++) {
        while (n % factor == 0) {
            n /= factor;
        }
    }
    return n == 1;
}

static fade_status plan_delay_grid(spectrum *s, axis *x, double lattice_hz, bool whole_chips,
                                   fade_error *err)
{
    const observation *o = s->axes->observed;
    const double needed = x->active ? ceil(x->rad_per_unit / DELAY_STEP_RAD / lattice_hz) : 1;
    const double bins = needed * max_sets(o) * o->n_rx;
    const double n_delays = fmax(ceil((x->high - x->low) * lattice_hz * needed), 1);
    const double search_bins =
        n_delays * s->axes->max_doppler_bins * fmax(s->axes->of[ANGLE].n_bins, o->n_rx);
    if (!(bins <= MAX_BINS && search_bins <= MAX_BINS)) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the search needs %.3g cells, over the limit of %.3g; use fewer "
                              "frames or dimensions, or narrow delay_window_s or doppler_window_hz",
                              fmax(bins, search_bins), (double)MAX_BINS);
    }
    const double half_chips = rint(2 / (lattice_hz * o->layout->sample_period_s));
    whole_chips = whole_chips && x->active && half_chips >= needed / 2 &&
                  half_chips <= 8 * needed && has_small_factors((size_t)half_chips);
    s->fft_size = whole_chips ? (size_t)half_chips : fade_fft_size((size_t)needed);
    if (x->active) {
        x->step = 1 / (lattice_hz * (double)s->fft_size);
        x->n_bins = (uint32_t)fmin(floor((x->high - x->low) / x->step) + 1, (double)s->fft_size);
    }
    /* Rows a power of two apart would fall in the same cache sets. */
    s->cube_stride = padded_long(x->n_bins) | 8;
    s->bin_stride = whole_chips ? 2 : 1;
    s->first_bin = whole_chips && x->n_bins > 1 && fmod(rint(x->low / x->step), 2) != 0;
    return FADE_OK;
}

/* The beams after the last bearing have no weights, and so no power. */
static uint32_t n_beams(const axes *a)
{
    return padded_long(a->of[ANGLE].n_bins);
}

static void allocate(spectrum *s, fade_arena *arena)
{
    const axes *a = s->axes;
    const observation *o = a->observed;
    const size_t n_sets = max_sets(o), n_bins = a->max_doppler_bins;
    const size_t width = padded(o->n_rx) + n_beams(a), cf = sizeof(fade_cf);
    s->slots = fade_arena_alloc(arena, o->n_columns, sizeof *s->slots);
    s->contiguous = fade_arena_alloc(arena, o->n_combs, sizeof *s->contiguous);
    s->pre_rotations = fade_arena_alloc(arena, o->n_columns, cf);
    s->phases = fade_arena_alloc(arena, (size_t)o->n_combs * a->of[DELAY].n_bins, cf);
    s->input = fade_arena_alloc(arena, s->fft_size, cf);
    s->output = fade_arena_alloc(arena, s->fft_size + s->cube_stride, cf);
    /* A row's transform may run on into the rows after it, which are loaded later. */
    s->cube = fade_arena_alloc(arena, n_sets * o->n_rx * s->cube_stride + s->fft_size, cf);
    s->beam_weights = fade_arena_alloc(arena, (size_t)o->n_rx * n_beams(a), cf);
    s->tones = fade_arena_alloc(arena, a->many_sets ? n_sets : n_sets * n_bins, cf);
    s->column = fade_arena_alloc(arena, n_sets * padded(o->n_rx), cf);
    s->beams = fade_arena_alloc(arena, n_sets * width, cf);
    s->sums = fade_arena_alloc(arena, n_bins * width, cf);
    s->plane = fade_arena_alloc(arena, n_bins * width, sizeof *s->plane);
    if (a->many_sets) {
        s->doppler_slots = fade_arena_alloc(arena, n_sets, sizeof *s->doppler_slots);
        s->doppler_in = fade_arena_alloc(arena, n_bins * UNEVEN_TIME_LATTICE, cf);
        s->doppler_out = fade_arena_alloc(arena, n_bins * UNEVEN_TIME_LATTICE, cf);
        s->even_fft = fade_fft_create(n_bins, FADE_FFT_FORWARD);
        s->uneven_fft = fade_fft_create(n_bins * UNEVEN_TIME_LATTICE, FADE_FFT_FORWARD);
    }
    s->delay_fft = fade_fft_create(s->fft_size, FADE_FFT_INVERSE);
}

/* For a uniform line these are the rows of a zero-padded DFT. */
static void plan_beams(spectrum *s)
{
    const axis *x = &s->axes->of[ANGLE];
    fade_cf steering[FADE_MAX_CHANNELS];
    for (uint32_t bin = 0; bin < x->n_bins; bin++) {
        steer_space(s->axes, x->low + bin * x->step, steering, NULL);
        for (size_t rx = 0; rx < s->axes->observed->n_rx; rx++) {
            s->beam_weights[rx * n_beams(s->axes) + bin] = conjf(steering[rx]);
        }
    }
}

fade_status spectrum_init(spectrum *s, axes *a, bool whole_chips, fade_arena *arena,
                          fade_error *err)
{
    s->axes = a;
    const double lattice_hz = a->of[DELAY].active ? choose_lattice_hz(a) : 1;
    const fade_status status = plan_delay_grid(s, &a->of[DELAY], lattice_hz, whole_chips, err);
    if (status != FADE_OK) {
        return status;
    }
    allocate(s, arena);
    if (arena->failed || !s->delay_fft || (a->many_sets && !(s->even_fft && s->uneven_fft))) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
    }
    for (uint32_t c = 0; c < a->observed->n_combs; c++) {
        plan_comb(s, c, lattice_hz);
    }
    plan_beams(s);
    return FADE_OK;
}

void spectrum_release(spectrum *s)
{
    fade_fft_destroy(s->delay_fft);
    fade_fft_destroy(s->even_fft);
    fade_fft_destroy(s->uneven_fft);
}

void spectrum_update(spectrum *s)
{
    const observation *o = s->axes->observed;
    const axis *x = &s->axes->of[DOPPLER];
    if (!x->active) {
        return;
    }
    if (!s->axes->many_sets) {
        for (size_t bin = 0; bin < x->n_bins; bin++) {
            make_phasors(s->tones + bin * o->n_sets, o->times_s, -(x->low + (double)bin * x->step),
                         o->n_sets);
        }
        return;
    }
    s->doppler_size = (size_t)x->n_bins * (x->periodic ? 1 : UNEVEN_TIME_LATTICE);
    const double lattice_s = 1 / (x->step * (double)s->doppler_size);
    const double half_hz = (x->high - x->low) / 2;
    for (uint32_t i = 0; i < o->n_sets; i++) {
        const double after_s = o->times_s[i] - o->times_s[o->tx_first[o->sets[i].tx]];
        const double lattice_index = rint(after_s / lattice_s), size = (double)s->doppler_size;
        s->doppler_slots[i] = (uint32_t)(lattice_index - size * floor(lattice_index / size));
        s->tones[i] = fade_turn(lattice_index * lattice_s * half_hz - after_s * (x->low + half_hz));
    }
}

/* The input must be zero beyond what a contiguous comb fills. */
static void transform_row(spectrum *s, uint32_t comb_index, const fade_cf *values, fade_cf *out)
{
    const comb *c = &s->axes->observed->combs[comb_index];
    const fade_cf *pre_rotations = s->pre_rotations + c->column;
    if (s->contiguous[comb_index]) {
        fade_multiply(s->input, values, pre_rotations, c->count);
    } else {
        memset(s->input, 0, s->fft_size * sizeof *s->input);
        for (uint32_t k = 0; k < c->count; k++) {
            s->input[s->slots[c->column + k]] += values[k] * pre_rotations[k];
        }
    }
    fade_fft_run(s->delay_fft, s->input, out);
}

void spectrum_load(spectrum *s, const fade_cf *rows)
{
    const observation *o = s->axes->observed;
    for (uint32_t index = 0; index < o->n_combs; index++) {
        const comb *c = &o->combs[index];
        memset(s->input, 0, s->fft_size * sizeof *s->input);
        for (size_t row = 0; row < c->n_rows; row++) {
            transform_row(s, index, rows + c->offset + row * c->stride,
                          s->cube + (c->first_row + row) * s->cube_stride);
        }
    }
}

void spectrum_add(spectrum *s, uint32_t comb_index, const fade_cf *tone, const fade_cf *coefs)
{
    const comb *c = &s->axes->observed->combs[comb_index];
    memset(s->input, 0, s->fft_size * sizeof *s->input);
    transform_row(s, comb_index, tone, s->output);
    fade_cf *bins = s->cube + c->first_row * s->cube_stride;
    combine_rows(bins, bins, coefs + c->first_row, 1, s->output, c->n_rows, 1, s->cube_stride);
}

void spectrum_profile(const spectrum *s, view v, float *profile)
{
    const observation *o = s->axes->observed;
    const uint32_t n_bins = s->axes->of[DELAY].n_bins;
    memset(profile, 0, n_bins * sizeof *profile);
    for (const pilot_set *set = o->sets + v.first_set; set < o->sets + v.first_set + v.n_sets;
         set++) {
        for (size_t rx = v.first_rx; rx < v.first_rx + v.n_rx; rx++) {
            add_power(profile, s->cube + (set->row + rx) * s->cube_stride,
                      (float)(1 / o->combs[set->comb].weight), n_bins);
        }
    }
}

static void gather_column(spectrum *s, view v, uint32_t delay_bin)
{
    const observation *o = s->axes->observed;
    const size_t n_bins = s->axes->of[DELAY].n_bins, width = padded(v.n_rx);
    for (size_t i = 0; i < v.n_sets; i++) {
        const pilot_set *set = &o->sets[v.first_set + i];
        const fade_cf phase = s->phases[set->comb * n_bins + delay_bin];
        const fade_cf *bins = s->cube + (set->row + v.first_rx) * s->cube_stride + delay_bin;
        for (size_t rx = 0; rx < width; rx++) {
            s->column[i * width + rx] = rx < v.n_rx ? bins[rx * s->cube_stride] * phase : 0;
        }
    }
}

/* sums[Doppler][width] of one transmit antenna's sets; only `used` columns are not zero. */
static void transform_sets(spectrum *s, const family *f, const fade_cf *beams, size_t width,
                           size_t used)
{
    const axis *x = &s->axes->of[DOPPLER];
    if (!s->axes->many_sets) {
        combine_rows(s->sums, NULL, s->tones + f->first_set, s->axes->observed->n_sets,
                     beams + f->first_set * width, x->n_bins, f->n_sets, width);
        return;
    }
    memset(s->sums, 0, x->n_bins * width * sizeof *s->sums);
    for (size_t beam = 0; beam < used; beam++) {
        memset(s->doppler_in, 0, s->doppler_size * sizeof *s->doppler_in);
        for (size_t i = f->first_set; i < f->first_set + f->n_sets; i++) {
            s->doppler_in[s->doppler_slots[i]] += beams[i * width + beam] * s->tones[i];
        }
        fade_fft_run(x->periodic ? s->even_fft : s->uneven_fft, s->doppler_in, s->doppler_out);
        for (size_t bin = 0; bin < x->n_bins; bin++) {
            s->sums[bin * width + beam] = s->doppler_out[bin];
        }
    }
}

void spectrum_plane(spectrum *s, view v, uint32_t delay_bin)
{
    const axes *a = s->axes;
    const observation *o = a->observed;
    const bool steered = a->of[ANGLE].active && v.n_rx > 1;
    const bool tuned = a->of[DOPPLER].active && v.n_sets > 1;
    const size_t width = steered ? n_beams(a) : padded(v.n_rx);
    const double antennas = steered ? o->n_alive : 1;
    s->n_angles = steered ? n_beams(a) : 1;
    s->n_dopplers = tuned ? a->of[DOPPLER].n_bins : 1;

    gather_column(s, v, delay_bin);
    if (steered) {
        combine_rows(s->beams, NULL, s->column, padded(v.n_rx), s->beam_weights, v.n_sets, v.n_rx,
                     width);
    }
    const fade_cf *beams = steered ? s->beams : s->column;
    memset(s->plane, 0, s->n_dopplers * width * sizeof *s->plane);
    for (const family *f = o->families; tuned && f < o->families + o->n_families; f++) {
        transform_sets(s, f, beams, width, steered ? width : v.n_rx);
        add_power(s->plane, s->sums, (float)(1 / (f->weight * antennas)), s->n_dopplers * width);
    }
    for (size_t i = 0; !tuned && i < v.n_sets; i++) {
        const double weight = o->combs[o->sets[v.first_set + i].comb].weight;
        add_power(s->plane, beams + i * width, (float)(1 / (weight * antennas)), width);
    }
    for (size_t bin = 0; !steered && bin < s->n_dopplers; bin++) {
        float sum = 0;
        for (size_t rx = 0; rx < v.n_rx; rx++) {
            sum += s->plane[bin * width + rx];
        }
        s->plane[bin] = sum;
    }
}
