/* Results for other programs: one JSON object in each message of a PUB socket. */
#ifndef IPC_RESULT_SOCKET_H
#define IPC_RESULT_SOCKET_H

#include <fadescope/base.h>

typedef struct result_socket result_socket;

result_socket *result_socket_open(const char *endpoint, const fade_log *log, fade_error *err);
/* Never blocks: a subscriber that falls behind misses lines. */
void result_socket_send(result_socket *p, const char *text);
void result_socket_close(result_socket *p); /* accepts NULL */

#endif
