/* The host's end of the link, for every protocol. It reconnects by itself. */
#ifndef IPC_INLET_H
#define IPC_INLET_H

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

typedef struct inlet inlet;

/* `config` and `log` must outlive it. */
inlet *inlet_open(const input_settings *config, const fade_log *log, fade_error *err);
/* NULL when nothing came in time. The delivery is lent until the next call. A block may be empty,
 * and then only tells where the stream has got to. */
const delivery *inlet_receive(inlet *in, double wait_s);
const link_status *inlet_status(const inlet *in);
void inlet_close(inlet *in); /* accepts NULL */

#endif
