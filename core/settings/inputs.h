/* What a run was given, so that no output replaces any of it and results can say what it was. */
#ifndef CORE_SETTINGS_INPUTS_H
#define CORE_SETTINGS_INPUTS_H

#include "settings.h"

typedef struct {
    const settings *config;   /* its own file, and every file that it names to be read */
    const char *const *paths; /* from the command line */
    size_t n_paths;
} input_files;

/* Fails when `path` is one of them under any name, or a recording that any process has open. */
fade_status refuse_input(const input_files *inputs, const char *path, fade_error *err);
/* The configuration as it was given, with --set applied and the default estimator filled in. */
json_t *settings_json(const settings *config);

#endif
