#include "bursts.h"
#include "frontend/pdp_aligner.h"

#include <fadescope/dsp.h>
#include <math.h>

#define LOST_AFTER_S 2.0
#define EQUALISER_FLOOR                                                                            \
    0.3F /* of the mean bin's power: the noise of the weakest burst that is read */
/* A burst that puts less than this share of its energy in the paths' window was hit by another. */
#define CLEAN_SHARE 0.5
#define WIDEST_REACH 0.3 /* of that window, either way, in turns */

enum {
    PROFILE_BURSTS = 64, /* the mean profile's memory */
    REFINE_EVERY = 16,   /* stretches between corrections of the carrier offset */
    REGULAR_RUN = 8,     /* occurrences that show that it can be tracked after all */
};

struct bursts {
    fade_arena arena;
    const sounder *s;
    sounding_signal *found;
    frame_shape shape;
    size_t width;
    pdp_aligner *aligner;
    fade_cf *equaliser; /* [bin], conjugated */
    fade_cf *lags, *mean;
    fade_cf *previous; /* [rx][bin] */
    uint64_t n_frames, n_stretches;
    int64_t last_position;
};

bursts *bursts_create(const sounder *s, sounding_signal *found)
{
    fade_arena arena = {0};
    bursts *b = fade_arena_alloc(&arena, 1, sizeof *b);
    if (!b) {
        return NULL;
    }
    const samples *input = s->context->input;
    const fade_signal *signal = &found->reader.signal;
    *b = (bursts){.arena = arena,
                  .s = s,
                  .found = found,
                  .width = signal->n_subcarriers,
                  .last_position = found->first_position};
    b->aligner = pdp_aligner_create(b->width);
    b->equaliser = fade_arena_alloc(&b->arena, b->width, sizeof(fade_cf));
    b->lags = fade_arena_alloc(&b->arena, b->width, sizeof(fade_cf));
    b->mean = fade_arena_alloc(&b->arena, b->width, sizeof(fade_cf));
    b->previous = fade_arena_alloc(&b->arena, b->width * input->n_rx, sizeof(fade_cf));
    if (!describe_sounding_shape(&b->arena, signal, s->max_delay, input->rate_hz, input->n_rx,
                                 &b->shape) ||
        b->arena.failed || !b->aligner) {
        bursts_destroy(b);
        return NULL;
    }
    /* A lone period's matched filter can have as much energy in its sidelobes as in its peak. */
    const float level = (float)(fade_energy(signal->pilots, b->width) / (double)b->width);
    for (size_t k = 0; k < b->width; k++) {
        b->equaliser[k] =
            signal->pilots[k] / (fade_power(signal->pilots[k]) + EQUALISER_FLOOR * level);
    }
    b->shape.layout.flags = FADE_LAYOUT_INCOHERENT;
    snprintf(b->shape.title, sizeof b->shape.title, "sounding, bursts of %zu samples",
             s->keys->loaded.length);
    return b;
}

void bursts_destroy(bursts *b)
{
    if (b) {
        pdp_aligner_destroy(b->aligner);
        fade_arena_free(&b->arena);
    }
}

/* The burst's delay in turns, from the reader's grid, whose strongest path is at 0. NaN if it is
 * not clean. */
static double measure_delay(bursts *b)
{
    const period_reader *r = &b->found->reader;
    const double longest = b->s->max_delay / (double)r->plan.size,
                 reach = fmin(longest, WIDEST_REACH);
    for (size_t rx = 0; rx < b->s->context->input->n_rx; rx++) {
        pdp_aligner_add(b->aligner, r->grid + rx * b->width, b->equaliser);
    }
    const double noise_share = pdp_aligner_share_beyond(b->aligner, reach) / (1 - 2 * reach);
    pdp_aligner_take(b->aligner, b->lags);
    return noise_share > 1 - CLEAN_SHARE ? NAN
           : b->n_frames
               ? pdp_aligner_match(b->aligner, b->lags, b->mean).delay
               : pdp_aligner_extent(b->aligner, b->lags, b->s->context->input->n_rx, longest, true)
                     .first;
}

static fade_status send_frame(bursts *b, const timing *where, fade_error *err)
{
    samples *input = b->s->context->input;
    const frame_port *port = b->s->context->port;
    const frame_buffer *buffer = port->open(port->user, &b->shape, err);
    if (!buffer) {
        return err->code;
    }
    const size_t count = b->width * input->n_rx;
    demod_run(b->found->reader.demod, input, where, buffer->grid);
    const fade_cf turn =
        fade_turn(-cargf(fade_dot(buffer->grid, b->previous, count)) / (2 * FADE_PI));
    for (size_t i = 0; i < count; i++) {
        b->previous[i] = buffer->grid[i] *= turn;
    }
    const frame_facts facts = {.time_s = b->s->time_s + where->start / input->rate_hz,
                               .count = b->n_frames,
                               .cfo_hz =
                                   b->found->knows_offset ? where->cfo_turns * input->rate_hz : NAN,
                               .clock_ppm = NAN};
    if (b->n_frames++ == 0) {
        port->gap(port->user, &b->shape);
        port_lock(port, &b->shape, &facts, NULL, "");
    }
    port->submit(port->user, &b->shape, &facts);
    return FADE_OK;
}

fade_status bursts_read(bursts *b, int64_t first, size_t count, int64_t from, int64_t until,
                        fade_error *err)
{
    samples *input = b->s->context->input;
    const period_reader *r = &b->found->reader;
    const occurrences *o =
        correlator_scan(b->s->correlator, first, count, b->found->where.cfo_turns);
    const bool is_late = (double)(from - b->last_position) > LOST_AFTER_S * input->rate_hz;
    const bool is_unbroken =
        o->is_regular && o->count >= REGULAR_RUN && (double)(o->count + 2) * o->gap > (double)count;
    if (is_late || (is_unbroken && b->n_stretches)) {
        if (b->n_frames) {
            port_unlock(b->s->context->port, &b->shape,
                        b->s->time_s + (double)from / input->rate_hz,
                        is_late ? "lost the signal" : "the signal has become regular");
        }
        return FADE_END;
    }
    bool refines = ++b->n_stretches % REFINE_EVERY == 0 ||
                   from - b->last_position > REFINE_EVERY * b->s->window;
    fade_status status = FADE_OK;
    for (size_t i = 0; status == FADE_OK && i < o->count; i++) {
        timing where = b->found->where;
        where.start = (double)o->positions[i] - (double)r->plan.lead;
        if (o->positions[i] < from || o->positions[i] >= until ||
            !is_usable(b->s, &r->plan, o, i)) {
            continue;
        }
        demod_run(r->demod, input, &where, r->grid);
        const double delay = measure_delay(b);
        const double strongest = where.start;
        where.start += delay * (double)r->plan.size;
        if (isnan(delay) || where.start + (double)r->plan.lead < (double)first ||
            where.start + (double)r->plan.size > (double)first + (double)count) {
            continue;
        }
        pdp_aligner_blend(b->aligner, b->mean, b->lags, delay,
                          1 / fminf((float)b->n_frames + 1, PROFILE_BURSTS));
        status = send_frame(b, &where, err);
        b->last_position = o->positions[i];
        if (refines) {
            refine_offset(b->s, b->found, o->antenna, strongest);
            refines = false;
        }
    }
    if (o->count && b->n_frames == 0) {
        const frame_port *port = b->s->context->port;
        port->miss(
            port->user,
            "the reference comes irregularly, and each time too near the noise or another signal");
    }
    return status;
}
