#include "curve.h"
#include "protocol.h"

#include "pipeline/clock.h"

#include <stdlib.h>
#include <zmq.h>

typedef struct {
    link_end *link;
    void *socket, *monitor;
    zmq_msg_t message;
    stream_info info;
    uint64_t stream_id, n_sockets;
    bool has_stream;
    double alive_s, dropped_s;
} subscriber;

static void disconnect(subscriber *s)
{
    if (s->socket) {
        zmq_socket_monitor(s->socket, NULL, 0);
    }
    socket_close(&s->monitor);
    socket_close(&s->socket);
}

static fade_status reconnect(subscriber *s, fade_error *err)
{
    const input_settings *config = s->link->config;
    char name[48];
    disconnect(s);
    s->alive_s = now_s();
    s->dropped_s = 0;
    /* CURVE adds a little to each message. */
    s->socket = socket_open(s->link->context, ZMQ_SUB,
                            (int)(config->queue_bytes / WIRE_SEND_BYTES) + 2, WIRE_MAX_BYTES + 256);
    s->monitor = socket_open(s->link->context, ZMQ_PAIR, 0, -1);
    snprintf(name, sizeof name, "inproc://monitor-%llu", (unsigned long long)s->n_sockets++);
    zmq_socket_monitor(s->socket, name,
                       ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED |
                           ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH |
                           ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
                           ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL);
    zmq_connect(s->monitor, name);
    zmq_setsockopt(s->socket, ZMQ_SUBSCRIBE, "", 0);
    if (config->server_key &&
        curve_client(s->socket, config->server_key, config->secret_key_file, err)) {
        return FADE_ERR_RANGE;
    }
    return socket_connect(s->socket, *(const char *const *)config->connect.items, err);
}

static void close_subscriber(void *state)
{
    subscriber *s = state;
    zmq_msg_close(&s->message);
    disconnect(s);
    free(s);
}

static void *open_subscriber(link_end *link, fade_error *err)
{
    subscriber *s = calloc(1, sizeof *s);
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

/* libzmq hangs up on an oversized message without a word, and unlike after any other loss of the
 * connection it does not try again. That is how we know. */
static void watch_connection(subscriber *s)
{
    link_status *status = &s->link->status;
    uint16_t event[3];
    while (zmq_recv(s->monitor, event, sizeof event, ZMQ_DONTWAIT) >= 0) {
        socket_skip_rest(s->monitor);
        if (event[0] == ZMQ_EVENT_DISCONNECTED) {
            s->dropped_s = s->dropped_s < 0 ? now_s() : 0;
        } else if (event[0] == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) {
            s->dropped_s = -1;
            status->detail[0] = '\0';
        } else if (event[0] == ZMQ_EVENT_CONNECT_RETRIED) {
            s->dropped_s = 0;
        } else {
            snprintf(status->detail, sizeof status->detail, "%s",
                     event[0] == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH
                         ? "the capture refused this host's key; add it to allowed_clients"
                         : "the handshake failed; check the keys and input.protocol");
        }
    }
    const bool oversized = s->dropped_s > 0 && now_s() > s->dropped_s + 0.1;
    if (oversized) {
        link_malformed(s->link, "a message is over the limit of 4 MiB");
    }
    if (oversized || now_s() > s->alive_s + IDLE_S * 2) {
        status->reconnects++;
        reconnect(s, NULL);
    }
}

static bool deliver(subscriber *s)
{
    link_end *link = s->link;
    wire_message m;
    fade_error why;
    fade_status status = wire_parse(zmq_msg_data(&s->message), zmq_msg_size(&s->message), &m, &why);
    if (status == FADE_OK && m.kind == WIRE_INFO) {
        status = info_parse(m.body, m.body_size, &s->info, &why);
    }
    if (status != FADE_OK) {
        if (status != FADE_AGAIN) {
            link_malformed(link, why.message);
        }
        return false;
    }
    link->delivery = (delivery){m.kind == WIRE_INFO ? &s->info : NULL,
                                m.block,
                                {m.tuning_id, 0, s->has_stream && m.stream_id != s->stream_id}};
    if (m.kind == WIRE_SAMPLES) {
        s->stream_id = m.stream_id;
        s->has_stream = true;
    }
    return true;
}

static bool receive(void *state, double wait_s)
{
    subscriber *s = state;
    if (wait_s > 0 && !socket_readable(s->socket, wait_s)) {
        watch_connection(s);
        return false;
    }
    if (zmq_msg_recv(&s->message, s->socket, ZMQ_DONTWAIT) < 0) {
        return false;
    }
    link_count(s->link, zmq_msg_size(&s->message));
    s->alive_s = s->link->status.last_message_s;
    socket_skip_rest(s->socket);
    return deliver(s);
}

const protocol fadescope_protocol = {open_subscriber, receive, close_subscriber};
