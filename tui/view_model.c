#include "view_model.h"

#include "system/clock.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

void view_model_copy(view_model *to, const view_model *from)
{
    memcpy(to, from, offsetof(view_model, plugins) + from->n_plugins * sizeof *from->plugins);
    to->now_s = now_s();
}

void view_model_copy_news(view_model *to, const view_model *from)
{
    to->news = from->news;
    to->news.when_s -= now_s() - to->now_s;
    to->edit_refused = from->edit_refused;
    memcpy(to->link.recording, from->link.recording, sizeof to->link.recording);
}

double view_model_figure(const channel_figures *c, figure which)
{
    const double values[FIGURES] = {c->delay.rms_s, coherence_bandwidth_hz(c->delay.rms_s, 5),
                                    c->doa_deg, c->doppler_hz, c->snr_db};
    return values[which];
}

bool view_model_is_stale(const view_model *b, const plugin_view *s)
{
    return b->now_s > s->updated_s + STALE_S + 2 * s->every_s;
}

static void add_response(const view_model *b, plugin_view *s, const result *r)
{
    const fade_layout *l = r->subject.layout;
    const size_t link = b->link_shown % (l->n_tx * l->n_rx), width = l->n_subcarriers;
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

static void add_estimate(const view_model *b, plugin_view *s, const result *r)
{
    const fade_estimate *e = r->estimate;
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
        s->history[f][s->n_views % HISTORY] = (float)view_model_figure(&r->report->channel, f);
    }
    if ((e->has & FADE_HAS_CHANNEL) && r->subject.layout->n_tx) {
        add_response(b, s, r);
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

void view_model_add_result(view_model *b, const result *r)
{
    for (plugin_view *s = b->plugins; s < b->plugins + b->n_plugins; s++) {
        if (strcmp(s->name, r->subject.name) == 0 && s->is_detector == (r->detection != NULL)) {
            s->report = *r->report;
            s->updated_s = now_s();
            if (r->detection) {
                add_detection(s, r);
            } else {
                add_estimate(b, s, r);
            }
            s->n_views++;
        }
    }
}

void view_model_add_event(view_model *b, const json_t *event)
{
    const char *name = json_text_at(event, "event"), *message = json_text_at(event, "message");
    char topic[sizeof b->news.topic];
    snprintf(topic, sizeof topic, "%s %s", name, json_text_at(event, "transmitter"));
    const bool is_gap = strcmp(name, "gap") == 0, is_lock = strcmp(name, "lock") == 0;
    /* A looped file or a poor link would otherwise push everything else out of the log. */
    log_line *line = NULL;
    for (uint64_t back = 1; back <= 2 && back <= b->n_logged && !line; back++) {
        log_line *earlier = &b->log[(b->n_logged - back) % LOG_LINES];
        const bool repeats =
            is_gap || is_lock
                ? strcmp(earlier->topic, topic) == 0
                : back == 1 && strncmp(earlier->text, message, sizeof earlier->text - 1) == 0;
        line = repeats ? earlier : NULL;
    }
    const uint32_t repeats = line ? line->repeats + 1 : 1;
    line = line ? line : &b->log[b->n_logged++ % LOG_LINES];
    *line = (log_line){.repeats = repeats, .when_s = now_s()};
    line->is_problem = strcmp(name, "warning") == 0 || strcmp(name, "error") == 0 ||
                       strcmp(name, "set_aside") == 0;
    memcpy(line->topic, topic, sizeof topic);
    snprintf(line->text, sizeof line->text, "%s", message);
    const time_t now = time(NULL);
    struct tm local;
    strftime(line->time, sizeof line->time, "%T", localtime_r(&now, &local));
    if (!is_gap && !is_lock) {
        b->news = *line;
    }
}

static void list_params(plugin_view *s, const plugin_entry *entry)
{
    const param_table table = entry->about->params;
    s->params[0] = (param_view){.name = "every", .help = "Run on every Nth frame"};
    snprintf(s->params[0].value, sizeof s->params[0].value, "%lld", (long long)entry->every);
    for (s->n_params = 1; s->n_params <= table.count && s->n_params < SHOWN_PARAMS; s->n_params++) {
        const fade_param *row = param_row(&table, s->n_params - 1);
        param_view *p = &s->params[s->n_params];
        const char *next = "";
        param_format(row, entry->config, p->value, sizeof p->value);
        if (row->type == FADE_PARAM_BOOL) {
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

/* Brings the stage of that name to `place`, or starts a blank one there. */
static plugin_view *move_to(view_model *b, uint32_t place, const plugin_entry *entry)
{
    static plugin_view spare;
    uint32_t found = place;
    while (found < b->n_plugins && strcmp(b->plugins[found].name, entry->name) != 0) {
        found++;
    }
    if (found == b->n_plugins) {
        found = b->n_plugins < MAX_PLUGINS ? b->n_plugins++ : MAX_PLUGINS - 1;
        b->plugins[found].plugin[0] = '\0';
    }
    if (found != place) {
        spare = b->plugins[found];
        b->plugins[found] = b->plugins[place];
        b->plugins[place] = spare;
    }
    plugin_view *s = &b->plugins[place];
    if (strcmp(s->plugin, entry->about->name) != 0) {
        memset(s, 0, sizeof *s);
        snprintf(s->name, sizeof s->name, "%s", entry->name);
        snprintf(s->plugin, sizeof s->plugin, "%s", entry->about->name);
    }
    return s;
}

void view_model_set_plugins(view_model *b, pipeline *p)
{
    plugin_status status[MAX_PLUGINS];
    const scene_facts *scene = pipeline_scene(p, 0);
    const uint32_t count = (uint32_t)pipeline_status(p, 0, status);
    uint32_t listed[2] = {0};
    for (uint32_t i = 0; i < count; i++) {
        const plugin_status *running = &status[i];
        plugin_view *s = move_to(b, i, status[i].entry);
        s->is_detector = status[i].entry->about->kind == FADE_DETECTOR;
        s->list_index = listed[s->is_detector]++;
        s->enabled = status[i].entry->enabled;
        s->state = status[i].state;
        s->n_results = running->n_results;
        s->n_skipped = running->n_skipped;
        s->cpu_s = running->cpu_s;
        s->every_s = s->n_results ? fmax(running->wall_s, status[i].interval_s) : 0;
        snprintf(s->channel, sizeof s->channel, "%s",
                 status[i].entry->channel ? status[i].entry->channel : "");
        s->updated_s = s->enabled && s->state <= PLUGIN_READY ? s->updated_s : 0;
        snprintf(s->problem, sizeof s->problem, "%.255s", running->fault);
        list_params(s, status[i].entry);
    }
    b->n_plugins = count;
    b->has_scene = scene != NULL;
    if (scene) {
        b->shape = scene->shape;
        b->shape.layout = (fade_layout){.n_tx = scene->layout.n_tx,
                                        .n_rx = scene->layout.n_rx,
                                        .carrier_hz = scene->layout.carrier_hz};
        b->n_tx = scene->layout.n_tx;
        b->n_rx = scene->layout.n_rx;
        b->low_hz = scene->layout.freqs_hz[0];
        b->high_hz = scene->layout.freqs_hz[scene->layout.n_subcarriers - 1];
        b->array = scene->array;
    }
}

void view_model_set_truth(view_model *b, const fade_path *paths, uint32_t n_paths)
{
    channel_figures *t = &b->truth;
    b->has_truth = n_paths > 0;
    t->n_paths = n_paths;
    double power = 0, moment = 0;
    for (uint32_t i = 0; i < n_paths; i++) {
        power += paths[i].power_lin;
        moment += paths[i].power_lin * paths[i].doppler_hz;
    }
    /* A receiver that tracks the carrier takes the mean Doppler shift for an offset. */
    const double shift_hz = isfinite(b->receiver.cfo_hz) ? moment / power : 0;
    for (uint32_t i = 0; i < n_paths; i++) {
        t->paths[i] = paths[i];
        t->paths[i].doppler_hz -= shift_hz;
        t->paths[i].doa_deg = bearing_fold(&b->array, paths[i].doa_deg);
    }
    t->delay = delay_stats_of(paths, n_paths, b->threshold_db);
    t->doa_deg = n_paths ? t->paths->doa_deg : NAN;
    t->doppler_hz = n_paths ? t->paths->doppler_hz : NAN;
    t->snr_db = t->hidden_error_db = NAN;
    if (b->has_scene && b->n_tx == 0) { /* an unknown signal has neither */
        t->delay.rms_s = t->doppler_hz = NAN;
    }
}
