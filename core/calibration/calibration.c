/* The file is JSON, and is read as the YAML that it also is, however an editor has saved it. */
#include "calibration.h"

#include "config/bind.h"
#include "config/rows.h"
#include "system/json.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FORMAT "fadescope-calibration"
enum { VERSION = 1 };

#define SECTION receiver_error
static const fade_param error_rows[] = {
    {FIELD(gain_db, FADE_PARAM_REAL), .unit = "dB", .min = -100, .max = 100},
    {FIELD(phase_deg, FADE_PARAM_REAL), .unit = "deg"},
    {FIELD(delay_s, FADE_PARAM_REAL), .unit = "s", .min = -1, .max = 1},
};
#undef SECTION

typedef struct {
    const char *format, *tuning_id;
    int64_t version;
    double carrier_hz;
    fade_list receivers;
} stored;

#define SECTION stored
static const fade_param file_rows[] = {
    {FIELD(format, FADE_PARAM_TEXT)},
    {FIELD(version, FADE_PARAM_INT)},
    {FIELD(carrier_hz, FADE_PARAM_REAL), OPTIONAL, .unit = "Hz"},
    {FIELD(tuning_id, FADE_PARAM_TEXT), .default_value.text = "0"},
    {FIELD(receivers, FADE_PARAM_TABLE), REQUIRED, .help = "one entry for each channel",
     .fields = error_rows, .n_fields = FADE_COUNT(error_rows), .item_size = sizeof(receiver_error)},
};

static fade_status read_tree(fade_arena *arena, const node *root, calibration *c, fade_error *err)
{
    const node *format = node_get(root, "format"), *version = node_get(root, "version");
    if (!format || !version || strcmp(format->text, FORMAT) != 0) {
        return node_error(root, err, "not a file from `fadescope calibrate`");
    }
    if (strtod(version->text, NULL) != VERSION) {
        return node_error(version, err, "this fadescope reads version %d; upgrade it", VERSION);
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
    memcpy(c->errors, file.receivers.items, c->n_channels * sizeof *c->errors);
    return FADE_OK;
}

fade_status calibration_load(const char *path, calibration *c, fade_error *err)
{
    fade_arena arena = {0};
    const node *root = tree_load(&arena, path, err);
    const fade_status status = root ? read_tree(&arena, root, c, err) : FADE_ERR_RANGE;
    fade_arena_free(&arena);
    return status;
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
    json_t *root = json_pack("{sssisossso}", "format", FORMAT, "version", VERSION, "carrier_hz",
                             json_figure(c->carrier_hz), "tuning_id", id, "receivers", receivers);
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
