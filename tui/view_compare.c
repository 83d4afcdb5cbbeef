#include "views.h"

#include <math.h>
#include <string.h>

typedef struct {
    const char *title;
    int32_t width, needs_columns;
} column;

enum { NAME, SPREAD, BANDWIDTH, DOA, DOPPLER, SNR, HIDDEN, TIME, DONE, SKIPPED, COLUMNS };

static const column columns[COLUMNS] = {{"Name", 11, 0},  {"Spread", 13, 0}, {"Coh. BW", 14, 102},
                                        {"DOA", 10, 0},   {"Doppler", 9, 0}, {"SNR", 8, 0},
                                        {"Hidden", 9, 0}, {"Time", 9, 0},    {"Frames", 10, 102},
                                        {"Skipped", 8, 0}};

/* Returns where the first `count` columns end. */
static int32_t draw_row(const picture *p, rect row, ink colour, const label *cells, size_t count)
{
    int32_t x = row.x + 1;
    for (size_t i = 0; i < count; i++) {
        const int32_t width = columns[i].width + (row.width >= 132 ? 3 : 0);
        if (row.width >= columns[i].needs_columns) {
            canvas_text(p->canvas, x, row.y, width, colour, i == NAME ? "%-*s" : "%*s", width,
                        cells[i].text);
            x += width;
        }
    }
    return x;
}

static void fill_figures(const channel_figures *c, label *cells)
{
    for (figure f = 0; f <= FIGURE_SNR; f++) {
        cells[SPREAD + f] = format_figure(c, f);
    }
    cells[HIDDEN] = format_plain("%.1f dB", c->hidden_error_db);
}

static const char *state_of(const picture *p, const plugin_view *s)
{
    if (!s->enabled || s->state > PLUGIN_READY) {
        return s->enabled ? "set aside: " : "off";
    }
    return s->updated_s == 0 ? "waiting" : view_model_is_stale(p->model, s) ? "STALE" : NULL;
}

static bool lacks_channel(const view_model *b, const plugin_view *s)
{
    for (const plugin_view *from = b->shown.plugins;
         s->enabled && from < b->shown.plugins + b->shown.n_plugins; from++) {
        if (strcmp(from->name, s->channel) == 0) {
            return !from->enabled || from->state > PLUGIN_READY;
        }
    }
    return false;
}

static void draw_stage(const picture *p, rect row, const plugin_view *s, bool chosen)
{
    label cells[COLUMNS] = {{""}};
    const char *state = state_of(p, s);
    const ink colour = chosen ? INK_BAR : state ? INK_DIM : INK_PLAIN;
    canvas_fill(p->canvas, row, colour);
    canvas_text(p->canvas, row.x, row.y, 1, colour, "%s", chosen ? ">" : "");
    snprintf(cells[NAME].text, sizeof cells[NAME].text, "%.31s", s->name);
    if (!state && !s->is_detector) {
        fill_figures(&s->report.channel, cells);
    }
    cells[TIME] = format_si(s->cpu_s, "s");
    cells[DONE] = format_plain("%.0f", (double)s->n_results);
    cells[SKIPPED] = format_plain(s->n_skipped < 1000000 ? "%.0f" : "%.1e", (double)s->n_skipped);
    draw_row(p, row, colour, cells, s->enabled && s->state == PLUGIN_READY ? COLUMNS : 1);
    const int32_t x = draw_row(p, row, colour, cells, 1) + 1;
    const detector_figures *d = &s->report.detector;
    if (state && !s->problem[0] && lacks_channel(p->model, s)) {
        canvas_text(p->canvas, x, row.y, 44, colour, "no channel: %s is not running", s->channel);
    } else if (state) {
        canvas_text(p->canvas, x, row.y, row.x + row.width - x,
                    chosen || !s->problem[0] ? colour : INK_BAD, "%s%s", state, s->problem);
    } else if (s->is_detector) {
        canvas_text(p->canvas, x, row.y, 44, colour, "BER %-8s BLER %-8s EVM %s",
                    format_rate(d->ber).text, format_rate(d->bler).text,
                    format_plain("%.1f%%", d->evm_percent).text);
    }
}

void draw_compare(const picture *p, rect r)
{
    const view_model *b = p->model;
    rect in = canvas_box(p->canvas, r, "All plugins, on the same frames");
    label cells[COLUMNS];
    for (size_t i = 0; i < COLUMNS; i++) {
        snprintf(cells[i].text, sizeof cells[i].text, "%s", columns[i].title);
    }
    draw_row(p, rect_take_rows(&in, 1), INK_TITLE, cells, COLUMNS);
    if (b->has_truth) {
        cells[NAME] = (label){"truth"};
        fill_figures(&b->truth, cells);
        draw_row(p, rect_take_rows(&in, 1), INK_TRUTH, cells, SNR);
    }
    rect table = rect_take_rows(&in, in.height - 3);
    const uint32_t rows = (uint32_t)table.height, first = p->choices->stage / rows * rows;
    for (uint32_t i = first; i < first + rows && i < b->shown.n_plugins; i++) {
        draw_stage(p, rect_take_rows(&table, 1), &b->shown.plugins[i], i == p->choices->stage);
    }
    canvas_wrap(p->canvas, (rect){in.x + 1, in.y + 1, in.width - 2, 2}, INK_DIM,
                "Hidden: the error in predicting pilots that no estimator saw; lower is better "
                "(metrics.hidden_pilots). Time: CPU for each frame.");
}

void draw_params(const picture *p, rect r)
{
    const plugin_view *s = &p->model->shown.plugins[p->choices->stage];
    char title[160];
    snprintf(title, sizeof title, "Parameters of %s (%s)", s->name, s->plugin);
    rect in = canvas_box(p->canvas, r, title);
    rect table = rect_take_rows(&in, in.height - 4);
    const uint32_t rows = (uint32_t)table.height, first = p->choices->param / rows * rows;
    for (uint32_t i = first; i < first + rows && i < s->n_params; i++) {
        const rect row = rect_take_rows(&table, 1);
        const bool chosen = i == p->choices->param;
        canvas_fill(p->canvas, row, chosen ? INK_BAR : INK_PLAIN);
        canvas_text(p->canvas, row.x, row.y, row.width, chosen ? INK_BAR : INK_PLAIN, "%c%-24s %s",
                    chosen ? '>' : ' ', s->params[i].name, s->params[i].value);
    }
    canvas_wrap(p->canvas, (rect){in.x + 1, in.y + 1, in.width - 2, 2}, INK_PLAIN,
                s->params[p->choices->param].help);
    canvas_text(p->canvas, in.x + 1, in.y + 3, in.width - 2, INK_DIM,
                "Changes last until the configuration file is next saved.");
}
