/* The entries of capture.source, estimators and detectors. */
#include "config/rows.h"
#include "settings.h"

#include <string.h>

#define SECTION plugin_entry
static const fade_param entry_rows[] = {
    {FIELD(name, FADE_PARAM_TEXT), .help = "In the results; the plugin's own if absent"},
    {FIELD(every, FADE_PARAM_INT), .default_value.integer = 1, .min = 1, .max = 1e6,
     .help = "Run on every Nth frame"},
    {FIELD(enabled, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "false: loaded, but off until switched on"},
    /* Last, since only detectors have it. */
    {FIELD(channel, FADE_PARAM_TEXT),
     .help = "Detectors: the estimator to use; the first that serves if absent"},
};
#undef SECTION

void visit_plugin_keys(section_visitor *visit, void *user)
{
    static const fade_param plugin_row[] = {
        {.name = "plugin",
         .type = FADE_PARAM_TEXT,
         REQUIRED,
         .help = "A name or a file; `fadescope plugins NAME` lists its own keys"}};
    visit(user, "capture.source, and each of estimators and detectors",
          &PARAM_TABLE(plugin_row, NULL));
    visit(user, "each of estimators and detectors", &PARAM_TABLE(entry_rows, NULL));
}

static fade_status open_plugin(settings *s, const node *name, fade_plugin_kind kind,
                               bool private_copy, plugin_entry *entry, fade_error *err)
{
    fade_error why = {0};
    const char *path = module_is_file_name(name->text)
                           ? bind_path(&s->arena, name)
                           : search_path_find(&s->search, &s->arena, name->text, &why);
    entry->module = path ? module_open(path, private_copy, &why) : NULL;
    if (!entry->module) {
        node_error(name, err, "%s", why.message);
        return FADE_ERR_RANGE;
    }
    if (entry->module->description.kind != kind) {
        return node_error(name, err, "'%s' is among the %ss, not the %ss", name->text,
                          module_kind_name(entry->module->description.kind),
                          module_kind_name(kind));
    }
    return FADE_OK;
}

static fade_status load_entry(settings *s, node *map, fade_plugin_kind kind, bool private_copy,
                              plugin_entry *entry, fade_error *err)
{
    static const char *const others[] = {"plugin", NULL};
    const node *name = node_expand(&s->arena, map, "plugin") ? node_get(map, "plugin") : NULL;
    if (!name || name->kind != NODE_SCALAR) {
        for (const node *key = map->kind == NODE_MAP ? map->first : NULL; key; key = key->next) {
            suggestion near = {.typed = key->key};
            suggestion_offer(&near, "plugin");
            if (!name && near.distance <= 2) {
                return node_error(key, err, "unknown key; did you mean 'plugin'?");
            }
        }
        return node_error(
            map, err,
            "needs 'plugin', as in {plugin: NAME}: a name from `fadescope plugins`, or a file");
    }
    if (open_plugin(s, name, kind, private_copy, entry, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    const plugin_description *p = entry->about = &entry->module->description;
    entry->node = map;
    entry->config = fade_arena_alloc(&s->arena, p->config_size, 1);
    if (!entry->config) {
        return node_error(map, err, "no memory");
    }
    const size_t n_shared =
        kind == FADE_SOURCE ? 0 : FADE_COUNT(entry_rows) - (kind == FADE_ESTIMATOR);
    const param_table tables[] = {
        {p->params.rows, p->params.count, p->params.stride, entry->config},
        {entry_rows, n_shared, sizeof *entry_rows, entry}};
    for (size_t i = 0; i <= n_shared; i++) {
        const char *key = i < n_shared ? entry_rows[i].name : others[0];
        if (param_table_has(&tables[0], key)) {
            return node_error(name, err, "its parameter '%s' is a key of the host's; rename it",
                              key);
        }
    }
    const fade_status status = bind_map(&s->arena, map, tables, 2, others, err);
    entry->name = entry->name ? entry->name : p->name;
    return status;
}

static const plugin_entry *find_entry(const settings *s, const char *name)
{
    for (size_t i = 0; i < s->n_plugins; i++) {
        if (strcasecmp(s->plugins[i].name, name) == 0) {
            return &s->plugins[i];
        }
    }
    return NULL;
}

/* A detector that names no estimator takes the first that can serve it. */
static fade_status link_detector(const settings *s, plugin_entry *detector, fade_error *err)
{
    const uint32_t needs = detector->about->parts;
    const node *where = node_get(detector->node, "channel");
    if (needs == 0) {
        return detector->channel ? node_error(where, err, "this detector makes its own estimate")
                                 : FADE_OK;
    }
    suggestion near = {.typed = detector->channel ? detector->channel : ""};
    for (const plugin_entry *e = s->plugins; e < detector; e++) {
        const plugin_description *p = e->about;
        if (p->kind == FADE_ESTIMATOR && (p->parts & needs) == needs) {
            if (!detector->channel || strcasecmp(detector->channel, e->name) == 0) {
                detector->channel = e->name;
                return FADE_OK;
            }
            suggestion_offer(&near, e->name);
        }
    }
    const char *what = needs & FADE_HAS_PATHS ? "paths" : "the channel";
    if (near.best[0]) {
        return node_error(where, err, "no estimator '%s' gives %s; did you mean '%s'?", near.typed,
                          what, near.best);
    }
    return node_error(detector->node, err, "it needs an estimator that gives %s", what);
}

static fade_status load_list(settings *s, const char *key, fade_plugin_kind kind, bool private_copy,
                             fade_error *err)
{
    node *list = node_get(s->root, key);
    for (node *item = list ? list->first : NULL; item; item = item->next) {
        if (s->n_plugins == MAX_PLUGINS) {
            return node_error(item, err, "more than the limit of %d plugins", MAX_PLUGINS);
        }
        plugin_entry *entry = &s->plugins[s->n_plugins++];
        if (load_entry(s, item, kind, private_copy, entry, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (!*entry->name || strlen(entry->name) >= NAME_SIZE) {
            return node_error(item, err, "a name has 1 to %d bytes", NAME_SIZE - 1);
        }
        if (find_entry(s, entry->name) != entry) {
            return node_error(item, err, "'%s' is taken; give this one its own 'name'",
                              entry->name);
        }
        if (kind == FADE_DETECTOR && link_detector(s, entry, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

fade_status bind_plugins(settings *s, uint32_t flags, fade_error *err)
{
    const bool private_copy = flags & LOAD_PRIVATE;
    node *source = node_get(node_get(s->root, "capture"), "source");
    if ((flags & LOAD_SOURCE) && source && source->kind != NODE_NULL &&
        load_entry(s, source, FADE_SOURCE, false, &s->capture.source, err)) {
        return FADE_ERR_RANGE;
    }
    if ((flags & LOAD_PLUGINS) && (load_list(s, "estimators", FADE_ESTIMATOR, private_copy, err) ||
                                   load_list(s, "detectors", FADE_DETECTOR, private_copy, err))) {
        return FADE_ERR_RANGE;
    }
    return FADE_OK;
}
