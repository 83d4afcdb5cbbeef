/* A station with several antennas sends each a little early, which looks like an echo. Only the
 * HT-LTFs of a packet with several space-time streams tell the antennas apart. */
#ifndef CORE_WAVEFORMS_WIFI_SHIFTS_H
#define CORE_WAVEFORMS_WIFI_SHIFTS_H

#include "packet.h"

typedef struct {
    uint32_t n_antennas;                  /* told apart; 0 when the packet does not allow it */
    double early_s[FADE_WIFI_MAX_CHAINS]; /* each one's shift in the HT-LTFs */
    bool proves_several;                  /* that the station has several antennas */
} wifi_shifts;

wifi_shifts wifi_shifts_of(const wifi_packet *packet);

#endif
