/* Finds the files of a SigMF recording from any one of their names. */
#include "raw.h"
#include "sigmf.h"
#include "store.h"
#include "text.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

typedef struct {
    fade_recording *recording;
    const fade_recording_options *options;
    store store;
} search;

static const char *const archive_endings[] = {".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"};

/* `name` with `ending` in place of a pair's own ending, in capitals if only that exists. Empty
 * when out of memory. */
static const char *renamed(search *s, const char *name, const char *ending)
{
    const char *end = text_ending(name, SIGMF_META);
    end = end ? end : text_ending(name, SIGMF_DATA);
    const size_t length = end ? (size_t)(end - name) : strlen(name);
    const char *lower = text_join(&s->recording->arena, name, length, ending);
    char *upper = text_join(&s->recording->arena, name, length, ending);
    if (!lower || !upper) {
        return "";
    }
    for (char *c = upper + length; *c; c++) {
        *c = (char)toupper((unsigned char)*c);
    }
    return !store_has(&s->store, lower) && store_has(&s->store, upper) ? upper : lower;
}

/* `name` in the folder of `path`. */
static const char *beside(search *s, const char *path, const char *name)
{
    const size_t length = (size_t)(text_base_name(path) - path);
    const char *joined = text_join(&s->recording->arena, path, length, name);
    return joined ? joined : "";
}

/* Names the file at fault, unless the message will start with that name anyway. */
static fade_status blame(const search *s, const char *name, fade_error *err)
{
    return strcmp(name, s->recording->name) == 0
               ? err->code
               : fade_error_prefix(err, "%s", text_base_name(name));
}

static json_t *load(const search *s, const char *name, fade_error *err)
{
    input *in = store_open(&s->store, name, err);
    json_t *root = in ? metadata_load(in, err) : NULL;
    if (!root) {
        blame(s, name, err);
    }
    return root;
}

static const char *find_data(search *s, const char *meta, json_t *global, fade_error *err)
{
    const char *dataset = NULL;
    bool metadata_only = false;
    metadata_text(global, "core:dataset", &dataset, err);
    metadata_bool(global, "core:metadata_only", &metadata_only, err);
    const char *data = dataset ? beside(s, meta, dataset) : renamed(s, meta, SIGMF_DATA);
    if (!json_is_object(global)) {
        fade_error_set(err, FADE_ERR_FORMAT, "it has no \"global\" object, so it is not SigMF");
    } else if (dataset && strchr(dataset, '/')) {
        fade_error_set(err, FADE_ERR_FORMAT,
                       "core:dataset is \"%.100s\"; it must name a file in the same folder",
                       dataset);
    } else if (metadata_only && !store_has(&s->store, data)) {
        fade_error_set(err, FADE_ERR_FORMAT, "it is marked core:metadata_only, and has no samples");
    }
    return err->code == FADE_OK ? data : NULL;
}

static fade_status add_track(search *s, const char *meta, json_t *root, json_t *collection,
                             fade_error *err)
{
    fade_recording *r = s->recording;
    const char *data = find_data(s, meta, metadata_get(root, "global"), err);
    if (!data) {
        return blame(s, meta, err);
    }
    input *in = store_open(&s->store, data, err);
    track *t = in ? recording_add_track(r, in, err) : NULL;
    if (!t) {
        return blame(s, data, err);
    }
    if (in->is_pipe) {
        fade_error_set(err, FADE_ERR_UNSUPPORTED, "SigMF samples must be in a regular file");
        return blame(s, data, err);
    }
    t->first_element = t == r->tracks ? 0 : t[-1].first_element + t[-1].n_channels;
    if (sigmf_describe(r, t, root, collection, err) != FADE_OK) {
        return blame(s, meta, err);
    }
    return format_apply(r, t, s->options->format, err);
}

static fade_status open_pair(search *s, const char *meta, json_t *collection, fade_error *err)
{
    json_t *root = load(s, meta, err);
    if (!root) {
        return err->code;
    }
    if (!s->store.archive) {
        recording_hold(s->recording, meta);
    }
    const fade_status status = add_track(s, meta, root, collection, err);
    const char *parent =
        json_string_value(metadata_get(metadata_get(root, "global"), "core:collection"));
    if (status == FADE_OK && parent && !collection) {
        fade_warn(&s->recording->log,
                  "%s is part of a collection; name %.100s" SIGMF_COLLECTION " to read all of it",
                  s->recording->name, parent);
    }
    json_decref(root);
    return status;
}

/* Beside the collection, or anywhere in its archive, where each pair may have a folder. */
static const char *find_stream(search *s, const char *collection, const char *name)
{
    const char *meta = renamed(s, beside(s, collection, name), SIGMF_META);
    const bool is_beside = store_has(&s->store, meta);
    for (size_t i = 0; i < s->store.n_members && !is_beside; i++) {
        if (strcmp(text_base_name(s->store.members[i]), text_base_name(meta)) == 0) {
            return s->store.members[i];
        }
    }
    return meta;
}

/* People edit metadata, so a change is only told of. */
static void check_stream_hash(search *s, const char *meta, json_t *stream)
{
    checksum *c =
        checksum_create(&s->recording->arena,
                        json_string_value(json_is_array(stream) ? json_array_get(stream, 1)
                                                                : metadata_get(stream, "hash")));
    input *in = c ? store_open(&s->store, meta, NULL) : NULL;
    if (in && checksum_advance(c, in, UINT64_MAX, NULL) != FADE_OK) {
        fade_warn(&s->recording->log, "%s: %.100s has changed since the collection took its hash",
                  s->recording->name, text_base_name(meta));
    }
    input_close(in);
}

static fade_status open_streams(search *s, const char *path, json_t *collection, fade_error *err)
{
    const json_t *streams = metadata_list(collection, "core:streams", err);
    if (sigmf_check_extensions(collection, err) != FADE_OK) {
        return err->code;
    }
    if (json_array_size(streams) == 0 || json_array_size(streams) > FADE_MAX_CHANNELS) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its \"collection\" lists %zu core:streams; it must list 1 to %d",
                              json_array_size(streams), FADE_MAX_CHANNELS);
    }
    for (size_t i = 0; i < json_array_size(streams) && err->code == FADE_OK; i++) {
        json_t *stream = json_array_get(streams, i);
        const char *name = json_string_value(json_is_array(stream) ? json_array_get(stream, 0)
                                                                   : metadata_get(stream, "name"));
        if (!name || *name == '/' || strstr(name, "../")) {
            return fade_error_set(err, FADE_ERR_FORMAT,
                                  "core:streams[%zu] must name a recording in the same folder", i);
        }
        const char *meta = find_stream(s, path, name);
        if (open_pair(s, meta, collection, err) == FADE_OK) {
            check_stream_hash(s, meta, stream);
        }
    }
    return err->code;
}

static fade_status open_collection(search *s, const char *path, fade_error *err)
{
    json_t *root = load(s, path, err);
    if (root && !s->store.archive) {
        recording_hold(s->recording, path);
    }
    if (root) {
        open_streams(s, path, metadata_get(root, "collection"), err);
    }
    json_decref(root);
    return err->code;
}

/* Counts the members with this ending, and this name if one is wanted, and lists their names. */
static size_t match_members(const search *s, const char *ending, const char *wanted,
                            const char **match, char *names, size_t size)
{
    size_t count = 0;
    for (size_t i = 0; i < s->store.n_members; i++) {
        const char *name = text_base_name(s->store.members[i]), *end = text_ending(name, ending);
        if (!end) {
            continue;
        }
        const size_t length = (size_t)(end - name), used = strlen(names);
        snprintf(names + used, size - used, "%s%.*s", used ? ", " : "", (int)length, name);
        if (!wanted || strcmp(wanted, name) == 0 ||
            (strlen(wanted) == length && strncmp(wanted, name, length) == 0)) {
            *match = s->store.members[i];
            count++;
        }
    }
    return count;
}

/* `wanted` picks one of several recordings, and may be NULL. */
static fade_status open_archive(search *s, const char *path, const char *wanted, fade_error *err)
{
    if (store_from_archive(&s->store, &s->recording->arena, path, err) != FADE_OK) {
        return err->code;
    }
    recording_hold(s->recording, path);
    const char *match = NULL;
    char names[200] = "";
    if (match_members(s, SIGMF_COLLECTION, wanted, &match, names, sizeof names) == 1) {
        return open_collection(s, match, err);
    }
    if (match_members(s, SIGMF_META, wanted, &match, names, sizeof names) == 1) {
        return open_pair(s, match, NULL, err);
    }
    if (!*names) {
        return fade_error_set(err, FADE_ERR_FORMAT, "the archive holds no " SIGMF_META " file");
    }
    return fade_error_set(err, FADE_ERR_RANGE, "name one recording as %.80s/NAME; it holds %s",
                          text_base_name(path), names);
}

static bool is_archive(const search *s, const char *path)
{
    for (size_t i = 0; i < FADE_COUNT(archive_endings); i++) {
        if (text_ending(path, archive_endings[i])) {
            return store_has(&s->store, path);
        }
    }
    return false;
}

/* A file of any name is SigMF if metadata beside it gives it as its core:dataset. */
static fade_status open_dataset(search *s, const char *path, fade_error *err)
{
    const char *base = text_base_name(path), *dot = strrchr(base, '.');
    const char *stems[] = {
        path, dot ? text_join(&s->recording->arena, path, (size_t)(dot - path), "") : NULL};
    for (size_t i = 0; i < FADE_COUNT(stems) && stems[i]; i++) {
        const char *meta = renamed(s, stems[i], SIGMF_META), *dataset = "";
        fade_error unrelated = {0};
        json_t *root = load(s, meta, &unrelated);
        metadata_text(metadata_get(root, "global"), "core:dataset", &dataset, &unrelated);
        const bool is_ours = strcmp(dataset, base) == 0;
        json_decref(root);
        if (is_ours) {
            return open_pair(s, meta, NULL, err);
        }
    }
    return FADE_END;
}

/* `path` is no file: it may be a name without its ending, or a recording inside an archive. */
static fade_status open_stem(search *s, const char *path, fade_error *err)
{
    const char *base = text_base_name(path);
    const char *folder =
        text_join(&s->recording->arena, path, base > path ? (size_t)(base - path - 1) : 0, "");
    if (folder && is_archive(s, folder)) {
        return open_archive(s, folder, *base ? base : NULL, err);
    }
    /* Completion in a shell stops at the part that a pair's names share. */
    static const char *const partial_endings[] = {".sigmf-", ".sigmf", ".", ""};
    const char *end = NULL;
    for (size_t i = 0; !end; i++) {
        end = text_ending(path, partial_endings[i]);
    }
    const char *stem = text_join(&s->recording->arena, path, (size_t)(end - path), "");
    if (!stem) {
        return out_of_memory(err);
    }
    const char *name = renamed(s, stem, SIGMF_COLLECTION);
    if (store_has(&s->store, name)) {
        return open_collection(s, name, err);
    }
    name = renamed(s, stem, SIGMF_META);
    if (store_has(&s->store, name)) {
        return open_pair(s, name, NULL, err);
    }
    for (size_t i = 0; i < FADE_COUNT(archive_endings); i++) {
        name = renamed(s, stem, archive_endings[i]);
        if (store_has(&s->store, name)) {
            return open_archive(s, name, NULL, err);
        }
    }
    return FADE_END;
}

fade_status sigmf_open(fade_recording *r, const char *path, const fade_recording_options *options,
                       fade_error *err)
{
    search s = {.recording = r, .options = options};
    if (text_ending(path, SIGMF_DATA) && store_has(&s.store, path)) {
        const char *meta = renamed(&s, path, SIGMF_META);
        if (store_has(&s.store, meta)) {
            return open_pair(&s, meta, NULL, err);
        }
        return options->format ? FADE_END
                               : fade_error_set(err, FADE_ERR_RANGE,
                                                "%.100s is missing; restore it, or give " ASK_FORMAT
                                                " and " ASK_RATE,
                                                text_base_name(meta));
    }
    if (!store_has(&s.store, path)) {
        return open_stem(&s, path, err);
    }
    if (text_ending(path, SIGMF_META)) {
        return open_pair(&s, path, NULL, err);
    }
    if (text_ending(path, SIGMF_COLLECTION)) {
        return open_collection(&s, path, err);
    }
    return is_archive(&s, path) ? open_archive(&s, path, NULL, err) : open_dataset(&s, path, err);
}
