/* An unknown signal as a grid without pilots, so that a direction finder can pick a band. */
#include "config/rows.h"
#include "frontend/describe.h"
#include "frontend/stft.h"
#include "waveforms/waveform.h"

#include <math.h>

/* Of a longer block, these give the level and DC: the DC to 51 dB under the signal. */
enum { SURVEYED = 1 << 17 };

typedef struct {
    int64_t block_samples;
    int32_t sync;
} blind_keys;

#define SECTION blind_keys
static const fade_param rows[] = {
    {FIELD(block_samples, FADE_PARAM_INT), .default_value.integer = 65536, .min = 16,
     .max = 1 << 24, .help = "Samples behind each bearing"},
    {FIELD(sync, FADE_PARAM_CHOICE), CHOICES("auto", "none"), .help = "none: leave DC in"},
};

typedef struct {
    fade_arena arena;
    const waveform_context *context;
    int64_t length;
    fade_signal signal;
    frame_shape shape;
    stft *transform;
    double time_s;
    uint64_t count;
    size_t n_done; /* symbols of the block in hand */
} blind;

static void destroy(void *state)
{
    blind *b = state;
    stft_destroy(b->transform);
    fade_arena_free(&b->arena);
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const blind_keys *keys = w->keys;
    samples *input = context->input;
    fade_arena arena = {0};
    blind *b = fade_arena_alloc(&arena, 1, sizeof *b);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    if (!b) {
        return NULL;
    }
    *b = (blind){
        .arena = arena, .context = context, .length = keys->block_samples, .signal = w->signal};
    const fade_signal *signal = &b->signal;
    b->transform = stft_create(&b->arena, (size_t)b->length, input->n_rx, &b->signal);
    if (!b->transform ||
        check_grid_size(0, input->n_rx, signal->n_symbols, signal->n_subcarriers, err) ||
        !describe_shape(&b->arena, signal, input->rate_hz, input->n_rx, "unknown", &b->shape)) {
        destroy(b);
        return NULL;
    }
    input->removes_dc = keys->sync != SYNC_NONE;
    b->shape.layout.frame_period_s = (double)b->length / input->rate_hz;
    snprintf(b->shape.title, sizeof b->shape.title, "unknown signal, blocks of %u samples",
             signal->n_symbols * signal->n_subcarriers);
    return b;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    blind *b = state;
    (void)elapsed;
    b->time_s = time_s;
    b->count = b->n_done = 0;
}

/* Takes the samples as they come, so that a long block is not copied to memory and read back.
 * Returns whether the block is complete. */
static bool transform(blind *b, int64_t first, fade_cf *grid)
{
    samples *input = b->context->input;
    const int64_t held = input->end - first, surveyed = b->length < SURVEYED ? b->length : SURVEYED;
    const size_t size = b->signal.fft_size;
    if (held < surveyed) {
        return false;
    }
    if (b->n_done == 0) {
        samples_survey(input, first, (size_t)surveyed);
    }
    const bool is_whole = held >= b->length;
    const size_t n_ready = is_whole ? b->signal.n_symbols : (size_t)held / size;
    stft_run(b->transform, input, first, b->n_done, n_ready, grid);
    samples_drop_before(input, first + (is_whole ? b->length : (int64_t)(n_ready * size)));
    b->n_done = is_whole ? 0 : n_ready;
    return is_whole;
}

static fade_status step(void *state, bool last, fade_error *err)
{
    blind *b = state;
    const frame_port *port = b->context->port;
    (void)last;
    for (;; b->count++) {
        const frame_buffer *buffer = port->open(port->user, &b->shape, err);
        const int64_t first = (int64_t)b->count * b->length;
        if (!buffer || !transform(b, first, buffer->grid)) {
            return buffer ? FADE_OK : err->code;
        }
        const frame_facts facts = {.time_s = b->time_s +
                                             (double)b->count * b->shape.layout.frame_period_s,
                                   .count = b->count,
                                   .cfo_hz = NAN,
                                   .clock_ppm = NAN};
        if (b->count == 0) {
            port_lock(port, &b->shape, &facts, NULL, "");
        }
        port->submit(port->user, &b->shape, &facts);
    }
}

const waveform blind_waveform = {
    .name = "blind",
    .type = FADE_WAVEFORM_BLIND,
    .estimator = "music",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(blind_keys),
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
};
