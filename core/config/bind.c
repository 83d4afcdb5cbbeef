#include "bind.h"
#include <fadescope/text.h>

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

const fade_param *param_row(const param_table *table, size_t index)
{
    return (const fade_param *)((const char *)table->rows + index * table->stride);
}

bool param_table_has(const param_table *table, const char *name)
{
    for (size_t i = 0; i < table->count; i++) {
        if (strcasecmp(name, param_row(table, i)->name) == 0) {
            return true;
        }
    }
    return false;
}

const char *bind_path(fade_arena *arena, const node *value)
{
    const char *text = value->text, *folder = value->from->folder, *home = getenv("HOME");
    if (strncmp(text, "~/", 2) == 0 && home) {
        folder = home;
        text++;
    } else if (text[0] == '/' || strcmp(text, "-") == 0) {
        folder = "";
    }
    char *path = fade_arena_alloc(arena, strlen(folder) + strlen(text) + 1, 1);
    if (path) {
        stpcpy(stpcpy(path, folder), text);
    }
    return path;
}

static fade_status read_number(const node *n, const fade_param *row, double *value, fade_error *err)
{
    fade_error why = {0};
    if (n->kind != NODE_SCALAR) {
        return node_error(n, err, "expected a number");
    }
    if (fade_quantity_parse(n->text, row->unit, value, &why) != FADE_OK) {
        return node_error(n, err, "%s", why.message);
    }
    if ((row->min != 0 || row->max != 0) && (*value < row->min || *value > row->max)) {
        return node_error(n, err, "%s is out of range; it must be from %.10g to %.10g%s%s", n->text,
                          row->min, row->max, row->unit ? " " : "", row->unit ? row->unit : "");
    }
    return FADE_OK;
}

static fade_status read_integer(const node *n, const fade_param *row, int64_t *value,
                                fade_error *err)
{
    double number = 0;
    if (read_number(n, row, &number, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    if (number != rint(number) || fabs(number) >= 0x1p53) {
        return node_error(n, err, "%s is not a whole number below 2^53", n->text);
    }
    *value = (int64_t)number;
    return FADE_OK;
}

static fade_status read_choice(const node *n, const char *const *choices, int32_t *value,
                               fade_error *err)
{
    suggestion near = {.typed = n->text};
    char all[200] = "";
    for (int32_t i = 0; choices[i]; i++) {
        if (n->kind == NODE_SCALAR && strcasecmp(n->text, choices[i]) == 0) {
            *value = i;
            return FADE_OK;
        }
        suggestion_offer(&near, choices[i]);
        snprintf(all + strlen(all), sizeof all - strlen(all), "%s%s", i ? ", " : "", choices[i]);
    }
    if (n->kind != NODE_SCALAR) {
        return node_error(n, err, "expected one of %s", all);
    }
    return node_error(n, err, "'%.80s' is not one of %s; did you mean '%s'?", n->text, all,
                      near.best);
}

static fade_status read_bool(const node *n, bool *value, fade_error *err)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1", NULL};
    int32_t index = 0;
    if (read_choice(n, words, &index, NULL) != FADE_OK) {
        return n->kind == NODE_SCALAR
                   ? node_error(n, err, "'%.80s' is neither true nor false", n->text)
                   : node_error(n, err, "expected true or false");
    }
    *value = index % 2;
    return FADE_OK;
}

static fade_status read_pair(const node *n, const fade_param *row, const char *form, double *first,
                             double *second, fade_error *err)
{
    if (n->kind != NODE_LIST || n->count != 2) {
        return node_error(n, err, "expected two numbers, as %s", form);
    }
    return read_number(n->first, row, first, err) == FADE_OK
               ? read_number(n->last, row, second, err)
               : FADE_ERR_RANGE;
}

static fade_status read_text(fade_arena *arena, const node *n, bool is_path, const char **value,
                             fade_error *err)
{
    if (n->kind != NODE_SCALAR) {
        return node_error(n, err, "expected text; put it in quotes if it holds brackets or colons");
    }
    if (is_path && (!*n->text || strlen(n->text) >= PATH_MAX)) {
        return node_error(n, err, "a path has 1 to %d bytes", PATH_MAX - 1);
    }
    *value = is_path ? bind_path(arena, n) : n->text;
    return *value ? FADE_OK : node_error(n, err, "no memory");
}

static fade_status read_item(fade_arena *arena, const node *n, const fade_param *row, size_t stride,
                             void *item, fade_error *err)
{
    if (row->type == FADE_PARAM_REALS) {
        return read_number(n, row, item, err);
    }
    if (row->type == FADE_PARAM_POINTS) {
        fade_point *point = item;
        return read_pair(n, row, "[x, y]", &point->x, &point->y, err);
    }
    if (row->type == FADE_PARAM_TABLE) {
        const param_table fields = {row->fields, row->n_fields, stride, item};
        return bind_map(arena, n, &fields, 1, NULL, err);
    }
    return read_text(arena, n, row->type == FADE_PARAM_PATHS, item, err);
}

static fade_status read_list(fade_arena *arena, const node *n, const fade_param *row, size_t stride,
                             fade_list *list, fade_error *err)
{
    const size_t size = row->type == FADE_PARAM_REALS    ? sizeof(double)
                        : row->type == FADE_PARAM_POINTS ? sizeof(fade_point)
                        : row->type == FADE_PARAM_TABLE  ? row->item_size
                                                         : sizeof(const char *);
    const bool single = n->kind != NODE_LIST;
    const size_t count = single ? 1 : n->count;
    char *items = fade_arena_alloc(arena, count, size);
    if (!items) {
        return node_error(n, err, "no memory");
    }
    const node *item = single ? n : n->first;
    for (size_t i = 0; i < count; i++, item = item->next) {
        if (read_item(arena, item, row, stride, items + i * size, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    *list = (fade_list){items, count, true};
    return FADE_OK;
}

static void set_default(const fade_param *row, void *field)
{
    const bool absent = row->flags & FADE_PARAM_OPTIONAL;
    switch (row->type) {
    case FADE_PARAM_BOOL:
        *(bool *)field = row->default_value.boolean;
        break;
    case FADE_PARAM_INT:
        *(int64_t *)field = absent ? FADE_ABSENT : row->default_value.integer;
        break;
    case FADE_PARAM_REAL:
        *(double *)field = absent ? NAN : row->default_value.real;
        break;
    case FADE_PARAM_CHOICE:
        *(int32_t *)field = absent ? FADE_ABSENT : (int32_t)row->default_value.integer;
        break;
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        *(const char **)field = row->default_value.text;
        break;
    case FADE_PARAM_INTERVAL:
        *(fade_interval *)field = (fade_interval){NAN, NAN};
        break;
    default:
        *(fade_list *)field = (fade_list){0};
    }
}

static bool is_absent(const node *value, const fade_param *row)
{
    if (!value || value->kind == NODE_NULL) {
        return true;
    }
    int32_t index = 0;
    const bool may_adapt = (row->flags & FADE_PARAM_OPTIONAL) || row->type == FADE_PARAM_INTERVAL ||
                           row->type == FADE_PARAM_REALS;
    return may_adapt && value->kind == NODE_SCALAR && strcasecmp(value->text, "auto") == 0 &&
           (row->type != FADE_PARAM_CHOICE ||
            read_choice(value, row->choices, &index, NULL) != FADE_OK);
}

fade_status bind_value(fade_arena *arena, const node *value, const fade_param *row, size_t stride,
                       void *target, fade_error *err)
{
    void *field = (char *)target + row->offset;
    if (is_absent(value, row)) {
        set_default(row, field);
        return FADE_OK;
    }
    switch (row->type) {
    case FADE_PARAM_BOOL:
        return read_bool(value, field, err);
    case FADE_PARAM_INT:
        return read_integer(value, row, field, err);
    case FADE_PARAM_REAL:
        return read_number(value, row, field, err);
    case FADE_PARAM_CHOICE:
        return read_choice(value, row->choices, field, err);
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        return read_text(arena, value, row->type == FADE_PARAM_PATH, field, err);
    case FADE_PARAM_INTERVAL: {
        fade_interval *range = field;
        if (read_pair(value, row, "[low, high]", &range->low, &range->high, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
        return range->low <= range->high ? FADE_OK : node_error(value, err, "low is above high");
    }
    default:
        return read_list(arena, value, row, stride, field, err);
    }
}

static fade_status check_key(const node *entry, const param_table *tables, size_t n_tables,
                             const char *const *others, fade_error *err)
{
    suggestion near = {.typed = entry->key};
    for (size_t t = 0; t < n_tables; t++) {
        for (size_t i = 0; i < tables[t].count; i++) {
            if (strcasecmp(entry->key, param_row(&tables[t], i)->name) == 0) {
                return FADE_OK;
            }
            suggestion_offer(&near, param_row(&tables[t], i)->name);
        }
    }
    for (; others && *others; others++) {
        if (strcasecmp(entry->key, *others) == 0) {
            return FADE_OK;
        }
        suggestion_offer(&near, *others);
    }
    const char *hint = strchr(entry->key, ':') ? " Put a space after the colon."
                       : strchr(entry->key, '=')
                           ? " Write key: value, and quote a value with commas."
                       : strchr(entry->key, '.') ? " Dots join keys only in --set."
                                                 : "";
    return node_error(entry, err, "unknown key; did you mean '%s'?%s", near.best, hint);
}

fade_status bind_map(fade_arena *arena, const node *map, const param_table *tables, size_t n_tables,
                     const char *const *others, fade_error *err)
{
    if (map->kind != NODE_MAP && map->kind != NODE_NULL) {
        return map->kind == NODE_LIST
                   ? node_error(map, err, "expected keys and values, not a list")
                   : node_error(map, err, "expected 'key: value', not '%.60s'", map->text);
    }
    for (const node *entry = map->first; entry; entry = entry->next) {
        if (check_key(entry, tables, n_tables, others, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    for (size_t t = 0; t < n_tables; t++) {
        for (size_t i = 0; i < tables[t].count; i++) {
            const fade_param *row = param_row(&tables[t], i);
            const node *value = node_get(map, row->name);
            const bool empty = is_absent(value, row) || (value->kind == NODE_LIST && !value->count);
            if ((row->flags & FADE_PARAM_REQUIRED) && empty) {
                return node_error(map, err, "needs '%s': %s", row->name,
                                  row->help ? row->help : "");
            }
            if (bind_value(arena, value, row, tables[t].stride, tables[t].target, err) != FADE_OK) {
                return FADE_ERR_RANGE;
            }
        }
    }
    return FADE_OK;
}

static void format_list(const fade_param *row, const fade_list *list, char *text, size_t size)
{
    if (row->type != FADE_PARAM_REALS || !list->given) {
        snprintf(text, size,
                 list->given                     ? "[...]"
                 : row->type == FADE_PARAM_REALS ? "auto"
                                                 : "none");
        return;
    }
    snprintf(text, size, "[");
    for (size_t i = 0; i < list->count && strlen(text) + 1 < size; i++) {
        snprintf(text + strlen(text), size - strlen(text), "%s%.10g", i ? ", " : "",
                 ((const double *)list->items)[i]);
    }
    snprintf(text + strlen(text), size - strlen(text), "]");
}

void param_format(const fade_param *row, const void *target, char *text, size_t size)
{
    const void *field = (const char *)target + row->offset;
    const bool optional = row->flags & FADE_PARAM_OPTIONAL;
    snprintf(text, size, "auto");
    switch (row->type) {
    case FADE_PARAM_BOOL:
        snprintf(text, size, *(const bool *)field ? "true" : "false");
        break;
    case FADE_PARAM_INT:
        if (!optional || *(const int64_t *)field != FADE_ABSENT) {
            snprintf(text, size, "%lld", (long long)*(const int64_t *)field);
        }
        break;
    case FADE_PARAM_REAL:
        if (!isnan(*(const double *)field)) {
            snprintf(text, size, "%.10g", *(const double *)field);
        }
        break;
    case FADE_PARAM_CHOICE:
        if (*(const int32_t *)field >= 0) {
            snprintf(text, size, "%s", row->choices[*(const int32_t *)field]);
        }
        break;
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        snprintf(text, size, "%s",
                 *(const char *const *)field ? *(const char *const *)field : "none");
        break;
    case FADE_PARAM_INTERVAL: {
        const fade_interval *range = field;
        if (!isnan(range->low)) {
            snprintf(text, size, "[%.10g, %.10g]", range->low, range->high);
        }
        break;
    }
    default:
        format_list(row, field, text, size);
    }
}
