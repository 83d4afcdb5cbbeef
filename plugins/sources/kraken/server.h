/* Frames from Heimdall's data port, which sends one for each request. */
#ifndef KRAKEN_SERVER_H
#define KRAKEN_SERVER_H

#include "frame.h"
#include "tcp_link.h"

typedef struct {
    tcp_link link;
    const fade_log *log;
    fade_error trouble; /* the last one told of */
    uint32_t n_old;     /* frames still to come that waited for this connection */
} server;

/* Adds what has come to `f`, without waiting. Whatever goes wrong with the link or its bytes is
 * warned of once, and answered by connecting again; only lack of memory is an error. */
fade_status server_fill(server *s, frame *f, fade_error *err);
/* Heimdall dies of SIGPIPE if a client leaves while a frame is owed. So this takes that frame into
 * `f`, unless the server is silent for `patience_s`, and then says goodbye. */
void server_leave(server *s, frame *f, double patience_s);

#endif
