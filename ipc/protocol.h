/* What each protocol gives the subscriber. */
#ifndef IPC_PROTOCOL_H
#define IPC_PROTOCOL_H

#include "sockets.h"
#include "subscriber.h"

typedef struct {
    const input_settings *config;
    const fade_log *log;
    void *context;
    link_status status;
    delivery delivery;
    /* Runs only while we wait for messages, so that our own stall is not the sender's silence. */
    double waited_s;
    double quiet_until_s;
    uint64_t n_sockets;
    char last_fault[sizeof((link_status *)0)->detail];
} link_end;

typedef struct {
    void *(*open)(link_end *link, fade_error *err);
    /* True when link->delivery is filled. It may return early with nothing. */
    bool (*receive)(void *state, double wait_s);
    void (*close)(void *state);
} protocol;

extern const protocol fadescope_protocol, gnuradio_protocol, srsran_protocol;

void link_count(link_end *link, size_t bytes);
/* True at most once in a few seconds. */
bool link_may_warn(link_end *link);
/* Counts a message that is dropped, and now and then says why. */
void link_malformed(link_end *link, const char *why);
/* A block as the configuration describes it, for the protocols that carry no description. */
fade_block link_plain_block(const link_end *link, uint32_t n_channels);

#endif
