#include "report.h"

#include <math.h>

double coherence_bandwidth_hz(double rms_s, double factor)
{
    return rms_s > 0 ? 1 / (factor * rms_s) : NAN;
}

static void put(json_t *object, const char *key, double value)
{
    json_object_set_new_nocheck(object, key, json_figure(value));
}

static void put_count(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new_nocheck(object, key, json_integer((json_int_t)value));
}

static void put_interval(json_t *object, const char *key, fade_interval interval)
{
    const bool known = isfinite(interval.low) && isfinite(interval.high);
    json_object_set_new_nocheck(
        object, key, known ? json_pack("[ff]", interval.low, interval.high) : json_null());
}

static json_t *flags_json(uint32_t flags)
{
    json_t *list = json_array();
    for (uint32_t bit = 0; flag_name(bit); bit++) {
        if (flags >> bit & 1U) {
            json_array_append_new(list, json_string(flag_name(bit)));
        }
    }
    return list;
}

static json_t *put_delays(json_t *object, const delay_stats *d)
{
    put(object, "min_delay_s", d->min_s);
    put(object, "max_delay_s", d->max_s);
    put(object, "mean_delay_s", d->mean_s);
    put(object, "rms_delay_spread_s", d->rms_s);
    put(object, "coherence_bw_90_hz", coherence_bandwidth_hz(d->rms_s, 50));
    put(object, "coherence_bw_50_hz", coherence_bandwidth_hz(d->rms_s, 5));
    return object;
}

static json_t *antennas_json(const delay_stats *stats, uint32_t count)
{
    json_t *list = json_array();
    for (uint32_t i = 0; i < count; i++) {
        json_array_append_new(list, put_delays(json_object(), &stats[i]));
    }
    return list;
}

json_t *paths_json(const fade_path *paths, uint32_t n_paths)
{
    json_t *list = json_array();
    for (const fade_path *p = paths; p < paths + n_paths; p++) {
        json_t *path = json_object();
        put(path, "delay_s", p->delay_s);
        put(path, "power_db", 10 * log10(p->power_lin / paths->power_lin));
        put(path, "doa_deg", p->doa_deg);
        put(path, "doppler_hz", p->doppler_hz);
        put(path, "doppler_spread_hz", p->doppler_spread_hz);
        put(path, "delay_std_s", p->delay_std_s);
        put(path, "doa_std_deg", p->doa_std_deg);
        put(path, "doppler_std_hz", p->doppler_std_hz);
        json_array_append_new(list, path);
    }
    return list;
}

static void put_channel(json_t *line, const report *r, const report_subject *subject)
{
    const channel_figures *c = &r->channel;
    put(line, "snr_db", c->snr_db);
    put(line, "power_db", c->power_db);
    put(line, "pilot_power_dbfs", c->pilot_power_dbfs);
    put(line, "pilot_power_dbm", c->pilot_power_dbm);
    put(line, "k_factor_db", c->k_factor_db);
    put_delays(line, &c->delay);
    put_interval(line, "rms_delay_spread_interval_s", c->rms_interval_s);
    put(line, "measured_bw_90_hz", c->measured_bw_90_hz);
    put(line, "measured_bw_50_hz", c->measured_bw_50_hz);
    put(line, "doa_deg", c->doa_deg);
    put(line, "doa_std_deg", c->doa_std_deg);
    put_interval(line, "doa_interval_deg", c->doa_interval_deg);
    put(line, "doa_mirror_deg", c->doa_mirror_deg);
    put(line, "bearing_deg", c->bearing_deg);
    put(line, "angular_spread_deg", c->angular_spread_deg);
    put(line, "doppler_hz", c->doppler_hz);
    put(line, "doppler_spread_hz", c->doppler_spread_hz);
    put(line, "coherence_time_s", c->coherence_time_s);
    put(line, "hidden_error_db", c->hidden_error_db);
    put(line, "cfo_hz", r->cfo_hz);
    put(line, "clock_ppm", r->clock_ppm);
    put_fields(line, subject->shape->fields, SHAPE_FIELDS);
    put_fields(line, r->fields, FRAME_FIELDS);
    const frame_scorer *scorer = subject->shape->scorer;
    for (size_t i = 0; scorer && scorer->names[i]; i++) {
        put(line, scorer->names[i], c->scores[i]);
    }
}

static void put_detector(json_t *line, const detector_figures *d)
{
    put(line, "evm_percent", d->evm_percent);
    put(line, "raw_ber", d->raw_ber);
    put(line, "ber", d->ber);
    put(line, "bler", d->bler);
    put_count(line, "raw_bits", d->score.raw_bits);
    put_count(line, "blocks", d->score.blocks);
    put(line, "sinr_before_db", d->sinr_before_db);
    put(line, "sinr_after_db", d->sinr_after_db);
}

json_t *report_json(const report *r, const report_subject *subject)
{
    const bool estimator = subject->plugin->kind == FADE_ESTIMATOR;
    json_t *line = json_object(), *figures = json_object();
    if (!estimator) {
        json_object_set_new(line, "event", json_string("detection"));
    }
    json_object_set_new(line, estimator ? "estimator" : "detector", json_text(subject->name));
    json_object_set_new(line, "transmitter", json_text(subject->shape->transmitter));
    put(line, "carrier_hz", subject->layout->carrier_hz);
    put_count(line, r->is_summary ? "frames" : "frame", r->frame);
    put(line, "time_s", r->time_s);
    if (estimator) {
        put_channel(line, r, subject);
    } else {
        put_detector(line, &r->detector);
    }
    json_object_set_new(line, "flags", flags_json(r->flags));
    json_object_set_new(line, "note", r->note[0] ? json_text(r->note) : json_null());
    const char *const *names = subject->plugin->figure_names;
    for (size_t i = 0; names && names[i]; i++) {
        json_object_set_new(figures, names[i], json_figure(r->figures[i]));
    }
    json_object_set_new(line, "figures", figures);
    if (estimator) {
        json_object_set_new(line, "paths", paths_json(r->channel.paths, r->channel.n_paths));
        json_object_set_new(line, "per_tx", antennas_json(r->channel.tx, subject->layout->n_tx));
        json_object_set_new(line, "per_rx", antennas_json(r->channel.rx, subject->layout->n_rx));
    }
    return line;
}
