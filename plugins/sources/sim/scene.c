#include "scene.h"

#include "kernels.h"
#include "profiles.h"

#include <fadescope/dsp.h>

#include <math.h>

/* TR 38.901 7.7.3 calls this spread nominal; 7.7.2 puts the direct path at this share of the
 * greatest Doppler shift. */
static const double nominal_spread_s = 100e-9, line_of_sight_share = 0.7;

static double given_or(double value, double fallback)
{
    return isnan(value) ? fallback : value;
}

double sim_path_travel_s(const sim_path *path, double time_s)
{
    const double per_s = 2 * FADE_PI / path->swing_period_s;
    return isnan(per_s) ? time_s : sin(per_s * time_s) / per_s;
}

double sim_path_speed(const sim_path *path, double time_s)
{
    return isnan(path->swing_period_s) ? 1 : cos(2 * FADE_PI * time_s / path->swing_period_s);
}

double sim_path_delay_s(const sim_path *path, double time_s)
{
    return path->delay_rate == 0
               ? path->delay_s
               : path->delay_s + path->delay_rate * sim_path_travel_s(path, time_s);
}

double sim_path_doa_deg(const sim_path *path, double time_s)
{
    return path->doa_deg + path->doa_rate_deg_s * sim_path_travel_s(path, time_s);
}

typedef struct {
    double mean, rms;
} moments;

static moments weighted_moments(const sim_paths *paths, const double *values)
{
    double total = 0, sum = 0, squares = 0;
    for (uint32_t i = 0; i < paths->count; i++) {
        total += paths->items[i].power_lin;
        sum += paths->items[i].power_lin * (values[i] - values[0]);
    }
    const double mean = values[0] + sum / total;
    for (uint32_t i = 0; i < paths->count; i++) {
        squares += paths->items[i].power_lin * (values[i] - mean) * (values[i] - mean);
    }
    return (moments){mean, sqrt(squares / total)};
}

/* Stretches the delays from the earliest one. */
static fade_status scale_delays(sim_paths *paths, double spread_s, fade_error *err)
{
    double delays_s[FADE_MAX_PATHS] = {0}, earliest_s = INFINITY;
    for (uint32_t i = 0; i < paths->count; i++) {
        delays_s[i] = paths->items[i].delay_s;
        earliest_s = fmin(earliest_s, delays_s[i]);
    }
    const double rms_s = weighted_moments(paths, delays_s).rms;
    if (spread_s > 0 && !(rms_s > 0)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "delay_spread_s needs a profile or paths with two or more delays");
    }
    for (uint32_t i = 0; i < paths->count && rms_s > 0; i++) {
        paths->items[i].delay_s = earliest_s + (delays_s[i] - earliest_s) * spread_s / rms_s;
        if (paths->items[i].delay_s > 1) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "delay_spread_s of %g puts a weak path more than 1 s late",
                                  spread_s);
        }
    }
    return FADE_OK;
}

static bool has_bearings(const sim_channel_config *channel)
{
    return !isnan(channel->doa_deg) || !isnan(channel->angle_spread_deg) ||
           !isnan(channel->cluster_spread_deg);
}

/* Gaussian draws, moved and stretched so that the mean and the spread are exactly those asked for.
 * A direct path takes the mean's place. */
static void draw_directions(sim_paths *paths, const sim_channel_config *channel, bool line_of_sight,
                            uint64_t seed)
{
    if (!has_bearings(channel)) {
        return;
    }
    fade_rng rng = fade_rng_seed(sim_subseed(seed, SIM_DRAW_ANGLES, 0), 0);
    double draws[FADE_MAX_PATHS] = {0};
    for (uint32_t i = 0; i < paths->count; i++) {
        draws[i] = crealf(fade_rng_gauss(&rng));
    }
    const moments drawn = weighted_moments(paths, draws);
    const double scale = drawn.rms > 0 ? given_or(channel->angle_spread_deg, 0) / drawn.rms : 0;
    const double centre = line_of_sight ? draws[0] : drawn.mean;
    for (uint32_t i = 0; i < paths->count; i++) {
        sim_path *path = &paths->items[i];
        path->doa_deg =
            given_or(path->doa_deg, given_or(channel->doa_deg, 0) + scale * (draws[i] - centre));
    }
}

/* Applies the keys that shape a whole set of paths. */
static fade_status shape(sim_paths *paths, const sim_channel_config *channel,
                         const sim_profile_table *table, uint64_t seed, fade_error *err)
{
    const double spread_s =
        given_or(channel->delay_spread_s, table->normalised ? nominal_spread_s : NAN);
    draw_directions(paths, channel, table->line_of_sight || !isnan(channel->k_factor_db), seed);
    return isnan(spread_s) ? FADE_OK : scale_delays(paths, spread_s, err);
}

/* Without a profile, that is one steady path. */
static fade_status add_profile(sim_paths *paths, const sim_channel_config *channel,
                               const sim_profile_table *table, sim_activity activity,
                               fade_error *err)
{
    const sim_path plain = {.power_lin = 1,
                            .doa_deg = NAN,
                            .doppler_hz = given_or(channel->doppler_hz, 0),
                            .swing_period_s = NAN,
                            .activity = activity};
    const bool adds_direct = !isnan(channel->k_factor_db);
    if (adds_direct && (table->n_taps == 0 || table->line_of_sight)) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "k_factor_db needs a profile that has no direct path of its own");
    }
    const double k_factor = adds_direct ? pow(10, channel->k_factor_db / 10) : 0;
    double total = 0;
    for (uint32_t i = 0; i < table->n_taps; i++) {
        total += pow(10, table->taps[i].power_db / 10);
    }
    paths->items[0] = plain;
    paths->count = table->n_taps ? table->n_taps + adds_direct : 1;
    for (uint32_t i = 0; table->n_taps && i < paths->count; i++) {
        const sim_tap *tap = adds_direct && i == 0 ? NULL : &table->taps[i - adds_direct];
        sim_path *path = &paths->items[i];
        *path = plain;
        path->delay_s = tap ? tap->delay * 1e-9 : 0;
        path->power_lin = (tap ? pow(10, tap->power_db / 10) / total : k_factor) / (1 + k_factor);
        path->fading = i > 0 || !(table->line_of_sight || adds_direct);
        path->cluster_spread_deg = path->fading ? given_or(channel->cluster_spread_deg, 0) : 0;
        path->doppler_hz =
            path->fading ? fabs(plain.doppler_hz) : line_of_sight_share * plain.doppler_hz;
    }
    return FADE_OK;
}

static sim_activity inherit(sim_activity own, const sim_activity *fallback)
{
    if (isnan(own.band_hz.low)) {
        own.band_hz = fallback->band_hz;
    }
    own.burst_s = given_or(own.burst_s, fallback->burst_s);
    own.burst_period_s = given_or(own.burst_period_s, fallback->burst_period_s);
    return own;
}

static void add_listed(sim_paths *paths, const sim_config *config)
{
    const sim_path_config *listed = config->paths.items;
    const double jakes_hz = given_or(config->channel.doppler_hz, 0);
    const bool shaped_later = paths->count == 0; /* which gives every path a bearing */
    const double cluster_deg = given_or(config->channel.cluster_spread_deg, 0);
    for (size_t i = 0; i < config->paths.count; i++, paths->count++) {
        const sim_path_config *own = &listed[i];
        sim_path *path = &paths->items[paths->count];
        *path = (sim_path){
            .delay_s = own->delay_s,
            .power_lin = pow(10, own->power_db / 10),
            .phase_deg = own->phase_deg,
            .doa_deg = own->doa_deg,
            .doppler_hz = own->fading ? fabs(given_or(own->doppler_hz, jakes_hz))
                                      : given_or(own->doppler_hz, 0),
            .cluster_spread_deg =
                given_or(own->cluster_spread_deg,
                         own->fading && (!isnan(own->doa_deg) || shaped_later) ? cluster_deg : 0),
            .delay_rate = own->delay_rate,
            .doa_rate_deg_s = own->doa_rate_deg_s,
            .swing_period_s = given_or(own->swing_period_s, config->swing_period_s),
            .fading = own->fading,
            .source = paths->count,
            .activity = inherit(own->activity, &config->activity),
        };
        if (own->coherent && paths->count > 0) {
            path->source = path[-1].source;
            path->activity = path[-1].activity;
        }
    }
}

static fade_status finish(sim_paths *paths, double delay_s, fade_error *err)
{
    for (uint32_t i = 0; i < paths->count; i++) {
        sim_path *path = &paths->items[i];
        path->delay_s += delay_s;
        if (path->doa_rate_deg_s != 0 && isnan(path->doa_deg)) {
            return fade_error_set(err, FADE_ERR_RANGE,
                                  "a path has doa_rate_deg_s but no doa_deg to start from");
        }
        if (path->cluster_spread_deg > 0 && (!path->fading || isnan(path->doa_deg))) {
            return fade_error_set(
                err, FADE_ERR_RANGE,
                "a path with cluster_spread_deg needs doa_deg and `fading: true`");
        }
    }
    return FADE_OK;
}

static bool any_fades(const sim_paths *paths)
{
    bool fades = false;
    for (uint32_t i = 0; i < paths->count; i++) {
        fades |= paths->items[i].fading;
    }
    return fades;
}

fade_status sim_wanted_paths(const sim_config *config, uint64_t seed, const fade_log *log,
                             sim_paths *paths, fade_error *err)
{
    const sim_channel_config *channel = &config->channel;
    sim_tap room[SIM_DENSE_TAPS];
    const sim_profile_table table = sim_profile_taps((sim_profile)channel->profile, seed, room);
    const size_t n_paths =
        config->paths.count + table.n_taps + (isnan(channel->k_factor_db) ? 0U : 1U);
    if (n_paths > FADE_MAX_PATHS) {
        return fade_error_set(err, FADE_ERR_RANGE, "%zu paths are more than the limit of %d",
                              n_paths, FADE_MAX_PATHS);
    }
    const bool only_listed = n_paths == config->paths.count && n_paths > 0;
    paths->count = 0;
    paths->wired = n_paths == 0 && !has_bearings(channel) && isnan(channel->doppler_hz);
    fade_status status = FADE_OK;
    if (only_listed) {
        add_listed(paths, config);
    } else {
        status = add_profile(paths, channel, &table, config->activity, err);
    }
    status = status == FADE_OK ? shape(paths, channel, &table, seed, err) : status;
    if (status != FADE_OK) {
        return status;
    }
    if (!only_listed) {
        add_listed(paths, config);
    } else if (given_or(channel->doppler_hz, 0) != 0 && !any_fades(paths)) {
        fade_warn(log, "doppler_hz does nothing here, since no path has `fading: true`");
    }
    if (given_or(channel->cluster_spread_deg, 0) != 0 && !any_fades(paths)) {
        fade_warn(log, "cluster_spread_deg does nothing here, since no path fades");
    }
    return finish(paths, channel->delay_s, err);
}

fade_status sim_other_paths(const sim_config *config, const sim_emitter_config *interferer,
                            uint64_t seed, sim_paths *paths, fade_error *err)
{
    sim_channel_config channel = interferer->channel;
    if (channel.profile == FADE_ABSENT) {
        channel.profile = config->channel.profile;
        if (channel.profile != SIM_PROFILE_NONE) {
            channel.delay_spread_s =
                given_or(channel.delay_spread_s, config->channel.delay_spread_s);
        }
    }
    if (channel.profile != SIM_PROFILE_NONE) {
        channel.doppler_hz = given_or(channel.doppler_hz, config->channel.doppler_hz);
    }
    paths->wired = false;
    sim_tap room[SIM_DENSE_TAPS];
    const sim_profile_table table = sim_profile_taps((sim_profile)channel.profile, seed, room);
    fade_status status =
        add_profile(paths, &channel, &table, inherit(interferer->activity, &config->activity), err);
    status = status == FADE_OK ? shape(paths, &channel, &table, seed, err) : status;
    return status == FADE_OK ? finish(paths, channel.delay_s, err) : status;
}
