/* A YAML document as a tree whose nodes remember where they came from. */
#ifndef CORE_CONFIG_TREE_H
#define CORE_CONFIG_TREE_H

#include <fadescope/base.h>
#include <stdio.h>

enum { TREE_MAX_BYTES = 4 << 20, TREE_MAX_DEPTH = 32, TREE_MAX_NODES = 250000 };

typedef enum { NODE_NULL, NODE_SCALAR, NODE_LIST, NODE_MAP } node_kind;

typedef struct {
    const char *name;   /* for messages */
    const char *folder; /* that paths are relative to; "" for the working one */
    bool has_lines;
} origin;

typedef struct node {
    node_kind kind;
    uint32_t line;
    size_t count;
    const char *key; /* within a map, in lower case */
    const char *text;
    const origin *from;
    struct node *parent, *first, *last, *next;
} node;

/* Text in UTF-8 or UTF-16. An empty document gives a NODE_NULL. */
node *tree_parse(fade_arena *arena, const origin *from, const void *bytes, size_t size,
                 fade_error *err);
node *tree_load(fade_arena *arena, const char *path, fade_error *err);
/* Applies "a.b=VALUE". A list's item is named by its index or by its name. */
fade_status tree_set(fade_arena *arena, node *root, const char *assignment, fade_error *err);

node *node_create(fade_arena *arena, node_kind kind, const origin *from, uint32_t line);
void node_append(node *parent, node *child);
/* NULL when absent, or when `map` is NULL or no map. */
node *node_get(const node *map, const char *key);
/* Turns the scalar X into the map {key: X}, and leaves anything else alone. */
bool node_expand(fade_arena *arena, node *n, const char *key);
/* Turns a scalar or a map into a list of that one item. */
bool node_enlist(fade_arena *arena, node *n);
/* The order of a map's keys does not matter. */
bool node_equal(const node *a, const node *b);
/* As one line of YAML. */
void node_write(const node *n, FILE *out);
/* "file:line: a.b: message", as FADE_ERR_RANGE. */
fade_status node_error(const node *n, fade_error *err, const char *format, ...) FADE_PRINTF(3, 4);

#endif
