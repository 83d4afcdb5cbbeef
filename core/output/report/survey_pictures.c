#include "pictures.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Steps of a drawn CDF, and points of a track. More would not be seen. */
enum { MAX_STEPS = 500, MAX_TRACK_POINTS = 2000 };
enum { MAX_ESTIMATORS = 4, REFERENCES = 3 };

#define EARTH_RADIUS_M 6371008.8 /* the mean radius of WGS 84 */

typedef struct {
    const char *name;
    double value;
} reference;

/* From the taps of TS 36.101 annex B.2. */
static const reference spreads_s[REFERENCES] = {{"EPA", 43e-9}, {"EVA", 357e-9}, {"ETU", 991e-9}};
static const reference bandwidths_hz[REFERENCES] = {
    {"EPA", 4.60e6}, {"EVA", 1.09e6}, {"ETU", 0.942e6}};
/* TR 38.901 table 7.7.2-4: the direct path over all other taps, as k_factor_db is. TDL-E has 9.3.
 */
static const reference k_factors_db[REFERENCES] = {{"TDL-D", 8.98}};

typedef struct {
    double value, weight;
} observation;

typedef struct {
    observation *items;
    size_t count;
    double offered, total, unresolved; /* sums of weights */
} population;

static int by_value(const void *a, const void *b)
{
    const observation *x = a, *y = b;
    return (x->value > y->value) - (x->value < y->value);
}

/* A bandwidth that the band did not reach still counts, as one past all the others. */
static void observe(population *all, const window *w, size_t offset, double weight)
{
    const double value = window_figure(w, offset);
    const bool is_beyond = offset == offsetof(window, bandwidth_50_hz) && !isnan(w->spread_s);
    all->offered += weight;
    if (!isnan(value)) {
        all->items[all->count++] = (observation){value, weight};
    }
    all->total += !isnan(value) || is_beyond ? weight : 0;
    all->unresolved += !isnan(w->spread_s) && w->unresolved > 0 ? weight : 0;
}

static population gather(chart *c, const place_list *places, const char *estimator, size_t offset,
                         bool of_windows)
{
    size_t room = 1;
    for (size_t i = 0; i < places->count; i++) {
        room += of_windows ? places->items[i]->windows.count : 1;
    }
    population all = {.items = fade_arena_alloc(&c->arena, room, sizeof *all.items)};
    for (size_t i = 0; all.items && i < places->count; i++) {
        const place *p = places->items[i];
        if (strcmp(json_text_at(p->line, "estimator"), estimator) != 0) {
            continue;
        }
        for (size_t k = 0; of_windows && k < p->windows.count; k++) {
            observe(&all, &place_windows(p)[k], offset,
                    (double)p->windows.offered / (double)p->windows.count);
        }
        if (!of_windows) {
            const window whole = window_of(p->line);
            observe(&all, &whole, offset, 1);
        }
    }
    return all;
}

static void add_cdf(chart *c, population *all, const char *name)
{
    qsort(all->items, all->count, sizeof *all->items, by_value);
    curve *steps = chart_add_curve(c, name, DRAW_STEPS, MAX_STEPS + 3);
    const size_t stride = (all->count + MAX_STEPS - 1) / MAX_STEPS;
    double below = 0;
    curve_add(steps, all->items[0].value, 0);
    for (size_t i = 0; i < all->count; i++) {
        below += all->items[i].weight;
        if (i % stride == 0 || i + 1 == all->count) {
            curve_add(steps, all->items[i].value, below / all->total);
        }
    }
}

static size_t list_estimators(const place_list *places, const char **names)
{
    size_t count = 0;
    for (size_t i = 0; i < places->count && count < MAX_ESTIMATORS; i++) {
        const char *name = json_text_at(places->items[i]->line, "estimator");
        size_t k = 0;
        while (k < count && strcmp(names[k], name) != 0) {
            k++;
        }
        if (k == count && *name) {
            names[count++] = name;
        }
    }
    return count;
}

static void add_caption(chart *c, const char *name, const population *all, size_t offset)
{
    char doubt[48] = "";
    if (all->unresolved > 0 && offset != offsetof(window, k_factor_db)) {
        snprintf(doubt, sizeof doubt, ", %.0f unresolved", all->unresolved);
    }
    const size_t used = strlen(c->caption);
    snprintf(c->caption + used, sizeof c->caption - used, "%s%.0f of %.0f %s%s.", used ? " " : "",
             all->total, all->offered, name, doubt);
}

/* Each estimator has curves of its own, or a place would count once for each. */
static void distribution(chart *c, const place_list *places, size_t offset, const reference *marks)
{
    const char *estimators[MAX_ESTIMATORS];
    const size_t n_estimators = list_estimators(places, estimators);
    for (size_t i = 0; i < 2 * n_estimators; i++) {
        const bool of_windows = i % 2;
        population all = gather(c, places, estimators[i / 2], offset, of_windows);
        char name[96];
        snprintf(name, sizeof name, "%.32s%s%s", n_estimators > 1 ? estimators[i / 2] : "",
                 n_estimators > 1 ? " " : "", of_windows ? "windows" : "places");
        if (all.count) {
            add_cdf(c, &all, name);
            add_caption(c, name, &all, offset);
        }
    }
    for (const reference *r = marks; r < marks + REFERENCES && r->name; r++) {
        chart_add_reference(c, r->name, (fade_point){r->value, 0}, (fade_point){r->value, 1});
    }
    c->y = (chart_axis){"Cumulative share", "share", NULL, 0, 1.02, false};
}

static void spread_cdf(chart *c, const place_list *places)
{
    c->title = "CDF of delay spread";
    c->x = (chart_axis){.title = "RMS delay spread", "rms_delay_spread_s", "s", .is_log = true};
    distribution(c, places, offsetof(window, spread_s), spreads_s);
}

static void bandwidth_cdf(chart *c, const place_list *places)
{
    c->title = "CDF of coherence bandwidth";
    c->x = (chart_axis){
        .title = "Coherence bandwidth at 50%", "measured_bw_50_hz", "Hz", .is_log = true};
    distribution(c, places, offsetof(window, bandwidth_50_hz), bandwidths_hz);
}

static void k_factor_cdf(chart *c, const place_list *places)
{
    c->title = "CDF of K-factor";
    c->x = (chart_axis){"K-factor", "k_factor_db", "dB", -10, 30, false};
    distribution(c, places, offsetof(window, k_factor_db), k_factors_db);
}

static void over_the_survey(chart *c, const place_list *places, size_t offset)
{
    const char *estimators[MAX_ESTIMATORS];
    double first_s = NAN, last_s = NAN;
    for (size_t i = 0; i < places->count; i++) {
        first_s = fmin(first_s, place_utc_s(places->items[i]));
        last_s = fmax(last_s, place_utc_s(places->items[i]));
    }
    const size_t n_estimators = last_s > first_s ? list_estimators(places, estimators) : 0;
    for (size_t k = 0; k < n_estimators; k++) {
        curve *points = chart_add_curve(c, estimators[k], DRAW_POINTS, places->count);
        for (size_t i = 0; i < places->count; i++) {
            const place *p = places->items[i];
            const window w = window_of(p->line);
            if (strcmp(json_text_at(p->line, "estimator"), estimators[k]) == 0) {
                chart_point *at =
                    curve_add(points, (place_utc_s(p) - first_s) / 60, window_figure(&w, offset));
                at->low = offset == offsetof(window, spread_s) ? w.spread_low_s : NAN;
                at->high = offset == offsetof(window, spread_s) ? w.spread_high_s : NAN;
            }
        }
    }
    const time_t start = n_estimators ? (time_t)llround(first_s) : 0;
    struct tm parts;
    if (gmtime_r(&start, &parts)) {
        strftime(c->caption, sizeof c->caption, "Each place, from %F %T UTC.", &parts);
    }
    c->x = (chart_axis){.title = "Time", "elapsed_min", "min"};
}

static void spread_by_time(chart *c, const place_list *places)
{
    c->title = "Delay spread over time";
    c->y = (chart_axis){.title = "RMS delay spread", "rms_delay_spread_s", "s"};
    over_the_survey(c, places, offsetof(window, spread_s));
}

static void snr_by_time(chart *c, const place_list *places)
{
    c->title = "SNR over time";
    c->y = (chart_axis){.title = "SNR", "snr_db", "dB"};
    over_the_survey(c, places, offsetof(window, snr_db));
}

/* On the plane that touches the Earth at the first position. */
static void add_position(curve *measured, curve *others, const window *w, window *first)
{
    if (isnan(w->latitude_deg)) {
        return;
    }
    *first = isnan(first->latitude_deg) ? *w : *first;
    const double metres = EARTH_RADIUS_M * FADE_PI / 180;
    const double east_m = remainder(w->longitude_deg - first->longitude_deg, 360) * metres *
                          cos(first->latitude_deg * FADE_PI / 180);
    const double north_m = (w->latitude_deg - first->latitude_deg) * metres;
    curve_add(isnan(w->spread_s) ? others : measured, east_m, north_m)->value = w->spread_s;
}

static void track(chart *c, const place_list *places)
{
    size_t n_moving = 0;
    for (size_t i = 0; i < places->count; i++) {
        n_moving += place_moves(places->items[i]) ? places->items[i]->windows.count : 0;
    }
    const size_t stride = n_moving / MAX_TRACK_POINTS + 1, room = places->count + MAX_TRACK_POINTS;
    curve *others = chart_add_curve(c, "no delay spread", DRAW_CROSSES, room);
    curve *measured = chart_add_curve(c, "measured", DRAW_SHADED, room);
    window first = {.latitude_deg = NAN};
    for (size_t i = 0; i < places->count; i++) {
        const place *p = places->items[i];
        const window whole = window_of(p->line);
        const size_t count = place_moves(p) ? p->windows.count : 0;
        for (size_t k = 0; k < count; k += stride) {
            add_position(measured, others, &place_windows(p)[k], &first);
        }
        if (!count) {
            add_position(measured, others, &whole, &first);
        }
    }
    c->title = "Track";
    c->x = (chart_axis){.title = "East", "east_m", "m"};
    c->y = (chart_axis){.title = "North", "north_m", "m"};
    c->shade = (chart_axis){.title = "RMS delay spread", "rms_delay_spread_s", "s"};
    snprintf(c->caption, sizeof c->caption, "From latitude %.5f, longitude %.5f.",
             first.latitude_deg, first.longitude_deg);
}

static const struct {
    const char *name;
    void (*fill)(chart *c, const place_list *places);
} kinds[SURVEY_PICTURES] = {{"cdf_spread", spread_cdf},         {"cdf_bandwidth", bandwidth_cdf},
                            {"cdf_k_factor", k_factor_cdf},     {"track", track},
                            {"spread_by_time", spread_by_time}, {"snr_by_time", snr_by_time}};

void chart_of_survey(chart *c, const place_list *places, size_t which)
{
    kinds[which].fill(c, places);
}

const char *survey_picture_name(size_t which)
{
    return kinds[which].name;
}
