/* 802.11a/g/n in 20 MHz: a frame for each packet, and a stream for each station. See docs/wifi.md.
 */
#include "channels.h"
#include "header.h"
#include "packets.h"
#include "profile.h"
#include "training.h"

#include "config/rows.h"
#include "waveforms/waveform.h"

#include <ctype.h>
#include <math.h>
#include <string.h>

/* An access point's beacons come every 102.4 ms, so this long without a packet is a miss. */
#define MISS_S 0.125

typedef struct {
    const char *transmitter;
    bool anonymous;
    bool picks_address; /* from here on, worked out from `transmitter` */
    uint8_t address[FADE_WIFI_ADDRESS_SIZE];
} wifi_keys;

#define SECTION wifi_keys
static const fade_param rows[] = {
    {FIELD(transmitter, FADE_PARAM_TEXT),
     .help = "Only this station: its address, or a name such as unnamed-1 or station-2"},
    {FIELD(anonymous, FADE_PARAM_BOOL),
     .help = "Number the stations, so that no address appears in the results"},
};

typedef struct {
    fade_arena arena;
    const wifi_keys *keys;
    const waveform_context *context;
    wifi_packets *packets;
    wifi_stations *stations;
    frame_shape shapes[FADE_WIFI_MAX_CHAINS]; /* by the antennas told apart */
    double time_s;
    int64_t next_miss;
    bool has_heard, has_sent;
} wifi;

/* Six pairs of hexadecimal digits, with colons or hyphens between them. */
static bool parse_address(const char *text, uint8_t *address)
{
    if (strlen(text) != 3 * FADE_WIFI_ADDRESS_SIZE - 1) {
        return false;
    }
    for (size_t i = 0; i < FADE_WIFI_ADDRESS_SIZE; i++, text += 3) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]) ||
            !strchr(":-", text[2])) {
            return false;
        }
        address[i] = (uint8_t)strtoul((char[]){text[0], text[1], 0}, NULL, 16);
    }
    return true;
}

static bool is_numbered(const char *text, const char *stem)
{
    const size_t length = strlen(stem);
    return strncmp(text, stem, length) == 0 && text[length] &&
           !text[length + strspn(text + length, "0123456789")];
}

static fade_status describe(fade_arena *arena, waveform_settings *w, const node *map,
                            fade_error *err)
{
    wifi_keys *keys = w->keys;
    const char *name = keys->transmitter;
    (void)arena;
    w->signal.rate_hz = FADE_WIFI_RATE_HZ;
    keys->picks_address = name && parse_address(name, keys->address);
    if (keys->picks_address && keys->anonymous) {
        return node_error(node_get(map, "transmitter"), err,
                          "results quote the configuration, so with `anonymous: true` give a name "
                          "such as station-1");
    }
    if (!name || keys->picks_address || is_numbered(name, "unnamed-") ||
        (keys->anonymous && is_numbered(name, "station-"))) {
        return FADE_OK;
    }
    return node_error(node_get(map, "transmitter"), err,
                      "must be an address such as 02:00:00:00:00:01, a name such as unnamed-1, or, "
                      "with `anonymous: true`, one such as station-1");
}

static void destroy(void *state)
{
    wifi *w = state;
    wifi_packets_destroy(w->packets);
    fade_arena_free(&w->arena);
}

static void *create(const waveform_settings *settings, const waveform_context *context,
                    fade_error *err)
{
    samples *input = context->input;
    fade_arena arena = {0};
    wifi *w = fade_arena_alloc(&arena, 1, sizeof *w);
    fade_error_set(err, FADE_ERR_NOMEM, "no memory for the Wi-Fi receiver");
    if (!w) {
        return NULL;
    }
    *w = (wifi){.arena = arena, .keys = settings->keys, .context = context};
    w->packets = wifi_packets_create(input, err);
    if (!w->packets) {
        destroy(w);
        return NULL;
    }
    w->stations = wifi_stations_create(input->n_rx, w->keys->anonymous, &w->arena);
    for (uint32_t i = 0; i < FADE_WIFI_MAX_CHAINS; i++) {
        w->shapes[i] = (frame_shape){.layout = wifi_training_layout(i + 1, input->n_rx, &w->arena),
                                     .n_pilot_frames = 1,
                                     .full_scale_power_lin = FADE_WIFI_FFT_SIZE,
                                     .has_prefix = true};
    }
    if (w->arena.failed) {
        destroy(w);
        return NULL;
    }
    input->removes_dc = false; /* it may change from packet to packet */
    return w;
}

static void restart(void *state, double time_s, uint64_t elapsed)
{
    wifi *w = state;
    (void)elapsed;
    w->time_s = time_s;
    w->next_miss = llround(MISS_S * w->context->input->rate_hz);
    wifi_packets_restart(w->packets);
}

static bool is_picked(const wifi_keys *keys, const wifi_station *station)
{
    if (keys->picks_address) {
        return station->has_address &&
               !memcmp(station->address, keys->address, sizeof keys->address);
    }
    return !keys->transmitter || strcmp(keys->transmitter, station->name) == 0;
}

static void tell_packet(const wifi *w, const wifi_packet *p, const wifi_station *station,
                        const frame_facts *facts)
{
    static const char *const formats[] = {NULL, "legacy", "ht", "vht", "he"};
    const wifi_header *h = &p->header;
    const bool has_mcs = h->format == WIFI_HT && h->has_rate;
    json_t *fields = json_object();
    const struct {
        const char *key;
        json_t *value;
    } all[] = {
        {"time_s", json_figure(facts->time_s)},
        {"transmitter", json_string_nocheck(station->name)},
        {"addressed", json_boolean(p->has_address)},
        {"format", h->format ? json_string_nocheck(formats[h->format]) : json_null()},
        {"rate_bps", json_figure(wifi_header_rate_bps(h))},
        {"mcs", has_mcs ? json_integer(h->rate) : json_null()},
        {"length_bytes", h->has_rate ? json_integer(h->n_bytes) : json_null()},
        {"fcs_ok", p->fcs ? json_boolean(p->fcs == WIFI_FCS_GOOD) : json_null()},
        {"cfo_hz", json_figure(facts->cfo_hz)},
        {"snr_db", json_figure(10 * log10(p->snr_lin))},
    };
    for (size_t i = 0; i < FADE_COUNT(all); i++) {
        json_object_set_new_nocheck(fields, all[i].key, all[i].value);
    }
    send_event(&w->context->port->events, "packet", fields, "packet from %s", station->name);
}

/* Figures with and without cyclic shifts mean different things, so they are never one stream's. */
static fade_status send_frame(wifi *w, const wifi_packet *p, wifi_station *station,
                              const wifi_shifts *shifts, const wifi_alignment *alignment,
                              frame_facts *facts, fade_error *err)
{
    const frame_port *port = w->context->port;
    const uint32_t kind = shifts->n_antennas ? shifts->n_antennas - 1 : 0;
    frame_shape *shape = &w->shapes[kind];
    if (kind) {
        snprintf(shape->transmitter, sizeof shape->transmitter, "%s/%utx", station->name, kind + 1);
    } else {
        memcpy(shape->transmitter, station->name, sizeof station->name);
        const bool shifted =
            station->has_several_antennas || wifi_profile_suggests_shifts(station->profile);
        facts->flags = shifted ? FLAG_CYCLIC_SHIFT : 0;
    }
    char name[sizeof shape->transmitter];
    memcpy(name, shape->transmitter, sizeof name);
    snprintf(shape->title, sizeof shape->title, "Wi-Fi %s", name);
    shape->stream = station->streams[kind].id;
    const frame_buffer *buffer = port->open(port->user, shape, err);
    if (!buffer) {
        return err->code;
    }
    station->streams[kind].id = shape->stream;
    facts->count = station->streams[kind].n_frames++;
    wifi_training_fill(p, shifts, alignment, buffer->grid);
    if (facts->count == 0) {
        port_lock(port, shape, facts, NULL, "");
    }
    port->submit(port->user, shape, facts);
    w->has_sent = true;
    return FADE_OK;
}

static fade_status take_packet(wifi *w, const wifi_packet *p, fade_error *err)
{
    wifi_alignment alignment;
    wifi_station *station = wifi_stations_assign(w->stations, p, &alignment);
    w->has_heard = true;
    if (!is_picked(w->keys, station)) {
        return FADE_OK;
    }
    const wifi_shifts shifts = wifi_shifts_of(p);
    station->has_several_antennas = station->has_several_antennas || shifts.proves_several;
    /* The levels tell the host of clipping and dead antennas where it matters. */
    const double ratio = wifi_packets_ratio(w->packets);
    samples_survey(w->context->input, llround((double)p->window * ratio),
                   (size_t)(WIFI_AT_LEGACY_DATA * ratio));
    frame_facts facts = {.time_s = w->time_s + p->arrival * ratio / w->context->input->rate_hz,
                         .cfo_hz = p->cfo_turns * FADE_WIFI_RATE_HZ,
                         .clock_ppm = NAN};
    tell_packet(w, p, station, &facts);
    return send_frame(w, p, station, &shifts, &alignment, &facts, err);
}

static void tell_miss(wifi *w)
{
    const frame_port *port = w->context->port;
    port->miss(port->user,
               w->has_heard
                   ? "heard Wi-Fi packets, but none from waveform.transmitter"
                   : "searched for 802.11a/g/n packets in 20 MHz, within 500 kHz of the carrier");
}

static fade_status step(void *state, bool last, fade_error *err)
{
    wifi *w = state;
    const samples *input = w->context->input;
    for (;;) {
        const wifi_packet *p = wifi_packets_next(w->packets, last);
        for (; !w->has_sent && input->first >= w->next_miss;
             w->next_miss += llround(MISS_S * input->rate_hz)) {
            tell_miss(w);
        }
        if (!p) {
            break;
        }
        const fade_status status = take_packet(w, p, err);
        if (status != FADE_OK) {
            return status;
        }
    }
    if (last && !w->has_sent) {
        tell_miss(w);
    }
    return FADE_OK;
}

static size_t locate(samples *input, double carrier_hz, double *offsets_hz, size_t most)
{
    return wifi_channels(input->rate_hz, carrier_hz, offsets_hz, most);
}

const waveform wifi_waveform = {
    .name = "wifi",
    .type = FADE_WAVEFORM_WIFI,
    .traits = WAVEFORM_DETECTED,
    .estimator = "sparse",
    .params = rows,
    .n_params = FADE_COUNT(rows),
    .keys_size = sizeof(wifi_keys),
    .describe = describe,
    .create = create,
    .destroy = destroy,
    .restart = restart,
    .step = step,
    .locate = locate,
};
