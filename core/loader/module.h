/* Finding, checking and loading plugins. */
#ifndef CORE_LOADER_MODULE_H
#define CORE_LOADER_MODULE_H

#include "description.h"

enum { SEARCH_MAX_FOLDERS = 64 };

typedef struct {
    const char *folders[SEARCH_MAX_FOLDERS + 1]; /* and the install folder */
    size_t count;
} search_path;

/* `configured` (paths, or NULL), then FADESCOPE_PLUGIN_PATH, then the install folder. False when
 * there are too many. */
bool search_path_init(search_path *search, fade_arena *arena, const fade_list *configured);
/* Calls `visit` with each plugin's name and file, in search order. */
void search_path_visit(const search_path *search,
                       void (*visit)(void *user, const char *name, const char *path), void *user);
/* The file of that name; NULL with the remedy in *err. */
const char *search_path_find(const search_path *search, fade_arena *arena, const char *name,
                             fade_error *err);

typedef struct isolation isolation;

typedef struct {
    plugin_description description;
    isolation *isolation; /* NULL unless its code stays in a process of its own */
    fade_plugin plugin; /* for runners and sources: a copy, zero past the size it was built with */
    char *path;
    uint64_t stamp;
    void *handle;
    int copy_fd;
} module;

/* With `private_copy` the file may be rebuilt while it is loaded, and loaded again beside it. */
module *module_open(const char *path, bool private_copy, fade_error *err);
/* The two steps of module_open. */
module *module_create(const char *path, fade_error *err);
fade_status module_load(module *m, bool private_copy, fade_error *err);
void module_close(module *m); /* accepts NULL */
/* Whether a plugin is given by its file, and not by a name to search for. */
bool module_is_file_name(const char *name);
const char *module_kind_name(fade_plugin_kind kind);

#endif
