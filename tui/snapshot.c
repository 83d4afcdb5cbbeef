#include "view_model.h"

#include <errno.h>
#include <string.h>

static json_t *numbers(const float *values, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        json_array_append_new(list, json_figure(values[i]));
    }
    return list;
}

static json_t *map_json(const fade_map *map, const float *cells)
{
    return json_pack("{sososososo}", "delay_first_s", json_figure(map->delay_first_s),
                     "delay_last_s", json_figure(map->delay_last_s), "first",
                     json_figure(map->first), "last", json_figure(map->last), "power_lin",
                     numbers(cells, (size_t)FADE_MAP_SIZE * FADE_MAP_SIZE));
}

static json_t *stage_json(const view_model *b, const plugin_view *s)
{
    const plugin_description plugin = {.kind = s->is_detector ? FADE_DETECTOR : FADE_ESTIMATOR};
    json_t *line = report_json(
        &s->report, &(report_subject){s->name, &plugin, &b->shown.shape.layout, &b->shown.shape});
    json_object_del(line, "figures");
    json_object_set_new(line, "stale", json_boolean(view_model_is_stale(b, s)));
    if (s->is_detector) {
        json_object_set_new(line, "constellation_iq",
                            numbers((const float *)s->constellation, 2 * (size_t)s->n_points));
        return line;
    }
    json_object_set_new(line, "delay_profile",
                        json_pack("{sososo}", "first_s", json_figure(s->profile.first_s), "step_s",
                                  json_figure(s->profile.step_s), "power_lin",
                                  numbers(s->profile.power, s->profile.count)));
    if (s->n_responses) {
        json_object_set_new(line, "response",
                            json_pack("{sisososo}", "link", b->link_shown, "first_hz",
                                      json_figure(b->shown.low_hz), "last_hz",
                                      json_figure(b->shown.high_hz), "power_db",
                                      numbers(s->response_db[(s->n_responses - 1) % WATERFALL_ROWS],
                                              RESPONSE_POINTS)));
    }
    if (s->has & FADE_HAS_ANGLE_SPECTRUM) {
        json_object_set_new(line, "angle_spectrum_lin",
                            numbers(s->angle_spectrum, FADE_ANGLE_BINS));
    }
    if (s->has & FADE_HAS_DELAY_ANGLE) {
        json_object_set_new(line, "delay_angle", map_json(&s->maps[0], s->cells[0]));
    }
    if (s->has & FADE_HAS_DELAY_DOPPLER) {
        json_object_set_new(line, "delay_doppler", map_json(&s->maps[1], s->cells[1]));
    }
    return line;
}

fade_status view_model_save(const view_model *b, const char *path, fade_error *err)
{
    json_t *results = json_array();
    for (const plugin_view *s = b->shown.plugins; s < b->shown.plugins + b->shown.n_plugins; s++) {
        if (s->updated_s > 0) {
            json_array_append_new(results, stage_json(b, s));
        }
    }
    json_t *root =
        json_pack("{sssisosososo}", "format", "fadescope-snapshot", "version", 1, "signal",
                  json_text(b->shown.shape.title), "sample_rate_hz", json_figure(b->format.rate_hz),
                  "carrier_hz", json_figure(b->format.carrier_hz), "results", results);
    if (b->n_antennas && b->n_spectra) {
        json_object_set_new(root, "spectrum",
                            json_pack("{siso}", "rx", b->link_shown % b->n_antennas, "power_dbfs",
                                      numbers(view_model_spectrum(b, 0), SPECTRUM_POINTS)));
    }
    if (b->has_truth) {
        json_object_set_new(root, "true_paths", paths_json(b->truth.paths, b->truth.n_paths));
    }
    FILE *file = fopen(path, "wxe");
    const bool written = file && json_dumpf(root, file, JSON_COMPACT | JSON_REAL_PRECISION(9)) == 0;
    const bool saved = file && fclose(file) == 0 && written;
    const int reason = errno;
    json_decref(root);
    return saved ? FADE_OK
                 : fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(reason));
}
