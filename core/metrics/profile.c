#include "profile.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { MAX_MATRIX = 1 << 22 };

struct profiler {
    const fade_layout *layout;
    delay_axis axis;
    size_t rows[FADE_MAX_TX]; /* each antenna's symbol: one with pilots, near the middle */
    double noise_gain;
    float *window;
    /* Evenly spaced subcarriers take an FFT, and the others a matrix. */
    fade_fft *fft;
    size_t size;
    int64_t first_bin;
    uint32_t *places;
    fade_cf *in, *out, *matrix;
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

/* Each subcarrier stands for the band around it, so uneven ones keep the window's shape. */
static void make_window(profiler *p, double step_s)
{
    const double *f = p->layout->freqs_hz, bandwidth_hz = p->axis.bandwidth_hz;
    const size_t n = p->layout->n_subcarriers;
    const double gain = sqrt(step_s * bandwidth_hz * 8 / 3) / bandwidth_hz;
    for (size_t k = 0; k < n; k++) {
        const size_t below = k ? k - 1 : 0, above = k + 1 < n ? k + 1 : k;
        const double share_hz = (f[above] - f[below]) / (double)(above - below);
        p->window[k] =
            (float)(gain * share_hz *
                    pow(cos(FADE_PI * (f[k] - (f[0] + f[n - 1]) / 2) / bandwidth_hz), 2));
    }
    p->noise_gain *= step_s * bandwidth_hz;
}

static bool is_even(const fade_layout *l, uint32_t *places)
{
    const double spacing_hz = l->freqs_hz[1] - l->freqs_hz[0];
    for (size_t k = 0; k < l->n_subcarriers; k++) {
        const double place = (l->freqs_hz[k] - l->freqs_hz[0]) / spacing_hz;
        if (fabs(place - rint(place)) > 1e-3 || place > (double)k + 8) {
            return false;
        }
        places[k] = (uint32_t)lround(place);
    }
    return true;
}

profiler *profiler_create(const fade_layout *layout, fade_arena *arena)
{
    const size_t n = layout->n_subcarriers;
    profiler *p = n >= 4 && layout->n_tx ? fade_arena_alloc(arena, 1, sizeof *p) : NULL;
    if (!p) {
        return NULL;
    }
    *p = (profiler){.layout = layout, .axis = delay_axis_for_paths(layout)};
    p->places = fade_arena_alloc(arena, n, sizeof *p->places);
    p->window = fade_arena_alloc(arena, n, sizeof *p->window);
    const bool even = !arena->failed && is_even(layout, p->places);
    p->size = fade_fft_size(n * 3 / 2 + 16);
    const double step_s = even ? 1 / ((double)p->size * (layout->freqs_hz[1] - layout->freqs_hz[0]))
                               : 0.5 / p->axis.bandwidth_hz;
    /* The window's main lobe spills two cells past the outermost paths. */
    const double spill_s = 2 / p->axis.bandwidth_hz;
    const double count = (layout->delay_max_s - layout->delay_min_s + 2 * spill_s) / step_s;
    if (arena->failed || (!even && count * (double)n > MAX_MATRIX)) {
        return NULL;
    }
    p->first_bin = lround((layout->delay_min_s - spill_s) / step_s);
    p->axis.first_s = (double)p->first_bin * step_s;
    p->axis.step_s = step_s;
    p->axis.n_bins = (uint32_t)fmin(count + 1, even ? (double)p->size : 2.0 * (double)n);
    p->axis.is_profile = true;
    choose_rows(p);
    make_window(p, step_s);
    p->in = fade_arena_alloc(arena, p->size, sizeof *p->in);
    p->out = fade_arena_alloc(arena, p->size, sizeof *p->out);
    p->matrix = even ? NULL : fade_arena_alloc(arena, p->axis.n_bins * n, sizeof *p->matrix);
    for (size_t i = 0; p->matrix && i < p->axis.n_bins * n; i++) {
        const size_t bin = i / n;
        p->matrix[i] = p->window[i % n] * fade_turn(-layout->freqs_hz[i % n] *
                                                    (p->axis.first_s + (double)bin * step_s));
    }
    p->fft = even ? fade_fft_create(p->size, FADE_FFT_INVERSE) : NULL;
    arena->failed = arena->failed || (even && !p->fft);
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

void profiler_run(profiler *p, const fade_estimate *estimate, delay_frame *out)
{
    const fade_layout *l = p->layout;
    const size_t n = l->n_subcarriers, groups = 1 + (size_t)l->n_tx + l->n_rx;
    const size_t first = (size_t)(p->first_bin % (int64_t)p->size + (int64_t)p->size);
    out->count = p->axis.n_bins;
    out->noise_floor =
        isnan(estimate->noise_power_lin) ? 0 : estimate->noise_power_lin * p->noise_gain;
    memset(out->powers, 0, out->count * groups * sizeof *out->powers);
    for (size_t link = 0; link < (size_t)l->n_tx * l->n_rx; link++) {
        const size_t tx = link / l->n_rx, rx = link % l->n_rx;
        const fade_cf *row = estimate->channel + (link * l->n_symbols + p->rows[tx]) * n;
        if (p->fft) {
            for (size_t k = 0; k < n; k++) {
                p->in[p->places[k]] = row[k] * p->window[k];
            }
            fade_fft_run(p->fft, p->in, p->out);
        }
        for (size_t i = 0; i < out->count; i++) {
            const float power = fade_power(p->fft ? p->out[(first + i) % p->size]
                                                  : fade_dot(row, p->matrix + i * n, n));
            out->delays_s[i] = p->axis.first_s + (double)i * p->axis.step_s;
            out->powers[i * groups] += power / (float)(l->n_tx * l->n_rx);
            out->powers[i * groups + 1 + tx] += power / (float)l->n_rx;
            out->powers[i * groups + 1 + l->n_tx + rx] += power / (float)l->n_tx;
        }
    }
}
