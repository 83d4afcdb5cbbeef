/* What it costs to run a plugin in a process of its own. */
#include "bench.h"

#include "loader/buffers.h"

#include <fadescope/dsp.h>
#include <math.h>

static void add_up(void *user, const settings *config, const result *r)
{
    double *sum = user;
    (void)config;
    *sum += fade_energy(r->estimate->channel, layout_channel_size(r->subject.layout));
    for (uint32_t i = 0; i < r->estimate->n_paths; i++) {
        *sum += r->estimate->paths[i].delay_s * 1e6;
    }
}

/* The difference is small beside a shared machine's drift, so the two ways alternate. */
fade_status bench_isolation(const char *recording, fade_error *err)
{
    enum { PAIRS = 5 };
    static const char *const configs[] = {"estimators: [sparse]",
                                          "estimators: [{plugin: sparse, isolate: true}]"};
    double added_s[PAIRS], floors_s[PAIRS];
    for (size_t pair = 0; pair < PAIRS; pair++) {
        timed_run runs[2];
        double sums[2] = {0};
        for (size_t i = 0; i < FADE_COUNT(runs); i++) {
            runs[i] = (timed_run){.config = configs[i],
                                  .recording = recording,
                                  .warm_up = 64,
                                  .frames = 400,
                                  .inspect = add_up,
                                  .user = &sums[i]};
            if (bench_time(&runs[i], err) != FADE_OK) {
                return FADE_ERR_IO;
            }
        }
        if (sums[0] != sums[1]) {
            return fade_error_set(err, FADE_ERR_NUMERIC,
                                  "sparse gives other results when isolated");
        }
        added_s[pair] = runs[1].stage_s[0] - runs[0].stage_s[0];
        floors_s[pair] = (runs[0].floor_s + runs[1].floor_s) / 2;
    }
    const double each_s = fade_median(added_s, PAIRS);
    bench_row("isolating sparse adds, in both processes", each_s,
              each_s / fade_median(floors_s, PAIRS), "floors", 0.3);
    return FADE_OK;
}
