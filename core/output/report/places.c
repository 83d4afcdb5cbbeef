#include "places.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* A longer drive is thinned evenly, to at least half as many. */
enum { MAX_WINDOWS = 1024, MAX_PATH_LISTS = 16 };
/* There are far fewer flags, and their names are shorter. */
enum { MAX_FLAGS = 64, MAX_FLAG_LENGTH = 40 };

/* Medians take the flags that more than this share of their windows have. */
#define COMMON_FLAG 0.1
/* Larger than any figure in its SI unit, and small enough to square. */
#define LARGEST_FIGURE 1e15

#define AT(field) offsetof(window, field)
static const struct {
    const char *key;
    size_t offset;
} figures[] = {{"rms_delay_spread_s", AT(spread_s)},
               {"measured_bw_50_hz", AT(bandwidth_50_hz)},
               {"measured_bw_90_hz", AT(bandwidth_90_hz)},
               {"k_factor_db", AT(k_factor_db)},
               {"snr_db", AT(snr_db)},
               {"pilot_power_dbfs", AT(pilot_power_dbfs)},
               {"doppler_spread_hz", AT(doppler_spread_hz)},
               {"doa_deg", AT(doa_deg)}};

static double number_of(const json_t *value)
{
    const double number = json_number_value(value);
    return json_is_number(value) && fabs(number) < LARGEST_FIGURE ? number : NAN;
}

double figure_at(const json_t *line, const char *key)
{
    return number_of(json_object_get(line, key));
}

bool line_has_flag(const json_t *line, const char *name)
{
    const json_t *flags = json_object_get(line, "flags");
    bool found = false;
    for (size_t i = 0; i < json_array_size(flags) && !found; i++) {
        const char *flag = json_string_value(json_array_get(flags, i));
        found = flag && strcmp(flag, name) == 0;
    }
    return found;
}

window window_of(const json_t *line)
{
    const json_t *interval = json_object_get(line, "rms_delay_spread_interval_s");
    const double latitude_deg = figure_at(line, "latitude_deg"),
                 longitude_deg = figure_at(line, "longitude_deg");
    const bool located = fabs(latitude_deg) <= 90 && fabs(longitude_deg) <= 180;
    window w = {.time_s = figure_at(line, "time_s"),
                .latitude_deg = located ? latitude_deg : NAN,
                .longitude_deg = located ? longitude_deg : NAN,
                .spread_low_s = number_of(json_array_get(interval, 0)),
                .spread_high_s = number_of(json_array_get(interval, 1)),
                .unresolved = line_has_flag(line, "unresolved")};
    for (size_t i = 0; i < FADE_COUNT(figures); i++) {
        const double value = figure_at(line, figures[i].key);
        memcpy((char *)&w + figures[i].offset, &value, sizeof value);
    }
    if (line_has_flag(line, "no_signal") || line_has_flag(line, "no_phase") || w.spread_s < 0) {
        w.spread_s = w.spread_low_s = w.spread_high_s = NAN;
        w.bandwidth_50_hz = w.bandwidth_90_hz = NAN;
    }
    return w;
}

double window_figure(const window *w, size_t offset)
{
    double value = NAN;
    memcpy(&value, (const char *)w + offset, sizeof value);
    return value;
}

double place_utc_s(const place *p)
{
    struct tm parts = {0}, zone = {0};
    const char *clock = strptime(json_text_at(p->line, "utc"), "%Y-%m-%d", &parts);
    const char *rest = clock && *clock ? strptime(clock + 1, "%H:%M:%S", &parts) : NULL;
    if (!rest) {
        return NAN;
    }
    const size_t digits = *rest == '.' ? 1 + strspn(rest + 1, "0123456789") : 0;
    const char *end = rest[digits] ? strptime(rest + digits, "%z", &zone) : "";
    return end && !*end
               ? (double)(timegm(&parts) - zone.tm_gmtoff) + (digits ? strtod(rest, NULL) : 0)
               : NAN;
}

bool place_has_taps(const place *p)
{
    return p->profile.kept.count > 0 && !isnan(window_of(p->line).spread_s);
}

bool place_moves(const place *p)
{
    window first = {.latitude_deg = NAN};
    for (size_t i = 0; i < p->windows.count; i++) {
        const window *w = &place_windows(p)[i];
        first = isnan(first.latitude_deg) ? *w : first;
        if (!isnan(w->latitude_deg) &&
            (w->latitude_deg != first.latitude_deg || w->longitude_deg != first.longitude_deg)) {
            return true;
        }
    }
    return false;
}

/* The CSV writer leaves a flag without quotes, so anything else that a file calls one is dropped.
 */
static json_t *plain_flags(const json_t *line)
{
    const json_t *flags = json_object_get(line, "flags");
    json_t *kept = json_array();
    for (size_t i = 0; i < json_array_size(flags) && i < MAX_FLAGS; i++) {
        const char *name = json_string_value(json_array_get(flags, i));
        const size_t length = name ? strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789_") : 0;
        if (length > 0 && length <= MAX_FLAG_LENGTH && !name[length]) {
            json_array_append_new(kept, json_string(name));
        }
    }
    return kept;
}

static json_t *plain_line(const json_t *line)
{
    json_t *copy = json_deep_copy(line), *value = NULL;
    const char *key = NULL;
    void *next = NULL;
    json_object_foreach_safe(copy, next, key, value)
    {
        const bool is_interval = strstr(key, "_interval_") && json_array_size(value) == 2 &&
                                 !isnan(number_of(json_array_get(value, 0))) &&
                                 !isnan(number_of(json_array_get(value, 1)));
        if (!is_interval && (json_is_array(value) || json_is_object(value))) {
            json_object_del(copy, key);
        }
    }
    json_object_set_new(copy, "flags", plain_flags(line));
    return copy;
}

static void read_paths(const json_t *line, tap_list *out)
{
    const json_t *paths = json_object_get(line, "paths");
    out->count = 0;
    for (size_t i = 0; i < json_array_size(paths) && out->count < MAX_TAPS; i++) {
        const double delay_s = figure_at(json_array_get(paths, i), "delay_s"),
                     power_db = figure_at(json_array_get(paths, i), "power_db");
        /* Within the simulator's range. */
        if (fabs(delay_s) < 0.05 && fabs(power_db) < 100) {
            out->taps[out->count++] = (tap){delay_s, pow(10, power_db / 10)};
        }
    }
    tap_list_tidy(out);
}

static place *add_place(report_input *in)
{
    fade_arena arena = {0};
    place *p = fade_arena_alloc(&arena, 1, sizeof *p);
    if (p) {
        *p = (place){.arena = arena,
                     .rate_hz = NAN,
                     .broadside_deg = NAN,
                     .profile = {.threshold_db = NAN, .bandwidth_hz = NAN, .noise_floor_lin = NAN}};
        *(in->last ? &in->last->next : &in->first) = p;
        in->last = p;
        in->n_places++;
    }
    return p;
}

/* The caller frees it. */
static char *key_of(const json_t *line, uint64_t stream)
{
    json_t *parts = json_pack("[ssssfI]", json_text_at(line, "source"), json_text_at(line, "tag"),
                              json_text_at(line, "transmitter"), json_text_at(line, "estimator"),
                              fmax(figure_at(line, "carrier_hz"), 0), (json_int_t)stream);
    char *key = json_dumps(parts, JSON_COMPACT);
    json_decref(parts);
    return key;
}

static place *open_place(report_input *in, const char *key, fade_error *err)
{
    in->open = in->open ? in->open : json_object();
    const json_t *number = key ? json_object_get(in->open, key) : NULL;
    place *p = in->first;
    for (json_int_t i = 0; i < json_integer_value(number); i++) {
        p = p->next;
    }
    if (number) {
        return p;
    }
    if (in->n_places == MAX_PLACES) {
        fade_error_set(err, FADE_ERR_FORMAT,
                       "it has over %d places; split it by source or transmitter", MAX_PLACES);
        return NULL;
    }
    p = key ? add_place(in) : NULL;
    if (!p) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for its results");
        return NULL;
    }
    json_object_set_new(in->open, key, json_integer((json_int_t)in->n_places - 1));
    return p;
}

place *input_place_for(report_input *in, const json_t *line, uint64_t stream, fade_error *err)
{
    char *key = key_of(line, stream);
    place *p = open_place(in, key, err);
    if (p && !p->line) {
        p->line = plain_line(line);
    }
    if (p && json_is_number(json_object_get(line, "frames"))) {
        json_object_del(in->open, key);
    }
    free(key);
    return p;
}

static bool add_window(place *p, const json_t *line)
{
    if (!p->flag_counts) {
        p->flag_counts = json_object();
        thinned_init(&p->windows, MAX_WINDOWS, sizeof(window), &p->arena);
        thinned_init(&p->path_lists, MAX_PATH_LISTS, sizeof(tap_list), &p->arena);
    }
    if (p->arena.failed) {
        return false;
    }
    const window figures_now = window_of(line);
    window *w = thinned_next(&p->windows);
    tap_list *paths = isnan(figures_now.spread_s) ? NULL : thinned_next(&p->path_lists);
    if (w) {
        *w = figures_now;
    }
    if (paths) {
        read_paths(line, paths);
    }
    json_t *flags = plain_flags(line);
    for (size_t i = 0; i < json_array_size(flags); i++) {
        const char *name = json_string_value(json_array_get(flags, i));
        const json_int_t count = json_integer_value(json_object_get(p->flag_counts, name));
        if (count || json_object_size(p->flag_counts) < MAX_FLAGS) {
            json_object_set_new(p->flag_counts, name, json_integer(count + 1));
        }
    }
    json_decref(flags);
    return true;
}

place *input_add_line(report_input *in, const json_t *line, uint64_t stream, fade_error *err)
{
    place *p = input_place_for(in, line, stream, err);
    if (p && json_is_number(json_object_get(line, "frames"))) {
        json_decref(p->line);
        p->line = plain_line(line);
        p->basis = BASIS_RUN;
        read_paths(line, &p->profile.kept);
    } else if (p && !add_window(p, line)) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for its results");
        return NULL;
    }
    return p;
}

/* A bandwidth that was not reached within the band is wider than any that was, and leaving it out
 * would bias the median. */
static double median_of(const place *p, size_t offset)
{
    double values[MAX_WINDOWS], scratch[MAX_WINDOWS];
    const bool is_bandwidth = offset == AT(bandwidth_50_hz) || offset == AT(bandwidth_90_hz);
    size_t n_known = 0;
    for (size_t i = 0; i < p->windows.count; i++) {
        const window *w = &place_windows(p)[i];
        values[i] = window_figure(w, offset);
        if (is_bandwidth && isnan(values[i]) && !isnan(w->spread_s)) {
            values[i] = 4 * LARGEST_FIGURE;
        }
        n_known += isnan(values[i]) ? 0U : 1U;
    }
    const thinned all = {(uint8_t *)values, sizeof *values, MAX_WINDOWS, p->windows.count, 0, 1};
    const double median = thinned_median(&all, 0, offset == AT(doa_deg), scratch);
    /* K is unknown at both ends of its range, so a minority of values says nothing. */
    const bool too_few = offset == AT(k_factor_db) && 2 * n_known <= p->windows.count;
    return median < LARGEST_FIGURE && !too_few ? median : NAN;
}

/* A line's bearings may be negative, and keep their sign. */
static double median_bearing_deg(const place *p)
{
    bool is_signed = false;
    for (size_t i = 0; i < p->windows.count; i++) {
        is_signed = is_signed || place_windows(p)[i].doa_deg < 0;
    }
    const double signed_deg = remainder(median_of(p, AT(doa_deg)), 360);
    return signed_deg < 0 && !is_signed ? signed_deg + 360 : signed_deg;
}

static void choose_paths(place *p, double spread_s)
{
    const tap_list *lists = (const tap_list *)p->path_lists.items;
    double least_s = INFINITY;
    for (size_t i = 0; i < p->path_lists.count; i++) {
        const double distance_s = fabs(tap_list_spread_s(&lists[i]) - spread_s);
        if (distance_s < least_s) {
            least_s = distance_s;
            p->profile.kept = lists[i];
        }
    }
}

/* For windows that no summary followed. What, when and where are the first one's. */
static void take_medians(place *p)
{
    static const char *const kept[] = {"estimator", "transmitter",  "source",       "tag",
                                       "utc",       "time_s",       "carrier_hz",   "cell_id",
                                       "ssb_index", "latitude_deg", "longitude_deg"};
    json_t *line = json_object(), *flags = json_array(), *count = NULL;
    for (size_t i = 0; i < FADE_COUNT(kept); i++) {
        json_object_set(line, kept[i], json_object_get(p->line, kept[i]));
    }
    for (size_t i = 0; i < FADE_COUNT(figures); i++) {
        const size_t offset = figures[i].offset;
        const double median = offset == AT(doa_deg) ? median_bearing_deg(p) : median_of(p, offset);
        json_object_set_new(line, figures[i].key, json_figure(median));
    }
    const double spread_s = figure_at(line, "rms_delay_spread_s");
    json_object_set_new(line, "coherence_bw_90_hz",
                        json_figure(coherence_bandwidth_hz(spread_s, 50)));
    json_object_set_new(line, "coherence_bw_50_hz",
                        json_figure(coherence_bandwidth_hz(spread_s, 5)));
    const char *name = NULL;
    json_object_foreach (p->flag_counts, name, count) {
        /* Windows without a signal are in no median, so they cast no doubt on one. */
        if (json_number_value(count) > COMMON_FLAG * (double)p->windows.offered &&
            (strcmp(name, "no_signal") != 0 || isnan(spread_s))) {
            json_array_append_new(flags, json_string(name));
        }
    }
    json_object_set_new(line, "flags", flags);
    choose_paths(p, spread_s);
    json_decref(p->line);
    p->line = line;
    p->basis = BASIS_MEDIANS;
}

bool input_finish(report_input *in, json_t *about, const char *error)
{
    place *only = in->first ? NULL : add_place(in);
    if (only) {
        only->line = about ? json_incref(about) : json_object();
    }
    json_decref(about);
    in->has_failed = error != NULL;
    for (place *p = in->first; p; p = p->next) {
        if (p->basis == BASIS_NONE && p->windows.count) {
            take_medians(p);
        }
        if (!*json_text_at(p->line, "source")) {
            json_object_set_new(p->line, "source", json_text(in->path));
        }
        p->error = error ? fade_arena_text(&p->arena, error) : NULL;
    }
    return in->first != NULL;
}

void input_free(report_input *in)
{
    for (place *p = in->first, *next = NULL; p; p = next) {
        next = p->next;
        json_decref(p->line);
        json_decref(p->flag_counts);
        fade_arena_free(&p->arena);
    }
    json_decref(in->open);
}
