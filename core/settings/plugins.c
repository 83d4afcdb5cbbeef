/* The entries of capture.source, estimators and detectors. */
#include "config/rows.h"
#include "loader/isolation.h"
#include "loader/places.h"
#include "loader/values.h"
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

typedef struct {
    bool isolate;
    const char *python;
    double deadline_s;
    int64_t memory_bytes;
} process_keys;

/* Plugins that are older than these keys may have parameters of the same names, which win. */
#define SECTION process_keys
static const fade_param process_rows[] = {
    {FIELD(isolate, FADE_PARAM_BOOL), .default_value.boolean = true,
     .help = "Run it in a process of its own; false by default for the shipped plugins"},
    {FIELD(python, FADE_PARAM_TEXT),
     .help = "The interpreter of a .py plugin; FADESCOPE_PYTHON or python3 if absent"},
    {FIELD(deadline_s, FADE_PARAM_REAL), .unit = "s", .default_value.real = DEFAULT_DEADLINE_S,
     .min = 0.01, .max = 1e6, .help = "An isolated plugin is set aside if one call takes longer"},
    {FIELD(memory_bytes, FADE_PARAM_INT), OPTIONAL, .min = 1e6, .max = 1e15,
     .help = "It is set aside if it holds more memory; half of the machine's if absent"},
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
    visit(user, "each of estimators and detectors: its process", &PARAM_TABLE(process_rows, NULL));
}

static bool has_own(const module *m, const char *key)
{
    return m && param_table_has(&m->description.params, key);
}

/* Before the plugin is open, a key may yet prove to be its own, so a bad value is passed over. */
static fade_status read_process_keys(settings *s, const node *map, const char *path,
                                     const module *m, process_keys *keys, fade_error *err)
{
    for (const fade_param *row = process_rows; row < process_rows + FADE_COUNT(process_rows);
         row++) {
        const node *given = has_own(m, row->name) ? NULL : node_get(map, row->name);
        if (bind_value(&s->arena, given, row, sizeof *row, keys, err) != FADE_OK) {
            if (m) {
                return FADE_ERR_RANGE;
            }
            bind_value(&s->arena, NULL, row, sizeof *row, keys, NULL);
        }
    }
    const node *choice = has_own(m, "isolate") ? NULL : node_get(map, "isolate");
    if (!choice || choice->kind == NODE_NULL) {
        keys->isolate = !is_shipped_plugin(path);
    }
    if (!keys->isolate && is_python_file(path)) {
        return node_error(choice, err, "a Python plugin always runs in a process of its own");
    }
    if (keys->python && strchr(keys->python, '/')) {
        keys->python = bind_path(&s->arena, node_get(map, "python"));
    }
    return FADE_OK;
}

static fade_status open_stage(settings *s, const node *map, const char *path, bool private_copy,
                              module **opened, fade_error *err)
{
    module *m = NULL;
    process_keys keys = {0};
    /* It is opened a second time only if `isolate` proves to be a parameter of its own. */
    for (size_t pass = 0; pass < 2; pass++) {
        fade_error why = {0};
        if (read_process_keys(s, map, path, m, &keys, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        const child_options options = {keys.python ? keys.python : default_python(), private_copy,
                                       keys.deadline_s, m ? keys.memory_bytes : FADE_ABSENT};
        if (!m || keys.isolate != (m->isolation != NULL)) {
            module_close(m);
            *opened = m = keys.isolate ? module_open_isolated(path, &options, &why)
                                       : module_open(path, private_copy, &why);
        } else if (m->isolation) {
            m->isolation->options.deadline_s = options.deadline_s;
            m->isolation->options.memory_bytes = options.memory_bytes;
        }
        if (!m) {
            node_error(node_get(map, "plugin"), err, "%s", why.message);
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

static fade_status open_plugin(settings *s, const node *name, fade_plugin_kind kind,
                               bool private_copy, plugin_entry *entry, fade_error *err)
{
    fade_error why = {0};
    const char *path = module_is_file_name(name->text)
                           ? bind_path(&s->arena, name)
                           : search_path_find(&s->search, &s->arena, name->text, &why);
    if (path && kind == FADE_SOURCE && is_python_file(path)) {
        fade_error_set(&why, FADE_ERR_RANGE, "only an estimator can be written in Python");
    } else if (path && kind == FADE_SOURCE) {
        entry->module = module_open(path, private_copy, &why);
    } else if (path && open_stage(s, entry->node, path, private_copy, &entry->module, err)) {
        return FADE_ERR_RANGE;
    }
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

static const isolation *python_of(const plugin_entry *entry)
{
    const isolation *apart = entry->module->isolation;
    return apart && apart->options.python ? apart : NULL;
}

/* The keys that no table binds: the host's other ones, and those of a Python class that take any
 * value. */
static const char **list_other_keys(settings *s, const plugin_entry *entry)
{
    const isolation *python = python_of(entry);
    const char **keys = fade_arena_alloc(
        &s->arena,
        2 + FADE_COUNT(process_rows) + (python ? DESCRIBED_MAX_ITEMS + entry->node->count : 0),
        sizeof *keys);
    if (!keys) {
        return NULL;
    }
    const char **next = keys;
    *next++ = "plugin";
    for (size_t i = 0; entry->about->kind != FADE_SOURCE && i < FADE_COUNT(process_rows); i++) {
        *next++ = process_rows[i].name;
    }
    for (const char *const *key = python ? python->plugin.free_keys : NULL; key && *key; key++) {
        *next++ = *key;
    }
    for (const node *n = python && python->plugin.takes_any_key ? entry->node->first : NULL; n;
         n = n->next) {
        *next++ = n->key;
    }
    return keys;
}

static bool has_key(const plugin_entry *entry, const char *key)
{
    const isolation *python = python_of(entry);
    for (const char *const *own = python ? python->plugin.free_keys : NULL; own && *own; own++) {
        if (strcasecmp(*own, key) == 0) {
            return true;
        }
    }
    return has_own(entry->module, key);
}

static bool pack_values(const plugin_entry *entry, const char *const *host_keys)
{
    isolation *apart = entry->module->isolation;
    param_table table = entry->about->params;
    table.target = entry->config;
    FILE *out = open_memstream(&apart->values, &apart->values_size);
    const bool written = out && (python_of(entry) ? values_write_json(&apart->plugin, entry->config,
                                                                      entry->node, host_keys, out)
                                                  : values_write(&table, out));
    return out && fclose(out) == 0 && written;
}

static fade_status bind_entry(settings *s, const node *name, plugin_entry *entry, fade_error *err)
{
    const plugin_description *p = entry->about;
    const size_t n_shared =
        p->kind == FADE_SOURCE ? 0 : FADE_COUNT(entry_rows) - (p->kind == FADE_ESTIMATOR);
    const char *host_keys[2 + FADE_COUNT(entry_rows) + FADE_COUNT(process_rows)] = {"plugin"};
    for (size_t i = 0; i < n_shared + (python_of(entry) ? FADE_COUNT(process_rows) : 0); i++) {
        host_keys[i + 1] = i < n_shared ? entry_rows[i].name : process_rows[i - n_shared].name;
    }
    for (const char *const *key = host_keys; *key; key++) {
        if (has_key(entry, *key)) {
            return node_error(name, err, "its parameter '%s' is a key of the host's; rename it",
                              *key);
        }
    }
    const char **others = list_other_keys(s, entry);
    entry->config = fade_arena_alloc(&s->arena, p->config_size, 1);
    if (!entry->config || !others) {
        return node_error(entry->node, err, "no memory");
    }
    const param_table tables[] = {
        {p->params.rows, p->params.count, p->params.stride, entry->config},
        {entry_rows, n_shared, sizeof *entry_rows, entry}};
    if (bind_map(&s->arena, entry->node, tables, FADE_COUNT(tables), others, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    return !entry->module->isolation || pack_values(entry, host_keys)
               ? FADE_OK
               : node_error(entry->node, err, "no memory");
}

static fade_status load_entry(settings *s, node *map, fade_plugin_kind kind, bool private_copy,
                              plugin_entry *entry, fade_error *err)
{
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
    entry->node = map;
    if (open_plugin(s, name, kind, private_copy, entry, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    entry->about = &entry->module->description;
    const fade_status status = bind_entry(s, name, entry, err);
    entry->name = entry->name ? entry->name : entry->about->name;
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
