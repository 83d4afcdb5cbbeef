#include "segment.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>

/* The worst error in amplitude that blending may leave. */
static const double tolerance = 1e-4;

/* On n Chebyshev nodes, a tone that turns by x radians in half the span is interpolated to within
 * 2 (x / 2)^n / n!. */
static uint32_t nodes_needed(double half_span_rad)
{
    uint32_t n = 1;
    double error = half_span_rad;
    while (error > tolerance && n <= SIM_MAX_NODES) {
        n++;
        error *= half_span_rad / 2 / n;
    }
    return n;
}

static void place_nodes(sim_segment *s, size_t longest)
{
    for (uint32_t q = 0; q < s->n_nodes; q++) {
        s->nodes[q] = (double)longest / 2 * (1 - cos(FADE_PI * (q + 0.5) / s->n_nodes));
    }
    for (uint32_t q = 0; q < s->n_nodes; q++) {
        float *weights = s->weights + 2 * q * s->capacity;
        for (size_t i = 0; i < longest; i++) {
            double weight = 1;
            for (uint32_t other = 0; other < s->n_nodes; other++) {
                if (other != q) {
                    weight *= ((double)i - s->nodes[other]) / (s->nodes[q] - s->nodes[other]);
                }
            }
            weights[2 * i] = weights[2 * i + 1] = (float)weight;
        }
    }
}

fade_status sim_segment_init(sim_segment *s, const sim_channel *channel, size_t longest,
                             double edge_hz, fade_arena *arena, fade_error *err)
{
    const double span_s = (double)longest / channel->receiver->rate_hz;
    const double fastest_hz =
        sim_channel_fastest_hz(channel, edge_hz) + fabs(channel->receiver->clock_error) * edge_hz;
    s->n_nodes = nodes_needed(FADE_PI * fastest_hz * span_s);
    if (s->n_nodes > SIM_MAX_NODES) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "Doppler, motion and clock_ppm change the channel at %.4g Hz, but at "
                              "this sample rate the limit is about %.3g Hz",
                              fastest_hz, 4 / span_s);
    }
    s->first = INT64_MIN;
    s->capacity = sim_padded(longest);
    s->samples =
        fade_arena_alloc(arena, channel->receiver->n_channels * s->capacity, sizeof *s->samples);
    s->weights = fade_arena_alloc(arena, s->n_nodes * s->capacity, 2 * sizeof *s->weights);
    s->gains = fade_arena_alloc(arena, s->n_nodes * channel->n_links, sizeof *s->gains);
    s->carrier = fade_arena_alloc(arena, s->capacity, sizeof *s->carrier);
    sim_sampler_init(&s->sampler, channel, arena);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    place_nodes(s, longest);
    return FADE_OK;
}

double sim_segment_time_s(const sim_segment *s, uint32_t node)
{
    return ((double)s->first + s->nodes[node]) / s->sampler.channel->receiver->rate_hz;
}

void sim_segment_begin(sim_segment *s, int64_t first, size_t count)
{
    const sim_channel *c = s->sampler.channel;
    s->first = first;
    s->count = count;
    s->silent = false;
    for (uint32_t q = 0; q < s->n_nodes; q++) {
        sim_sampler_gains(&s->sampler, sim_segment_time_s(s, q), s->gains + q * c->n_links);
    }
}

const fade_cf *sim_segment_gains(const sim_segment *s, uint32_t node, uint32_t tx, uint32_t rx)
{
    const sim_channel *c = s->sampler.channel;
    return s->gains + node * c->n_links +
           ((size_t)tx * c->receiver->n_channels + rx) * c->paths.count;
}

void sim_segment_add(sim_segment *s, uint32_t node, uint32_t rx, const fade_cf *frozen)
{
    sim_weigh(s->samples + rx * s->capacity, frozen, s->weights + 2 * node * s->capacity, s->count,
              node > 0);
}

void sim_segment_finish(sim_segment *s)
{
    const sim_channel *c = s->sampler.channel;
    const double step_cycles = c->cfo_hz / c->receiver->rate_hz;
    if (step_cycles == 0) {
        return;
    }
    fade_ramp(s->carrier, s->count, (double)s->first * step_cycles, step_cycles);
    for (size_t rx = 0; rx < c->receiver->n_channels; rx++) {
        fade_cf *samples = s->samples + rx * s->capacity;
        sim_multiply(samples, samples, s->carrier, s->count);
    }
}
