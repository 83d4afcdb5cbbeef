/* Where in a wide capture a 20 MHz channel may lie. */
#ifndef CORE_WAVEFORMS_WIFI_CHANNELS_H
#define CORE_WAVEFORMS_WIFI_CHANNELS_H

#include <fadescope/base.h>

/* The offsets of the channels that fit, from the capture's centre outwards; every 5 MHz if the
 * carrier is NaN. Returns how many. */
size_t wifi_channels(double rate_hz, double carrier_hz, double *offsets_hz, size_t most);

#endif
