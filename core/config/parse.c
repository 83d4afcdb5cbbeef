/* libyaml's events to a tree, with the checks that libyaml leaves out. */
#include "syntax.h"
#include "tree.h"
#include <fadescope/text.h>

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_ANCHORS = 256, MAX_KEYS = 256, MAX_KEY_BYTES = 128 };

typedef struct {
    yaml_parser_t yaml;
    yaml_event_t event;
    fade_arena *arena;
    const origin *from;
    fade_error *err;
    const char *text;
    const char *key; /* the latest, for messages */
    size_t n_nodes, n_anchors, text_bytes;
    struct {
        const char *name;
        const node *value;
    } anchors[MAX_ANCHORS];
} parser;

static uint32_t line_of(const parser *p)
{
    return (uint32_t)p->event.start_mark.line + 1;
}

static node *fail(const parser *p, uint32_t line, const char *problem, const char *detail)
{
    const node place = {.from = p->from, .line = line};
    node_error(&place, p->err, "%s%s", problem, detail);
    return NULL;
}

static bool advance(parser *p)
{
    yaml_event_delete(&p->event);
    if (yaml_parser_parse(&p->yaml, &p->event)) {
        return true;
    }
    fade_error why = {0};
    const uint32_t line = syntax_explain(&p->yaml, p->text, &why);
    fail(p, line, why.message, "");
    return false;
}

static bool count_value(parser *p, uint32_t line)
{
    return ++p->n_nodes <= TREE_MAX_NODES ||
           fail(p, line, "more than the limit of 250000 values, aliases expanded", "");
}

static node *make(parser *p, node_kind kind, uint32_t line, size_t depth)
{
    if (depth > TREE_MAX_DEPTH) {
        return fail(p, line, "nested deeper than the limit of 32", "");
    }
    if (!count_value(p, line)) {
        return NULL;
    }
    node *n = node_create(p->arena, kind, p->from, line);
    return n ? n : fail(p, line, "no memory", "");
}

static node *copy(parser *p, const node *from, size_t depth)
{
    node *n = make(p, from->kind, from->line, depth);
    if (!n) {
        return NULL;
    }
    /* The text is shared here, but whoever reads the tree may copy each use of it. */
    p->text_bytes += strlen(from->text) + (from->key ? strlen(from->key) : 0);
    if (p->text_bytes > TREE_MAX_BYTES) {
        return fail(p, line_of(p), "aliases repeat more than the limit of 4 MiB of text", "");
    }
    n->key = from->key;
    n->text = from->text;
    for (const node *child = from->first; child; child = child->next) {
        node *twin = copy(p, child, depth + 1);
        if (!twin) {
            return NULL;
        }
        node_append(n, twin);
    }
    return n;
}

/* Trimmed, even when quoted. */
static char *scalar_text(parser *p)
{
    const char *raw = (const char *)p->event.data.scalar.value;
    if (strlen(raw) != p->event.data.scalar.length) {
        fail(p, line_of(p), "a value holds a NUL character", "");
        return NULL;
    }
    if (strstr(raw, FADE_UNKNOWN_CHARACTER)) {
        fail(p, line_of(p), "a character's code page is unknown; save the file as UTF-8: ", raw);
        return NULL;
    }
    char *text = fade_arena_text(p->arena, raw + strspn(raw, " "));
    if (!text) {
        fail(p, line_of(p), "no memory", "");
        return NULL;
    }
    for (size_t n = strlen(text); n > 0 && isspace((unsigned char)text[n - 1]); n--) {
        text[n - 1] = '\0';
    }
    return text;
}

static node *parse_value(parser *p, size_t depth);

static node *parse_scalar(parser *p, size_t depth)
{
    const char *text = scalar_text(p);
    node *n = text ? make(p, NODE_SCALAR, line_of(p), depth) : NULL;
    if (n) {
        n->text = text;
        if (p->event.data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
            (!*text || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0)) {
            n->kind = NODE_NULL;
        }
    }
    return n;
}

static node *cut_number(const parser *p, const comma_watch *commas, const char *remedy)
{
    const node place = {.from = p->from, .line = commas->line};
    node_error(&place, p->err, "%s%s'%s' is ambiguous; write a decimal point, and %s",
               p->key ? p->key : "", p->key ? ": " : "", commas->suspect, remedy);
    return NULL;
}

static node *parse_list(parser *p, size_t depth)
{
    node *list = make(p, NODE_LIST, line_of(p), depth);
    comma_watch commas = {0};
    while (list && advance(p)) {
        if (p->event.type == YAML_SEQUENCE_END_EVENT) {
            /* [1,5] is two numbers, as in JSON, but [0, 1,5] may be either two or three. */
            return commas.suspect[0] && (commas.spaced || commas.padded)
                       ? cut_number(p, &commas, "a space after each comma between numbers")
                       : list;
        }
        comma_watch_add(&commas, &p->event);
        node *item = parse_value(p, depth + 1);
        if (!item) {
            break;
        }
        node_append(list, item);
    }
    return NULL;
}

/* `<<: *defaults` gives the keys that the map lacks. */
static node *merge(parser *p, node *map, node *source)
{
    if (source->kind != NODE_MAP && source->kind != NODE_LIST) {
        return fail(p, source->line, "<< takes a map or a list of maps", "");
    }
    for (node *child = source->first, *next = NULL; child; child = next) {
        next = child->next;
        if (map->count >= MAX_KEYS) {
            return fail(p, source->line, "more than the limit of 256 keys in one map", "");
        }
        /* Counted again, or merges within merges would cost time without limit. */
        if (!count_value(p, source->line)) {
            return NULL;
        }
        if (source->kind == NODE_LIST && !merge(p, map, child)) {
            return NULL;
        }
        if (source->kind == NODE_MAP && !node_get(map, child->key)) {
            node_append(map, child);
        }
    }
    return map;
}

static node *parse_entry(parser *p, const node *map, comma_watch *commas, size_t depth)
{
    const uint32_t line = line_of(p);
    comma_watch_add(commas, &p->event);
    if (commas->suspect[0]) {
        return cut_number(p, commas, "no thousands commas");
    }
    if (p->event.type != YAML_SCALAR_EVENT) {
        return fail(p, line, "a key must be a plain name", "");
    }
    if (map->count >= MAX_KEYS) {
        return fail(p, line, "more than the limit of 256 keys in one map", "");
    }
    if (p->event.data.scalar.length > MAX_KEY_BYTES) {
        return fail(p, line, "a key is longer than the limit of 128 bytes", "");
    }
    char *key = scalar_text(p);
    for (char *c = key; c && *c; c++) {
        *c = (char)tolower((unsigned char)*c);
    }
    const node *earlier = key ? node_get(map, key) : NULL;
    if (earlier) {
        const node place = {.from = p->from, .line = line};
        node_error(&place, p->err, "%s: repeated key, first given on line %u", key, earlier->line);
        return NULL;
    }
    if (!key || !advance(p)) {
        return NULL;
    }
    p->key = key;
    comma_watch_add(commas, &p->event);
    node *value = parse_value(p, depth + 1);
    if (value) {
        value->key = key;
        value->line = line;
    }
    return value;
}

static node *parse_map(parser *p, size_t depth)
{
    node *map = make(p, NODE_MAP, line_of(p), depth), *defaults = NULL;
    comma_watch commas = {0};
    while (map && advance(p)) {
        if (p->event.type == YAML_MAPPING_END_EVENT) {
            return defaults ? merge(p, map, defaults) : map;
        }
        node *entry = parse_entry(p, map, &commas, depth);
        if (!entry) {
            break;
        }
        if (strcmp(entry->key, "<<") != 0) {
            node_append(map, entry);
        } else if (defaults) {
            return fail(p, entry->line, "<<: repeated key; give it a list", "");
        } else {
            defaults = entry;
        }
    }
    return NULL;
}

static node *parse_alias(parser *p, size_t depth)
{
    const char *name = (const char *)p->event.data.alias.anchor;
    for (size_t i = p->n_anchors; i-- > 0;) {
        if (strcmp(p->anchors[i].name, name) == 0) {
            return copy(p, p->anchors[i].value, depth);
        }
    }
    return fail(p, line_of(p), "no finished value above has the anchor ", name);
}

/* A tag such as !include would be dropped in silence. */
static const char *foreign_tag(const yaml_event_t *event)
{
    const char *tag =
        (const char *)(event->type == YAML_SCALAR_EVENT           ? event->data.scalar.tag
                       : event->type == YAML_SEQUENCE_START_EVENT ? event->data.sequence_start.tag
                                                                  : event->data.mapping_start.tag);
    static const char *const plain[] = {YAML_NULL_TAG,  YAML_BOOL_TAG, YAML_STR_TAG, YAML_INT_TAG,
                                        YAML_FLOAT_TAG, YAML_SEQ_TAG,  YAML_MAP_TAG};
    for (size_t i = 0; tag && i < FADE_COUNT(plain); i++) {
        tag = strcmp(tag, plain[i]) == 0 ? NULL : tag;
    }
    return tag;
}

static node *parse_value(parser *p, size_t depth)
{
    const yaml_event_type_t type = p->event.type;
    if (type == YAML_ALIAS_EVENT) {
        return parse_alias(p, depth);
    }
    if (foreign_tag(&p->event)) {
        return fail(p, line_of(p), "tags are not read; write a plain value, or quote this one: ",
                    foreign_tag(&p->event));
    }
    const yaml_char_t *anchor = type == YAML_SCALAR_EVENT ? p->event.data.scalar.anchor
                                : type == YAML_SEQUENCE_START_EVENT
                                    ? p->event.data.sequence_start.anchor
                                    : p->event.data.mapping_start.anchor;
    const char *name = anchor ? fade_arena_text(p->arena, (const char *)anchor) : NULL;
    node *n = type == YAML_SCALAR_EVENT           ? parse_scalar(p, depth)
              : type == YAML_SEQUENCE_START_EVENT ? parse_list(p, depth)
                                                  : parse_map(p, depth);
    if (n && name) {
        if (p->n_anchors == MAX_ANCHORS) {
            return fail(p, n->line, "more than the limit of 256 anchors", "");
        }
        /* A copy, since merging takes the original apart. */
        p->anchors[p->n_anchors].name = name;
        p->anchors[p->n_anchors].value = copy(p, n, depth);
        return p->anchors[p->n_anchors++].value ? n : NULL;
    }
    return n;
}

static node *parse_stream(parser *p)
{
    node *root = make(p, NODE_NULL, 1, 0);
    while (root && advance(p)) {
        if (p->event.type == YAML_STREAM_END_EVENT) {
            return root;
        }
        if (p->event.type == YAML_DOCUMENT_START_EVENT) {
            node *document = advance(p) ? parse_value(p, 0) : NULL;
            if (document && document->kind != NODE_NULL && root->kind != NODE_NULL) {
                return fail(p, document->line, "a second YAML document; keep one to a file", "");
            }
            root = document && document->kind == NODE_NULL ? root : document;
        }
    }
    return NULL;
}

node *tree_parse(fade_arena *arena, const origin *from, const void *bytes, size_t size,
                 fade_error *err)
{
    parser p = {.arena = arena, .from = from, .err = err};
    if (size > TREE_MAX_BYTES) {
        return fail(&p, 1, "larger than the limit of 4 MiB", "");
    }
    size_t length = 0;
    char *text = fade_text_to_utf8(bytes, size, FADE_CODE_PAGE_UNKNOWN, &length);
    if (!text || !yaml_parser_initialize(&p.yaml)) {
        free(text);
        return fail(&p, 1, "no memory", "");
    }
    length = syntax_plain_spaces(text, length);
    p.text = text;
    yaml_parser_set_input_string(&p.yaml, (const unsigned char *)text, length);
    const uint32_t directive = syntax_tag_directive(text, length);
    node *root =
        directive ? fail(&p, directive, "tags are not read; remove %TAG", "") : parse_stream(&p);
    yaml_event_delete(&p.event);
    yaml_parser_delete(&p.yaml);
    free(text);
    return root;
}

node *tree_load(fade_arena *arena, const char *path, fade_error *err)
{
    origin *from = fade_arena_alloc(arena, 1, sizeof *from);
    const char *name = fade_arena_text(arena, path);
    char *folder = fade_arena_text(arena, path), *bytes = malloc(TREE_MAX_BYTES + 1);
    FILE *file = from && name && folder && bytes ? fopen(path, "rbe") : NULL;
    const size_t size = file ? fread(bytes, 1, TREE_MAX_BYTES + 1, file) : 0;
    node *root = NULL;
    if (!file || ferror(file)) {
        fade_error_set(err, FADE_ERR_RANGE, "cannot read %s: %s", path, strerror(errno));
    } else {
        char *slash = strrchr(folder, '/');
        *(slash ? slash + 1 : folder) = '\0';
        *from = (origin){name, folder, true};
        root = tree_parse(arena, from, bytes, size, err);
    }
    if (file) {
        fclose(file);
    }
    free(bytes);
    return root;
}
