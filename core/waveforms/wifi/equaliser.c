#include "equaliser.h"
#include "viterbi.h"

#include <fadescope/simd.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PILOTS = 4 };
static const int32_t pilot_subcarriers[PILOTS] = {-21, -7, 7, 21};
static const float pilot_values[PILOTS] = {1, 1, 1, -1};

/* The loops' gains. The pilots correct their own symbol, and cannot slip; the decisions, of twelve
 * times as many subcarriers, correct the next. The clock's loop settles in about 30 symbols, before
 * 40 ppm has turned the outermost subcarrier by 0.03 rad. */
#define PILOT_GAIN 0.5F
#define PHASE_GAIN 0.6
#define FREQUENCY_GAIN 0.08
#define SLOPE_GAIN 0.25
#define CLOCK_GAIN 0.015
/* The soft value of half the distance between two points, on a subcarrier of mean SNR. */
#define SOFT_UNIT 16.0F

void wifi_equaliser_init(wifi_equaliser *e, wifi_symbols *symbols, fade_arena *arena)
{
    *e = (wifi_equaliser){.symbols = symbols};
    e->taps = fade_arena_alloc(arena, (size_t)symbols->baseband->n_rx * WIFI_ROW, sizeof *e->taps);
    fade_wifi_scrambler(FADE_WIFI_POLARITY_START, e->polarity, sizeof e->polarity);
    for (size_t k = 0; k < WIFI_ROW; k++) {
        e->offsets[k] = (float)wifi_subcarrier(k);
    }
}

void wifi_equaliser_start(wifi_equaliser *e, const fade_cf *channel, size_t stride)
{
    /* A subcarrier 60 dB down is lost anyway, and this keeps its values finite. */
    static const float least_share = 1e-6F;
    const wifi_packet *p = e->symbols->packet;
    float snr[WIFI_ROW] = {0}, total = 1e-9F, used = 1e-9F;
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        const float weight = 1 / p->noise[rx];
        for (size_t k = 0; k < WIFI_ROW; k++) {
            snr[k] += weight * fade_power(channel[rx * stride + k]);
        }
    }
#pragma omp simd reduction(+ : total, used)
    for (size_t k = 0; k < WIFI_ROW; k++) {
        total += snr[k];
        used += snr[k] > 0 ? 1.0F : 0.0F;
    }
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        for (size_t k = 0; k < WIFI_ROW; k++) {
            e->taps[rx * WIFI_ROW + k] =
                conjf(channel[rx * stride + k]) *
                (1 / (p->noise[rx] * (snr[k] + least_share * total / WIFI_ROW)));
        }
    }
    for (size_t k = 0; k < WIFI_ROW; k++) {
        e->confidence[k] = snr[k] * (used / total);
        e->rotor_re[k] = 1;
        e->rotor_im[k] = 0;
    }
    e->phase_rad = e->phase_step_rad = e->slope_step_rad = 0;
}

/* Multiplies by exp(-j angle), for a small angle. */
FADE_INLINE void turn_back(float *re, float *im, float angle)
{
    const float cosine = 1 - angle * angle / 2, old_re = *re;
    *re = old_re * cosine + *im * angle;
    *im = *im * cosine - old_re * angle;
}

FADE_INLINE void equalise_loop(wifi_equaliser *restrict e, size_t nth, size_t rotation)
{
    float re[WIFI_ROW] = {0}, im[WIFI_ROW] = {0};
    for (size_t rx = 0; rx < e->symbols->packet->n_rx; rx++) {
        const float *row = (const float *)(e->symbols->rows + rx * WIFI_ROW);
        const float *taps = (const float *)(e->taps + rx * WIFI_ROW);
#pragma omp simd
        for (size_t k = 0; k < WIFI_ROW; k++) {
            re[k] += row[2 * k] * taps[2 * k] - row[2 * k + 1] * taps[2 * k + 1];
            im[k] += row[2 * k] * taps[2 * k + 1] + row[2 * k + 1] * taps[2 * k];
        }
    }
    for (size_t k = 0; k < WIFI_ROW; k++) {
        e->re[k] = re[k] * e->rotor_re[k] - im[k] * e->rotor_im[k];
        e->im[k] = re[k] * e->rotor_im[k] + im[k] * e->rotor_re[k];
    }
    const float sign = e->polarity[nth % FADE_WIFI_SCRAMBLER_PERIOD] ? -1.0F : 1.0F;
    float pilot_re = 0, pilot_im = 0, weights = 1e-9F;
    for (size_t i = 0; i < PILOTS; i++) {
        const size_t k = wifi_bin(pilot_subcarriers[i]);
        const float sent = sign * pilot_values[(i + rotation) % PILOTS];
        pilot_re += sent * e->confidence[k] * e->re[k];
        pilot_im += sent * e->confidence[k] * e->im[k];
        weights += e->confidence[k];
    }
    const float size = fabsf(pilot_re) + fabsf(pilot_im) / 2 + 1e-9F; /* near enough the modulus */
    const float sine = pilot_im / size, angle = PILOT_GAIN * (sine > 1 ? 1 : sine < -1 ? -1 : sine);
    float power_re = 0, power_im = 0, total = 1e-9F;
#pragma omp simd reduction(+ : power_re, power_im, total)
    for (size_t k = 0; k < WIFI_ROW; k++) {
        turn_back(&e->re[k], &e->im[k], angle);
        power_re += e->confidence[k] * e->re[k] * e->re[k];
        power_im += e->confidence[k] * e->im[k] * e->im[k];
        total += e->confidence[k];
    }
    e->power_re = power_re / total;
    e->power_im = power_im / total;
    e->pilot_level = pilot_re / weights;
    e->phase_rad += angle;
    e->phase_step_rad += FREQUENCY_GAIN * angle;
}
FADE_KERNEL(equalise, equalise_loop, (wifi_equaliser * e, size_t nth, size_t rotation),
            (e, nth, rotation))

void wifi_equaliser_read(wifi_equaliser *e, int64_t position, size_t nth, size_t rotation)
{
    e->phase_rad += e->phase_step_rad;
    wifi_symbols_read(e->symbols, position, e->phase_rad / (2 * FADE_PI));
    equalise(e, nth, rotation);
}

FADE_INLINE float limit(float value, float most)
{
    const float below = value < most ? value : most; /* and NaN becomes a number */
    return below > -most ? below : -most;
}

/* One axis, whose levels are the odd numbers. Each bit's max-log ratio is, near enough, a fold of
 * the one before. `values` gets the scale, and `nearest` the decisions. */
FADE_INLINE void demap_axis(const float *restrict confidence, float *restrict values, float scale,
                            uint32_t n_bits, int16_t *restrict soft, float *restrict nearest)
{
    const float top = (float)(1U << n_bits);
    float folded[WIFI_ROW];
    for (size_t k = 0; k < WIFI_ROW; k++) {
        folded[k] = values[k] = limit(values[k] * scale, 4 * top);
        nearest[k] = (float)(2 * (int32_t)((limit(values[k], top - 1) + top) / 2) + 1) - top;
    }
    for (uint32_t bit = 0; bit < n_bits; bit++, soft += WIFI_ROW) {
        const float middle = (float)(1U << (n_bits - bit - 1));
        for (size_t k = 0; k < WIFI_ROW; k++) {
            soft[k] = (int16_t)limit(SOFT_UNIT * confidence[k] * folded[k], WIFI_MAX_SOFT);
            folded[k] = middle - fabsf(folded[k]);
        }
    }
}

FADE_INLINE void demap_loop(wifi_equaliser *restrict e, uint32_t subcarrier_bits, bool quadrature)
{
    const uint32_t axis_bits = (subcarrier_bits + 1) / 2;
    const float power = subcarrier_bits == 1 ? 1 : (float)((1U << subcarrier_bits) - 1) * 2 / 3;
    float nearest_re[WIFI_ROW] = {0}, nearest_im[WIFI_ROW] = {0};
    if (!quadrature) {
        demap_axis(e->confidence, e->re, sqrtf(power), axis_bits, e->soft, nearest_re);
    }
    if (quadrature || subcarrier_bits > 1) {
        demap_axis(e->confidence, e->im, sqrtf(power), axis_bits,
                   e->soft + (quadrature ? 0 : axis_bits * WIFI_ROW), nearest_im);
    }
    /* Pilots are no points of the constellation. */
    for (size_t i = 0; i < PILOTS; i++) {
        nearest_re[wifi_bin(pilot_subcarriers[i])] = nearest_im[wifi_bin(pilot_subcarriers[i])] = 0;
    }
    /* A line through the phase errors, by weighted least squares. */
    float errors = 0, moments = 0, weights = 1e-9F, centre = 0, inertia = 0;
#pragma omp simd reduction(+ : errors, moments, weights, centre, inertia)
    for (size_t k = 0; k < WIFI_ROW; k++) {
        const float error =
            e->confidence[k] * (e->im[k] * nearest_re[k] - e->re[k] * nearest_im[k]);
        const float weight =
            e->confidence[k] * (nearest_re[k] * nearest_re[k] + nearest_im[k] * nearest_im[k]);
        errors += error;
        moments += error * e->offsets[k];
        weights += weight;
        centre += weight * e->offsets[k];
        inertia += weight * e->offsets[k] * e->offsets[k];
    }
    centre /= weights;
    const float phase = limit(errors / weights, 1);
    const float slope =
        limit((moments - centre * errors) / (inertia - centre * centre * weights + 1),
              1.0F / FADE_WIFI_EDGE);
    e->phase_rad += PHASE_GAIN * phase;
    e->phase_step_rad += FREQUENCY_GAIN * PHASE_GAIN * phase;
    /* 200 ppm turns each subcarrier this much further than its neighbour in a symbol. */
    static const float fastest_clock_rad = 1.6e-3F;
    e->slope_step_rad = limit((float)(e->slope_step_rad + CLOCK_GAIN * slope), fastest_clock_rad);
    const float step = (float)(SLOPE_GAIN * slope + e->slope_step_rad);
    for (size_t k = 0; k < WIFI_ROW; k++) {
        turn_back(&e->rotor_re[k], &e->rotor_im[k], step * (e->offsets[k] - centre));
    }
}
FADE_KERNEL(demap, demap_loop, (wifi_equaliser * e, uint32_t subcarrier_bits, bool quadrature),
            (e, subcarrier_bits, quadrature))

void wifi_equaliser_demap(wifi_equaliser *e, uint32_t subcarrier_bits, bool quadrature)
{
    demap(e, subcarrier_bits, quadrature);
}

void wifi_soft_places(const fade_wifi_mode *mode, bool ht, uint16_t *places)
{
    const int32_t edge = ht ? FADE_WIFI_EDGE : FADE_WIFI_LEGACY_EDGE;
    size_t bins[WIFI_ROW] = {0}, count = 0;
    for (int32_t k = -edge; k <= edge; k++) {
        if (k != 0 && abs(k) != pilot_subcarriers[2] && abs(k) != pilot_subcarriers[3]) {
            bins[count++] = wifi_bin(k);
        }
    }
    const size_t period = strlen(mode->kept);
    for (uint32_t i = 0, sent = 0; i < 2 * mode->data_bits; i++) {
        places[i] = WIFI_ERASED;
        if (mode->kept[i % period] == '1') {
            const uint32_t place = fade_wifi_interleave(mode, sent++);
            places[i] = (uint16_t)(place % mode->subcarrier_bits * WIFI_ROW +
                                   bins[place / mode->subcarrier_bits]);
        }
    }
}
