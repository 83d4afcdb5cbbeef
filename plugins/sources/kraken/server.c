#include "server.h"

#include <string.h>

/* So that a peer that never pauses cannot hold the caller. */
enum { MAX_READS = 64 };

static fade_status request(server *s, const char *word, fade_error *err)
{
    return link_send(&s->link, word, strlen(word), err);
}

static fade_status receive(server *s, frame *f, fade_error *err)
{
    fade_status status = FADE_AGAIN;
    for (int n = 0; n < MAX_READS && status == FADE_AGAIN; n++) {
        size_t size = 0;
        uint8_t *space = frame_space(f, &size);
        if (!space) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a frame of %zu bytes",
                                  f->header.payload_size);
        }
        status = link_receive(&s->link, space, &size, err);
        if (status != FADE_OK) {
            return status;
        }
        status = frame_advance(f, size, err);
    }
    return status;
}

static void start_over(server *s, const fade_error *cause)
{
    if (strcmp(cause->message, s->trouble.message) != 0) {
        fade_warn(s->log, "%s: %s; trying again%s", s->link.name, cause->message,
                  s->link.connected ? "" : " (Heimdall needs out_data_iface_type = eth)");
    }
    s->trouble = *cause;
    link_drop(&s->link);
}

fade_status server_fill(server *s, frame *f, fade_error *err)
{
    fade_error cause = {0};
    fade_status status = FADE_OK;
    if (!s->link.connected) {
        status = link_connect(&s->link, &cause);
        status = status == FADE_OK ? request(s, "streaming", &cause) : status;
    }
    status = status == FADE_OK ? receive(s, f, &cause) : status;
    if (status == FADE_ERR_NOMEM) {
        return fade_error_set(err, status, "%s", cause.message);
    }
    if (status == FADE_OK) {
        link_trust(&s->link);
        s->trouble = (fade_error){0};
        if (request(s, "IQDownload", &cause) != FADE_OK) {
            start_over(s, &cause);
        }
        return FADE_OK;
    }
    if (status != FADE_AGAIN) {
        start_over(s, &cause);
        f->filled = 0;
    }
    return FADE_AGAIN;
}
