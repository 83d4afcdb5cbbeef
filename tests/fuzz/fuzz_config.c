/* Takes the input as a configuration, and what follows each form feed as a --set. It loads no
 * plugin and opens no file: a table with every kind of parameter stands in for the plugins. */
#include "config/rows.h"
#include "settings/settings.h"
#include <fadescope/text.h>

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct {
    double delay_s;
    fade_interval band_hz;
} echo;

#define SECTION echo
static const fade_param echo_rows[] = {
    {FIELD(delay_s, FADE_PARAM_REAL), REQUIRED, .unit = "s"},
    {FIELD(band_hz, FADE_PARAM_INTERVAL), .unit = "Hz"},
};
#undef SECTION

typedef struct {
    bool loop;
    int64_t seed;
    int32_t mode;
    const char *plugin, *path;
    fade_list gains_db, places_m, names, files, paths;
} every_kind;

#define SECTION every_kind
static const fade_param source_rows[] = {
    {FIELD(loop, FADE_PARAM_BOOL)},
    {FIELD(seed, FADE_PARAM_INT), OPTIONAL},
    {FIELD(mode, FADE_PARAM_CHOICE), OPTIONAL, CHOICES("fast", "slow")},
    {FIELD(plugin, FADE_PARAM_TEXT)},
    {FIELD(path, FADE_PARAM_PATH)},
    {FIELD(gains_db, FADE_PARAM_REALS), .unit = "dB"},
    {FIELD(places_m, FADE_PARAM_POINTS), .unit = "m"},
    {FIELD(names, FADE_PARAM_TEXTS)},
    {FIELD(files, FADE_PARAM_PATHS)},
    {FIELD(paths, FADE_PARAM_TABLE), .fields = echo_rows, .n_fields = FADE_COUNT(echo_rows),
     .item_size = sizeof(echo)},
};

static void bind_source(settings *s, fade_error *err)
{
    const node *source = node_get(node_get(s->root, "capture"), "source");
    every_kind values = {0};
    if (source &&
        bind_map(&s->arena, source, &PARAM_TABLE(source_rows, &values), 1, NULL, err) == FADE_OK) {
        for (size_t i = 0; i < FADE_COUNT(source_rows); i++) {
            char text[40];
            param_format(&source_rows[i], &values, text, sizeof text);
        }
    }
}

/* Pilots may name a file, and large grids are valid but slow. */
static bool is_harmless(const node *section)
{
    const node *pilots = node_get(section, "pilots");
    bool harmless = !pilots || !strpbrk(pilots->text, "./");
    for (const node *n = section->first; n && section->kind == NODE_MAP; n = n->next) {
        double size = (double)n->count;
        fade_quantity_parse(n->text, NULL, &size, NULL);
        harmless = harmless && (size <= 128 || size > 1 << 17 || strstr(n->key, "_hz"));
    }
    return harmless;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const origin from = {"fuzz.yaml", "folder/", true};
    settings s = {0};
    fade_error err = {0};
    const uint8_t *end = memchr(data, '\f', size);
    s.root = tree_parse(&s.arena, &from, data, end ? (size_t)(end - data) : size, &err);
    if (!s.root && !err.message[0]) {
        abort();
    }
    char *sets = end ? strndup((const char *)end + 1, size - (size_t)(end + 1 - data)) : NULL;
    for (char *rest = s.root ? sets : NULL; rest;) {
        tree_set(&s.arena, s.root, strsep(&rest, "\f"), &err);
    }
    free(sets);
    if (s.root && !node_equal(s.root, s.root)) {
        abort();
    }
    if (s.root && s.root->kind == NODE_MAP) {
        bind_sections(&s, &err);
        bind_source(&s, &err);
        node *section = settings_section(&s, "waveform");
        if (section && node_expand(&s.arena, section, "type") && is_harmless(section)) {
            bind_waveform(&s.arena, section, NULL, &s.waveform, &err);
        }
    }
    fade_arena_free(&s.arena);
    return 0;
}
