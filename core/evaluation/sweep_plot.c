/* A sweep's picture. */
#include "sweep.h"

#include "system/gnuplot.h"

#include <errno.h>
#include <math.h>
#include <string.h>

static bool all_numbers(const json_t *values)
{
    bool all = true;
    for (size_t v = 0; v < json_array_size(values); v++) {
        all = all && !isnan(sweep_number(json_string_value(json_array_get(values, v))));
    }
    return all;
}

static bool can_draw(const sweep_point *p, metric m)
{
    return isfinite(p->value) && (metric_table[m].scale == SCALE_DB || p->value > 0);
}

static bool has_curve(const json_t *sweep, const char *name, metric m)
{
    for (size_t v = 0; v < json_array_size(json_object_get(sweep, "values")); v++) {
        const sweep_point p = sweep_point_of(sweep, v, name, m);
        if (can_draw(&p, m)) {
            return true;
        }
    }
    return false;
}

static int count_curves(const json_t *sweep, json_t *names, metric m)
{
    const json_t *is_bound = NULL;
    const char *name = NULL;
    int count = 0;
    json_object_foreach (names, name, is_bound) {
        count += has_curve(sweep, name, m);
    }
    return count;
}

static void write_curve(FILE *script, const json_t *sweep, const char *name, metric m)
{
    const json_t *values = json_object_get(sweep, "values");
    for (size_t v = 0; v < json_array_size(values); v++) {
        const sweep_point p = sweep_point_of(sweep, v, name, m);
        const bool open_below =
            !isfinite(p.low) || (metric_table[m].scale != SCALE_DB && p.low <= 0);
        if (can_draw(&p, m)) {
            fprintf(script, "%.10g %g %g %g\n",
                    all_numbers(values) ? sweep_number(json_string_value(json_array_get(values, v)))
                                        : (double)v,
                    p.value, open_below ? p.value : p.low, isfinite(p.high) ? p.high : p.value);
        }
    }
    fputs("e\n", script);
}

static void write_panel(FILE *script, const json_t *sweep, json_t *names, metric m)
{
    const json_t *is_bound = NULL;
    const char *name = NULL, *lead = "plot";
    int style = 0;
    fprintf(script, "set ylabel '%s'\n%sset logscale y\n", metric_table[m].title,
            metric_table[m].scale == SCALE_DB ? "un" : "");
    json_object_foreach (names, name, is_bound) {
        style++;
        if (has_curve(sweep, name, m)) {
            fprintf(script, "%s '-' with yerrorlines lw 1.5 pt %d ps 0.7 %s %d title ", lead,
                    json_is_true(is_bound) ? 0 : 3 + style,
                    json_is_true(is_bound) ? "lc 'black' dt" : "lc",
                    json_is_true(is_bound) ? 2 : style);
            gnuplot_write_text(script, name);
            lead = ",";
        }
    }
    fputc('\n', script);
    json_object_foreach (names, name, is_bound) {
        if (has_curve(sweep, name, m)) {
            write_curve(script, sweep, name, m);
        }
    }
}

/* Those asked for, or else the first family that has anything to show. */
static uint32_t choose_panels(const json_t *sweep, json_t *names)
{
    static const uint32_t families[] = {
        1U << METRIC_BER | 1U << METRIC_BLER, 1U << METRIC_NMSE | 1U << METRIC_SPREAD,
        1U << METRIC_DELAY | 1U << METRIC_DOA | 1U << METRIC_DOPPLER};
    const char *asked = json_string_value(json_object_get(sweep, "metric")), *name = NULL;
    const json_t *is_bound = NULL;
    uint32_t present = 0;
    json_object_foreach (names, name, is_bound) {
        for (metric m = 0; m < METRICS; m++) {
            present |= !json_is_true(is_bound) && has_curve(sweep, name, m) ? 1U << m : 0;
        }
    }
    for (size_t i = 0; !asked && i < FADE_COUNT(families); i++) {
        if (present & families[i]) {
            return present & families[i];
        }
    }
    return asked ? present & sweep_metrics(asked, NULL) : present;
}

static void write_script(FILE *script, const json_t *sweep, json_t *names, uint32_t panels,
                         bool png)
{
    const json_t *values = json_object_get(sweep, "values");
    const int count = __builtin_popcount(panels), columns = count < 3 ? count : 3,
              rows = (count + 2) / 3;
    int curves = 0;
    for (metric m = 0; m < METRICS; m++) {
        curves = panels >> m & 1 && count_curves(sweep, names, m) > curves
                     ? count_curves(sweep, names, m)
                     : curves;
    }
    fprintf(script,
            "set encoding utf8\nset terminal %s size %d,%d noenhanced font 'sans,11' background "
            "'white'\n"
            "set grid lc '#d0d0d0' lt 1\nset key at graph 0, graph -0.17 left top Left "
            "reverse\nset bmargin %d\nset errorbars 0.5\nset offsets graph 0.02, "
            "graph 0.02\n"
            "set linetype 5 lc '#8c564b'\nset format y '%%g'\nset autoscale xfix\nset multiplot "
            "layout %d,%d\nset xlabel ",
            png ? "pngcairo" : "svg", (count > 1 ? 440 : 640) * columns, (400 + 20 * curves) * rows,
            curves + 4, rows, columns);
    gnuplot_write_text(script, json_string_value(json_object_get(sweep, "key")));
    for (size_t v = 0; !all_numbers(values) && v < json_array_size(values); v++) {
        fputs(v ? ", " : "\nset xtics (", script);
        gnuplot_write_text(script, json_string_value(json_array_get(values, v)));
        fprintf(script, " %zu%s", v, v + 1 == json_array_size(values) ? ")" : "");
    }
    fputs(json_array_size(values) == 1 ? "\nset autoscale x\nset offsets 1, 1\n" : "\n", script);
    for (metric m = 0; m < METRICS; m++) {
        if (panels >> m & 1) {
            write_panel(script, sweep, names, m);
        }
    }
    fputs("unset multiplot\n", script);
}

fade_status sweep_draw(const json_t *sweep, const char *path, fade_error *err)
{
    json_t *names = sweep_names(sweep);
    const uint32_t panels = choose_panels(sweep, names);
    FILE *script = panels ? tmpfile() : NULL;
    fade_status status = fade_error_set(
        err, FADE_ERR_UNSUPPORTED, "no picture: %s",
        panels ? strerror(errno) : "no plugin has a value above zero for these metrics");
    if (script) {
        write_script(script, sweep, names, panels, strcmp(path + strlen(path) - 4, ".png") == 0);
        status = gnuplot_run(script, path, err);
        fclose(script);
    }
    json_decref(names);
    return status;
}
