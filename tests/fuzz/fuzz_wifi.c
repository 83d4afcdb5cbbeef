/* Takes the input as the bits of the signal fields, as a frame, and as a recording: a header that
 * describes a packet, whose samples the remaining bytes then disturb. */
#include "waveforms/wifi/header.h"
#include "waveforms/wifi/mac.h"
#include "waveforms/wifi/packets.h"
#include "waveforms/wifi/training.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum { HEADER = 8, MAX_BYTES = 256, LENGTH = 4096 };

static void read_bits(const uint8_t *data, size_t size)
{
    uint64_t bits = 0;
    memcpy(&bits, data, sizeof bits);
    wifi_packet p = {0};
    const uint64_t ht = bits >> 24 & ((UINT64_C(1) << 34) - 1);
    if (wifi_header_legacy((uint32_t)bits, &p.header) &&
        wifi_header_ht(ht | (uint64_t)fade_wifi_crc8(ht, 34) << 34, &p.header) &&
        (p.header.duration > (5 + WIFI_MAX_SYMBOLS) * WIFI_SYMBOL ||
         isinf(wifi_header_rate_bps(&p.header)))) {
        abort();
    }
    wifi_mac_read(data + HEADER, size - HEADER, false, &p);
    wifi_mac_read(data + HEADER, size - HEADER, true, &p);
}

/* The disturbance is loud enough to change any bit of the signal fields. */
static void make_samples(const uint8_t *data, size_t size, fade_arena *arena, fade_cf *x)
{
    const fade_wifi_packet packet = {.struct_size = sizeof packet,
                                     .ht = data[0] & 1,
                                     .short_guard = data[0] & 2,
                                     .aggregate = data[0] & 4,
                                     .rate = data[0] >> 4,
                                     .n_chains = 1 + data[1] % 4,
                                     .scrambler = 1 + data[2] / 4,
                                     .frame = data + HEADER,
                                     .n_bytes =
                                         size - HEADER < MAX_BYTES ? size - HEADER : MAX_BYTES};
    fade_wifi_grid grid = {0};
    if (fade_wifi_encode(&packet, arena, &grid, NULL) == FADE_OK) {
        fade_cf *chain = fade_arena_alloc(arena, grid.n_samples, sizeof *chain);
        for (uint32_t c = 0; c < grid.n_chains; c++) {
            fade_wifi_modulate(&grid, c, 1, chain, NULL);
            for (size_t i = 0; i < grid.n_samples; i++) {
                x[(i + 16 * (size_t)data[3]) % LENGTH] +=
                    chain[i] * fade_turn((int8_t)data[4] * 2e-4 * (double)i);
            }
        }
    }
    for (size_t i = HEADER + MAX_BYTES, at = 16 * (size_t)data[5]; i + 1 < size; i += 2, at++) {
        x[at % LENGTH] += CMPLXF((int8_t)data[i] / 32.0F, (int8_t)data[i + 1] / 32.0F);
    }
    for (size_t i = 0; i < LENGTH; i++) {
        x[i] *= ldexpf(1, (int8_t)data[6] / 4);
    }
}

static void check_frame(const wifi_packet *p, wifi_stations *stations)
{
    fade_cf grid[2 * FADE_WIFI_MAX_CHAINS * WIFI_ROW] = {0};
    wifi_alignment alignment;
    wifi_stations_assign(stations, p, &alignment);
    const wifi_shifts shifts = wifi_shifts_of(p);
    wifi_training_fill(p, &shifts, &alignment, grid);
    if (!isfinite(fade_energy(grid, FADE_COUNT(grid)) + p->cfo_turns + p->arrival)) {
        abort();
    }
}

static void receive(const fade_cf *x, uint8_t choice, fade_arena *arena)
{
    const uint32_t n_rx = choice & 1 ? 2 : 1;
    const fade_block format = {
        .type = FADE_CF32, .n_channels = n_rx, .rate_hz = choice & 2 ? 20.01e6 : 20e6};
    samples input;
    if (samples_init(&input, &format, NULL, n_rx, NULL) != FADE_OK) {
        abort();
    }
    wifi_packets *packets = wifi_packets_create(&input, NULL);
    wifi_stations *stations = wifi_stations_create(n_rx, false, arena);
    samples_lend(&input, x, (LENGTH - 16 * (size_t)(choice & 0xFC)) / n_rx);
    for (const wifi_packet *p; (p = wifi_packets_next(packets, true));) {
        check_frame(p, stations);
    }
    wifi_packets_destroy(packets);
    samples_free(&input);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < HEADER) {
        return 0;
    }
    fade_arena arena = {0};
    fade_cf *x = fade_arena_alloc(&arena, LENGTH, sizeof *x);
    read_bits(data, size);
    make_samples(data, size, &arena, x);
    receive(x, data[7], &arena);
    fade_arena_free(&arena);
    return 0;
}
