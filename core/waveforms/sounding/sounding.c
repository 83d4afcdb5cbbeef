/* Any signal whose samples are known. One that repeats regularly, with or without pauses, goes to
 * the follower, and keeps its phase and timing. Any other is read burst by burst. */
#include "bursts.h"
#include "config/rows.h"
#include "frontend/follower.h"
#include "waveforms/waveform.h"

#include <math.h>
#include <stdlib.h>

#define FRAME_S 1e-3 /* as LTE's, which estimators and the screen keep up with */
#define REST_S 0.2   /* after a failed live search, which takes longer than its samples last */
#define RATE_TOLERANCE 1e-4

enum {
    USUAL_PERIODS = 16,     /* in a frame, at most */
    USUAL_MAX_DELAY = 1024, /* samples, at most: an estimator's cost grows with it */
    SHORTEST_SEARCH = 1 << 17,
    SEARCH_MARGINS = 5,
};

#define SECTION sounding_keys
static const fade_param rows[] = {
    {FIELD(reference, FADE_PARAM_TEXT), .default_value.text = "pn",
     .help = "pn, zadoff-chu, chirp, or one period at the capture's rate as .npy, SigMF or raw"},
    {FIELD(reference_format, FADE_PARAM_TEXT),
     .help = "Of a raw reference whose name does not say; otherwise cf32_le"},
    {FIELD(chips, FADE_PARAM_INT), .default_value.integer = 511, .min = 31,
     .max = LONGEST_REFERENCE, .help = "In a built-in reference"},
    {FIELD(samples_per_chip, FADE_PARAM_INT), .default_value.integer = 2, .min = 1, .max = 64,
     .help = "Of a built-in reference; the sample rate over its bandwidth"},
    {FIELD(rolloff, FADE_PARAM_REAL), .default_value.real = 0.25, .min = 0, .max = 1,
     .help = "pn and zadoff-chu: of the root-raised-cosine pulse"},
    {FIELD(root, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = LONGEST_REFERENCE,
     .help = "zadoff-chu: it must share no factor with chips"},
    {FIELD(periods, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 256,
     .help = "In a frame; auto is 1 ms of them, and at most 16"},
    {FIELD(max_delay_s, FADE_PARAM_REAL), OPTIONAL, .unit = "s", .min = 1e-10, .max = 1,
     .help = "The latest echo; auto is a quarter of the reference, and at most 1024 samples"},
    {FIELD(max_cfo_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz", .min = 0, .max = 1e6,
     .help = "Carrier offset to search either way; auto is 100 kHz, or less for a long reference"},
    {FIELD(sync, FADE_PARAM_CHOICE), CHOICES("auto", "none"),
     .help =
         "none: sample 0 starts the reference, which repeats as it is, and nothing is corrected"},
};

typedef struct {
    sounder s;
    const waveform_settings *settings;
    link_keys link;
    follower *follower;
    bursts *bursts; /* or NULL */
    sounding_signal found;
    bool is_following, has_timing, has_warned;
    int64_t sent_until; /* bursts before this position have been dealt with */
} sounding_receiver;

static fade_status describe(fade_arena *arena, waveform_settings *settings, const node *map,
                            fade_error *err)
{
    sounding_keys *keys = settings->keys;
    if (reference_load(arena, keys, map, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    const sounding_reference *reference = &keys->loaded;
    const period_plan plan = {.size = reference->period_length, .n_periods = 1};
    settings->link.sync = keys->sync;
    settings->signal.rate_hz = reference->rate_hz;
    return describe_periods(arena, reference->period, plan.size, &plan, true, &settings->signal)
               ? FADE_OK
               : node_error(map, err, "no memory");
}

static double max_delay(const sounding_keys *keys, double rate_hz)
{
    const double length = (double)keys->loaded.length;
    return isnan(keys->max_delay_s) ? fmin(length / 4, USUAL_MAX_DELAY)
                                    : fmax(1, fmin(keys->max_delay_s * rate_hz, 4 * length));
}

static size_t periods_in_frame(const sounding_keys *keys, double period_s)
{
    return keys->periods != FADE_ABSENT
               ? (size_t)keys->periods
               : (size_t)fmax(1, fmin(rint(FRAME_S / period_s), USUAL_PERIODS));
}

static void name_shape(const period_plan *plan, frame_shape *shape)
{
    snprintf(shape->title, sizeof shape->title, "sounding, %zu period%s of %zu samples",
             plan->n_periods, plan->n_periods > 1 ? "s" : "", plan->size + plan->pause);
}

/* The reference as it is given, over and over. */
static bool identify(fade_arena *arena, const waveform_settings *w, double rate_hz, uint32_t n_rx,
                     fade_signal *signal, frame_shape *shape)
{
    const sounding_keys *keys = w->keys;
    const size_t size = keys->loaded.period_length;
    const period_plan plan = {.size = size,
                              .n_periods = periods_in_frame(keys, (double)size / rate_hz)};
    const bool made =
        describe_periods(arena, keys->loaded.period, size, &plan, false, signal) &&
        describe_sounding_shape(arena, signal, max_delay(keys, rate_hz), rate_hz, n_rx, shape);
    name_shape(&plan, shape);
    return made;
}

/* The follower's search. It gets what was just acquired, and hands back when it has lost that. */
static fade_status give_timing(void *user, const search *s, timing *where, fade_error *err)
{
    sounding_receiver *r = user;
    (void)s;
    (void)err;
    *where = r->found.where;
    r->is_following = r->has_timing;
    r->has_timing = false;
    return r->is_following ? FADE_OK : FADE_END;
}

static void forget_signal(sounding_receiver *r)
{
    bursts_destroy(r->bursts);
    r->bursts = NULL;
    period_reader_free(&r->found.reader);
}

static void destroy(void *state)
{
    sounding_receiver *r = state;
    forget_signal(r);
    follower_destroy(r->follower);
    correlator_destroy(r->s.correlator);
    free(r);
}

static void *create(const waveform_settings *w, const waveform_context *context, fade_error *err)
{
    const sounding_keys *keys = w->keys;
    samples *input = context->input;
    if (fabs(keys->loaded.rate_hz / input->rate_hz - 1) > RATE_TOLERANCE) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "waveform.reference has %.6g MS/s, and the input %.6g MS/s; resample it",
                       keys->loaded.rate_hz / 1e6, input->rate_hz / 1e6);
        return NULL;
    }
    sounding_receiver *r = calloc(1, sizeof *r);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
    if (!r) {
        return NULL;
    }
    r->settings = w;
    r->link = w->link;
    r->s =
        (sounder){.keys = keys, .context = context, .max_delay = max_delay(keys, input->rate_hz)};
    r->s.margin = 2 * ((int64_t)keys->loaded.length + (int64_t)r->s.max_delay) + SHORTEST_REFERENCE;
    r->s.window = (int64_t)fmax(SHORTEST_SEARCH, SEARCH_MARGINS * (double)r->s.margin);
    const search_plan plan = {
        .method = give_timing, .user = r, .length = (double)r->s.window, .least_length = 1};
    followed_signal sent = {.signal = w->signal, .scale = 1};
    if (keys->sync == SYNC_NONE) {
        sent.arena.failed =
            !identify(&sent.arena, w, input->rate_hz, input->n_rx, &sent.signal, &sent.shape);
    } else {
        r->s.correlator = correlator_create(input, &keys->loaded, (size_t)r->s.window);
    }
    r->follower =
        follower_create(context, &r->link, &plan, keys->sync == SYNC_NONE ? &sent : NULL, err);
    if (!r->follower || (keys->sync != SYNC_NONE && !r->s.correlator)) {
        destroy(r);
        return NULL;
    }
    return r;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    sounding_receiver *r = state;
    forget_signal(r);
    follower_restart(r->follower, time_s, elapsed);
    r->s.time_s = time_s;
    r->is_following = r->link.sync == SYNC_NONE;
    r->sent_until = 0;
}

static void warn_of_ambiguity(sounding_receiver *r)
{
    const sounding_signal *found = &r->found;
    const double rate_hz = r->s.context->input->rate_hz;
    if (r->has_warned || found->rival_turns == 0) {
        return;
    }
    r->has_warned = true;
    const double offset_hz = found->rival_turns * rate_hz, delay_s = found->rival_delay / rate_hz;
    send_event(
        &r->s.context->port->events, "warning",
        json_pack("{sssoso}", "kind", "ambiguous_reference", "ambiguous_offset_hz",
                  json_figure(offset_hz), "ambiguous_delay_s", json_figure(delay_s)),
        "this reference can hardly tell %.3g kHz of carrier offset from %.3g us of delay; %s. "
        "A pn reference has no such ambiguity",
        offset_hz / 1e3, delay_s * 1e6,
        found->knows_offset ? "cfo_hz rests on the edges of its band" : "cfo_hz is left out");
}

/* A spur as strong as the signal would pull the tracker off the carrier and the first path. */
static void leave_out_spurs(const code_matcher *matcher, const fade_signal *signal)
{
    for (size_t i = 0; i < (size_t)signal->n_symbols * signal->n_subcarriers; i++) {
        if (code_matcher_is_spoilt(matcher, i % signal->n_subcarriers)) {
            ((fade_cf *)signal->pilots)[i] = 0;
            ((uint8_t *)signal->elements)[i] = FADE_ELEMENT_UNUSED;
        }
    }
}

static fade_status start_following(sounding_receiver *r, size_t count, fade_error *err)
{
    const sounding_reference *reference = &r->s.keys->loaded;
    const samples *input = r->s.context->input;
    period_plan plan = r->found.reader.plan;
    plan.pause = (size_t)r->found.gap - plan.size;
    /* The follower pulls in on the searched samples, which must hold a few frames. */
    plan.n_periods =
        (size_t)fmax(1, fmin((double)periods_in_frame(r->s.keys, r->found.gap / input->rate_hz),
                             (double)count / r->found.gap / 3));
    followed_signal sent = {
        .signal = r->found.reader.signal, .scale = 1, .has_unknown_offset = !r->found.knows_offset};
    sent.arena.failed = !describe_periods(&sent.arena, reference->samples, reference->length, &plan,
                                          false, &sent.signal) ||
                        !describe_sounding_shape(&sent.arena, &sent.signal, r->s.max_delay,
                                                 input->rate_hz, input->n_rx, &sent.shape);
    if (!sent.arena.failed) {
        leave_out_spurs(r->found.reader.matcher, &sent.signal);
    }
    name_shape(&plan, &sent.shape);
    timing_move(&r->found.where, -(double)plan.pause);
    r->is_following = r->has_timing = true;
    follower_resume(r->follower);
    return follower_adopt(r->follower, &sent, err);
}

/* Leaves the samples in place if it finds the signal. */
static fade_status search_stretch(sounding_receiver *r, size_t count, bool is_final,
                                  fade_error *err)
{
    const waveform_context *context = r->s.context;
    samples *input = context->input;
    const int64_t first = input->first, end = first + (int64_t)count;
    forget_signal(r);
    const fade_status status = acquire(&r->s, first, count, &r->found, err);
    /* A signal that starts late in the stretch is judged again from its start. */
    const int64_t start = r->found.first_position - r->s.margin;
    if (status <= FADE_AGAIN && !is_final && r->found.gap > 0 &&
        start > first + (int64_t)count / 4 &&
        (status == FADE_OK || r->found.first_position > end - 2 * r->s.margin)) {
        samples_drop_before(input, start);
        return FADE_OK;
    }
    if (status == FADE_AGAIN) {
        context->port->miss(context->port->user, err->message);
        samples_drop_before(input, context->live ? end + (int64_t)(REST_S * input->rate_hz)
                                   : is_final    ? end
                                                 : end - r->s.margin);
        return FADE_OK;
    }
    if (status != FADE_OK) {
        return status;
    }
    warn_of_ambiguity(r);
    if (r->found.is_regular) {
        /* A period is circular only after another. */
        const bool follows_on =
            (double)(r->found.first_position - first) < r->found.gap + r->s.max_delay;
        const bool is_circular = r->found.gap == (double)r->found.reader.plan.size;
        if (is_circular && !follows_on) {
            samples_drop_before(input, r->found.first_position + (int64_t)r->found.gap / 2);
        }
        return start_following(r, count, err);
    }
    r->bursts = bursts_create(&r->s, &r->found);
    return r->bursts ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory for the front end");
}

static fade_status read_stretch(sounding_receiver *r, size_t count, bool is_final, fade_error *err)
{
    samples *input = r->s.context->input;
    const int64_t first = input->first, end = first + (int64_t)count;
    const int64_t until = is_final ? end : end - r->s.margin;
    const fade_status status = bursts_read(
        r->bursts, first, count, r->sent_until > first ? r->sent_until : first, until, err);
    if (status == FADE_END) {
        forget_signal(r);
        samples_drop_before(input, r->sent_until);
        return FADE_OK;
    }
    r->sent_until = until;
    samples_drop_before(input, is_final ? end : until - r->s.margin);
    return status;
}

static fade_status step(void *state, bool last, fade_error *err)
{
    sounding_receiver *r = state;
    samples *input = r->s.context->input;
    fade_status status = FADE_OK;
    while (status == FADE_OK) {
        if (r->is_following) {
            status = follower_run(r->follower, last, err);
            if (status != FADE_END) {
                return status;
            }
        }
        const int64_t held = input->end - input->first;
        if (held < (last ? (int64_t)r->s.keys->loaded.length : r->s.window)) {
            return FADE_OK;
        }
        const bool is_final = held < r->s.window;
        const size_t count = (size_t)(is_final ? held : r->s.window);
        samples_survey(input, input->first, count);
        status = (r->bursts ? read_stretch : search_stretch)(r, count, is_final, err);
    }
    return status;
}

const waveform sounding_waveform = {
    .name = "sounding",
    .type = FADE_WAVEFORM_SOUNDING,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(sounding_keys),
    .describe = describe,
    .identify = identify,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
};
