#include "truth.h"

#include "kernels.h"

#include <math.h>
#include <string.h>

void sim_truth_init(sim_truth *t, const sim_channel *channel, const sim_radio *radio, double cfo_hz,
                    size_t n_subcarriers, fade_arena *arena)
{
    enum { LEAST_WIDTH = 64 };
    sim_sampler_init(&t->sampler, channel, arena);
    t->radio = radio;
    t->cfo_hz = cfo_hz + channel->cfo_hz;
    t->width = sim_padded(n_subcarriers > LEAST_WIDTH ? n_subcarriers : LEAST_WIDTH);
    t->gains = fade_arena_alloc(arena, channel->n_links, sizeof(fade_cf));
    t->delays = fade_arena_alloc(arena, channel->paths.count * t->width, sizeof(fade_cf));
    t->common = fade_arena_alloc(arena, t->width, sizeof(fade_cf));
    t->response = fade_arena_alloc(arena, t->width, sizeof(fade_cf));
    if (!sim_radio_is_ideal(radio)) {
        t->equipment = fade_arena_alloc(arena, channel->n_tx * t->width, sizeof(fade_cf));
    }
}

uint32_t sim_truth_paths(const sim_truth *t, double time_s, fade_path *paths)
{
    const sim_paths *own = &t->sampler.channel->paths;
    for (uint32_t p = 0; p < own->count; p++) {
        const sim_path *path = &own->items[p];
        const bool cycles = path->doa_rate_deg_s != 0;
        paths[p] = fade_path_unknown();
        paths[p].delay_s = sim_path_delay_s(path, time_s);
        paths[p].power_lin = path->power_lin;
        paths[p].doa_deg = cycles ? remainder(sim_path_doa_deg(path, time_s), 360) : path->doa_deg;
        paths[p].doppler_hz = path->fading ? 0 : path->doppler_hz * sim_path_speed(path, time_s);
        paths[p].doppler_spread_hz = path->fading ? path->doppler_hz * M_SQRT1_2 : NAN;
    }
    return own->count;
}

static void move_to(sim_truth *t, double time_s, const double *freqs_hz, size_t n, bool same_freqs)
{
    const sim_channel *c = t->sampler.channel;
    const sim_receiver *r = c->receiver;
    const double early_s = r->clock_error * (time_s - (double)r->start_sample / r->rate_hz);
    sim_sampler_gains(&t->sampler, time_s, t->gains);
    sim_phasors(t->common, freqs_hz, n, t->cfo_hz * time_s, early_s);
    for (size_t i = 0; t->equipment && !same_freqs && i < c->n_tx * n; i++) {
        t->equipment[i / n * t->width + i % n] =
            sim_radio_response(t->radio, (uint32_t)(i / n), freqs_hz[i % n]);
    }
    for (uint32_t p = 0; p < c->paths.count; p++) {
        const sim_path *path = &c->paths.items[p];
        if (!same_freqs || path->delay_rate != 0) {
            sim_phasors(t->delays + p * t->width, freqs_hz, n, 0, -sim_path_delay_s(path, time_s));
        }
    }
}

static void write_pair(sim_truth *t, uint32_t tx, uint32_t rx, fade_cf *out, size_t n)
{
    const sim_channel *c = t->sampler.channel;
    const size_t n_rx = c->receiver->n_channels, n_paths = c->paths.count;
    memset(t->response, 0, t->width * sizeof *t->response);
    if (tx < c->n_tx && rx < n_rx) {
        sim_combine(t->response, (sim_rows){t->delays, t->width, n_paths},
                    t->gains + (tx * n_rx + rx) * n_paths, t->common, n);
        if (t->equipment) {
            sim_multiply(t->response, t->response, t->equipment + tx * t->width, n);
        }
    }
    memcpy(out, t->response, n * sizeof *out);
}

void sim_truth_channel(sim_truth *t, uint32_t n_tx, const fade_layout *layout, double time_s,
                       fade_cf *out)
{
    const size_t row = layout->n_subcarriers, plane = layout->n_symbols * row;
    for (size_t first = 0; first < row; first += t->width) {
        const size_t n = row - first < t->width ? row - first : t->width;
        for (uint32_t symbol = 0; symbol < layout->n_symbols; symbol++) {
            move_to(t, time_s + layout->times_s[symbol], layout->freqs_hz + first, n, symbol > 0);
            for (uint32_t pair = 0; pair < n_tx * layout->n_rx; pair++) {
                write_pair(t, pair / layout->n_rx, pair % layout->n_rx,
                           out + pair * plane + symbol * row + first, n);
            }
        }
    }
}
