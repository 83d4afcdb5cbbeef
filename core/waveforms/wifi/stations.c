#include "stations.h"
#include "profile.h"
#include "symbols.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
    /* Packets that the means remember. The profile fixes the delay axis, so it must not wander; the
     * channel and the offset must follow a station that moves and warms up. */
    PROFILE_MEMORY = 256,
    CHANNEL_MEMORY = 4,
    OFFSET_MEMORY = 8,
    MAX_COMPARED = 16, /* stations with the right offset whose channels are tried */
    /* Addresses keep their numbers until there are more than this; then all get new ones. */
    MAX_NUMBERS = 1 << 16,
    NUMBER_SLOTS = 2 * MAX_NUMBERS,
};

/* Real stations' offsets scatter by this much from packet to packet, however strong they are. */
#define OFFSET_SCATTER_HZ 1000.0
#define OFFSET_GATE 4.0 /* standard deviations */
/* The squared correlation of two channels that may be one station's. */
#define LEAST_MATCH 0.7
/* A candidate's cost is its offset's squared error in standard deviations, and this much for each
 * unit of correlation that it lacks. The best must lead by a likelihood ratio of about 7. */
#define MISMATCH_COST 100.0
#define CLEAR_LEAD 4.0

typedef struct {
    uint64_t key, number; /* the address with a top bit set; 0 when free */
} number_slot;

struct wifi_stations {
    size_t size, count;                      /* of a channel; of stations */
    wifi_station *recent[WIFI_MAX_STATIONS]; /* the latest first */
    fade_cf *aligned;
    uint64_t n_unnamed, n_numbers;
    number_slot *numbers; /* NULL when addresses are shown */
};

wifi_stations *wifi_stations_create(uint32_t n_rx, bool numbered, fade_arena *arena)
{
    const size_t size = (size_t)n_rx * WIFI_ROW;
    wifi_stations *s = fade_arena_alloc(arena, 1, sizeof *s);
    wifi_station *all = fade_arena_alloc(arena, WIFI_MAX_STATIONS, sizeof *all);
    fade_cf *channels = fade_arena_alloc(arena, (WIFI_MAX_STATIONS + 1) * size, sizeof *channels);
    if (!s || !all || !channels) {
        return NULL;
    }
    s->size = size;
    s->aligned = channels + WIFI_MAX_STATIONS * size;
    s->numbers = numbered ? fade_arena_alloc(arena, NUMBER_SLOTS, sizeof *s->numbers) : NULL;
    for (size_t i = 0; i < WIFI_MAX_STATIONS; i++) {
        all[i].channel = channels + i * size;
        s->recent[i] = &all[i];
    }
    return s;
}

/* Numbers go by order of appearance, so that nothing of an address can be worked out from one. */
static uint64_t number_of(wifi_stations *s, const uint8_t *address)
{
    uint64_t key = UINT64_C(1) << 63;
    memcpy(&key, address, FADE_WIFI_ADDRESS_SIZE);
    fade_rng hash = fade_rng_seed(key, 0);
    const size_t home = fade_rng_bits(&hash) % NUMBER_SLOTS;
    size_t slot = home;
    while (s->numbers[slot].key && s->numbers[slot].key != key) {
        slot = (slot + 1) % NUMBER_SLOTS;
    }
    if (!s->numbers[slot].key) {
        if (s->n_numbers && s->n_numbers % MAX_NUMBERS == 0) {
            memset(s->numbers, 0, NUMBER_SLOTS * sizeof *s->numbers);
            slot = home;
        }
        s->numbers[slot] = (number_slot){key, ++s->n_numbers};
    }
    return s->numbers[slot].number;
}

static void give_name(wifi_stations *s, wifi_station *station, const wifi_packet *p)
{
    const uint8_t *a = p->address;
    memset(station->streams, 0, sizeof station->streams);
    station->has_address = p->has_address;
    if (!p->has_address) {
        snprintf(station->name, sizeof station->name, "unnamed-%" PRIu64, ++s->n_unnamed);
        return;
    }
    memcpy(station->address, a, sizeof station->address);
    if (s->numbers) {
        snprintf(station->name, sizeof station->name, "station-%" PRIu64, number_of(s, a));
    } else {
        snprintf(station->name, sizeof station->name, "%02x:%02x:%02x:%02x:%02x:%02x", a[0], a[1],
                 a[2], a[3], a[4], a[5]);
    }
}

static double purity_of(const wifi_packet *p)
{
    return p->snr_lin / (p->snr_lin + 0.5); /* L-LTF's two periods halve the noise */
}

/* Leaves the packet's channel, at the station's timing, in s->aligned, and returns their squared
 * correlation without noise. Timing aligns the profiles, which hold when the paths' phases do not.
 */
static double align(wifi_stations *s, const wifi_station *station, const wifi_packet *p,
                    wifi_alignment *a)
{
    a->delay_s = station->n_packets
                     ? wifi_profile_lag_s(p->profile, station->profile,
                                          p->peak_s - wifi_profile_peak_s(station->profile))
                     : p->peak_s;
    for (size_t at = 0; at < s->size; at += WIFI_ROW) {
        wifi_advance(p->channel + at, a->delay_s, s->aligned + at);
    }
    const fade_cf overlap = fade_dot(station->channel, s->aligned, s->size);
    const float size = sqrtf(fade_power(overlap));
    a->turn = size > 0 ? overlap / size : 1;
    return size > 0
               ? fade_power(overlap) / (fade_energy(station->channel, s->size) * station->purity *
                                        fade_energy(s->aligned, s->size) * purity_of(p))
               : 0;
}

/* The place of the station, among those with or without an address, whose offset and channel the
 * packet matches; s->count if there is none. Two names that both fit are as good as none. */
static size_t find_match(wifi_stations *s, const wifi_packet *p, bool has_address)
{
    size_t best = s->count, n_compared = 0;
    double least = INFINITY, second = INFINITY;
    for (size_t i = 0; i < s->count && n_compared < MAX_COMPARED; i++) {
        const wifi_station *station = s->recent[i];
        const double error_hz = p->cfo_turns * FADE_WIFI_RATE_HZ - station->cfo_hz;
        const double squared_error =
            error_hz * error_hz /
            (p->cfo_std_hz * p->cfo_std_hz + station->cfo_std_hz * station->cfo_std_hz +
             OFFSET_SCATTER_HZ * OFFSET_SCATTER_HZ);
        if (station->has_address != has_address || squared_error > OFFSET_GATE * OFFSET_GATE) {
            continue;
        }
        n_compared++;
        const double match = align(s, station, p, &(wifi_alignment){0});
        const double cost =
            match > LEAST_MATCH ? squared_error + MISMATCH_COST * (1 - fmin(match, 1)) : INFINITY;
        second = fmin(second, fmax(least, cost));
        best = cost < least ? i : best;
        least = fmin(least, cost);
    }
    return has_address && second < least + CLEAR_LEAD ? s->count : best;
}

static size_t find_address(const wifi_stations *s, const uint8_t *address)
{
    size_t i = 0;
    while (i < s->count && !(s->recent[i]->has_address &&
                             memcmp(s->recent[i]->address, address, FADE_WIFI_ADDRESS_SIZE) == 0)) {
        i++;
    }
    return i;
}

static double weight_of_next(const wifi_station *station, uint64_t memory)
{
    return 1 / (double)(station->n_packets < memory ? station->n_packets + 1 : memory);
}

static void learn(wifi_stations *s, wifi_station *station, const wifi_packet *p,
                  const wifi_alignment *a)
{
    const double offset_weight = weight_of_next(station, OFFSET_MEMORY);
    station->cfo_hz += offset_weight * (p->cfo_turns * FADE_WIFI_RATE_HZ - station->cfo_hz);
    station->cfo_std_hz = hypot((1 - offset_weight) * station->cfo_std_hz,
                                offset_weight * hypot(p->cfo_std_hz, OFFSET_SCATTER_HZ));
    wifi_profile_add(station->profile, p->profile, a->delay_s,
                     (float)weight_of_next(station, PROFILE_MEMORY));
    const float weight = (float)weight_of_next(station, CHANNEL_MEMORY);
    const fade_cf scale = a->turn * (float)(1 / sqrt(fade_energy(s->aligned, s->size)));
    for (size_t i = 0; i < s->size; i++) {
        station->channel[i] += weight * (scale * s->aligned[i] - station->channel[i]);
    }
    station->purity =
        1 - pow(1 - weight, 2) * (1 - station->purity) - pow(weight, 2) * (1 - purity_of(p));
    station->n_packets++;
}

wifi_station *wifi_stations_assign(wifi_stations *s, const wifi_packet *packet,
                                   wifi_alignment *alignment)
{
    size_t place =
        packet->has_address ? find_address(s, packet->address) : find_match(s, packet, true);
    /* A station that was heard before it gave its address takes the address from now on. */
    place = place < s->count ? place : find_match(s, packet, false);
    const bool is_new = place == s->count;
    if (is_new) {
        s->count += s->count < WIFI_MAX_STATIONS;
        place = s->count - 1;
    }
    wifi_station *station = s->recent[place];
    for (; place > 0; place--) {
        s->recent[place] = s->recent[place - 1];
    }
    s->recent[0] = station;
    if (is_new) {
        *station = (wifi_station){.channel = station->channel};
        memset(station->channel, 0, s->size * sizeof *station->channel);
    }
    if (is_new || (packet->has_address && !station->has_address)) {
        give_name(s, station, packet);
    }
    align(s, station, packet, alignment);
    learn(s, station, packet, alignment);
    return station;
}
