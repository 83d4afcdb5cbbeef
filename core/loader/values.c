#include "values.h"

#include "system/json.h"

#include <errno.h>
#include <fadescope/text.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* One walk serves both directions. It reads when it has an arena. */
typedef struct {
    FILE *file;
    fade_arena *arena;
} carrier;

static bool carry(const carrier *c, void *bytes, size_t size)
{
    return (c->arena ? fread(bytes, 1, size, c->file) : fwrite(bytes, 1, size, c->file)) == size;
}

static bool carry_text(const carrier *c, const char **text)
{
    size_t size = !c->arena && *text ? strlen(*text) + 1 : 0;
    if (!carry(c, &size, sizeof size)) {
        return false;
    }
    if (c->arena) {
        *text = size ? fade_arena_alloc(c->arena, size, 1) : NULL;
    }
    return size == 0 || (*text && carry(c, (char *)*text, size));
}

static bool carry_table(const carrier *c, const param_table *table);

static bool carry_list(const carrier *c, const fade_param *row, size_t stride, fade_list *list)
{
    const bool is_text = row->type == FADE_PARAM_TEXTS || row->type == FADE_PARAM_PATHS;
    const size_t size = row->type == FADE_PARAM_TABLE    ? row->item_size
                        : row->type == FADE_PARAM_POINTS ? sizeof(fade_point)
                        : is_text                        ? sizeof(const char *)
                                                         : sizeof(double);
    bool good =
        carry(c, &list->count, sizeof list->count) && carry(c, &list->given, sizeof list->given);
    if (good && c->arena && list->given) {
        list->items = fade_arena_alloc(c->arena, list->count, size);
        good = list->items != NULL;
    }
    for (size_t i = 0; good && i < list->count; i++) {
        void *item = (char *)list->items + i * size;
        good = row->type == FADE_PARAM_TABLE
                   ? carry_table(c, &(param_table){row->fields, row->n_fields, stride, item})
               : is_text ? carry_text(c, item)
                         : carry(c, item, size);
    }
    return good;
}

static bool carry_field(const carrier *c, const fade_param *row, size_t stride, void *field)
{
    switch (row->type) {
    case FADE_PARAM_BOOL:
        return carry(c, field, sizeof(bool));
    case FADE_PARAM_CHOICE:
        return carry(c, field, sizeof(int32_t));
    case FADE_PARAM_INT:
    case FADE_PARAM_REAL:
        return carry(c, field, sizeof(double));
    case FADE_PARAM_INTERVAL:
        return carry(c, field, sizeof(fade_interval));
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        return carry_text(c, field);
    default:
        return carry_list(c, row, stride, field);
    }
}

static bool carry_table(const carrier *c, const param_table *table)
{
    bool good = true;
    for (size_t i = 0; good && i < table->count; i++) {
        const fade_param *row = param_row(table, i);
        good = carry_field(c, row, table->stride, (char *)table->target + row->offset);
    }
    return good;
}

bool values_write(const param_table *table, FILE *out)
{
    return carry_table(&(carrier){out, NULL}, table);
}

bool values_read(const param_table *table, fade_arena *arena, FILE *in)
{
    return carry_table(&(carrier){in, arena}, table);
}

/* A key's ending gives its unit, as in delay_s. */
static const char *unit_of(const char *key)
{
    static const char *const units[] = {"s", "Hz", "m", "dB", "deg"};
    const char *ending = key ? strrchr(key, '_') : NULL;
    for (size_t i = 0; ending && i < FADE_COUNT(units); i++) {
        if (strcasecmp(ending + 1, units[i]) == 0) {
            return units[i];
        }
    }
    return NULL;
}

static json_t *scalar_json(const char *text, const char *unit)
{
    char *end = NULL;
    errno = 0;
    const long long whole = strtoll(text, &end, 10);
    double number = 0;
    if (end != text && !*end && errno == 0) {
        return json_integer(whole);
    }
    if (fade_quantity_parse(text, unit, &number, NULL) == FADE_OK) {
        return json_real(number);
    }
    const bool is_true = strcasecmp(text, "true") == 0;
    return is_true || strcasecmp(text, "false") == 0 ? json_boolean(is_true) : json_text(text);
}

static json_t *free_json(const node *n, const char *unit)
{
    if (n->kind == NODE_NULL || n->kind == NODE_SCALAR) {
        return n->kind == NODE_NULL ? json_null() : scalar_json(n->text, unit);
    }
    json_t *all = n->kind == NODE_MAP ? json_object() : json_array();
    for (const node *item = n->first; item; item = item->next) {
        if (n->kind == NODE_MAP) {
            json_object_set_new(all, item->key, free_json(item, unit_of(item->key)));
        } else {
            json_array_append_new(all, free_json(item, unit));
        }
    }
    return all;
}

static json_t *typed_json(const fade_param *row, const void *field)
{
    switch (row->type) {
    case FADE_PARAM_BOOL:
        return json_boolean(*(const bool *)field);
    case FADE_PARAM_INT:
        return json_integer(*(const int64_t *)field);
    case FADE_PARAM_REAL:
        return json_figure(*(const double *)field);
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        return *(const char *const *)field ? json_text(*(const char *const *)field) : json_null();
    default:
        return json_null();
    }
}

bool values_write_json(const described *plugin, void *config, const node *entry,
                       const char *const *host_keys, FILE *out)
{
    const param_table *table = &plugin->description.params;
    json_t *all = json_object();
    for (const node *n = entry->first; n; n = n->next) {
        const char *const *host_key = host_keys;
        while (*host_key && strcmp(*host_key, n->key) != 0) {
            host_key++;
        }
        size_t i = 0;
        while (i < table->count && strcasecmp(param_row(table, i)->name, n->key) != 0) {
            i++;
        }
        const fade_param *row = i < table->count ? param_row(table, i) : NULL;
        if (!*host_key && n->kind != NODE_NULL) {
            json_object_set_new(all, n->key,
                                row ? typed_json(row, (char *)config + row->offset)
                                    : free_json(n, unit_of(n->key)));
        }
    }
    const bool good = all && json_dumpf(all, out, JSON_COMPACT) == 0;
    json_decref(all);
    return good;
}
