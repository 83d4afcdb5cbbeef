#include "stream_view.h"

#include "system/clock.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

/* Each view shrinks the remembered lull by this, and moves the power this share of the way. */
#define LULL_DECAY 0.9
#define POWER_STEP 0.2
/* Each bearing fades the earlier ones, so that the histogram covers the last few hundred. */
#define BEARING_DECAY 0.997F

void stream_view_copy(stream_view *to, const stream_view *from)
{
    memcpy(to, from, offsetof(stream_view, plugins) + from->n_plugins * sizeof *from->plugins);
}

double figure_value(const channel_figures *c, figure which)
{
    const double power = isfinite(c->pilot_power_dbm)    ? c->pilot_power_dbm
                         : isfinite(c->pilot_power_dbfs) ? c->pilot_power_dbfs
                                                         : c->power_db;
    const double values[FIGURES] = {
        c->delay.rms_s, c->measured_bw_50_hz, c->doa_deg, c->doppler_hz, c->snr_db, power};
    return values[which];
}

static bool has_figure(const channel_figures *c, figure which)
{
    return isfinite(figure_value(c, which == FIGURE_BANDWIDTH ? FIGURE_SPREAD : which)) ||
           (which == FIGURE_DOPPLER && isfinite(c->doppler_spread_hz));
}

bool gives_figure(const plugin_view *s, figure which)
{
    return !s->is_detector && (s->gave >> which & 1);
}

static void add_bearing(bearing_record *record, double doa_deg)
{
    if (!isfinite(doa_deg)) {
        return;
    }
    for (size_t i = 0; i < BEARING_BINS; i++) {
        record->counts[i] *= BEARING_DECAY;
    }
    const double turns = doa_deg / 360 - floor(doa_deg / 360);
    record->counts[lround(turns * BEARING_BINS) % BEARING_BINS]++;
    record->total++;
    record->last_deg = doa_deg;
    record->last_s = now_s();
}

static void add_response(plugin_view *s, const result *r, uint32_t shown)
{
    const fade_layout *l = r->subject.layout;
    const size_t link = shown % (l->n_tx * l->n_rx), width = l->n_subcarriers;
    const fade_cf *row = r->estimate->channel + (link * l->n_symbols + l->n_symbols / 2) * width;
    float *out = s->response_db[s->n_responses++ % WATERFALL_ROWS];
    const double step_hz = (l->freqs_hz[width - 1] - l->freqs_hz[0]) / (RESPONSE_POINTS - 1);
    for (size_t i = 0, k = 0; i < RESPONSE_POINTS; i++) {
        const double hz = l->freqs_hz[0] + step_hz * (double)i;
        while (k + 1 < width && l->freqs_hz[k + 1] - hz < hz - l->freqs_hz[k]) {
            k++;
        }
        out[i] = 10 * log10f(fade_power(row[k]) + 1e-30F);
    }
}

static void add_estimate(plugin_view *s, const result *r, uint32_t link)
{
    const fade_estimate *e = r->estimate;
    const channel_figures *c = &r->report->channel;
    const fade_map *maps[2] = {&e->delay_angle, &e->delay_doppler};
    const bool no_bearings = r->scene->array.obstacle || r->frame->bearing_obstacle;
    s->profile = *r->profile;
    s->has =
        e->has & ~(no_bearings ? (uint32_t)(FADE_HAS_ANGLE_SPECTRUM | FADE_HAS_DELAY_ANGLE) : 0U);
    memcpy(s->angle_spectrum, e->angle_spectrum, sizeof s->angle_spectrum);
    for (size_t i = 0; i < 2; i++) {
        s->maps[i] = *maps[i];
        memcpy(s->cells[i], maps[i]->power, sizeof s->cells[i]);
    }
    for (figure f = 0; f < FIGURES; f++) {
        s->history[f][s->n_views % HISTORY] = (float)figure_value(c, f);
        s->gave |= (uint32_t)has_figure(c, f) << f;
    }
    add_bearing(&s->bearings, c->doa_deg);
    if ((e->has & FADE_HAS_CHANNEL) && r->subject.layout->n_tx) {
        add_response(s, r, link);
    }
}

static void add_detection(plugin_view *s, const result *r)
{
    const size_t count =
        r->detection->has_symbols ? r->subject.layout->n_data * r->subject.layout->n_tx : 0;
    s->n_points = (uint32_t)(count < CONSTELLATION_POINTS ? count : CONSTELLATION_POINTS);
    for (size_t i = 0; i < s->n_points; i++) {
        s->constellation[i] = r->detection->symbols[i * count / s->n_points];
    }
}

/* Brings the stage of that name to `place`, or starts a blank one there. */
static plugin_view *move_to(stream_view *v, uint32_t place, const char *name, const char *plugin)
{
    static plugin_view spare;
    uint32_t found = place;
    while (found < v->n_plugins && strcmp(v->plugins[found].name, name) != 0) {
        found++;
    }
    if (found == v->n_plugins) {
        found = v->n_plugins < MAX_PLUGINS ? v->n_plugins++ : MAX_PLUGINS - 1;
        v->plugins[found].plugin[0] = '\0';
    }
    if (found != place) {
        spare = v->plugins[found];
        v->plugins[found] = v->plugins[place];
        v->plugins[place] = spare;
    }
    plugin_view *s = &v->plugins[place];
    if (strcmp(s->plugin, plugin) != 0) {
        memset(s, 0, sizeof *s);
        s->band_hz = (fade_interval){NAN, NAN};
        snprintf(s->name, sizeof s->name, "%s", name);
        snprintf(s->plugin, sizeof s->plugin, "%s", plugin);
    }
    return s;
}

static void take_scene(stream_view *v, const scene_facts *scene)
{
    v->has_scene = true;
    v->shape = scene->shape;
    v->shape.layout = (fade_layout){.n_tx = scene->layout.n_tx,
                                    .n_rx = scene->layout.n_rx,
                                    .carrier_hz = scene->layout.carrier_hz};
    v->n_tx = scene->layout.n_tx;
    v->n_rx = scene->layout.n_rx;
    v->low_hz = scene->layout.freqs_hz[0];
    v->high_hz = scene->layout.freqs_hz[scene->layout.n_subcarriers - 1];
    v->array = scene->array;
}

void stream_view_add(stream_view *v, const result *r, uint32_t link)
{
    uint32_t place = 0;
    while (place + 1 < MAX_PLUGINS && place < v->n_plugins &&
           strcmp(v->plugins[place].name, r->subject.name) != 0) {
        place++;
    }
    plugin_view *s = move_to(v, place, r->subject.name, r->subject.plugin->name);
    take_scene(v, r->scene);
    s->is_detector = r->detection != NULL;
    s->enabled = true;
    s->report = *r->report;
    s->updated_s = now_s();
    s->is_outdated = false;
    v->lull_s = v->heard_s > 0 ? fmax(LULL_DECAY * v->lull_s, s->updated_s - v->heard_s) : 0;
    v->heard_s = s->updated_s;
    if (r->detection) {
        add_detection(s, r);
    } else {
        const double power_db = figure_value(&r->report->channel, FIGURE_POWER);
        const double smoothed = v->power_db + POWER_STEP * (power_db - v->power_db);
        v->power_db = isfinite(smoothed) ? smoothed : fmax(v->power_db, power_db);
        add_estimate(s, r, link);
    }
    s->n_views++;
}

static void list_params(plugin_view *s, const plugin_entry *entry)
{
    const param_table table = entry->about->params;
    s->band_hz = (fade_interval){NAN, NAN};
    s->params[0] = (param_view){.name = "every", .help = "Run on every Nth frame"};
    snprintf(s->params[0].value, sizeof s->params[0].value, "%lld", (long long)entry->every);
    for (s->n_params = 1; s->n_params <= table.count && s->n_params < SHOWN_PARAMS; s->n_params++) {
        const fade_param *row = param_row(&table, s->n_params - 1);
        param_view *p = &s->params[s->n_params];
        const char *next = "";
        param_format(row, entry->config, p->value, sizeof p->value);
        if (row->type == FADE_PARAM_INTERVAL && strcmp(row->name, "band_hz") == 0) {
            memcpy(&s->band_hz, (const char *)entry->config + row->offset, sizeof s->band_hz);
        } else if (row->type == FADE_PARAM_BOOL) {
            next = strcmp(p->value, "true") == 0 ? "false" : "true";
        } else if (row->type == FADE_PARAM_CHOICE) {
            next = row->choices[*(const int32_t *)((const char *)entry->config + row->offset) + 1];
            next = next ? next : row->flags & FADE_PARAM_OPTIONAL ? "auto" : row->choices[0];
        }
        snprintf(p->name, sizeof p->name, "%s", row->name);
        snprintf(p->help, sizeof p->help, "%s", row->help ? row->help : "");
        snprintf(p->next, sizeof p->next, "%s", next);
    }
}

void stream_view_update(stream_view *v, pipeline *p)
{
    plugin_status status[MAX_PLUGINS];
    const scene_facts *scene = pipeline_scene(p, v->id);
    const uint32_t count = (uint32_t)pipeline_status(p, v->id, status);
    uint32_t listed[2] = {0};
    for (uint32_t i = 0; i < count; i++) {
        const plugin_status *running = &status[i];
        const plugin_entry *entry = running->entry;
        plugin_view *s = move_to(v, i, entry->name, entry->about->name);
        /* It has restarted, perhaps on another band. */
        if (scene && running->n_results < s->n_results) {
            s->bearings = (bearing_record){0};
        }
        s->is_detector = entry->about->kind == FADE_DETECTOR;
        s->list_index = listed[s->is_detector]++;
        s->enabled = entry->enabled;
        s->state = running->state;
        s->n_results = running->n_results;
        s->n_skipped = running->n_skipped;
        s->cpu_s = running->cpu_s;
        s->every_s = s->n_results ? fmax(fmax(running->wall_s, running->interval_s), 0) : 0;
        snprintf(s->channel, sizeof s->channel, "%s", entry->channel ? entry->channel : "");
        s->updated_s = s->enabled && s->state <= PLUGIN_READY ? s->updated_s : 0;
        snprintf(s->problem, sizeof s->problem, "%.255s", running->fault);
        list_params(s, entry);
    }
    v->n_plugins = count;
    if (scene) {
        take_scene(v, scene);
    }
}

static void shift(double *when_s, double elapsed_s)
{
    *when_s = *when_s > 0 ? fmin(*when_s + elapsed_s, now_s()) : 0;
}

void stream_view_hold(stream_view *v, double elapsed_s)
{
    shift(&v->heard_s, elapsed_s);
    for (plugin_view *s = v->plugins; s < v->plugins + v->n_plugins; s++) {
        shift(&s->updated_s, elapsed_s);
        shift(&s->bearings.last_s, elapsed_s);
    }
}
