#include "views.h"

#include <math.h>
#include <string.h>

static bool has_response(const plugin_view *s)
{
    return s->n_responses > 0;
}

void draw_response(const picture *p, rect r)
{
    const view_model *b = p->model;
    const plugin_view *s = pick_stage(p, has_response);
    if (!s || b->n_tx == 0) {
        draw_empty(p, r, "Response", "No running estimator gives the channel.");
        return;
    }
    const rect top = rect_take_rows(&r, r.height / 2);
    const size_t shown = (size_t)fmax(1, fmin(r.height - 3, WATERFALL_ROWS));
    float rows[WATERFALL_ROWS][RESPONSE_POINTS], peak = -INFINITY;
    for (size_t age = 0; age < shown; age++) {
        for (size_t k = 0; k < RESPONSE_POINTS; k++) {
            rows[shown - 1 - age][k] =
                age < s->n_responses
                    ? s->response_db[(s->n_responses - 1 - age) % WATERFALL_ROWS][k]
                    : -INFINITY;
            peak = fmaxf(peak, rows[shown - 1 - age][k]);
        }
    }
    char what[48], title[128];
    const uint32_t link = b->link_shown % (b->n_tx * b->n_rx);
    const double high = 5 * ceilf(peak / 5);
    const axis band = {b->low_hz, b->high_hz, "Hz"};
    snprintf(what, sizeof what, "Response, tx %u to rx %u", link / b->n_rx, link % b->n_rx);
    plot graph =
        plot_open(p->canvas, top, titled(p, what, s, title), band, (axis){high - 35, high, "dB"});
    plot_trace(&graph, rows[shown - 1], RESPONSE_POINTS, band.low, band.high,
               stage_ink(p, s, INK_TRACE));
    graph = plot_open(p->canvas, r, "Waterfall", band,
                      (axis){-(double)shown * fmax(VIEW_EVERY_S, s->every_s), 0, "s"});
    plot_shades(&graph, &rows[0][0], shown, RESPONSE_POINTS, high - 25, high);
    plot_shade_key(p->canvas, r, high - 25, high);
}
