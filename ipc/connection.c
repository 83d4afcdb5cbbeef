#include "connection.h"
#include "curve.h"

#include "system/clock.h"

#include <math.h>
#include <stdio.h>

#define RETRY_S 0.1
#define REFUSED_RETRY_S 1.0
#define HANG_UP_S 0.25

/* Past the largest message, CURVE adds a little to each. */
enum { CURVE_BYTES = 64, NEVER_MS = 1000000000 };

static void change(connection *c, const link_end *link, connection_state state)
{
    c->state = state;
    c->since_s = link->waited_s;
}

void connection_close(connection *c)
{
    if (c->socket) {
        zmq_socket_monitor(c->socket, NULL, 0);
    }
    socket_close(&c->monitor);
    socket_close(&c->socket);
}

fade_status connection_open(connection *c, link_end *link, int type, int queue, size_t max_bytes,
                            const char *endpoint, fade_error *err)
{
    const input_settings *config = link->config;
    char name[48];
    connection_close(c);
    *c = (connection){.socket =
                          socket_open(link->context, type, queue, (int64_t)max_bytes + CURVE_BYTES),
                      .monitor = socket_open(link->context, ZMQ_PAIR, 0, -1),
                      .max_bytes = max_bytes};
    /* Not -1, for then libzmq would not say that it means to try again. */
    socket_set(c->socket, ZMQ_RECONNECT_IVL, NEVER_MS);
    socket_set(c->socket, ZMQ_RECONNECT_IVL_MAX, 0);
    /* A peer that has vanished is given up in seconds, where TCP would take many minutes. */
    socket_set(c->socket, ZMQ_TCP_KEEPALIVE_IDLE, 2);
    socket_set(c->socket, ZMQ_TCP_KEEPALIVE_INTVL, 1);
    socket_set(c->socket, ZMQ_TCP_MAXRT, 6000);
    socket_set(c->socket, ZMQ_CONNECT_TIMEOUT, 2500);
    if (type == ZMQ_SUB) {
        zmq_setsockopt(c->socket, ZMQ_SUBSCRIBE, "", 0);
    }
    snprintf(name, sizeof name, "inproc://monitor-%llu", (unsigned long long)link->n_sockets++);
    zmq_socket_monitor(c->socket, name,
                       ZMQ_EVENT_DISCONNECTED | ZMQ_EVENT_CONNECT_RETRIED |
                           ZMQ_EVENT_HANDSHAKE_SUCCEEDED | ZMQ_EVENT_HANDSHAKE_FAILED_AUTH |
                           ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL |
                           ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL);
    fade_status status = socket_connect(c->monitor, name, err);
    if (status == FADE_OK && config->server_key) {
        status = curve_client(c->socket, config->server_key, config->secret_key_file, err);
    }
    status = status == FADE_OK ? socket_connect(c->socket, endpoint, err) : status;
    if (status != FADE_OK) {
        connection_close(c);
    }
    change(c, link, status == FADE_OK ? CONNECTING : DOWN);
    return status;
}

bool connection_receive(connection *c, link_end *link, zmq_msg_t *message)
{
    while (c->socket && zmq_msg_recv(message, c->socket, ZMQ_DONTWAIT) >= 0) {
        if (!zmq_msg_more(message)) {
            link_count(link, zmq_msg_size(message));
            c->since_s = link->waited_s;
            return true;
        }
    }
    return false;
}

static void read_events(connection *c, link_end *link)
{
    uint16_t event[3];
    while (c->monitor && zmq_recv(c->monitor, event, sizeof event, ZMQ_DONTWAIT) >= 0) {
        socket_skip_rest(c->monitor);
        if (event[0] == ZMQ_EVENT_HANDSHAKE_SUCCEEDED) {
            c->was_connected = true;
            change(c, link, CONNECTED);
        } else if (event[0] == ZMQ_EVENT_DISCONNECTED) {
            change(c, link, c->state == CONNECTED ? HUNG_UP : DOWN);
        } else if (event[0] == ZMQ_EVENT_CONNECT_RETRIED) {
            change(c, link, DOWN);
        } else if (!c->refusal) {
            c->refusal = event[0] == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH
                             ? "the capture refused this host's key; add it to allowed_clients"
                             : "the handshake failed; check the keys and input.protocol";
            change(c, link, DOWN);
        }
    }
}

bool connection_set_queue(connection *c, link_end *link, int queue)
{
    read_events(c, link);
    if (c->state == CONNECTED) {
        socket_set(c->socket, ZMQ_RCVHWM, queue);
    }
    return c->state == CONNECTED;
}

bool connection_is_spent(connection *c, link_end *link)
{
    read_events(c, link);
    /* libzmq hangs up on an oversized message without a word, and unlike after any other loss of
     * the connection it does not mean to try again. That is how we know. */
    const double quiet_s = link->waited_s - c->since_s;
    if (c->state == HUNG_UP && quiet_s > HANG_UP_S) {
        char why[64];
        snprintf(why, sizeof why, "a message is over the limit of %zu bytes", c->max_bytes);
        link_malformed(link, why);
        c->state = DOWN;
    }
    return c->state == DOWN && quiet_s > (c->refusal ? REFUSED_RETRY_S : RETRY_S) &&
           !(c->socket && socket_readable(c->socket, 0));
}

void connections_wait(connection *const *list, size_t count, link_end *link, double wait_s)
{
    zmq_pollitem_t items[FADE_MAX_CHANNELS];
    int n_items = 0;
    for (size_t i = 0; i < count; i++) {
        if (list[i]->socket) {
            items[n_items++] = (zmq_pollitem_t){.socket = list[i]->socket, .events = ZMQ_POLLIN};
        }
    }
    const double began_s = now_s(), whole_ms = ceil(fmin(wait_s, RETRY_S) * 1e3);
    zmq_poll(items, n_items, lround(whole_ms));
    link->waited_s += fmin(now_s() - began_s, whole_ms / 1e3);
}
