/* Plays a recording. The formats are read by the library; see docs/recordings.md. */
#include <fadescope/plugin.h>
#include <fadescope/recording.h>

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    const char *path;
    bool loop;
    const char *format;
    double sample_rate_hz, carrier_hz;
    int64_t channels;
} config;

static const fade_param params[] = {
    {.name = "path",
     .type = FADE_PARAM_PATH,
     .flags = FADE_PARAM_REQUIRED,
     .offset = offsetof(config, path),
     .help = "A SigMF recording, a WAV or raw file, or - for standard input"},
    {.name = "loop",
     .type = FADE_PARAM_BOOL,
     .offset = offsetof(config, loop),
     .help = "Start again at the end; each loop is a gap"},
    {.name = "format",
     .type = FADE_PARAM_TEXT,
     .offset = offsetof(config, format),
     .help = "Of a raw file: rtl_sdr, hackrf, uhd, bladerf, gqrx, gnuradio or a SigMF datatype"},
    {.name = "sample_rate_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, sample_rate_hz),
     .unit = "Hz",
     .min = 1,
     .max = 1e12,
     .help = "Needed where the file does not say; overrides it otherwise"},
    {.name = "carrier_hz",
     .type = FADE_PARAM_REAL,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, carrier_hz),
     .unit = "Hz",
     .min = 1,
     .max = 1e12,
     .help = "Needed for bearings where the file does not say; overrides it otherwise"},
    {.name = "channels",
     .type = FADE_PARAM_INT,
     .flags = FADE_PARAM_OPTIONAL,
     .offset = offsetof(config, channels),
     .min = 1,
     .max = FADE_MAX_CHANNELS,
     .help = "Antennas in a raw file, or in a set of files with one each"},
};

typedef struct {
    fade_recording *recording;
    bool loop, paused;
    double speed;
    double step_s;      /* still to play while paused */
    fade_block held;    /* what is left of the recording's last block */
    uint64_t n_skipped; /* read from the recording but passed over by a seek, which is no loss */
} player;

/* Blocks are cut to this long a time of playing, so that a pause or a seek acts at once. */
static const double BLOCK_S = 0.02, MIN_BLOCK_SAMPLES = 4096;
static const double MIN_SPEED = 0.001, MAX_SPEED = 1000;
enum { PAUSE_US = 10000 };

static void destroy(void *state)
{
    player *p = state;
    if (p) {
        fade_recording_close(p->recording);
        free(p);
    }
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    player *p = calloc(1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a file source");
        return NULL;
    }
    const fade_recording_options options = {
        .struct_size = sizeof options,
        .format = c->format && *c->format ? c->format : NULL,
        .rate_hz = c->sample_rate_hz,
        .carrier_hz = c->carrier_hz,
        .n_channels = c->channels > 0 ? (uint32_t)c->channels : 0,
        .log = context->log,
    };
    p->loop = c->loop;
    p->speed = 1;
    p->recording = fade_recording_open(c->path, &options, err);
    /* Rewinding now tells of a pipe at the start, and not when it ends. */
    if (p->recording && p->loop && fade_recording_rewind(p->recording, err) != FADE_OK) {
        fade_error_prefix(err, "loop");
    } else if (p->recording) {
        return p;
    }
    destroy(p);
    return NULL;
}

static void describe(const void *state, fade_stream *stream)
{
    const player *p = state;
    fade_recording_describe(p->recording, stream);
    if (p->loop) {
        stream->n_samples = 0;
    }
}

static fade_status refill(player *p, fade_error *err)
{
    fade_status status = fade_recording_read(p->recording, &p->held, err);
    if (status == FADE_END && p->loop) {
        status = fade_recording_rewind(p->recording, err);
        if (status == FADE_OK) {
            status = fade_recording_read(p->recording, &p->held, err);
        }
    }
    return status;
}

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    player *p = state;
    if (p->paused && p->step_s <= 0) {
        usleep(PAUSE_US);
        return FADE_AGAIN;
    }
    const fade_status status = p->held.n_samples ? FADE_OK : refill(p, err);
    if (status != FADE_OK) {
        return status;
    }
    fade_block *held = &p->held;
    const double most =
        fmin(ceil(fmin(p->speed, 1) * fmax(BLOCK_S * held->rate_hz, MIN_BLOCK_SAMPLES)),
             (double)held->n_samples);
    const double owed = p->paused ? fmax(round(p->step_s * held->rate_hz), 1) : INFINITY;
    const size_t n = (size_t)fmin(most, owed);
    p->step_s = p->paused ? (owed - (double)n) / held->rate_hz : 0;
    *block = *held;
    block->n_samples = n;
    held->flags &= FADE_BLOCK_OVERDRIVE;
    held->n_samples -= n;
    held->data = (const uint8_t *)held->data + n * held->n_channels * fade_sample_size(held->type);
    held->sample_index += n;
    held->time_ns += held->time_ns ? llround((double)n * 1e9 / held->rate_hz) : 0;
    block->sample_index -= p->n_skipped;
    return FADE_OK;
}

static void get_info(const void *state, fade_recording_info *info)
{
    const player *p = state;
    fade_recording_get_info(p->recording, info);
    if (p->held.n_samples) {
        info->next_sample -= p->held.n_samples;
        info->position_s = fmax(info->position_s - (double)p->held.n_samples / p->held.rate_hz, 0);
    }
}

/* A place outside the recording means its nearer end, as on any player. */
static fade_status seek(player *p, double position_s, fade_error *err)
{
    fade_recording_info info = {.struct_size = sizeof info};
    fade_recording_get_info(p->recording, &info);
    const fade_status status =
        fade_recording_seek_time(p->recording, fmin(fmax(position_s, 0), info.duration_s), err);
    if (status == FADE_OK) {
        p->n_skipped += p->held.n_samples;
        p->held.n_samples = 0;
    }
    return status;
}

static fade_status control(void *state, const char *key, double value, fade_error *err)
{
    player *p = state;
    const bool is_speed = strcmp(key, "speed") == 0, is_step = strcmp(key, "step_s") == 0;
    const bool is_pause = strcmp(key, "paused") == 0;
    if (!is_speed && !is_step && !is_pause && strcmp(key, "position_s") != 0) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "a recording cannot be tuned; position_s, speed, paused and step_s "
                              "can be set");
    }
    if (is_speed && !(value >= MIN_SPEED && value <= MAX_SPEED)) {
        return fade_error_set(err, FADE_ERR_RANGE, "speed is %g; it must be %g to %g", value,
                              MIN_SPEED, MAX_SPEED);
    }
    if (!isfinite(value) || (is_step && value <= 0)) {
        return fade_error_set(err, FADE_ERR_RANGE, "%s cannot be %g", key, value);
    }
    if (is_speed) {
        p->speed = value;
    } else if (is_step || is_pause) {
        p->paused = value != 0;
        p->step_s = is_step ? p->step_s + value : 0;
    } else {
        return seek(p, value, err);
    }
    return FADE_OK;
}

static double get_speed(const void *state)
{
    return ((const player *)state)->speed;
}

static bool is_paused(const void *state)
{
    return ((const player *)state)->paused;
}

static const void *extension(const char *id)
{
    static const fade_playback playback = {get_info, get_speed, is_paused};
    return strcmp(id, FADE_PLAYBACK_ID) == 0 ? &playback : NULL;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "file",
    .help = "Plays a recording: SigMF, WAV, the raw files of common SDR tools, or standard input",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = destroy,
    .describe = describe,
    .read = read_block,
    .control = control,
    .extension = extension,
};
