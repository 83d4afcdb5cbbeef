#include "buffers.h"

#include <fadescope/dsp.h>
#include <fadescope/profile.h>
#include <math.h>
#include <string.h>

enum { MAP_CELLS = FADE_MAP_SIZE * FADE_MAP_SIZE };

size_t layout_channel_size(const fade_layout *layout)
{
    return (size_t)layout->n_tx * layout->n_rx * layout->n_symbols * layout->n_subcarriers;
}

double layout_job_bytes(const fade_layout *layout)
{
    return (double)sizeof(fade_cf) * (layout->n_tx + 1) * layout->n_rx * layout->n_symbols *
           layout->n_subcarriers;
}

size_t layout_bits(const fade_layout *layout)
{
    return layout->n_data * layout->n_tx * (size_t)layout->modulation;
}

void estimate_alloc(fade_estimate *e, const fade_layout *layout, fade_arena *arena)
{
    const size_t links = (size_t)(layout->n_tx ? layout->n_tx : 1) * layout->n_rx;
    *e = (fade_estimate){.struct_size = sizeof *e};
    e->channel = fade_arena_alloc(arena, layout_channel_size(layout), sizeof *e->channel);
    e->paths = fade_arena_alloc(arena, FADE_MAX_PATHS, sizeof *e->paths);
    e->link_power = fade_arena_alloc(arena, FADE_MAX_PATHS * links, sizeof(float));
    e->angle_spectrum = fade_arena_alloc(arena, FADE_ANGLE_BINS, sizeof(float));
    e->profile.capacity = fade_profile_capacity(layout);
    e->profile.moments = fade_arena_alloc(arena, 3 * links * e->profile.capacity, sizeof(float));
    e->delay_angle.power = fade_arena_alloc(arena, MAP_CELLS, sizeof(float));
    e->delay_doppler.power = fade_arena_alloc(arena, MAP_CELLS, sizeof(float));
}

void detection_alloc(fade_detection *d, const fade_layout *layout, fade_arena *arena)
{
    *d = (fade_detection){.struct_size = sizeof *d};
    d->llr = fade_arena_alloc(arena, layout_bits(layout), sizeof *d->llr);
    d->symbols = fade_arena_alloc(arena, layout->n_data * layout->n_tx, sizeof *d->symbols);
}

void estimate_clear(fade_estimate *e, uint32_t wanted)
{
    e->wanted = wanted;
    e->has = e->n_paths = e->doubts = 0;
    e->noise_power_lin = e->doppler_spread_hz = NAN;
    e->profile = (fade_profile){e->profile.capacity, 0, NAN, NAN, NAN, NAN, NAN, NAN, NAN,
                                e->profile.moments};
    e->delay_angle = (fade_map){NAN, NAN, NAN, NAN, e->delay_angle.power};
    e->delay_doppler = (fade_map){NAN, NAN, NAN, NAN, e->delay_doppler.power};
    e->note[0] = '\0';
    for (size_t i = 0; i < FADE_MAX_FIGURES; i++) {
        e->figures[i] = NAN;
    }
    const fade_path unknown = fade_path_unknown();
    for (size_t i = 0; i < FADE_MAX_PATHS; i++) {
        e->paths[i] = unknown;
    }
}

void detection_clear(fade_detection *d)
{
    d->has_symbols = false;
    d->sinr_before_db = d->sinr_after_db = NAN;
    d->note[0] = '\0';
    for (size_t i = 0; i < FADE_MAX_FIGURES; i++) {
        d->figures[i] = NAN;
    }
}

static void copy_map(fade_map *to, const fade_map *from)
{
    float *power = to->power;
    *to = *from;
    to->power = memcpy(power, from->power, MAP_CELLS * sizeof *power);
}

static size_t profile_size(const fade_profile *p, const fade_layout *layout)
{
    return 3 * (size_t)layout->n_tx * layout->n_rx * p->n_bins;
}

void estimate_copy(fade_estimate *to, const fade_estimate *from, const fade_layout *layout,
                   uint32_t parts)
{
    to->wanted = to->has = from->has & parts;
    to->n_paths = to->has & FADE_HAS_PATHS ? from->n_paths : 0;
    to->doubts = from->doubts;
    to->noise_power_lin = from->noise_power_lin;
    to->doppler_spread_hz = from->doppler_spread_hz;
    memcpy(to->figures, from->figures, sizeof to->figures);
    memcpy(to->note, from->note, sizeof to->note);
    memcpy(to->paths, from->paths, to->n_paths * sizeof *to->paths);
    if (to->has & FADE_HAS_CHANNEL) {
        memcpy(to->channel, from->channel, layout_channel_size(layout) * sizeof *to->channel);
    }
    if (to->has & FADE_HAS_LINK_POWER) {
        memcpy(to->link_power, from->link_power,
               sizeof(float) * to->n_paths * layout->n_tx * layout->n_rx);
    }
    if (to->has & FADE_HAS_PROFILE) {
        float *moments = to->profile.moments;
        to->profile = from->profile;
        to->profile.moments = memcpy(moments, from->profile.moments,
                                     profile_size(&from->profile, layout) * sizeof *moments);
    }
    if (to->has & FADE_HAS_ANGLE_SPECTRUM) {
        memcpy(to->angle_spectrum, from->angle_spectrum, FADE_ANGLE_BINS * sizeof(float));
    }
    if (to->has & FADE_HAS_DELAY_ANGLE) {
        copy_map(&to->delay_angle, &from->delay_angle);
    }
    if (to->has & FADE_HAS_DELAY_DOPPLER) {
        copy_map(&to->delay_doppler, &from->delay_doppler);
    }
}

static bool all_finite(const float *values, size_t count)
{
    if (count % 2 == 0 && isfinite(fade_energy((const fade_cf *)values, count / 2))) {
        return true;
    }
    /* The energy of large values can overflow too. */
    for (size_t i = 0; i < count; i++) {
        if (!isfinite(values[i])) {
            return false;
        }
    }
    return true;
}

static const char *profile_fault(const fade_profile *p, const fade_layout *layout)
{
    if (isinf(p->signal_power_lin)) {
        return "a signal power that is not finite";
    }
    if (p->n_bins == 0) {
        return NULL;
    }
    if (p->n_bins < FADE_MIN_PROFILE_BINS || p->n_bins > fade_profile_capacity(layout)) {
        return "a profile with too few or too many bins";
    }
    if (!(isfinite(p->first_s + p->step_s + p->n_snapshots + p->noise_moment) && p->step_s > 0 &&
          p->n_snapshots >= 1 && p->noise_moment >= 0)) {
        return "a profile without its delays, its count of snapshots or its noise's moment";
    }
    const double span_s = p->step_s * p->n_bins;
    if (!(p->resolution_s > 0 && p->resolution_s <= span_s / 4 && p->ambiguity_s >= 0 &&
          p->ambiguity_s <= span_s)) {
        return "a profile whose resolution or ambiguity does not fit its delays";
    }
    return all_finite(p->moments, profile_size(p, layout)) ? NULL : "a profile that is not finite";
}

const char *estimate_fault(const fade_estimate *e, const fade_layout *layout)
{
    const uint32_t read = e->has & e->wanted;
    if (e->n_paths > FADE_MAX_PATHS) {
        return "more paths than FADE_MAX_PATHS";
    }
    if (isinf(e->noise_power_lin) || e->noise_power_lin < 0 || isinf(e->doppler_spread_hz)) {
        return "an infinite or negative noise power or Doppler spread";
    }
    for (uint32_t i = 0; i < e->n_paths; i++) {
        const fade_path *p = &e->paths[i];
        if (!isfinite(p->power_lin) || p->power_lin < 0 || isinf(p->delay_s) || isinf(p->doa_deg) ||
            isinf(p->doppler_hz)) {
            return "a path that is not finite";
        }
    }
    if ((read & FADE_HAS_CHANNEL) &&
        !all_finite((const float *)e->channel, 2 * layout_channel_size(layout))) {
        return "a channel that is not finite";
    }
    if (((read & FADE_HAS_LINK_POWER) &&
         !all_finite(e->link_power, (size_t)e->n_paths * layout->n_tx * layout->n_rx)) ||
        ((read & FADE_HAS_ANGLE_SPECTRUM) && !all_finite(e->angle_spectrum, FADE_ANGLE_BINS)) ||
        ((read & FADE_HAS_DELAY_ANGLE) && !all_finite(e->delay_angle.power, MAP_CELLS)) ||
        ((read & FADE_HAS_DELAY_DOPPLER) && !all_finite(e->delay_doppler.power, MAP_CELLS))) {
        return "a power that is not finite";
    }
    return read & FADE_HAS_PROFILE ? profile_fault(&e->profile, layout) : NULL;
}

const char *detection_fault(const fade_detection *d, const fade_layout *layout)
{
    if (d->llr && !all_finite(d->llr, layout_bits(layout))) {
        return "soft bits that are not finite";
    }
    if (d->has_symbols &&
        !all_finite((const float *)d->symbols, 2 * layout->n_data * layout->n_tx)) {
        return "symbols that are not finite";
    }
    return NULL;
}
