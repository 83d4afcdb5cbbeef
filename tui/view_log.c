#include "views.h"

enum { TIME_COLUMNS = 10 };

void draw_log(const picture *p, rect r)
{
    const view_model *b = p->model;
    rect in = canvas_box(p->canvas, r, "Events, newest first");
    for (uint64_t back = 1 + p->choices->log_scroll;
         back <= b->n_logged && back <= LOG_LINES && in.height > 0; back++) {
        const log_line *line = &b->log[(b->n_logged - back) % LOG_LINES];
        char text[sizeof line->text + 32];
        snprintf(text, sizeof text, "%s%s%s", line->is_problem ? "! " : "", line->text,
                 line->repeats > 1 ? format_plain(" (%.0f times)", line->repeats).text : "");
        canvas_text(p->canvas, in.x + 1, in.y, TIME_COLUMNS, INK_DIM, "%s", line->time);
        rect_take_rows(
            &in, canvas_wrap(p->canvas,
                             (rect){in.x + TIME_COLUMNS, in.y, in.width - TIME_COLUMNS, in.height},
                             line->is_problem ? INK_WARN : INK_PLAIN, text));
    }
}
