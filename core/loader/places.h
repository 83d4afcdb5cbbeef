/* Where our own files are. They are found from the library's place, so that any prefix works, and
 * the build tree too. */
#ifndef CORE_LOADER_PLACES_H
#define CORE_LOADER_PLACES_H

#include <limits.h>
#include <stdbool.h>

enum { PLACE_SIZE = PATH_MAX + 64 };

typedef enum {
    PLACE_PLUGINS,
    PLACE_PYTHON,  /* the script that serves a Python estimator */
    PLACE_PROGRAM, /* only in the build tree */
} own_place;

/* False, with an empty path, when it is not known. */
bool find_place(own_place which, char path[PLACE_SIZE]);
/* Whether the file is one of the plugins that were built with this program. */
bool is_shipped_plugin(const char *path);

#endif
