/* The keys of the soapy source. */
#ifndef SOAPY_PARAMS_H
#define SOAPY_PARAMS_H

#include <fadescope/param.h>

typedef struct {
    const char *name;
    double gain_db;
} gain_stage;

typedef struct {
    const char *device, *stream_args, *settings, *antenna, *clock_source, *time_source;
    int64_t channels, first_channel;
    double sample_rate_hz, carrier_hz, gain_db, ppm, bandwidth_hz, timeout_s;
    fade_list gain_stages;
    int32_t dc_correction, iq_correction; /* 0, 1 or FADE_ABSENT */
    int32_t sample_type;                  /* a fade_sample_type, or 0 for the radio's own */
    bool timestamps, check_rate;
} config;

enum { SOAPY_PARAM_COUNT = 20 };
extern const fade_param soapy_params[SOAPY_PARAM_COUNT];

static inline size_t channel_at(const config *c, int64_t i)
{
    return (size_t)(c->first_channel + i);
}

#endif
