/* A TCP client that never blocks, and waits ever longer between attempts. */
#ifndef COMMON_TCP_LINK_H
#define COMMON_TCP_LINK_H

#include "monotonic.h"

#include <fadescope/base.h>
#include <netdb.h>
#include <poll.h>

typedef struct {
    char name[300]; /* host:port */
    struct addrinfo *addresses, *next;
    int fd;
    bool connected;
    double timeout_s, heard_s; /* how long it may be silent, and since when it is */
    double retry_s, pause_s;
} tcp_link;

fade_status link_init(tcp_link *l, const char *host, int port, double timeout_s, fade_error *err);
/* Each of these gives FADE_OK, FADE_AGAIN, or an error after which to call link_drop. */
fade_status link_connect(tcp_link *l, fade_error *err);
fade_status link_send(tcp_link *l, const void *bytes, size_t size, fade_error *err);
/* `*size` is the room before, and the count after. */
fade_status link_receive(tcp_link *l, void *bytes, size_t *size, fade_error *err);
/* The peer has answered well, so try again promptly when it next fails. */
void link_trust(tcp_link *l);
/* What to wait for; the descriptor is negative between attempts. */
struct pollfd link_event(const tcp_link *l);
void link_drop(tcp_link *l);
void link_free(tcp_link *l); /* accepts a zeroed link */

#endif
