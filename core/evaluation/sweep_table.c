/* From trials to figures with confidence intervals, and their CSV file. */
#include "sweep.h"
#include "system/files.h"

#include <fadescope/text.h>

#include <errno.h>
#include <math.h>
#include <string.h>

const metric_facts metric_table[METRICS] = {
    {"nmse_db", "Channel NMSE (dB)", SCALE_DB},
    {"spread_error_percent", "RMS error of the delay spread (%)", SCALE_ROOT},
    {"hidden_error_db", "Error at hidden pilots (dB)", SCALE_DB},
    {"delay_error_s", "RMS delay error (s)", SCALE_ROOT},
    {"doa_error_deg", "RMS direction error (degrees)", SCALE_ROOT},
    {"doppler_error_hz", "RMS Doppler error (Hz)", SCALE_ROOT},
    {"miss_rate", "Frames with no path", SCALE_PLAIN},
    {"ber", "Bit error rate", SCALE_PLAIN},
    {"raw_ber", "Bit error rate before decoding", SCALE_PLAIN},
    {"bler", "Block error rate", SCALE_PLAIN},
    {"evm_percent", "EVM (%)", SCALE_ROOT},
};

uint32_t sweep_metrics(const char *list, fade_error *err)
{
    uint32_t chosen = 0;
    for (const char *at = list; *at; at += strcspn(at, ","), at += *at == ',') {
        char word[48];
        snprintf(word, sizeof word, "%.*s", (int)strcspn(at, ","), at);
        suggestion near = {.typed = word};
        metric m = 0;
        for (; m < METRICS && strcasecmp(word, metric_table[m].key) != 0; m++) {
            suggestion_offer(&near, metric_table[m].key);
        }
        if (m == METRICS) {
            fade_error_set(err, FADE_ERR_RANGE, "--metric: no metric '%s'; did you mean '%s'?",
                           word, near.best);
            return 0;
        }
        chosen |= 1U << m;
    }
    fade_error_set(chosen ? NULL : err, FADE_ERR_RANGE, "--metric needs a name, such as nmse_db");
    return chosen;
}

double sweep_number(const char *text)
{
    static const char *const units[] = {NULL, "s", "Hz", "dB", "deg", "m"};
    double value = NAN;
    for (size_t i = 0; i < FADE_COUNT(units); i++) {
        if (fade_quantity_parse(text, units[i], &value, NULL) == FADE_OK) {
            return value;
        }
    }
    return NAN;
}

json_t *sweep_names(const json_t *sweep)
{
    const json_t *runs = json_object_get(sweep, "runs");
    json_t *names = json_object();
    for (size_t r = 0; r < json_array_size(runs); r++) {
        for (size_t i = 0; i < json_array_size(json_array_get(runs, r)); i++) {
            const json_t *entry = json_array_get(json_array_get(runs, r), i);
            json_object_set(names, json_string_value(json_array_get(entry, 0)),
                            json_array_get(entry, 1));
        }
    }
    json_t *faults = json_object_get(sweep, "set_aside");
    for (void *at = json_object_iter(faults); at; at = json_object_iter_next(faults, at)) {
        json_object_del(names, json_object_iter_key(at));
    }
    return names;
}

void sweep_set_aside(json_t *sweep, json_t *faults)
{
    if (json_object_size(faults) > 0 && !json_object_get(sweep, "set_aside")) {
        json_object_set_new(sweep, "set_aside", json_object());
    }
    json_object_update_missing(json_object_get(sweep, "set_aside"), faults);
}

static ratio ratio_of(const json_t *run, const char *name, metric m)
{
    for (size_t i = 0; i < json_array_size(run); i++) {
        const char *own = json_string_value(json_array_get(json_array_get(run, i), 0));
        const json_t *pair =
            json_object_get(json_array_get(json_array_get(run, i), 2), metric_table[m].key);
        if (pair && own && strcmp(own, name) == 0) {
            return (ratio){json_number_value(json_array_get(pair, 0)),
                           json_number_value(json_array_get(pair, 1))};
        }
    }
    return (ratio){0, 0};
}

/* Student's t at 97.5%: exact for few degrees of freedom, and within 0.2% after. */
static double student(size_t freedom)
{
    static const double few[] = {NAN, 12.706, 4.303, 3.182, 2.776};
    const double n = (double)freedom;
    return freedom < FADE_COUNT(few) ? few[freedom]
                                     : 1.96 + 2.372 / n + 2.823 / (n * n) + 2.56 / (n * n * n);
}

static double scaled(double value, metric m)
{
    return metric_table[m].scale == SCALE_DB     ? 10 * log10(value)
           : metric_table[m].scale == SCALE_ROOT ? sqrt(value)
                                                 : value;
}

sweep_point sweep_point_of(const json_t *sweep, size_t value, const char *name, metric m)
{
    const json_t *runs = json_object_get(sweep, "runs");
    const size_t trials = (size_t)json_integer_value(json_object_get(sweep, "trials"));
    ratio sum = {0, 0};
    size_t n = 0;
    double scatter = 0;
    for (size_t t = 0; t < trials; t++) {
        const ratio r = ratio_of(json_array_get(runs, value * trials + t), name, m);
        sum = (ratio){sum.part + r.part, sum.whole + r.whole};
        n += r.whole > 0;
    }
    if (n == 0) {
        return (sweep_point){NAN, NAN, NAN, 0};
    }
    const double mean = sum.part / sum.whole;
    for (size_t t = 0; t < trials; t++) {
        const ratio r = ratio_of(json_array_get(runs, value * trials + t), name, m);
        scatter += pow(r.part - mean * r.whole, 2);
    }
    /* Frames of one trial share a channel, so only trials count as independent. */
    const double half = student(n - 1) * sqrt(scatter * (double)n / ((double)n - 1)) / sum.whole;
    const bool is_rate = metric_table[m].scale == SCALE_PLAIN;
    const double high = is_rate && sum.part == 0 ? 3 / sum.whole : mean + half;
    return (sweep_point){scaled(mean, m), scaled(mean < half ? 0 : mean - half, m),
                         scaled(is_rate && high > 1 ? 1 : high, m), n};
}

static void write_number(FILE *file, double value)
{
    fprintf(file, isfinite(value) ? ",%.6g" : ",", value);
}

fade_status sweep_write_csv(const json_t *sweep, const char *path, fade_error *err)
{
    const json_t *values = json_object_get(sweep, "values"), *is_bound = NULL;
    const char *name = NULL;
    FILE *file = fopen(path, "we");
    if (!file) {
        return fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
    }
    json_t *names = sweep_names(sweep);
    write_csv_text(file, json_string_value(json_object_get(sweep, "key")));
    fputs(",name,metric,value,low,high,trials\n", file);
    for (size_t i = 0; i < METRICS * json_array_size(values); i++) {
        const metric m = (metric)(i / json_array_size(values));
        const size_t v = i % json_array_size(values);
        const char *text = json_string_value(json_array_get(values, v));
        json_object_foreach (names, name, is_bound) {
            const sweep_point p = sweep_point_of(sweep, v, name, m);
            if (p.trials && isnan(sweep_number(text))) {
                write_csv_text(file, text);
            } else if (p.trials) {
                fprintf(file, "%.10g", sweep_number(text));
            }
            if (p.trials) {
                fputc(',', file);
                write_csv_text(file, name);
                fprintf(file, ",%s", metric_table[m].key);
                write_number(file, p.value);
                write_number(file, p.low);
                write_number(file, p.high);
                fprintf(file, ",%zu\n", p.trials);
            }
        }
    }
    json_decref(names);
    const bool failed = ferror(file);
    return fclose(file) != 0 || failed
               ? fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno))
               : FADE_OK;
}
