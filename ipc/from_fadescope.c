/* A capture of our own. */
#include "connection.h"

#include <fadescope/channel_state.h>
#include <stdlib.h>

/* A capture sends its info ten times a second, so after this much silence the path is dead. */
#define SILENCE_S 3.0

typedef struct {
    link_end *link;
    connection connection;
    zmq_msg_t message;
    stream_info info;
    bool has_stream, holds;
    uint64_t stream_id;
    size_t largest_bytes; /* of the messages on this connection that carry the stream */
    int queue;
    delivery last, held; /* `held` comes next, when `holds` */
    fade_channel_state snapshot;
    double room[WIRE_MAX_BYTES / sizeof(double)]; /* that the snapshot points into */
} fadescope_link;

static fade_status reconnect(fadescope_link *s, fade_error *err)
{
    const input_settings *config = s->link->config;
    s->largest_bytes = 0;
    s->queue = queue_length(config->queue_bytes, WIRE_MAX_BYTES);
    return connection_open(&s->connection, s->link, ZMQ_SUB, s->queue, WIRE_MAX_BYTES,
                           *(const char *const *)config->connect.items, err);
}

static void close_subscriber(void *state)
{
    fadescope_link *s = state;
    zmq_msg_close(&s->message);
    connection_close(&s->connection);
    free(s);
}

static void *open_subscriber(link_end *link, fade_error *err)
{
    fadescope_link *s = calloc(1, sizeof *s);
    if (!s) {
        return NULL;
    }
    s->link = link;
    zmq_msg_init(&s->message);
    if (reconnect(s, err) != FADE_OK) {
        close_subscriber(s);
        return NULL;
    }
    return s;
}

static void mend(fadescope_link *s)
{
    connection *c = &s->connection;
    link_status *status = &s->link->status;
    const bool spent = connection_is_spent(c, s->link);
    if (c->refusal || c->state == CONNECTED) {
        snprintf(status->detail, sizeof status->detail, "%s",
                 c->refusal          ? c->refusal
                 : status->malformed ? s->link->last_fault
                                     : "");
    }
    if (spent || s->link->waited_s > c->since_s + SILENCE_S) {
        status->reconnects += c->was_connected;
        reconnect(s, NULL);
    }
}

/* Loss shows as a jump between blocks. Where one side of the jump is missing, an empty block at
 * `index` stands in for it, and the message itself comes next. */
static void put_before(fadescope_link *s, delivery marker, uint64_t index)
{
    s->held = s->link->delivery;
    s->holds = true;
    marker.block.sample_index = index;
    marker.block.n_samples = marker.block.flags = 0;
    s->link->delivery = marker;
}

static void deliver_samples(fadescope_link *s, const wire_message *m)
{
    delivery *d = &s->link->delivery;
    const bool restarted = s->has_stream && m->stream_id != s->stream_id;
    *d = (delivery){.block = m->block, .origin.tuning_id = m->tuning_id};
    /* The message that bore the flag may have been lost. */
    if (restarted || (s->has_stream && m->tuning_id != s->last.origin.tuning_id)) {
        d->block.flags |= FADE_BLOCK_RETUNED;
    }
    s->last = *d;
    s->stream_id = m->stream_id;
    s->has_stream = true;
    if (restarted && m->first_index < m->block.sample_index) {
        put_before(s, *d, m->first_index);
    }
    d->origin.new_stream = restarted;
}

static void deliver_info(fadescope_link *s, const wire_message *m)
{
    const bool same_stream = s->has_stream && m->stream_id == s->stream_id;
    fade_block *last = &s->last.block;
    s->link->delivery =
        (delivery){&s->info, m->block, {.tuning_id = m->tuning_id, .new_stream = !same_stream}};
    if (same_stream && m->block.sample_index > last->sample_index + last->n_samples) {
        last->sample_index = m->block.sample_index;
        last->n_samples = 0;
        put_before(s, s->last, last->sample_index);
    }
}

static fade_status unpack_snapshot(fadescope_link *s, wire_message *m, fade_error *err)
{
    if (fade_channel_state_unpack(m->body, m->body_size, s->room, &s->snapshot, err) != FADE_OK) {
        fade_error_prefix(err, "a message");
        return FADE_ERR_FORMAT;
    }
    const uint32_t flags = m->block.flags;
    m->block = fade_channel_state_block(&s->snapshot, m->block.sample_index);
    m->block.flags = flags;
    return FADE_OK;
}

static bool deliver(fadescope_link *s)
{
    wire_message m;
    fade_error why;
    fade_status status = wire_parse(zmq_msg_data(&s->message), zmq_msg_size(&s->message), &m, &why);
    if (status == FADE_OK && m.kind == WIRE_INFO) {
        status = info_parse(m.body, m.body_size, &s->info, &why);
        status = status == FADE_OK ? info_fit(&s->info, m.block.n_channels, &why) : status;
    }
    if (status == FADE_OK && m.kind == WIRE_CHANNEL_STATE) {
        status = unpack_snapshot(s, &m, &why);
    }
    if (status == FADE_OK && m.kind != WIRE_INFO && m.body_size > s->largest_bytes) {
        s->largest_bytes = m.body_size;
    }
    if (status == FADE_OK) {
        (m.kind == WIRE_INFO ? deliver_info : deliver_samples)(s, &m);
    } else if (status != FADE_AGAIN) {
        link_malformed(s->link, why.message);
    }
    return status == FADE_OK;
}

/* ZeroMQ counts messages, so the queue's length follows their size. It grows only when it is empty,
 * since a full queue that grows is never filled again. */
static void fit_queue(fadescope_link *s, bool is_empty)
{
    const size_t bytes = s->largest_bytes > WIRE_LEAST_BYTES ? s->largest_bytes : WIRE_LEAST_BYTES;
    const int queue = queue_length(s->link->config->queue_bytes, bytes + WIRE_HEADER_BYTES);
    if (s->connection.socket && s->largest_bytes &&
        (queue < s->queue || (queue > s->queue && is_empty)) &&
        connection_set_queue(&s->connection, s->link, queue)) {
        s->queue = queue;
    }
}

static bool receive(void *state, double wait_s)
{
    fadescope_link *s = state;
    connection *c = &s->connection;
    if (s->holds) {
        s->link->delivery = s->held;
        s->holds = false;
        return true;
    }
    if (wait_s > 0) {
        connections_wait(&c, 1, s->link, wait_s);
    }
    const bool came = connection_receive(c, s->link, &s->message);
    fit_queue(s, !came);
    if (came ? c->state == CONNECTING : wait_s > 0) {
        mend(s);
    }
    return came && deliver(s);
}

const protocol fadescope_protocol = {open_subscriber, receive, close_subscriber};
