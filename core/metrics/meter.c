#include "meter.h"
#include "records.h"
#include "scores.h"
#include "spoilt.h"

#include "loader/buffers.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { MEDIAN_FRAMES = 2048, TYPICAL_FRAMES = 32 };
/* The first frames after a gap join the run only when this many have shown them to be sound. */
enum { TRIAL_FRAMES = 8 };

/* A run is flagged if more of its frames than this were spoilt. */
#define MANY_SPOILT 0.1
/* A glitch raises the mean of the frames' Doppler spreads, and not their median. Fading alone
 * parts the two by less than this. */
#define DOPPLER_OVER_MEDIAN 1.3

struct meter {
    fade_arena arena;
    const scene_facts *scene;
    const plugin_description *plugin;
    metrics_settings config;
    double pilot_power;
    delay_meter *delays;
    bearing_history *bearings;
    fade_interval doa_interval_deg; /* of the last frame */
    const frame_scorer *scorer;     /* or NULL */
    void *scorer_state;
    result_field first_fields[FRAME_FIELDS], fields[FRAME_FIELDS];
    fade_payload *payload;
    int64_t pattern_offset;

    size_t window, held, newest;
    tally *tallies, whole;
    uint32_t *frame_flags, run_flags; /* the front end's: [frame], and of any frame */
    uint32_t last_flags;              /* what the meter makes of the last frame */
    spoilt_watch watch;
    size_t n_on_trial;
    bool trial_over;
    tally on_trial; /* the levels of those frames */
    thinned values, records;
    double *scratch, first_time_s, time_s, cfo_hz, clock_ppm;
    uint64_t index;
    frame_record last;
};

static double mean_pilot_power(const fade_layout *l)
{
    const size_t size = (size_t)l->n_tx * l->n_symbols * l->n_subcarriers;
    size_t count = 0;
    for (size_t i = 0; i < size; i++) {
        count += l->pilots[i] != 0;
    }
    return count ? l->n_tx * fade_energy(l->pilots, size) / (double)count : 1;
}

static prefix_loss prefix_of(const frame_shape *shape)
{
    const fade_layout *l = &shape->layout;
    double spacing_hz = INFINITY;
    for (size_t k = 1; k < l->n_subcarriers; k++) {
        spacing_hz = fmin(spacing_hz, l->freqs_hz[k] - l->freqs_hz[k - 1]);
    }
    return (prefix_loss){l->prefix_s, shape->has_prefix ? 1 / spacing_hz : 0};
}

static fade_status prepare_estimator(meter *m, fade_error *err)
{
    const fade_layout *l = &m->scene->layout;
    const delay_meter_config config = {l, m->plugin->parts, prefix_of(&m->scene->shape),
                                       m->config.threshold_db, m->window};
    m->delays = delay_meter_create(&config, err);
    if (!m->delays) {
        return err ? err->code : FADE_ERR_NOMEM;
    }
    m->bearings = bearing_history_create(&m->scene->array, &m->arena);
    m->pilot_power = mean_pilot_power(l);
    const frame_scorer *scorer = m->scene->shape.scorer;
    m->scorer_state = scorer ? scorer->create(&m->scene->shape) : NULL;
    m->scorer = m->scorer_state ? scorer : NULL;
    m->arena.failed = m->arena.failed || m->scorer != scorer;
    return FADE_OK;
}

meter *meter_create(const plugin_description *plugin, const scene_facts *scene,
                    const metrics_settings *config, fade_error *err)
{
    fade_arena arena = {0};
    meter *m = fade_arena_alloc(&arena, 1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the statistics");
        return NULL;
    }
    *m = (meter){.arena = arena,
                 .scene = scene,
                 .plugin = plugin,
                 .config = *config,
                 .window = (size_t)config->window_frames,
                 .pattern_offset = INT64_MIN};
    m->tallies = fade_arena_alloc(&m->arena, m->window, sizeof *m->tallies);
    m->frame_flags = fade_arena_alloc(&m->arena, m->window, sizeof *m->frame_flags);
    m->scratch = fade_arena_alloc(&m->arena, MEDIAN_FRAMES, sizeof *m->scratch);
    thinned_init(&m->values, MEDIAN_FRAMES, sizeof(frame_values), &m->arena);
    thinned_init(&m->records, TYPICAL_FRAMES, sizeof(frame_record), &m->arena);
    fade_status status = plugin->kind == FADE_ESTIMATOR ? prepare_estimator(m, err) : FADE_OK;
    if (plugin->kind == FADE_DETECTOR && scene->has_payload) {
        m->payload = fade_payload_create(&scene->payload, layout_bits(&scene->layout), err);
        status = m->payload ? FADE_OK : FADE_ERR_RANGE;
    }
    if (m->arena.failed) {
        status = fade_error_set(err, FADE_ERR_NOMEM, "no memory for the statistics");
    }
    if (status != FADE_OK) {
        meter_destroy(m);
        return NULL;
    }
    return m;
}

void meter_destroy(meter *m)
{
    if (m) {
        delay_meter_destroy(m->delays);
        if (m->scorer) {
            m->scorer->destroy(m->scorer_state);
        }
        fade_payload_destroy(m->payload);
        fade_arena_free(&m->arena);
    }
}

uint32_t meter_needs(const meter *m, const observed_frame *frame)
{
    const bool channel =
        m->scene->n_hidden || (m->scorer && m->scorer->needs_channel(&frame->facts));
    return (m->delays ? delay_meter_needs(m->delays) : 0U) | (channel ? FADE_HAS_CHANNEL : 0U);
}

static void end_trial(meter *m)
{
    if (m->delays && !m->trial_over) {
        delay_meter_commit(m->delays);
        tally_add(&m->whole, &m->on_trial);
    }
    m->trial_over = true;
}

static void begin_trial(meter *m)
{
    if (m->delays) {
        delay_meter_clear_window(m->delays);
    }
    m->on_trial = (tally){0};
    m->n_on_trial = 0;
    m->trial_over = false;
}

void meter_reset(meter *m)
{
    end_trial(m);
    begin_trial(m);
    m->watch = (spoilt_watch){0};
    m->held = 0;
    m->pattern_offset = INT64_MIN;
}

static tally *open_frame(meter *m, const observed_frame *frame, const double *figures,
                         const char *note)
{
    m->newest = m->held ? (m->newest + 1) % m->window : 0;
    m->held += m->held < m->window;
    m->index = frame->frame.index;
    m->time_s = frame->frame.time_s;
    m->first_time_s = m->whole.frames > 0 ? m->first_time_s : m->time_s;
    memcpy(m->fields, frame->facts.fields, sizeof m->fields);
    if (m->whole.frames == 0) {
        memcpy(m->first_fields, m->fields, sizeof m->fields);
    }
    m->last.values = (frame_values){NAN, NAN, NAN, NAN, NAN, NAN, 0, 0, 0, {0}};
    memcpy(m->last.values.figures, figures, sizeof m->last.values.figures);
    snprintf(m->last.note, sizeof m->last.note, "%.*s", FADE_NOTE_SIZE - 1, note);
    m->last_flags = 0;
    m->frame_flags[m->newest] = frame->facts.flags;
    m->run_flags |= frame->facts.flags;
    m->cfo_hz = frame->facts.cfo_hz;
    m->clock_ppm = frame->facts.clock_ppm;
    m->tallies[m->newest] = (tally){.frames = 1,
                                    .cfo_hz = isnan(m->cfo_hz) ? 0 : m->cfo_hz,
                                    .cfo_frames = !isnan(m->cfo_hz),
                                    .clock_ppm = isnan(m->clock_ppm) ? 0 : m->clock_ppm,
                                    .clock_frames = !isnan(m->clock_ppm)};
    return &m->tallies[m->newest];
}

static void close_frame(meter *m)
{
    tally_add(&m->whole, &m->tallies[m->newest]);
    if (m->last_flags & FLAG_SPOILT) {
        return;
    }
    frame_values *values = thinned_next(&m->values);
    frame_record *record = thinned_next(&m->records);
    if (values) {
        *values = m->last.values;
    }
    if (record) {
        *record = m->last;
    }
}

/* The signal is 0 where the estimator looked for paths and found none, and NaN where it does not.
 */
static frame_levels levels_of(const meter *m, const fade_estimate *e)
{
    const bool has_paths = m->plugin->parts & FADE_HAS_PATHS;
    double signal = has_paths ? 0 : NAN;
    for (uint32_t i = 0; has_paths && (e->has & FADE_HAS_PATHS) && i < e->n_paths; i++) {
        signal += e->paths[i].power_lin;
    }
    if (e->has & e->wanted & FADE_HAS_PROFILE) {
        /* Without a path, only power as strong as the noise is surely a signal. */
        const double all = e->profile.signal_power_lin;
        signal = all > (signal > 0 ? signal / 2 : e->noise_power_lin) ? all : signal;
    }
    return (frame_levels){e->noise_power_lin, signal};
}

/* The frames on trial go back out of the statistics if one of them now looks spoilt. */
static void judge_trial(meter *m, frame_levels sound)
{
    bool spoilt = false;
    for (size_t i = 0; !m->trial_over && i < m->held; i++) {
        const tally *t = &m->tallies[i];
        spoilt = spoilt || is_spoilt((frame_levels){t->noise, t->signal}, sound);
    }
    for (tally *t = m->tallies; spoilt && t < m->tallies + m->held; t++) {
        t->signal = t->signal_frames = t->noise = t->noise_frames = 0;
        t->doppler_variance = t->doppler_frames = 0;
    }
    if (spoilt) {
        m->whole.spoilt_frames += (double)m->n_on_trial;
        begin_trial(m);
    }
}

/* Returns what the frame adds to the powers and to the Doppler spread. */
static tally measure_frame(meter *m, const observed_frame *frame, const fade_estimate *e,
                           frame_levels levels)
{
    const bool periodic = m->scene->shape.n_pilot_frames > 1;
    delay_meter_add(m->delays,
                    &(delay_input){&frame->frame,
                                   periodic ? frame->facts.pilot_frame : frame->frame.index, e,
                                   m->trial_over});
    const uint32_t n_paths = (uint32_t)m->last.values.n_paths;
    const bool has_bearing = n_paths > 0 && !isnan(m->last.paths->doa_deg);
    m->doa_interval_deg = bearing_history_add(m->bearings, m->last.paths, n_paths,
                                              has_bearing ? delay_meter_unexplained(m->delays) : 0);
    tally t = {0};
    if (levels.signal == 0) {
        m->last_flags |= FLAG_NO_SIGNAL;
        return t;
    }
    t.signal_frames = isfinite(levels.signal);
    t.signal = t.signal_frames > 0 ? levels.signal : 0;
    t.noise_frames = isfinite(levels.noise);
    t.noise = t.noise_frames > 0 ? levels.noise : 0;
    if (isfinite(e->doppler_spread_hz) && !(m->scene->layout.flags & FADE_LAYOUT_INCOHERENT)) {
        m->last.values.doppler_spread_hz = e->doppler_spread_hz;
        t.doppler_frames = 1;
        t.doppler_variance = pow(e->doppler_spread_hz, 2);
    }
    return t;
}

void meter_add_estimate(meter *m, const observed_frame *frame, const fade_estimate *estimate)
{
    tally *t = open_frame(m, frame, estimate->figures, estimate->note), measured = {0};
    const bool has_channel = estimate->has & estimate->wanted & FADE_HAS_CHANNEL;
    if (m->plugin->parts & estimate->has & FADE_HAS_PATHS) {
        record_paths(&m->last, m->scene, frame, estimate, m->config.threshold_db);
    }
    const uint32_t doubts = (estimate->doubts & FADE_DOUBT_INTERFERENCE ? FLAG_INTERFERENCE : 0U) |
                            (estimate->doubts & FADE_DOUBT_UNEXPLAINED ? FLAG_UNEXPLAINED : 0U);
    m->frame_flags[m->newest] |= doubts;
    m->last.values.interfered = (doubts & FLAG_INTERFERENCE) != 0;
    m->last.values.unexplained = (doubts & FLAG_UNEXPLAINED) != 0;
    const frame_levels levels = levels_of(m, estimate);
    const frame_levels sound = spoilt_note(&m->watch, levels);
    judge_trial(m, sound);
    if (is_spoilt(levels, sound)) {
        m->last_flags = FLAG_SPOILT;
        m->doa_interval_deg = (fade_interval){NAN, NAN};
        t->spoilt_frames = 1;
    } else {
        measured = measure_frame(m, frame, estimate, levels);
        m->n_on_trial++;
    }
    if (has_channel) {
        score_hidden(m->scene, frame, estimate->channel, t);
    }
    if (m->scorer) {
        const bool gives = has_channel && m->scorer->needs_channel(&frame->facts);
        m->scorer->add(m->scorer_state, &frame->frame, gives ? estimate->channel : NULL, t->scores);
    }
    close_frame(m);
    tally_add(t, &measured);
    tally_add(m->trial_over ? &m->whole : &m->on_trial, &measured);
    if (m->n_on_trial >= TRIAL_FRAMES || m->n_on_trial >= m->window) {
        end_trial(m);
    }
}

void meter_add_detection(meter *m, const observed_frame *frame, const fade_detection *detection)
{
    tally *t = open_frame(m, frame, detection->figures, detection->note);
    score_detection(m->payload, &m->scene->layout, frame, detection, &m->pattern_offset, t);
    if (m->payload && m->pattern_offset == INT64_MIN && !m->last.note[0]) {
        snprintf(m->last.note, sizeof m->last.note, "the data does not match the test pattern");
    }
    close_frame(m);
}

/* `channel_power` is NaN unless the estimator gave nothing but a channel. */
static void fill_powers(const meter *m, const tally *t, double channel_power, channel_figures *c)
{
    const double full_scale = m->scene->shape.full_scale_power_lin;
    const double ports = fmax(m->scene->layout.n_tx, 1);
    const double power =
        (isnan(channel_power) ? t->signal / t->signal_frames : channel_power) * m->pilot_power;
    c->power_db = power > 0 ? 10 * log10(power) : NAN;
    c->snr_db = t->noise > 0 ? c->power_db - 10 * log10(t->noise / t->noise_frames) : NAN;
    c->pilot_power_dbfs = full_scale > 0 ? c->power_db - 10 * log10(full_scale * ports) : NAN;
    c->pilot_power_dbm = c->pilot_power_dbfs + m->config.dbm_offset_db;
    c->k_factor_db = power > 0 ? c->k_factor_db : NAN;
}

static void fill_report(meter *m, const tally *t, bool of_run, const frame_values *values,
                        const frame_record *record, report *out)
{
    channel_figures *c = &out->channel;
    tally sums = *t;
    if (of_run) {
        const double most_hz = DOPPLER_OVER_MEDIAN * values->doppler_spread_hz;
        sums.doppler_variance = fmin(t->doppler_variance, most_hz * most_hz * t->doppler_frames);
    }
    tally_figures(&sums, out);
    out->flags = 0;
    memcpy(out->figures, values->figures, sizeof out->figures);
    memcpy(out->note, record->note, sizeof out->note);
    if (m->plugin->kind != FADE_ESTIMATOR) {
        return;
    }
    if (m->scorer) {
        m->scorer->figures(t->scores, c->scores);
    }
    c->doa_deg = bearing_fold(&m->scene->array, values->doa_deg);
    c->doa_std_deg = values->doa_std_deg;
    c->angular_spread_deg = values->angular_spread_deg;
    c->doppler_hz = values->doppler_hz;
    bearing_complete(&m->scene->array, c);
    const delay_notes notes = delay_meter_figures(m->delays, of_run, c);
    fill_powers(m, t, notes.channel_power, c);
    out->flags = notes.flags | (isnan(c->power_db) ? FLAG_NO_SIGNAL : 0U);
    c->n_paths = (uint32_t)record->values.n_paths;
    memcpy(c->paths, record->paths, c->n_paths * sizeof *c->paths);
}

void meter_report(meter *m, report *out, profile_plot *plot)
{
    tally sum = {0};
    uint32_t flags = m->last_flags;
    for (size_t i = 0; i < m->held; i++) {
        tally_add(&sum, &m->tallies[i]);
        flags |= m->frame_flags[i];
    }
    fill_report(m, &sum, false, &m->last.values, &m->last, out);
    out->flags |= flags;
    out->channel.doa_interval_deg = m->doa_interval_deg;
    out->channel.snr_db = flags & FLAG_NO_SIGNAL ? NAN : out->channel.snr_db;
    memcpy(out->fields, m->fields, sizeof out->fields);
    out->is_summary = false;
    out->frame = m->index;
    out->time_s = m->time_s;
    out->cfo_hz = m->cfo_hz;
    out->clock_ppm = m->clock_ppm;
    if (plot && m->delays) {
        delay_meter_plot(m->delays, plot);
    }
}

bool meter_summary(meter *m, report *out)
{
    if (m->whole.frames == 0) {
        return false;
    }
    const frame_values median = record_medians(&m->values, &m->scene->array, m->scratch);
    end_trial(m);
    fill_report(m, &m->whole, true, &median,
                record_typical(&m->records, &m->scene->layout, &median), out);
    out->flags |=
        m->run_flags | (m->whole.spoilt_frames > MANY_SPOILT * m->whole.frames ? FLAG_SPOILT : 0U);
    out->flags |= (median.interfered > 0 ? FLAG_INTERFERENCE : 0U) |
                  (median.unexplained > 0 ? FLAG_UNEXPLAINED : 0U);
    if (m->bearings) {
        out->channel.doa_interval_deg = bearing_history_interval(m->bearings, out->channel.doa_deg);
    }
    memcpy(out->fields, m->first_fields, sizeof out->fields);
    out->is_summary = true;
    out->frame = (uint64_t)m->whole.frames;
    out->time_s = m->first_time_s;
    return true;
}

void meter_mean_profile(meter *m, struct mean_profile *out)
{
    delay_meter_mean_profile(m->delays, out);
}
