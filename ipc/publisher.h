/* Results for other programs: one JSON object in each message of a PUB socket. */
#ifndef IPC_PUBLISHER_H
#define IPC_PUBLISHER_H

#include <fadescope/base.h>

typedef struct publisher publisher;

publisher *publisher_open(const char *endpoint, const fade_log *log, fade_error *err);
/* Never blocks: a subscriber that falls behind misses lines. */
void publisher_send(publisher *p, const char *text);
void publisher_close(publisher *p); /* accepts NULL */

#endif
