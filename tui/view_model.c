#include "view_model.h"

#include "system/clock.h"

#include <math.h>
#include <string.h>

void view_model_copy_news(view_model *to, const view_model *from)
{
    to->news = from->news;
    to->news.when_s -= now_s() - to->now_s;
    to->edit_refused = from->edit_refused;
    memcpy(to->link.recording, from->link.recording, sizeof to->link.recording);
}

bool view_model_is_held(const view_model *b)
{
    return b->playback.is_recording && (b->playback.paused || b->link.ended);
}

bool view_model_has_samples(const view_model *b)
{
    return b->format.type != FADE_CHANNEL_STATE;
}

double view_model_patience_s(const view_model *b, const stream_view *v)
{
    /* A station that sends now and then has not gone, but behind a dead link everything has. */
    return b->link.is_live || view_model_is_held(b)
               ? fmin((view_model_has_samples(b) ? STALE_S : STATE_STALE_S) + 2 * v->lull_s,
                      2 * STATE_STALE_S)
               : STALE_S;
}

bool view_model_is_stale(const view_model *b, const plugin_view *s)
{
    const double speed = b->playback.is_recording ? fmin(b->playback.speed, 1) : 1;
    return (s->is_outdated && b->playback.paused) ||
           b->now_s > s->updated_s + view_model_patience_s(b, &b->shown) + 2 * s->every_s / speed;
}

const float *view_model_spectrum(const view_model *b, uint64_t age)
{
    return b->spectrum_db[(b->n_spectra - 1 - age) % WATERFALL_ROWS];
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

static void measure_truth(view_model *b)
{
    channel_figures *t = &b->truth;
    double powers[FADE_MAX_PATHS], delays_s[FADE_MAX_PATHS], total = 0;
    fade_cf phasors[FADE_MAX_PATHS], steps[FADE_MAX_PATHS];
    correlation_terms terms = {.powers = powers,
                               .delays_s = delays_s,
                               .limit_hz = b->shown.high_hz - b->shown.low_hz,
                               .phasors = phasors,
                               .steps = steps};
    for (const fade_path *path = t->paths; path < t->paths + t->n_paths; path++) {
        if (path->power_lin >= t->paths->power_lin * pow(10, -b->threshold_db / 10)) {
            delays_s[terms.count] = path->delay_s;
            total += powers[terms.count++] = path->power_lin;
        }
    }
    for (size_t i = 0; i < terms.count; i++) {
        powers[i] /= total;
    }
    t->measured_bw_50_hz = NAN;
    if (t->delay.rms_s > 0 && terms.limit_hz > 0) {
        correlation_bandwidths(&terms, t);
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
        t->paths[i].doa_deg = bearing_fold(&b->shown.array, paths[i].doa_deg);
    }
    t->delay = delay_stats_of(paths, n_paths, b->threshold_db);
    t->doa_deg = n_paths ? t->paths->doa_deg : NAN;
    t->doppler_hz = n_paths ? t->paths->doppler_hz : NAN;
    t->snr_db = t->hidden_error_db = t->power_db = t->pilot_power_dbfs = t->pilot_power_dbm = NAN;
    t->rms_interval_s = t->doa_interval_deg = (fade_interval){NAN, NAN};
    measure_truth(b);
    if (b->shown.n_tx == 0) { /* an unknown signal has neither */
        t->delay.rms_s = t->measured_bw_50_hz = t->doppler_hz = NAN;
    }
}
