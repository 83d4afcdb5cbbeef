#include "views.h"

/* From this width on there is room for the signal's description. */
enum { WIDE = 110 };

static void draw_row(const picture *p, rect row, const transmitter_row *t)
{
    const view_model *b = p->model;
    const bool shown = t->number == b->shown.number;
    const ink colour = shown ? INK_BAR : t->is_active ? INK_PLAIN : INK_DIM;
    canvas_fill(p->canvas, row, colour);
    canvas_text(p->canvas, rect_take_columns(&row, 20).x, row.y, 19, colour, "%c%s",
                shown ? '>' : ' ', t->name);
    canvas_text(p->canvas, row.x, row.y, row.width, colour, "%11s %13s %10s %8s %11s  %s",
                t->figures[FIGURE_POWER].text, t->figures[FIGURE_SPREAD].text,
                t->figures[FIGURE_DOA].text, t->figures[FIGURE_SNR].text,
                t->is_active && b->now_s < t->heard_s + STALE_S
                    ? "now"
                    : format_age(b->now_s - t->heard_s).text,
                p->canvas->width >= WIDE ? t->title : "");
}

void draw_transmitters(const picture *p, rect r)
{
    const view_model *b = p->model;
    if (b->n_transmitters == 0) {
        draw_empty(p, r, "Transmitters", "None has given a result yet.");
        return;
    }
    char title[96];
    snprintf(title, sizeof title, "%u transmitter%s, %s", b->n_transmitters,
             b->n_transmitters > 1 ? "s" : "",
             p->choices->transmitter ? "one chosen; b follows the strongest"
                                     : "following the strongest");
    rect in = canvas_box(p->canvas, r, title);
    const rect head = rect_take_rows(&in, 1);
    canvas_text(p->canvas, head.x, head.y, head.width, INK_TITLE, " %-19s%11s %13s %10s %8s %11s",
                "Transmitter", "Power", "Spread", "DOA", "SNR", "Heard");
    uint32_t first = 0;
    const uint32_t rows = (uint32_t)in.height;
    for (uint32_t i = 0; i < b->n_transmitters; i++) {
        first = b->transmitters[i].number == b->shown.number ? i / rows * rows : first;
    }
    for (uint32_t i = first; i < first + rows && i < b->n_transmitters; i++) {
        draw_row(p, rect_take_rows(&in, 1), &b->transmitters[i]);
    }
}
