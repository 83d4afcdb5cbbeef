/* The JSON body of an info message. Keys that a later version adds are ignored. */
#include "wire.h"

#include "metrics/report.h"

#include <math.h>

char *info_to_text(const stream_info *info)
{
    const fade_stream *s = &info->stream;
    json_t *root = json_pack("{sosbso}", "source", json_text(info->source), "ended", info->ended,
                             "heading_deg", json_figure(s->heading_deg));
    json_t *positions = json_array(), *offsets = json_array();
    for (uint32_t c = 0; c < s->n_channels; c++) {
        if (s->positions_m) {
            json_array_append_new(positions,
                                  json_pack("[ff]", s->positions_m[c].x, s->positions_m[c].y));
        }
        if (s->phase_offsets_deg) {
            json_array_append_new(offsets, json_figure(s->phase_offsets_deg[c]));
        }
    }
    json_object_set_new(root, "positions_m", positions);
    json_object_set_new(root, "phase_offsets_deg", offsets);
    json_object_set_new(root, "name", json_text(info->name));
    json_object_set_new(root, "latitude_deg", json_figure(info->place.latitude_deg));
    json_object_set_new(root, "longitude_deg", json_figure(info->place.longitude_deg));
    json_object_set_new(root, "course_deg", json_figure(info->place.course_deg));
    const playback_state *at = &info->playback;
    if (at->is_recording) {
        json_object_set_new(root, "playback",
                            json_pack("{sbsbsososo}", "seekable", at->is_seekable, "paused",
                                      at->paused, "position_s", json_figure(at->position_s),
                                      "duration_s", json_figure(at->duration_s), "speed",
                                      json_figure(at->speed)));
    }
    if (info->has_truth) {
        json_object_set_new(root, "truth",
                            json_pack("{so}", "paths", paths_json(info->paths, info->n_paths)));
    }
    char *text = json_dumps(root, JSON_COMPACT);
    json_decref(root);
    return text;
}

static double number(const json_t *value)
{
    return json_is_number(value) && fabs(json_number_value(value)) < 1e12 ? json_number_value(value)
                                                                          : NAN;
}

static bool read_geometry(const json_t *root, stream_info *info)
{
    const json_t *positions = json_object_get(root, "positions_m");
    const json_t *offsets = json_object_get(root, "phase_offsets_deg");
    const size_t n_positions = json_array_size(positions), n_offsets = json_array_size(offsets);
    const size_t count = n_positions ? n_positions : n_offsets;
    bool valid = count <= FADE_MAX_CHANNELS && (n_offsets == 0 || n_offsets == count);
    for (size_t c = 0; valid && c < count; c++) {
        const json_t *point = json_array_get(positions, c);
        info->positions_m[c] =
            (fade_point){number(json_array_get(point, 0)), number(json_array_get(point, 1))};
        info->phase_offsets_deg[c] = n_offsets ? number(json_array_get(offsets, c)) : 0;
        valid = isfinite(info->phase_offsets_deg[c] +
                         (n_positions ? info->positions_m[c].x + info->positions_m[c].y : 0));
    }
    info->stream = (fade_stream){.struct_size = sizeof info->stream,
                                 .live = true,
                                 .n_channels = (uint32_t)count,
                                 .positions_m = n_positions ? info->positions_m : NULL,
                                 .phase_offsets_deg = n_offsets ? info->phase_offsets_deg : NULL,
                                 .heading_deg = number(json_object_get(root, "heading_deg"))};
    return valid;
}

static void read_truth(const json_t *truth, stream_info *info)
{
    const json_t *paths = json_object_get(truth, "paths");
    info->has_truth = json_is_object(truth);
    info->n_paths = 0;
    for (size_t i = 0; i < json_array_size(paths) && i < FADE_MAX_PATHS; i++) {
        const json_t *item = json_array_get(paths, i);
        fade_path p = fade_path_unknown();
        p.delay_s = number(json_object_get(item, "delay_s"));
        p.power_lin = pow(10, number(json_object_get(item, "power_db")) / 10);
        p.doa_deg = number(json_object_get(item, "doa_deg"));
        p.doppler_hz = number(json_object_get(item, "doppler_hz"));
        p.doppler_spread_hz = number(json_object_get(item, "doppler_spread_hz"));
        if (p.power_lin > 0 && isfinite(p.power_lin)) {
            info->paths[info->n_paths++] = p;
        }
    }
}

static playback_state read_playback(const json_t *playback)
{
    const double speed = number(json_object_get(playback, "speed"));
    return (playback_state){.is_recording = json_is_object(playback),
                            .is_seekable = json_is_true(json_object_get(playback, "seekable")),
                            .paused = json_is_true(json_object_get(playback, "paused")),
                            .position_s = number(json_object_get(playback, "position_s")),
                            .duration_s = number(json_object_get(playback, "duration_s")),
                            .speed = speed > 0 ? speed : 1};
}

static receiver_place read_place(const json_t *root)
{
    const double latitude = number(json_object_get(root, "latitude_deg"));
    const double longitude = number(json_object_get(root, "longitude_deg"));
    const bool on_earth = fabs(latitude) <= 90 && fabs(longitude) <= 180;
    return (receiver_place){on_earth ? latitude : NAN, on_earth ? longitude : NAN,
                            number(json_object_get(root, "course_deg"))};
}

fade_status info_parse(const uint8_t *text, size_t size, stream_info *info, fade_error *err)
{
    json_t *root =
        size <= WIRE_MAX_INFO_BYTES ? json_loadb((const char *)text, size, 0, NULL) : NULL;
    const bool valid = json_is_object(root) && read_geometry(root, info);
    if (valid) {
        const char *source = json_string_value(json_object_get(root, "source"));
        snprintf(info->source, sizeof info->source, "%s", source ? source : "");
        const char *name = json_string_value(json_object_get(root, "name"));
        snprintf(info->name, sizeof info->name, "%s", name ? name : source ? source : "");
        info->playback = read_playback(json_object_get(root, "playback"));
        info->place = read_place(root);
        info->ended = json_is_true(json_object_get(root, "ended"));
        read_truth(json_object_get(root, "truth"), info);
    }
    json_decref(root);
    return valid ? FADE_OK
                 : fade_error_set(err, FADE_ERR_FORMAT,
                                  "an info message is not valid, or is over 64 KiB");
}

fade_status info_fit(stream_info *info, uint32_t n_channels, fade_error *err)
{
    const uint32_t described = info->stream.n_channels;
    if (n_channels > FADE_MAX_CHANNELS || (n_channels && described && described != n_channels)) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "an info message describes %u antennas for %u channels", described,
                              n_channels);
    }
    info->stream.n_channels = described ? described : n_channels;
    return FADE_OK;
}

void stream_info_copy(stream_info *to, const stream_info *from)
{
    *to = *from;
    to->stream.positions_m = from->stream.positions_m ? to->positions_m : NULL;
    to->stream.phase_offsets_deg = from->stream.phase_offsets_deg ? to->phase_offsets_deg : NULL;
}
