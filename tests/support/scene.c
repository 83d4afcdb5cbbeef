#include "rig.h"
#include "suite.h"

#include "frontend/describe.h"
#include "loader/buffers.h"
#include "settings/settings.h"

#include <fadescope/array.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A scene with what keeps its layout alive. */
typedef struct {
    scene visible;
    settings *settings;
    fade_signal signal;
    uint32_t n_pilot_frames;
} whole_scene;

static scene *finish(whole_scene *w, uint32_t n_rx, double carrier_hz, uint64_t seed)
{
    scene *s = &w->visible;
    fade_layout *l = &s->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    fade_point *positions_m = fade_arena_alloc(&s->arena, n_rx, sizeof *positions_m);
    s->channel = fade_arena_alloc(&s->arena, layout_channel_size(l), sizeof(fade_cf));
    s->received = fade_arena_alloc(&s->arena, n_rx * plane, sizeof(fade_cf));
    s->sent = fade_arena_alloc(&s->arena, l->n_tx * plane, sizeof(fade_cf));
    s->bits = fade_arena_alloc(&s->arena, layout_bits(l), 1);
    ck_assert(!s->arena.failed);
    l->carrier_hz = carrier_hz;
    l->positions_m = array_place(&w->settings->array, n_rx, positions_m) ? positions_m : NULL;
    s->rng = fade_rng_seed(seed, 0);
    s->frame = (fade_frame){sizeof s->frame, 0, 0, l->times_s, s->received, l->pilots};
    return s;
}

static whole_scene *start(const char *yaml)
{
    fade_error err = {0};
    whole_scene *w = calloc(1, sizeof *w);
    ck_assert_ptr_nonnull(w);
    w->settings = settings_load(&(settings_request){.text = yaml}, &err);
    ck_assert_msg(w->settings != NULL, "%s", err.message);
    w->signal = w->settings->waveform.signal;
    return w;
}

scene *scene_create(const char *yaml, uint32_t n_rx, double rate_hz, double carrier_hz,
                    uint64_t seed)
{
    whole_scene *w = start(yaml);
    const waveform_settings *keys = &w->settings->waveform;
    frame_shape shape;
    ck_assert_msg(keys->kind->identify != NULL, "the keys do not fix this waveform's frames");
    /* A cell is taken whole, whatever the rate. */
    ck_assert(keys->kind->identify(&w->visible.arena, keys,
                                   keys->kind->sender_keys ? 30.72e6 : rate_hz, n_rx, &w->signal,
                                   &shape));
    w->visible.layout = shape.layout;
    w->n_pilot_frames = shape.n_pilot_frames;
    return finish(w, n_rx, carrier_hz, seed);
}

scene *scene_with_pilots(const char *yaml, const fade_cf *pilots, uint32_t n_tx, uint32_t n_symbols,
                         uint32_t n_subcarriers, uint32_t n_rx, double rate_hz, double carrier_hz,
                         uint64_t seed)
{
    whole_scene *w = start(yaml);
    const size_t bytes = sizeof *pilots * n_tx * n_symbols * n_subcarriers;
    w->signal.pilots = memcpy(fade_arena_alloc(&w->visible.arena, bytes, 1), pilots, bytes);
    w->signal.n_tx = n_tx;
    w->signal.n_symbols = n_symbols;
    w->signal.n_subcarriers = n_subcarriers;
    ck_assert(describe_plain_grid(&w->visible.arena, &w->signal, w->signal.prefixes[0]));
    ck_assert(describe_layout(&w->visible.arena, &w->signal, rate_hz, n_rx, &w->visible.layout));
    w->n_pilot_frames = 1;
    return finish(w, n_rx, carrier_hz, seed);
}

double scene_time_s(const scene *s)
{
    return (double)s->n_sent * s->layout.frame_period_s;
}

void scene_clear(scene *s)
{
    memset(s->channel, 0, layout_channel_size(&s->layout) * sizeof *s->channel);
}

/* Adds gains[link][symbol] times one delay's response to `n_links` links from `first`. */
static void add_tap(scene *s, size_t first, size_t n_links, const fade_cf *gains, double delay_s)
{
    const fade_layout *l = &s->layout;
    fade_cf *response = malloc(l->n_subcarriers * sizeof *response);
    ck_assert_ptr_nonnull(response);
    for (size_t k = 0; k < l->n_subcarriers; k++) {
        response[k] = fade_turn(-l->freqs_hz[k] * delay_s);
    }
    for (size_t row = 0; row < n_links * l->n_symbols; row++) {
        fade_cf *out = s->channel + (first * l->n_symbols + row) * l->n_subcarriers;
        for (size_t k = 0; k < l->n_subcarriers; k++) {
            out[k] += gains[row] * response[k];
        }
    }
    free(response);
}

void scene_add_path(scene *s, uint32_t tx, fade_cf gain, double delay_s, double doa_deg,
                    double doppler_hz)
{
    const fade_layout *l = &s->layout;
    const bool steered = l->positions_m && l->carrier_hz > 0 && isfinite(doa_deg);
    fade_cf steering[FADE_MAX_CHANNELS],
        *gains = calloc((size_t)l->n_rx * l->n_symbols, sizeof *gains);
    ck_assert_ptr_nonnull(gains);
    if (steered) {
        fade_array_steer(l, doa_deg, steering);
    }
    for (size_t rx = 0; rx < l->n_rx; rx++) {
        for (size_t t = 0; t < l->n_symbols; t++) {
            gains[rx * l->n_symbols + t] =
                gain * (steered ? steering[rx] : 1) *
                fade_turn(doppler_hz * (scene_time_s(s) + s->frame.times_s[t]));
        }
    }
    add_tap(s, (size_t)tx * l->n_rx, l->n_rx, gains, delay_s);
    free(gains);
}

void scene_fade(scene *s, uint64_t seed, const double *delays_s, const double *powers,
                size_t n_taps, double doppler_hz)
{
    enum { RAYS = 32 };
    const fade_layout *l = &s->layout;
    const size_t n_links = (size_t)l->n_tx * l->n_rx;
    fade_rng rng = fade_rng_seed(seed, 1);
    scene_clear(s);
    for (size_t tap = 0; tap < n_taps; tap++) {
        fade_cf *gains = calloc(n_links * l->n_symbols, sizeof *gains);
        ck_assert_ptr_nonnull(gains);
        const float amplitude = (float)sqrt(powers[tap] / RAYS);
        for (size_t ray = 0; ray < n_links * RAYS; ray++) {
            const double shift_hz = doppler_hz * cos(2 * FADE_PI * fade_rng_uniform(&rng));
            const double start = fade_rng_uniform(&rng) + shift_hz * scene_time_s(s);
            for (size_t t = 0; t < l->n_symbols; t++) {
                gains[ray / RAYS * l->n_symbols + t] +=
                    amplitude * fade_turn(start + shift_hz * s->frame.times_s[t]);
            }
        }
        add_tap(s, 0, n_links, gains, delays_s[tap]);
        free(gains);
    }
}

static void spread_by_dft(fade_cf *row, size_t width)
{
    fade_cf *plain = malloc(width * sizeof *plain);
    fade_fft *fft = fade_fft_create(width, FADE_FFT_FORWARD);
    ck_assert(plain && fft);
    for (size_t k = 0; k < width; k++) {
        plain[k] = row[k] / sqrtf((float)width);
    }
    fade_fft_run(fft, plain, row);
    fade_fft_destroy(fft);
    free(plain);
}

static void fill_data(scene *s)
{
    const fade_layout *l = &s->layout;
    const size_t width = l->n_subcarriers, plane = l->n_symbols * width;
    for (size_t i = 0; i < layout_bits(l); i++) {
        s->bits[i] = fade_rng_bits(&s->rng) & 1;
    }
    memcpy(s->sent, s->frame.pilots, l->n_tx * plane * sizeof *s->sent);
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        size_t next = 0;
        for (size_t t = 0; t < l->n_symbols; t++) {
            fade_cf *row = s->sent + tx * plane + t * width;
            bool any = false;
            for (size_t k = 0; k < width && next < l->n_data; k++) {
                if (l->elements[t * width + k] == FADE_ELEMENT_DATA) {
                    fade_qam_map(l->modulation, s->bits + (next * l->n_tx + tx) * l->modulation,
                                 &row[k], 1);
                    row[k] *= l->spreading == FADE_SPREAD_CODE ? l->code_spectrum[k] : 1;
                    next += l->spreading != FADE_SPREAD_CODE;
                    any = true;
                }
            }
            next += any && l->spreading == FADE_SPREAD_CODE;
            if (any && l->spreading == FADE_SPREAD_DFT) {
                spread_by_dft(row, width);
            }
        }
    }
}

const fade_frame *scene_send(scene *s, double noise_power_lin)
{
    const fade_layout *l = &s->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const whole_scene *w = (const whole_scene *)s;
    const size_t nth = l->pilots == w->signal.pilots ? s->n_sent % w->n_pilot_frames : 0;
    s->frame.pilots = l->pilots + nth * l->n_tx * plane;
    s->frame.time_s = scene_time_s(s);
    s->frame.index = s->n_sent++;
    fill_data(s);
    const float amplitude = (float)sqrt(noise_power_lin);
    for (size_t rx = 0; rx < l->n_rx; rx++) {
        for (size_t i = 0; i < plane; i++) {
            fade_cf sum = amplitude * fade_rng_gauss(&s->rng);
            for (size_t tx = 0; tx < l->n_tx; tx++) {
                sum += s->channel[(tx * l->n_rx + rx) * plane + i] * s->sent[tx * plane + i];
            }
            s->received[rx * plane + i] = sum;
        }
    }
    return &s->frame;
}

void scene_destroy(scene *s)
{
    if (s) {
        settings_release(((whole_scene *)s)->settings);
        fade_arena_free(&s->arena);
        free(s);
    }
}
