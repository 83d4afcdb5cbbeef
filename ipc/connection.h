/* A receiving socket that makes one connection only. ZeroMQ would reconnect unseen, and join what
 * two senders sent with no sign of the break, so the protocols open a new one themselves. */
#ifndef IPC_CONNECTION_H
#define IPC_CONNECTION_H

#include "protocol.h"

#include <zmq.h>

typedef enum { CONNECTING, CONNECTED, HUNG_UP, DOWN } connection_state;

typedef struct {
    void *socket, *monitor; /* NULL when closed */
    connection_state state;
    bool was_connected;
    const char *refusal; /* why the handshake failed, or NULL */
    double since_s;      /* the last change or message, on the link's waiting clock */
    size_t max_bytes;
} connection;

/* Closes it first, if it is open. `queue` counts messages. */
fade_status connection_open(connection *c, link_end *link, int type, int queue, size_t max_bytes,
                            const char *endpoint, fade_error *err);
void connection_close(connection *c);
/* Takes and counts a waiting message, and of several frames the last. */
bool connection_receive(connection *c, link_end *link, zmq_msg_t *message);
/* Only while connected: libzmq may crash when it changes the queue of a connection that is ending.
 */
bool connection_set_queue(connection *c, link_end *link, int queue);
/* True when it has failed or ended, holds no more messages, and is due to be opened again. */
bool connection_is_spent(connection *c, link_end *link);
/* Waits for a message on any that is open, and advances the link's waiting clock. */
void connections_wait(connection *const *list, size_t count, link_end *link, double wait_s);

#endif
