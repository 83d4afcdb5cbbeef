/* What only some drivers have. Each is held against what the driver lists, since drivers ignore in
 * silence what they do not know. */
#ifndef SOAPY_OPTIONS_H
#define SOAPY_OPTIONS_H

#include "params.h"

#include <SoapySDR/Device.h>

/* The error for a call that failed. */
fade_status refused(const char *what, fade_error *err);
/* Frees the list. A driver that lists nothing is left to judge for itself. */
fade_status check_choice(const char *key, const char *value, char **list, size_t count,
                         fade_error *err);
fade_status check_rate(const SoapySDRDevice *device, size_t channel, double rate_hz,
                       fade_error *err);

fade_status write_settings(SoapySDRDevice *device, const config *c, const fade_log *log,
                           fade_error *err);
/* Of the oscillator, DC, and the balance of I and Q. */
fade_status set_corrections(SoapySDRDevice *device, const config *c, const fade_log *log,
                            fade_error *err);
fade_status set_gain_stages(SoapySDRDevice *device, const config *c, const fade_log *log,
                            fade_error *err);

#endif
