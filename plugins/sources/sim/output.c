#include "output.h"

#include "kernels.h"

#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* The usual array gets a loop of its own, which the compiler interleaves with whole vectors. */
enum { GROUP = 4 };

FADE_INLINE int32_t quantise(float value, float low, float high)
{
    value = value > low ? value : low;
    return (int32_t)rintf(value < high ? value : high);
}

/* From rows[count][SIM_CHUNK]. Inlined with a constant size and count, the copies are moves. */
FADE_INLINE void scatter(char *restrict out, const void *rows, size_t size, size_t count,
                         size_t n_channels, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t row = 0; row < count; row++) {
            memcpy(out + (i * n_channels + row) * size,
                   (const char *)rows + (row * SIM_CHUNK + i) * size, size);
        }
    }
}

FADE_INLINE void store_rows(fade_sample_type type, const float *rows, size_t count,
                            size_t n_channels, size_t n, char *out)
{
    enum { ROW = 2 * SIM_CHUNK };
    if (type == FADE_CF32) {
        scatter(out, rows, sizeof(fade_cf), count, n_channels, n);
    } else if (type == FADE_CI16) {
        int16_t words[GROUP * ROW];
        for (size_t first = 0; first < count * ROW; first += ROW) {
            for (size_t i = first; i < first + 2 * n; i++) {
                words[i] = (int16_t)quantise(32768 * rows[i], INT16_MIN, INT16_MAX);
            }
        }
        scatter(out, words, 2 * sizeof *words, count, n_channels, n);
    } else {
        const float scale = type == FADE_CU8 ? 127.5F : 128;
        const float zero = type == FADE_CU8 ? scale : 0, low = type == FADE_CU8 ? 0 : INT8_MIN;
        uint8_t bytes[GROUP * ROW];
        for (size_t first = 0; first < count * ROW; first += ROW) {
            for (size_t i = first; i < first + 2 * n; i++) {
                bytes[i] = (uint8_t)quantise(scale * rows[i] + zero, low, low + UINT8_MAX);
            }
        }
        scatter(out, bytes, 2 * sizeof *bytes, count, n_channels, n);
    }
}

FADE_INLINE void store_loop(fade_sample_type type, const fade_cf *rows, size_t n_channels, size_t n,
                            char *out)
{
    if (n_channels == GROUP) {
        store_rows(type, (const float *)rows, GROUP, GROUP, n, out);
        return;
    }
    for (size_t channel = 0; channel < n_channels; channel++) {
        store_rows(type, (const float *)(rows + channel * SIM_CHUNK), 1, n_channels, n,
                   out + channel * fade_sample_size(type));
    }
}
FADE_KERNEL(store, store_loop,
            (fade_sample_type type, const fade_cf *rows, size_t n_channels, size_t n, char *out),
            (type, rows, n_channels, n, out))

void sim_store(fade_sample_type type, const fade_cf *rows, uint32_t n_channels, size_t n, void *out)
{
    store(type, rows, n_channels, n, out);
}
