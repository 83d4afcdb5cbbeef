/* Fills a struct from a YAML map, as a parameter table describes. */
#ifndef CORE_CONFIG_BIND_H
#define CORE_CONFIG_BIND_H

#include "tree.h"

#include <fadescope/param.h>

typedef struct {
    const fade_param *rows;
    size_t count, stride;
    void *target;
} param_table;

#define PARAM_TABLE(rows, target)                                                                  \
    ((param_table){rows, FADE_COUNT(rows), sizeof(fade_param), target})

const fade_param *param_row(const param_table *table, size_t index);
bool param_table_has(const param_table *table, const char *name);

/* Each key of `map` must be in one of the tables, or in `others` (NULL, or a list that ends with
 * NULL). Absent keys get their defaults, as all do when `map` is a NODE_NULL. */
fade_status bind_map(fade_arena *arena, const node *map, const param_table *tables, size_t n_tables,
                     const char *const *others, fade_error *err);
/* One value, or the default when `value` is NULL. */
fade_status bind_value(fade_arena *arena, const node *value, const fade_param *row, size_t stride,
                       void *target, fade_error *err);
/* A scalar as a path: relative to the file it was written in, with ~ expanded. */
const char *bind_path(fade_arena *arena, const node *value);
/* The current value of a row as YAML; "auto" when absent. */
void param_format(const fade_param *row, const void *target, char *text, size_t size);

/* Is called with a section's title and table, for help. */
typedef void section_visitor(void *user, const char *title, const param_table *table);

/* Keeps the closest of the names offered to it. Start from {.typed = TEXT}. */
typedef struct {
    const char *typed;
    char best[64];
    size_t distance;
} suggestion;

void suggestion_offer(suggestion *s, const char *name);

#endif
