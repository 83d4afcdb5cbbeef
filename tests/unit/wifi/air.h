/* Packets on the air, computed exactly at any rate, delay and clock, and what the receiver makes of
 * them. */
#ifndef TESTS_WIFI_AIR_H
#define TESTS_WIFI_AIR_H

#include "suite.h"
#include "waveforms/wifi/training.h"

enum { MAX_PATHS = 3, MAX_HEARD = 64, MAX_RX = 4 };

typedef struct {
    fade_arena arena;
    double rate_hz;
    uint32_t n_rx;
    size_t length;
    fade_cf *samples; /* [sample][rx] */
    fade_rng rng;
} air;

typedef struct {
    fade_wifi_packet packet; /* what is left at 0 gets a default: one chain, 60 bytes of data */
    uint16_t station;        /* its address is 02:00:00:00 and this */
    double start_s, cfo_hz, clock_ppm, level_db;
    double length_s; /* cuts it short, unless 0 */
    struct {
        double delay_s, turns_per_rx;
        fade_cf gain;
    } paths[MAX_PATHS]; /* none: one of gain 1 */
    /* Optional. May change the symbols before they are sent. */
    void (*alter)(const fade_wifi_grid *grid, fade_cf *values);
} sending;

typedef struct {
    wifi_header header;
    wifi_fcs fcs;
    bool has_address, suggests_shifts;
    double time_s, cfo_hz, cfo_std_hz;
    char name[WIFI_NAME_SIZE];
    wifi_shifts shifts;
    fade_cf grid[MAX_RX * FADE_WIFI_MAX_CHAINS * FADE_WIFI_WIDTH];
} heard;

typedef struct {
    size_t count;
    uint64_t n_symbols;
    heard packets[MAX_HEARD];
} hearing;

air air_create(double rate_hz, uint32_t n_rx, double length_s, uint64_t seed);
/* Returns when it ends. */
double air_send(air *a, sending s);
/* Noise with this power in 20 MHz, against a packet of 0 dB. */
void air_noise(air *a, double level_db);
/* Feeds blocks of `block` samples. The result lasts until the next call. */
const hearing *air_hear(const air *a, size_t block, bool numbered);

TCase *finding_tests(void);
TCase *station_tests(void);

#endif
