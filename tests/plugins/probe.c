/* An estimator for testing the host. It reports one path whose delay in nanoseconds is the index
 * of the frame it describes, and misbehaves on request. */
#include <fadescope/plugin.h>

#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>

#ifndef PROBE_BUILD
#define PROBE_BUILD 1
#endif

typedef enum { BEHAVES, FAILS, POISONS, CRASHES, REFUSES, HANGS } fault;

typedef struct {
    int64_t lag, after;
    double sleep_s, mark;
    int32_t fault;
} config;

typedef struct {
    const config *config;
    const fade_layout *layout;
    uint64_t seen[16], calls, flushes, total;
} probe;

static const fade_param params[] = {
    {.name = "lag", .type = FADE_PARAM_INT, .offset = offsetof(config, lag), .max = 8},
    {.name = "after", .type = FADE_PARAM_INT, .offset = offsetof(config, after)},
    {.name = "sleep_s", .type = FADE_PARAM_REAL, .offset = offsetof(config, sleep_s), .unit = "s"},
    {.name = "mark", .type = FADE_PARAM_REAL, .offset = offsetof(config, mark)},
    {.name = "fault",
     .type = FADE_PARAM_CHOICE,
     .offset = offsetof(config, fault),
     .choices = (const char *const[]){"none", "error", "nan", "crash", "refuse", "hang", NULL}},
};

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    if (((const config *)settings)->fault == REFUSES) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED, "it was told to refuse");
        return NULL;
    }
    probe *p = calloc(1, sizeof *p);
    if (p) {
        p->config = settings;
        p->layout = context->layout;
    }
    return p;
}

static void reset(void *state)
{
    probe *p = state;
    p->calls = p->flushes = 0;
}

static uint32_t lag_frames(const void *state)
{
    return (uint32_t)((const probe *)state)->config->lag;
}

static fade_status estimate(void *state, const fade_frame *frame, fade_estimate *out,
                            fade_error *err)
{
    probe *p = state;
    const fault kind = p->total++ >= (uint64_t)p->config->after ? (fault)p->config->fault : BEHAVES;
    const double sleep_s = kind == HANGS ? 3600 : p->config->sleep_s;
    nanosleep(&(struct timespec){(time_t)sleep_s, (long)(fmod(sleep_s, 1) * 1e9)}, NULL);
    if (kind == FAILS) {
        return fade_error_set(err, FADE_ERR_NUMERIC, "it was told to fail");
    }
    if (kind == CRASHES) {
        raise(SIGSEGV);
    }
    const uint64_t lag = (uint64_t)p->config->lag;
    if (frame) {
        p->seen[p->calls++ % 16] = frame->index;
    }
    const uint64_t described =
        frame ? p->calls - 1 - lag : p->calls - (p->calls < lag ? p->calls : lag) + p->flushes++;
    out->has = FADE_HAS_PATHS;
    out->n_paths = 1;
    out->paths[0].delay_s = (double)p->seen[described % 16] * 1e-9;
    out->paths[0].power_lin = kind == POISONS ? NAN : 1;
    out->figures[0] = (double)p->total;
    out->figures[1] = p->config->mark;
    out->figures[2] = PROBE_BUILD;
    out->figures[3] = (double)p->calls;
    return FADE_OK;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
#ifdef PROBE_ABI
    .abi_version = PROBE_ABI,
#else
    .abi_version = FADE_ABI_VERSION,
#endif
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_ESTIMATOR,
    .name = "probe",
    .help = "Tests the host",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .figure_names = (const char *const[]){"calls", "mark", "build", "since_reset", NULL},
    .parts = FADE_HAS_CHANNEL | FADE_HAS_PATHS | FADE_HAS_LINK_POWER,
    .create = create,
    .destroy = free,
    .reset = reset,
    .estimate = estimate,
    .lag_frames = lag_frames,
};
