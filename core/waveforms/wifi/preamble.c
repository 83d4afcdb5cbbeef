#include "preamble.h"
#include "profile.h"

#include <math.h>
#include <string.h>

enum {
    SPAN = WIFI_PROFILE_BINS,       /* samples searched for L-LTF, by transforms of the same size */
    LAGS = SPAN - 2 * WIFI_ROW + 1, /* at which both periods fit */
    SEARCH_LEAD = 80,               /* from the search's start to the candidate */
    SHORT_PERIOD = 16,
    SHORT_PART = 6 * SHORT_PERIOD, /* the end of L-STF, after gain control has settled */
    LTF_PREFIX = 32,
    MARGIN = WIFI_GUARD / 2,                       /* for paths before the strongest */
    PART = SHORT_PART + LTF_PREFIX + 2 * WIFI_ROW, /* from there to the end of L-LTF */
    USED = 2 * FADE_WIFI_LEGACY_EDGE,
};

/* The share of L-LTF's energy that its strongest path must have. Noise gives 1/64. */
#define LEAST_MATCH 0.07
/* The SNR, from how well the two periods agree, of a weak preamble (-3 dB) and a clear one. */
#define WEAK_SNR 0.5
#define CLEAR_SNR 4.0
/* The share of the delay profile that must lie in its best third. Anything else that repeats after
 * 64 samples has a flat profile. */
#define WEAK_SHARE 0.55
#define CLEAR_SHARE 0.85
/* DC has changed when the packet's own estimate is off by this many of its variances. */
#define DC_CHANGE 9.0
/* Keeps a ratio finite for a signal without noise: 70 dB. */
#define LEAST_NOISE 1e-7F

struct wifi_preamble {
    wifi_symbols *symbols;
    fade_fft *forward, *inverse;
    fade_cf *samples, *mixer, *matched, *in, *out;
    float taper[WIFI_ROW];
};

wifi_preamble *wifi_preamble_create(wifi_symbols *symbols, fade_arena *arena)
{
    wifi_preamble *p = fade_arena_alloc(arena, 1, sizeof *p);
    fade_cf *work =
        fade_arena_alloc(arena, (4 + (size_t)symbols->baseband->n_rx) * SPAN, sizeof *work);
    if (!p || !work) {
        return NULL;
    }
    *p = (wifi_preamble){.symbols = symbols,
                         .forward = fade_fft_create(SPAN, FADE_FFT_FORWARD),
                         .inverse = fade_fft_create(SPAN, FADE_FFT_INVERSE),
                         .mixer = work,
                         .matched = work + SPAN,
                         .in = work + 2 * SPAN,
                         .out = work + 3 * SPAN,
                         .samples = work + 4 * SPAN};
    if (!p->forward || !p->inverse) {
        wifi_preamble_free(p);
        return NULL;
    }
    for (int32_t k = -FADE_WIFI_LEGACY_EDGE; k <= FADE_WIFI_LEGACY_EDGE; k++) {
        p->taper[wifi_bin(k)] = (float)pow(cos(FADE_PI * k / (USED + 2)), 2);
        for (size_t n = 0; n < WIFI_ROW; n++) {
            p->in[n] += fade_wifi_long_training(k) * fade_turn(k * (double)n / WIFI_ROW);
        }
    }
    /* A filter of unit energy, with the inverse transform's scale. */
    fade_fft_run(p->forward, p->in, p->matched);
    for (size_t i = 0; i < SPAN; i++) {
        p->matched[i] = conjf(p->matched[i]) / (SPAN * sqrtf(USED * WIFI_ROW));
    }
    return p;
}

void wifi_preamble_free(wifi_preamble *p)
{
    if (p) {
        fade_fft_destroy(p->forward);
        fade_fft_destroy(p->inverse);
    }
}

static void remove_dc(fade_cf *x, size_t count, fade_cf dc, float gain)
{
    for (size_t i = 0; i < count; i++) {
        x[i] = (x[i] - dc) * gain;
    }
}

static void add_power(float *power, const fade_cf *x)
{
    for (size_t i = 0; i < SPAN; i++) {
        power[i] += fade_power(x[i]);
    }
}

/* Finds where L-LTF's first period starts on the strongest path, and sets the gain. */
static bool find_long_training(wifi_preamble *p, const wifi_candidate *c, wifi_packet *packet,
                               int64_t *position)
{
    wifi_baseband_read(p->symbols->baseband, c->position - SEARCH_LEAD, SPAN, p->samples);
    fade_ramp(p->mixer, SPAN, 0, -c->cfo_turns);
    float power[SPAN] = {0};
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        /* The mean, since DC may have changed with the gain. */
        fade_cf *x = p->samples + rx * SPAN, sum = 0;
        for (size_t i = 0; i < SPAN; i++) {
            sum += x[i];
        }
        remove_dc(x, SPAN, sum / SPAN, 1);
        fade_multiply(p->in, x, p->mixer, SPAN);
        fade_fft_run(p->forward, p->in, p->out);
        fade_multiply(p->in, p->out, p->matched, SPAN);
        fade_fft_run(p->inverse, p->in, p->out);
        add_power(power, p->out);
    }
    size_t best = 0;
    double most = 0, energy = 0;
    for (size_t lag = 0; lag < LAGS; lag++) {
        const double both = (double)power[lag] * power[lag + WIFI_ROW];
        if (both > most) {
            most = both;
            best = lag;
        }
    }
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        energy += fade_energy(p->samples + rx * SPAN + best, 2 * (size_t)WIFI_ROW) / 2;
    }
    *position = c->position - SEARCH_LEAD + (int64_t)best;
    if (!(energy > 1e-30) || !(sqrt(most) > LEAST_MATCH * energy)) {
        return false;
    }
    packet->gain = (float)sqrt(packet->n_rx * (double)WIFI_ROW / energy);
    return true;
}

/* Leaves what does not repeat with L-STF's period. */
static void remove_periodic(fade_cf *x)
{
    fade_cf mean[SHORT_PERIOD] = {0};
    for (size_t first = 0; first < SHORT_PART; first += SHORT_PERIOD) {
        for (size_t i = 0; i < SHORT_PERIOD; i++) {
            mean[i] += x[first + i] * ((float)SHORT_PERIOD / SHORT_PART);
        }
    }
    for (size_t first = 0; first < SHORT_PART; first += SHORT_PERIOD) {
        for (size_t i = 0; i < SHORT_PERIOD; i++) {
            x[first + i] -= mean[i];
        }
    }
}

/* After mixing, L-STF is periodic and DC is a tone, which least squares tells apart. The detector's
 * long mean is more precise, and stands unless this refutes it. */
static void settle_dc(wifi_preamble *p, const wifi_candidate *c, wifi_packet *packet)
{
    fade_cf tone[SHORT_PART], rest[SHORT_PART];
    memcpy(tone, p->mixer, sizeof tone);
    remove_periodic(tone);
    const double tone_energy = fade_energy(tone, SHORT_PART);
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        fade_cf *x = p->samples + rx * PART, change = 0;
        remove_dc(x, PART, c->dc[rx], packet->gain);
        fade_multiply(rest, x, p->mixer, SHORT_PART);
        remove_periodic(rest);
        const fade_cf overlap = fade_dot(rest, tone, SHORT_PART);
        const double explained = tone_energy > 1 ? fade_power(overlap) / tone_energy : 0;
        const double noise =
            (fade_energy(rest, SHORT_PART) - explained) / (SHORT_PART - SHORT_PERIOD - 1);
        if (explained > DC_CHANGE * fmax(noise, LEAST_NOISE)) {
            change = overlap / (float)tone_energy;
            remove_dc(x, PART, change, 1);
        }
        packet->dc[rx] = c->dc[rx] + change / packet->gain;
    }
}

/* Refines the offset by the turn from one period of L-LTF to the next. */
static void refine_offset(const wifi_preamble *p, const wifi_candidate *c, wifi_packet *packet)
{
    fade_cf lagged = 0;
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        const fade_cf *first = p->samples + rx * PART + SHORT_PART + LTF_PREFIX;
        lagged += fade_dot(first + WIFI_ROW, first, WIFI_ROW);
    }
    const double rest = cargf(lagged * fade_turn(-c->cfo_turns * WIFI_ROW)) / (2 * FADE_PI);
    packet->cfo_turns = c->cfo_turns + rest / WIFI_ROW;
}

static void estimate_channel(wifi_preamble *p, wifi_packet *packet)
{
    wifi_symbols *s = p->symbols;
    for (size_t period = 0; period < 2; period++) {
        wifi_symbols_read(s, packet->window + (int64_t)(period * WIFI_ROW), 0);
        for (size_t rx = 0; rx < packet->n_rx; rx++) {
            memcpy(packet->ltf + (2 * rx + period) * WIFI_ROW, s->rows + rx * WIFI_ROW,
                   WIFI_ROW * sizeof *s->rows);
        }
    }
    double power = 0, noise = 0;
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        const fade_cf *first = packet->ltf + 2 * rx * WIFI_ROW, *second = first + WIFI_ROW;
        fade_cf *channel = packet->channel + rx * WIFI_ROW, difference[WIFI_ROW];
        for (size_t k = 0; k < WIFI_ROW; k++) {
            const float sign = p->taper[k] > 0 ? s->training[k] : 0;
            channel[k] = (first[k] + second[k]) * (sign / 2);
            difference[k] = (first[k] - second[k]) * sign;
        }
        packet->noise[rx] = (float)fade_energy(difference, WIFI_ROW) / (2 * USED) + LEAST_NOISE;
        noise += packet->noise[rx];
        power += fade_energy(channel, WIFI_ROW) / USED;
    }
    packet->snr_lin = power / noise - 0.5;
}

static void measure_profile(wifi_preamble *p, wifi_packet *packet)
{
    memset(packet->profile, 0, sizeof packet->profile);
    memset(p->in, 0, SPAN * sizeof *p->in);
    for (size_t rx = 0; rx < packet->n_rx; rx++) {
        for (size_t k = 0; k < WIFI_ROW; k++) {
            p->in[k < WIFI_ROW / 2 ? k : k + SPAN - WIFI_ROW] =
                p->taper[k] * packet->channel[rx * WIFI_ROW + k];
        }
        fade_fft_run(p->inverse, p->in, p->out);
        add_power(packet->profile, p->out);
    }
    wifi_profile_normalise(packet->profile);
    packet->peak_s = wifi_profile_peak_s(packet->profile);
}

wifi_evidence wifi_preamble_read(wifi_preamble *p, const wifi_candidate *candidate,
                                 wifi_packet *packet)
{
    int64_t position = 0;
    if (!find_long_training(p, candidate, packet, &position)) {
        return WIFI_NO_PREAMBLE;
    }
    packet->window = position - MARGIN;
    wifi_baseband_read(p->symbols->baseband, packet->window - LTF_PREFIX - SHORT_PART, PART,
                       p->samples);
    settle_dc(p, candidate, packet);
    refine_offset(p, candidate, packet);
    wifi_symbols_tune(p->symbols, packet);
    estimate_channel(p, packet);
    if (!(packet->snr_lin > WEAK_SNR)) {
        return WIFI_NO_PREAMBLE;
    }
    measure_profile(p, packet);
    const double share = wifi_profile_concentration(packet->profile);
    if (!(share > WEAK_SHARE)) {
        return WIFI_NO_PREAMBLE;
    }
    const int64_t move = wifi_profile_window(packet->profile, WIFI_GUARD);
    packet->short_window = packet->window + wifi_profile_window(packet->profile, WIFI_GUARD / 2);
    packet->arrival = (double)(packet->window + WIFI_AT_START) + packet->peak_s * FADE_WIFI_RATE_HZ;
    if (move) {
        packet->window += move;
        estimate_channel(p, packet);
        measure_profile(p, packet);
    }
    return packet->snr_lin > CLEAR_SNR && share > CLEAR_SHARE ? WIFI_CLEAR_PREAMBLE
           : packet->snr_lin > WEAK_SNR                       ? WIFI_WEAK_PREAMBLE
                                                              : WIFI_NO_PREAMBLE;
}
