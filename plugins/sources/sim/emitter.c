#include "emitter.h"

#include "kernels.h"

#include <string.h>

static double path_power(const sim_paths *paths)
{
    double total = 0;
    for (uint32_t p = 0; p < paths->count; p++) {
        total += paths->items[p].power_lin;
    }
    return total;
}

double sim_emitter_element_power(const sim_emitter *e)
{
    return path_power(&e->channel.paths) * (e->transmitter ? e->transmitter->element_power : 1);
}

double sim_emitter_sample_power(const sim_emitter *e)
{
    return path_power(&e->channel.paths) * (e->transmitter ? e->transmitter->sample_power : 1);
}

fade_status sim_emitter_start(sim_emitter *e, const sim_format *format,
                              const sim_receiver *receiver, double gain_lin, fade_arena *arena,
                              fade_error *err)
{
    const uint32_t n_tx = e->transmitter ? e->transmitter->n_tx : 1;
    if (sim_channel_init(&e->channel, receiver, n_tx, gain_lin, e->seed, arena) != FADE_OK) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the channel");
    }
    if (e->transmitter) {
        e->symbols = sim_symbols_create(format, e->transmitter, &e->channel, err);
    } else {
        e->noiselike = sim_noiselike_create(&e->channel, e->seed, err);
    }
    return e->symbols || e->noiselike ? FADE_OK : err->code;
}

fade_status sim_emitter_chunk(sim_emitter *e, int64_t first, bool add, fade_cf *out,
                              fade_error *err)
{
    for (size_t done = 0; done < SIM_CHUNK;) {
        const sim_segment *s = e->segment;
        const size_t used = s ? (size_t)(first + (int64_t)done - s->first) : 0;
        if (!s || used >= s->count) {
            e->segment =
                e->symbols ? sim_symbols_next(e->symbols, err) : sim_noiselike_next(e->noiselike);
            if (!e->segment) {
                return err->code;
            }
            continue;
        }
        const size_t left = s->count - used, n = left < SIM_CHUNK - done ? left : SIM_CHUNK - done;
        for (size_t rx = 0; rx < e->channel.receiver->n_channels; rx++) {
            fade_cf *to = out + rx * SIM_CHUNK + done;
            const fade_cf *from = s->silent ? NULL : s->samples + rx * s->capacity + used;
            if (from && add) {
                sim_add_scaled(to, from, 1, n);
            } else if (from) {
                memcpy(to, from, n * sizeof *to);
            } else if (!add) {
                memset(to, 0, n * sizeof *to);
            }
        }
        done += n;
    }
    return FADE_OK;
}

void sim_emitter_free(sim_emitter *e)
{
    sim_symbols_destroy(e->symbols);
    sim_noiselike_destroy(e->noiselike);
    if (e->transmitter) {
        e->transmitter->destroy(e->transmitter);
    }
}
