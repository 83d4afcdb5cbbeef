/* The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags. */
#ifndef IPC_GNURADIO_H
#define IPC_GNURADIO_H

#include <fadescope/base.h>

typedef struct {
    size_t size;         /* of the header */
    uint64_t first_item; /* of the message */
    /* From the last rx_rate, rx_freq and rx_time tags; NaN where there is none. */
    double rate_hz, carrier_hz, time_fraction_s;
    uint64_t time_whole_s, time_item;
    /* The first and last item with one of those tags; first > last when there is none. */
    uint64_t first_tagged, last_tagged;
} gnuradio_header;

bool gnuradio_has_magic(const uint8_t *bytes, size_t size);
/* False when the bytes do not start with a whole, valid header. */
bool gnuradio_parse(const uint8_t *bytes, size_t size, gnuradio_header *header);

#endif
