#include "meter.h"
#include "profile.h"
#include "sample.h"
#include "scores.h"

#include "loader/buffers.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { MEDIAN_FRAMES = 2048, TYPICAL_FRAMES = 32, MAX_WINDOW_BYTES = 1 << 30 };

/* A frame's own values, of which a summary takes the medians. */
typedef struct {
    double doa_deg, doa_std_deg, angular_spread_deg, doppler_hz, delay_s, n_paths;
    double figures[FADE_MAX_FIGURES];
} frame_values;

typedef struct {
    frame_values values;
    fade_path paths[FADE_MAX_PATHS];
    char note[FADE_NOTE_SIZE];
} frame_record;

struct meter {
    fade_arena arena;
    const scene_facts *scene;
    const plugin_description *plugin;
    metrics_settings config;
    double pilot_power;
    profiler *profiler;
    const frame_scorer *scorer; /* or NULL */
    void *scorer_state;
    result_field first_fields[FRAME_FIELDS], fields[FRAME_FIELDS];
    fade_payload *payload;
    int64_t pattern_offset;

    size_t window, held, newest;
    delay_frame *delays;
    tally *tallies, whole;
    delay_histogram recent, all;
    thinned values, records;
    double *scratch, first_time_s, time_s;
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

static fade_status prepare_estimator(meter *m, fade_error *err)
{
    const fade_layout *l = &m->scene->layout;
    const uint32_t parts = m->plugin->parts;
    m->profiler = (parts & FADE_HAS_CHANNEL) && !(parts & FADE_HAS_PATHS)
                      ? profiler_create(l, &m->arena)
                      : NULL;
    const delay_axis axis = m->profiler ? *profiler_axis(m->profiler) : delay_axis_for_paths(l);
    const size_t entries = m->profiler ? axis.n_bins : FADE_MAX_PATHS,
                 groups = 1 + (size_t)l->n_tx + l->n_rx;
    if (m->window * entries * groups * sizeof(float) > MAX_WINDOW_BYTES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "metrics.window_frames would take over 1 GB here");
    }
    delay_histogram_init(&m->recent, &axis, &m->arena);
    delay_histogram_init(&m->all, &axis, &m->arena);
    m->delays = fade_arena_alloc(&m->arena, m->window, sizeof *m->delays);
    for (size_t i = 0; m->delays && i < m->window; i++) {
        m->delays[i].delays_s = fade_arena_alloc(&m->arena, entries, sizeof(double));
        m->delays[i].powers = fade_arena_alloc(&m->arena, entries * groups, sizeof(float));
    }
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
        profiler_destroy(m->profiler);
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
        m->profiler || m->scene->n_hidden || (m->scorer && m->scorer->needs_channel(&frame->facts));
    return FADE_HAS_PATHS | FADE_HAS_LINK_POWER | (channel ? FADE_HAS_CHANNEL : 0U);
}

void meter_reset(meter *m)
{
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
    m->last.values = (frame_values){NAN, NAN, NAN, NAN, NAN, 0, {0}};
    memcpy(m->last.values.figures, figures, sizeof m->last.values.figures);
    snprintf(m->last.note, sizeof m->last.note, "%.*s", FADE_NOTE_SIZE - 1, note);
    m->tallies[m->newest] =
        (tally){.frames = 1, .cfo_hz = frame->facts.cfo_hz, .clock_ppm = frame->facts.clock_ppm};
    return &m->tallies[m->newest];
}

static void close_frame(meter *m)
{
    tally_add(&m->whole, &m->tallies[m->newest]);
    frame_values *values = thinned_next(&m->values);
    frame_record *record = thinned_next(&m->records);
    if (values) {
        *values = m->last.values;
    }
    if (record) {
        *record = m->last;
    }
}

/* Keeps the paths within the threshold, strongest first, with what cannot be known taken out. */
static void list_paths(meter *m, const observed_frame *frame, const fade_estimate *e)
{
    const char *obstacle =
        m->scene->array.obstacle ? m->scene->array.obstacle : frame->bearing_obstacle;
    fade_path *list = m->last.paths;
    uint32_t count = 0;
    for (; count < e->n_paths; count++) {
        fade_path p = e->paths[count];
        if (obstacle && !isnan(p.doa_deg)) {
            snprintf(m->last.note, sizeof m->last.note, "%s", obstacle);
        }
        p.doa_deg = obstacle ? NAN : bearing_fold(&m->scene->array, p.doa_deg);
        p.doa_std_deg = obstacle ? NAN : p.doa_std_deg;
        if (m->scene->layout.flags & FADE_LAYOUT_INCOHERENT) {
            p.doppler_hz = p.doppler_std_hz = p.doppler_spread_hz = NAN;
        }
        uint32_t place = count;
        for (; place > 0 && list[place - 1].power_lin < p.power_lin; place--) {
            list[place] = list[place - 1];
        }
        list[place] = p;
    }
    while (count &&
           !(list[count - 1].power_lin > list->power_lin * pow(10, -m->config.threshold_db / 10))) {
        count--;
    }
    frame_values *v = &m->last.values;
    v->n_paths = count;
    if (count) {
        v->doa_deg = list->doa_deg;
        v->doa_std_deg = list->doa_std_deg;
        v->doppler_hz = list->doppler_hz;
        v->delay_s = list->delay_s;
        v->angular_spread_deg = angular_spread_deg(list, count);
    }
}

static void enter_paths(const meter *m, const fade_estimate *e, delay_frame *out)
{
    const fade_layout *l = &m->scene->layout;
    const size_t groups = 1 + (size_t)l->n_tx + l->n_rx, links = (size_t)l->n_tx * l->n_rx;
    for (size_t i = 0; i < e->n_paths; i++) {
        if (isnan(e->paths[i].delay_s)) {
            continue;
        }
        float *powers = memset(out->powers + out->count * groups, 0, groups * sizeof *powers);
        out->delays_s[out->count++] = e->paths[i].delay_s;
        powers[0] = (float)e->paths[i].power_lin;
        for (size_t link = 0; (e->has & FADE_HAS_LINK_POWER) && link < links; link++) {
            powers[1 + link / l->n_rx] += e->link_power[i * links + link] / (float)l->n_rx;
            powers[1 + l->n_tx + link % l->n_rx] +=
                e->link_power[i * links + link] / (float)l->n_tx;
        }
    }
    for (size_t i = 1; i < (size_t)m->last.values.n_paths; i++) {
        const double cells =
            (m->last.paths[i].delay_s - m->last.paths->delay_s) * m->all.axis.bandwidth_hz;
        out->resolved = out->resolved || fabs(cells) > 0.05;
    }
}

void meter_add_estimate(meter *m, const observed_frame *frame, const fade_estimate *estimate)
{
    tally *t = open_frame(m, frame, estimate->figures, estimate->note);
    delay_frame *delays = &m->delays[m->newest];
    *delays = (delay_frame){.delays_s = delays->delays_s, .powers = delays->powers};
    const bool has_channel = estimate->has & estimate->wanted & FADE_HAS_CHANNEL;
    if (m->profiler && has_channel) {
        profiler_run(m->profiler, estimate, delays);
    } else if (!m->profiler && (estimate->has & FADE_HAS_PATHS)) {
        list_paths(m, frame, estimate);
        enter_paths(m, estimate, delays);
        for (uint32_t i = 0; i < estimate->n_paths; i++) {
            t->signal += estimate->paths[i].power_lin;
        }
    }
    delay_histogram_add(&m->all, delays);
    t->noise_frames = isfinite(estimate->noise_power_lin);
    t->noise = t->noise_frames > 0 ? estimate->noise_power_lin : 0;
    t->doppler_frames =
        isfinite(estimate->doppler_spread_hz) && !(m->scene->layout.flags & FADE_LAYOUT_INCOHERENT);
    t->doppler_variance = t->doppler_frames > 0 ? pow(estimate->doppler_spread_hz, 2) : 0;
    if (has_channel) {
        score_hidden(m->scene, frame, estimate->channel, t);
    }
    if (m->scorer) {
        const bool gives = has_channel && m->scorer->needs_channel(&frame->facts);
        m->scorer->add(m->scorer_state, &frame->frame, gives ? estimate->channel : NULL, t->scores);
    }
    close_frame(m);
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

static void fill_report(meter *m, const tally *t, delay_histogram *h, const frame_values *values,
                        const frame_record *record, report *out)
{
    channel_figures *c = &out->channel;
    tally_figures(t, out);
    memcpy(out->figures, values->figures, sizeof out->figures);
    memcpy(out->note, record->note, sizeof out->note);
    if (m->plugin->kind != FADE_ESTIMATOR) {
        return;
    }
    if (m->scorer) {
        m->scorer->figures(t->scores, c->scores);
    }
    const double kept = delay_histogram_figures(h, m->config.threshold_db, c);
    const double power = (m->profiler ? kept : t->signal / t->frames) * m->pilot_power;
    c->power_db = power > 0 ? 10 * log10(power) : NAN;
    c->snr_db = t->noise > 0 ? c->power_db - 10 * log10(t->noise / t->noise_frames) : NAN;
    c->doa_deg = bearing_fold(&m->scene->array, values->doa_deg);
    c->doa_std_deg = values->doa_std_deg;
    c->angular_spread_deg = values->angular_spread_deg;
    c->doppler_hz = values->doppler_hz;
    bearing_complete(&m->scene->array, c);
    c->n_paths = (uint32_t)record->values.n_paths;
    memcpy(c->paths, record->paths, c->n_paths * sizeof *c->paths);
}

static void plot_profile(const delay_histogram *h, profile_plot *plot)
{
    const delay_axis *axis = &h->axis;
    const uint32_t points = axis->n_bins < PROFILE_POINTS ? axis->n_bins : PROFILE_POINTS;
    const uint32_t merged = (axis->n_bins + points - 1) / points;
    *plot = (profile_plot){.first_s = axis->first_s + (merged - 1) * axis->step_s / 2,
                           .is_paths = !axis->is_profile};
    plot->step_s = merged * axis->step_s;
    plot->count = (axis->n_bins + merged - 1) / merged;
    for (uint32_t i = h->low; i < h->high; i++) {
        const float power = (float)(h->bins[i].power / (double)h->n_frames);
        float *point = &plot->power[i / merged];
        *point = axis->is_profile ? fmaxf(*point, power) : *point + power;
    }
}

void meter_report(meter *m, report *out, profile_plot *plot)
{
    tally sum = {0};
    if (m->delays) {
        delay_histogram_clear(&m->recent);
    }
    for (size_t i = 0; i < m->held; i++) {
        tally_add(&sum, &m->tallies[i]);
        if (m->delays) {
            delay_histogram_add(&m->recent, &m->delays[i]);
        }
    }
    fill_report(m, &sum, &m->recent, &m->last.values, &m->last, out);
    memcpy(out->fields, m->fields, sizeof out->fields);
    out->is_summary = false;
    out->frame = m->index;
    out->time_s = m->time_s;
    out->cfo_hz = m->tallies[m->newest].cfo_hz;
    out->clock_ppm = m->tallies[m->newest].clock_ppm;
    if (plot && m->delays) {
        plot_profile(&m->recent, plot);
    }
}

static double known(double distance)
{
    return isnan(distance) ? 0 : fabs(distance);
}

static const frame_record *typical_frame(const meter *m, const frame_values *median)
{
    const frame_record *records = (const frame_record *)m->records.items, *best = records;
    double least = INFINITY;
    for (const frame_record *r = records; r < records + m->records.count; r++) {
        const frame_values *v = &r->values;
        const double distance =
            fabs(v->n_paths - median->n_paths) +
            (v->n_paths == 0 && median->n_paths > 0 ? 100 : 0) +
            known((v->delay_s - median->delay_s) * m->all.axis.bandwidth_hz * 10) +
            known(bearing_difference(v->doa_deg, median->doa_deg)) +
            known((v->doppler_hz - median->doppler_hz) * m->scene->layout.frame_period_s * 10);
        best = distance <= least ? r : best;
        least = fmin(least, distance);
    }
    return best;
}

bool meter_summary(meter *m, report *out)
{
    if (m->whole.frames == 0) {
        return false;
    }
    double medians[sizeof(frame_values) / sizeof(double)];
    for (size_t i = 0; i < FADE_COUNT(medians); i++) {
        const size_t offset = i * sizeof(double);
        medians[i] = thinned_median(
            &m->values, offset,
            offset == offsetof(frame_values, doa_deg) && !m->scene->array.is_line, m->scratch);
    }
    frame_values median;
    memcpy(&median, medians, sizeof median);
    fill_report(m, &m->whole, &m->all, &median, typical_frame(m, &median), out);
    memcpy(out->fields, m->first_fields, sizeof out->fields);
    out->is_summary = true;
    out->frame = (uint64_t)m->whole.frames;
    out->time_s = m->first_time_s;
    return true;
}
