/* Plays a log of channel state, or follows one that is still being written. */
#include "csi_snapshots.h"

#include <string.h>
#include <sys/stat.h>

typedef struct {
    const char *path;
    bool follow;
} config;

static const fade_param params[] = {
    {.name = "path",
     .type = FADE_PARAM_PATH,
     .flags = FADE_PARAM_REQUIRED,
     .offset = offsetof(config, path),
     .help = "A Wi-Fi card's log or a recording of channel state; - for standard input"},
    {.name = "follow",
     .type = FADE_PARAM_BOOL,
     .offset = offsetof(config, follow),
     .help = "Send what it holds at once, and then whatever is added, instead of playing it"},
};

typedef struct {
    snapshots snapshots;
    uint64_t total; /* 0 for a log that keeps its own time */
} player;

/* A log does not say how long it is, and the host must know that it ends. */
static fade_status count_snapshots(const char *path, uint64_t *total, fade_error *err)
{
    fade_csi_reader *reader = fade_csi_open(path, NULL, err);
    fade_status status = reader ? FADE_OK : FADE_ERR_FORMAT;
    for (const fade_channel_state *unused = NULL; status <= FADE_AGAIN;) {
        status = fade_csi_read(reader, &unused, err);
        *total += status == FADE_OK;
    }
    fade_csi_close(reader);
    return status == FADE_END ? FADE_OK : status;
}

static void *create(const void *settings, const fade_context *context, fade_error *err)
{
    const config *c = settings;
    player *p = calloc(1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the source");
        return NULL;
    }
    struct stat info;
    const bool is_pipe =
        strcmp(c->path, "-") == 0 ||
        (stat(c->path, &info) == 0 && !S_ISREG(info.st_mode) && !S_ISDIR(info.st_mode));
    const fade_csi_options options = {
        .struct_size = sizeof options, .log = context->log, .follow = c->follow || is_pipe};
    if (options.follow || count_snapshots(c->path, &p->total, err) == FADE_OK) {
        p->snapshots.reader = fade_csi_open(c->path, &options, err);
    }
    if (!p->snapshots.reader) {
        free(p);
        return NULL;
    }
    return p;
}

static void describe(const void *state, fade_stream *stream)
{
    stream->n_samples = ((const player *)state)->total;
    stream->live = stream->n_samples == 0;
}

FADE_EXPORT const fade_plugin fade_plugin_entry = {
    .abi_version = FADE_ABI_VERSION,
    .struct_size = sizeof(fade_plugin),
    .kind = FADE_SOURCE,
    .name = "csi_log",
    .help = "Plays a log of channel state, or follows one that is still being written",
    .params = params,
    .n_params = FADE_COUNT(params),
    .param_size = sizeof *params,
    .config_size = sizeof(config),
    .create = create,
    .destroy = snapshots_destroy,
    .describe = describe,
    .read = snapshots_read,
};
