#include "settings.h"
#include "config/rows.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    fade_list plugin_path;
    int64_t threads;
} top_level;

#define SECTION top_level
static const fade_param top_rows[] = {
    {FIELD(plugin_path, FADE_PARAM_PATHS), .help = "Folders to search for plugins first"},
    {FIELD(threads, FADE_PARAM_INT), OPTIONAL, .min = 1, .max = 1024,
     .help = "1 makes analyze use one thread"},
};
#undef SECTION

#define SECTION plugin_entry
static const fade_param stage_rows[] = {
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

/* What runs when the configuration names no estimator, by waveform type. */
static const char *const default_estimators[] = {[FADE_WAVEFORM_LTE] = "sparse",
                                                 [FADE_WAVEFORM_OFDM] = "sparse",
                                                 [FADE_WAVEFORM_DSSS] = "sparse",
                                                 [FADE_WAVEFORM_CSI] = "sparse",
                                                 [FADE_WAVEFORM_BLIND] = "music"};

void visit_keys(section_visitor *visit, void *user)
{
    static const fade_param plugin_row[] = {
        {.name = "plugin",
         .type = FADE_PARAM_TEXT,
         REQUIRED,
         .help = "A name or a file; `fadescope plugins NAME` lists its own keys"}};
    visit(user, "top level", &PARAM_TABLE(top_rows, NULL));
    visit_sections(visit, user);
    visit_waveforms(visit, user);
    visit(user, "capture.source, and each of estimators and detectors",
          &PARAM_TABLE(plugin_row, NULL));
    visit(user, "each of estimators and detectors", &PARAM_TABLE(stage_rows, NULL));
}

node *settings_section(settings *s, const char *name)
{
    node *section = node_get(s->root, name);
    if (!section) {
        section = node_create(&s->arena, NODE_NULL, s->root->from, s->root->line);
        if (section) {
            section->key = name;
            node_append(s->root, section);
        }
    }
    return section;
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
    if (entry->module->plugin.kind != kind) {
        return node_error(name, err, "'%s' is among the %ss, not the %ss", name->text,
                          module_kind_name(entry->module->plugin.kind), module_kind_name(kind));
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
    const fade_plugin *p = &entry->module->plugin;
    entry->node = map;
    entry->config = fade_arena_alloc(&s->arena, p->config_size, 1);
    if (!entry->config) {
        return node_error(map, err, "no memory");
    }
    const size_t n_shared =
        kind == FADE_SOURCE ? 0 : FADE_COUNT(stage_rows) - (kind == FADE_ESTIMATOR);
    const param_table tables[] = {{p->params, p->n_params, p->param_size, entry->config},
                                  {stage_rows, n_shared, sizeof *stage_rows, entry}};
    for (size_t i = 0; i <= n_shared; i++) {
        const char *key = i < n_shared ? stage_rows[i].name : others[0];
        if (param_table_has(&tables[0], key)) {
            return node_error(name, err, "its parameter '%s' is a key of the host's; rename it",
                              key);
        }
    }
    const fade_status status = bind_map(&s->arena, map, tables, 2, others, err);
    entry->name = entry->name ? entry->name : p->name;
    return status;
}

static const plugin_entry *find_stage(const settings *s, const char *name)
{
    for (size_t i = 0; i < s->n_stages; i++) {
        if (strcasecmp(s->stages[i].name, name) == 0) {
            return &s->stages[i];
        }
    }
    return NULL;
}

/* A detector that names no estimator takes the first that can serve it. */
static fade_status link_detector(const settings *s, plugin_entry *detector, fade_error *err)
{
    const uint32_t needs = detector->module->plugin.parts;
    const node *where = node_get(detector->node, "channel");
    if (needs == 0) {
        return detector->channel ? node_error(where, err, "this detector makes its own estimate")
                                 : FADE_OK;
    }
    suggestion near = {.typed = detector->channel ? detector->channel : ""};
    for (const plugin_entry *e = s->stages; e < detector; e++) {
        const fade_plugin *p = &e->module->plugin;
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

static fade_status load_stages(settings *s, const char *key, fade_plugin_kind kind,
                               bool private_copy, fade_error *err)
{
    node *list = node_get(s->root, key);
    for (node *item = list ? list->first : NULL; item; item = item->next) {
        if (s->n_stages == MAX_STAGES) {
            return node_error(item, err, "more than the limit of %d plugins", MAX_STAGES);
        }
        plugin_entry *entry = &s->stages[s->n_stages++];
        if (load_entry(s, item, kind, private_copy, entry, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        if (!*entry->name || strlen(entry->name) >= NAME_SIZE) {
            return node_error(item, err, "a name has 1 to %d bytes", NAME_SIZE - 1);
        }
        if (find_stage(s, entry->name) != entry) {
            return node_error(item, err, "'%s' is taken; give this one its own 'name'",
                              entry->name);
        }
        if (kind == FADE_DETECTOR && link_detector(s, entry, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

/* Keys inside the lists come late, so that they can reach a default or a lone entry. */
static fade_status apply_sets(settings *s, const settings_request *request, bool late,
                              fade_error *err)
{
    for (size_t i = 0; i < request->n_sets; i++) {
        const bool inside = strncasecmp(request->sets[i], "estimators.", 11) == 0 ||
                            strncasecmp(request->sets[i], "detectors.", 10) == 0;
        if (inside == late && tree_set(&s->arena, s->root, request->sets[i], err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

static fade_status load_plugins(settings *s, const settings_request *request, fade_error *err)
{
    const bool private_copy = request->flags & LOAD_PRIVATE;
    node *estimators = settings_section(s, "estimators");
    node *detectors = settings_section(s, "detectors");
    if (estimators && estimators->kind == NODE_NULL) {
        estimators->kind = NODE_SCALAR;
        estimators->text = default_estimators[s->waveform.type];
    }
    if (!estimators || !detectors || !node_enlist(&s->arena, estimators) ||
        !node_enlist(&s->arena, detectors)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    detectors->kind = NODE_LIST;
    if (apply_sets(s, request, true, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    node *source = node_get(node_get(s->root, "capture"), "source");
    if ((request->flags & LOAD_SOURCE) && source && source->kind != NODE_NULL &&
        load_entry(s, source, FADE_SOURCE, false, &s->capture.source, err)) {
        return FADE_ERR_RANGE;
    }
    if ((request->flags & LOAD_STAGES) &&
        (load_stages(s, "estimators", FADE_ESTIMATOR, private_copy, err) ||
         load_stages(s, "detectors", FADE_DETECTOR, private_copy, err))) {
        return FADE_ERR_RANGE;
    }
    return FADE_OK;
}

typedef struct {
    const char *key;
    char section[32];
} key_search;

static void find_home(void *user, const char *title, const param_table *table)
{
    key_search *search = user;
    if (!search->section[0] && param_table_has(table, search->key)) {
        snprintf(search->section, sizeof search->section, "%.*s", (int)strcspn(title, ":"), title);
    }
}

/* A key that has lost its indentation is spelled right, so the nearest name would mislead. */
static fade_status check_strays(const node *root, fade_error *err)
{
    for (const node *n = root->kind == NODE_MAP ? root->first : NULL; n; n = n->next) {
        key_search search = {.key = n->key};
        if (strcmp(n->key, "source") == 0) {
            snprintf(search.section, sizeof search.section, "capture");
        }
        visit_sections(find_home, &search);
        visit_waveforms(find_home, &search);
        if (search.section[0]) {
            return node_error(n, err, "unknown key here; did you mean '%s.%s'?", search.section,
                              n->key);
        }
    }
    return FADE_OK;
}

static fade_status fill(settings *s, const settings_request *request, fade_error *err)
{
    static const origin built_in = {"configuration", "", false};
    static const char *const sections[] = {"capture",  "input",      "array",
                                           "waveform", "estimators", "detectors",
                                           "metrics",  "output",     NULL};
    const char *text = request->text ? request->text : "";
    s->root = request->path ? tree_load(&s->arena, request->path, err)
                            : tree_parse(&s->arena, &built_in, text, strlen(text), err);
    if (!s->root) {
        return FADE_ERR_RANGE;
    }
    s->root->kind = s->root->kind == NODE_NULL ? NODE_MAP : s->root->kind;
    top_level top = {0};
    if (apply_sets(s, request, false, err) || check_strays(s->root, err) ||
        bind_map(&s->arena, s->root, &PARAM_TABLE(top_rows, &top), 1, sections, err) ||
        bind_sections(s, err)) {
        return FADE_ERR_RANGE;
    }
    s->threads = top.threads;
    if (!search_path_init(&s->search, &s->arena, &top.plugin_path)) {
        const node *given = node_get(s->root, "plugin_path");
        return node_error(given ? given : s->root, err,
                          "with FADESCOPE_PLUGIN_PATH, more than the limit of %d plugin folders",
                          SEARCH_MAX_FOLDERS);
    }
    node *waveform = settings_section(s, "waveform");
    if (!waveform || !node_expand(&s->arena, waveform, "type") || s->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    return bind_waveform(s, waveform, err) == FADE_OK ? load_plugins(s, request, err)
                                                      : FADE_ERR_RANGE;
}

settings *settings_load(const settings_request *request, fade_error *err)
{
    settings *s = calloc(1, sizeof *s);
    if (!s) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
        return NULL;
    }
    atomic_init(&s->references, 1);
    if (fill(s, request, err) != FADE_OK) {
        settings_release(s);
        return NULL;
    }
    return s;
}

settings *settings_hold(settings *s)
{
    atomic_fetch_add(&s->references, 1);
    return s;
}

void settings_release(settings *s)
{
    if (!s || atomic_fetch_sub(&s->references, 1) != 1) {
        return;
    }
    for (size_t i = 0; i < s->n_stages; i++) {
        module_close(s->stages[i].module);
    }
    module_close(s->capture.source.module);
    fade_arena_free(&s->arena);
    free(s);
}

fade_context settings_source_context(const settings *s, const fade_log *log)
{
    return (fade_context){.struct_size = sizeof(fade_context),
                          .log = log,
                          .every = 1,
                          .signal = &s->signal,
                          .positions_m =
                              s->array.positions_m.count ? s->array.positions_m.items : NULL,
                          .n_positions = (uint32_t)s->array.positions_m.count,
                          .place = array_place,
                          .array = &s->array};
}

bool settings_same(const settings *a, const settings *b, const char *name)
{
    const node *x = node_get(a->root, name), *y = node_get(b->root, name);
    return x && y ? node_equal(x, y) || (x->kind != NODE_SCALAR && y->kind != NODE_SCALAR &&
                                         x->count + y->count == 0)
                  : x == y;
}
