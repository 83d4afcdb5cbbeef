#include "health.h"

#include "system/clock.h"
#include "tui/view_model.h"

#include <math.h>
#include <string.h>

void health_add_result(health *h, double latency_s)
{
    h->latencies[(size_t)fmax(0, fmin(16 * log2(latency_s * 1e6), LATENCY_BINS - 1))]++;
    h->first_result_s = h->n_latencies++ ? h->first_result_s : now_s();
    h->recent_latency_s += (latency_s - h->recent_latency_s) / fmin((double)h->n_latencies, 200);
}

static double latency_below(const health *h, double share)
{
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BINS && h->n_latencies; i++) {
        count += h->latencies[i];
        if ((double)count >= share * (double)h->n_latencies) {
            return exp2(((double)i + 0.5) / 16) * 1e-6;
        }
    }
    return NAN;
}

void health_watch_link(health *h, const link_status *link, const stream_info *info, bool is_state,
                       const event_sink *to)
{
    const char *what = is_state ? "packets" : "samples";
    /* Between packets, the capture's info shows that it is still there. */
    const bool is_answering = now_s() < link->last_message_s + STALE_S;
    h->excused_s = info->playback.paused && is_answering ? now_s() : h->excused_s;
    const bool stale =
        link->last_samples_s > 0 &&
        now_s() > fmax(link->last_samples_s, h->excused_s) +
                      (is_state && is_answering && !info->ended ? STATE_STALE_S : STALE_S);
    if (stale && !h->is_stale && !info->ended) {
        send_event(to, "stale", NULL, "the %s have stopped; waiting for them", what);
    } else if (!stale && h->is_stale && !h->had_ended) {
        send_event(to, "resumed", NULL, "the %s are back", what);
    }
    h->had_ended = info->ended ? info->playback.is_recording : h->had_ended && stale;
    h->is_stale = stale;
    if (link->detail[0] && !link->malformed && strcmp(link->detail, h->told) != 0) {
        snprintf(h->told, sizeof h->told, "%s", link->detail);
        send_event(to, "link", NULL, "%s", link->detail);
    }
}

static json_t *count(uint64_t value)
{
    return json_integer((json_int_t)value);
}

void health_report(const health *h, const link_status *link, receiver *r, uint64_t dropped_lines,
                   const event_sink *to)
{
    plugin_status stages[MAX_PLUGINS];
    const receiver_status *state = receiver_state(r);
    json_t *plugins = json_array();
    for (size_t i = 0, n = pipeline_status(receiver_pipeline(r), 0, stages); i < n; i++) {
        const plugin_status *s = &stages[i];
        json_array_append_new(plugins,
                              json_pack("{sosososo}", "name", json_text(stages[i].entry->name),
                                        "results", count(s->n_results), "skipped",
                                        count(s->n_skipped), "cpu_s", json_figure(s->cpu_s)));
    }
    json_t *fields =
        json_pack("{sbsosososososososososo}", "locked", state->locked, "samples",
                  count(state->n_samples), "lost_samples", count(state->lost_samples), "gaps",
                  count(state->n_gaps), "malformed", count(link->malformed), "frames",
                  count(pipeline_frames(receiver_pipeline(r))), "first_result_s",
                  json_figure(h->n_latencies ? h->first_result_s - h->first_samples_s : NAN),
                  "latency_median_s", json_figure(latency_below(h, 0.5)), "latency_p99_s",
                  json_figure(latency_below(h, 0.99)), "calibration",
                  state->calibration == CALIBRATION_NONE
                      ? json_null()
                      : json_string(state->calibration == CALIBRATION_GOOD ? "good" : "stale"),
                  "plugins", plugins);
    json_object_set_new(fields, "dropped_lines", count(dropped_lines));
    send_event(to, "status", fields, "%llu samples, %llu lost",
               (unsigned long long)state->n_samples, (unsigned long long)state->lost_samples);
}
