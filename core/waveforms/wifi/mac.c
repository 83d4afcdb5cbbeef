/* 802.11-2020, 9.2 to 9.3 and 9.7. */
#include "mac.h"

#include <string.h>

enum { FCS_SIZE = 4, SHORTEST_FRAME = 14, TRANSMITTER_AT = 10, DELIMITER_SIZE = 4 };

static bool names_transmitter(const uint8_t *frame, size_t n_bytes)
{
    enum { CONTROL = 1, EXTENSION = 3, WRAPPER = 7, CTS = 12, ACK = 13 };
    const uint32_t version = frame[0] & 3, type = frame[0] >> 2 & 3, subtype = frame[0] >> 4;
    return n_bytes >= TRANSMITTER_AT + FADE_WIFI_ADDRESS_SIZE + FCS_SIZE && version == 0 &&
           type != EXTENSION &&
           !(type == CONTROL && (subtype == WRAPPER || subtype == CTS || subtype == ACK));
}

static bool read_frame(const uint8_t *frame, size_t n_bytes, wifi_packet *packet)
{
    uint32_t fcs = 0;
    if (n_bytes < SHORTEST_FRAME) {
        return false;
    }
    memcpy(&fcs, frame + n_bytes - FCS_SIZE, FCS_SIZE);
    if (fcs != fade_wifi_fcs(frame, n_bytes - FCS_SIZE)) {
        return false;
    }
    if (!packet->has_address && names_transmitter(frame, n_bytes)) {
        packet->has_address = true;
        memcpy(packet->address, frame + TRANSMITTER_AT, FADE_WIFI_ADDRESS_SIZE);
        /* A control frame sets the group bit to signal its bandwidth. No station has it set. */
        packet->address[0] &= 0xFE;
    }
    return true;
}

static bool read_aggregate(const uint8_t *bytes, size_t n_bytes, wifi_packet *packet)
{
    enum { SIGNATURE = 0x4E };
    bool any = false, all = true;
    for (size_t at = 0; at + DELIMITER_SIZE <= n_bytes;) {
        const uint8_t *delimiter = bytes + at;
        const uint32_t field = delimiter[0] | (uint32_t)delimiter[1] << 8;
        const size_t length = field >> 4;
        at += DELIMITER_SIZE;
        if (delimiter[3] != SIGNATURE || delimiter[2] != fade_wifi_crc8(field, 16) ||
            length > n_bytes - at) {
            all = false; /* the next delimiter is at some later multiple of four */
        } else if (length > 0) {
            any = true;
            all = read_frame(bytes + at, length, packet) && all;
            at += (length + DELIMITER_SIZE - 1) / DELIMITER_SIZE * DELIMITER_SIZE;
        }
    }
    return any && all;
}

void wifi_mac_read(const uint8_t *bytes, size_t n_bytes, bool aggregate, wifi_packet *packet)
{
    packet->has_address = false;
    const bool good =
        aggregate ? read_aggregate(bytes, n_bytes, packet) : read_frame(bytes, n_bytes, packet);
    packet->fcs = good ? WIFI_FCS_GOOD : WIFI_FCS_BAD;
}
