#include "trial.h"
#include "bounds.h"

#include "loader/buffers.h"
#include "pipeline/source.h"
#include "runner/blas.h"

#include <fadescope/dsp.h>
#include <fadescope/truth.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { KEPT_CHANNELS = 4, PIECE = 4096 };

typedef struct {
    trial *trial;
    fade_arena arena;
    const settings *config;
    const fade_truth *truth;
    void *source;
    tested_method *lmmse, *crb, *genie;

    /* The true channels of the last few frames, since estimators lag. */
    fade_cf *channels[KEPT_CHANNELS];
    uint64_t channel_frames[KEPT_CHANNELS], next_bounded, next_genie;
    size_t n_emitters;
    double least_error;
    fade_payload *payload;
    float *llr;
    fade_cf *scratch;
    report *last; /* of each stage */
} scorer;

settings *trial_settings(const settings_request *request, const trial *t, fade_error *err)
{
    settings_request own = *request;
    own.flags = LOAD_SOURCE | LOAD_PLUGINS;
    settings *given = settings_load(&own, err);
    if (!given) {
        return NULL;
    }
    const char *sets[MAX_SETS + 16];
    char texts[4][96];
    memcpy(sets, request->sets, own.n_sets * sizeof *sets);
    own.sets = sets;
    /* The truth is that of a receiver with no timing or carrier of its own. */
    sets[own.n_sets++] = "waveform.sync=none";
    snprintf(texts[3], sizeof *texts, "metrics.window_frames=%llu", (unsigned long long)t->frames);
    sets[own.n_sets++] = texts[3];
    const node *sender = node_get(node_get(given->root, "capture"), "source");
    if (node_get(sender, "start_sample")) {
        sets[own.n_sets++] = "capture.source.start_sample=0";
    }
    const waveform *kind = given->waveform.kind;
    for (size_t i = 0; i < 3 && kind->sender_keys && kind->sender_keys[2 * i]; i++) {
        const char *key = kind->sender_keys[2 * i];
        const node *sent = node_get(sender, key);
        if (sent || !node_get(node_get(given->root, "waveform"), key)) {
            snprintf(texts[i], sizeof *texts, "waveform.%s=%s", key,
                     sent ? sent->text : kind->sender_keys[2 * i + 1]);
            sets[own.n_sets++] = texts[i];
        }
    }
    const node *duplex = node_get(sender, "duplex"), *prefix = node_get(sender, "prefix");
    const bool unusual = (duplex && strcasecmp(duplex->text, "tdd") == 0) ||
                         (prefix && strcasecmp(prefix->text, "extended") == 0);
    if (given->n_plugins && given->plugins[given->n_plugins - 1].about->kind == FADE_DETECTOR &&
        !given->waveform.signal.payload && (kind->traits & WAVEFORM_LINK)) {
        sets[own.n_sets++] = "waveform.payload=uncoded";
    }
    if (unusual) {
        node_error(sender, err, "scoring against the truth needs FDD and the normal prefix");
    }
    settings_release(given);
    return unusual ? NULL : settings_load(&own, err);
}

static void add(tested_method *c, metric m, double part, double whole)
{
    if (isfinite(part) && whole > 0) {
        c->ratios[m] = (ratio){c->ratios[m].part + part, c->ratios[m].whole + whole};
    }
}

static const fade_cf *true_channel(scorer *j, const result *r)
{
    const uint64_t frame = r->frame->frame.index;
    const size_t place = frame % KEPT_CHANNELS, size = layout_channel_size(r->subject.layout);
    if (j->channel_frames[place] != frame + 1) {
        for (size_t e = 0; e < j->n_emitters; e++) {
            j->truth->channel(j->source, (uint32_t)e, r->subject.layout, r->frame->frame.time_s,
                              j->channels[place] + e * size);
        }
        j->channel_frames[place] = frame + 1;
    }
    return j->channels[place];
}

static const fade_path *strongest(const fade_path *paths, uint32_t n_paths)
{
    const fade_path *best = paths;
    for (uint32_t i = 1; i < n_paths; i++) {
        best = paths[i].power_lin > best->power_lin ? &paths[i] : best;
    }
    return best;
}

static void score_bounds(scorer *j, const result *r, const fade_path *paths, uint32_t n_paths)
{
    const fade_layout *l = r->subject.layout;
    const double noise = j->truth->noise_power_lin(j->source);
    blas_enter();
    j->least_error = j->next_bounded ? j->least_error : lmmse_error(l, paths, n_paths, noise);
    j->next_bounded = r->frame->frame.index + 1;
    if (l->n_tx) {
        add(j->lmmse, METRIC_NMSE, j->least_error * (double)layout_channel_size(l),
            fade_energy(true_channel(j, r), layout_channel_size(l)));
    }
    const fade_path *top = strongest(paths, n_paths);
    if (isnan(top->doppler_spread_hz) && noise > 0) {
        const variances least = cramer_rao(l, top, noise);
        add(j->crb, METRIC_DELAY, least.delay_s2, 1);
        add(j->crb, METRIC_DOA, least.doa_deg2, 1);
        add(j->crb, METRIC_DOPPLER, least.doppler_hz2, 1);
    }
    blas_leave();
}

static void score_estimate(scorer *j, tested_method *c, const result *r)
{
    fade_path paths[FADE_MAX_PATHS];
    const fade_layout *l = r->subject.layout;
    const uint32_t n_paths =
        j->truth->paths(j->source, r->frame->frame.time_s + l->frame_period_s / 2, paths);
    if (r->frame->frame.index >= j->next_bounded && n_paths) {
        score_bounds(j, r, paths, n_paths);
    }
    if ((r->estimate->has & FADE_HAS_CHANNEL) && l->n_tx) {
        const fade_cf *truth = true_channel(j, r);
        double error = 0;
        for (size_t i = 0; i < layout_channel_size(l); i++) {
            error += fade_power(r->estimate->channel[i] - truth[i]);
        }
        add(c, METRIC_NMSE, error, fade_energy(truth, layout_channel_size(l)));
    }
    /* Which fading path is the strongest changes from moment to moment, so only steady ones count.
     */
    const fade_path *top = strongest(paths, n_paths), *got = r->report->channel.paths;
    if ((r->estimate->has & FADE_HAS_PATHS) && n_paths && isnan(top->doppler_spread_hz)) {
        const double found = r->report->channel.n_paths > 0;
        /* On one antenna a direction finder has nothing to miss, if it says so. */
        add(c, METRIC_MISS, 1 - found, l->n_rx > 1 || found || !r->estimate->note[0]);
        add(c, METRIC_DELAY, pow(got->delay_s - top->delay_s, 2), found);
        add(c, METRIC_DOA,
            pow(bearing_difference(got->doa_deg, bearing_fold(&r->scene->array, top->doa_deg)), 2),
            found);
        add(c, METRIC_DOPPLER, pow(got->doppler_hz - top->doppler_hz, 2), found);
    }
}

static void add_errors(tested_method *c, const fade_payload_score *s)
{
    add(c, METRIC_RAW_BER, (double)s->raw_errors, (double)s->raw_bits);
    add(c, METRIC_BER, (double)(s->bits ? s->bit_errors : s->raw_errors),
        (double)(s->bits ? s->bits : s->raw_bits));
    add(c, METRIC_BLER, (double)s->block_errors, (double)s->blocks);
}

static void score_detection(scorer *j, tested_method *c, const result *r)
{
    const fade_layout *l = r->subject.layout;
    const double noise = j->truth->noise_power_lin(j->source);
    fade_payload_score score = {.struct_size = sizeof score};
    /* Counted from the stream's start, as the simulator does, and not from the last gap. */
    const uint64_t sent = (uint64_t)llround(r->frame->frame.time_s / l->frame_period_s);
    fade_payload_check(j->payload, sent, r->detection->llr, &score);
    add_errors(c, &score);
    if (r->frame->frame.index >= j->next_genie && l->n_tx == 1 &&
        l->spreading == FADE_SPREAD_NONE && noise > 0) {
        j->next_genie = r->frame->frame.index + 1;
        genie_detect(l, r->frame->frame.received, true_channel(j, r), j->n_emitters, noise,
                     j->scratch, j->llr);
        score = (fade_payload_score){.struct_size = sizeof score};
        fade_payload_check(j->payload, sent, j->llr, &score);
        add_errors(j->genie, &score);
    }
}

static void take_result(void *user, const result *r)
{
    scorer *j = user;
    tested_method *c = j->trial->methods;
    /* By time, since an index does not count the frames that a gap took. */
    if (!r->frame || r->frame->frame.time_s / r->subject.layout->frame_period_s >
                         (double)(j->trial->warm_up + j->trial->frames) - 0.5) {
        return;
    }
    while (strcmp(c->name, r->subject.name) != 0) {
        c++;
    }
    c->n_results++;
    if (j->trial->inspect) {
        j->trial->inspect(j->trial->user, r);
    }
    if (r->frame->frame.index >= j->trial->warm_up) {
        j->last[c - j->trial->methods] = *r->report;
        (r->detection ? score_detection : score_estimate)(j, c, r);
    }
}

/* A detector goes with the estimator that feeds it. */
static void take_event(void *user, json_t *event)
{
    const scorer *j = user;
    const bool is_fault = strcmp(json_text_at(event, "event"), "set_aside") == 0;
    const char *name = json_text_at(event, "plugin");
    for (size_t i = 0; is_fault && i < j->config->n_plugins; i++) {
        const plugin_entry *entry = &j->config->plugins[i];
        tested_method *c = &j->trial->methods[i];
        if (strcmp(entry->name, name) == 0) {
            snprintf(c->fault, sizeof c->fault, "%s", json_text_at(event, "message"));
        } else if (entry->channel && strcmp(entry->channel, name) == 0) {
            snprintf(c->fault, sizeof c->fault, "%s is set aside with %s", entry->name, name);
        }
    }
}

/* The last report's window is the scored frames. */
static void score_windows(scorer *j, const scene_facts *scene)
{
    fade_path paths[FADE_MAX_PATHS];
    const double middle = (double)j->trial->warm_up + (double)j->trial->frames / 2;
    const uint32_t n_paths =
        j->truth->paths(j->source, middle * scene->layout.frame_period_s, paths);
    const double rms_s = delay_stats_of(paths, n_paths, j->config->metrics.threshold_db).rms_s;
    for (size_t i = 0; i < j->config->n_plugins; i++) {
        tested_method *c = &j->trial->methods[i];
        const report *last = &j->last[i];
        if (last->frame == 0 && last->time_s == 0 && j->trial->warm_up) {
            continue;
        }
        if (j->config->plugins[i].about->kind == FADE_DETECTOR) {
            add(c, METRIC_EVM, pow(last->detector.evm_percent, 2), 1);
        } else {
            add(c, METRIC_SPREAD, pow(100 * (last->channel.delay.rms_s / rms_s - 1), 2), rms_s > 0);
            add(c, METRIC_HIDDEN, pow(10, last->channel.hidden_error_db / 10), 1);
        }
    }
}

static fade_status equip(scorer *j, const scene_facts *scene, fade_error *err)
{
    const fade_layout *l = &scene->layout;
    const bool detects = j->config->n_plugins &&
                         j->config->plugins[j->config->n_plugins - 1].about->kind == FADE_DETECTOR;
    j->n_emitters = 1 + (detects && l->n_tx == 1 ? j->truth->n_interferers(j->source) : 0);
    for (size_t i = 0; i < KEPT_CHANNELS; i++) {
        j->channels[i] =
            fade_arena_alloc(&j->arena, j->n_emitters * layout_channel_size(l), sizeof(fade_cf));
    }
    j->llr = fade_arena_alloc(&j->arena, layout_bits(l), sizeof *j->llr);
    j->scratch = fade_arena_alloc(&j->arena, j->n_emitters * l->n_rx, sizeof *j->scratch);
    j->last = fade_arena_alloc(&j->arena, j->config->n_plugins, sizeof *j->last);
    if (j->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the truth");
    }
    j->payload = detects ? fade_payload_create(&scene->payload, layout_bits(l), err) : NULL;
    return detects && !j->payload ? FADE_ERR_RANGE : FADE_OK;
}

static fade_status push_pieces(scorer *j, receiver *r, const fade_block *block, size_t first,
                               size_t end, fade_cf *room, fade_error *err)
{
    const scene_facts *scene = pipeline_scene(receiver_pipeline(r), 0);
    fade_status status = FADE_OK;
    for (; first < end && status == FADE_OK; first += PIECE) {
        fade_block piece = *block;
        piece.sample_index += first;
        piece.n_samples = end - first < PIECE ? end - first : PIECE;
        piece.data = (const uint8_t *)block->data +
                     first * fade_sample_size(block->type) * block->n_channels;
        if (j->trial->tamper) {
            j->trial->tamper(j->trial->user, &piece, room,
                             scene ? scene->layout.frame_period_s * block->rate_hz : INFINITY);
        }
        status = receiver_push(r, &piece, NULL, err);
    }
    return status;
}

/* The signal goes on past the scored frames, for the estimators that look ahead. */
static uint64_t frames_to_play(const scorer *j, receiver *r)
{
    plugin_status stages[MAX_PLUGINS];
    uint64_t ahead = 0;
    for (size_t i = 0, n = pipeline_status(receiver_pipeline(r), 0, stages); i < n; i++) {
        const uint64_t lag = stages[i].lag * (uint64_t)stages[i].entry->every;
        ahead = lag > ahead ? lag : ahead;
    }
    return j->trial->warm_up + j->trial->frames + ahead;
}

static fade_status play(scorer *j, running_source *input, receiver *r, fade_error *err)
{
    fade_cf *room =
        fade_arena_alloc(&j->arena, (size_t)PIECE * source_stream(input)->n_channels, sizeof *room);
    fade_status status = room ? FADE_OK : fade_error_set(err, FADE_ERR_NOMEM, "no memory");
    for (uint64_t done = 0, total = UINT64_MAX; status == FADE_OK && done < total;) {
        fade_block block;
        status = source_read(input, &block, err);
        if (status == FADE_OK && done == 0) {
            /* One sample is enough for the front end to make the layout. */
            status = push_pieces(j, r, &block, 0, 1, room, err);
            const scene_facts *scene = pipeline_scene(receiver_pipeline(r), 0);
            status = status == FADE_OK ? equip(j, scene, err) : status;
            total = status == FADE_OK
                        ? (uint64_t)ceil((double)frames_to_play(j, r) *
                                             scene->layout.frame_period_s * block.rate_hz -
                                         1e-6)
                        : 0;
        }
        if (status == FADE_OK) {
            status = push_pieces(j, r, &block, done == 0,
                                 total - done < block.n_samples ? total - done : block.n_samples,
                                 room, err);
            done += block.n_samples;
        }
    }
    return status <= FADE_END ? receiver_finish(r, err) : status;
}

fade_status trial_run(trial *t, settings *config, fade_error *err)
{
    static const char *const bounds[] = {"LMMSE bound (one frame)", "Cramer-Rao bound", "genie"};
    if (blas_prepare(err) != FADE_OK) {
        return FADE_ERR_NOMEM;
    }
    running_source *input = source_open(config, NULL, err);
    if (!input) {
        return FADE_ERR_RANGE;
    }
    t->count = config->n_plugins + FADE_COUNT(bounds);
    for (size_t i = 0; i < t->count; i++) {
        const bool is_bound = i >= config->n_plugins;
        t->methods[i] = (tested_method){.name = is_bound ? bounds[i - config->n_plugins]
                                                         : config->plugins[i].name,
                                        .is_bound = is_bound};
    }
    tested_method *extra = t->methods + config->n_plugins;
    scorer j = {.trial = t, .config = config, .lmmse = extra, .crb = extra + 1, .genie = extra + 2};
    j.truth = source_extension(input, FADE_TRUTH_ID, &j.source);
    const sink to = {.user = &j,
                     .result = take_result,
                     .events = {&j, take_event},
                     .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS,
                     .wants_reports = true};
    fade_error_set(err, FADE_ERR_RANGE,
                   "capture.source must be a simulator, such as sim, which knows the truth");
    receiver *r = j.truth ? receiver_create(config, RUN_INLINE, &to, err) : NULL;
    fade_status status = FADE_ERR_RANGE;
    if (r) {
        receiver_describe(r, source_stream(input));
        status = play(&j, input, r, err);
    }
    if (status == FADE_OK && j.last) {
        score_windows(&j, pipeline_scene(receiver_pipeline(r), 0));
    }
    receiver_destroy(r);
    fade_payload_destroy(j.payload);
    fade_arena_free(&j.arena);
    source_close(input);
    return status;
}
