/* srsRAN's ZeroMQ radio: a REQ socket for each antenna. Replies vary in length, so each port keeps
 * what the others have yet to match, and all are asked, since the sender serves them in turn. */
#include "protocol.h"

#include "pipeline/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

enum { MAX_REPLY_BYTES = 3072000 * 8, OUT_BYTES = 1 << 18 };

typedef struct {
    void *socket;
    zmq_msg_t reply;
    size_t used; /* bytes of the reply */
    bool asked;
} port;

typedef struct {
    link_end *link;
    fade_block next;
    double alive_s;
    uint8_t out[OUT_BYTES];
    port ports[FADE_MAX_CHANNELS];
} requester;

static fade_status connect_port(requester *r, uint32_t index, fade_error *err)
{
    const fade_list *list = &r->link->config->connect;
    const char *given = ((const char *const *)list->items)[list->count > 1 ? index : 0],
               *colon = strrchr(given, ':');
    char endpoint[256];
    snprintf(endpoint, sizeof endpoint, "%s", given);
    if (list->count == 1 && index > 0 && colon) {
        snprintf(endpoint, sizeof endpoint, "%.*s:%lu", (int)(colon - given), given,
                 strtoul(colon + 1, NULL, 10) + index);
    }
    port *p = &r->ports[index];
    socket_close(&p->socket);
    p->socket = socket_open(r->link->context, ZMQ_REQ, 2, MAX_REPLY_BYTES);
    p->used = zmq_msg_size(&p->reply);
    p->asked = false;
    return socket_connect(p->socket, endpoint, err);
}

static fade_status reconnect(requester *r, fade_error *err)
{
    fade_status status = FADE_OK;
    for (uint32_t i = 0; i < r->next.n_channels && status == FADE_OK; i++) {
        status = connect_port(r, i, err);
    }
    r->next.flags = FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    r->alive_s = now_s();
    return status;
}

static void close_requester(void *state)
{
    requester *r = state;
    for (uint32_t i = 0; i < r->next.n_channels; i++) {
        zmq_msg_close(&r->ports[i].reply);
        socket_close(&r->ports[i].socket);
    }
    free(r);
}

static void *open_requester(link_end *link, fade_error *err)
{
    const input_settings *config = link->config;
    const int64_t listed = (int64_t)config->connect.count,
                  count = config->channels > 0 ? config->channels : listed;
    if (listed > 1 && count != listed) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "input.connect has %d endpoints, and input.channels is %d", (int)listed,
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
    for (int64_t i = 0; i < count; i++) {
        zmq_msg_init(&r->ports[i].reply);
    }
    if (reconnect(r, err) != FADE_OK) {
        close_requester(r);
        return NULL;
    }
    return r;
}

/* Returns the fewest bytes that any port holds. */
static size_t refill(requester *r, double wait_s)
{
    zmq_pollitem_t items[FADE_MAX_CHANNELS];
    const uint32_t count = r->next.n_channels;
    size_t fewest = SIZE_MAX;
    for (port *p = r->ports; p < r->ports + count; p++) {
        const size_t held = zmq_msg_size(&p->reply) - p->used;
        p->asked = p->asked || zmq_send(p->socket, "\xff", 1, ZMQ_DONTWAIT) >= 0;
        items[p - r->ports] =
            (zmq_pollitem_t){.socket = p->socket, .events = held ? 0 : ZMQ_POLLIN};
        fewest = held < fewest ? held : fewest;
    }
    if (fewest || zmq_poll(items, (int)count, lround(ceil(wait_s * 1e3))) <= 0) {
        return fewest;
    }
    for (port *p = r->ports; p < r->ports + count; p++) {
        if ((items[p - r->ports].revents & ZMQ_POLLIN) &&
            zmq_msg_recv(&p->reply, p->socket, ZMQ_DONTWAIT) >= 0) {
            socket_skip_rest(p->socket);
            p->asked = false;
            p->used = 0;
            link_count(r->link, zmq_msg_size(&p->reply));
            r->alive_s = r->link->status.last_message_s;
            if (zmq_msg_size(&p->reply) % fade_sample_size(r->next.type)) {
                /* The antennas are out of step from here, so all of them start again. */
                link_malformed(r->link,
                               "a reply is no whole number of samples; check input.sample_type");
                reconnect(r, NULL);
                return 0;
            }
        }
    }
    fewest = SIZE_MAX;
    for (port *p = r->ports; p < r->ports + count; p++) {
        const size_t held = zmq_msg_size(&p->reply) - p->used;
        fewest = held < fewest ? held : fewest;
    }
    return fewest;
}

static bool receive(void *state, double wait_s)
{
    requester *r = state;
    const size_t size = fade_sample_size(r->next.type), n_channels = r->next.n_channels;
    const size_t held = refill(r, wait_s) / size, most = OUT_BYTES / size / n_channels;
    const size_t count = held < most ? held : most;
    if (count == 0) {
        if (now_s() > r->alive_s + 2 * IDLE_S) {
            r->link->status.reconnects++;
            reconnect(r, NULL);
        }
        return false;
    }
    for (size_t c = 0; c < n_channels; c++) {
        const uint8_t *from = (const uint8_t *)zmq_msg_data(&r->ports[c].reply) + r->ports[c].used;
        for (size_t i = 0; i < count; i++) {
            memcpy(r->out + (i * n_channels + c) * size, from + i * size, size);
        }
        r->ports[c].used += count * size;
    }
    r->next.data = r->out;
    r->next.n_samples = count;
    r->link->delivery = (delivery){.block = r->next};
    r->next.sample_index += count;
    r->next.flags = 0;
    r->alive_s = now_s();
    return true;
}

const protocol srsran_protocol = {open_requester, receive, close_requester};
