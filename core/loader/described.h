/* A plugin's description as JSON, in which its process hands it to the host. */
#ifndef CORE_LOADER_DESCRIBED_H
#define CORE_LOADER_DESCRIBED_H

#include "description.h"

/* The most parameters in one table, choices of one, or keys without a type. */
enum { DESCRIBED_MAX_ITEMS = 1024, PARAM_MAX_DEPTH = 4 };

typedef struct {
    plugin_description description; /* its fields lie where the host chose, not the plugin */
    /* Of a Python estimator: the keys that take any value, ending with NULL, and whether there may
     * be others. */
    const char *const *free_keys;
    bool takes_any_key;
} described;

/* The caller frees it. NULL when out of memory. */
char *description_to_text(const plugin_description *description);
/* Trusts nothing in `text`. */
fade_status description_parse(const char *text, fade_arena *arena, described *out, fade_error *err);
/* What can be wrong with the parameter table. */
fade_status description_check(const plugin_description *description, fade_error *err);
/* Whether values and results of the one fit the other. */
bool description_fits(const plugin_description *a, const plugin_description *b);

#endif
