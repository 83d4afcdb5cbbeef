/* srsRAN's ZeroMQ radio: a REQ or SUB socket for each antenna. Replies vary in length, so each port
 * keeps what the others have yet to match, and all are asked, since the sender serves them in turn.
 * A base station sends only as much as it has received, so its uplink is served with zeros.
 *
 * Only the count of samples keeps the antennas in step. So a port is never given up for silence:
 * the reply that it is owed would go missing. */
#include "connection.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_REPLY_BYTES = 3072000 * 8, MAX_REPLIES = 32, OUT_BYTES = 1 << 18 };
/* A subframe at the default 23.04 MS/s, which is what the sender publishes at a time. */
enum { USUAL_REPLY_BYTES = 23040 * 8 };
enum { UPLINK_REP, UPLINK_PUB };

/* The uplink goes in pieces of the first length, and runs ahead of the downlink by the second: more
 * than LTE's 4 ms from receiving to sending, and far less than the sender's queues hold. */
static const double UPLINK_PIECE_S = 0.005, UPLINK_LEAD_S = 0.02;
/* A sender that has been silent this long is taken to wait for its uplink. */
static const double STALLED_S = 0.05;
/* The same, with room for subscriptions to arrive; and how long to wait for that to happen. */
static const double JOINED_S = 0.25, LONGEST_JOIN_S = 3;

static uint8_t zeros[1 << 20]; /* not const, which would store it in the program's file */

typedef struct {
    connection connection;
    zmq_msg_t replies[MAX_REPLIES]; /* a ring */
    size_t oldest, n_replies;
    size_t held, used; /* bytes: still to deliver, and already delivered of the oldest reply */
    bool asked;
    connection uplink; /* only its socket is used */
    double owed_s;     /* of uplink */
    bool is_requested; /* the sender waits for a piece of it */
} port;

typedef struct {
    link_end *link;
    fade_block next;
    bool subscribes, was_refused;
    bool joining; /* what is published is dropped until every antenna can start at one sample */
    double joining_since_s, heard_s; /* on the link's waiting clock */
    bool hinted;
    uint8_t out[OUT_BYTES];
    port ports[FADE_MAX_CHANNELS];
} requester;

/* The list has an endpoint for each antenna, or only the first. */
static const char *endpoint_of(const requester *r, const fade_list *list, uint32_t index,
                               char text[256])
{
    const char *endpoint = ((const char *const *)list->items)[list->count > 1 ? index : 0];
    if (list->count > 1 || index == 0) {
        return endpoint;
    }
    const char *colon = strrchr(endpoint, ':');
    snprintf(text, 256, "%.*s:%lu", (int)(colon - endpoint), endpoint,
             strtoul(colon + 1, NULL, 10) + index * (unsigned long)r->link->config->port_step);
    return text;
}

static fade_status connect_port(requester *r, uint32_t index, fade_error *err)
{
    const input_settings *config = r->link->config;
    const int queue =
        r->subscribes ? queue_length(config->queue_bytes / r->next.n_channels, USUAL_REPLY_BYTES)
                      : 2;
    char text[256];
    port *p = &r->ports[index];
    p->held = p->used = p->n_replies = 0;
    p->asked = false;
    return connection_open(&p->connection, r->link, r->subscribes ? ZMQ_SUB : ZMQ_REQ, queue,
                           MAX_REPLY_BYTES, endpoint_of(r, &config->connect, index, text), err);
}

static fade_status bind_uplink(requester *r, fade_error *err)
{
    const input_settings *config = r->link->config;
    for (uint32_t i = 0; i < r->next.n_channels && config->uplink.count; i++) {
        char text[256];
        void *socket =
            socket_open(r->link->context, config->uplink_sink == UPLINK_PUB ? ZMQ_PUB : ZMQ_REP,
                        MAX_REPLIES, SMALL_MESSAGE_BYTES);
        r->ports[i].uplink.socket = socket;
        if (socket_bind(socket, endpoint_of(r, &config->uplink, i, text), false, r->link->log,
                        err) != FADE_OK) {
            return fade_error_prefix(err, "input.uplink, which no UE may hold");
        }
    }
    return FADE_OK;
}

/* A request is read at once and answered when due, so that a waiting one does not wake every poll.
 */
static void serve_uplink(requester *r, port *p)
{
    const bool publishes = r->link->config->uplink_sink == UPLINK_PUB;
    if (!publishes && !p->is_requested && zmq_recv(p->uplink.socket, NULL, 0, ZMQ_DONTWAIT) >= 0) {
        socket_skip_rest(p->uplink.socket);
        p->is_requested = true;
    }
    const size_t size = fade_sample_size(r->next.type), most = sizeof zeros / size;
    /* An even count is whole samples also to a sender whose two directions differ in type. */
    const size_t count = 2 * (size_t)ceil(fmin(UPLINK_PIECE_S * r->next.rate_hz, (double)most) / 2);
    /* A publisher would run on while nobody listens. */
    const bool is_listening = p->connection.state == CONNECTED && !r->joining;
    while (p->owed_s > 0 && is_listening && (publishes || p->is_requested)) {
        zmq_send_const(p->uplink.socket, zeros, count * size, ZMQ_DONTWAIT);
        p->is_requested = false;
        p->owed_s -= (double)count / r->next.rate_hz;
    }
}

static fade_status reconnect(requester *r, fade_error *err)
{
    fade_status status = FADE_OK;
    for (uint32_t i = 0; i < r->next.n_channels && (status == FADE_OK || !err); i++) {
        status = connect_port(r, i, err);
    }
    r->next.flags = FADE_BLOCK_GAP | FADE_BLOCK_RETUNED;
    r->joining = r->subscribes && r->next.n_channels > 1;
    r->joining_since_s = r->link->waited_s;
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
        socket_close(&r->ports[i].uplink.socket);
    }
    free(r);
}

static fade_status check_count(const char *key, const fade_list *list, int64_t count,
                               fade_error *err)
{
    const bool counts_on =
        list->count == 1 && strncmp(*(const char *const *)list->items, "tcp://", 6) == 0;
    return list->count == 0 || (int64_t)list->count == count || counts_on
               ? FADE_OK
               : fade_error_set(
                     err, FADE_ERR_RANGE,
                     "there are %d antennas, so input.%s needs as many endpoints, or one with "
                     "the first of TCP ports that are input.port_step apart",
                     (int)count, key);
}

static void *open_requester(link_end *link, fade_error *err)
{
    const input_settings *config = link->config;
    const int64_t count = config->channels > 0 ? config->channels : (int64_t)config->connect.count;
    if (check_count("connect", &config->connect, count, err) != FADE_OK ||
        check_count("uplink", &config->uplink, count, err) != FADE_OK) {
        return NULL;
    }
    requester *r = calloc(1, sizeof *r);
    if (!r) {
        return NULL;
    }
    r->link = link;
    r->subscribes = config->sink == SINK_PUB;
    r->next = link_plain_block(link, (uint32_t)count);
    r->next.full_scale = r->next.type == FADE_CI16 ? 32767 : 0;
    for (int64_t i = 0; i < count * MAX_REPLIES; i++) {
        zmq_msg_init(&r->ports[i / MAX_REPLIES].replies[i % MAX_REPLIES]);
    }
    if (bind_uplink(r, err) != FADE_OK || reconnect(r, err) != FADE_OK) {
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
    p->asked = r->was_refused = false;
    r->heard_s = r->link->waited_s;
    if (r->joining) {
        return;
    }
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
    const bool stalled = r->link->waited_s - r->heard_s > STALLED_S;
    r->heard_s = stalled ? r->link->waited_s : r->heard_s;
    for (port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        p->asked = p->asked || r->subscribes ||
                   zmq_send(p->connection.socket, "\xff", 1, ZMQ_DONTWAIT) >= 0;
        if (has_room(p)) {
            open[n_open++] = &p->connection;
        }
    }
    for (port *p = r->ports; p < r->ports + r->next.n_channels && p->uplink.socket; p++) {
        p->owed_s = stalled ? UPLINK_LEAD_S : p->owed_s;
        serve_uplink(r, p);
        /* Past the limit of one poll, the rest are served at the next timeout. */
        if (!p->is_requested && n_open < FADE_MAX_CHANNELS) {
            open[n_open++] = &p->uplink;
        }
    }
    if (in_step(r) > 0) {
        return;
    }
    if (wait_s > 0) {
        connections_wait(open, n_open, r->link, fmin(wait_s, STALLED_S));
    }
    for (port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        if (has_room(p)) {
            take_reply(r, p);
        }
    }
}

static void note_refusal(requester *r, uint32_t index, const char *wanted)
{
    snprintf(r->link->status.detail, sizeof r->link->status.detail,
             "antenna %u's port is no %s socket; check input.connect and input.sink", index,
             wanted);
}

/* Until some port connects, REQ and SUB take turns. Any failure counts, since a peer of the wrong
 * kind may hang up before ZeroMQ sees why. False when the kind is known. */
static bool try_both_kinds(requester *r)
{
    bool is_known = r->link->config->sink != FADE_ABSENT, all_failed = true;
    for (port *p = r->ports; p < r->ports + r->next.n_channels && !is_known; p++) {
        connection *c = &p->connection;
        const bool is_spent = connection_is_spent(c, r->link);
        /* The first refusal gets no pause, in which a base station might give up on its uplink. */
        all_failed &= is_spent || (c->refusal && !r->was_refused);
        is_known = c->was_connected;
    }
    if (is_known || !all_failed) {
        return !is_known;
    }
    const bool is_refused = r->ports->connection.refusal != NULL;
    if (is_refused && r->was_refused) {
        note_refusal(r, 0, "REP or PUB");
    }
    r->was_refused |= is_refused;
    r->subscribes = !r->subscribes;
    reconnect(r, NULL);
    return true;
}

/* When a port that was in use breaks, the sender has gone, and all of them start again. */
static void mend(requester *r)
{
    if (try_both_kinds(r)) {
        return;
    }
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
            note_refusal(r, i, r->subscribes ? "PUB" : "REP");
        }
        connect_port(r, i, NULL);
    }
}

/* Published blocks carry no count, and each antenna's subscription starts on its own. But a sender
 * that waits for its uplink has sent as much on one antenna as on another. */
static void join(requester *r)
{
    const double now_s = r->link->waited_s;
    bool is_quiet = true;
    for (const port *p = r->ports; p < r->ports + r->next.n_channels; p++) {
        r->joining_since_s = p->connection.state == CONNECTED ? r->joining_since_s : now_s;
        is_quiet &= p->connection.state == CONNECTED && now_s - p->connection.since_s > JOINED_S;
    }
    r->joining = !is_quiet;
    if (r->joining && now_s - r->joining_since_s > LONGEST_JOIN_S) {
        fade_warn(r->link->log,
                  "the sender publishes without a pause, so its antennas may be whole "
                  "subframes apart; give it an rx_port and set input.uplink, or drop tx_type=pub");
        r->joining = false;
    }
}

/* A base station that lacks its uplink takes the connection, and then sends next to nothing. */
static void hint_at_uplink(requester *r)
{
    const connection *c = &r->ports->connection;
    if (!r->hinted && !r->link->config->uplink.count && c->state == CONNECTED &&
        r->link->waited_s - c->since_s > LONGEST_JOIN_S) {
        fade_warn(r->link->log,
                  "the sender is connected but silent; if it has an rx_port, it waits "
                  "for input.uplink to serve that");
        r->hinted = true;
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
        hint_at_uplink(r);
        if (r->joining) {
            join(r);
        }
        return false;
    }
    for (size_t c = 0; c < n_channels; c++) {
        port *p = &r->ports[c];
        zmq_msg_t *reply = &p->replies[p->oldest];
        scatter(r->out + c * size, (const uint8_t *)zmq_msg_data(reply) + p->used, count, size,
                size * n_channels);
        p->owed_s = fmin(p->owed_s + (double)count / r->next.rate_hz, UPLINK_LEAD_S);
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
