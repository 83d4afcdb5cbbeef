/* An RTL-SDR on another machine, through its rtl_tcp server. See docs/radios.md. */
#include "protocol.h"
#include "tcp_link.h"
#include "timeline.h"

#include <fadescope/plugin.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *host;
    int64_t port, ppm;
    double sample_rate_hz, carrier_hz, gain_db, settle_s, timeout_s;
    bool bias_tee;
} config;

/* A command holds 32 bits, and no tuner has more gain or less. */
#define MAX_CARRIER_HZ 4294967295.0
#define MIN_GAIN_DB (-10.0)
#define MAX_GAIN_DB 50.0

/* The server passes on whole USB transfers of this size. One is being filled when a command comes,
 * and another may be on its way. */
enum { TRANSFER_BYTES = 262144, OLD_TRANSFERS = 2, SAMPLE_BYTES = 2 };

static const double LONGEST_WAIT_S = 0.1;
enum { POLL_MS = 20 };
/* The stream is this far behind the clock only if the link is too slow. The server keeps 500
 * transfers, over 20 s, before it drops any. */
static const double LATE_S = 5;
/* No crystal is slower than its label by more. */
static const double CLOCK_TOLERANCE = 1e-3;

typedef struct {
    config config; /* a copy, which follows `control` */
    const fade_log *log;
    tcp_link link;
    fade_error trouble;      /* the last one told of */
    const tuner_kind *tuner; /* NULL until the server has greeted */
    timeline timeline;

    /* After a command, samples are dropped until both of these are reached and none are waiting. */
    bool settling;
    double settled_s, unsettled_bytes;

    double behind_s, received_s; /* how late the samples come, and when the last did */
    bool warned_late;

    size_t n_bytes; /* of a greeting or a sample that has come in part */
    uint8_t bytes[TRANSFER_BYTES];
    uint8_t half_sample;
} client;

static void destroy(void *state)
{
    client *c = state;
    if (c) {
        link_free(&c->link);
        free(c);
    }
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    client *c = calloc(1, sizeof *c);
    if (!c) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for an rtl_tcp source");
        return NULL;
    }
    config *own = &c->config;
    *own = *(const config *)settings;
    own->sample_rate_hz = round(own->sample_rate_hz);
    own->carrier_hz = round(own->carrier_hz);
    c->log = context->log;
    if (check_rate(own->sample_rate_hz, err) != FADE_OK ||
        link_init(&c->link, own->host, (int)own->port, own->timeout_s, err) != FADE_OK) {
        destroy(c);
        return NULL;
    }
    return c;
}

static void describe(const void *state, fade_stream *stream)
{
    (void)state;
    stream->live = true;
    stream->n_channels = 1;
    stream->heading_deg = NAN;
}

static void start_over(client *c, const fade_error *cause)
{
    if (strcmp(cause->message, c->trouble.message) != 0) {
        fade_warn(c->log, "%s: %s; trying again", c->link.name, cause->message);
    }
    c->trouble = *cause;
    if (c->timeline.last.n_samples) {
        timeline_restart(&c->timeline);
    }
    c->tuner = NULL;
    c->n_bytes = 0;
    link_drop(&c->link);
}

static uint8_t *put_gain(uint8_t *out, double gain_db)
{
    return put_command(put_command(out, SET_MANUAL_GAIN, 1), SET_GAIN, llround(10 * gain_db));
}

static uint8_t *put_carrier(const client *c, uint8_t *out)
{
    const double carrier_hz = c->config.carrier_hz;
    /* Not refused, since some radios reach further with a converter of their own. */
    if (carrier_hz < c->tuner->lowest_hz || carrier_hz > c->tuner->highest_hz) {
        fade_warn(
            c->log,
            "the server's %s tuner covers %g to %g MHz; it may not be at %.9g MHz, and cannot say",
            c->tuner->name, c->tuner->lowest_hz / 1e6, c->tuner->highest_hz / 1e6,
            carrier_hz / 1e6);
    }
    return put_command(out, SET_CARRIER, llround(carrier_hz));
}

static fade_status send_commands(client *c, const uint8_t *start, const uint8_t *end,
                                 fade_error *err)
{
    c->settling = true;
    c->settled_s = monotonic_s() + c->config.settle_s;
    c->unsettled_bytes = OLD_TRANSFERS * TRANSFER_BYTES;
    return link_send(&c->link, start, (size_t)(end - start), err);
}

/* What is not configured stays as the server was started. */
static fade_status set_up(client *c, fade_error *err)
{
    const config *own = &c->config;
    uint8_t commands[6 * COMMAND_BYTES];
    uint8_t *end = put_command(commands, SET_RATE, llround(own->sample_rate_hz));
    end = put_carrier(c, own->ppm ? put_command(end, SET_PPM, own->ppm) : end);
    end = isnan(own->gain_db) ? end : put_gain(end, own->gain_db);
    end = own->bias_tee ? put_command(end, SET_BIAS_TEE, 1) : end;
    c->behind_s = 0;
    c->received_s = monotonic_s();
    return send_commands(c, commands, end, err);
}

static fade_status take_greeting(client *c, fade_error *err)
{
    size_t size = GREETING_BYTES - c->n_bytes;
    const fade_status status = link_receive(&c->link, c->bytes + c->n_bytes, &size, err);
    c->n_bytes += status == FADE_OK ? size : 0;
    if (c->n_bytes < GREETING_BYTES) {
        return status;
    }
    c->n_bytes = 0;
    c->tuner = parse_greeting(c->bytes, err);
    return c->tuner ? set_up(c, err) : FADE_ERR_FORMAT;
}

static void watch_lateness(client *c, size_t n_samples)
{
    const double now_s = monotonic_s(), passed_s = (now_s - c->received_s) * (1 - CLOCK_TOLERANCE);
    c->behind_s = fmax(c->behind_s + passed_s - (double)n_samples / c->config.sample_rate_hz, 0);
    c->received_s = now_s;
    if (c->behind_s > LATE_S && !c->warned_late) {
        fade_warn(
            c->log,
            "the samples of %s come %.0f s late. The server will drop some without a mark, and "
            "a retune may show before it has happened; lower the rate",
            c->link.name, c->behind_s);
        c->warned_late = true;
    }
}

/* FADE_OK leaves the block empty while the radio settles. */
static fade_status take_samples(client *c, fade_block *block, fade_error *err)
{
    const size_t room = sizeof c->bytes - c->n_bytes;
    size_t size = room;
    c->bytes[0] = c->half_sample;
    const fade_status status = link_receive(&c->link, c->bytes + c->n_bytes, &size, err);
    if (status != FADE_OK) {
        return status;
    }
    chunk got = {.n_samples = (c->n_bytes + size) / SAMPLE_BYTES};
    c->half_sample = c->bytes[c->n_bytes + size - 1];
    c->n_bytes = (c->n_bytes + size) % SAMPLE_BYTES;
    watch_lateness(c, got.n_samples);
    if (got.n_samples == 0) {
        return FADE_OK;
    }
    if (c->settling) {
        struct pollfd waiting = link_event(&c->link);
        c->unsettled_bytes -= (double)size;
        c->settling =
            c->unsettled_bytes > 0 || monotonic_s() < c->settled_s || poll(&waiting, 1, 0) > 0;
        /* What is dropped in an unbroken stream is counted. An outage is timed instead. */
        if (c->timeline.last.n_samples && !c->timeline.restarted) {
            timeline_place(&c->timeline, &got, c->config.sample_rate_hz);
            c->timeline.flags = got.flags;
        }
        return FADE_OK;
    }
    link_trust(&c->link);
    c->trouble = (fade_error){0};
    timeline_place(&c->timeline, &got, c->config.sample_rate_hz);
    *block = (fade_block){.struct_size = block->struct_size,
                          .flags = got.flags,
                          .type = FADE_CU8,
                          .n_channels = 1,
                          .n_samples = got.n_samples,
                          .data = c->bytes,
                          .sample_index = got.sample_index,
                          .time_ns = got.time_ns,
                          .rate_hz = c->config.sample_rate_hz,
                          .carrier_hz = c->config.carrier_hz};
    return FADE_OK;
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    (void)err;
    client *c = state;
    for (const double until_s = monotonic_s() + LONGEST_WAIT_S;
         !block->n_samples && monotonic_s() < until_s;) {
        fade_error cause = {0};
        const fade_status status = !c->link.connected ? link_connect(&c->link, &cause)
                                   : !c->tuner        ? take_greeting(c, &cause)
                                                      : take_samples(c, block, &cause);
        if (status == FADE_AGAIN) {
            struct pollfd event = link_event(&c->link);
            poll(&event, 1, POLL_MS);
        } else if (status != FADE_OK) {
            start_over(c, &cause);
        }
    }
    return block->n_samples ? FADE_OK : FADE_AGAIN;
}

/* While the server is away the value is kept, and sent when it is back. */
static fade_status control(void *state, const char *key, double value, fade_error *err)
{
    client *c = state;
    const bool is_carrier = strcmp(key, "carrier_hz") == 0;
    if (!is_carrier && strcmp(key, "gain_db") != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "%s cannot be set; carrier_hz and gain_db can", key);
    }
    const double low = is_carrier ? 1 : MIN_GAIN_DB,
                 high = is_carrier ? MAX_CARRIER_HZ : MAX_GAIN_DB;
    if (!(value >= low && value <= high)) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s is %g; rtl_tcp takes %g to %g", key, value,
                              low, high);
    }
    *(is_carrier ? &c->config.carrier_hz : &c->config.gain_db) = is_carrier ? round(value) : value;
    if (c->timeline.last.n_samples) {
        c->timeline.flags |= FADE_BLOCK_GAP | (is_carrier ? FADE_BLOCK_RETUNED : 0);
    }
    uint8_t commands[2 * COMMAND_BYTES];
    fade_error cause = {0};
    if (c->tuner && send_commands(c, commands,
                                  is_carrier ? put_carrier(c, commands) : put_gain(commands, value),
                                  &cause) != FADE_OK) {
        start_over(c, &cause);
    }
    return FADE_OK;
}

static const fade_param params[] = {
    {.name = "host",
     .type = FADE_PARAM_TEXT,
     .flags = FADE_PARAM_REQUIRED,
     .offset = offsetof(config, host),
     .help = "The name or address of the machine that runs rtl_tcp"},
    {.name = "port",
     .type = FADE_PARAM_INT,
     .default_value.integer = 1234,
     .min = 1,
     .max = 65535,
     .offset = offsetof(config, port),
     .help = "Its port"},
    {.name = "sample_rate_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_REQUIRED,
     .unit = "Hz",
     .min = 1,
     .max = 1e12,
     .offset = offsetof(config, sample_rate_hz),
     .help = "Above 225e3 up to 300e3, or above 900e3 up to 3.2e6"},
    {.name = "carrier_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_REQUIRED,
     .unit = "Hz",
     .min = 1,
     .max = MAX_CARRIER_HZ,
     .offset = offsetof(config, carrier_hz),
     .help = "The frequency to tune to"},
    {.name = "gain_db",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .unit = "dB",
     .min = MIN_GAIN_DB,
     .max = MAX_GAIN_DB,
     .offset = offsetof(config, gain_db),
     .help = "Of the tuner, with automatic gain off; by default, as the server has it"},
    {.name = "ppm",
     .type = FADE_PARAM_INT,
     .min = -488, /* the most that the RTL2832U's register holds */
     .max = 488,
     .offset = offsetof(config, ppm),
     .help = "The error of the radio's oscillator, for the server to correct"},
    {.name = "bias_tee",
     .type = FADE_PARAM_BOOL,
     .offset = offsetof(config, bias_tee),
     .help = "Switch on the power for an amplifier at the antenna"},
    {.name = "settle_s",
     .type = FADE_PARAM_REAL,
     .unit = "s",
     .default_value.real = 0.3,
     .min = 0,
     .max = 60,
     .offset = offsetof(config, settle_s),
     .help = "Drop at least this much after each command; raise it on a slow or distant link"},
    {.name = "timeout_s",
     .type = FADE_PARAM_REAL,
     .unit = "s",
     .default_value.real = 10, /* the server may take 5 s to get over its last client */
     .min = 0.05,
     .max = 3600,
     .offset = offsetof(config, timeout_s),
     .help = "Connect again after this much silence"},
};

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "rtl_tcp",
    .help = "An RTL-SDR on another machine, through its rtl_tcp server",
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
