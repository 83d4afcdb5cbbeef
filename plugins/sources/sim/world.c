#include "world.h"

#include "kernels.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Room for the peaks of a Gaussian signal on top of those of its fading. */
static const double integer_level_db = -18;

/* Emitter 0 is the wanted signal, the interferers follow, and then the other transmitters. */
static bool is_interferer(const sim_config *config, uint32_t emitter)
{
    return emitter > 0 && emitter <= config->interferers.count;
}

/* The number of a station or beam. */
static uint32_t turn_of(const sim_config *config, uint32_t emitter)
{
    return emitter ? emitter - (uint32_t)config->interferers.count : 0;
}

static const sim_emitter_config *config_of(const sim_config *config, uint32_t emitter)
{
    const sim_emitter_config *interferers = config->interferers.items;
    const sim_emitter_config *others = config->other_transmitters.items;
    return emitter == 0                     ? NULL
           : is_interferer(config, emitter) ? &interferers[emitter - 1]
                                            : &others[turn_of(config, emitter) - 1];
}

static fade_status plan_emitter(sim_world *w, uint32_t index, const fade_log *log, fade_error *err)
{
    const sim_emitter_config *own = config_of(w->config, index);
    const fade_waveform_type type = w->format.signal.type;
    sim_emitter *e = &w->emitters[index];
    e->seed = sim_subseed((uint64_t)w->config->seed, SIM_DRAW_EMITTER, index);
    e->channel.cfo_hz = own ? own->cfo_hz : 0;
    const fade_status status =
        own ? sim_other_paths(w->config, own, e->seed, &e->channel.paths, err)
            : sim_wanted_paths(w->config, e->seed, log, &e->channel.paths, err);
    if (status != FADE_OK || type == FADE_WAVEFORM_BLIND) {
        return status;
    }
    if (is_interferer(w->config, index) ||
        (type != FADE_WAVEFORM_WIFI && type != FADE_WAVEFORM_NR)) {
        e->transmitter = sim_frames_create(&w->format, own, e->seed, err);
    } else if (type == FADE_WAVEFORM_WIFI) {
        e->transmitter =
            sim_wifi_create(&w->format, w->config, turn_of(w->config, index), e->seed, err);
    } else {
        e->transmitter = sim_nr_create(&w->format, w->config, turn_of(w->config, index), err);
    }
    return e->transmitter ? FADE_OK : err->code;
}

static bool has_directions(const sim_world *w)
{
    bool any = false;
    for (uint32_t i = 0; i < w->n_emitters; i++) {
        const sim_paths *paths = &w->emitters[i].channel.paths;
        for (uint32_t p = 0; p < paths->count; p++) {
            any |= !isnan(paths->items[p].doa_deg);
        }
    }
    return any;
}

static bool has_no_channel(const sim_world *w)
{
    return w->emitters[0].channel.paths.wired && w->n_emitters == 1;
}

static uint32_t count_channels(const sim_world *w, const fade_context *context)
{
    if (w->config->channels != FADE_ABSENT) {
        return (uint32_t)w->config->channels;
    }
    return has_no_channel(w)      ? w->format.signal.n_tx
           : context->positions_m ? context->n_positions
                                  : 1;
}

static fade_status place_antennas(sim_world *w, const fade_context *context, fade_arena *arena,
                                  fade_error *err)
{
    const uint32_t n = w->receiver.n_channels = count_channels(w, context);
    fade_point *metres = fade_arena_alloc(arena, n, sizeof *metres);
    fade_point *positions = fade_arena_alloc(arena, n, sizeof *positions);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    if (context->positions_m && context->n_positions == n) {
        w->positions_m = memcpy(metres, context->positions_m, n * sizeof *metres);
    } else if (context->positions_m && !has_no_channel(w)) {
        return fade_error_set(err, FADE_ERR_RANGE, "channels is %u, but the array has %u positions",
                              n, context->n_positions);
    } else if (!context->positions_m && context->place &&
               context->place(context->array, n, metres)) {
        w->positions_m = metres;
    } else if (n > 1 && has_directions(w)) {
        fade_warn(context->log, "no array is configured, so the simulated antennas stand in a "
                                "line, half a wavelength apart");
    }
    const double per_m = w->config->carrier_hz / FADE_LIGHT_MPS;
    for (uint32_t i = 0; i < n; i++) {
        positions[i] = w->positions_m ? (fade_point){metres[i].x * per_m, metres[i].y * per_m}
                                      : (fade_point){i / 2.0, 0};
    }
    w->receiver.positions = positions;
    return FADE_OK;
}

/* Finds each emitter's gain and the noise from the ratios asked for, then scales them together. */
static void set_levels(sim_world *w, double *gains_lin)
{
    const sim_config *c = w->config;
    sim_paths *wanted = &w->emitters[0].channel.paths;
    if (wanted->wired) {
        /* A path's power is its mean over all pairs, most of which have no wire. */
        wanted->items[0].power_lin /= fmin(w->format.signal.n_tx, w->receiver.n_channels);
    }
    const double signal_lin = sim_emitter_element_power(&w->emitters[0]);
    w->noise_power_lin = isnan(c->snr_db) ? 0 : signal_lin * pow(10, -c->snr_db / 10);
    double total_lin = w->noise_power_lin;
    for (uint32_t i = 0; i < w->n_emitters; i++) {
        if (is_interferer(c, i)) {
            gains_lin[i] = signal_lin * pow(10, -config_of(c, i)->sir_db / 10);
        } else {
            gains_lin[i] = i ? signal_lin * pow(10, config_of(c, i)->power_db / 10) /
                                   sim_emitter_element_power(&w->emitters[i])
                             : 1;
        }
        total_lin += gains_lin[i] * sim_emitter_sample_power(&w->emitters[i]);
    }
    const bool integers = FADE_CF32 + c->sample_type != FADE_CF32;
    const double level_db = isnan(c->level_db) && integers ? integer_level_db : c->level_db;
    if (!isnan(level_db) && total_lin > 0) {
        const double scale_lin = pow(10, level_db / 10) / total_lin;
        w->noise_power_lin *= scale_lin;
        for (uint32_t i = 0; i < w->n_emitters; i++) {
            gains_lin[i] *= scale_lin;
        }
    }
}

static fade_status name_emitter(const sim_config *config, uint32_t emitter, fade_status status,
                                fade_error *err)
{
    if (status == FADE_OK || emitter == 0) {
        return status;
    }
    return is_interferer(config, emitter)
               ? fade_error_prefix(err, "interferer %u", emitter)
               : fade_error_prefix(err, "other transmitter %u", turn_of(config, emitter));
}

static fade_status start(sim_world *w, const fade_context *context, fade_arena *arena,
                         fade_error *err)
{
    fade_status status = FADE_OK;
    for (uint32_t i = 0; i < w->n_emitters && status == FADE_OK; i++) {
        status = name_emitter(w->config, i, plan_emitter(w, i, context->log, err), err);
    }
    status = status == FADE_OK ? place_antennas(w, context, arena, err) : status;
    if (status != FADE_OK) {
        return status;
    }
    double gains_lin[1 + 2 * SIM_MAX_LISTED] = {0};
    set_levels(w, gains_lin);
    for (uint32_t i = 0; i < w->n_emitters && status == FADE_OK; i++) {
        status =
            sim_emitter_start(&w->emitters[i], &w->format, &w->receiver, gains_lin[i], arena, err);
        status = name_emitter(w->config, i, status, err);
    }
    return status;
}

fade_status sim_world_init(sim_world *w, const sim_config *config, const fade_context *context,
                           fade_arena *arena, fade_error *err)
{
    if (!context->signal) {
        return fade_error_set(err, FADE_ERR_RANGE, "there is no waveform to send");
    }
    fade_status status = sim_check_keys(config, context->signal->type, err);
    if (status == FADE_OK) {
        status = sim_format_init(&w->format, config, context->signal, arena, err);
    }
    if (status != FADE_OK) {
        return status;
    }
    w->config = config;
    w->receiver.rate_hz = w->format.rate_hz;
    w->receiver.start_sample = config->start_sample;
    /* Noise has no clock to be wrong. */
    const bool blind = context->signal->type == FADE_WAVEFORM_BLIND;
    w->receiver.clock_error = blind ? 0 : config->clock_ppm * 1e-6;
    w->carrier = fade_arena_alloc(arena, SIM_CHUNK, sizeof *w->carrier);
    const size_t n_emitters = 1 + config->interferers.count + config->other_transmitters.count;
    w->emitters = fade_arena_alloc(arena, n_emitters, sizeof *w->emitters);
    if (arena->failed) {
        return FADE_ERR_NOMEM;
    }
    w->n_emitters = (uint32_t)n_emitters;
    return start(w, context, arena, err);
}

fade_status sim_world_chunk(sim_world *w, int64_t chunk, fade_cf *out, fade_error *err)
{
    const int64_t first = chunk * SIM_CHUNK;
    for (uint32_t i = 0; i < w->n_emitters; i++) {
        const fade_status status = sim_emitter_chunk(&w->emitters[i], first, i > 0, out, err);
        if (status != FADE_OK) {
            return status;
        }
    }
    const double step_cycles = w->config->cfo_hz / w->receiver.rate_hz;
    if (step_cycles != 0) {
        fade_ramp(w->carrier, SIM_CHUNK, (double)first * step_cycles, step_cycles);
    }
    for (uint32_t rx = 0; rx < w->receiver.n_channels; rx++, out += SIM_CHUNK) {
        if (step_cycles != 0) {
            sim_multiply(out, out, w->carrier, SIM_CHUNK);
        }
        if (w->noise_power_lin > 0) {
            sim_add_noise(out, sim_subseed((uint64_t)w->config->seed, SIM_DRAW_NOISE, rx), chunk,
                          (float)sqrt(w->noise_power_lin));
        }
    }
    return FADE_OK;
}

void sim_world_free(sim_world *w)
{
    for (uint32_t i = 0; i < w->n_emitters; i++) {
        sim_emitter_free(&w->emitters[i]);
    }
}
