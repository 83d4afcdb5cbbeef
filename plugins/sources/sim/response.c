#include "response.h"

#include <math.h>
#include <string.h>

/* Cubic Lagrange interpolation at 32 knots a cycle is exact to 4e-5. */
enum { KNOTS_PER_CYCLE = 32, SLOTS = SIM_BLEND_ROWS };

fade_status sim_response_init(sim_response *r, const sim_format *format, const sim_channel *channel,
                              fade_arena *arena)
{
    const size_t n_pairs = (size_t)channel->n_tx * channel->receiver->n_channels;
    r->format = format;
    r->knots_per_s = KNOTS_PER_CYCLE * sim_channel_fastest_hz(channel, sim_format_edge_hz(format));
    r->width = sim_padded(format->n_bins);
    r->gains = fade_arena_alloc(arena, channel->n_links, sizeof(fade_cf));
    r->delays = fade_arena_alloc(arena, channel->paths.count * r->width, sizeof(fade_cf));
    r->knots = fade_arena_alloc(arena, n_pairs * SLOTS * r->width, sizeof(fade_cf));
    sim_sampler_init(&r->sampler, channel, arena);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    for (size_t slot = 0; slot < SLOTS; slot++) {
        r->held[slot] = INT64_MIN;
    }
    for (uint32_t p = 0; p < channel->paths.count; p++) {
        sim_format_delay(format, channel->paths.items[p].delay_s, r->delays + p * r->width);
    }
    return FADE_OK;
}

static void make_knot(sim_response *r, size_t slot, double time_s)
{
    const sim_channel *c = r->sampler.channel;
    const size_t n_paths = c->paths.count;
    sim_sampler_gains(&r->sampler, time_s, r->gains);
    for (size_t p = 0; p < n_paths; p++) {
        const sim_path *path = &c->paths.items[p];
        if (path->delay_rate != 0) {
            sim_format_delay(r->format, sim_path_delay_s(path, time_s), r->delays + p * r->width);
        }
    }
    for (size_t pair = 0; pair < (size_t)c->n_tx * c->receiver->n_channels; pair++) {
        fade_cf *row = r->knots + (pair * SLOTS + slot) * r->width;
        memset(row, 0, r->width * sizeof *row);
        sim_combine(row, (sim_rows){r->delays, r->width, n_paths}, r->gains + pair * n_paths, NULL,
                    r->width);
    }
}

void sim_response_move(sim_response *r, double time_s)
{
    float weights[SLOTS];
    const int64_t first = sim_lagrange(time_s * r->knots_per_s, SLOTS, weights);
    for (int64_t knot = first; knot < first + SLOTS; knot++) {
        const size_t slot = (uint64_t)knot % SLOTS;
        r->weights[slot] = weights[knot - first];
        if (r->held[slot] != knot && r->weights[slot] != 0) {
            make_knot(r, slot, knot == 0 ? 0 : (double)knot / r->knots_per_s);
            r->held[slot] = knot;
        }
    }
}

void sim_response_apply(const sim_response *r, uint32_t rx, const fade_cf *sent, fade_cf *received)
{
    const sim_channel *c = r->sampler.channel;
    const size_t pair_size = SLOTS * r->width;
    sim_blend(received, (sim_rows){sent, r->width, c->n_tx}, r->knots + rx * pair_size,
              c->receiver->n_channels * pair_size, r->weights);
}
