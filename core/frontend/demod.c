/* A symbol that lasts a whole number of samples takes one FFT. Any other takes a chirp-z
 * transform under a window whose tapered ends overlap by exactly one period, which keeps the
 * subcarriers orthogonal without resampling. */
#include "demod.h"
#include "symbol_fft.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { LONGEST_TAPER = 8 }; /* samples */

struct demod {
    fade_arena arena;
    const fade_signal *signal;
    size_t n_rx, size, span, stride;
    symbol_fft *fft;
    fade_cf *mixer, *in, *out, *ramp;

    size_t window, chirp_size;
    double taper, planned_length;
    fade_fft *forward, *inverse;
    fade_cf *before, *filter, *after, *work;
};

void timing_move(timing *t, double distance)
{
    t->start += distance * t->scale;
    t->phase_turns += distance * t->scale * t->cfo_turns;
    t->phase_turns -= rint(t->phase_turns);
}

demod *demod_create(const fade_signal *signal, double scale, uint32_t n_rx)
{
    fade_arena arena = {0};
    demod *d = fade_arena_alloc(&arena, 1, sizeof *d);
    if (!d) {
        return NULL;
    }
    const double length = scale * signal->fft_size;
    *d = (demod){.arena = arena, .signal = signal, .n_rx = n_rx, .size = (size_t)lround(length)};
    d->span = (size_t)(signal->bins[signal->n_subcarriers - 1] - signal->bins[0]) + 1;
    d->taper = signal->is_periodic
                   ? LONGEST_TAPER
                   : fmin(signal->prefixes[signal->n_symbols - 1] * scale / 3, LONGEST_TAPER);
    d->window = (size_t)(length * 1.001 + d->taper) + 2;
    d->stride = (d->window + 7) / 8 * 8 + 8; /* off a power of two, which would thrash the cache */
    d->chirp_size = fade_fft_size(d->window + d->span);
    d->mixer = fade_arena_alloc(&d->arena, d->window, sizeof(fade_cf));
    d->before = fade_arena_alloc(&d->arena, d->window, sizeof(fade_cf));
    d->in = fade_arena_alloc(&d->arena, d->stride * n_rx, sizeof(fade_cf));
    d->ramp = fade_arena_alloc(&d->arena, d->span, sizeof(fade_cf));
    d->after = fade_arena_alloc(&d->arena, d->span, sizeof(fade_cf));
    d->out = fade_arena_alloc(&d->arena, d->chirp_size, sizeof(fade_cf));
    d->work = fade_arena_alloc(&d->arena, d->chirp_size, sizeof(fade_cf));
    d->filter = fade_arena_alloc(&d->arena, d->chirp_size, sizeof(fade_cf));
    d->fft = symbol_fft_create(d->size, signal->bins, signal->n_subcarriers);
    d->forward = fade_fft_create(d->chirp_size, FADE_FFT_FORWARD);
    d->inverse = fade_fft_create(d->chirp_size, FADE_FFT_INVERSE);
    if (d->arena.failed || !d->fft || !d->forward || !d->inverse) {
        demod_destroy(d);
        return NULL;
    }
    return d;
}

double demod_lookback(const demod *d)
{
    return d->signal->is_periodic ? d->taper : 0;
}

void demod_destroy(demod *d)
{
    if (d) {
        symbol_fft_destroy(d->fft);
        fade_fft_destroy(d->forward);
        fade_fft_destroy(d->inverse);
        fade_arena_free(&d->arena);
    }
}

/* bin i = (bin^2 + i^2 - (bin - i)^2) / 2 turns the transform into a convolution. */
static void plan_chirp(demod *d, double length)
{
    const double lowest = d->signal->bins[0];
    for (size_t i = 0; i < d->window; i++) {
        const double t = (double)i + 0.5, edge = fmin(t, length + d->taper - t) / d->taper;
        const double weight = pow(sin(FADE_PI / 2 * fmax(0, fmin(edge, 1))), 2);
        d->before[i] = (float)weight * fade_turn(-(double)(i * i) / (2 * length));
    }
    memset(d->work, 0, d->chirp_size * sizeof *d->work);
    for (size_t i = 0; i + 1 < d->window + d->span; i++) {
        const double distance = lowest + (double)i - (double)(d->window - 1);
        d->work[(i + d->chirp_size - (d->window - 1)) % d->chirp_size] =
            fade_turn(distance * distance / (2 * length)) / (float)d->chirp_size;
    }
    fade_fft_run(d->forward, d->work, d->filter);
    for (size_t i = 0; i < d->span; i++) {
        d->after[i] = fade_turn(-pow(lowest + (double)i, 2) / (2 * length));
    }
    d->planned_length = length;
}

static void chirp_transform(demod *d, const fade_cf *in, fade_cf *row)
{
    memcpy(d->work, in, d->window * sizeof *in);
    memset(d->work + d->window, 0, (d->chirp_size - d->window) * sizeof *in);
    fade_fft_run(d->forward, d->work, d->out);
    fade_multiply(d->work, d->out, d->filter, d->chirp_size);
    fade_fft_run(d->inverse, d->work, d->out);
    fade_multiply(d->out, d->out, d->ramp, d->span);
    const int32_t *bins = d->signal->bins;
    for (size_t k = 0; k < d->signal->n_subcarriers; k++) {
        row[k] = d->out[bins[k] - bins[0]];
    }
}

/* How far, in subcarriers, the outermost one lies from where a transform of `period` looks. */
static double slip(const demod *d, double length, double period)
{
    const int32_t *bins = d->signal->bins;
    return fabs(period / length - 1) * fmax(-bins[0], bins[d->signal->n_subcarriers - 1]);
}

static void transform_symbol(demod *d, bool chirp, fade_cf *row)
{
    const size_t plane = (size_t)d->signal->n_symbols * d->signal->n_subcarriers;
    for (size_t rx = 0; rx < d->n_rx; rx++) {
        if (chirp) {
            chirp_transform(d, d->in + rx * d->stride, row + rx * plane);
        } else {
            symbol_fft_run(d->fft, d->in + rx * d->stride, d->ramp, row + rx * plane);
        }
    }
}

static void plan_mixer(demod *d, const timing *t, bool chirp, size_t count, double period)
{
    fade_ramp(d->mixer, count, 0,
              -t->cfo_turns - d->signal->bin_offset / (t->scale * d->signal->fft_size));
    if (chirp) {
        fade_multiply(d->mixer, d->mixer, d->before, count);
    }
    const float gain = (float)(1 / sqrt(period));
    for (size_t i = 0; i < count; i++) {
        d->mixer[i] *= gain;
    }
}

size_t demod_continue(demod *d, samples *s, const timing *t, const bool *wanted, size_t n_done,
                      int64_t end, fade_cf *grid)
{
    const fade_signal *signal = d->signal;
    const double length = t->scale * signal->fft_size;
    /* A slip of 0.01 leaks at -35 dB on the outermost subcarrier. */
    const bool chirp = d->taper >= 2 && slip(d, length, (double)d->size) > 0.01;
    if (chirp && slip(d, length, d->planned_length) > 0.001) {
        plan_chirp(d, length);
    }
    const size_t count = chirp ? d->window : d->size;
    const double period = chirp ? d->planned_length : (double)d->size;
    const double early = chirp ? d->taper + t->backoff * t->scale / 2 : t->backoff * t->scale;
    const double middle = chirp ? (period + d->taper - 1) / 2 : (period - 1) / 2;
    if (n_done == 0) {
        plan_mixer(d, t, chirp, count, period);
    }
    double body = t->start;
    for (size_t symbol = 0; symbol < signal->n_symbols; symbol++, body += length) {
        body += t->scale * signal->prefixes[symbol];
        const double first = floor(body - early + 0.5), lead = (body - first) / length;
        if (symbol < n_done || (wanted && !wanted[symbol])) {
            continue;
        }
        if ((int64_t)first + (int64_t)count > end) {
            return symbol;
        }
        const double step = lead - (1 / length - 1 / period) * middle;
        const double carrier = t->phase_turns + t->cfo_turns * (first - t->start);
        samples_read(s, (int64_t)first, count, d->mixer, d->in, d->stride);
        fade_ramp(d->ramp, d->span, signal->bins[0] * step + signal->bin_offset * lead - carrier,
                  step);
        if (chirp) {
            fade_multiply(d->ramp, d->ramp, d->after, d->span);
        }
        transform_symbol(d, chirp, grid + symbol * signal->n_subcarriers);
    }
    return signal->n_symbols;
}

void demod_run(demod *d, samples *s, const timing *t, fade_cf *grid)
{
    demod_continue(d, s, t, NULL, 0, INT64_MAX, grid);
}
