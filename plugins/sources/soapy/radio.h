/* One SoapySDR device: opened, set up and streaming. */
#ifndef SOAPY_RADIO_H
#define SOAPY_RADIO_H

#include "params.h"

#include <SoapySDR/Device.h>
#include <fadescope/stream.h>

typedef struct {
    SoapySDRDevice *device;
    SoapySDRStream *stream;
    bool active;
    bool timed; /* the channels start on one tick */
    /* As granted. */
    double rate_hz, carrier_hz, full_scale;
    fade_sample_type type;
    size_t chunk_samples; /* the most that one read gives */
} radio;

/* Asks several channels to start `lead_s` from now, or else at once; with a lead of 0 it tries
 * the two the other way round. On failure nothing is left open. */
fade_status radio_open(radio *r, const config *c, double lead_s, const fade_log *log,
                       fade_error *err);
/* Both take the value from `c`. FADE_ERR_RANGE means that nothing was changed. */
fade_status radio_tune(radio *r, const config *c, const fade_log *log, fade_error *err);
fade_status radio_set_gain(radio *r, const config *c, const fade_log *log, fade_error *err);
void radio_close(radio *r); /* accepts a closed one */

#endif
