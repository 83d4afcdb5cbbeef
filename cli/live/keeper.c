#include "keeper.h"

#include <time.h>
#include <unistd.h>

void fresh_name(char *name, size_t size, const char *ending)
{
    char stamp[32];
    const time_t now = time(NULL);
    struct tm local;
    strftime(stamp, sizeof stamp, "%Y%m%d-%H%M%S", localtime_r(&now, &local));
    snprintf(name, size, "fadescope-%s%s", stamp, ending);
    for (int n = 2; access(name, F_OK) == 0; n++) {
        snprintf(name, size, "fadescope-%s-%d%s", stamp, n, ending);
    }
}

/* `why` is NULL unless it has failed. */
static void stop(keeper *k, const char *why, const event_sink *to)
{
    fade_error err = {0};
    const fade_status status =
        k->states ? fade_csi_finish(k->states, &err) : fade_recorder_finish(k->samples, &err);
    if (status != FADE_OK || why) {
        send_event(to, "error", NULL, "the recording %s has stopped: %s", k->name,
                   why ? why : err.message);
    } else if (k->name[0]) {
        send_event(to, "recording", NULL, "saved %s", k->name);
    }
    *k = (keeper){0};
}

void keeper_stop(keeper *k, const event_sink *to)
{
    stop(k, NULL, to);
}

void keeper_start(keeper *k, const fade_block *format, const fade_stream *stream,
                  const event_sink *to)
{
    fade_error err = {0};
    const bool is_state = format->type == FADE_CHANNEL_STATE;
    if (format->n_channels == 0) {
        send_event(to, "error", NULL, "there is nothing to record yet");
        return;
    }
    fresh_name(k->name, sizeof k->name, is_state ? FADE_CSI_ENDING : ".sigmf-meta");
    k->states = is_state ? fade_csi_create(k->name, false, &err) : NULL;
    k->samples = is_state ? NULL : fade_recorder_create(k->name, stream, false, &err);
    if (k->states || k->samples) {
        send_event(to, "recording", NULL, "recording to %s", k->name);
    } else {
        stop(k, err.message, to);
    }
}

void keeper_write(keeper *k, const fade_block *block, const event_sink *to)
{
    fade_error err = {0};
    if (!k->name[0] || (k->states && block->n_samples == 0)) {
        return;
    }
    if ((block->type == FADE_CHANNEL_STATE) != (k->states != NULL)) {
        stop(k, "the input has changed between samples and channel state", to);
    } else if ((k->states ? fade_csi_append(k->states, block->data, &err)
                          : fade_recorder_write(k->samples, block, &err)) != FADE_OK) {
        stop(k, err.message, to);
    }
}
