/* The host's end of the link, for every protocol. It reconnects by itself. */
#ifndef IPC_SUBSCRIBER_H
#define IPC_SUBSCRIBER_H

#include "pipeline/receiver.h"
#include "wire.h"

typedef struct {
    const stream_info *info; /* or NULL, and then the rest is valid */
    fade_block block;
    block_origin origin;
} delivery;

typedef struct {
    uint64_t messages, bytes, malformed, reconnects;
    double last_message_s, last_samples_s; /* on the monotonic clock; 0: never */
    double backlog;                        /* the share of the queue in use, about */
    char detail[160];                      /* what was found automatically, or went wrong */
} link_status;

typedef struct subscriber subscriber;

/* `config` and `log` must outlive it. */
subscriber *subscriber_open(const input_settings *config, const fade_log *log, fade_error *err);
/* NULL when nothing came in time. The delivery is lent until the next call. A block may be empty,
 * and then only tells where the stream has got to. */
const delivery *subscriber_receive(subscriber *in, double wait_s);
const link_status *subscriber_status(const subscriber *in);
void subscriber_close(subscriber *in); /* accepts NULL */

#endif
