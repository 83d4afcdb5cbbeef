#include "config.h"

#include <math.h>

static bool has_activity(const sim_activity *a)
{
    return !isnan(a->band_hz.low) || !isnan(a->burst_s) || !isnan(a->burst_period_s);
}

fade_status sim_check_keys(const sim_config *c, fade_waveform_type type, fade_error *err)
{
    bool cell_keys = c->prb != FADE_ABSENT || c->duplex != FADE_ABSENT ||
                     c->prefix != FADE_ABSENT || c->tdd_config != FADE_ABSENT;
    bool noise_keys = has_activity(&c->activity);
    bool symbol_keys = !isnan(c->radio.filter_hz) || c->radio.port_skew_s != 0;
    const sim_path_config *paths = c->paths.items;
    for (size_t i = 0; i < c->paths.count; i++) {
        noise_keys |= has_activity(&paths[i].activity);
    }
    const sim_emitter_config *interferers = c->interferers.items;
    for (size_t i = 0; i < c->interferers.count; i++) {
        cell_keys |= interferers[i].cell_id != FADE_ABSENT;
        noise_keys |= has_activity(&interferers[i].activity);
        symbol_keys |= !isnan(interferers[i].load);
    }
    const bool lte = type == FADE_WAVEFORM_LTE, wifi = type == FADE_WAVEFORM_WIFI;
    const bool nr = type == FADE_WAVEFORM_NR, blind = type == FADE_WAVEFORM_BLIND;
    const struct {
        bool broken;
        const char *rule;
    } rules[] = {
        {cell_keys && !lte, "prb, duplex, tdd_config, prefix and an interferer's cell_id are only "
                            "for the waveform lte"},
        {c->cell_id != FADE_ABSENT && !lte && !nr, "cell_id is only for the waveform lte, or nr"},
        {c->ports != FADE_ABSENT && !lte && !wifi, "ports is only for the waveform lte, or wifi"},
        {noise_keys && !blind,
         "band_hz, burst_s and burst_period_s are only for the waveform blind"},
        {symbol_keys && blind, "filter_hz, port_skew_s and load are not for the waveform blind"},
        {(c->mcs != FADE_ABSENT || c->packet_bytes != FADE_ABSENT || !isnan(c->busy_share)) &&
             !wifi,
         "mcs, packet_bytes and busy_share are only for the waveform wifi"},
        {(!isnan(c->spacing_hz) || !isnan(c->ssb_offset_hz)) && !nr,
         "spacing_hz and ssb_offset_hz are only for the waveform nr"},
        {c->other_transmitters.count > 0 && !wifi && !nr,
         "other_transmitters is only for the waveforms wifi and nr; use interferers"},
    };
    if (type == FADE_WAVEFORM_CSI) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "the waveform csi is measured channel state, not a signal that can "
                              "be sent; use any other waveform");
    }
    for (size_t i = 0; i < FADE_COUNT(rules); i++) {
        if (rules[i].broken) {
            return fade_error_set(err, FADE_ERR_RANGE, "%s", rules[i].rule);
        }
    }
    const bool too_many_others = c->other_transmitters.count > SIM_MAX_LISTED;
    if (too_many_others || c->interferers.count > SIM_MAX_LISTED) {
        return fade_error_set(err, FADE_ERR_RANGE, "%zu %s are more than the limit of %d",
                              too_many_others ? c->other_transmitters.count : c->interferers.count,
                              too_many_others ? "other transmitters" : "interferers",
                              SIM_MAX_LISTED);
    }
    return FADE_OK;
}
