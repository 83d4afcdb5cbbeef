/* All that is read of a decoded frame: whether its FCS is good, and who sent it. */
#ifndef CORE_WAVEFORMS_WIFI_MAC_H
#define CORE_WAVEFORMS_WIFI_MAC_H

#include "packet.h"

/* Sets the packet's `fcs` and its address, which only a frame with a good FCS can give. An
 * aggregate's FCS is good if that of every frame found in it is. */
void wifi_mac_read(const uint8_t *bytes, size_t n_bytes, bool aggregate, wifi_packet *packet);

#endif
