/* A KrakenSDR through its Heimdall firmware, live or from .iqf files. See docs/radios.md. */
#include "server.h"
#include "tuner.h"

#include <fadescope/plugin.h>
#include <fadescope/recording.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *host, *path;
    int64_t port, control_port;
    double carrier_hz, gain_db, timeout_s;
    bool loop;
} config;

enum { BLOCK_VALUES = 81920, KRAKEN_CHANNELS = 5 };

static const double LONGEST_WAIT_S = 0.1, RETRY_CHECK_S = 0.02;
/* A frame of 40 MiB passed on at once would overrun the queues downstream, so it is spread over
 * this share of its duration. */
static const double SPREAD = 0.5;
/* When leaving, wait this long and two frames for the one that is owed. */
static const double PATIENCE_S = 2;

typedef struct {
    const config *config;
    const fade_log *log;
    bool live, skipping;
    fade_recording *recording; /* of files; the rest is for a radio */
    server server;
    tuner tuner;
    fade_arena arena;
    fade_heimdall *sequence;
    /* One frame comes in while the one before goes out. */
    frame frames[2], *incoming, *outgoing;
    fade_block whole; /* describes the outgoing frame */
    size_t n_given;
    double began_s;
    uint32_t n_channels;
    fade_cf block[BLOCK_VALUES];
} kraken;

static void destroy(void *state)
{
    kraken *k = state;
    if (k) {
        const double frame_s =
            k->whole.n_samples ? (double)k->whole.n_samples / k->whole.rate_hz : 0;
        server_leave(&k->server, k->incoming, PATIENCE_S + 2 * frame_s);
        fade_recording_close(k->recording);
        fade_arena_free(&k->arena);
        link_free(&k->server.link);
        link_free(&k->tuner.link);
        frame_free(&k->frames[0]);
        frame_free(&k->frames[1]);
        free(k);
    }
}

static fade_status start_live(kraken *k, fade_error *err)
{
    const config *c = k->config;
    k->sequence = fade_heimdall_create(&k->arena);
    if (!k->sequence) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a kraken source");
    }
    k->server.log = k->tuner.log = k->log;
    k->n_channels = KRAKEN_CHANNELS;
    fade_status status = link_init(&k->server.link, c->host, (int)c->port, c->timeout_s, err);
    if (status == FADE_OK) {
        status = link_init(&k->tuner.link, c->host, (int)c->control_port, c->timeout_s, err);
    }
    if (status == FADE_OK && !isnan(c->carrier_hz)) {
        status = tuner_set(&k->tuner, "carrier_hz", c->carrier_hz, err);
    }
    if (status == FADE_OK && !isnan(c->gain_db)) {
        status = tuner_set(&k->tuner, "gain_db", c->gain_db, err);
    }
    return status;
}

static fade_status start(kraken *k, fade_error *err)
{
    const config *c = k->config;
    k->live = c->host && *c->host;
    if (k->live == (c->path && *c->path)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "give either host, for a radio, or path, for .iqf files");
    }
    if (k->live) {
        return c->loop ? fade_error_set(err, FADE_ERR_RANGE, "loop is for files, not for a host")
                       : start_live(k, err);
    }
    if (!isnan(c->carrier_hz) || !isnan(c->gain_db)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "carrier_hz and gain_db tune a radio; .iqf files have their own");
    }
    const fade_recording_options options = {sizeof options, "kraken", NAN, NAN, 0, k->log};
    fade_error cause = {0};
    k->recording = fade_recording_open(c->path, &options, &cause);
    return k->recording ? FADE_OK : fade_error_set(err, cause.code, "%s", cause.message);
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    kraken *k = calloc(1, sizeof *k);
    if (!k) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a kraken source");
        return NULL;
    }
    k->config = settings;
    k->log = context->log;
    k->incoming = &k->frames[0];
    k->outgoing = &k->frames[1];
    if (start(k, err) != FADE_OK) {
        destroy(k);
        return NULL;
    }
    return k;
}

static void describe(const void *state, fade_stream *stream)
{
    const kraken *k = state;
    if (k->recording) {
        fade_recording_describe(k->recording, stream);
        stream->n_samples = k->config->loop ? 0 : stream->n_samples;
        return;
    }
    stream->live = true;
    stream->n_channels = k->n_channels;
    stream->heading_deg = NAN;
}

static size_t samples_left(const kraken *k)
{
    return k->whole.n_samples - k->n_given;
}

/* Once the outgoing frame is spent: the incoming one, if whole, takes its place or is skipped. */
static void take_frame(kraken *k)
{
    frame *f = k->incoming;
    if (samples_left(k) > 0 || !frame_is_whole(f)) {
        return;
    }
    const fade_heimdall_kind kind = fade_heimdall_place(k->sequence, f->head, &k->whole);
    if (kind == FADE_HEIMDALL_DATA || kind == FADE_HEIMDALL_RESTARTED) {
        k->incoming = k->outgoing;
        k->outgoing = f;
        k->n_given = 0;
        k->began_s = monotonic_s();
        k->n_channels = k->whole.n_channels;
        k->skipping = false;
    } else if (kind == FADE_HEIMDALL_SKIPPED && !k->skipping) {
        fade_warn(k->log, "skipping frames in which the radio calibrates or is not synchronised");
        k->skipping = true;
    }
    if (kind == FADE_HEIMDALL_RESTARTED) {
        tuner_repeat(&k->tuner);
    }
    k->incoming->filled = 0;
}

static fade_status give_block(kraken *k, fade_block *block)
{
    const size_t most = BLOCK_VALUES / k->whole.n_channels;
    *block = k->whole;
    block->n_samples = samples_left(k) < most ? samples_left(k) : most;
    frame_interleave(k->outgoing, &k->whole, k->n_given, block->n_samples, k->block);
    block->flags &= k->n_given ? FADE_BLOCK_OVERDRIVE : UINT32_MAX;
    block->data = k->block;
    block->sample_index += k->n_given;
    block->time_ns += block->time_ns ? llround((double)k->n_given * 1e9 / block->rate_hz) : 0;
    k->n_given += block->n_samples;
    return FADE_OK;
}

static fade_status read_files(kraken *k, fade_block *block, fade_error *err)
{
    fade_status status = fade_recording_read(k->recording, block, err);
    if (status == FADE_END && k->config->loop) {
        status = fade_recording_rewind(k->recording, err);
        status = status == FADE_OK ? fade_recording_read(k->recording, block, err) : status;
    }
    return status;
}

/* When the next block should go out; at once if another frame is waiting. */
static double due_s(const kraken *k)
{
    if (frame_is_whole(k->incoming)) {
        return 0;
    }
    return samples_left(k) ? k->began_s + SPREAD * (double)k->n_given / k->whole.rate_hz : INFINITY;
}

static fade_status read_live(kraken *k, fade_block *block, fade_error *err)
{
    const double until_s = monotonic_s() + LONGEST_WAIT_S;
    for (;;) {
        tuner_run(&k->tuner);
        if (!frame_is_whole(k->incoming) && server_fill(&k->server, k->incoming, err) > FADE_END) {
            return FADE_ERR_NOMEM;
        }
        take_frame(k);
        const double now_s = monotonic_s();
        if (samples_left(k) > 0 && now_s >= due_s(k)) {
            return give_block(k, block);
        }
        if (now_s >= until_s) {
            return FADE_AGAIN;
        }
        struct pollfd events[] = {link_event(&k->server.link), link_event(&k->tuner.link)};
        poll(events, FADE_COUNT(events), (int)ceil(1e3 * fmin(due_s(k) - now_s, RETRY_CHECK_S)));
    }
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    kraken *k = state;
    return k->live ? read_live(k, block, err) : read_files(k, block, err);
}

static fade_status control(void *state, const char *key, double value, fade_error *err)
{
    kraken *k = state;
    return k->live ? tuner_set(&k->tuner, key, value, err)
                   : fade_error_set(err, FADE_ERR_UNSUPPORTED, "a recording cannot be tuned");
}

static const fade_param params[] = {
    {.name = "host",
     .type = FADE_PARAM_TEXT,
     .offset = offsetof(config, host),
     .help = "The name or address of the machine that runs Heimdall"},
    {.name = "port",
     .type = FADE_PARAM_INT,
     .default_value.integer = 5000,
     .min = 1,
     .max = 65535,
     .offset = offsetof(config, port),
     .help = "Its data port"},
    {.name = "control_port",
     .type = FADE_PARAM_INT,
     .default_value.integer = 5001,
     .min = 1,
     .max = 65535,
     .offset = offsetof(config, control_port),
     .help = "Its control port, used only to set the carrier or the gain"},
    {.name = "carrier_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "Hz",
     .min = KRAKEN_MIN_HZ,
     .max = KRAKEN_MAX_HZ,
     .offset = offsetof(config, carrier_hz),
     .help = "Tune to this; by default, stay where Heimdall is"},
    {.name = "gain_db",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "dB",
     .min = 0,
     .max = KRAKEN_MAX_GAIN_DB,
     .offset = offsetof(config, gain_db),
     .help = "Of every channel, to the tuner's nearest step; by default, Heimdall's"},
    {.name = "timeout_s",
     .type = FADE_PARAM_REAL,
     .unit = "s",
     .default_value.real = 15,
     .min = 0.05,
     .max = 3600,
     .offset = offsetof(config, timeout_s),
     .help = "Connect again after this much silence; keep it longer than a frame"},
    {.name = "path",
     .type = FADE_PARAM_PATH,
     .offset = offsetof(config, path),
     .help = "In place of host: an .iqf file, or a folder of them"},
    {.name = "loop",
     .type = FADE_PARAM_BOOL,
     .offset = offsetof(config, loop),
     .help = "Start the files again at their end; each loop is a gap"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "kraken",
    .help = "A KrakenSDR: the Heimdall TCP stream, or .iqf files",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = destroy,
    .describe = describe,
    .read = read_block,
    .control = control,
};
