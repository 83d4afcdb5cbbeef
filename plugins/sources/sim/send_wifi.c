/* Wi-Fi stations. Every field of a packet lasts a whole number of 4 us symbols, so the longer
 * training symbols are sent as two that continue each other. */
#include "transmitter.h"

#include "kernels.h"

#include <fadescope/wifi.h>

#include <math.h>
#include <stdlib.h>

enum {
    PREFIX = 16,
    SYMBOL_TICKS = FADE_WIFI_FFT_SIZE + PREFIX,
    USUAL_BYTES = 100, /* a short data frame, 160 us at 6 Mbit/s */
    MAX_BYTES = 4095,  /* L-SIG's length has 12 bits */
    FIRST_TWO_STREAM_MCS = 8,
};

static const double usual_busy_share = 0.1; /* a lightly loaded channel */

typedef struct {
    sim_transmitter base;
    const sim_config *config;
    uint32_t station;
    uint64_t seed;
    sim_schedule schedule;
    int64_t held;     /* the packet in `grid` */
    fade_arena arena; /* of that packet */
    fade_wifi_grid grid;
} wifi_sender;

fade_status sim_wifi_describe(sim_format *f, const sim_config *config, fade_arena *arena,
                              fade_error *err)
{
    static const uint32_t prefix = PREFIX;
    const uint32_t n_streams = config->mcs >= FIRST_TWO_STREAM_MCS ? 2 : 1;
    fade_signal *s = &f->signal;
    s->n_tx = config->ports == FADE_ABSENT ? n_streams : (uint32_t)config->ports;
    s->n_symbols = 1;
    s->fft_size = FADE_WIFI_FFT_SIZE;
    s->prefixes = &prefix;
    s->rate_hz = f->tick_hz = FADE_WIFI_RATE_HZ;
    if (config->sample_rate_hz < FADE_WIFI_RATE_HZ) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "sample_rate_hz is %g; wifi needs 20 MS/s or more",
                              config->sample_rate_hz);
    }
    return sim_format_set_bins(f, -FADE_WIFI_EDGE, FADE_WIFI_WIDTH, arena);
}

static fade_status make_packet(wifi_sender *w, int64_t number, fade_error *err)
{
    const sim_config *c = w->config;
    const uint8_t address[FADE_WIFI_ADDRESS_SIZE] = {2, 0, 0, 0, 0, (uint8_t)(w->station + 1)};
    fade_rng rng = fade_rng_seed(w->seed, (uint64_t)number);
    uint8_t frame[MAX_BYTES];
    const fade_wifi_packet packet = {
        .struct_size = sizeof packet,
        .ht = c->mcs != FADE_ABSENT,
        .rate = c->mcs == FADE_ABSENT ? 0 : (uint32_t)c->mcs,
        .n_chains = w->base.n_tx,
        .scrambler = 1 + (uint32_t)(fade_rng_bits(&rng) % FADE_WIFI_SCRAMBLER_PERIOD),
        .frame = frame,
        .n_bytes = c->packet_bytes == FADE_ABSENT ? USUAL_BYTES : (size_t)c->packet_bytes};
    fade_wifi_data_frame(address, &rng, frame, packet.n_bytes);
    fade_arena_free(&w->arena);
    w->arena = (fade_arena){0};
    const fade_status status = fade_wifi_encode(&packet, &w->arena, &w->grid, err);
    w->held = status == FADE_OK ? number : INT64_MIN;
    return status;
}

static fade_status add_symbol(sim_transmitter *base, int64_t symbol, float scale, fade_cf *bins,
                              size_t stride, fade_error *err)
{
    wifi_sender *w = (wifi_sender *)base;
    int64_t within = 0;
    const int64_t number = sim_schedule_burst(&w->schedule, symbol, &within);
    const fade_status status = number == w->held ? FADE_OK : make_packet(w, number, err);
    if (status != FADE_OK) {
        return status;
    }
    /* The packet's own symbol that holds the start of this one, and where its body starts. */
    const int64_t tick = within * SYMBOL_TICKS;
    size_t own = 0;
    int64_t body = w->grid.prefixes[0];
    while (body + FADE_WIFI_FFT_SIZE <= tick) {
        body += FADE_WIFI_FFT_SIZE + w->grid.prefixes[++own];
    }
    const double step_cycles = (double)(tick + PREFIX - body) / FADE_WIFI_FFT_SIZE;
    fade_cf shift[FADE_WIFI_WIDTH];
    fade_ramp(shift, FADE_WIFI_WIDTH, -FADE_WIFI_EDGE * step_cycles, step_cycles);
    for (size_t tx = 0; tx < base->n_tx; tx++, bins += stride) {
        sim_add_scaled(bins, w->grid.values + (tx * w->grid.n_symbols + own) * FADE_WIFI_WIDTH,
                       scale, FADE_WIFI_WIDTH);
        sim_multiply(bins, bins, shift, FADE_WIFI_WIDTH);
    }
    return FADE_OK;
}

static int64_t next_sent(const sim_transmitter *base, int64_t symbol)
{
    return sim_schedule_next(&((const wifi_sender *)base)->schedule, symbol);
}

static void destroy(sim_transmitter *base)
{
    fade_arena_free(&((wifi_sender *)base)->arena);
    free(base);
}

sim_transmitter *sim_wifi_create(const sim_format *format, const sim_config *config,
                                 uint32_t station, uint64_t seed, fade_error *err)
{
    wifi_sender *w = malloc(sizeof *w);
    if (!w) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for a station");
        return NULL;
    }
    const double edge = config->mcs == FADE_ABSENT ? FADE_WIFI_LEGACY_EDGE : FADE_WIFI_EDGE;
    *w = (wifi_sender){.base = {.format = format,
                                .n_tx = format->signal.n_tx,
                                .element_power = FADE_WIFI_FFT_SIZE / (2 * edge),
                                .sample_power = FADE_WIFI_RATE_HZ / format->rate_hz,
                                .add_symbol = add_symbol,
                                .next_sent = next_sent,
                                .destroy = destroy},
                       .config = config,
                       .station = station,
                       .seed = sim_subseed(seed, SIM_DRAW_DATA, 0)};
    if (make_packet(w, 0, err) != FADE_OK) {
        destroy(&w->base);
        return NULL;
    }
    /* Each turn opens with its pause, of one symbol at least, so that sample 0 is in no packet. */
    const int64_t length = (int64_t)(w->grid.n_samples / SYMBOL_TICKS);
    const double busy_share = isnan(config->busy_share) ? usual_busy_share : config->busy_share;
    const int64_t turn = (int64_t)fmax(rint((double)length / busy_share), (double)length + 1);
    w->schedule = (sim_schedule){.first = (station + 1) * turn - length,
                                 .length = length,
                                 .period = turn * (int64_t)(1 + config->other_transmitters.count)};
    return &w->base;
}
