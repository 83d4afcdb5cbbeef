#include "mistakes.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Two LTE radio frames, even if the true rate is a third higher. */
#define EXCERPT_S 0.03
#define RATE_REACH 1.34
enum { MOST_SAMPLES = 1 << 22 };

/* LTE's and NR's own rates, and the defaults of the common radios and their tools. */
static const double standard_rates_hz[] = {
    1.92e6, 2e6,    2.048e6, 2.4e6,  2.5e6,   2.56e6, 3e6,     3.2e6,  3.84e6,  4e6,
    5e6,    5.76e6, 6e6,     7.68e6, 8e6,     10e6,   11.52e6, 12.5e6, 15.36e6, 16e6,
    19.2e6, 20e6,   23.04e6, 25e6,   30.72e6, 40e6,   46.08e6, 50e6,   61.44e6};

static size_t capacity_of(const fade_block *block)
{
    return (size_t)fmin(ceil(EXCERPT_S * block->rate_hz), MOST_SAMPLES);
}

void excerpt_add(excerpt *e, const fade_block *block, uint32_t channel)
{
    const size_t size = fade_sample_size(block->type);
    if (e->is_tried || excerpt_is_full(e)) {
        return;
    }
    if (!e->bytes || block->sample_index != e->block.sample_index + e->block.n_samples) {
        e->bytes = e->bytes ? e->bytes : malloc(capacity_of(block) * size);
        e->block = *block;
        e->block.n_channels = 1;
        e->block.n_samples = 0;
        e->block.data = e->bytes;
    }
    const uint8_t *from = (const uint8_t *)block->data + channel * size;
    const size_t room = e->bytes ? capacity_of(block) - e->block.n_samples : 0;
    for (size_t i = 0; i < block->n_samples && i < room; i++) {
        memcpy(e->bytes + e->block.n_samples++ * size, from + i * block->n_channels * size, size);
    }
}

bool excerpt_is_full(const excerpt *e)
{
    return e->bytes && e->block.n_samples == capacity_of(&e->block);
}

void excerpt_drop(excerpt *e)
{
    free(e->bytes);
    *e = (excerpt){.is_tried = true};
}

typedef struct {
    fade_arena arena;
    frame_buffer buffer;
    fade_cf *values;
    size_t size;
    bool has_frame;
} trial_port;

static frame_buffer *open_buffer(void *user, frame_shape *shape, fade_error *err)
{
    trial_port *t = user;
    const fade_layout *l = &shape->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const size_t size = (l->n_rx + l->n_tx) * plane + l->n_symbols;
    if (size > t->size) {
        fade_arena_free(&t->arena);
        t->size = size;
        t->values = fade_arena_alloc(&t->arena, size, sizeof *t->values);
        t->buffer.times_s = fade_arena_alloc(&t->arena, size, sizeof(double));
    }
    t->buffer.grid = t->values;
    t->buffer.pilots = t->values && !shape->n_pilot_frames ? t->values + l->n_rx * plane : NULL;
    fade_error_set(err, FADE_ERR_NOMEM, "no memory");
    return t->arena.failed ? NULL : &t->buffer;
}

static void note_frame(void *user, const frame_shape *shape, const frame_facts *facts)
{
    (void)shape, (void)facts;
    ((trial_port *)user)->has_frame = true;
}

static void ignore_gap(void *user, const frame_shape *shape)
{
    (void)user, (void)shape;
}

static void ignore_miss(void *user, const char *sought)
{
    (void)user, (void)sought;
}

static bool locks(const waveform *kind, const waveform_settings *w, const fade_block *block,
                  bool mirrored)
{
    trial_port t = {0};
    samples input;
    fade_error unused;
    const frame_port port = {&t, open_buffer, note_frame, ignore_gap, ignore_miss, {0}};
    const waveform_context context = {
        .input = &input, .port = &port, .carrier_hz = block->carrier_hz + w->offset_hz};
    void *state = samples_init(&input, block, NULL, 1, &unused) == FADE_OK
                      ? kind->create(w, &context, &unused)
                      : NULL;
    if (state) {
        input.mirrored = mirrored;
        input.offset_turns = w->offset_hz / block->rate_hz;
        kind->restart(state, 0, 0);
        samples_lend(&input, block->data, block->n_samples);
        kind->step(state, true, &unused);
        kind->destroy(state);
    }
    samples_free(&input);
    fade_arena_free(&t.arena);
    return t.has_frame;
}

void excerpt_try_mistakes(excerpt *e, const waveform_settings *w, char *remedy, size_t size)
{
    fade_block other = e->block;
    const bool usable = e->bytes && find_sample(&other, 0, false) == other.n_samples;
    remedy[0] = '\0';
    if (usable && locks(waveform_to_run(w), w, &other, !w->swap_iq)) {
        snprintf(remedy, size, "it locks with the spectrum mirrored, so set waveform.swap_iq to %s",
                 w->swap_iq ? "false" : "true");
    }
    other.type = other.type == FADE_CI8 ? FADE_CU8 : FADE_CI8;
    if (usable && !*remedy && fade_sample_size(e->block.type) == 2 &&
        locks(w->kind, w, &other, w->swap_iq)) {
        snprintf(remedy, size, "it locks with the bytes read as %s, so give --format %s",
                 other.type == FADE_CI8 ? "signed" : "unsigned", fade_sample_name(other.type));
    }
    other.type = e->block.type;
    /* Only a waveform that can be detected has a rate of its own. */
    for (size_t i = 0; usable && !*remedy && (w->kind->traits & WAVEFORM_DETECTED) &&
                       i < FADE_COUNT(standard_rates_hz);
         i++) {
        const double distance = fabs(log(standard_rates_hz[i] / e->block.rate_hz));
        other.rate_hz = standard_rates_hz[i];
        if (distance > 1e-4 && distance < log(RATE_REACH) &&
            locks(w->kind, w, &other, w->swap_iq)) {
            snprintf(remedy, size,
                     "it locks at %g MS/s, so that is the true sample rate; give --rate %gM",
                     other.rate_hz / 1e6, other.rate_hz / 1e6);
        }
    }
    excerpt_drop(e);
}
