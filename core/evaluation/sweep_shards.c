/* Shards keep every sum exactly, so that merged they equal one run. */
#include "sweep.h"

#include <errno.h>
#include <string.h>

fade_status shard_save(const json_t *sweep, const char *path, fade_error *err)
{
    return json_dump_file(sweep, path, JSON_COMPACT | JSON_REAL_PRECISION(17)) == 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
}

static json_t *shard_load(const char *path, fade_error *err)
{
    json_error_t why;
    json_t *shard = json_load_file(path, 0, &why), *values = NULL, *runs = NULL;
    const char *format = "", *id = NULL, *key = NULL;
    json_int_t version = 0, trials = 0;
    bool valid =
        shard &&
        json_unpack(shard, "{sssIsssssosIso}", "format", &format, "version", &version, "id", &id,
                    "key", &key, "values", &values, "trials", &trials, "runs", &runs) == 0 &&
        strcmp(format, "fadescope-sweep") == 0 && version == 1 && trials > 0 && trials < 1 << 24 &&
        json_array_size(values) > 0 &&
        json_array_size(runs) == json_array_size(values) * (size_t)trials;
    for (size_t v = 0; valid && v < json_array_size(values); v++) {
        valid = json_is_string(json_array_get(values, v));
    }
    if (!valid) {
        fade_error_set(err, FADE_ERR_RANGE, "%s: %s", path,
                       shard ? "not a shard of version 1 from `fadescope sweep`" : why.text);
        json_decref(shard);
    }
    return valid ? shard : NULL;
}

static fade_status absorb(json_t *merged, const char *path, fade_error *err)
{
    json_t *shard = shard_load(path, err), *runs = json_object_get(merged, "runs");
    const bool fits =
        shard && json_equal(json_object_get(shard, "id"), json_object_get(merged, "id"));
    for (size_t i = 0; fits && i < json_array_size(runs); i++) {
        json_t *run = json_array_get(json_object_get(shard, "runs"), i);
        if (json_is_array(run)) {
            json_array_set(runs, i, run);
        }
    }
    sweep_set_aside(merged, json_object_get(shard, "set_aside"));
    if (shard && !fits) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "%s is from another sweep: its configuration or options differ", path);
    }
    json_decref(shard);
    return fits ? FADE_OK : FADE_ERR_RANGE;
}

json_t *shards_merge(const char *const *paths, size_t count, fade_error *err)
{
    json_t *merged = shard_load(paths[0], err);
    fade_status status = merged ? FADE_OK : FADE_ERR_RANGE;
    for (size_t i = 1; i < count && status == FADE_OK; i++) {
        status = absorb(merged, paths[i], err);
    }
    const json_t *runs = json_object_get(merged, "runs");
    size_t missing = 0;
    for (size_t i = 0; i < json_array_size(runs); i++) {
        missing += !json_is_array(json_array_get(runs, i));
    }
    if (status == FADE_OK && missing) {
        status =
            fade_error_set(err, FADE_ERR_RANGE, "%zu of the %zu runs are in none of these shards",
                           missing, json_array_size(runs));
    }
    if (status != FADE_OK) {
        json_decref(merged);
    }
    return status == FADE_OK ? merged : NULL;
}
