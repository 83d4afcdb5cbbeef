#include "places.h"
#include "loader/shipped.h"
#include "system/files.h"

#include <dlfcn.h>
#include <fadescope/plugin.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define TEXT_OF(number) #number
#define ABI_FOLDER(version) "fadescope/abi" TEXT_OF(version)

bool find_place(own_place which, char path[PLACE_SIZE])
{
    static const struct {
        const char *built, *installed;
    } places[] = {[PLACE_PLUGINS] = {"plugins", ABI_FOLDER(FADE_ABI_VERSION)},
                  [PLACE_PYTHON] = {"python/serve.py", "fadescope/python/serve.py"},
                  [PLACE_PROGRAM] = {"fadescope", NULL}};
    Dl_info library;
    char folder[PATH_MAX];
    const char *name = NULL;
    if (dladdr(fade_version(), &library) && realpath(library.dli_fname, folder)) {
        *strrchr(folder, '/') = '\0';
        snprintf(path, PLACE_SIZE, "%s/../build.ninja", folder);
        const bool is_built = access(path, F_OK) == 0 && strrchr(folder, '/');
        if (is_built) {
            *strrchr(folder, '/') = '\0';
        }
        name = is_built ? places[which].built : places[which].installed;
    }
    path[0] = '\0';
    return name && snprintf(path, PLACE_SIZE, "%s/%s", folder, name) > 0;
}

/* Users install their own plugins in the same folder, so the place alone does not tell. */
bool is_shipped_plugin(const char *path)
{
    static const char *const files[] = {SHIPPED_PLUGINS};
    const char *slash = strrchr(path, '/'), *file = slash ? slash + 1 : path;
    for (size_t i = 0; i < FADE_COUNT(files); i++) {
        char folder[PLACE_SIZE], ours[PLACE_SIZE + 64];
        if (strcmp(file, files[i]) == 0 && find_place(PLACE_PLUGINS, folder)) {
            snprintf(ours, sizeof ours, "%s/%s", folder, files[i]);
            return is_same_file(path, ours);
        }
    }
    return false;
}
