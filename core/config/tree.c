#include "tree.h"
#include "bind.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

node *node_create(fade_arena *arena, node_kind kind, const origin *from, uint32_t line)
{
    node *n = fade_arena_alloc(arena, 1, sizeof *n);
    if (n) {
        *n = (node){.kind = kind, .from = from, .line = line, .text = ""};
    }
    return n;
}

void node_append(node *parent, node *child)
{
    child->parent = parent;
    child->next = NULL;
    *(parent->last ? &parent->last->next : &parent->first) = child;
    parent->last = child;
    parent->count++;
}

node *node_get(const node *map, const char *key)
{
    for (node *n = map && map->kind == NODE_MAP ? map->first : NULL; n; n = n->next) {
        if (strcasecmp(n->key, key) == 0) {
            return n;
        }
    }
    return NULL;
}

bool node_expand(fade_arena *arena, node *n, const char *key)
{
    if (n->kind != NODE_SCALAR) {
        return true;
    }
    node *inner = node_create(arena, NODE_SCALAR, n->from, n->line);
    if (inner) {
        inner->key = key;
        inner->text = n->text;
        n->kind = NODE_MAP;
        node_append(n, inner);
    }
    return inner != NULL;
}

bool node_enlist(fade_arena *arena, node *n)
{
    if (n->kind == NODE_NULL || n->kind == NODE_LIST) {
        return true;
    }
    node *item = node_create(arena, n->kind, n->from, n->line);
    if (item) {
        item->text = n->text;
        for (node *child = n->first, *next = NULL; child; child = next) {
            next = child->next;
            node_append(item, child);
        }
        n->kind = NODE_LIST;
        n->first = n->last = NULL;
        n->count = 0;
        node_append(n, item);
    }
    return item != NULL;
}

static void write_scalar(const char *text, FILE *out)
{
    if (*text && !strpbrk(text, ",:[]{}#&*!|>'\"%@` \n")) {
        fputs(text, out);
        return;
    }
    fputc('\'', out);
    for (; *text; text++) {
        fprintf(out, *text == '\'' ? "'%c" : "%c", *text);
    }
    fputc('\'', out);
}

void node_write(const node *n, FILE *out)
{
    if (n->kind == NODE_NULL || n->kind == NODE_SCALAR) {
        write_scalar(n->kind == NODE_NULL ? "null" : n->text, out);
        return;
    }
    fputc(n->kind == NODE_MAP ? '{' : '[', out);
    for (const node *child = n->first; child; child = child->next) {
        if (n->kind == NODE_MAP) {
            fprintf(out, "%s: ", child->key);
        }
        node_write(child, out);
        fputs(child->next ? ", " : "", out);
    }
    fputc(n->kind == NODE_MAP ? '}' : ']', out);
}

static void write_key_path(const node *n, char *path, size_t size)
{
    if (!n->parent) {
        return;
    }
    write_key_path(n->parent, path, size);
    const size_t used = strlen(path);
    if (n->parent->kind == NODE_MAP) {
        snprintf(path + used, size - used, "%s%s", used ? "." : "", n->key);
        return;
    }
    size_t index = 0;
    for (const node *sibling = n->parent->first; sibling && sibling != n; sibling = sibling->next) {
        index++;
    }
    snprintf(path + used, size - used, "%s%zu", used ? "." : "", index);
}

fade_status node_error(const node *n, fade_error *err, const char *format, ...)
{
    char message[sizeof err->message], path[120] = "";
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    write_key_path(n, path, sizeof path);
    fade_error_set(err, FADE_ERR_RANGE, "%s%s%s", path, *path ? ": " : "", message);
    if (n->from->has_lines) {
        fade_error_prefix(err, "%s:%u", n->from->name, n->line);
    } else {
        fade_error_prefix(err, "%s", n->from->name);
    }
    return FADE_ERR_RANGE;
}

static node *list_item(const node *list, suggestion *near)
{
    const char *name = near->typed;
    char *end = NULL;
    unsigned long index = strtoul(name, &end, 10);
    const bool numbered = end != name && *end == '\0';
    for (node *item = list->first; item; item = item->next) {
        const node *label = node_get(item, "name");
        label = label ? label : node_get(item, "plugin");
        if (numbered ? index-- == 0 : strcasecmp(label ? label->text : item->text, name) == 0) {
            return item;
        }
        if (!numbered && (label || item->kind == NODE_SCALAR)) {
            suggestion_offer(near, label ? label->text : item->text);
        }
    }
    return NULL;
}

static node *descend(fade_arena *arena, node *at, const char *key, const origin *from,
                     fade_error *err)
{
    /* A bare name in a list, or as the source, is short for {plugin: NAME}. */
    if (at->kind == NODE_SCALAR && at->parent &&
        (at->parent->kind == NODE_LIST || strcmp(at->key, "source") == 0)) {
        node_expand(arena, at, "plugin");
    } else if (at->key && strcmp(at->key, "waveform") == 0) {
        node_expand(arena, at, "type");
    }
    at->kind = at->kind == NODE_NULL ? NODE_MAP : at->kind;
    suggestion near = {.typed = key};
    node *child = at->kind == NODE_LIST ? list_item(at, &near) : node_get(at, key);
    if (!child && at->kind == NODE_MAP) {
        child = node_create(arena, NODE_NULL, from, 0);
        if (child) {
            child->key = key;
            node_append(at, child);
        }
    }
    if (!child && near.best[0]) {
        node_error(at, err, "--set names '%s', which is not in it; did you mean '%s'?", key,
                   near.best);
    } else if (!child && at->kind == NODE_LIST) {
        node_error(at, err, "--set names '%s', but the list has %zu items, counted from 0", key,
                   at->count);
    } else if (!child) {
        node_error(at, err, "--set names '%s', but this is a value and has no keys", key);
    }
    return child;
}

static char *plain_key(char *key)
{
    key += strspn(key, " ");
    for (size_t n = strlen(key); n > 0 && key[n - 1] == ' '; n--) {
        key[n - 1] = '\0';
    }
    for (char *c = key; *c; c++) {
        *c = (char)tolower((unsigned char)*c);
    }
    return key;
}

fade_status tree_set(fade_arena *arena, node *root, const char *assignment, fade_error *err)
{
    static const origin command_line = {"--set", "", false};
    char *keys = fade_arena_text(arena, assignment);
    char *text = keys ? strchr(keys, '=') : NULL;
    if (!text || text == keys) {
        return fade_error_set(err, FADE_ERR_RANGE, "--set %s: write it as KEY=VALUE", assignment);
    }
    *text++ = '\0';
    /* Alone, a dash means standard input and not a list. */
    const char *yaml = strcmp(text, "-") == 0 ? "'-'" : text;
    const node *value = tree_parse(arena, &command_line, yaml, strlen(yaml), err);
    if (!value && err) {
        fade_error_set(err, FADE_ERR_RANGE, "--set: %.120s%s", keys,
                       err->message + strlen(command_line.name));
    }
    node *at = value ? root : NULL;
    size_t depth = 0;
    for (char *key = strsep(&keys, "."); at && key; key = strsep(&keys, ".")) {
        if (++depth > TREE_MAX_DEPTH) {
            return fade_error_set(err, FADE_ERR_RANGE, "--set: over %d keys deep", TREE_MAX_DEPTH);
        }
        at = descend(arena, at, plain_key(key), &command_line, err);
    }
    if (!at) {
        return FADE_ERR_RANGE;
    }
    node replaced = *value;
    replaced.key = at->key;
    replaced.parent = at->parent;
    replaced.next = at->next;
    *at = replaced;
    for (node *child = at->first; child; child = child->next) {
        child->parent = at;
    }
    return FADE_OK;
}

bool node_equal(const node *a, const node *b)
{
    if (a->kind != b->kind || a->count != b->count ||
        (a->kind == NODE_SCALAR && strcmp(a->text, b->text) != 0)) {
        return false;
    }
    for (const node *x = a->first, *y = b->first; x && y; x = x->next, y = y->next) {
        const node *twin = a->kind == NODE_MAP ? node_get(b, x->key) : y;
        if (!twin || !node_equal(x, twin)) {
            return false;
        }
    }
    return true;
}
