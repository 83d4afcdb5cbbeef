#include "tcp_link.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static const double FIRST_PAUSE_S = 0.02, LONGEST_PAUSE_S = 1;

fade_status link_init(tcp_link *l, const char *host, int port, double timeout_s, fade_error *err)
{
    *l = (tcp_link){.fd = -1, .timeout_s = timeout_s, .pause_s = FIRST_PAUSE_S};
    const char *colon = strchr(host, ':');
    if (strchr(host, '/') || (colon && colon == strrchr(host, ':'))) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "host is %s; give only the name or address, and the port as port",
                              host);
    }
    char service[16];
    snprintf(service, sizeof service, "%d", port);
    snprintf(l->name, sizeof l->name, "%s:%d", host, port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    const int code = getaddrinfo(host, service, &hints, &l->addresses);
    if (code != 0) {
        l->addresses = NULL;
        return fade_error_set(err, FADE_ERR_IO, "cannot find the host %s: %s", host,
                              gai_strerror(code));
    }
    return FADE_OK;
}

static fade_status fail(int code, fade_error *err)
{
    char text[128];
    return fade_error_set(err, FADE_ERR_IO, "%s", strerror_r(code, text, sizeof text));
}

static fade_status keep_waiting(const tcp_link *l, fade_error *err)
{
    if (monotonic_s() - l->heard_s > l->timeout_s) {
        return fade_error_set(err, FADE_ERR_IO, "silent for %g s", l->timeout_s);
    }
    return FADE_AGAIN;
}

static fade_status dial(tcp_link *l, fade_error *err)
{
    const struct addrinfo *to = l->next ? l->next : l->addresses;
    l->next = to->ai_next;
    l->heard_s = monotonic_s();
    l->fd = socket(to->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (l->fd < 0 || (connect(l->fd, to->ai_addr, to->ai_addrlen) != 0 && errno != EINPROGRESS)) {
        return fail(errno, err);
    }
    return FADE_OK;
}

fade_status link_connect(tcp_link *l, fade_error *err)
{
    if (l->fd < 0 && monotonic_s() < l->retry_s) {
        return FADE_AGAIN;
    }
    if (l->fd < 0 && dial(l, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    struct pollfd event = link_event(l);
    if (poll(&event, 1, 0) <= 0) {
        return keep_waiting(l, err);
    }
    int code = 0;
    socklen_t size = sizeof code;
    if (getsockopt(l->fd, SOL_SOCKET, SO_ERROR, &code, &size) != 0 || code != 0) {
        return fail(code ? code : errno, err);
    }
    l->connected = true;
    return FADE_OK;
}

/* Requests are short and wait for their answers, so the send buffer always has room. */
fade_status link_send(tcp_link *l, const void *bytes, size_t size, fade_error *err)
{
    const ssize_t sent = send(l->fd, bytes, size, MSG_NOSIGNAL);
    l->heard_s = monotonic_s();
    return sent == (ssize_t)size ? FADE_OK : fail(sent < 0 ? errno : ENOBUFS, err);
}

fade_status link_receive(tcp_link *l, void *bytes, size_t *size, fade_error *err)
{
    const ssize_t count = recv(l->fd, bytes, *size, 0);
    if (count < 0) {
        return errno == EAGAIN || errno == EINTR ? keep_waiting(l, err) : fail(errno, err);
    }
    if (count == 0) {
        return fade_error_set(err, FADE_ERR_IO, "closed by the other end");
    }
    *size = (size_t)count;
    l->heard_s = monotonic_s();
    return FADE_OK;
}

void link_trust(tcp_link *l)
{
    l->pause_s = FIRST_PAUSE_S;
}

struct pollfd link_event(const tcp_link *l)
{
    return (struct pollfd){.fd = l->fd, .events = l->connected ? POLLIN : POLLOUT};
}

void link_drop(tcp_link *l)
{
    if (l->fd >= 0) {
        close(l->fd);
    }
    l->fd = -1;
    l->connected = false;
    l->retry_s = monotonic_s() + l->pause_s;
    l->pause_s = fmin(2 * l->pause_s, LONGEST_PAUSE_S);
}

void link_free(tcp_link *l)
{
    if (l->addresses) {
        link_drop(l);
        freeaddrinfo(l->addresses);
        l->addresses = NULL;
    }
}
