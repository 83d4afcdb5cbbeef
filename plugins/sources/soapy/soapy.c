/* Any radio that has a SoapySDR driver. See docs/radios.md. */
#include "radio.h"
#include "timeline.h"

#include <fadescope/plugin.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const double LONGEST_WAIT_S = 0.1, BLOCK_S = 0.005, MAX_BLOCK_VALUES = 1 << 18;
static const double FIRST_PAUSE_S = 0.02, LONGEST_PAUSE_S = 2;
/* Time for the driver's backlog to be read away and the synthesiser to settle. */
static const double SETTLE_S = 0.05;
/* Tried in turn while starts bring no samples: a slow link makes a short lead late, and some
 * drivers accept a start time that they never act on. */
static const double LEADS_S[] = {0.1, 0.5, 0};

/* Reads without samples before the radio is blamed, since this process may have been stopped. */
enum { MIN_EMPTY = 2 };

typedef struct {
    config config; /* a copy, which follows `control` */
    const fade_log *log;
    radio radio;
    timeline timeline;
    double heard_s;
    uint64_t n_empty; /* reads since then */
    bool streaming;   /* since it was last opened */
    size_t lead;      /* index into LEADS_S */
    bool settling, warned_of_loss;
    double settled_s;

    /* Closing a lost radio and opening it can each take seconds, so a thread does both. While it
     * runs, `radio` and `failure` are its own. */
    bool away, opening;
    pthread_t opener;
    atomic_bool opened;
    fade_error failure;
    double retry_s, pause_s;

    fade_arena buffers;
    void *planes[FADE_MAX_CHANNELS];
    chunk held; /* in `planes`, and not yet in a block */
    uint8_t *block;
    size_t block_samples;
} soapy;

static void destroy(void *state)
{
    soapy *s = state;
    if (s) {
        if (s->opening) {
            pthread_join(s->opener, NULL);
        }
        radio_close(&s->radio);
        fade_arena_free(&s->buffers);
        free(s);
    }
}

/* Makes ready for a radio that has just been opened. */
static fade_status adopt(soapy *s, fade_error *err)
{
    const radio *r = &s->radio;
    const size_t n_channels = (size_t)s->config.channels, size = fade_sample_size(r->type);
    s->block_samples =
        (size_t)fmin(ceil(BLOCK_S * r->rate_hz), MAX_BLOCK_VALUES / (double)n_channels);
    fade_arena_free(&s->buffers);
    for (size_t i = 0; i < n_channels; i++) {
        s->planes[i] = fade_arena_alloc(&s->buffers, r->chunk_samples, size);
    }
    s->block =
        fade_arena_alloc(&s->buffers, s->block_samples + r->chunk_samples, n_channels * size);
    if (s->buffers.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the radio's samples");
    }
    if (n_channels > 1 && !r->timed) {
        fade_warn(s->log,
                  "the radio has no timed start, so its channels may be some samples apart");
    }
    s->away = s->streaming = false;
    s->heard_s = monotonic_s() + (r->timed ? LEADS_S[s->lead] : 0);
    return FADE_OK;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    soapy *s = calloc(1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a soapy source");
        return NULL;
    }
    s->config = *(const config *)settings;
    s->log = context->log;
    s->pause_s = FIRST_PAUSE_S;
    if (radio_open(&s->radio, &s->config, LEADS_S[0], s->log, err) != FADE_OK ||
        adopt(s, err) != FADE_OK) {
        destroy(s);
        return NULL;
    }
    return s;
}

static void describe(const void *state, fade_stream *stream)
{
    const soapy *s = state;
    stream->live = true;
    stream->n_channels = (uint32_t)s->config.channels;
    stream->heading_deg = NAN;
}

static void put_off(soapy *s)
{
    s->retry_s = monotonic_s() + s->pause_s;
    s->pause_s = fmin(2 * s->pause_s, LONGEST_PAUSE_S);
}

static void give_up(soapy *s, const char *cause)
{
    fade_warn(s->log, "lost the radio (%s); opening it again", cause);
    s->lead = s->streaming ? s->lead : (s->lead + 1) % FADE_COUNT(LEADS_S);
    s->away = true;
    s->held.n_samples = 0;
    timeline_restart(&s->timeline);
    put_off(s);
}

static void *reopen(void *state)
{
    soapy *s = state;
    radio_close(&s->radio);
    radio_open(&s->radio, &s->config, LEADS_S[s->lead], NULL, &s->failure);
    atomic_store(&s->opened, true);
    return NULL;
}

/* One step towards having the radio back. */
static fade_status recover(soapy *s, fade_error *err)
{
    if (!s->opening && monotonic_s() >= s->retry_s) {
        atomic_store(&s->opened, false);
        s->opening = pthread_create(&s->opener, NULL, reopen, s) == 0;
    }
    if (!s->opening || !atomic_load(&s->opened)) {
        usleep(5000);
        return FADE_OK;
    }
    pthread_join(s->opener, NULL);
    s->opening = false;
    if (s->radio.active) {
        fade_warn(s->log, "the radio is back");
        return adopt(s, err);
    }
    /* Said once, when it is clear that the radio is not about to return. */
    if (s->pause_s < LONGEST_PAUSE_S && 2 * s->pause_s >= LONGEST_PAUSE_S) {
        fade_warn(s->log, "%s", s->failure.message);
    }
    put_off(s);
    return FADE_OK;
}

static void note_loss(soapy *s)
{
    timeline_overflow(&s->timeline);
    if (!s->warned_of_loss && s->streaming) {
        fade_warn(
            s->log, "the radio dropped samples%s; if it goes on, lower the rate",
            s->timeline.trust == STAMPS_TRUSTED ? "" : ", and has no time stamps to tell how many");
        s->warned_of_loss = true;
    }
}

static void hold(soapy *s, chunk *c)
{
    s->heard_s = monotonic_s();
    s->n_empty = 0;
    s->streaming = true;
    s->pause_s = FIRST_PAUSE_S;
    const stamp_trust before = s->timeline.trust;
    timeline_place(&s->timeline, c, s->radio.rate_hz);
    if (s->timeline.trust == STAMPS_DISTRUSTED && before != STAMPS_DISTRUSTED) {
        fade_warn(s->log,
                  "the driver's time stamps keep disagreeing with the samples read, so they "
                  "are ignored; only the overflows that it reports are marked");
    }
    if (s->settling) {
        s->settled_s = fmin(s->settled_s, s->heard_s + SETTLE_S);
        /* The first chunk to end after the wait may still have begun before it. */
        s->settling = s->heard_s < s->settled_s;
        s->timeline.flags |= c->flags;
    } else {
        s->held = *c;
    }
}

/* One read from the driver into `held`. */
static void fetch(soapy *s, double wait_s)
{
    int flags = 0;
    long long stamp_ns = 0;
    const int count =
        SoapySDRDevice_readStream(s->radio.device, s->radio.stream, s->planes,
                                  s->radio.chunk_samples, &flags, &stamp_ns, lround(wait_s * 1e6));
    if (count > 0 && (size_t)count <= s->radio.chunk_samples) {
        hold(s, &(chunk){.n_samples = (size_t)count,
                         .stamped = s->config.timestamps && flags & SOAPY_SDR_HAS_TIME,
                         .has_more = flags & SOAPY_SDR_MORE_FRAGMENTS,
                         .stamp_ns = stamp_ns});
        if (flags & SOAPY_SDR_END_ABRUPT) {
            note_loss(s);
        }
    } else if (++s->n_empty > MIN_EMPTY && monotonic_s() - s->heard_s > s->config.timeout_s) {
        give_up(s, "no samples");
    } else if (count == SOAPY_SDR_OVERFLOW || count == SOAPY_SDR_CORRUPTION) {
        note_loss(s);
    } else if (count == SOAPY_SDR_TIMEOUT || count == 0) {
        usleep(200); /* some drivers return at once */
    } else {
        give_up(s, SoapySDR_errToStr(count));
    }
}

/* `size` is a constant wherever this is inlined, so each copy is one move. */
static inline void interleave(void *const *planes, size_t n_channels, size_t n, size_t size,
                              uint8_t *out)
{
    for (size_t channel = 0; channel < n_channels; channel++) {
        const uint8_t *in = planes[channel];
        for (size_t t = 0; t < n; t++) {
            memcpy(out + (t * n_channels + channel) * size, in + t * size, size);
        }
    }
}

static void append_held(soapy *s, fade_block *block)
{
    const size_t n_channels = (size_t)s->config.channels, n = s->held.n_samples;
    const size_t size = fade_sample_size(s->radio.type);
    if (block->n_samples == 0) {
        block->flags = s->held.flags;
        block->type = s->radio.type;
        block->n_channels = (uint32_t)n_channels;
        block->data = s->block;
        block->sample_index = s->held.sample_index;
        block->time_ns = s->held.time_ns;
        block->rate_hz = s->radio.rate_hz;
        block->carrier_hz = s->radio.carrier_hz;
        block->full_scale = s->radio.full_scale;
    }
    uint8_t *out = s->block + block->n_samples * n_channels * size;
    if (n_channels == 1) {
        memcpy(out, s->planes[0], n * size);
    } else if (size == 2) {
        interleave(s->planes, n_channels, n, 2, out);
    } else if (size == 4) {
        interleave(s->planes, n_channels, n, 4, out);
    } else {
        interleave(s->planes, n_channels, n, 8, out);
    }
    block->n_samples += n;
    s->held.n_samples = 0;
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    soapy *s = state;
    const double until_s = monotonic_s() + LONGEST_WAIT_S;
    while (block->n_samples < s->block_samples && monotonic_s() < until_s) {
        if (block->n_samples > 0 && (s->away || (s->held.n_samples > 0 && s->held.flags))) {
            break; /* a block has no gap inside it */
        }
        if (s->held.n_samples > 0) {
            append_held(s, block);
        } else if (!s->away) {
            fetch(s, LONGEST_WAIT_S);
        } else if (recover(s, err) != FADE_OK) {
            return FADE_ERR_NOMEM;
        }
    }
    return block->n_samples > 0 ? FADE_OK : FADE_AGAIN;
}

static fade_status control(void *state, const char *key, double value, fade_error *err)
{
    soapy *s = state;
    const bool is_carrier = strcmp(key, "carrier_hz") == 0;
    if (!is_carrier && strcmp(key, "gain_db") != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "%s cannot be set; carrier_hz and gain_db can", key);
    }
    if (!isfinite(value) || (is_carrier && value <= 0)) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s cannot be %g", key, value);
    }
    if (s->away) {
        return fade_error_set(err, FADE_ERR_IO, "the radio is not connected");
    }
    config wanted = s->config;
    *(is_carrier ? &wanted.carrier_hz : &wanted.gain_db) = value;
    /* An overall gain is shared out among all stages. */
    wanted.gain_stages.count = is_carrier ? wanted.gain_stages.count : 0;
    const fade_status status = is_carrier ? radio_tune(&s->radio, &wanted, s->log, err)
                                          : radio_set_gain(&s->radio, &wanted, s->log, err);
    if (status == FADE_OK) {
        s->config = wanted;
        s->timeline.flags |= FADE_BLOCK_GAP | (is_carrier ? FADE_BLOCK_RETUNED : 0);
        s->timeline.flags |= s->held.n_samples > 0 ? s->held.flags : 0;
        s->held.n_samples = 0;
        s->settling = true;
        s->settled_s = INFINITY;
    } else if (status != FADE_ERR_RANGE) {
        /* Some channels may have changed. Opening it anew restores them all. */
        give_up(s, "a setting failed");
    }
    return status;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "soapy",
    .help = "Any radio with a SoapySDR driver: RTL-SDR, HackRF, USRP, bladeRF and more",
    .params = soapy_params,
    .n_params = SOAPY_PARAM_COUNT,
    .param_size = sizeof *soapy_params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = destroy,
    .describe = describe,
    .read = read_block,
    .control = control,
};
