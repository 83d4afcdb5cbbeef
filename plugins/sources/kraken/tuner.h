/* Heimdall's control port. It answers only between calibrations, seconds later at times, so
 * commands are queued and the frames' headers tell when they have taken effect. */
#ifndef KRAKEN_TUNER_H
#define KRAKEN_TUNER_H

#include "tcp_link.h"

#define KRAKEN_MIN_HZ 24e6
#define KRAKEN_MAX_HZ 1766e6
#define KRAKEN_MAX_GAIN_DB 49.6

enum { COMMAND_SIZE = 128 };

typedef struct {
    tcp_link link;
    const fade_log *log;
    uint64_t carrier_hz;
    uint32_t gain_tenths_db;
    unsigned chosen, owed, sent; /* sets of commands */
    uint8_t reply[COMMAND_SIZE];
    size_t n_reply;
    bool warned;
} tuner;

/* Queues a new "carrier_hz" or "gain_db". */
fade_status tuner_set(tuner *t, const char *key, double value, fade_error *err);
/* Queues every setting again, for a radio that has restarted. */
void tuner_repeat(tuner *t);
/* Does what can be done without waiting. */
void tuner_run(tuner *t);

#endif
