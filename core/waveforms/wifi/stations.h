/* Which station sent a packet, and how to line it up with that station's other packets. */
#ifndef CORE_WAVEFORMS_WIFI_STATIONS_H
#define CORE_WAVEFORMS_WIFI_STATIONS_H

#include "packet.h"

/* The stations heard most recently are remembered. */
enum { WIFI_MAX_STATIONS = 256, WIFI_NAME_SIZE = 32 };

typedef struct {
    char name[WIFI_NAME_SIZE];
    bool has_address;
    uint8_t address[FADE_WIFI_ADDRESS_SIZE];
    bool has_several_antennas; /* the caller's */
    struct {
        uint64_t id, n_frames;
    } streams[FADE_WIFI_MAX_CHAINS]; /* the caller's; zero for a new name */

    uint64_t n_packets;
    double cfo_hz, cfo_std_hz;
    /* Means over its aligned packets. The first packet's strongest path is at delay 0. */
    float profile[WIFI_PROFILE_BINS];
    fade_cf *channel; /* [rx][row], of about unit energy */
    double purity;    /* the share of that energy that is not noise */
} wifi_station;

/* A packet's rows, taken `delay_s` earlier and multiplied by `turn`, line up with its station. */
typedef struct {
    double delay_s;
    fade_cf turn;
} wifi_alignment;

typedef struct wifi_stations wifi_stations;

/* `numbered` names stations by numbers instead of addresses. The caller checks the arena. */
wifi_stations *wifi_stations_create(uint32_t n_rx, bool numbered, fade_arena *arena);
/* Finds or adds the packet's station, and lets it learn from the packet. The pointer lasts until
 * the next call. Never allocates. */
wifi_station *wifi_stations_assign(wifi_stations *s, const wifi_packet *packet,
                                   wifi_alignment *alignment);

#endif
