/* Plugins whose code is only ever loaded by a process of their own. */
#ifndef CORE_LOADER_ISOLATION_H
#define CORE_LOADER_ISOLATION_H

#include "child.h"
#include "described.h"
#include "module.h"

struct isolation {
    fade_arena arena;
    child_options options;
    described plugin;
    /* The configuration, as values.h writes it. */
    char *values;
    size_t values_size;
};

bool is_python_file(const char *path);
/* FADESCOPE_PYTHON, or python3. */
const char *default_python(void);

/* Has a short-lived process describe the file. Only a Python file needs `options->python`. */
module *module_open_isolated(const char *path, const child_options *options, fade_error *err);
/* For listing and describing: isolated, unless it is ours. `python` may be NULL. */
module *module_inspect(const char *path, const char *python, fade_error *err);

#endif
