/* The capture's end of the link. It never blocks: each host has its own queue, and one that falls
 * behind loses messages without harming the others. */
#ifndef IPC_PUBLISHER_H
#define IPC_PUBLISHER_H

#include "control.h"
#include "wire.h"

typedef struct publisher publisher;

publisher *publisher_open(const capture_settings *config, const fade_log *log, fade_error *err);
/* With the port filled in, where `bind` left it to the system. */
const char *publisher_endpoint(const publisher *o);
/* Cuts the block into as many messages as it takes. */
void publisher_send(publisher *o, const fade_block *block);
void publisher_send_info(publisher *o, const stream_info *info);
/* Admits waiting hosts, and answers their requests. Returns whether a host has just joined. */
bool publisher_serve(publisher *o, control_handler *handle, void *user);
/* Gives the queues up to `linger_s` to empty. Accepts NULL. */
void publisher_close(publisher *o, double linger_s);

#endif
