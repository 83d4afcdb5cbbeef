#include "air.h"
#include "waveforms/wifi/packets.h"
#include "waveforms/wifi/profile.h"

#include <math.h>
#include <string.h>

air air_create(double rate_hz, uint32_t n_rx, double length_s, uint64_t seed)
{
    air a = {.rate_hz = rate_hz,
             .n_rx = n_rx,
             .length = (size_t)(length_s * rate_hz),
             .rng = fade_rng_seed(seed, 0)};
    a.samples = fade_arena_alloc(&a.arena, a.length * n_rx, sizeof *a.samples);
    ck_assert_ptr_nonnull(a.samples);
    return a;
}

static fade_cf symbol_at(const fade_cf *row, double n)
{
    fade_cf turns[FADE_WIFI_WIDTH];
    fade_ramp(turns, FADE_WIFI_WIDTH, FADE_WIFI_EDGE * n / WIFI_ROW, -n / WIFI_ROW);
    return fade_dot(row, turns, FADE_WIFI_WIDTH) / 8;
}

static void add_path(air *a, const sending *s, const fade_wifi_grid *grid, const fade_cf *sum,
                     size_t path, fade_cf gain)
{
    const double start_s = s->start_s + s->paths[path].delay_s;
    const double own_rate_hz = FADE_WIFI_RATE_HZ * (1 + s->clock_ppm * 1e-6);
    double body = grid->prefixes[0];
    size_t symbol = 0;
    for (size_t i = (size_t)ceil(fmax(start_s, 0) * a->rate_hz); i < a->length; i++) {
        const double time_s = (double)i / a->rate_hz, n = (time_s - start_s) * own_rate_hz;
        while (n >= body + WIFI_ROW && ++symbol < grid->n_symbols) {
            body += WIFI_ROW + grid->prefixes[symbol];
        }
        if (symbol == grid->n_symbols || (s->length_s > 0 && time_s > s->start_s + s->length_s)) {
            return;
        }
        const fade_cf value = gain * fade_turn(s->cfo_hz * time_s) *
                              symbol_at(sum + symbol * FADE_WIFI_WIDTH, n - body);
        for (size_t rx = 0; rx < a->n_rx; rx++) {
            a->samples[i * a->n_rx + rx] += value * fade_turn(s->paths[path].turns_per_rx * rx);
        }
    }
}

double air_send(air *a, sending s)
{
    fade_wifi_packet *p = &s.packet;
    fade_arena arena = {0};
    p->n_chains += !p->n_chains;
    p->n_bytes = p->n_bytes ? p->n_bytes : 60;
    p->scrambler = 1 + fade_rng_bits(&a->rng) % FADE_WIFI_SCRAMBLER_PERIOD;
    if (!p->frame) {
        const uint8_t address[] = {2, 0, 0, 0, s.station >> 8, s.station & 0xFF};
        uint8_t *frame = fade_arena_alloc(&arena, p->n_bytes, 1);
        fade_wifi_data_frame(address, &a->rng, frame, p->n_bytes);
        p->frame = frame;
    }
    fade_wifi_grid grid;
    fade_error err = {0};
    ck_assert_msg(fade_wifi_encode(p, &arena, &grid, &err) == FADE_OK, "%s", err.message);
    const size_t plane = (size_t)grid.n_symbols * FADE_WIFI_WIDTH;
    fade_cf *sum = fade_arena_alloc(&arena, plane, sizeof *sum);
    for (size_t chain = 0; chain < grid.n_chains; chain++) {
        for (size_t i = 0; i < plane; i++) {
            sum[i] += grid.values[chain * plane + i] * fade_turn(0.3 * (double)chain);
        }
    }
    if (s.alter) {
        s.alter(&grid, sum);
    }
    s.paths[0].gain += s.paths[0].gain == 0;
    const fade_cf gain = (float)pow(10, s.level_db / 20) * fade_turn(fade_rng_uniform(&a->rng));
    for (size_t path = 0; path < MAX_PATHS && s.paths[path].gain != 0; path++) {
        add_path(a, &s, &grid, sum, path, gain * s.paths[path].gain);
    }
    fade_arena_free(&arena);
    return s.start_s + (s.length_s > 0 ? s.length_s : (double)grid.n_samples / FADE_WIFI_RATE_HZ);
}

void air_noise(air *a, double level_db)
{
    const float size = (float)sqrt(pow(10, level_db / 10) * a->rate_hz / FADE_WIFI_RATE_HZ);
    for (size_t i = 0; i < a->length * a->n_rx; i++) {
        a->samples[i] += size * fade_rng_gauss(&a->rng);
    }
}

static void note(const wifi_packet *p, wifi_stations *stations, heard *h)
{
    wifi_alignment alignment;
    const wifi_station *station = wifi_stations_assign(stations, p, &alignment);
    h->header = p->header;
    h->fcs = p->fcs;
    h->has_address = p->has_address;
    h->suggests_shifts = wifi_profile_suggests_shifts(station->profile);
    h->time_s = p->arrival / FADE_WIFI_RATE_HZ;
    h->cfo_hz = p->cfo_turns * FADE_WIFI_RATE_HZ;
    h->cfo_std_hz = p->cfo_std_hz;
    h->shifts = wifi_shifts_of(p);
    memcpy(h->name, station->name, sizeof h->name);
    wifi_training_fill(p, &h->shifts, &alignment, h->grid);
}

const hearing *air_hear(const air *a, size_t block, bool numbered)
{
    static hearing result;
    memset(&result, 0, sizeof result);
    const fade_block format = {.type = FADE_CF32, .n_channels = a->n_rx, .rate_hz = a->rate_hz};
    samples input;
    fade_arena arena = {0};
    fade_error err = {0};
    ck_assert_int_eq(samples_init(&input, &format, NULL, a->n_rx, &err), FADE_OK);
    wifi_packets *packets = wifi_packets_create(&input, &err);
    wifi_stations *stations = wifi_stations_create(a->n_rx, numbered, &arena);
    ck_assert_msg(packets && stations, "%s", err.message);
    for (size_t done = 0, count = 1; count > 0; done += count) {
        count = a->length - done < block ? a->length - done : block;
        samples_lend(&input, a->samples + done * a->n_rx, count);
        for (const wifi_packet *p; (p = wifi_packets_next(packets, count == 0));) {
            note(p, stations, &result.packets[result.count++ % MAX_HEARD]);
        }
        if (samples_keep(&input, &err) != FADE_OK) {
            ck_abort_msg("%s", err.message);
        }
    }
    result.n_symbols = wifi_packets_symbols(packets);
    wifi_packets_destroy(packets);
    samples_free(&input);
    fade_arena_free(&arena);
    return &result;
}
