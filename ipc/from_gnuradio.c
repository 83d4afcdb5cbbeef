/* GNU Radio's PUB, PUSH and REP sinks. A socket of each matching kind knocks, ZeroMQ turns away
 * the two that do not fit, and the one that gets samples stays. */
#include "connection.h"
#include "gnuradio.h"

#include <math.h>
#include <stdlib.h>

enum { KINDS = 3, MAX_MESSAGE_BYTES = 16 << 20, USUAL_MESSAGE_BYTES = 1 << 18 };

typedef enum { TAGS_UNKNOWN, TAGS_PASSED, TAGS_ABSENT } tagging;

typedef struct {
    link_end *link;
    connection connections[KINDS];
    int32_t kind; /* that has answered, or FADE_ABSENT */
    zmq_msg_t message;
    size_t largest_bytes; /* the queue is sized for messages like this */
    bool asked, outgrown, was_tagged, trusts_rate;
    tagging tags;    /* of this connection */
    fade_block next; /* the description, and where the next message should start */
    /* Of the last message with tags. Items leave out what the radio itself has lost. */
    uint64_t first_item, end_item, lost_items;
    gnuradio_header clock; /* from the last rx_time tag */
    fade_block rest;       /* of a message that a tag cuts in two */
} listener;

static bool is_wanted(const listener *l, int32_t kind)
{
    return l->link->config->sink == FADE_ABSENT || l->link->config->sink == kind;
}

static fade_status knock(listener *l, int32_t kind, fade_error *err)
{
    static const int types[KINDS] = {ZMQ_SUB, ZMQ_PULL, ZMQ_REQ};
    const input_settings *config = l->link->config;
    l->asked = l->asked && kind != SINK_REP;
    return connection_open(&l->connections[kind], l->link, types[kind],
                           queue_length(config->queue_bytes, l->largest_bytes), MAX_MESSAGE_BYTES,
                           *(const char *const *)config->connect.items, err);
}

static fade_status reconnect(listener *l, fade_error *err)
{
    fade_status status = FADE_OK;
    for (int32_t kind = 0; kind < KINDS && status == FADE_OK; kind++) {
        status = is_wanted(l, kind) ? knock(l, kind, err) : FADE_OK;
    }
    l->kind = FADE_ABSENT;
    l->tags = TAGS_UNKNOWN;
    l->outgrown = false;
    return status;
}

static void close_listener(void *state)
{
    listener *l = state;
    zmq_msg_close(&l->message);
    for (size_t kind = 0; kind < KINDS; kind++) {
        connection_close(&l->connections[kind]);
    }
    free(l);
}

static void start_stream(listener *l)
{
    const int64_t channels = l->link->config->channels;
    l->next = link_plain_block(l->link, channels > 0 ? (uint32_t)channels : 1);
    l->clock.time_fraction_s = NAN;
    l->lost_items = 0;
    l->trusts_rate = false;
}

static void *open_listener(link_end *link, fade_error *err)
{
    listener *l = calloc(1, sizeof *l);
    if (!l) {
        return NULL;
    }
    l->link = link;
    l->largest_bytes = USUAL_MESSAGE_BYTES;
    start_stream(l);
    zmq_msg_init(&l->message);
    if (reconnect(l, err) != FADE_OK) {
        close_listener(l);
        return NULL;
    }
    return l;
}

static size_t item_bytes(const listener *l)
{
    return fade_sample_size(l->next.type) * l->next.n_channels;
}

static bool take_message(listener *l, double wait_s)
{
    connection *all[KINDS] = {l->connections, l->connections + 1, l->connections + 2};
    if (all[SINK_REP]->socket && !l->asked) {
        /* Half, to leave room for the tags. */
        const uint32_t most_items = (uint32_t)(USUAL_MESSAGE_BYTES / 2 / item_bytes(l));
        l->asked =
            zmq_send(all[SINK_REP]->socket, &most_items, sizeof most_items, ZMQ_DONTWAIT) >= 0;
    }
    if (wait_s > 0) {
        connections_wait(all, KINDS, l->link, wait_s);
    }
    for (int32_t kind = 0; kind < KINDS; kind++) {
        if (connection_receive(all[kind], l->link, &l->message)) {
            connection_close(all[(kind + 1) % KINDS]);
            connection_close(all[(kind + 2) % KINDS]);
            l->kind = kind;
            l->asked = false;
            return true;
        }
    }
    return false;
}

/* Silence is no reason to hang up: a flowgraph may pause, or send in bursts. */
static void mend(listener *l)
{
    bool answered = false;
    if (l->kind != FADE_ABSENT) {
        if (connection_is_spent(&l->connections[l->kind], l->link)) {
            l->link->status.reconnects++;
            reconnect(l, NULL);
        }
        return;
    }
    for (int32_t kind = 0; kind < KINDS; kind++) {
        answered = answered || l->connections[kind].state == CONNECTED;
    }
    for (int32_t kind = 0; kind < KINDS; kind++) {
        if (is_wanted(l, kind) && connection_is_spent(&l->connections[kind], l->link) &&
            !answered) {
            knock(l, kind, NULL);
        }
    }
}

/* A radio that overflows tags the next sample with its time, while the item count runs on. */
static double missing_items(listener *l, const gnuradio_header *h)
{
    const gnuradio_header last = l->clock;
    if (isnan(h->time_fraction_s)) {
        return 0;
    }
    l->clock = *h;
    const double elapsed_s = (double)(int64_t)(h->time_whole_s - last.time_whole_s) +
                             h->time_fraction_s - last.time_fraction_s;
    return isnan(elapsed_s)
               ? 0
               : rint(elapsed_s * l->next.rate_hz - (double)(h->time_item - last.time_item));
}

/* Tags pass through a resampler unchanged, and would then scale every figure. So they count only
 * once one has agreed with the configuration. */
static double tagged_rate_hz(listener *l, const gnuradio_header *h)
{
    if (!(h->rate_hz >= 1 && h->rate_hz <= 1e10)) {
        return l->next.rate_hz;
    }
    l->trusts_rate = l->trusts_rate || fabs(h->rate_hz / l->next.rate_hz - 1) < 1e-3;
    if (!l->trusts_rate && link_may_warn(l->link)) {
        fade_warn(l->link->log,
                  "the flowgraph's rx_rate tag says %.9g MS/s; keeping input.sample_rate_hz, "
                  "%.9g MS/s, which is right only if the flowgraph resamples",
                  h->rate_hz / 1e6, l->next.rate_hz / 1e6);
    }
    return l->trusts_rate ? h->rate_hz : l->next.rate_hz;
}

/* Where tags tell of a break, the block ends at the first of them and `rest` starts at the last. */
static void follow_tags(listener *l, const gnuradio_header *h, fade_block *block)
{
    const uint64_t first = h->first_tagged - h->first_item, last = h->last_tagged - h->first_item;
    if (first > last || last >= block->n_samples) {
        return;
    }
    const double missing = missing_items(l, h), rate_hz = tagged_rate_hz(l, h);
    const bool retuned = h->carrier_hz >= 1 && h->carrier_hz != l->next.carrier_hz;
    if (missing == 0 && !retuned && rate_hz == l->next.rate_hz) {
        return;
    }
    l->lost_items += missing > 0 && missing < 1e15 ? (uint64_t)missing : 0;
    l->next.rate_hz = rate_hz;
    l->next.carrier_hz = retuned ? h->carrier_hz : l->next.carrier_hz;
    l->rest = l->next;
    l->rest.flags = block->flags | FADE_BLOCK_GAP | (retuned ? FADE_BLOCK_RETUNED : 0);
    l->rest.sample_index = h->last_tagged + l->lost_items;
    l->rest.n_samples = block->n_samples - last;
    l->rest.data = (const uint8_t *)block->data + last * item_bytes(l);
    block->n_samples = first;
}

/* Why the message cannot be used, or NULL. Leaves *h empty for a message without tags. */
static const char *read_header(listener *l, const uint8_t *bytes, size_t size, gnuradio_header *h)
{
    *h = (gnuradio_header){0};
    /* One message of samples in 2^24 starts like a header, and only the first is in doubt. */
    const bool tagged =
        l->tags == TAGS_PASSED || (l->tags == TAGS_UNKNOWN && gnuradio_has_magic(bytes, size));
    if (tagged && !gnuradio_parse(bytes, size, h)) {
        return "a message's tags are cut short or damaged";
    }
    if ((size - h->size) % item_bytes(l)) {
        return "a message is no whole number of items; check input.channels and input.sample_type";
    }
    const bool overlaps =
        l->tags == TAGS_PASSED && h->first_item > l->first_item && h->first_item < l->end_item;
    l->first_item = h->first_item;
    l->end_item = h->first_item + (size - h->size) / item_bytes(l);
    return overlaps ? "the flowgraph's items are larger than expected; check input.channels and "
                      "input.sample_type"
                    : NULL;
}

static bool deliver(listener *l)
{
    static const char *const names[KINDS] = {"PUB", "PUSH", "REP"};
    link_end *link = l->link;
    const uint8_t *bytes = zmq_msg_data(&l->message);
    const size_t size = zmq_msg_size(&l->message);
    gnuradio_header h;
    const char *fault = size ? read_header(l, bytes, size, &h) : "a message is empty";
    if (fault) {
        l->next.flags |= FADE_BLOCK_GAP;
        link_malformed(link, fault);
        return false;
    }
    const bool tagged = h.size > 0, rejoined = l->tags == TAGS_UNKNOWN;
    const bool restarted = l->next.sample_index > 0 &&
                           (tagged != l->was_tagged ||
                            (tagged && h.first_item + l->lost_items < l->next.sample_index));
    if (restarted) {
        start_stream(l);
    }
    if (rejoined) {
        snprintf(link->status.detail, sizeof link->status.detail, "GNU Radio %s sink, %s",
                 names[l->kind], tagged ? "with tags" : "without tags, so loss cannot be counted");
    }
    l->tags = tagged ? TAGS_PASSED : TAGS_ABSENT;
    l->was_tagged = tagged;
    link->delivery = (delivery){.block = l->next, .origin.new_stream = restarted};
    fade_block *block = &link->delivery.block;
    block->flags |= restarted || rejoined ? FADE_BLOCK_GAP | FADE_BLOCK_RETUNED : 0;
    block->data = bytes + h.size;
    block->n_samples = (size - h.size) / item_bytes(l);
    l->next.flags = 0;
    l->next.sample_index += block->n_samples;
    if (tagged) {
        block->sample_index = h.first_item + l->lost_items;
        follow_tags(l, &h, block);
        l->next.sample_index = l->end_item + l->lost_items;
    }
    return true;
}

static bool receive(void *state, double wait_s)
{
    listener *l = state;
    delivery *d = &l->link->delivery;
    if (l->rest.n_samples) {
        *d = (delivery){.block = l->rest};
        l->rest.n_samples = 0;
        return true;
    }
    if (l->outgrown) {
        reconnect(l, NULL);
    }
    if (!take_message(l, wait_s)) {
        mend(l);
        return false;
    }
    /* The queue counts messages, and only a new socket can safely be given a shorter one. REP
     * sends one message at a time anyway. */
    while (l->kind != SINK_REP && zmq_msg_size(&l->message) > l->largest_bytes) {
        l->largest_bytes *= 2;
        l->outgrown = true;
    }
    if (!deliver(l)) {
        return false;
    }
    if (d->block.n_samples == 0 && l->rest.n_samples) {
        d->block = l->rest;
        l->rest.n_samples = 0;
    }
    return true;
}

const protocol gnuradio_protocol = {open_listener, receive, close_listener};
