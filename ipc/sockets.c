#include "sockets.h"

#include <arpa/inet.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <zmq.h>

void socket_set(void *socket, int option, int value)
{
    zmq_setsockopt(socket, option, &value, sizeof value);
}

int queue_length(int64_t queue_bytes, size_t message_bytes)
{
    const int64_t count = queue_bytes / (int64_t)message_bytes;
    return count > 2 ? (int)count : 2;
}

void *socket_open(void *context, int type, int queue, int64_t max_message_bytes)
{
    void *socket = zmq_socket(context, type);
    socket_set(socket, ZMQ_LINGER, 0);
    socket_set(socket, ZMQ_SNDHWM, queue);
    socket_set(socket, ZMQ_RCVHWM, queue);
    socket_set(socket, ZMQ_RECONNECT_IVL, 50);
    socket_set(socket, ZMQ_RECONNECT_IVL_MAX, 250);
    /* So that a sender lets go of a host that has vanished. */
    socket_set(socket, ZMQ_TCP_KEEPALIVE, 1);
    socket_set(socket, ZMQ_TCP_KEEPALIVE_IDLE, 30);
    zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &max_message_bytes, sizeof max_message_bytes);
    return socket;
}

bool endpoint_is_local(const char *endpoint)
{
    if (strncmp(endpoint, "tcp://", 6) != 0) {
        return strncmp(endpoint, "ipc://", 6) == 0 || strncmp(endpoint, "inproc://", 9) == 0;
    }
    char host[64];
    const char *colon = strrchr(endpoint, ':');
    snprintf(host, sizeof host, "%.*s", colon > endpoint + 6 ? (int)(colon - endpoint - 6) : 0,
             endpoint + 6);
    struct in_addr address;
    return strcmp(host, "lo") == 0 || strcmp(host, "localhost") == 0 ||
           strcmp(host, "[::1]") == 0 ||
           (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == 127);
}

static fade_status refusal(const char *verb, const char *endpoint, fade_error *err)
{
    const int reason = errno;
    const bool malformed = reason == EINVAL || reason == EPROTONOSUPPORT ||
                           reason == ENOCOMPATPROTO || reason == ENODEV;
    return fade_error_set(err, malformed ? FADE_ERR_RANGE : FADE_ERR_IO, "cannot %s %s: %s%s", verb,
                          endpoint, zmq_strerror(reason),
                          malformed              ? "; an endpoint looks like tcp://127.0.0.1:5555"
                          : reason == EADDRINUSE ? "; is another fadescope using it?"
                                                 : "");
}

/* libzmq would read 55x5 as 55, and 99999 as 34463. */
static bool has_valid_port(const char *endpoint, bool binds)
{
    if (strncmp(endpoint, "tcp://", 6) != 0) {
        return true;
    }
    const char *port = strrchr(endpoint, ':') + 1;
    const unsigned long number = strtoul(port, NULL, 10);
    const bool is_number = *port && strspn(port, "0123456789") == strlen(port) && number <= 65535;
    return binds ? is_number || strcmp(port, "*") == 0 : is_number && number > 0;
}

fade_status socket_bind(void *socket, const char *endpoint, bool secured, const fade_log *log,
                        fade_error *err)
{
    struct stat file;
    if (strncmp(endpoint, "ipc://", 6) == 0 && lstat(endpoint + 6, &file) == 0 &&
        !S_ISSOCK(file.st_mode)) {
        return fade_error_set(err, FADE_ERR_RANGE, "cannot bind %s: that would delete the file",
                              endpoint);
    }
    /* libzmq resolves no names when it binds. */
    char numeric[256];
    const bool named = strncmp(endpoint, "tcp://localhost:", 16) == 0;
    snprintf(numeric, sizeof numeric, "%s%s", named ? "tcp://127.0.0.1:" : "",
             endpoint + (named ? 16 : 0));
    socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    errno = EINVAL;
    if (!has_valid_port(endpoint, true) || zmq_bind(socket, numeric) != 0) {
        return refusal("bind", endpoint, err);
    }
    if (!secured && !endpoint_is_local(endpoint)) {
        fade_warn(log,
                  "%s is open to the network with no encryption or access control; see "
                  "`fadescope keygen --help`",
                  endpoint);
    }
    return FADE_OK;
}

fade_status socket_connect(void *socket, const char *endpoint, fade_error *err)
{
    socket_set(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    errno = EINVAL;
    return has_valid_port(endpoint, false) && zmq_connect(socket, endpoint) == 0
               ? FADE_OK
               : refusal("connect to", endpoint, err);
}

void socket_close(void **socket)
{
    if (*socket) {
        zmq_close(*socket);
    }
    *socket = NULL;
}

void context_close(void *context)
{
    while (context && zmq_ctx_term(context) != 0 && errno == EINTR) {
    }
}

bool socket_readable(void *socket, double wait_s)
{
    zmq_pollitem_t item = {.socket = socket, .events = ZMQ_POLLIN};
    return zmq_poll(&item, 1, lround(ceil(fmax(wait_s, 0) * 1e3))) > 0;
}

void socket_skip_rest(void *socket)
{
    int more = 0;
    size_t size = sizeof more;
    while (zmq_getsockopt(socket, ZMQ_RCVMORE, &more, &size) == 0 && more &&
           zmq_recv(socket, NULL, 0, ZMQ_DONTWAIT) >= 0) {
    }
}
