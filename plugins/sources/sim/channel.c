/* A fading link is a sum of equal rays with random phases, one from each sector of a half circle,
 * which gives the Jakes spectrum (Clarke's model). The sum is taken only at evenly spaced knots,
 * and interpolated between them. */
#include "channel.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Six-point Lagrange interpolation at 16 knots a cycle is exact to 2e-5. */
enum { KNOTS_PER_CYCLE = 16, POINTS = 6 };

static size_t link_index(const sim_channel *c, uint32_t tx, uint32_t rx, uint32_t path)
{
    return ((size_t)tx * c->receiver->n_channels + rx) * c->paths.count + path;
}

static fade_point towards(double doa_deg)
{
    return (fade_point){sin(doa_deg * FADE_PI / 180), cos(doa_deg * FADE_PI / 180)};
}

static double lead_cycles(fade_point position, fade_point direction)
{
    return position.x * direction.x + position.y * direction.y;
}

static bool moves(const sim_path *path)
{
    return path->doa_rate_deg_s != 0 || (!path->fading && path->doppler_hz != 0);
}

static void draw_rays(sim_channel *c, size_t link, double doppler_hz, fade_rng *rng)
{
    const double top_step = doppler_hz > 0 ? 0x1p32 * doppler_hz / c->knots_per_s : 0;
    for (size_t i = 0; i < SIM_RAYS; i++) {
        const double angle_rad = FADE_PI * ((double)i + fade_rng_uniform(rng)) / SIM_RAYS;
        c->steps[link * SIM_RAYS + i] = (uint32_t)(int32_t)lrint(top_step * cos(angle_rad));
        c->phases[link * SIM_RAYS + i] = (uint32_t)fade_rng_bits(rng);
    }
}

/* Turns a tap into a cluster: its rays come from a Laplacian spread of bearings (as in TR 38.901),
 * one from each equally likely sector, shuffled so that bearing and Doppler are unrelated. */
static void spread_rays(sim_channel *c, size_t link, uint32_t rx, uint32_t p, uint64_t seed)
{
    const sim_path *path = &c->paths.items[p];
    fade_rng rng = fade_rng_seed(sim_subseed(seed, SIM_DRAW_RAY_ANGLES, p), 0);
    double offsets[SIM_RAYS] = {0}, mean_square = 0;
    for (size_t i = 0; i < SIM_RAYS; i++) {
        const double centred = (2 * (double)i + 1) / SIM_RAYS - 1;
        const size_t place = fade_rng_bits(&rng) % (i + 1);
        offsets[i] = offsets[place];
        offsets[place] = copysign(log1p(-fabs(centred)), centred);
        mean_square += offsets[place] * offsets[place] / SIM_RAYS;
    }
    const fade_point position = c->receiver->positions[rx];
    const double centre_cycles = lead_cycles(position, towards(path->doa_deg));
    for (size_t i = 0; i < SIM_RAYS; i++) {
        const double aside_deg = path->cluster_spread_deg * offsets[i] / sqrt(mean_square);
        const double cycles =
            lead_cycles(position, towards(path->doa_deg + aside_deg)) - centre_cycles;
        c->phases[link * SIM_RAYS + i] += (uint32_t)llrint(0x1p32 * remainder(cycles, 1));
    }
}

static void draw_link(sim_channel *c, uint32_t tx, uint32_t rx, uint32_t p, uint64_t seed)
{
    const sim_path *path = &c->paths.items[p];
    const size_t link = link_index(c, tx, rx, p);
    /* A wave from one direction is the same at every element, but for its steering. */
    const bool directed = !isnan(path->doa_deg);
    const uint32_t pair = tx * FADE_MAX_CHANNELS + (directed ? 0 : rx);
    fade_rng rng = fade_rng_seed(sim_subseed(seed, SIM_DRAW_LINKS, p), pair);
    double cycles = path->phase_deg / 360 + (pair > 0 ? fade_rng_uniform(&rng) : 0);
    if (directed && !moves(path)) {
        cycles += lead_cycles(c->receiver->positions[rx], towards(path->doa_deg));
    }
    const double power_lin = path->power_lin / (path->fading ? SIM_RAYS : 1);
    c->steady[link] = (float)sqrt(power_lin) * fade_turn(cycles);
    if (path->fading) {
        draw_rays(c, link, path->doppler_hz, &rng);
    }
    if (path->cluster_spread_deg > 0) {
        spread_rays(c, link, rx, p, seed);
    }
}

/* With unequal counts, the smaller side is used in turn. */
static void wire(sim_channel *c)
{
    const uint32_t n_rx = c->receiver->n_channels, fewer = n_rx < c->n_tx ? n_rx : c->n_tx;
    const float gain = (float)sqrt(c->paths.items[0].power_lin * fewer);
    for (uint32_t tx = 0; tx < c->n_tx; tx++) {
        for (uint32_t rx = 0; rx < n_rx; rx++) {
            c->steady[link_index(c, tx, rx, 0)] = tx % fewer == rx % fewer ? gain : 0;
        }
    }
}

fade_status sim_channel_init(sim_channel *c, const sim_receiver *receiver, uint32_t n_tx,
                             double gain_lin, uint64_t seed, fade_arena *arena)
{
    c->receiver = receiver;
    c->n_tx = n_tx;
    c->n_links = (size_t)n_tx * receiver->n_channels * c->paths.count;
    size_t n_rays = 0;
    for (uint32_t p = 0; p < c->paths.count; p++) {
        sim_path *path = &c->paths.items[p];
        path->power_lin *= gain_lin;
        c->delays_move |= path->delay_rate != 0;
        if (path->fading) {
            c->knots_per_s = fmax(c->knots_per_s, KNOTS_PER_CYCLE * path->doppler_hz);
            n_rays = c->n_links * SIM_RAYS;
        }
    }
    c->steady = fade_arena_alloc(arena, c->n_links, sizeof *c->steady);
    c->phases = fade_arena_alloc(arena, n_rays, sizeof *c->phases);
    c->steps = fade_arena_alloc(arena, n_rays, sizeof *c->steps);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    if (c->paths.wired) {
        wire(c);
        return FADE_OK;
    }
    for (uint32_t tx = 0; tx < n_tx; tx++) {
        for (uint32_t rx = 0; rx < receiver->n_channels; rx++) {
            for (uint32_t p = 0; p < c->paths.count; p++) {
                draw_link(c, tx, rx, p, seed);
            }
        }
    }
    return FADE_OK;
}

double sim_channel_fastest_hz(const sim_channel *c, double edge_hz)
{
    double reach = 0, fastest_hz = 0;
    for (uint32_t rx = 0; rx < c->receiver->n_channels; rx++) {
        reach = fmax(reach, hypot(c->receiver->positions[rx].x, c->receiver->positions[rx].y));
    }
    for (uint32_t p = 0; p < c->paths.count; p++) {
        const sim_path *path = &c->paths.items[p];
        const double swing_hz = isnan(path->swing_period_s) ? 0 : 1 / path->swing_period_s;
        const double rotation_hz = fabs(path->doa_rate_deg_s) / 360 * (1 + 2 * FADE_PI * reach);
        fastest_hz = fmax(fastest_hz, fabs(path->doppler_hz) + fabs(path->delay_rate) * edge_hz +
                                          rotation_hz + swing_hz);
    }
    return fastest_hz;
}

void sim_sampler_init(sim_sampler *s, const sim_channel *channel, fade_arena *arena)
{
    s->channel = channel;
    s->knots = fade_arena_alloc(arena, SIM_KNOT_SLOTS * channel->n_links, sizeof *s->knots);
    for (size_t slot = 0; slot < SIM_KNOT_SLOTS; slot++) {
        s->held[slot] = INT64_MIN;
    }
}

static const fade_cf *knot(sim_sampler *s, int64_t index)
{
    const sim_channel *c = s->channel;
    const size_t slot = (uint64_t)index % SIM_KNOT_SLOTS;
    fade_cf *values = s->knots + slot * c->n_links;
    if (s->held[slot] == index) {
        return values;
    }
    s->held[slot] = index;
    for (size_t link = 0; link < c->n_links; link++) {
        values[link] = c->steady[link];
        if (c->paths.items[link % c->paths.count].fading) {
            values[link] *= sim_sum_rays(c->phases + link * SIM_RAYS, c->steps + link * SIM_RAYS,
                                         (uint32_t)index);
        }
    }
    return values;
}

static void interpolate(sim_sampler *s, double position, fade_cf *gains)
{
    float weights[POINTS];
    const int64_t first = sim_lagrange(position, POINTS, weights);
    memset(gains, 0, s->channel->n_links * sizeof *gains);
    for (int i = 0; i < POINTS; i++) {
        if (weights[i] != 0) {
            sim_add_scaled(gains, knot(s, first + i), weights[i], s->channel->n_links);
        }
    }
}

static void apply_motion(const sim_channel *c, uint32_t p, double time_s, fade_cf *gains)
{
    const sim_path *path = &c->paths.items[p];
    const double cycles = path->fading ? 0 : path->doppler_hz * sim_path_travel_s(path, time_s);
    const fade_point direction =
        isnan(path->doa_deg) ? (fade_point){0, 0} : towards(sim_path_doa_deg(path, time_s));
    for (uint32_t rx = 0; rx < c->receiver->n_channels; rx++) {
        const fade_cf rotation =
            fade_turn(cycles + lead_cycles(c->receiver->positions[rx], direction));
        for (uint32_t tx = 0; tx < c->n_tx; tx++) {
            gains[link_index(c, tx, rx, p)] *= rotation;
        }
    }
}

void sim_sampler_gains(sim_sampler *s, double time_s, fade_cf *gains)
{
    const sim_channel *c = s->channel;
    interpolate(s, time_s * c->knots_per_s, gains);
    for (uint32_t p = 0; p < c->paths.count; p++) {
        if (moves(&c->paths.items[p])) {
            apply_motion(c, p, time_s, gains);
        }
    }
}
