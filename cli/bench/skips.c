/* What a frame costs an estimator that has had to skip others, as it does when live. */
#include "bench.h"

#include "loader/buffers.h"
#include "system/clock.h"

#include <fadescope/dsp.h>
#include <math.h>

enum { SETTLING_FRAMES = 100, FRAMES = 990 };
static const double skipped_shares[] = {0, 0.3, 0.8};
enum { WAYS = FADE_COUNT(skipped_shares) };

/* A file is never skipped, so the plugin is called directly, with an instance for each share. */
typedef struct {
    fade_arena arena;
    const fade_plugin *plugin;
    fade_context context;
    fade_estimate estimate;
    fade_rng rng;
    void *instances[WAYS];
    double cpu_s[WAYS], n_calls[WAYS];
    uint64_t n_frames;
} skipper;

static void start(skipper *s, const plugin_entry *entry, const fade_layout *layout)
{
    s->plugin = &entry->module->plugin;
    s->context = (fade_context){.struct_size = sizeof s->context, .layout = layout, .every = 1};
    estimate_alloc(&s->estimate, layout, &s->arena);
    for (size_t i = 0; i < WAYS && !s->arena.failed; i++) {
        s->instances[i] = s->plugin->create(entry->config, &s->context, NULL);
    }
}

static void offer_each(void *user, const settings *config, const result *r)
{
    skipper *s = user;
    if (!s->plugin) {
        start(s, &config->plugins[config->n_plugins - 1], r->subject.layout);
    }
    const bool is_settled = ++s->n_frames > SETTLING_FRAMES;
    /* They take turns to be first, since the first finds the frame out of the cache. */
    for (size_t turn = 0; turn < WAYS; turn++) {
        const size_t i = (s->n_frames + turn) % WAYS;
        if (s->instances[i] && !(is_settled && fade_rng_uniform(&s->rng) < skipped_shares[i])) {
            estimate_clear(&s->estimate, FADE_HAS_CHANNEL | FADE_HAS_PATHS | FADE_HAS_PROFILE);
            const double began_s = thread_cpu_s();
            s->plugin->estimate(s->instances[i], &r->frame->frame, &s->estimate, NULL);
            s->cpu_s[i] += is_settled ? thread_cpu_s() - began_s : 0;
            s->n_calls[i] += is_settled;
        }
        if (s->instances[i] && s->n_frames == FRAMES) {
            s->plugin->destroy(s->instances[i]);
            s->instances[i] = NULL;
        }
    }
}

fade_status bench_skips(const char *recording, fade_error *err)
{
    skipper s = {.rng = fade_rng_seed(1, 0)};
    timed_run run = {.config = "estimators: [ls, {plugin: sparse, enabled: false, isolate: false}]",
                     .recording = recording,
                     .warm_up = 1,
                     .frames = FRAMES + 1,
                     .inspect = offer_each,
                     .user = &s};
    const fade_status status = bench_time(&run, err);
    fade_arena_free(&s.arena);
    for (size_t i = 1; i < WAYS && status == FADE_OK; i++) {
        char name[64];
        const double each_s = s.cpu_s[i] / s.n_calls[i];
        snprintf(name, sizeof name, "sparse, skipping %.0f%% at random", 100 * skipped_shares[i]);
        bench_row(name, each_s, each_s / (s.cpu_s[0] / s.n_calls[0]), "times", NAN);
    }
    return status;
}
