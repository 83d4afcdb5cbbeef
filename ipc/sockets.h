/* ZeroMQ sockets with the options that keep them from hanging or aborting. In particular they use
 * no ZMTP heartbeats, which abort libzmq 4.3.4 when a queue fills. */
#ifndef IPC_SOCKETS_H
#define IPC_SOCKETS_H

#include <fadescope/base.h>

enum { SMALL_MESSAGE_BYTES = 4096 };

/* ZeroMQ counts messages: how many of the largest fit in that many bytes, and at least 2. */
int queue_length(int64_t queue_bytes, size_t message_bytes);
/* `queue` counts messages. NULL on failure, which the next call on it reports. */
void *socket_open(void *context, int type, int queue, int64_t max_message_bytes);
void socket_set(void *socket, int option, int value);
/* Warns when the endpoint reaches beyond loopback and is not `secured`. */
fade_status socket_bind(void *socket, const char *endpoint, bool secured, const fade_log *log,
                        fade_error *err);
fade_status socket_connect(void *socket, const char *endpoint, fade_error *err);
void socket_close(void **socket); /* accepts a NULL socket, and leaves one */
void context_close(void *context);
bool socket_readable(void *socket, double wait_s);
/* Drops the rest of a message of several frames. */
void socket_skip_rest(void *socket);
bool endpoint_is_local(const char *endpoint);

#endif
