#include "config/bind.h"
#include "module.h"

#include <ctype.h>
#include <dirent.h>
#include <dlfcn.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool same_folder(const char *a, const char *b)
{
    struct stat x, y;
    return stat(a, &x) == 0 && stat(b, &y) == 0 && x.st_dev == y.st_dev && x.st_ino == y.st_ino;
}

static bool add_folder(search_path *search, const char *folder, size_t limit)
{
    if (!folder || !*folder) {
        return true;
    }
    for (size_t i = 0; i < search->count; i++) {
        if (same_folder(search->folders[i], folder)) {
            return true;
        }
    }
    if (search->count == limit) {
        return false;
    }
    search->folders[search->count++] = folder;
    return true;
}

/* Relative to the library, so that any prefix works, and the build tree too. */
static const char *install_folder(fade_arena *arena)
{
    Dl_info library;
    char folder[PATH_MAX], path[PATH_MAX + 32];
    if (!dladdr(fade_version(), &library) || !realpath(library.dli_fname, folder)) {
        return NULL;
    }
    *strrchr(folder, '/') = '\0';
    snprintf(path, sizeof path, "%s/../build.ninja", folder);
    if (access(path, F_OK) == 0 && strrchr(folder, '/')) {
        *strrchr(folder, '/') = '\0';
        snprintf(path, sizeof path, "%s/plugins", folder);
    } else {
        snprintf(path, sizeof path, "%s/fadescope/abi%d", folder, FADE_ABI_VERSION);
    }
    return fade_arena_text(arena, path);
}

bool search_path_init(search_path *search, fade_arena *arena, const fade_list *configured)
{
    search->count = 0;
    bool fits = !configured || configured->count <= SEARCH_MAX_FOLDERS;
    for (size_t i = 0; fits && configured && i < configured->count; i++) {
        fits = add_folder(search, ((const char *const *)configured->items)[i], SEARCH_MAX_FOLDERS);
    }
    const char *variable = getenv("FADESCOPE_PLUGIN_PATH");
    for (char *rest = variable ? fade_arena_text(arena, variable) : NULL; fits && rest;) {
        fits = add_folder(search, strsep(&rest, ":"), SEARCH_MAX_FOLDERS);
    }
    return fits && add_folder(search, install_folder(arena), SEARCH_MAX_FOLDERS + 1);
}

static int is_shared_object(const struct dirent *entry)
{
    const size_t length = strlen(entry->d_name);
    return length > 3 && strcmp(entry->d_name + length - 3, ".so") == 0;
}

void search_path_visit(const search_path *search,
                       void (*visit)(void *user, const char *name, const char *path), void *user)
{
    for (size_t f = 0; f < search->count; f++) {
        struct dirent **entries = NULL;
        const int count = scandir(search->folders[f], &entries, is_shared_object, alphasort);
        for (int i = 0; i < count; i++) {
            char path[PATH_MAX + 256], *name = entries[i]->d_name;
            snprintf(path, sizeof path, "%s/%s", search->folders[f], name);
            name[strlen(name) - 3] = '\0';
            visit(user, name, path);
            free(entries[i]);
        }
        free(entries);
    }
}

typedef struct {
    suggestion near;
    fade_arena *arena;
    const char *found;
} lookup;

static void consider(void *user, const char *name, const char *path)
{
    lookup *l = user;
    suggestion_offer(&l->near, name);
    if (!l->found && strcasecmp(name, l->near.typed) == 0) {
        l->found = fade_arena_text(l->arena, path);
    }
}

const char *search_path_find(const search_path *search, fade_arena *arena, const char *name,
                             fade_error *err)
{
    lookup l = {.near = {.typed = name}, .arena = arena};
    search_path_visit(search, consider, &l);
    if (!l.found) {
        char folders[200] = "", hint[96] = "";
        for (size_t f = 0; f < search->count; f++) {
            snprintf(folders + strlen(folders), sizeof folders - strlen(folders), "%s%s%s",
                     f ? ", " : "", search->folders[f],
                     access(search->folders[f], R_OK) == 0 ? "" : " (missing)");
        }
        if (l.near.best[0]) {
            snprintf(hint, sizeof hint, " did you mean '%s'?", l.near.best);
        }
        fade_error_set(err, FADE_ERR_RANGE,
                       "no plugin '%.64s';%s If it is yours, add its folder to plugin_path or "
                       "FADESCOPE_PLUGIN_PATH, or give its file name. Searched: %s",
                       name, hint, folders);
    }
    return l.found;
}
