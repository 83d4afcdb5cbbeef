#include "result_socket.h"
#include "sockets.h"

#include <stdlib.h>
#include <string.h>
#include <zmq.h>

struct result_socket {
    void *context, *socket;
};

result_socket *result_socket_open(const char *endpoint, const fade_log *log, fade_error *err)
{
    result_socket *p = calloc(1, sizeof *p);
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory");
        return NULL;
    }
    p->context = zmq_ctx_new();
    p->socket = socket_open(p->context, ZMQ_PUB, 4096, SMALL_MESSAGE_BYTES);
    socket_set(p->socket, ZMQ_LINGER, 200);
    if (socket_bind(p->socket, endpoint, true, log, err) != FADE_OK) {
        result_socket_close(p);
        return NULL;
    }
    if (!endpoint_is_local(endpoint)) {
        fade_warn(log, "%s is open to the network, and anyone there can read the results",
                  endpoint);
    }
    return p;
}

void result_socket_send(result_socket *p, const char *text)
{
    zmq_send(p->socket, text, strlen(text), ZMQ_DONTWAIT);
}

void result_socket_close(result_socket *p)
{
    if (p) {
        socket_close(&p->socket);
        context_close(p->context);
        free(p);
    }
}
