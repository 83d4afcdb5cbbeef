/* Finds the channel among a file's arrays, and the meaning of its axes. */
#include "variables.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

typedef struct {
    const char *name;
    double scale;
    bool is_delay;
} unit;

static const unit units[] = {{"Hz", 1, false},    {"kHz", 1e3, false}, {"MHz", 1e6, false},
                             {"GHz", 1e9, false}, {"s", 1, true},      {"us", 1e-6, true},
                             {"ns", 1e-9, true}};
enum { UNIT_HZ = 0, UNIT_MHZ = 2, UNIT_GHZ = 3, UNIT_S = 4 };

/* A vector that could label one of the response's axes. */
typedef struct {
    const variable *of;
    double *values;
    const unit *unit; /* NULL when nothing shows it */
    bool unit_is_a_guess;
} ruler;

uint64_t variable_size(const variable *v)
{
    double size = 1;
    for (size_t i = 0; i < v->n_dims; i++) {
        size *= (double)v->shape[i];
    }
    return (uint64_t)fmin(size, 0x1p48);
}

/* Says what the file holds, and what to do. */
static fade_status ask(const catalogue *c, const char *problem, const char *keys, fade_error *err)
{
    char list[300] = "";
    size_t used = 0;
    for (size_t i = 0; i < c->count && used < sizeof list; i++) {
        const variable *v = &c->items[i];
        used += (size_t)snprintf(list + used, sizeof list - used, "%s%s (%s", i ? ", " : "",
                                 v->name, v->is_complex ? "complex" : "real");
        for (size_t d = 0; d < v->n_dims && used < sizeof list; d++) {
            used += (size_t)snprintf(list + used, sizeof list - used, "%s%zu%s", d ? "x" : " ",
                                     v->shape[d], d + 1 == v->n_dims ? ")" : "");
        }
    }
    for (char *letter = list; *letter; letter++) {
        *letter = (unsigned char)*letter < ' ' ? '?' : *letter;
    }
    return fade_error_set(err, FADE_ERR_RANGE, "%s; give %s. It holds %s%s", problem, keys,
                          c->count ? list : "no numeric array", used < sizeof list ? "" : "...");
}

static const variable *named(const catalogue *c, const char *name)
{
    for (size_t i = 0; i < c->count; i++) {
        if (strcmp(c->items[i].name, name) == 0) {
            return &c->items[i];
        }
    }
    return NULL;
}

static const variable *only_complex(const catalogue *c)
{
    const variable *found = NULL;
    size_t count = 0;
    for (size_t i = 0; i < c->count; i++) {
        found = c->items[i].is_complex ? &c->items[i] : found;
        count += c->items[i].is_complex;
    }
    return c->count == 1 ? c->items : count == 1 ? found : NULL;
}

/* The last axis of that length; -1 if there is none. */
static int32_t axis_of_length(const variable *v, size_t length, size_t *n_such)
{
    int32_t axis = -1;
    *n_such = 0;
    for (size_t d = 0; d < v->n_dims; d++) {
        axis = v->shape[d] == length ? (int32_t)d : axis;
        *n_such += v->shape[d] == length;
    }
    return axis;
}

static const unit *unit_named(const char *name)
{
    for (size_t i = 0; i < FADE_COUNT(units); i++) {
        if (strcasecmp(name, units[i].name) == 0) {
            return &units[i];
        }
    }
    return NULL;
}

/* From the end of its name, as in freq_ghz, or else from the size of its values. */
static void find_unit(ruler *x, size_t count)
{
    const char *dot = strrchr(x->of->name, '.'), *name = dot ? dot + 1 : x->of->name;
    const char *suffix = strrchr(name, '_');
    const size_t length = strlen(name);
    const bool says_frequency = strcasecmp(name, "f") == 0 || strcasestr(name, "freq");
    const bool says_delay = strcasestr(name, "delay") || strcasestr(name, "tau");
    const double span = fabs(x->values[count - 1] - x->values[0]);
    const double largest = fmax(fabs(x->values[0]), fabs(x->values[count - 1]));
    /* No radio channel lasts a millisecond, so a longer span is the time of the snapshots. */
    const double longest_delay_s = 1e-3, narrowest_band_hz = 1e5, highest_ghz = 1100;
    x->unit = suffix ? unit_named(suffix + 1) : NULL;
    if (!x->unit && length >= 3 && strcasecmp(name + length - 2, "hz") == 0) {
        x->unit = unit_named(name + length - 3);
    }
    if (x->unit) {
        x->unit = x->unit->is_delay && !says_delay && span * x->unit->scale >= longest_delay_s
                      ? NULL
                      : x->unit;
    } else if (span >= narrowest_band_hz && !says_delay && !strcasestr(name, "time")) {
        x->unit = &units[UNIT_HZ];
    } else if (span < longest_delay_s && largest < longest_delay_s && !says_frequency) {
        x->unit = &units[UNIT_S];
    } else if (says_frequency && x->values[0] > 0 && x->values[count - 1] > 0) {
        x->unit = &units[largest <= highest_ghz         ? UNIT_GHZ
                         : largest <= 1e3 * highest_ghz ? UNIT_MHZ
                                                        : UNIT_HZ];
        x->unit_is_a_guess = true;
    }
}

/* Leaves x->values NULL if the variable is no ruler for the response. */
static fade_status load_ruler(catalogue *c, const variable *v, const variable *response, ruler *x,
                              fade_error *err)
{
    const size_t count = variable_size(v);
    size_t n_such = 0;
    *x = (ruler){.of = v};
    if (v == response || v->is_complex || count < 2 || count > MAX_COLUMNS ||
        axis_of_length(v, count, &n_such) < 0 || axis_of_length(response, count, &n_such) < 0) {
        return FADE_OK;
    }
    x->values = calloc(count, sizeof *x->values);
    if (!x->values) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    const fade_status status = c->load(c, v, NULL, x->values, err);
    /* A transform's order goes back once, from the top of the band to its bottom. */
    size_t rises = 0, falls = 0;
    for (size_t k = 1; k < count; k++) {
        rises += x->values[k] > x->values[k - 1];
        falls += x->values[k] < x->values[k - 1];
    }
    const bool wraps = falls == 1 && x->values[0] >= 0 && x->values[count - 1] < 0;
    if (status != FADE_OK || rises + falls != count - 1 || (rises && falls && !wraps)) {
        free(x->values);
        x->values = NULL;
        return status;
    }
    find_unit(x, count);
    return FADE_OK;
}

/* The one ruler that fits; of several, the one whose unit shows. */
static fade_status find_ruler(reader *r, catalogue *c, const variable *response, ruler *best,
                              fade_error *err)
{
    size_t n_fitting = 0, n_with_unit = 0;
    for (size_t i = 0; i < c->count; i++) {
        ruler x = {0};
        if (r->options.axis && strcmp(r->options.axis, c->items[i].name) != 0) {
            continue;
        }
        const fade_status status = load_ruler(c, &c->items[i], response, &x, err);
        if (status != FADE_OK) {
            return status;
        }
        n_fitting += x.values != NULL;
        n_with_unit += x.unit != NULL;
        if (x.values && (x.unit || !best->values)) {
            free(best->values);
            *best = x;
        } else {
            free(x.values);
        }
    }
    if (n_fitting == 0) {
        return ask(c,
                   r->options.axis ? "waveform.axis names no ordered vector that fits the array"
                                   : "nothing gives the frequencies or delays of its columns",
                   c->count > 1 ? "waveform.axis, subcarrier_offsets_hz or tap_interval_s"
                                : "waveform.subcarrier_offsets_hz or tap_interval_s",
                   err);
    }
    if (n_fitting > 1 && n_with_unit != 1) {
        return ask(c, "several vectors could be its axis", "waveform.axis", err);
    }
    if (r->options.axis_unit) {
        best->unit = unit_named(r->options.axis_unit);
        best->unit_is_a_guess = false;
    }
    return best->unit ? FADE_OK
                      : ask(c, "the unit of its axis is not known",
                            "waveform.axis_unit: Hz, kHz, MHz, GHz, s, us or ns", err);
}

static fade_status use_ruler(reader *r, const ruler *x, arrangement *a, fade_error *err)
{
    /* Of a step. Delays that were stored in single precision stay within it. */
    const double tolerance = 0.05;
    const size_t count = variable_size(x->of);
    if (x->unit_is_a_guess) {
        fade_warn(r->options.log,
                  "%s: taking %s to be in %s; if it is not, give waveform.axis_unit", r->path,
                  x->of->name, x->unit->name);
    }
    if (x->unit->is_delay) {
        const double step = (x->values[count - 1] - x->values[0]) / (double)(count - 1);
        for (size_t k = 0; k < count; k++) {
            if (!(fabs(x->values[k] - x->values[0] - (double)k * step) < tolerance * step)) {
                return fade_error_set(err, FADE_ERR_FORMAT, "its delays, %s, do not ascend evenly",
                                      x->of->name);
            }
        }
        a->tap_interval_s = step * x->unit->scale;
        a->first_delay_s = x->values[0] * x->unit->scale;
        return FADE_OK;
    }
    double *freqs_hz = fade_arena_alloc(&r->arena, count, sizeof *freqs_hz);
    if (!freqs_hz) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    a->freqs_are_absolute = true;
    for (size_t k = 0; k < count; k++) {
        freqs_hz[k] = x->values[k] * x->unit->scale;
        a->freqs_are_absolute = a->freqs_are_absolute && freqs_hz[k] >= 0;
    }
    a->freqs_hz = freqs_hz;
    return FADE_OK;
}

static fade_status take_given_roles(const fade_list *names, arrangement *a, fade_error *err)
{
    static const char *const roles[] = {"time", "tx", "rx", "subcarrier", "tap"};
    bool sound = names->count == a->response->n_dims;
    for (size_t d = 0; sound && d < names->count; d++) {
        size_t role = 0;
        while (role < FADE_COUNT(roles) &&
               strcmp(((const char *const *)names->items)[d], roles[role]) != 0) {
            role++;
        }
        int32_t *axis = &a->axis_of[role < ROLE_COLUMN ? role : ROLE_COLUMN];
        sound = role < FADE_COUNT(roles) && *axis < 0;
        *axis = (int32_t)d;
    }
    return sound && a->axis_of[ROLE_COLUMN] >= 0
               ? FADE_OK
               : fade_error_set(
                     err, FADE_ERR_RANGE,
                     "waveform.dimensions must name each of its %zu axes, once, as time, "
                     "tx, rx, and subcarrier or tap",
                     a->response->n_dims);
}

/* `length` is that of the column axis, or 0 when nothing gives it. The other axes are taken in the
 * order time, tx, rx. */
static fade_status guess_roles(const catalogue *c, size_t length, arrangement *a, fade_error *err)
{
    const variable *v = a->response;
    const bool is_npy = !v->name[0];
    size_t n_such = 1, longest = 0;
    for (size_t d = 0; d < v->n_dims; d++) {
        longest = v->shape[d] > longest ? v->shape[d] : longest;
    }
    const int32_t last = (int32_t)v->n_dims - 1;
    const bool is_last = is_npy || (v->npy && !length) || (v->npy && v->shape[last] == length);
    const int32_t column = is_last ? last : axis_of_length(v, length ? length : longest, &n_such);
    if (n_such > 1) {
        return ask(c, "several of its axes could be the columns", "waveform.dimensions", err);
    }
    a->axis_of[ROLE_COLUMN] = column < 0 ? last : column;
    int32_t others[FADE_NPY_MAX_DIMS];
    size_t count = 0;
    for (int32_t d = 0; d <= last; d++) {
        /* MATLAB has no vectors, so an axis of one means nothing there. */
        if (d != a->axis_of[ROLE_COLUMN] && (v->shape[d] > 1 || (v->npy && last <= ROLE_COLUMN))) {
            others[count++] = d;
        }
    }
    if (count > ROLE_COLUMN) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "it has more axes than [time, tx, rx, subcarrier]");
    }
    a->axis_of[ROLE_TIME] = count > 0 ? others[0] : -1;
    a->axis_of[ROLE_TX] = count > 2 ? others[1] : -1;
    a->axis_of[ROLE_RX] = count > 1 ? others[count - 1] : -1;
    return FADE_OK;
}

static fade_status check_sizes(arrangement *a, size_t length, const char *source, fade_error *err)
{
    size_t *size = a->size_of;
    for (size_t role = 0; role < N_ROLES; role++) {
        size[role] = a->axis_of[role] < 0 ? 1 : a->response->shape[a->axis_of[role]];
    }
    if (size[ROLE_RX] > FADE_MAX_CHANNELS || size[ROLE_TX] > FADE_MAX_TX ||
        size[ROLE_COLUMN] > MAX_COLUMNS ||
        size[ROLE_TX] * size[ROLE_RX] * size[ROLE_COLUMN] > FADE_MAX_SNAPSHOT_VALUES) {
        return fade_error_set(
            err, FADE_ERR_FORMAT,
            "it has %zu tx, %zu rx and %zu columns, and the limits are %d, %d and "
            "2^20, with 2^24 values in all; its shape must be [time, rx, "
            "subcarrier], or waveform.dimensions must name its axes",
            size[ROLE_TX], size[ROLE_RX], size[ROLE_COLUMN], FADE_MAX_TX, FADE_MAX_CHANNELS);
    }
    if (length && size[ROLE_COLUMN] != length) {
        return fade_error_set(err, FADE_ERR_RANGE, "it has %zu subcarriers, and %s has %zu",
                              size[ROLE_COLUMN], source, length);
    }
    return FADE_OK;
}

fade_status arrange(reader *r, catalogue *c, arrangement *a, fade_error *err)
{
    const fade_csi_options *o = &r->options;
    *a = (arrangement){.response = o->variable ? named(c, o->variable) : only_complex(c),
                       .axis_of = {-1, -1, -1, -1}};
    if (!a->response) {
        return ask(c,
                   o->variable ? "it has no such variable" : "it has not exactly one complex array",
                   "waveform.variable", err);
    }
    size_t length = o->offsets_hz.count;
    const char *source = "subcarrier_offsets_hz";
    fade_status status = FADE_OK;
    if (length) {
        a->freqs_hz = o->offsets_hz.items;
    } else if (o->tap_interval_s > 0) {
        a->tap_interval_s = o->tap_interval_s;
    } else {
        ruler x = {0};
        status = find_ruler(r, c, a->response, &x, err);
        if (status == FADE_OK && x.of && x.unit) {
            length = variable_size(x.of);
            source = x.of->name;
            status = use_ruler(r, &x, a, err);
        }
        free(x.values);
    }
    if (status == FADE_OK) {
        status = o->dimensions.count ? take_given_roles(&o->dimensions, a, err)
                                     : guess_roles(c, length, a, err);
    }
    return status == FADE_OK ? check_sizes(a, length, source, err) : status;
}
