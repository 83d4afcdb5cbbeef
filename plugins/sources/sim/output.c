#include "output.h"

#include "kernels.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

double sim_full_scale(fade_sample_type type)
{
    return type == FADE_CI16 ? 32768 : type == FADE_CI8 ? 128 : type == FADE_CU8 ? 127.5 : 0;
}

FADE_INLINE int32_t quantise(float value, float low, float high)
{
    value = value > low ? value : low;
    return (int32_t)rintf(value < high ? value : high);
}

/* Inlined with a constant size, the copy is one move. */
FADE_INLINE void scatter(char *out, const void *row, size_t size, size_t n_channels, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        memcpy(out + i * n_channels * size, (const char *)row + i * size, size);
    }
}

FADE_INLINE void store_loop(fade_sample_type type, const float *row, size_t n_channels, size_t n,
                            char *out)
{
    const float scale = (float)sim_full_scale(type);
    if (type == FADE_CF32) {
        scatter(out, row, sizeof(fade_cf), n_channels, n);
    } else if (type == FADE_CI16) {
        int16_t words[2 * SIM_CHUNK];
        for (size_t i = 0; i < 2 * n; i++) {
            words[i] = (int16_t)quantise(scale * row[i], INT16_MIN, INT16_MAX);
        }
        scatter(out, words, 2 * sizeof *words, n_channels, n);
    } else {
        const float zero = type == FADE_CU8 ? scale : 0, low = type == FADE_CU8 ? 0 : INT8_MIN;
        uint8_t bytes[2 * SIM_CHUNK];
        for (size_t i = 0; i < 2 * n; i++) {
            bytes[i] = (uint8_t)quantise(scale * row[i] + zero, low, low + UINT8_MAX);
        }
        scatter(out, bytes, 2 * sizeof *bytes, n_channels, n);
    }
}
FADE_KERNEL(store, store_loop,
            (fade_sample_type type, const float *row, size_t n_channels, size_t n, char *out),
            (type, row, n_channels, n, out))

void sim_store(fade_sample_type type, const fade_cf *rows, uint32_t n_channels, size_t n, void *out)
{
    for (size_t channel = 0; channel < n_channels; channel++) {
        store(type, (const float *)(rows + channel * SIM_CHUNK), n_channels, n,
              (char *)out + channel * fade_sample_size(type));
    }
}
