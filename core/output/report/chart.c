#include "chart.h"

#include "system/files.h"
#include "system/gnuplot.h"
#include "system/labels.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <string.h>

/* Okabe and Ito's colours, which readers with colour blindness can tell apart. */
static const char *const colours[] = {"0072b2", "d55e00", "009e73", "cc79a7", "e69f00", "56b4e9"};
static const char *const dashes[] = {"(8,4)", "(2,4)", "(10,4,2,4)"};

curve *chart_add_curve(chart *c, const char *name, curve_style style, size_t capacity)
{
    if (c->n_curves == MAX_CURVES) {
        return &c->spare;
    }
    curve *added = &c->curves[c->n_curves++];
    *added = (curve){.style = style,
                     .points = fade_arena_alloc(&c->arena, capacity + 1, sizeof(chart_point))};
    added->capacity = added->points ? capacity : 0;
    /* A name may come from a file, and not every gnuplot escapes what it puts in an SVG. */
    for (size_t i = 0; name[i] && i + 1 < sizeof added->name; i++) {
        const bool plain = isalnum((unsigned char)name[i]) || strchr(" ,.-_%", name[i]);
        added->name[i] = (char)(plain ? name[i] : '?');
    }
    return added;
}

chart_point *curve_add(curve *to, double x, double y)
{
    chart_point *point = to->count < to->capacity ? &to->points[to->count++] : &to->spare;
    *point = (chart_point){x, y, NAN, NAN, NAN};
    return point;
}

void chart_add_reference(chart *c, const char *name, fade_point from, fade_point to)
{
    curve *line = chart_add_curve(c, name, DRAW_REFERENCE, 2);
    curve_add(line, from.x, from.y);
    curve_add(line, to.x, to.y);
}

static bool is_known(const chart_point *p)
{
    return isfinite(p->x) && isfinite(p->y);
}

static bool has_points(const curve *c)
{
    bool any = false;
    for (size_t i = 0; i < c->count && !any; i++) {
        any = is_known(&c->points[i]);
    }
    return any;
}

bool chart_has_data(const chart *c)
{
    bool any = false;
    for (const curve *k = c->curves; k < c->curves + c->n_curves; k++) {
        any = any || (k->style != DRAW_REFERENCE && has_points(k));
    }
    return any;
}

static void write_number(FILE *out, double value)
{
    fprintf(out, isfinite(value) ? ",%.10g" : ",", value);
}

void chart_write_csv(FILE *out, const chart *c)
{
    fprintf(out, "curve,%s,%s,%s\n", c->x.column, c->y.column,
            c->shade.title ? c->shade.column : "low,high");
    for (const curve *k = c->curves; k < c->curves + c->n_curves; k++) {
        for (size_t i = 0; i < k->count; i++) {
            const chart_point *p = &k->points[i];
            write_csv_text(out, k->name);
            write_number(out, p->x);
            write_number(out, p->y);
            write_number(out, c->shade.title ? p->value : p->low);
            if (!c->shade.title) {
                write_number(out, p->high);
            }
            fputc('\n', out);
        }
    }
}

/* An axis as it is drawn. */
typedef struct {
    double min, max, factor;
    const char *prefix;
} scale;

static void include(scale *s, double value)
{
    s->min = isfinite(value) ? fmin(s->min, value) : s->min;
    s->max = isfinite(value) ? fmax(s->max, value) : s->max;
}

static scale range_of(const chart *c, const chart_axis *axis)
{
    scale s = {NAN, NAN, 1, ""};
    for (const curve *k = c->curves; k < c->curves + c->n_curves; k++) {
        for (size_t i = 0; i < k->count; i++) {
            const chart_point *p = &k->points[i];
            const double value = axis == &c->x ? p->x : axis == &c->y ? p->y : p->value;
            include(&s, is_known(p) && (value > 0 || !axis->is_log) ? value : NAN);
            include(&s, axis == &c->y ? p->low : NAN);
            include(&s, axis == &c->y ? p->high : NAN);
        }
    }
    return isnan(s.min) ? (scale){1, 1, 1, ""} : s;
}

static void choose_prefix(scale *s, const chart_axis *axis)
{
    const char *unit = axis->unit ? axis->unit : "";
    /* Up to 2000 of a unit reads better than 2.0 of the next. */
    const double size = axis->is_log ? sqrt(s->min * s->max) : fmax(-s->min, s->max) / 2;
    if (strcmp(unit, "s") == 0) {
        s->prefix = prefix_for(fmin(size, 1), &s->factor);
    } else if (strcmp(unit, "Hz") == 0 || strcmp(unit, "m") == 0) {
        s->prefix = prefix_for(fmax(size, 1), &s->factor);
    }
}

static scale scale_of(const chart *c, const chart_axis *axis)
{
    scale s = range_of(c, axis);
    if (axis->min < axis->max) {
        s = (scale){axis->min, axis->max, 1, ""};
    } else if (axis->is_log) {
        s = (scale){s.min / 1.5, s.max * 1.5, 1, ""};
    } else if (s.max - s.min > 1e-6 * fabs(s.max)) {
        const double margin = axis == &c->shade ? 0 : (s.max - s.min) / 20;
        s = (scale){s.min - margin, s.max + margin, 1, ""};
    } else {
        const double margin = s.max != 0 ? fabs(s.max) / 10 : 1;
        s = (scale){s.max != 0 ? s.min - margin : 0, s.max + margin, 1, ""};
    }
    choose_prefix(&s, axis);
    return s;
}

/* gnuplot labels only the decades, of which a short axis may have none. */
static void write_log_tics(FILE *script, const char *name, const scale *s)
{
    const double decade = pow(10, floor(log10(s->min * s->factor)));
    for (int32_t i = 0; s->max < 500 * s->min && i < 4; i++) {
        const double ten = decade * pow(10, i);
        fprintf(script, "set %stics %s(%g, %g, %g)\n", name, i ? "add " : "", ten, 2 * ten,
                5 * ten);
    }
}

static void write_axis(FILE *script, const char *name, const chart_axis *axis, const scale *s)
{
    fprintf(script, "set %srange [%.10g:%.10g]\nset %slabel '%s", name, s->min * s->factor,
            s->max * s->factor, name, axis->title);
    if (axis->unit) {
        fprintf(script, " (%s%s)", *s->prefix == 'u' ? "\xc2\xb5" : s->prefix, axis->unit);
    }
    fprintf(script, "'\nset format %s '%%g'\n", name);
    if (axis->is_log) {
        fprintf(script, "set logscale %s\n", name);
        write_log_tics(script, name, s);
    } else {
        /* At most six steps of 1, 2 or 5, so that long labels do not touch. */
        const double least = (s->max - s->min) * s->factor / 6, ten = pow(10, floor(log10(least)));
        fprintf(script, "set %stics %g\n", name,
                ten * (least > 5 * ten   ? 10
                       : least > 2 * ten ? 5
                       : least > ten     ? 2
                                         : 1));
    }
}

/* Columns: x, y, low, high, shade. What lies left of a logarithmic axis is drawn at its edge. */
static void write_points(FILE *script, const curve *k, const scale *x, const scale *y,
                         const scale *shade)
{
    for (size_t i = 0; i < k->count; i++) {
        const chart_point *p = &k->points[i];
        if (is_known(p)) {
            fprintf(script, "%.10g %.10g %.10g %.10g %.10g",
                    (k->style == DRAW_STEPS ? fmax(p->x, x->min) : p->x) * x->factor,
                    p->y * y->factor, fmin(p->low, p->y) * y->factor,
                    fmax(p->high, p->y) * y->factor,
                    isfinite(p->value) ? p->value * shade->factor : 0);
        }
        fputc('\n', script);
    }
}

/* `turn` counts the curves before it: the references, or the others. */
static void write_style(FILE *script, const curve *k, size_t index, size_t turn, double bottom)
{
    const char *colour = colours[turn % FADE_COUNT(colours)];
    fprintf(script, "$c%zu ", index);
    switch (k->style) {
    case DRAW_BAND:
        fprintf(script,
                "using 1:3:4 with filledcurves fs transparent solid 0.2 noborder lc rgb '#%s' "
                "notitle, $c%zu with linespoints pt 7 ps %g lw 1.4 lc rgb '#%s'",
                colour, index, k->count < 50 ? 0.3 : 0, colour);
        break;
    case DRAW_STEMS:
        fprintf(script,
                "using 1:(%g):(0):($2-(%g)) with vectors nohead lc rgb '#%s' notitle, "
                "$c%zu with points pt 7 ps 0.45 lc rgb '#%s'",
                bottom, bottom, colour, index, colour);
        break;
    case DRAW_POINTS:
        fprintf(script, "using 1:2:3:4 with yerrorbars pt 7 ps 0.55 lc rgb '#%s'", colour);
        break;
    case DRAW_CROSSES:
        fputs("with points pt 2 ps 0.7 lc rgb '#777777'", script);
        break;
    case DRAW_REFERENCE:
        fprintf(script, "with lines dt %s lc rgb '#444444'", dashes[turn % FADE_COUNT(dashes)]);
        break;
    case DRAW_SHADED:
        fprintf(script, "using 1:2:5 with points pt 7 ps %g lc palette", k->count < 50 ? 1.1 : 0.6);
        break;
    default:
        fprintf(script, "with %s lw 1.6 lc rgb '#%s'", k->style == DRAW_STEPS ? "steps" : "lines",
                colour);
    }
    fputs(" title ", script);
    gnuplot_write_text(script, k->style == DRAW_SHADED ? "" : k->name);
}

/* Widens the narrower axis of a map, so that a straight road still fills the picture. */
static void make_square(scale *x, scale *y, const chart *c)
{
    const double half_y = fmax(y->max - y->min, (x->max - x->min) / 1.4) / 2 * 1.1;
    const double middle_x = (x->min + x->max) / 2, middle_y = (y->min + y->max) / 2;
    *x = (scale){middle_x - 1.4 * half_y, middle_x + 1.4 * half_y, 1, ""};
    choose_prefix(x, &c->x);
    *y = (scale){middle_y - half_y, middle_y + half_y, x->factor, x->prefix};
}

static void write_script(FILE *script, const chart *c)
{
    scale x = scale_of(c, &c->x), y = scale_of(c, &c->y);
    const scale shade = scale_of(c, &c->shade);
    fputs("set encoding utf8\nset terminal svg size 420,300 dynamic noenhanced font "
          "'sans-serif,12' background 'white'\n"
          "set grid lc rgb '#e2e2e2' lt 1\nset border 3 lc rgb '#666666'\nset tics nomirror out "
          "scale 0.5 textcolor rgb 'black'\nset errorbars 0.5\n",
          script);
    fputs(c->n_curves > 1 ? "set key above left Left reverse samplen 1.5 width -1\n"
                          : "unset key\n",
          script);
    if (c->shade.title) {
        make_square(&x, &y, c);
        write_axis(script, "cb", &c->shade, &shade);
        fputs("set size ratio -1\nset rmargin at screen 0.8\nset palette maxcolors 32 defined "
              "(0 '#440154', 1 '#3b528b', 2 '#21918c', 3 '#5ec962', 4 '#e8d51c')\n",
              script);
    }
    write_axis(script, "x", &c->x, &x);
    write_axis(script, "y", &c->y, &y);
    for (size_t i = 0; i < c->n_curves; i++) {
        fprintf(script, "$c%zu << END\n", i);
        write_points(script, &c->curves[i], &x, &y, &shade);
        fputs("END\n", script);
    }
    size_t turns[2] = {0};
    for (size_t i = 0; i < c->n_curves; i++) {
        const curve *k = &c->curves[i];
        if (has_points(k)) {
            fputs(turns[0] + turns[1] ? ", " : "plot ", script);
            write_style(script, k, i, turns[k->style == DRAW_REFERENCE]++, y.min * y.factor);
        }
    }
    fputc('\n', script);
}

fade_status chart_draw(const chart *c, const char *svg_path, fade_error *err)
{
    FILE *script = tmpfile();
    if (!script) {
        return fade_error_set(err, FADE_ERR_IO, "no picture: %s", strerror(errno));
    }
    write_script(script, c);
    const fade_status status = gnuplot_run(script, svg_path, err);
    fclose(script);
    return status;
}
