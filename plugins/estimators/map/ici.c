/* A channel that changes linearly within a symbol adds to subcarrier k the sum over d of
 * c(d) z(k + d), where z is the channel's change over the symbol times what was sent. The data is
 * estimated linearly, so its modulation need not be known. |c(d)| is 1 / (2 pi d), but its phase
 * depends on where the front end put the FFT window, and a grid that no FFT made has no ICI. So the
 * taps c are fitted to the pilots' residuals in earlier frames. */
#include "ici.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* Of the noise. Removing less would gain under 0.4 dB. */
#define LEAST_ICI_SHARE 0.1
/* The taps change only when the front end moves its window. */
#define MEMORY_FRAMES 32.0
/* Of the Gram matrix's diagonal: keeps it positive definite in single precision. */
#define DIAGONAL_LOADING 1e-5F

static void find_bins(map_ici *ici, fade_arena *arena)
{
    const double *freqs_hz = ici->layout->freqs_hz;
    const size_t n = ici->layout->n_subcarriers;
    for (size_t k = 1; k < n; k++) {
        ici->body_s = fmax(ici->body_s, 1 / (freqs_hz[k] - freqs_hz[k - 1]));
    }
    ici->bins[0] = MAP_ICI_REACH;
    for (size_t k = 1; k < n; k++) {
        const double gap = (freqs_hz[k] - freqs_hz[k - 1]) * ici->body_s;
        ici->bins[k] = ici->bins[k - 1] + (uint32_t)lround(fmin(gap, MAP_ICI_REACH + 1));
    }
    ici->drift = fade_arena_alloc(arena, ici->bins[n - 1] + MAP_ICI_REACH + 1, sizeof(fade_cf));
}

static void find_pilots(map_ici_row *row, const fade_layout *layout, size_t symbol,
                        fade_arena *arena)
{
    const uint8_t *elements = layout->elements + symbol * layout->n_subcarriers;
    row->subcarriers = fade_arena_alloc(arena, layout->n_subcarriers, sizeof *row->subcarriers);
    for (uint32_t k = 0; row->subcarriers && k < layout->n_subcarriers; k++) {
        if (elements[k] == FADE_ELEMENT_PILOT) {
            row->subcarriers[row->count++] = k;
        }
    }
    row->residuals = fade_arena_alloc(arena, (size_t)layout->n_rx * row->count, sizeof(fade_cf));
    row->predicted = fade_arena_alloc(arena, (size_t)layout->n_rx * row->count, sizeof(fade_cf));
}

void map_ici_init(map_ici *ici, const fade_layout *layout, fade_arena *arena)
{
    *ici = (map_ici){.layout = layout};
    if (layout->n_symbols < 2 || layout->flags & FADE_LAYOUT_INCOHERENT) {
        return;
    }
    const size_t n = layout->n_subcarriers, n_tx = layout->n_tx, n_rx = layout->n_rx;
    ici->bins = fade_arena_alloc(arena, n, sizeof *ici->bins);
    ici->rows = fade_arena_alloc(arena, layout->n_symbols, sizeof *ici->rows);
    ici->gram = fade_arena_alloc(arena, n_tx * n_tx * n, sizeof *ici->gram);
    ici->sent = fade_arena_alloc(arena, n_tx * n, sizeof *ici->sent);
    ici->work = fade_arena_alloc(arena, n, sizeof *ici->work);
    ici->cleaned = fade_arena_alloc(arena, n_rx * layout->n_symbols * n, sizeof *ici->cleaned);
    ici->noise_shares = fade_arena_alloc(arena, n_rx, sizeof *ici->noise_shares);
    if (arena->failed) {
        return;
    }
    find_bins(ici, arena);
    for (size_t m = 0; m < layout->n_symbols; m++) {
        find_pilots(&ici->rows[m], layout, m, arena);
    }
}

void map_ici_reset(map_ici *ici)
{
    ici->sums = (map_ici_sums){0};
}

bool map_ici_matters(const map_ici *ici, map_window doppler_hz, const map_levels *levels)
{
    const size_t n_rx = ici->layout->n_rx;
    double snr = 0;
    for (size_t link = 0; link < ici->layout->n_tx * n_rx; link++) {
        snr += 1 / (levels->ridges[link] * (double)n_rx);
    }
    const double mean_square = pow(doppler_hz.centre, 2) + pow(doppler_hz.width, 2) / 12;
    const double ici_share = pow(2 * FADE_PI * ici->body_s, 2) * mean_square / 12;
    return levels->has_signal && levels->noise_measured && ici_share * snr > LEAST_ICI_SHARE;
}

/* sum += share x a x b, or with `conjugate` share x conj(a) x b */
FADE_INLINE void products_loop(fade_cf *restrict sum, const fade_cf *a, const fade_cf *b,
                               float share, bool conjugate, size_t n)
{
    const float *x = (const float *)a, *y = (const float *)b, turned = conjugate ? -share : share;
    float *out = (float *)sum;
    for (size_t k = 0; k < n; k++) {
        const float re = share * x[2 * k], im = turned * x[2 * k + 1];
        out[2 * k] += re * y[2 * k] - im * y[2 * k + 1];
        out[2 * k + 1] += re * y[2 * k + 1] + im * y[2 * k];
    }
}
FADE_KERNEL(add_products, products_loop,
            (fade_cf * sum, const fade_cf *a, const fade_cf *b, float share, bool conjugate,
             size_t n),
            (sum, a, b, share, conjugate, n))

static const fade_cf *channel_row(const fade_layout *layout, const fade_cf *channel, size_t tx,
                                  size_t rx, size_t symbol)
{
    return channel +
           ((tx * layout->n_rx + rx) * layout->n_symbols + symbol) * layout->n_subcarriers;
}

static fade_cf *gram_row(const map_ici *ici, size_t i, size_t j)
{
    return ici->gram + (i * ici->layout->n_tx + j) * ici->layout->n_subcarriers;
}

/* Solves (I + gram) x = sent in place, on every subcarrier at once, by Gauss-Jordan elimination. */
static void solve_layers(const map_ici *ici)
{
    const size_t n = ici->layout->n_subcarriers, n_tx = ici->layout->n_tx;
    for (size_t i = 0; i < n_tx; i++) {
        fade_cf *diagonal = gram_row(ici, i, i);
        for (size_t k = 0; k < n; k++) {
            diagonal[k] = 1 + (1 + DIAGONAL_LOADING) * crealf(diagonal[k]);
        }
    }
    for (size_t p = 0; p < n_tx; p++) {
        fade_cf *inverse = gram_row(ici, p, p), *solved = ici->sent + p * n;
        for (size_t k = 0; k < n; k++) {
            inverse[k] = 1 / crealf(inverse[k]);
        }
        fade_multiply(solved, solved, inverse, n);
        for (size_t j = p + 1; j < n_tx; j++) {
            fade_multiply(gram_row(ici, p, j), gram_row(ici, p, j), inverse, n);
        }
        for (size_t i = 0; i < n_tx; i++) {
            if (i == p) {
                continue;
            }
            add_products(ici->sent + i * n, gram_row(ici, i, p), solved, -1, false, n);
            for (size_t j = p + 1; j < n_tx; j++) {
                add_products(gram_row(ici, i, j), gram_row(ici, i, p), gram_row(ici, p, j), -1,
                             false, n);
            }
        }
    }
}

/* Fills `sent` with the pilots, and the MMSE estimate of the data. */
static void estimate_sent(const map_ici *ici, const fade_frame *frame, const fade_cf *channel,
                          const map_receiver *receivers, size_t symbol)
{
    const fade_layout *layout = ici->layout;
    const size_t n = layout->n_subcarriers, n_tx = layout->n_tx, plane = layout->n_symbols * n;
    memset(ici->gram, 0, n_tx * n_tx * n * sizeof *ici->gram);
    memset(ici->sent, 0, n_tx * n * sizeof *ici->sent);
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        const float weight = receivers[rx].noise_lin > 0 ? (float)(1 / receivers[rx].noise_lin) : 0;
        for (size_t i = 0; i < n_tx; i++) {
            const fade_cf *h = channel_row(layout, channel, i, rx, symbol);
            add_products(ici->sent + i * n, h, frame->received + rx * plane + symbol * n, weight,
                         true, n);
            for (size_t j = 0; j < n_tx; j++) {
                add_products(gram_row(ici, i, j), h, channel_row(layout, channel, j, rx, symbol),
                             weight, true, n);
            }
        }
    }
    solve_layers(ici);
    for (size_t k = 0; k < n; k++) {
        if (layout->elements[symbol * n + k] != FADE_ELEMENT_DATA) {
            for (size_t tx = 0; tx < n_tx; tx++) {
                ici->sent[tx * n + k] = frame->pilots[tx * plane + symbol * n + k];
            }
        }
    }
}

/* Fills `drift`, times `scale`, from the symbols on either side. */
static void find_drift(const map_ici *ici, const double *times_s, const fade_cf *channel, size_t rx,
                       size_t symbol, double scale)
{
    const fade_layout *layout = ici->layout;
    const size_t n = layout->n_subcarriers;
    const size_t before = map_max(symbol, 1) - 1,
                 after = map_min(symbol + 2, layout->n_symbols) - 1;
    const double apart_s = times_s[after] - times_s[before];
    const float share = apart_s > 0 ? (float)(scale * ici->body_s / apart_s) : 0;
    memset(ici->work, 0, n * sizeof *ici->work);
    for (size_t tx = 0; tx < layout->n_tx; tx++) {
        const fade_cf *sent = ici->sent + tx * n;
        add_products(ici->work, channel_row(layout, channel, tx, rx, after), sent, share, false, n);
        add_products(ici->work, channel_row(layout, channel, tx, rx, before), sent, -share, false,
                     n);
    }
    for (size_t k = 0; k < n; k++) {
        ici->drift[ici->bins[k]] = ici->work[k];
    }
}

static void find_residuals(const map_ici *ici, const fade_frame *frame, const fade_cf *channel,
                           size_t rx, size_t symbol, float scale)
{
    const fade_layout *layout = ici->layout;
    const map_ici_row *row = &ici->rows[symbol];
    const size_t n = layout->n_subcarriers;
    for (size_t p = 0; p < row->count; p++) {
        const size_t k = row->subcarriers[p];
        fade_cf rest = frame->received[(rx * layout->n_symbols + symbol) * n + k];
        for (size_t tx = 0; tx < layout->n_tx; tx++) {
            rest -= channel_row(layout, channel, tx, rx, symbol)[k] * ici->sent[tx * n + k];
        }
        row->residuals[rx * row->count + p] = scale * rest;
    }
}

/* Predicts one antenna's ICI in one symbol by `taps`, and adds the symbol to the sums. */
FADE_INLINE void predict_loop(map_ici *ici, const fade_cf *taps, const map_ici_row *row, size_t rx)
{
    const float *c = (const float *)taps;
    float re[MAP_ICI_TAPS] = {0}, im[MAP_ICI_TAPS] = {0}, energies[MAP_ICI_TAPS] = {0};
    for (size_t p = 0; p < row->count; p++) {
        const float *z =
            (const float *)(ici->drift + ici->bins[row->subcarriers[p]] - MAP_ICI_REACH);
        const fade_cf residual = row->residuals[rx * row->count + p];
        float sum_re = 0, sum_im = 0;
#pragma omp simd reduction(+ : sum_re, sum_im)
        for (size_t d = 0; d < MAP_ICI_TAPS; d++) {
            const float x = z[2 * d], y = z[2 * d + 1];
            sum_re += c[2 * d] * x - c[2 * d + 1] * y;
            sum_im += c[2 * d] * y + c[2 * d + 1] * x;
            re[d] += crealf(residual) * x + cimagf(residual) * y;
            im[d] += cimagf(residual) * x - crealf(residual) * y;
            energies[d] += x * x + y * y;
        }
        row->predicted[rx * row->count + p] = CMPLXF(sum_re, sum_im);
    }
    for (size_t d = 0; d < MAP_ICI_TAPS; d++) {
        ici->sums.products[d] += CMPLX(re[d], im[d]);
        ici->sums.energies[d] += energies[d];
    }
}
FADE_KERNEL(predict, predict_loop,
            (map_ici * ici, const fade_cf *taps, const map_ici_row *row, size_t rx),
            (ici, taps, row, rx))

/* The residuals have unit noise, so a tap's variance is one over its energy. Each tap is shrunk by
 * that, as by a Wiener filter. The middle one would be the channel itself, and stays 0. */
static void solve_taps(map_ici_sums *sums, fade_cf *taps)
{
    for (size_t d = 0; d < MAP_ICI_TAPS; d++) {
        const double energy = sums->energies[d], power = pow(cabs(sums->products[d]), 2);
        const bool shows = d != MAP_ICI_REACH && energy > 0 && power > energy;
        taps[d] = shows ? (fade_cf)(sums->products[d] / energy * (1 - energy / power)) : 0;
        sums->products[d] *= 1 - 1 / MEMORY_FRAMES;
        sums->energies[d] *= 1 - 1 / MEMORY_FRAMES;
    }
}

/* The share of the prediction that fits this frame best, so that wrong taps do no harm. */
static float fitted_share(const map_ici *ici)
{
    double product = 0, energy = 0;
    for (const map_ici_row *row = ici->rows; row < ici->rows + ici->layout->n_symbols; row++) {
        const size_t n = (size_t)ici->layout->n_rx * row->count;
        product += crealf(fade_dot(row->residuals, row->predicted, n));
        energy += fade_energy(row->predicted, n);
    }
    return energy > 0 ? (float)fmin(1, product / energy) : 0;
}

static void subtract(const map_ici *ici, const fade_frame *frame, size_t rx, double noise_lin,
                     float share)
{
    const fade_layout *layout = ici->layout;
    const float amplitude = (float)sqrt(noise_lin);
    double before = 0, after = 0;
    for (size_t m = 0; m < layout->n_symbols; m++) {
        const map_ici_row *row = &ici->rows[m];
        const size_t first = (rx * layout->n_symbols + m) * layout->n_subcarriers;
        for (size_t p = 0; p < row->count; p++) {
            const size_t at = first + row->subcarriers[p];
            const fade_cf residual = row->residuals[rx * row->count + p];
            const fade_cf removed = share * row->predicted[rx * row->count + p];
            ici->cleaned[at] = frame->received[at] - amplitude * removed;
            before += fade_power(residual);
            after += fade_power(residual - removed);
        }
    }
    ici->noise_shares[rx] = before > 0 ? after / before : 1;
}

bool map_ici_cancel(map_ici *ici, const fade_frame *frame, const fade_cf *channel,
                    const map_receiver *receivers)
{
    const fade_layout *layout = ici->layout;
    fade_cf taps[MAP_ICI_TAPS];
    solve_taps(&ici->sums, taps);
    for (size_t m = 0; m < layout->n_symbols; m++) {
        if (ici->rows[m].count == 0) {
            continue;
        }
        estimate_sent(ici, frame, channel, receivers, m);
        for (size_t rx = 0; rx < layout->n_rx; rx++) {
            const double noise_lin = receivers[rx].noise_lin;
            const double scale = noise_lin > 0 ? 1 / sqrt(noise_lin) : 0;
            find_residuals(ici, frame, channel, rx, m, (float)scale);
            find_drift(ici, frame->times_s, channel, rx, m, scale);
            predict(ici, taps, &ici->rows[m], rx);
        }
    }
    const float share = fitted_share(ici);
    for (size_t rx = 0; share > 0 && rx < layout->n_rx; rx++) {
        subtract(ici, frame, rx, receivers[rx].noise_lin, share);
    }
    return share > 0;
}
