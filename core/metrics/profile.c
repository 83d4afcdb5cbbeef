#include "profile.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { TAPS = 4, WIDEST_HOLE = 8, FLOOR_POINTS = 64 };

/* A point of the even grid where there is no subcarrier, and those around it. */
typedef struct {
    uint32_t place, first;
    float weights[TAPS], distances[TAPS]; /* in steps of the grid */
} hole;

/* The channel goes onto an even grid first. A hole left in it, such as Wi-Fi's at DC, would put
 * power at every delay. */
struct profiler {
    const fade_layout *layout;
    delay_axis axis;
    size_t rows[FADE_MAX_TX]; /* each antenna's symbol: one with pilots, near the middle */
    double noise_gain, spacing_hz;
    size_t n_points, n_holes, size;
    uint32_t *sources; /* [point]: the subcarrier at or below it */
    hole *holes;
    float *window;
    fade_fft *fft;
    int64_t first_bin;
    fade_cf *in, *out;
};

static void choose_rows(profiler *p)
{
    const fade_layout *l = p->layout;
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        double best = 0;
        for (size_t s = 0; s < l->n_symbols; s++) {
            const double energy = fade_energy(
                l->pilots + (tx * l->n_symbols + s) * l->n_subcarriers, l->n_subcarriers);
            const double merit = energy * (1 - 0.1 * fabs((double)s / l->n_symbols - 0.5));
            p->rows[tx] = merit > best ? s : p->rows[tx];
            best = fmax(best, merit);
        }
        p->noise_gain += best > 0 ? 1 / (best * l->n_tx) : 0;
    }
}

/* Cubic, unless subcarriers that lie close together would make that amplify the noise. */
static hole plan_hole(const profiler *p, uint32_t place)
{
    const double *f = p->layout->freqs_hz;
    const uint32_t below = p->sources[place], last = p->layout->n_subcarriers - TAPS;
    hole h = {.place = place, .first = below > last ? last : below - (below > 0)};
    float *x = h.distances, gain = 0;
    for (size_t i = 0; i < TAPS; i++) {
        x[i] = (float)((f[h.first + i] - f[0]) / p->spacing_hz - place);
    }
    for (size_t i = 0; i < TAPS; i++) {
        h.weights[i] = 1;
        for (size_t j = 0; j < TAPS; j++) {
            h.weights[i] *= j == i ? 1 : x[j] / (x[j] - x[i]);
        }
        gain += fabsf(h.weights[i]);
    }
    if (!(gain < 5)) {
        const size_t i = below - h.first;
        memset(h.weights, 0, sizeof h.weights);
        h.weights[i] = x[i + 1] / (x[i + 1] - x[i]);
        h.weights[i + 1] = 1 - h.weights[i];
    }
    return h;
}

/* False when a hole is too wide to bridge. */
static bool choose_grid(profiler *p, double *gaps_hz)
{
    const double *f = p->layout->freqs_hz;
    const size_t n = p->layout->n_subcarriers;
    double widest_hz = 0;
    for (size_t k = 1; k < n; k++) {
        gaps_hz[k - 1] = f[k] - f[k - 1];
        widest_hz = fmax(widest_hz, gaps_hz[k - 1]);
    }
    p->spacing_hz = fade_median(gaps_hz, n - 1);
    if (widest_hz > (WIDEST_HOLE + 0.5) * p->spacing_hz) {
        return false;
    }
    p->n_points = (size_t)((f[n - 1] - f[0]) / p->spacing_hz + 1e-3) + 1;
    return true;
}

static void plan_grid(profiler *p)
{
    const double *f = p->layout->freqs_hz, count = (double)p->n_points;
    const uint32_t n = p->layout->n_subcarriers;
    const double gain = sqrt(8 / (3 * count * (double)p->size));
    for (uint32_t i = 0, k = 0; i < p->n_points; i++) {
        while (k + 1 < n && (f[k + 1] - f[0]) / p->spacing_hz < i + 2e-3) {
            k++;
        }
        p->sources[i] = k;
        p->window[i] = (float)(gain * pow(sin(FADE_PI * (i + 0.5) / count), 2));
        if (k + 1 < n && (f[k] - f[0]) / p->spacing_hz < i - 2e-3) {
            p->holes[p->n_holes++] = plan_hole(p, i);
        }
    }
}

static void plan_axis(profiler *p)
{
    const fade_layout *l = p->layout;
    const double step_s = 1 / ((double)p->size * p->spacing_hz);
    p->axis.bandwidth_hz = (double)p->n_points * p->spacing_hz;
    /* The window's main lobe spills two cells past the outermost paths. */
    const double spill_s = 2 / p->axis.bandwidth_hz;
    const double count = (l->delay_max_s - l->delay_min_s + 2 * spill_s) / step_s;
    p->first_bin = lround((l->delay_min_s - spill_s) / step_s);
    p->axis.first_s = (double)p->first_bin * step_s;
    p->axis.step_s = step_s;
    p->axis.n_bins = (uint32_t)fmin(count + 1, (double)p->size);
    p->axis.is_profile = true;
    p->noise_gain *= step_s * p->axis.bandwidth_hz;
}

profiler *profiler_create(const fade_layout *layout, fade_arena *arena)
{
    const size_t n = layout->n_subcarriers;
    profiler *p = n >= TAPS && layout->n_tx ? fade_arena_alloc(arena, 1, sizeof *p) : NULL;
    double *gaps_hz = p ? fade_arena_alloc(arena, n, sizeof *gaps_hz) : NULL;
    if (!gaps_hz) {
        return NULL;
    }
    *p = (profiler){.layout = layout, .axis = delay_axis_for_paths(layout)};
    if (!choose_grid(p, gaps_hz)) {
        return NULL;
    }
    p->size = fade_fft_size(p->n_points * 3 / 2 + 16);
    p->sources = fade_arena_alloc(arena, p->n_points, sizeof *p->sources);
    p->holes = fade_arena_alloc(arena, p->n_points, sizeof *p->holes);
    p->window = fade_arena_alloc(arena, p->n_points, sizeof *p->window);
    p->in = fade_arena_alloc(arena, p->size, sizeof *p->in);
    p->out = fade_arena_alloc(arena, p->size, sizeof *p->out);
    p->fft = arena->failed ? NULL : fade_fft_create(p->size, FADE_FFT_INVERSE);
    if (!p->fft) {
        arena->failed = true;
        return NULL;
    }
    choose_rows(p);
    plan_grid(p);
    plan_axis(p);
    return p;
}

void profiler_destroy(profiler *p)
{
    if (p) {
        fade_fft_destroy(p->fft);
    }
}

const delay_axis *profiler_axis(const profiler *p)
{
    return &p->axis;
}

static void transform(profiler *p, const fade_cf *row)
{
    for (size_t i = 0; i < p->n_points; i++) {
        p->in[i] = row[p->sources[i]] * p->window[i];
    }
    /* Interpolating along the mean delay's phase slope makes a common delay harmless. */
    const double slope =
        p->n_holes ? cargf(fade_dot(row + 1, row, p->layout->n_subcarriers - 1)) / (2 * FADE_PI)
                   : 0;
    for (const hole *h = p->holes; h < p->holes + p->n_holes; h++) {
        fade_cf sum = 0;
        for (size_t i = 0; i < TAPS; i++) {
            sum += row[h->first + i] * h->weights[i] * fade_turn(-slope * h->distances[i]);
        }
        p->in[h->place] = sum * p->window[h->place];
    }
    fade_fft_run(p->fft, p->in, p->out);
}

void profiler_run(profiler *p, const fade_estimate *estimate, delay_frame *out)
{
    const fade_layout *l = p->layout;
    const size_t groups = 1 + (size_t)l->n_tx + l->n_rx, links = (size_t)l->n_tx * l->n_rx;
    const size_t first = (size_t)(p->first_bin % (int64_t)p->size + (int64_t)p->size);
    const size_t n_outside = p->size - p->axis.n_bins;
    const size_t n_floor = n_outside < FLOOR_POINTS ? n_outside : FLOOR_POINTS;
    double outside[FLOOR_POINTS] = {0};
    out->count = p->axis.n_bins;
    memset(out->powers, 0, out->count * groups * sizeof *out->powers);
    for (size_t link = 0; link < links; link++) {
        const size_t tx = link / l->n_rx, rx = link % l->n_rx;
        transform(p, estimate->channel + (link * l->n_symbols + p->rows[tx]) * l->n_subcarriers);
        for (size_t i = 0; i < out->count; i++) {
            const float power = fade_power(p->out[(first + i) % p->size]);
            out->delays_s[i] = p->axis.first_s + (double)i * p->axis.step_s;
            out->powers[i * groups] += power / (float)links;
            out->powers[i * groups + 1 + tx] += power / (float)l->n_rx;
            out->powers[i * groups + 1 + l->n_tx + rx] += power / (float)l->n_tx;
        }
        for (size_t i = 0; i < n_floor; i++) {
            outside[i] +=
                fade_power(p->out[(first + out->count + i * n_outside / n_floor) % p->size]);
        }
    }
    /* Weak pilots, as in a code's spectrum, raise the floor above what the noise power says. It
     * shows where no path may lie. The median of a sum of n exponentials is about n - 1/3. */
    const double seen =
        n_floor >= 8 ? fade_median(outside, n_floor) / ((double)links - 1 / 3.0) : 0;
    out->noise_floor = fmax(estimate->noise_power_lin * p->noise_gain, seen);
}
