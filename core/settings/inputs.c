#include "inputs.h"

#include "system/files.h"

#include <fadescope/recording.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static bool names_file(const node *n, const char *path, fade_arena *arena)
{
    const char *named = n->kind == NODE_SCALAR && *n->text ? bind_path(arena, n) : NULL;
    bool found = named && is_same_file(named, path);
    for (const node *child = n->first; child && !found; child = child->next) {
        const bool is_output = !n->parent && child->key && strcmp(child->key, "output") == 0;
        found = !is_output && names_file(child, path, arena);
    }
    return found;
}

fade_status refuse_input(const input_files *inputs, const char *path, fade_error *err)
{
    if (!file_stamp(path)) {
        return FADE_OK;
    }
    fade_arena arena = {0};
    const node *root = inputs->config->root;
    bool is_input = fade_recording_in_use(path) || is_same_file(root->from->name, path) ||
                    names_file(root, path, &arena);
    fade_arena_free(&arena);
    for (size_t i = 0; i < inputs->n_paths; i++) {
        is_input = is_input || is_same_file(inputs->paths[i], path);
    }
    return is_input
               ? fade_error_set(
                     err, FADE_ERR_RANGE,
                     "%s is an input, and no output may replace one; choose another name", path)
               : FADE_OK;
}

static json_t *scalar_json(const char *text)
{
    json_t *value = json_loads(text, JSON_DECODE_ANY, NULL);
    if (json_is_number(value) || json_is_boolean(value)) {
        return value;
    }
    json_decref(value);
    return json_text(text);
}

static json_t *node_json(const node *n)
{
    if (n->kind == NODE_NULL || n->kind == NODE_SCALAR) {
        return n->kind == NODE_NULL ? json_null() : scalar_json(n->text);
    }
    json_t *value = n->kind == NODE_MAP ? json_object() : json_array();
    for (const node *child = n->first; child; child = child->next) {
        if (n->kind == NODE_LIST) {
            json_array_append_new(value, node_json(child));
        } else if (child->kind != NODE_NULL) {
            json_object_set_new(value, child->key, node_json(child));
        }
    }
    return value;
}

json_t *settings_json(const settings *config)
{
    return node_json(config->root);
}
