/* Each alternative sees only the samples that those before it have given up on, so the first costs
 * no more than it would alone. */
#include "detect.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_ALTERNATIVES = 8 };

typedef struct detector detector;

typedef struct {
    detector *owner;
    const waveform *kind;
    void *state;
    frame_port port;
    waveform_context context;
    int64_t cursor;
    bool removes_dc;
} alternative;

struct detector {
    const waveform_context *context;
    alternative all[MAX_ALTERNATIVES], *chosen;
    const alternative *speaker;
    size_t count;
};

static frame_buffer *open_stream(void *user, frame_shape *shape, fade_error *err)
{
    const frame_port *port = ((alternative *)user)->owner->context->port;
    return port->open(port->user, shape, err);
}

static void submit(void *user, const frame_shape *shape, const frame_facts *facts)
{
    alternative *a = user;
    const frame_port *port = a->owner->context->port;
    a->owner->chosen = a;
    port->submit(port->user, shape, facts);
}

static void gap(void *user, const frame_shape *shape)
{
    const frame_port *port = ((alternative *)user)->owner->context->port;
    port->gap(port->user, shape);
}

static void miss(void *user, const char *sought)
{
    const alternative *a = user;
    detector *d = a->owner;
    /* The earliest alternative that has searched at all gives the reason. */
    d->speaker = !d->speaker || a < d->speaker ? a : d->speaker;
    char text[sizeof(fade_error)];
    snprintf(text, sizeof text, "%s", sought);
    for (const alternative *next = a + 1; !d->chosen && next < d->all + d->count; next++) {
        snprintf(text + strlen(text), sizeof text - strlen(text), "%s %s",
                 next == a + 1 ? "; also tried waveform.type" : " and", next->kind->name);
    }
    if (d->chosen || a == d->speaker) {
        d->context->port->miss(d->context->port->user, text);
    }
}

static void destroy(void *state)
{
    detector *d = state;
    for (size_t i = 0; i < d->count; i++) {
        d->all[i].kind->destroy(d->all[i].state);
    }
    free(d);
}

static void *create(const waveform_settings *settings, const waveform_context *context,
                    fade_error *err)
{
    detector *d = calloc(1, sizeof *d);
    if (!d) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
        return NULL;
    }
    d->context = context;
    samples *input = context->input;
    fade_error_set(err, FADE_ERR_RANGE, "the input is channel state; set waveform.type to csi");
    for (const waveform_settings *w = settings; w && d->count < MAX_ALTERNATIVES;
         w = w->alternative) {
        if (input ? !w->kind->step : !w->kind->take) {
            continue;
        }
        alternative *a = &d->all[d->count];
        *a = (alternative){
            d,        w->kind, NULL, {a, open_stream, submit, gap, miss, context->port->events},
            *context, 0,       true};
        a->context.port = &a->port;
        /* If none suits the input, the first one's reason is the one to give. */
        fade_error why = {0};
        a->state = w->kind->create(w, &a->context, w == settings ? err : &why);
        d->count += a->state != NULL;
        if (input) {
            a->removes_dc = input->removes_dc;
            input->removes_dc = true;
        }
    }
    if (d->count == 0) {
        free(d);
        return NULL;
    }
    return d;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    detector *d = state;
    for (alternative *a = d->all; a < d->all + d->count; a++) {
        a->kind->restart(a->state, time_s, elapsed);
        a->cursor = 0;
    }
}

static fade_status step_one(alternative *a, bool last, fade_error *err)
{
    samples *input = a->context.input;
    input->removes_dc = a->removes_dc;
    samples_resume(input, a->cursor);
    const fade_status status = a->kind->step(a->state, last, err);
    a->cursor = input->first;
    return status;
}

static fade_status step(void *state, bool last, fade_error *err)
{
    detector *d = state;
    samples *input = d->context->input;
    const int64_t end = input->end;
    int64_t earliest = INT64_MAX;
    fade_status status = FADE_OK;
    for (alternative *a = d->all; a < d->all + d->count && !d->chosen && status == FADE_OK; a++) {
        input->end = last || earliest > end ? end : earliest;
        status = step_one(a, last, err);
        input->end = end;
        earliest = a->cursor < earliest ? a->cursor : earliest;
        if (d->chosen && last) {
            return status;
        }
    }
    if (d->chosen && status == FADE_OK) {
        return step_one(d->chosen, last, err);
    }
    samples_resume(input, earliest);
    return status;
}

static fade_status take(void *state, const fade_block *block, fade_error *err)
{
    const alternative *a = ((detector *)state)->all;
    return a->kind->take(a->state, block, err);
}

const waveform detecting_waveform = {
    .name = "auto",
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
    .take = take,
};
