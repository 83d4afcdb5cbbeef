#include "reload.h"

#include "system/files.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* A saved file is loaded on a thread of its own, since a plugin may take seconds to load, or hang,
 * and the others are to lose no frame. The last of the two threads to let go frees it. */
struct loading {
    atomic_uint references;
    atomic_bool is_done;
    fade_arena arena;
    const char *sets[MAX_SETS + MAX_EDITS + 1];
    settings_request request;
    uint64_t file_stamp;
    size_t n_edits;
    /* The plugins' files that the configuration names. If it is refused, it is tried again when
     * one of them is saved. */
    const char *named[MAX_PLUGINS];
    size_t n_named;
    uint64_t named_stamp;
    settings *config;
    fade_error err;
};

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

static void let_go(loading *l)
{
    if (l && atomic_fetch_sub(&l->references, 1) == 1) {
        settings_release(l->config);
        fade_arena_free(&l->arena);
    }
}

/* With the first `n_edits` from the keyboard, and then `latest` unless it is NULL. */
static loading *prepare(const reloader *r, size_t n_edits, const char *latest)
{
    fade_arena arena = {0};
    loading *l = fade_arena_alloc(&arena, 1, sizeof *l);
    if (!l) {
        return NULL;
    }
    *l = (loading){
        .references = 1, .arena = arena, .file_stamp = stamp_of_file(r), .n_edits = n_edits};
    const size_t n_given = r->args->n_sets, count = n_given + n_edits + (latest != NULL);
    for (size_t i = 0; i < count; i++) {
        l->sets[i] = fade_arena_text(&l->arena, i < n_given             ? r->args->sets[i]
                                                : i < n_given + n_edits ? r->edits[i - n_given]
                                                                        : latest);
    }
    l->request = (settings_request){
        .path = r->args->config ? fade_arena_text(&l->arena, r->args->config) : NULL,
        .sets = l->sets,
        .n_sets = count,
        .flags = LOAD_PLUGINS | LOAD_PRIVATE};
    if (l->arena.failed) {
        let_go(l);
        return NULL;
    }
    return l;
}

/* Accepts NULL. */
static uint64_t stamp_of_named(const loading *l)
{
    uint64_t stamp = 0;
    for (size_t i = 0; l && i < l->n_named; i++) {
        stamp = stamp * 31 + file_stamp(l->named[i]);
    }
    return stamp;
}

static void list_named(loading *l, node *entries)
{
    for (const node *entry = entries && node_enlist(&l->arena, entries) ? entries->first : NULL;
         entry && l->n_named < MAX_PLUGINS; entry = entry->next) {
        const node *name = entry->kind == NODE_MAP ? node_get(entry, "plugin") : entry;
        if (name && name->kind == NODE_SCALAR && module_is_file_name(name->text)) {
            l->named[l->n_named] = bind_path(&l->arena, name);
            l->n_named += l->named[l->n_named] != NULL;
        }
    }
}

static loading *load(loading *l)
{
    if (l) {
        l->config = settings_load(&l->request, &l->err);
        l->is_done = true;
    }
    return l;
}

static void *load_and_let_go(void *argument)
{
    loading *l = argument;
    /* The plugins of earlier swaps leave holes in the heap, which would stay resident. */
    malloc_trim(0);
    fade_error ignored;
    const node *root = l->request.path ? tree_load(&l->arena, l->request.path, &ignored) : NULL;
    list_named(l, node_get(root, "estimators"));
    list_named(l, node_get(root, "detectors"));
    l->named_stamp = stamp_of_named(l);
    let_go(load(l));
    return NULL;
}

static loading *load_in_background(loading *l)
{
    pthread_t thread;
    if (l) {
        l->references++;
        if (pthread_create(&thread, NULL, load_and_let_go, l) == 0) {
            pthread_detach(thread);
        } else {
            l->references--;
            load(l);
        }
    }
    return l;
}

fade_status reloader_start(reloader *r, const arguments *args, fade_error *err)
{
    r->args = args;
    loading *l = load(prepare(r, 0, NULL));
    if (!l) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    if (l->config) {
        r->config = settings_hold(l->config);
        r->file_stamp = l->file_stamp;
        r->tried_stamp = r->seen_stamp = combined_stamp(r, r->file_stamp, true);
    } else {
        *err = l->err;
    }
    let_go(l);
    return r->config ? FADE_OK : FADE_ERR_RANGE;
}

/* `l` is done, or NULL for want of memory. */
static bool apply(reloader *r, receiver *target, const event_sink *to, loading *l)
{
    char changes[512];
    if (!l || !l->config ||
        receiver_configure(target, l->config, changes, sizeof changes, &l->err) != FADE_OK) {
        send_event(to, "error", NULL, "nothing was changed: %s", l ? l->err.message : "no memory");
        return false;
    }
    settings *config = settings_hold(l->config);
    const uint64_t file = l->file_stamp;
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
    if (r->pending && r->pending->is_done) {
        r->is_refused = !apply(r, target, to, r->pending);
        if (r->is_refused && !r->pending->config) {
            r->refused = r->pending;
        } else {
            r->n_edits = r->is_refused ? r->n_edits : r->pending->n_edits;
            let_go(r->pending);
        }
        r->pending = NULL;
    }
    const uint64_t file = stamp_of_file(r), stamp = combined_stamp(r, file, false);
    const uint64_t named = stamp_of_named(r->refused);
    const bool settled = (stamp ^ named) == r->seen_stamp;
    const bool changed =
        stamp != r->tried_stamp || (r->refused && named != r->refused->named_stamp);
    r->seen_stamp = stamp ^ named;
    if (forced || (settled && changed && !is_being_saved(r))) {
        /* A saved file overrules the keyboard; a rebuilt plugin does not. */
        const size_t n_edits = forced || file != r->file_stamp ? 0 : r->n_edits;
        r->tried_stamp = stamp;
        /* The newer save wins, and does not wait for an older one that hangs. */
        let_go(r->pending);
        let_go(r->refused);
        r->refused = NULL;
        r->pending = load_in_background(prepare(r, n_edits, NULL));
        r->is_refused = r->pending ? r->is_refused : !apply(r, target, to, NULL);
    }
}

void reloader_stop(reloader *r)
{
    let_go(r->pending);
    let_go(r->refused);
    settings_release(r->config);
}

void reloader_edit(reloader *r, receiver *target, const event_sink *to, const char *assignment)
{
    /* The key names a plugin by its place in the list, which a newer file may have changed. */
    if (stamp_of_file(r) != r->file_stamp) {
        send_event(to, "error", NULL, "nothing was changed: %s has an edit that is not in force",
                   r->args->config);
        return;
    }
    if (r->pending) {
        send_event(to, "error", NULL, "nothing was changed: a saved file is still being loaded");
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
        return;
    }
    loading *l = load(prepare(r, r->n_edits, assignment));
    if (apply(r, target, to, l)) {
        snprintf(r->edits[place], EDIT_SIZE, "%s", assignment);
        r->n_edits += place == r->n_edits;
    }
    let_go(l);
}
