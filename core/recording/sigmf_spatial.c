/* The spatial extension. Its +x is boresight, +y left and +z up; our +y is boresight and +x right.
 * Both measure azimuth clockwise from boresight. */
#include "sigmf.h"

#include <math.h>

/* Heights that differ by less are rounding. */
#define LEVEL_M 1e-4

static const char *const array_keys[] = {"spatial:element_geometry", "spatial:phase_offset",
                                         "spatial:aperture_azimuth", "spatial:aperture_bearing",
                                         "spatial:aperture_rotation"};

/* A stream has one array, so each key counts as the first capture of normal data gives it. Returns
 * those keys as an object. */
static json_t *first_values(const fade_recording *r, const track *t, const json_t *captures)
{
    json_t *values = json_object();
    for (size_t k = 0; k < FADE_COUNT(array_keys); k++) {
        for (size_t i = 0; i < json_array_size(captures); i++) {
            json_t *value = metadata_get(json_array_get(captures, i), array_keys[k]);
            const json_t *first = json_object_get(values, array_keys[k]);
            if (!value || t->segments[i].is_calibration) {
                continue;
            }
            if (!first) {
                json_object_set(values, array_keys[k], value);
            } else if (!json_equal(first, value)) {
                fade_warn(&r->log, "%s: %s changes in captures[%zu]; its first value is kept",
                          r->name, array_keys[k], i);
                break;
            }
        }
    }
    return values;
}

static bool read_point(const json_t *point, double xyz_m[3])
{
    bool valid = json_array_size(point) == 3;
    for (size_t axis = 0; axis < 3 && valid; axis++) {
        valid = metadata_to_real(json_array_get(point, axis), &xyz_m[axis]) &&
                fabs(xyz_m[axis]) < FADE_LIGHT_MPS;
    }
    return valid;
}

static fade_status place_antennas(fade_recording *r, track *t, const json_t *geometry,
                                  double roll_deg, fade_error *err)
{
    /* The list covers either this file's channels or the whole array. */
    const size_t n = json_array_size(geometry), first = n == t->n_channels ? 0 : t->first_element;
    if (first + t->n_channels > n) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "spatial:element_geometry has %zu points, too few for %u channels "
                              "from spatial:channel_index %u",
                              n, t->n_channels, t->first_element);
    }
    fade_point *positions_m = fade_arena_alloc(&r->arena, t->n_channels, sizeof *positions_m);
    if (!positions_m) {
        return out_of_memory(err);
    }
    const double roll_rad = fmod(roll_deg, 360) * FADE_PI / 180;
    double lowest_m = INFINITY, highest_m = -INFINITY;
    for (size_t i = 0; i < n; i++) {
        json_t *element = json_array_get(geometry, i);
        const bool is_ours = i >= first && i < first + t->n_channels;
        double p[3];
        if (!read_point(metadata_get(element, "point"), p)) {
            if (!metadata_get(element, "unknown")) {
                return fade_error_set(err, FADE_ERR_FORMAT,
                                      "spatial:element_geometry[%zu] must be {\"point\": [x, y, "
                                      "z]} in metres, or {\"unknown\": true}",
                                      i);
            }
            if (is_ours) {
                fade_warn(&r->log, "%s does not know where antenna %zu is", r->name, i);
                return FADE_OK;
            }
            continue;
        }
        const double left_m = p[1] * cos(roll_rad) - p[2] * sin(roll_rad);
        const double up_m = p[1] * sin(roll_rad) + p[2] * cos(roll_rad);
        lowest_m = fmin(lowest_m, up_m);
        highest_m = fmax(highest_m, up_m);
        if (is_ours) {
            positions_m[i - first] = (fade_point){.x = 0 - left_m, .y = p[0]};
        }
    }
    if (highest_m - lowest_m > LEVEL_M && first == 0) {
        fade_warn(&r->log,
                  "%s: its antennas differ in height by %.3g m, so bearings hold only for signals "
                  "from the horizon",
                  r->name, highest_m - lowest_m);
    }
    t->positions_m = positions_m;
    return FADE_OK;
}

/* The extension has one phase for a whole file, so our recordings list one for each channel. */
static fade_status read_phases(fade_recording *r, track *t, const json_t *list, double common_deg,
                               fade_error *err)
{
    if (!list && common_deg == 0) {
        return FADE_OK;
    }
    t->phase_offsets_deg = fade_arena_alloc(&r->arena, t->n_channels, sizeof(double));
    if (!t->phase_offsets_deg) {
        return out_of_memory(err);
    }
    for (uint32_t i = 0; i < t->n_channels; i++) {
        double own_deg = 0;
        if (list && (json_array_size(list) != t->n_channels ||
                     !metadata_to_real(json_array_get(list, i), &own_deg))) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "fadescope:phase_offsets_deg must hold %u numbers",
                                  t->n_channels);
        }
        t->phase_offsets_deg[i] = fmod(common_deg, 360) + fmod(own_deg, 360);
    }
    return FADE_OK;
}

fade_status sigmf_describe_array(fade_recording *r, track *t, json_t *global, json_t *captures,
                                 json_t *collection, fade_error *err)
{
    json_t *values = first_values(r, t, captures);
    uint64_t first_element = t->first_element;
    double phase_deg = 0, roll_deg = 0;
    metadata_count(global, "spatial:channel_index", UINT16_MAX, &first_element, err);
    metadata_real(values, "spatial:phase_offset", &phase_deg, err);
    metadata_real(values, "spatial:aperture_rotation", &roll_deg, err);
    metadata_real(values, "spatial:aperture_azimuth", &t->heading_deg, err);
    metadata_real(metadata_get(values, "spatial:aperture_bearing"), "azimuth", &t->heading_deg,
                  err);
    t->first_element = (uint32_t)first_element;
    const json_t *phases = metadata_list(global, "fadescope:phase_offsets_deg", err);
    const json_t *geometry = metadata_list(values, "spatial:element_geometry", err);
    if (!geometry) {
        geometry = metadata_list(collection, "spatial:element_geometry", err);
    }
    if (err->code == FADE_OK && geometry) {
        place_antennas(r, t, geometry, roll_deg, err);
    }
    if (err->code == FADE_OK) {
        read_phases(r, t, phases, phase_deg, err);
    }
    json_decref(values);
    return err->code;
}
