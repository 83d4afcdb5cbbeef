/* Frames from Heimdall's data port, which sends one for each request. */
#ifndef KRAKEN_SERVER_H
#define KRAKEN_SERVER_H

#include "frame.h"
#include "link.h"

typedef struct {
    tcp_link link;
    const fade_log *log;
    fade_error trouble; /* the last one told of */
} server;

/* Adds what has come to `f`, without waiting. Whatever goes wrong with the link or its bytes is
 * warned of once, and answered by connecting again; only lack of memory is an error. */
fade_status server_fill(server *s, frame *f, fade_error *err);

#endif
