#include "config/bind.h"
#include "isolation.h"
#include "places.h"
#include "system/files.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool add_folder(search_path *search, const char *folder, size_t limit)
{
    if (!folder || !*folder) {
        return true;
    }
    for (size_t i = 0; i < search->count; i++) {
        if (is_same_file(search->folders[i], folder)) {
            return true;
        }
    }
    if (search->count == limit) {
        return false;
    }
    search->folders[search->count++] = folder;
    return true;
}

static const char *install_folder(fade_arena *arena)
{
    char path[PLACE_SIZE];
    return find_place(PLACE_PLUGINS, path) ? fade_arena_text(arena, path) : NULL;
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

static int has_plugin_ending(const struct dirent *entry)
{
    const size_t length = strlen(entry->d_name);
    return is_python_file(entry->d_name) ||
           (length > 3 && strcmp(entry->d_name + length - 3, ".so") == 0);
}

/* Describing a Python file runs it, which must not happen to the other scripts in its folder. */
static bool is_plugin(const char *path)
{
    enum { SEARCHED_BYTES = 1 << 20 };
    static const char mark[] = "class Estimator";
    if (!is_python_file(path)) {
        return true;
    }
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    char *text = malloc(SEARCHED_BYTES);
    const ssize_t size = fd >= 0 && text ? read(fd, text, SEARCHED_BYTES) : 0;
    const bool found = size > 0 && memmem(text, (size_t)size, mark, sizeof mark - 1);
    free(text);
    if (fd >= 0) {
        close(fd);
    }
    return found;
}

void search_path_visit(const search_path *search,
                       void (*visit)(void *user, const char *name, const char *path), void *user)
{
    for (size_t f = 0; f < search->count; f++) {
        struct dirent **entries = NULL;
        const int count = scandir(search->folders[f], &entries, has_plugin_ending, alphasort);
        for (int i = 0; i < count; i++) {
            char path[PATH_MAX + 256], *name = entries[i]->d_name;
            snprintf(path, sizeof path, "%s/%s", search->folders[f], name);
            name[strlen(name) - 3] = '\0';
            if (is_plugin(path)) {
                visit(user, name, path);
            }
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
