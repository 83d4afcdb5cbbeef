/* What the host knows of a plugin. It is plain data, so it can come from another process. */
#ifndef CORE_LOADER_DESCRIPTION_H
#define CORE_LOADER_DESCRIPTION_H

#include "config/bind.h"

#include <fadescope/plugin.h>

typedef struct {
    fade_plugin_kind kind;
    const char *name, *help; /* help may be NULL */
    uint32_t parts;
    const char *const *figure_names; /* ends with NULL; may be NULL */
    param_table params;              /* without a target */
    size_t config_size;
    uint32_t traits;
} plugin_description;

#endif
