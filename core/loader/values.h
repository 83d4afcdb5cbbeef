/* A plugin's configuration on its way to the plugin's process. */
#ifndef CORE_LOADER_VALUES_H
#define CORE_LOADER_VALUES_H

#include "described.h"

/* For a shared object. The values go row by row, so the two tables' offsets may differ. */
bool values_write(const param_table *table, FILE *out);
bool values_read(const param_table *table, fade_arena *arena, FILE *in);

/* For Python: a JSON object of the keys that `entry` gives, but for `host_keys`, which ends with
 * NULL. `config` holds those that have a type. */
bool values_write_json(const described *plugin, void *config, const node *entry,
                       const char *const *host_keys, FILE *out);

#endif
