/* The capture's end of the link. It never blocks: each host has its own queue, and one that falls
 * behind loses messages without harming the others. */
#ifndef IPC_OUTLET_H
#define IPC_OUTLET_H

#include "control.h"
#include "wire.h"

typedef struct outlet outlet;

outlet *outlet_open(const capture_settings *config, const fade_log *log, fade_error *err);
/* With the port filled in, where `bind` left it to the system. */
const char *outlet_endpoint(const outlet *o);
/* Cuts the block into as many messages as it takes. */
void outlet_send(outlet *o, const fade_block *block);
void outlet_send_info(outlet *o, const stream_info *info);
/* Admits waiting hosts, and answers their requests. Returns whether a host has just joined. */
bool outlet_serve(outlet *o, control_handler *handle, void *user);
/* Gives the queues up to `linger_s` to empty. Accepts NULL. */
void outlet_close(outlet *o, double linger_s);

#endif
