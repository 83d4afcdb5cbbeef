/* How the live run is doing: the `status` event, and the news of a link that stops or resumes. */
#ifndef CLI_LIVE_HEALTH_H
#define CLI_LIVE_HEALTH_H

#include "ipc/subscriber.h"

enum { LATENCY_BINS = 400 };

typedef struct {
    uint64_t latencies[LATENCY_BINS], n_latencies; /* in steps of 2^(1/16) from a microsecond */
    double first_samples_s, first_result_s, recent_latency_s;
    double excused_s; /* when the host was last busy with samples, or a recording paused */
    bool is_stale, had_ended;
    char told[sizeof(link_status)];
} health;

void health_add_result(health *h, double latency_s);
void health_watch_link(health *h, const link_status *link, const stream_info *info, bool is_state,
                       const event_sink *to);
void health_report(const health *h, const link_status *link, receiver *r, uint64_t dropped_lines,
                   const event_sink *to);

#endif
