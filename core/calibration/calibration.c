/* The file is JSON, and is read as the YAML that it also is, however an editor has saved it. */
#include "calibration.h"

#include "config/bind.h"
#include "config/rows.h"
#include "system/json.h"

#include <errno.h>
#include <fadescope/dsp.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FORMAT "fadescope-calibration"
/* A file without a response is written as version 1, which every release reads. */
enum { VERSION = 2, MOST_POINTS = 2048, MOST_VALUES = 50000 };
/* How far past its ends, in steps between points, a response is extended. */
#define REACH_STEPS 3.0
/* A dip is raised by no more than this. */
#define MOST_GAIN_DB 30.0

typedef struct {
    double gain_db, phase_deg, delay_s;
    fade_list response_gain_db, response_phase_deg;
} stored_receiver;

#define SECTION stored_receiver
static const fade_param error_rows[] = {
    {FIELD(gain_db, FADE_PARAM_REAL), .unit = "dB", .min = -100, .max = 100},
    {FIELD(phase_deg, FADE_PARAM_REAL), .unit = "deg"},
    {FIELD(delay_s, FADE_PARAM_REAL), .unit = "s", .min = -1, .max = 1},
    {FIELD(response_gain_db, FADE_PARAM_REALS), .unit = "dB", .min = -200, .max = 200},
    {FIELD(response_phase_deg, FADE_PARAM_REALS), .unit = "deg"},
};
#undef SECTION

typedef struct {
    const char *format, *tuning_id;
    int64_t version;
    double carrier_hz, sample_rate_hz;
    fade_list receivers, response_offsets_hz;
} stored;

#define SECTION stored
static const fade_param file_rows[] = {
    {FIELD(format, FADE_PARAM_TEXT)},
    {FIELD(version, FADE_PARAM_INT)},
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz"},
    {FIELD(tuning_id, FADE_PARAM_TEXT), .default_value.text = "0"},
    {FIELD(receivers, FADE_PARAM_TABLE), REQUIRED, .help = "one entry for each channel",
     .fields = error_rows, .n_fields = FADE_COUNT(error_rows),
     .item_size = sizeof(stored_receiver)},
    {FIELD(sample_rate_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz"},
    {FIELD(response_offsets_hz, FADE_PARAM_REALS), .unit = "Hz"},
};

size_t calibration_most_points(uint32_t n_channels)
{
    return MOST_VALUES / n_channels < MOST_POINTS ? MOST_VALUES / n_channels : MOST_POINTS;
}

bool calibration_reserve(calibration *c, size_t n_points)
{
    c->offsets_hz = calloc((1 + 2 * (size_t)c->n_channels) * n_points, sizeof(double));
    if (c->offsets_hz) {
        c->n_points = n_points;
        c->gains_db = c->offsets_hz + n_points;
        c->phases_deg = c->gains_db + c->n_channels * n_points;
    }
    return c->offsets_hz != NULL;
}

void calibration_clear(calibration *c)
{
    free(c->offsets_hz);
    c->offsets_hz = c->gains_db = c->phases_deg = NULL;
    c->n_points = 0;
}

bool calibration_response_fits(const calibration *c, double rate_hz, double carrier_hz)
{
    return c->n_points && !(fabs(c->sample_rate_hz / rate_hz - 1) > 1e-6) &&
           !(fabs(c->carrier_hz - carrier_hz) > 1);
}

fade_cf calibration_inverse(const calibration *c, uint32_t channel, double offset_hz)
{
    size_t low = 0;
    for (size_t high = c->n_points - 1; high - low > 1;) {
        *(c->offsets_hz[(low + high) / 2] <= offset_hz ? &low : &high) = (low + high) / 2;
    }
    const double *gain_db = c->gains_db + channel * c->n_points + low,
                 *phase_deg = c->phases_deg + channel * c->n_points + low;
    const double share =
        (offset_hz - c->offsets_hz[low]) / (c->offsets_hz[low + 1] - c->offsets_hz[low]);
    if (share < -REACH_STEPS || share > 1 + REACH_STEPS) {
        return NAN;
    }
    const double raise_db = fmin(MOST_GAIN_DB, -gain_db[0] - share * (gain_db[1] - gain_db[0]));
    return (float)pow(10, raise_db / 20) *
           fade_turn(-(phase_deg[0] + share * (phase_deg[1] - phase_deg[0])) / 360);
}

static fade_status read_receivers(const stored *file, const node *root, calibration *c,
                                  fade_error *err)
{
    const size_t count = file->response_offsets_hz.count, bytes = count * sizeof(double);
    const double *offsets_hz = file->response_offsets_hz.items;
    bool valid = count != 1;
    for (size_t i = 1; i < count; i++) {
        valid = valid && offsets_hz[i] > offsets_hz[i - 1];
    }
    const stored_receiver *all = file->receivers.items;
    for (size_t i = 0; i < c->n_channels; i++) {
        c->errors[i] = (receiver_error){all[i].gain_db, all[i].phase_deg, all[i].delay_s};
        valid = valid && all[i].response_gain_db.count == count &&
                all[i].response_phase_deg.count == count;
    }
    if (!valid) {
        return node_error(
            root, err,
            "response_offsets_hz must ascend, and each receiver needs a gain and a phase for each");
    }
    if (count && !calibration_reserve(c, count)) {
        return node_error(root, err, "no memory");
    }
    for (size_t i = 0; count && i < c->n_channels; i++) {
        memcpy(c->offsets_hz, offsets_hz, bytes);
        memcpy(c->gains_db + i * count, all[i].response_gain_db.items, bytes);
        memcpy(c->phases_deg + i * count, all[i].response_phase_deg.items, bytes);
    }
    return FADE_OK;
}

static fade_status read_tree(fade_arena *arena, const node *root, calibration *c, fade_error *err)
{
    const node *format = node_get(root, "format"), *version = node_get(root, "version");
    if (!format || !version || strcmp(format->text, FORMAT) != 0) {
        return node_error(root, err, "not a file from `fadescope calibrate`");
    }
    if (strtod(version->text, NULL) != 1 && strtod(version->text, NULL) != VERSION) {
        return node_error(version, err, "this fadescope reads versions 1 to %d; upgrade it",
                          VERSION);
    }
    stored file = {0};
    if (bind_map(arena, root, &PARAM_TABLE(file_rows, &file), 1, NULL, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (file.receivers.count == 0 || file.receivers.count > FADE_MAX_CHANNELS) {
        return node_error(root, err, "it must list 1 to %d receivers", FADE_MAX_CHANNELS);
    }
    c->n_channels = (uint32_t)file.receivers.count;
    c->carrier_hz = file.carrier_hz;
    c->tuning_id = strtoull(file.tuning_id, NULL, 16);
    c->sample_rate_hz = file.sample_rate_hz;
    return read_receivers(&file, root, c, err);
}

fade_status calibration_load(const char *path, calibration *c, fade_error *err)
{
    fade_arena arena = {0};
    const node *root = tree_load(&arena, path, err);
    const fade_status status = root ? read_tree(&arena, root, c, err) : FADE_ERR_RANGE;
    fade_arena_free(&arena);
    return status;
}

/* Rounded to 1e-5 of a dB, a degree or a hertz, which keeps the file short. */
static json_t *numbers(const double *values, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        json_array_append_new(list, json_real(rint(values[i] * 1e5) / 1e5));
    }
    return list;
}

static void add_response(const calibration *c, json_t *root)
{
    json_object_set_new(root, "version", json_integer(VERSION));
    json_object_set_new(root, "sample_rate_hz", json_figure(c->sample_rate_hz));
    json_object_set_new(root, "response_offsets_hz", numbers(c->offsets_hz, c->n_points));
    for (size_t i = 0; i < c->n_channels; i++) {
        json_t *entry = json_array_get(json_object_get(root, "receivers"), i);
        json_object_set_new(entry, "response_gain_db",
                            numbers(c->gains_db + i * c->n_points, c->n_points));
        json_object_set_new(entry, "response_phase_deg",
                            numbers(c->phases_deg + i * c->n_points, c->n_points));
    }
}

fade_status calibration_save(const char *path, const calibration *c, fade_error *err)
{
    char id[17], draft[PATH_MAX + 32];
    snprintf(id, sizeof id, "%016" PRIx64, c->tuning_id);
    snprintf(draft, sizeof draft, "%s.%d.tmp", path, (int)getpid());
    json_t *receivers = json_array();
    for (const receiver_error *e = c->errors; e < c->errors + c->n_channels; e++) {
        json_array_append_new(receivers, json_pack("{sfsfsf}", "gain_db", e->gain_db, "phase_deg",
                                                   e->phase_deg, "delay_s", e->delay_s));
    }
    json_t *root = json_pack("{sssisossso}", "format", FORMAT, "version", 1, "carrier_hz",
                             json_figure(c->carrier_hz), "tuning_id", id, "receivers", receivers);
    if (root && c->n_points) {
        add_response(c, root);
    }
    const bool saved = root &&
                       json_dump_file(root, draft, JSON_INDENT(1) | JSON_REAL_PRECISION(12)) == 0 &&
                       rename(draft, path) == 0;
    const int reason = errno;
    json_decref(root);
    if (!saved) {
        unlink(draft);
        return fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(reason));
    }
    return FADE_OK;
}
