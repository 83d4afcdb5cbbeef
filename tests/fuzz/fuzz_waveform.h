/* Plays 8-bit samples to a waveform, with a port that checks each frame and keeps a hash of them.
 */
#ifndef TESTS_FUZZ_WAVEFORM_H
#define TESTS_FUZZ_WAVEFORM_H

#include "waveforms/waveform.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    uint64_t n_frames, hash;
    frame_buffer buffer;
    size_t size; /* of the frame in hand; 0 once it is submitted */
} played;

static size_t grid_size(const frame_shape *shape)
{
    return (size_t)shape->layout.n_symbols * shape->layout.n_subcarriers;
}

/* Each frame gets new buffers of the exact size, so that a sanitizer sees a write past their ends.
 * They last until it is submitted, as the host's do. */
static frame_buffer *open_frame(void *user, frame_shape *shape, fade_error *err)
{
    played *p = user;
    frame_buffer *buffer = &p->buffer;
    (void)err;
    if (p->size == grid_size(shape)) {
        return buffer;
    }
    p->size = grid_size(shape);
    free(buffer->grid);
    free(buffer->pilots);
    buffer->grid = malloc(grid_size(shape) * sizeof(fade_cf));
    buffer->pilots = malloc(grid_size(shape) * sizeof(fade_cf));
    return buffer;
}

static void take_frame(void *user, const frame_shape *shape, const frame_facts *facts)
{
    played *p = user;
    const float *values = (const float *)p->buffer.grid;
    for (size_t i = 0; i < 2 * grid_size(shape); i++) {
        uint32_t bits = 0;
        memcpy(&bits, &values[i], sizeof bits);
        p->hash = p->hash * 31 + bits;
        if (!isfinite(values[i]) || !isfinite(facts->time_s)) {
            abort();
        }
    }
    p->n_frames++;
    p->size = 0;
}

static void ignore_gap(void *user, const frame_shape *shape)
{
    (void)user;
    (void)shape;
}

static void ignore_miss(void *user, const char *sought)
{
    (void)user;
    (void)sought;
}

/* `yaml` is the section `waveform`, and `format` has all the samples of one antenna. They go in
 * blocks of `cut`. */
static played play(const char *yaml, const fade_block *format, size_t cut)
{
    played result = {0};
    fade_arena arena = {0};
    fade_error err = {0};
    waveform_settings settings;
    samples input;
    const node *map = tree_parse(&arena, &(origin){0}, yaml, strlen(yaml), &err);
    if (!map || bind_waveform(&arena, map, NULL, &settings, &err) ||
        samples_init(&input, format, NULL, 1, &err)) {
        abort();
    }
    input.removes_dc = true;
    const frame_port port = {&result, open_frame, take_frame, ignore_gap, ignore_miss, {0}};
    const waveform_context context = {
        .input = &input, .port = &port, .carrier_hz = format->carrier_hz};
    void *state = settings.kind->create(&settings, &context, &err);
    if (!state) {
        abort();
    }
    settings.kind->restart(state, 0, 0);
    for (size_t done = 0; done < format->n_samples; done += cut) {
        const size_t count = cut < format->n_samples - done ? cut : format->n_samples - done;
        samples_lend(&input, (const int8_t *)format->data + 2 * done, count);
        if (settings.kind->step(state, false, &err) || samples_keep(&input, &err)) {
            abort();
        }
    }
    if (settings.kind->step(state, true, &err)) {
        abort();
    }
    settings.kind->destroy(state);
    samples_free(&input);
    fade_arena_free(&arena);
    free(result.buffer.grid);
    free(result.buffer.pilots);
    return result;
}

/* Returns how many frames. They must be the same in one block and in blocks of `cut`. */
static uint64_t play_both_ways(const char *yaml, const int8_t *values, size_t n_samples,
                               double rate_hz, double carrier_hz, size_t cut)
{
    const fade_block format = {.struct_size = sizeof format,
                               .type = FADE_CI8,
                               .n_channels = 1,
                               .n_samples = n_samples,
                               .data = values,
                               .rate_hz = rate_hz,
                               .carrier_hz = carrier_hz};
    const played whole = play(yaml, &format, n_samples), pieces = play(yaml, &format, cut);
    if (whole.n_frames != pieces.n_frames || whole.hash != pieces.hash) {
        abort();
    }
    return whole.n_frames;
}

#endif
