/* --radio, as a source's keys. */
#ifndef CLI_RADIO_H
#define CLI_RADIO_H

#include "args.h"

double radio_usual_rate_hz(const char *device);
/* The entry of capture.source, with --gain if it was given. */
json_t *radio_source(const arguments *args, double rate_hz, double carrier_hz);

#endif
