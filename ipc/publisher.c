#include "publisher.h"
#include "curve.h"
#include "sockets.h"

#include "system/clock.h"

#include <fadescope/channel_state.h>
#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zmq.h>

/* libzmq writes to freed memory if the queues' length is set while a connection is ending. That
 * takes one exchange with its own thread, so after a host has left we wait this long, and for this
 * many turns, since a suspended process makes none. */
#define SETTLING_S 0.1
enum { SETTLING_TURNS = 5 };

struct publisher {
    void *context, *socket, *control, *departures;
    bool needs_sizing;
    double settled_s;
    uint32_t turns_to_settle;
    authenticator *authenticator;
    const fade_log *log;
    wire_message last;
    int64_t queue_bytes;
    size_t message_bytes; /* the most that a body has had room for; 0 before the first */
    bool has_refused;
    fade_rng ids;
    char endpoint[256];
};

static void *bound(publisher *o, int type, int queue, const char *endpoint, fade_error *err)
{
    void *socket = socket_open(o->context, type, queue, SMALL_MESSAGE_BYTES);
    if (type == ZMQ_XPUB) {
        socket_set(socket, ZMQ_XPUB_VERBOSE, 1);
        o->departures = socket_open(o->context, ZMQ_PAIR, 0, -1);
        zmq_socket_monitor(socket, "inproc://departures", ZMQ_EVENT_DISCONNECTED);
        zmq_connect(o->departures, "inproc://departures");
    }
    if (o->authenticator) {
        authenticator_guard(o->authenticator, socket);
    }
    if (socket_bind(socket, endpoint, o->authenticator != NULL, o->log, err) != FADE_OK) {
        socket_close(&socket);
    }
    return socket;
}

publisher *publisher_open(const capture_settings *config, const fade_log *log, fade_error *err)
{
    publisher *o = calloc(1, sizeof *o);
    if (!o) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    o->context = zmq_ctx_new();
    o->log = log;
    o->queue_bytes = config->queue_bytes;
    o->ids = fade_rng_seed((uint64_t)(clock_s(CLOCK_REALTIME) * 1e9), (uint64_t)getpid());
    o->last.stream_id = fade_rng_bits(&o->ids);
    o->last.tuning_id = fade_rng_bits(&o->ids);
    o->authenticator =
        config->secret_key_file
            ? authenticator_open(o->context, config->secret_key_file, &config->allowed_clients, err)
            : NULL;
    if (o->authenticator || !config->secret_key_file) {
        o->socket = bound(o, ZMQ_XPUB, queue_length(config->queue_bytes, WIRE_MAX_BYTES),
                          config->bind, err);
    }
    o->control =
        o->socket && config->control_bind ? bound(o, ZMQ_REP, 16, config->control_bind, err) : NULL;
    if (!o->socket || (config->control_bind && !o->control)) {
        publisher_close(o, 0);
        return NULL;
    }
    size_t size = sizeof o->endpoint;
    zmq_getsockopt(o->socket, ZMQ_LAST_ENDPOINT, o->endpoint, &size);
    return o;
}

const char *publisher_endpoint(const publisher *o)
{
    return o->endpoint;
}

/* The body of channel state is the snapshot, which is packed here. */
static void send_message(const publisher *o, const wire_message *m, const void *body, size_t size)
{
    zmq_msg_t message;
    if (zmq_msg_init_size(&message, WIRE_HEADER_BYTES + size) == 0) {
        uint8_t *bytes = zmq_msg_data(&message);
        wire_write_header(m, bytes);
        if (m->kind == WIRE_CHANNEL_STATE) {
            fade_channel_state_pack(body, bytes + WIRE_HEADER_BYTES);
        } else {
            memcpy(bytes + WIRE_HEADER_BYTES, body, size);
        }
        if (zmq_msg_send(&message, o->socket, ZMQ_DONTWAIT) < 0) {
            zmq_msg_close(&message);
        }
    }
}

static void size_queues(publisher *o)
{
    uint16_t event[3];
    while (zmq_recv(o->departures, event, sizeof event, ZMQ_DONTWAIT) >= 0) {
        socket_skip_rest(o->departures);
        o->settled_s = now_s() + SETTLING_S;
        o->turns_to_settle = SETTLING_TURNS;
    }
    if (o->needs_sizing && o->turns_to_settle == 0) {
        o->needs_sizing = false;
        socket_set(o->socket, ZMQ_SNDHWM,
                   queue_length(o->queue_bytes, o->message_bytes + WIRE_HEADER_BYTES));
    }
}

/* ZeroMQ counts messages, so the queue's length follows their size. It grows only for the first,
 * since a full queue that grows is never served again. */
static void fit_queue(publisher *o, double wanted_bytes)
{
    const size_t bytes = (size_t)fmax(WIRE_LEAST_BYTES, fmin(wanted_bytes, WIRE_SEND_BYTES));
    if (bytes > o->message_bytes) {
        o->message_bytes = bytes;
        o->needs_sizing = true;
        size_queues(o);
    }
}

static void send_snapshot(publisher *o, const fade_block *block)
{
    const char *fault = fade_channel_state_fault(block->data);
    const size_t size = fault ? 0 : fade_channel_state_size(block->data);
    o->last.block = *block;
    o->last.block.type = 0;
    if (!fault && size <= WIRE_SEND_BYTES) {
        fit_queue(o, (double)size);
        send_message(o, &o->last, block->data, size);
    } else if (!o->has_refused) {
        fade_warn(o->log, "a snapshot cannot be sent, since it has %s",
                  fault ? fault : "over 1 MiB; analyze reads it from a file");
        o->has_refused = true;
    }
}

void publisher_send(publisher *o, const fade_block *block)
{
    if (block->n_samples == 0) {
        return;
    }

    if (block->flags & FADE_BLOCK_RETUNED) {
        o->last.tuning_id = fade_rng_bits(&o->ids);
    }
    o->last.first_index = o->last.kind ? o->last.first_index : block->sample_index;
    o->last.kind = block->type == FADE_CHANNEL_STATE ? WIRE_CHANNEL_STATE : WIRE_SAMPLES;
    if (o->last.kind == WIRE_CHANNEL_STATE) {
        send_snapshot(o, block);
        return;
    }
    const size_t instant = fade_sample_size(block->type) * block->n_channels;
    fit_queue(o, ceil(WIRE_MESSAGE_S * block->rate_hz) * (double)instant);
    const size_t most = o->message_bytes / instant;
    for (size_t done = 0; done < block->n_samples; done += most) {
        fade_block *part = &o->last.block;
        *part = *block;
        part->flags &= done ? FADE_BLOCK_OVERDRIVE : UINT32_MAX;
        part->n_samples = block->n_samples - done < most ? block->n_samples - done : most;
        part->sample_index += done;
        part->time_ns += block->time_ns ? (int64_t)((double)done / block->rate_hz * 1e9) : 0;
        send_message(o, &o->last, (const uint8_t *)block->data + done * instant,
                     part->n_samples * instant);
    }
}

void publisher_send_info(publisher *o, const stream_info *info)
{
    wire_message m = o->last;
    m.kind = WIRE_INFO;
    m.block.sample_index += m.block.n_samples;
    m.block.n_samples = m.block.flags = 0;
    m.block.time_ns = 0;
    m.block.n_channels = m.block.n_channels ? m.block.n_channels : info->stream.n_channels;
    char *text = info_to_text(info);
    if (text) {
        send_message(o, &m, text, strlen(text));
    }
    free(text);
}

bool publisher_serve(publisher *o, control_handler *handle, void *user)
{
    if (o->authenticator) {
        authenticator_serve(o->authenticator, o->log);
    }
    if (o->control) {
        control_serve(o->control, handle, user);
    }
    o->turns_to_settle -= o->turns_to_settle && now_s() > o->settled_s;
    bool joined = false;
    uint8_t first = 0;
    for (int32_t turn = 0; turn < 16 && zmq_recv(o->socket, &first, 1, ZMQ_DONTWAIT) >= 0; turn++) {
        joined = joined || first == 1;
    }
    /* A new connection starts with the length that the socket had when it was bound. */
    o->needs_sizing = o->needs_sizing || (joined && o->message_bytes);
    size_queues(o);
    return joined;
}

void publisher_close(publisher *o, double linger_s)
{
    if (o) {
        socket_set(o->socket, ZMQ_LINGER, (int)(linger_s * 1e3));
        if (o->socket) {
            zmq_socket_monitor(o->socket, NULL, 0);
        }
        socket_close(&o->departures);
        socket_close(&o->socket);
        socket_close(&o->control);
        authenticator_close(o->authenticator);
        context_close(o->context);
        free(o);
    }
}
