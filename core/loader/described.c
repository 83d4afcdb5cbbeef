#include "described.h"

#include "system/json.h"

#include <stdlib.h>
#include <string.h>

/* Room for a parameter of any type. */
typedef union {
    fade_list list;
    fade_interval interval;
} any_field;

static json_t *optional_text(const char *text)
{
    return text ? json_text(text) : json_null();
}

static json_t *texts_json(const char *const *texts)
{
    json_t *list = json_array();
    for (; texts && *texts; texts++) {
        json_array_append_new(list, json_text(*texts));
    }
    return list;
}

/* As text, since a limit or a default may be infinite or NaN. */
static json_t *real_json(double value)
{
    return json_sprintf("%.17g", value);
}

static json_t *default_json(const fade_param *row)
{
    switch (row->type) {
    case FADE_PARAM_BOOL:
        return json_boolean(row->default_value.boolean);
    case FADE_PARAM_INT:
    case FADE_PARAM_CHOICE:
        return json_integer(row->default_value.integer);
    case FADE_PARAM_REAL:
        return real_json(row->default_value.real);
    case FADE_PARAM_TEXT:
    case FADE_PARAM_PATH:
        return optional_text(row->default_value.text);
    default:
        return json_null();
    }
}

static param_table fields_of(const fade_param *row, size_t stride)
{
    return (param_table){row->fields, row->type == FADE_PARAM_TABLE ? row->n_fields : 0, stride,
                         NULL};
}

static json_t *table_json(const param_table *table)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < table->count; i++) {
        const fade_param *row = param_row(table, i);
        const param_table fields = fields_of(row, table->stride);
        json_array_append_new(
            rows,
            json_pack("{sosisIsososososososo}", "name", json_text(row->name), "type",
                      (int)row->type, "flags", (json_int_t)row->flags, "unit",
                      optional_text(row->unit), "help", optional_text(row->help), "default",
                      default_json(row), "min", real_json(row->min), "max", real_json(row->max),
                      "choices", texts_json(row->choices), "fields", table_json(&fields)));
    }
    return rows;
}

char *description_to_text(const plugin_description *d)
{
    json_t *all = json_pack("{sisososIsIsoso}", "kind", (int)d->kind, "name", json_text(d->name),
                            "help", optional_text(d->help), "parts", (json_int_t)d->parts, "traits",
                            (json_int_t)d->traits, "figures", texts_json(d->figure_names), "params",
                            table_json(&d->params));
    char *text = json_dumps(all, JSON_COMPACT);
    json_decref(all);
    return text;
}

typedef struct {
    fade_arena *arena;
    bool is_broken;
} parser;

static const char *text_at(parser *p, const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? fade_arena_text(p->arena, text) : NULL;
}

static double real_at(const json_t *object, const char *key)
{
    return strtod(json_text_at(object, key), NULL);
}

static json_int_t integer_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static const char *const *read_texts(parser *p, const json_t *list, size_t limit)
{
    const size_t count = json_array_size(list);
    p->is_broken = p->is_broken || count > limit;
    const char **texts = p->is_broken ? NULL : fade_arena_alloc(p->arena, count + 1, sizeof *texts);
    for (size_t i = 0; texts && i < count; i++) {
        const char *text = json_string_value(json_array_get(list, i));
        texts[i] = text ? fade_arena_text(p->arena, text) : NULL;
        p->is_broken = p->is_broken || !text;
    }
    return texts;
}

static void read_default(parser *p, const json_t *from, fade_param *row)
{
    if (row->type == FADE_PARAM_BOOL) {
        row->default_value.boolean = json_is_true(json_object_get(from, "default"));
    } else if (row->type == FADE_PARAM_REAL) {
        row->default_value.real = real_at(from, "default");
    } else if (row->type == FADE_PARAM_TEXT || row->type == FADE_PARAM_PATH) {
        row->default_value.text = text_at(p, from, "default");
    } else {
        row->default_value.integer = integer_at(from, "default");
    }
}

static param_table read_table(parser *p, const json_t *list, uint32_t depth)
{
    const size_t count = json_array_size(list);
    p->is_broken =
        p->is_broken || count > DESCRIBED_MAX_ITEMS || (count && depth > PARAM_MAX_DEPTH);
    fade_param *rows =
        p->is_broken || !count ? NULL : fade_arena_alloc(p->arena, count, sizeof *rows);
    for (size_t i = 0; rows && i < count; i++) {
        const json_t *from = json_array_get(list, i);
        const json_int_t type = integer_at(from, "type");
        const param_table fields = read_table(p, json_object_get(from, "fields"), depth + 1);
        rows[i] = (fade_param){
            .name = text_at(p, from, "name"),
            .type = (fade_param_type)(type > 0 && type <= FADE_PARAM_TABLE ? type : 0),
            .flags = (uint32_t)integer_at(from, "flags"),
            .offset = i * sizeof(any_field),
            .unit = text_at(p, from, "unit"),
            .help = text_at(p, from, "help"),
            .min = real_at(from, "min"),
            .max = real_at(from, "max"),
            .choices = read_texts(p, json_object_get(from, "choices"), DESCRIBED_MAX_ITEMS),
            .fields = fields.rows,
            .n_fields = fields.count,
            .item_size = fields.count * sizeof(any_field)};
        read_default(p, from, &rows[i]);
    }
    return (param_table){rows, rows ? count : 0, sizeof *rows, NULL};
}

fade_status description_parse(const char *text, fade_arena *arena, described *out, fade_error *err)
{
    parser p = {arena, false};
    json_t *all = json_loads(text, 0, NULL);
    const json_int_t kind = integer_at(all, "kind");
    const param_table params = read_table(&p, json_object_get(all, "params"), 0);
    *out = (described){
        .description = {(fade_plugin_kind)(kind >= FADE_ESTIMATOR && kind <= FADE_SOURCE ? kind
                                                                                         : 0),
                        text_at(&p, all, "name"), text_at(&p, all, "help"),
                        (uint32_t)integer_at(all, "parts"),
                        read_texts(&p, json_object_get(all, "figures"), FADE_MAX_FIGURES), params,
                        params.count * sizeof(any_field), (uint32_t)integer_at(all, "traits")},
        .free_keys = read_texts(&p, json_object_get(all, "free_keys"), DESCRIBED_MAX_ITEMS),
        .takes_any_key = json_is_true(json_object_get(all, "any_key"))};
    json_decref(all);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for its description");
    }
    if (p.is_broken || !out->description.kind || !out->description.name) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "its description is broken, or has over %d parameters or %d figures",
                              DESCRIBED_MAX_ITEMS, FADE_MAX_FIGURES);
    }
    return description_check(&out->description, err);
}

static bool same_texts(const char *const *a, const char *const *b)
{
    while (a && b && *a && *b && strcmp(*a, *b) == 0) {
        a++, b++;
    }
    return !(a && *a) && !(b && *b);
}

static bool same_rows(const param_table *a, const param_table *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++) {
        const fade_param *x = param_row(a, i), *y = param_row(b, i);
        const param_table in_x = fields_of(x, a->stride), in_y = fields_of(y, b->stride);
        same = x->type == y->type && strcmp(x->name, y->name) == 0 &&
               same_texts(x->choices, y->choices) && same_rows(&in_x, &in_y);
    }
    return same;
}

bool description_fits(const plugin_description *a, const plugin_description *b)
{
    return a->kind == b->kind && a->parts == b->parts && a->traits == b->traits &&
           same_texts(a->figure_names, b->figure_names) && same_rows(&a->params, &b->params);
}
