/* srsRAN's ZeroMQ radio: a REQ socket for each antenna. Replies vary in length, so each port keeps
 * what the others have yet to match, and all are asked, since the sender serves them in turn.
 *
 * Only the count of samples keeps the antennas in step. So a port is never given up for silence:
 * the reply that it is owed would go missing. */
#include "connection.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_REPLY_BYTES = 3072000 * 8, MAX_REPLIES = 32, OUT_BYTES = 1 << 18 };

typedef struct {
    connection connection;
    zmq_msg_t replies[MAX_REPLIES]; /* a ring */
    size_t oldest, n_replies;
    size_t held, used; /* bytes: still to deliver, and already delivered of the oldest reply */
    bool asked;
} port;

typedef struct {
    link_end *link;
    fade_block next;
    uint8_t out[OUT_BYTES];
    port ports[FADE_MAX_CHANNELS];
} requester;

static fade_status connect_port(requester *r, uint32_t index, fade_error *err)
{
    const fade_list *list = &r->link->config->connect;
    const char *endpoint = ((const char *const *)list->items)[list->count > 1 ? index : 0];
    char later[256];
    if (list->count == 1 && index > 0) {
        const char *colon = strrchr(endpoint, ':');
        snprintf(later, sizeof later, "%.*s:%lu", (int)(colon - endpoint), endpoint,
                 strtoul(colon + 1, NULL, 10) + index);
        endpoint = later;
    }
    port *p = &r->ports[index];
    p->held = p->used = p->n_replies = 0;
    p->asked = false;
    return connection_open(&p->connection, r->link, ZMQ_REQ, 2, MAX_REPLY_BYTES, endpoint, err);
}

static fade_status reconnect(requester *r, fade_error *err)
{
    fade_status status = FADE_OK;
    for (uint32_t i = 0; i < r->next.n_channels && (status == FADE_OK || !err); i++) {
        status = connect_port(r, i, err);
    }
    r->next.flags = FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    return status;
}

static void close_requester(void *state)
{
    requester *r = state;
    for (uint32_t i = 0; i < r->next.n_channels; i++) {
        for (size_t n = 0; n < MAX_REPLIES; n++) {
            zmq_msg_close(&r->ports[i].replies[n]);
        }
        connection_close(&r->ports[i].connection);
    }
    free(r);
}

static void *open_requester(link_end *link, fade_error *err)
{
    const input_settings *config = link->config;
    const int64_t listed = (int64_t)config->connect.count,
                  count = config->channels > 0 ? config->channels : listed;
    const bool has_port = strncmp(*(const char *const *)config->connect.items, "tcp://", 6) == 0;
    if (count != listed && (listed > 1 || !has_port)) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "input.channels is %d, so input.connect needs as many endpoints, or one "
                       "with the first of consecutive TCP ports",
                       (int)count);
        return NULL;
    }
    requester *r = calloc(1, sizeof *r);
    if (!r) {
        return NULL;
    }
    r->link = link;
    r->next = link_plain_block(link, (uint32_t)count);
    r->next.full_scale = r->next.type == FADE_CI16 ? 32767 : 0;
    for (int64_t i = 0; i < count * MAX_REPLIES; i++) {
        zmq_msg_init(&r->ports[i / MAX_REPLIES].replies[i % MAX_REPLIES]);
    }
    if (reconnect(r, err) != FADE_OK) {
        close_requester(r);
        return NULL;
    }
    return r;
}

static bool has_room(const port *p)
{
    return p->n_replies < MAX_REPLIES && p->held < MAX_REPLY_BYTES;
}

static void take_reply(requester *r, port *p)
{
    zmq_msg_t *reply = &p->replies[(p->oldest + p->n_replies) % MAX_REPLIES];
    if (!connection_receive(&p->connection, r->link, reply)) {
        return;
    }
    p->asked = false;
    if (zmq_msg_size(reply) % fade_sample_size(r->next.type)) {
        link_malformed(r->link, "a reply is no whole number of samples; check input.sample_type");
        r->next.flags |= FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    } else if (zmq_msg_size(reply)) {
        p->held += zmq_msg_size(reply);
        p->n_replies++;
    }
}

/* The fewest bytes that any port has left in its oldest reply. */
static size_t in_step(requester *r)
{
    size_t fewest = SIZE_MAX;
    for (port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        const size_t left = p->held ? zmq_msg_size(&p->replies[p->oldest]) - p->used : 0;
        fewest = left < fewest ? left : fewest;
    }
    return fewest;
}

static void refill(requester *r, double wait_s)
{
    connection *open[FADE_MAX_CHANNELS];
    size_t n_open = 0;
    for (port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        p->asked = p->asked || zmq_send(p->connection.socket, "\xff", 1, ZMQ_DONTWAIT) >= 0;
        if (has_room(p)) {
            open[n_open++] = &p->connection;
        }
    }
    if (in_step(r) > 0) {
        return;
    }
    if (wait_s > 0) {
        connections_wait(open, n_open, r->link, wait_s);
    }
    for (port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        if (has_room(p)) {
            take_reply(r, p);
        }
    }
}

/* When a port that was in use breaks, the sender has gone, and all of them start again. */
static void mend(requester *r)
{
    for (uint32_t i = 0; i < r->next.n_channels; i++) {
        connection *c = &r->ports[i].connection;
        if (r->ports[i].held || !connection_is_spent(c, r->link)) {
            continue;
        }
        if (c->was_connected) {
            r->link->status.reconnects++;
            reconnect(r, NULL);
            return;
        }
        if (c->refusal) {
            snprintf(r->link->status.detail, sizeof r->link->status.detail,
                     "antenna %u's port is no REP socket; check input.connect", i);
        }
        connect_port(r, i, NULL);
    }
}

/* Each size is a constant here, so that a sample is one move and not a call. */
static void scatter(uint8_t *to, const uint8_t *from, size_t count, size_t size, size_t stride)
{
    for (size_t i = 0; i < count; i++, to += stride, from += size) {
        if (size == 8) {
            memcpy(to, from, 8);
        } else if (size == 4) {
            memcpy(to, from, 4);
        } else {
            memcpy(to, from, 2);
        }
    }
}

static bool receive(void *state, double wait_s)
{
    requester *r = state;
    const size_t size = fade_sample_size(r->next.type), n_channels = r->next.n_channels;
    refill(r, wait_s);
    const size_t held = in_step(r) / size, most = OUT_BYTES / size / n_channels;
    const size_t count = held < most ? held : most;
    if (count == 0) {
        mend(r);
        return false;
    }
    for (size_t c = 0; c < n_channels; c++) {
        port *p = &r->ports[c];
        zmq_msg_t *reply = &p->replies[p->oldest];
        scatter(r->out + c * size, (const uint8_t *)zmq_msg_data(reply) + p->used, count, size,
                size * n_channels);
        p->held -= count * size;
        p->used += count * size;
        if (p->used == zmq_msg_size(reply)) {
            zmq_msg_close(reply);
            zmq_msg_init(reply);
            p->oldest = (p->oldest + 1) % MAX_REPLIES;
            p->n_replies--;
            p->used = 0;
        }
    }
    r->next.data = r->out;
    r->next.n_samples = count;
    r->link->delivery = (delivery){.block = r->next};
    r->next.sample_index += count;
    r->next.flags = 0;
    return true;
}

const protocol srsran_protocol = {open_requester, receive, close_requester};
