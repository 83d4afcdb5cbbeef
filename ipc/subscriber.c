#include "protocol.h"

#include "system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <zmq.h>

struct subscriber {
    link_end link;
    const protocol *protocol;
    void *state;
    double behind_bytes;
};

subscriber *subscriber_open(const input_settings *config, const fade_log *log, fade_error *err)
{
    static const protocol *const protocols[] = {&fadescope_protocol, &gnuradio_protocol,
                                                &srsran_protocol};
    if (config->server_key && config->protocol != PROTOCOL_FADESCOPE) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "input.server_key needs the protocol fadescope; the others have no CURVE");
        return NULL;
    }
    subscriber *in = calloc(1, sizeof *in);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the link");
    if (!in) {
        return NULL;
    }
    in->link = (link_end){.config = config, .log = log, .context = zmq_ctx_new()};
    /* Three for each antenna of srsRAN, and as many that are still closing. */
    zmq_ctx_set(in->link.context, ZMQ_MAX_SOCKETS, 8 * FADE_MAX_CHANNELS);
    in->protocol = protocols[config->protocol];
    in->state = in->protocol->open(&in->link, err);
    if (!in->state) {
        subscriber_close(in);
        return NULL;
    }
    return in;
}

/* ZeroMQ does not tell a queue's length. But it grows by the stream's rate while we are away,
 * shrinks by what we take, and is empty whenever we had to wait. */
static void follow_backlog(subscriber *in, const fade_block *block, double before_s)
{
    link_status *status = &in->link.status;
    const double instant = (double)(fade_sample_size(block->type) * block->n_channels);
    const double grown = (status->last_samples_s - before_s) * block->rate_hz * instant;
    const double most = (double)in->link.config->queue_bytes;
    in->behind_bytes = fmax(
        0, fmin(in->behind_bytes + (before_s > 0 ? grown : 0) - (double)block->n_samples * instant,
                most));
    status->backlog = in->behind_bytes / fmin(most, block->rate_hz * instant);
}

const delivery *subscriber_receive(subscriber *in, double wait_s)
{
    link_end *link = &in->link;
    double before_s = link->status.last_samples_s;
    bool came = in->protocol->receive(in->state, 0);
    for (const double deadline_s = now_s() + wait_s; !came && now_s() < deadline_s;) {
        in->behind_bytes = before_s = 0;
        came = in->protocol->receive(in->state, deadline_s - now_s());
    }
    if (came && !link->delivery.info && link->delivery.block.type == FADE_CHANNEL_STATE) {
        /* Packets have no rate to reckon a backlog from. */
        link->status.last_samples_s = link->delivery.origin.arrival_s = now_s();
    } else if (came && !link->delivery.info && link->delivery.block.n_samples) {
        link->status.last_samples_s = now_s();
        follow_backlog(in, &link->delivery.block, before_s);
        const fade_block *b = &link->delivery.block;
        link->delivery.origin.arrival_s =
            link->status.last_samples_s -
            in->behind_bytes / (b->rate_hz * (double)(fade_sample_size(b->type) * b->n_channels));
    }
    return came ? &link->delivery : NULL;
}

const link_status *subscriber_status(const subscriber *in)
{
    return &in->link.status;
}

void subscriber_close(subscriber *in)
{
    if (in) {
        if (in->state) {
            in->protocol->close(in->state);
        }
        context_close(in->link.context);
        free(in);
    }
}

void link_count(link_end *link, size_t bytes)
{
    link->status.messages++;
    link->status.bytes += bytes;
    link->status.last_message_s = now_s();
}

bool link_may_warn(link_end *link)
{
    const bool due = now_s() > link->quiet_until_s;
    link->quiet_until_s = due ? now_s() + 5 : link->quiet_until_s;
    return due;
}

void link_malformed(link_end *link, const char *why)
{
    link->status.malformed++;
    snprintf(link->last_fault, sizeof link->last_fault, "%s", why);
    snprintf(link->status.detail, sizeof link->status.detail, "%s", why);
    if (link_may_warn(link)) {
        fade_warn(link->log, "dropped: %s", why);
    }
}

fade_block link_plain_block(const link_end *link, uint32_t n_channels)
{
    return (fade_block){.struct_size = sizeof(fade_block),
                        .type = (fade_sample_type)(link->config->sample_type + FADE_CF32),
                        .n_channels = n_channels,
                        .rate_hz = link->config->sample_rate_hz,
                        .carrier_hz = link->config->carrier_hz};
}
