/* Plays a recording. The formats are read by the library; see docs/recordings.md. */
#include <fadescope/plugin.h>
#include <fadescope/recording.h>

#include <stdlib.h>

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
    bool loop;
} player;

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

static fade_status read_block(void *state, fade_block *block, fade_error *err)
{
    player *p = state;
    fade_status status = fade_recording_read(p->recording, block, err);
    if (status == FADE_END && p->loop) {
        status = fade_recording_rewind(p->recording, err);
        if (status == FADE_OK) {
            status = fade_recording_read(p->recording, block, err);
        }
    }
    return status;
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
};
