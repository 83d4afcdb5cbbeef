#include "reload.h"

#include "system/files.h"

#include <string.h>

static uint64_t stamp_of_file(const reloader *r)
{
    return r->args->config ? file_stamp(r->args->config) : 0;
}

static uint64_t combined_stamp(const reloader *r, uint64_t file, bool as_loaded)
{
    for (size_t i = 0; i < r->config->n_plugins; i++) {
        const module *m = r->config->plugins[i].module;
        file = file * 31 + (as_loaded ? m->stamp : file_stamp(m->path));
    }
    return file;
}

static settings *load(const reloader *r, size_t n_edits, const char *latest, fade_error *err)
{
    const char *sets[MAX_SETS + MAX_EDITS + 1];
    size_t count = r->args->n_sets;
    memcpy(sets, r->args->sets, count * sizeof *sets);
    for (size_t i = 0; i < n_edits; i++) {
        sets[count++] = r->edits[i];
    }
    sets[count] = latest;
    return settings_load(&(settings_request){r->args->config, NULL, sets, count + (latest != NULL),
                                             LOAD_PLUGINS | LOAD_PRIVATE, NULL},
                         err);
}

fade_status reloader_start(reloader *r, const arguments *args, fade_error *err)
{
    r->args = args;
    r->file_stamp = stamp_of_file(r);
    r->config = load(r, 0, NULL, err);
    if (!r->config) {
        return FADE_ERR_RANGE;
    }
    r->tried_stamp = r->seen_stamp = combined_stamp(r, r->file_stamp, true);
    return FADE_OK;
}

static bool apply(reloader *r, receiver *target, const event_sink *to, size_t n_edits,
                  const char *latest)
{
    char changes[512];
    fade_error err = {0};
    const uint64_t file = stamp_of_file(r);
    settings *config = load(r, n_edits, latest, &err);
    if (!config || receiver_configure(target, config, changes, sizeof changes, &err) != FADE_OK) {
        settings_release(config);
        send_event(to, "error", NULL, "nothing was changed: %s", err.message);
        return false;
    }
    const bool fixed_part =
        !settings_same(r->config, config, "input") || !settings_same(r->config, config, "output");
    settings_release(r->config);
    r->config = config;
    r->file_stamp = file;
    r->is_refused = false;
    r->tried_stamp = combined_stamp(r, file, true);
    send_event(to, "reload", NULL, "reloaded: %s%s", changes[0] ? changes : "no plugin changed",
               fixed_part ? "; input and output change at the next start" : "");
    return true;
}

/* An editor that saves in place empties the file first, and an empty file is a valid one. */
static bool is_being_saved(const reloader *r)
{
    FILE *file = r->args->config ? fopen(r->args->config, "rbe") : NULL;
    const bool empty = file && fgetc(file) == EOF;
    if (file) {
        fclose(file);
    }
    return empty;
}

void reloader_poll(reloader *r, receiver *target, const event_sink *to, bool forced)
{
    const uint64_t file = stamp_of_file(r), stamp = combined_stamp(r, file, false);
    const bool settled = stamp == r->seen_stamp;
    r->seen_stamp = stamp;
    if (forced || (settled && stamp != r->tried_stamp && !is_being_saved(r))) {
        /* A saved file overrules the keyboard; a rebuilt plugin does not. */
        const size_t n_edits = forced || file != r->file_stamp ? 0 : r->n_edits;
        r->tried_stamp = stamp;
        r->is_refused = !apply(r, target, to, n_edits, NULL);
        r->n_edits = r->is_refused ? r->n_edits : n_edits;
    }
}

void reloader_edit(reloader *r, receiver *target, const event_sink *to, const char *assignment)
{
    /* The key names a plugin by its place in the list, which a newer file may have changed. */
    if (stamp_of_file(r) != r->file_stamp) {
        send_event(to, "error", NULL, "nothing was changed: %s has an edit that is not in force",
                   r->args->config);
        return;
    }
    size_t place = 0;
    while (place < r->n_edits &&
           strncmp(r->edits[place], assignment, strcspn(assignment, "=") + 1) != 0) {
        place++;
    }
    if (place == MAX_EDITS) {
        send_event(to, "error", NULL,
                   "at most %d keys can be changed from the keyboard; edit the file", MAX_EDITS);
    } else if (apply(r, target, to, r->n_edits, assignment)) {
        snprintf(r->edits[place], EDIT_SIZE, "%s", assignment);
        r->n_edits += place == r->n_edits;
    }
}
