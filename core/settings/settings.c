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

void visit_keys(section_visitor *visit, void *user)
{
    visit(user, "top level", &PARAM_TABLE(top_rows, NULL));
    visit_sections(visit, user);
    visit_waveforms(visit, user);
    visit_plugin_keys(visit, user);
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
    node *estimators = settings_section(s, "estimators");
    node *detectors = settings_section(s, "detectors");
    if (estimators && estimators->kind == NODE_NULL) {
        estimators->kind = NODE_SCALAR;
        estimators->text = s->waveform.kind->estimator;
    }
    if (!estimators || !detectors || !node_enlist(&s->arena, estimators) ||
        !node_enlist(&s->arena, detectors)) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    detectors->kind = NODE_LIST;
    if (apply_sets(s, request, true, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    return bind_plugins(s, request->flags, err);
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
    node *section = settings_section(s, "waveform");
    if (!section || !node_expand(&s->arena, section, "type") || s->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the configuration");
    }
    return bind_waveform(&s->arena, section, request->recording, &s->waveform, err) == FADE_OK
               ? load_plugins(s, request, err)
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
    for (size_t i = 0; i < s->n_plugins; i++) {
        module_close(s->plugins[i].module);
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
                          .signal = &s->waveform.signal,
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
