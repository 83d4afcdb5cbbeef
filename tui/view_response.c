#include "views.h"

#include <math.h>

static bool has_response(const plugin_view *s)
{
    return s->n_responses > 0;
}

static const float *response_at(const plugin_view *s, uint64_t age)
{
    return s->response_db[(s->n_responses - 1 - age) % WATERFALL_ROWS];
}

/* Over the whole waterfall, so that the scale holds still through a fade. */
static double top_db(const plugin_view *s)
{
    float peak = -INFINITY;
    for (uint64_t age = 0; age < s->n_responses && age < WATERFALL_ROWS; age++) {
        for (size_t k = 0; k < RESPONSE_POINTS; k++) {
            peak = fmaxf(peak, response_at(s, age)[k]);
        }
    }
    return 5 * ceilf(peak / 5);
}

void draw_channel(const picture *p, rect r)
{
    const stream_view *v = &p->model->shown;
    const plugin_view *s = pick_stage(p, has_response);
    if (!s || v->n_tx == 0) {
        draw_empty(p, r, "Response", "No running estimator gives the channel.");
        return;
    }
    char what[48], title[128];
    const uint32_t link = p->model->link_shown % (v->n_tx * v->n_rx);
    const double high = top_db(s);
    snprintf(what, sizeof what, "Response, tx %u to rx %u", link / v->n_rx, link % v->n_rx);
    const plot graph =
        plot_open(p->canvas, r, titled(p, what, s, title), (axis){v->low_hz, v->high_hz, "Hz"},
                  (axis){high - 35, high, "dB"});
    plot_trace(&graph, response_at(s, 0), RESPONSE_POINTS, v->low_hz, v->high_hz,
               stage_ink(p, s, INK_TRACE));
}

void draw_response(const picture *p, rect r)
{
    const stream_view *v = &p->model->shown;
    const plugin_view *s = pick_stage(p, has_response);
    const bool has_past = s && v->n_tx;
    draw_channel(p, rect_take_rows(&r, has_past ? r.height / 2 : r.height));
    if (has_past) {
        plot_waterfall(p->canvas, r, (axis){v->low_hz, v->high_hz, "Hz"},
                       &(waterfall){&s->response_db[0][0], WATERFALL_ROWS, RESPONSE_POINTS,
                                    s->n_responses, top_db(s) - 25, top_db(s), false});
    }
}
