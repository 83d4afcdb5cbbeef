#include "server.h"

#include <math.h>
#include <string.h>

/* So that a peer that never pauses cannot hold the caller. */
enum { MAX_READS = 64 };
/* Heimdall's two buffers keep whatever they held when the last client left, however long ago. */
enum { OLD_FRAMES = 2 };
/* So that a server that trickles cannot keep the program from ending. A full frame of 40 MiB takes
 * 3.4 s at 100 Mbit/s. */
static const double LONGEST_LEAVING_S = 10;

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
                                  f->payload_size);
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
        s->n_old = OLD_FRAMES;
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
        if (s->n_old == 0) {
            return FADE_OK;
        }
        s->n_old--;
        f->filled = 0;
        return FADE_AGAIN;
    }
    if (status != FADE_AGAIN) {
        start_over(s, &cause);
        f->filled = 0;
    }
    return FADE_AGAIN;
}

void server_leave(server *s, frame *f, double patience_s)
{
    if (!s->link.connected) {
        return;
    }
    const double until_s = monotonic_s() + patience_s + LONGEST_LEAVING_S;
    s->link.timeout_s = fmin(s->link.timeout_s, patience_s);
    s->link.heard_s = monotonic_s();
    f->filled = frame_is_whole(f) ? 0 : f->filled;
    fade_error cause = {.message = "it is too slow"};
    fade_status status = FADE_AGAIN;
    while (status == FADE_AGAIN && monotonic_s() < until_s) {
        struct pollfd event = link_event(&s->link);
        poll(&event, 1, 20);
        status = receive(s, f, &cause);
    }
    if (status != FADE_OK || request(s, "q", &cause) != FADE_OK) {
        fade_warn(s->log, "%s did not send its last frame (%s); Heimdall may need a restart",
                  s->link.name, cause.message);
    }
}
