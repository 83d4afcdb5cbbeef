/* GNU Radio's PUB, PUSH and REP sinks. A socket of each matching kind knocks, ZeroMQ turns away
 * the two that do not fit, and the one that gets samples stays. */
#include "gnuradio.h"
#include "protocol.h"

#include "pipeline/clock.h"

#include <math.h>
#include <stdlib.h>
#include <zmq.h>

enum { KINDS = 3, MAX_MESSAGE_BYTES = 16 << 20, USUAL_MESSAGE_BYTES = 1 << 18 };

typedef struct {
    link_end *link;
    void *sockets[KINDS];
    zmq_msg_t message;
    bool asked, broke, tagged;
    double alive_s;
    fade_block next; /* the description, and where the next message should start */
    /* The radio's clock, from the last rx_time tag. */
    gnuradio_header clock;
    uint64_t lost_items;
    fade_block rest; /* of a message that an overflow cuts in two */
} listener;

static fade_status reconnect(listener *l, fade_error *err)
{
    static const int types[KINDS] = {ZMQ_SUB, ZMQ_PULL, ZMQ_REQ};
    const input_settings *config = l->link->config;
    fade_status status = FADE_OK;
    for (int32_t kind = 0; kind < KINDS; kind++) {
        socket_close(&l->sockets[kind]);
        if (status == FADE_OK && (config->sink == FADE_ABSENT || config->sink == kind)) {
            l->sockets[kind] =
                socket_open(l->link->context, types[kind],
                            (int)(config->queue_bytes / USUAL_MESSAGE_BYTES), MAX_MESSAGE_BYTES);
            zmq_setsockopt(l->sockets[kind], ZMQ_SUBSCRIBE, "", 0);
            status =
                socket_connect(l->sockets[kind], *(const char *const *)config->connect.items, err);
        }
    }
    l->asked = false;
    l->broke = true;
    l->alive_s = now_s();
    return status;
}

static void close_listener(void *state)
{
    listener *l = state;
    zmq_msg_close(&l->message);
    for (size_t kind = 0; kind < KINDS; kind++) {
        socket_close(&l->sockets[kind]);
    }
    free(l);
}

static void *open_listener(link_end *link, fade_error *err)
{
    listener *l = calloc(1, sizeof *l);
    if (!l) {
        return NULL;
    }
    l->link = link;
    l->next =
        link_plain_block(link, link->config->channels > 0 ? (uint32_t)link->config->channels : 1);
    l->clock.time_fraction_s = NAN;
    zmq_msg_init(&l->message);
    if (reconnect(l, err) != FADE_OK) {
        close_listener(l);
        return NULL;
    }
    return l;
}

/* A key comes as a frame of its own, so the samples are in the last. Returns the sink's kind. */
static int32_t take_message(listener *l, double wait_s)
{
    zmq_pollitem_t items[KINDS];
    int32_t kinds[KINDS], count = 0;
    if (l->sockets[SINK_REP] && !l->asked) {
        const uint32_t most_items =
            (uint32_t)(USUAL_MESSAGE_BYTES / (fade_sample_size(l->next.type) * l->next.n_channels));
        l->asked =
            zmq_send(l->sockets[SINK_REP], &most_items, sizeof most_items, ZMQ_DONTWAIT) >= 0;
    }
    for (int32_t kind = 0; kind < KINDS; kind++) {
        if (l->sockets[kind]) {
            kinds[count] = kind;
            items[count++] = (zmq_pollitem_t){.socket = l->sockets[kind], .events = ZMQ_POLLIN};
        }
    }
    zmq_poll(items, count, lround(ceil(wait_s * 1e3)));
    for (int32_t i = 0; i < count; i++) {
        while ((items[i].revents & ZMQ_POLLIN) &&
               zmq_msg_recv(&l->message, items[i].socket, ZMQ_DONTWAIT) >= 0) {
            if (!zmq_msg_more(&l->message)) {
                return kinds[i];
            }
        }
    }
    return FADE_ABSENT;
}

static double seconds_between(const gnuradio_header *early, const gnuradio_header *late)
{
    return (double)(int64_t)(late->time_whole_s - early->time_whole_s) + late->time_fraction_s -
           early->time_fraction_s;
}

/* A radio that overflows tags the next sample with its time, while the item count runs on. */
static void follow_clock(listener *l, const gnuradio_header *h, fade_block *block)
{
    const uint64_t offset = h->time_item - h->first_item;
    if (isnan(h->time_fraction_s) || offset >= block->n_samples) {
        return;
    }
    const double missing = isnan(l->clock.time_fraction_s)
                               ? 0
                               : seconds_between(&l->clock, h) * block->rate_hz -
                                     (double)(h->time_item - l->clock.time_item);
    l->clock = *h;
    if (fabs(missing) >= 0.5) {
        const uint64_t lost = missing > 0 && missing < 1e15 ? (uint64_t)(missing + 0.5) : 0;
        l->lost_items += lost;
        l->rest = *block;
        l->rest.flags = FADE_BLOCK_GAP;
        l->rest.sample_index += offset + lost;
        l->rest.n_samples -= offset;
        l->rest.data = (const uint8_t *)block->data +
                       offset * fade_sample_size(block->type) * block->n_channels;
        block->n_samples = offset;
    }
}

static bool deliver(listener *l, int32_t kind)
{
    static const char *const names[KINDS] = {"PUB", "PUSH", "REP"};
    link_end *link = l->link;
    const uint8_t *bytes = zmq_msg_data(&l->message);
    const size_t size = zmq_msg_size(&l->message),
                 item = fade_sample_size(l->next.type) * l->next.n_channels;
    gnuradio_header h;
    /* Samples could pass for a header only by a chance of one in 2^80 or so. */
    const bool tagged = gnuradio_parse(bytes, size, &h);
    if ((size - (tagged ? h.size : 0)) % item || (l->tagged && !tagged && !l->broke)) {
        l->broke = true;
        link_malformed(
            link,
            "a message is no whole number of items; check input.channels and input.sample_type");
        return false;
    }
    snprintf(link->status.detail, sizeof link->status.detail, "GNU Radio %s sink, %s tags",
             names[kind], tagged ? "with" : "without");
    l->next.rate_hz = tagged && h.rate_hz >= 1 ? h.rate_hz : l->next.rate_hz;
    l->next.carrier_hz = tagged && h.carrier_hz >= 1 ? h.carrier_hz : l->next.carrier_hz;
    link->delivery = (delivery){.block = l->next};
    fade_block *block = &link->delivery.block;
    block->data = bytes + (tagged ? h.size : 0);
    block->n_samples = (size - (tagged ? h.size : 0)) / item;
    block->flags = l->broke && !tagged ? FADE_BLOCK_GAP : 0;
    if (tagged && h.first_item + l->lost_items < l->next.sample_index) {
        link->delivery.origin.new_stream = true;
        l->clock.time_fraction_s = NAN;
        l->lost_items = 0;
    }
    block->sample_index = tagged ? h.first_item + l->lost_items : block->sample_index;
    const uint64_t end = block->sample_index + block->n_samples - l->lost_items;
    if (tagged) {
        follow_clock(l, &h, block);
    }
    l->next.sample_index = end + l->lost_items;
    l->tagged = tagged;
    l->broke = false;
    return true;
}

static bool receive(void *state, double wait_s)
{
    listener *l = state;
    if (l->rest.n_samples) {
        l->link->delivery = (delivery){.block = l->rest};
        l->rest.n_samples = 0;
        return true;
    }
    const int32_t kind = take_message(l, wait_s);
    if (kind == FADE_ABSENT) {
        if (now_s() > l->alive_s + IDLE_S) {
            l->link->status.reconnects++;
            reconnect(l, NULL);
        }
        return false;
    }
    for (int32_t other = 0; other < KINDS; other++) {
        if (other != kind) {
            socket_close(&l->sockets[other]);
        }
    }
    l->asked = false;
    link_count(l->link, zmq_msg_size(&l->message));
    l->alive_s = l->link->status.last_message_s;
    return deliver(l, kind);
}

const protocol gnuradio_protocol = {open_listener, receive, close_listener};
