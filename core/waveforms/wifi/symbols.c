#include "symbols.h"

#include <fadescope/simd.h>
#include <math.h>

bool wifi_symbols_init(wifi_symbols *s, wifi_baseband *baseband, fade_arena *arena)
{
    const size_t size = (size_t)baseband->n_rx * WIFI_ROW;
    *s = (wifi_symbols){.baseband = baseband,
                        .fft = fade_fft_create(WIFI_ROW, FADE_FFT_FORWARD),
                        .mixer = fade_arena_alloc(arena, WIFI_ROW, sizeof(fade_cf)),
                        .samples = fade_arena_alloc(arena, size, sizeof(fade_cf)),
                        .rows = fade_arena_alloc(arena, size, sizeof(fade_cf))};
    for (size_t bin = 0; bin < WIFI_ROW; bin++) {
        s->training[bin] = fade_wifi_long_training(wifi_subcarrier(bin));
    }
    return s->fft && !arena->failed;
}

void wifi_symbols_free(wifi_symbols *s)
{
    fade_fft_destroy(s->fft);
}

void wifi_symbols_tune(wifi_symbols *s, const wifi_packet *packet)
{
    s->packet = packet;
    fade_ramp(s->mixer, WIFI_ROW, 0, -packet->cfo_turns);
}

FADE_INLINE void mix_loop(fade_cf *restrict x, const fade_cf *restrict mixer, fade_cf dc,
                          fade_cf scale)
{
    float *values = (float *)x;
    const float *turns = (const float *)mixer;
    for (size_t i = 0; i < 2 * (size_t)WIFI_ROW; i += 2) {
        const float re = values[i] - crealf(dc), im = values[i + 1] - cimagf(dc);
        const float by_re = turns[i] * crealf(scale) - turns[i + 1] * cimagf(scale);
        const float by_im = turns[i] * cimagf(scale) + turns[i + 1] * crealf(scale);
        values[i] = re * by_re - im * by_im;
        values[i + 1] = re * by_im + im * by_re;
    }
}
FADE_KERNEL(mix, mix_loop, (fade_cf * x, const fade_cf *mixer, fade_cf dc, fade_cf scale),
            (x, mixer, dc, scale))

void wifi_symbols_read(wifi_symbols *s, int64_t position, double turns)
{
    const wifi_packet *p = s->packet;
    const fade_cf scale = p->gain / sqrtf(WIFI_ROW) *
                          fade_turn(-turns - p->cfo_turns * (double)(position - p->window));
    wifi_baseband_read(s->baseband, position, WIFI_ROW, s->samples);
    for (size_t rx = 0; rx < p->n_rx; rx++) {
        mix(s->samples + rx * WIFI_ROW, s->mixer, p->dc[rx], scale);
        fade_fft_run(s->fft, s->samples + rx * WIFI_ROW, s->rows + rx * WIFI_ROW);
    }
}

void wifi_advance(const fade_cf *row, double delay_s, fade_cf *out)
{
    enum { HALF = WIFI_ROW / 2 };
    fade_cf ramp[WIFI_ROW];
    fade_ramp(ramp, WIFI_ROW, -HALF * delay_s * WIFI_SPACING_HZ, delay_s * WIFI_SPACING_HZ);
    fade_multiply(out, row, ramp + HALF, HALF);
    fade_multiply(out + HALF, row + HALF, ramp, HALF);
}
