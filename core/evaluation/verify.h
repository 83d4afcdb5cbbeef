/* Tries an estimator or a detector on known channels, zeros, gaps and odd sizes. */
#ifndef CORE_EVALUATION_VERIFY_H
#define CORE_EVALUATION_VERIFY_H

#include "loader/module.h"

typedef struct {
    const module *module;
    const char *const *sets; /* KEY=VALUE, of the plugin's own keys */
    size_t n_sets;
    FILE *out; /* gets a line for each case, and the totals */
} verification;

/* True when some case passed and none failed. */
bool verify_plugin(const verification *v);

#endif
