/* The parts around the view: link, lock, tabs, the latest news and the key bar. */
#include "keys.h"

#include <math.h>
#include <string.h>

#define NEWS_S 8.0
enum { NEWS_ROWS = 4, LONG_TABS_COLUMNS = 92 };

static const struct {
    const char *name;
    void (*draw)(const picture *p, rect r);
} views[VIEWS] = {
    {"Main", draw_overview},   {"Response", draw_response}, {"Paths", draw_paths},
    {"Compass", draw_compass}, {"Bits", draw_bits},         {"Input", draw_input},
    {"Compare", draw_compare}, {"Log", draw_log},           {"Transmitters", draw_transmitters}};

static void draw_tabs(const picture *p, rect r)
{
    const bool tight = r.width < LONG_TABS_COLUMNS;
    int32_t x = 0;
    for (view v = 0; v < VIEWS; v++) {
        const bool shown = v == p->choices->view;
        x += canvas_text(p->canvas, x, r.y, r.width - x, shown ? INK_BAR : INK_DIM, "%c%d %s%s",
                         shown ? '[' : ' ', v + 1,
                         tight && v == VIEW_TRANSMITTERS ? "Tx" : views[v].name,
                         shown                     ? "]"
                         : tight && v + 1 == VIEWS ? ""
                                                   : " ");
        /* The last tab's bracket takes the space before it. */
        x -= tight && v == VIEW_LOG && !shown && p->choices->view == VIEW_TRANSMITTERS;
    }
}

/* What lasts. Returns the columns used. */
static int32_t draw_states(const picture *p, rect r)
{
    const view_model *b = p->model;
    canvas *c = p->canvas;
    int32_t x = 0;
    x += canvas_text(c, x, r.y, r.width - x, INK_WARN, "%s", p->choices->paused ? "PAUSED  " : "");
    x += canvas_text(c, x, r.y, r.width - x, INK_BAD, "%s",
                     b->link.recording[0] ? "RECORDING  " : "");
    x += canvas_text(c, x, r.y, r.width - x, INK_BAD, "%s",
                     b->receiver.calibration == CALIBRATION_STALE ? "STALE CALIBRATION  " : "");
    x +=
        canvas_text(c, x, r.y, r.width - x, INK_BAD, "%s", b->edit_refused ? "EDIT REFUSED  " : "");
    double clipped = 0;
    for (uint32_t rx = 0; rx < b->n_antennas; rx++) {
        clipped = fmax(clipped, b->levels[rx].clipped);
    }
    x += canvas_text(c, x, r.y, r.width - x, INK_WARN, "%s",
                     clipped > CLIPPED_SHARE ? "CLIPPING  " : "");
    for (const plugin_view *s = b->shown.plugins; s < b->shown.plugins + b->shown.n_plugins; s++) {
        const double skipped = (double)s->n_skipped / (double)(s->n_skipped + s->n_results + 1);
        if (s->state > PLUGIN_READY) {
            x += canvas_text(c, x, r.y, r.width - x, INK_BAD, "%s is set aside  ", s->name);
        } else if (skipped > 0.02) {
            x += canvas_text(c, x, r.y, r.width - x, INK_WARN, "%s skips %.0f%% of frames  ",
                             s->name, 100 * skipped);
        }
    }
    return x;
}

/* News that does not fit beside the states, as a broken edit's seldom does, gets rows of its own
 * above them. */
static void draw_news(const picture *p, rect body, rect r)
{
    const log_line *news = &p->model->news;
    const int32_t x = draw_states(p, r), length = (int32_t)strlen(news->text);
    const ink colour = news->is_problem ? INK_WARN : INK_PLAIN;
    if (length == 0 || p->model->now_s > news->when_s + NEWS_S) {
        canvas_text(p->canvas, 0, r.y, r.width, INK_DIM, "%s",
                    x == 0 && p->choices->caption ? p->choices->caption : "");
    } else if (length <= r.width - x || p->choices->view == VIEW_LOG) {
        canvas_text(p->canvas, x, r.y, r.width - x, colour, "%s", news->text);
    } else {
        const rect off_screen = {0, -NEWS_ROWS, r.width, NEWS_ROWS};
        const int32_t rows = canvas_wrap(p->canvas, off_screen, colour, news->text);
        const rect area = {0, body.y + body.height - rows + (x == 0), r.width, rows};
        canvas_fill(p->canvas, area, INK_PLAIN);
        canvas_wrap(p->canvas, area, colour, news->text);
    }
}

static void draw_waiting(const picture *p, rect r)
{
    const view_model *b = p->model;
    char text[1200];
    if (view_model_is_held(b)) {
        snprintf(text, sizeof text, "The recording %s, and has given no result.\n%s",
                 b->link.ended ? "has ended" : "is paused", b->receiver.waiting_for);
    } else if (!b->link.is_live && b->link.source[0]) {
        snprintf(text, sizeof text, "The capture is running, but nothing is coming from %s.",
                 b->link.source);
    } else if (!b->link.is_live) {
        snprintf(text, sizeof text,
                 "Waiting for samples from %s.\n%s%s\nCheck that:\n- `fadescope capture` or the "
                 "flowgraph is running\n"
                 "- input.connect matches its capture.bind, and input.protocol is right\n"
                 "- from another machine, it binds more than 127.0.0.1, and the keys match",
                 b->link.endpoint, b->link.detail, b->link.detail[0] ? "\n" : "");
    } else if (!is_locked(b)) {
        snprintf(text, sizeof text,
                 "Samples are arriving, but there is no lock yet.\n%s\n\nCheck:\n- the level and "
                 "the spectrum, in view 6\n"
                 "- the carrier frequency and the sample rate\n- that `waveform` describes what is "
                 "on the air",
                 b->receiver.waiting_for);
    } else {
        snprintf(text, sizeof text,
                 "Locked, but no estimator has given a result. View 7 shows their state.");
    }
    const rect inside = canvas_box(p->canvas, r, is_locked(b) ? "No results yet" : "No signal yet");
    canvas_wrap(p->canvas, (rect){inside.x + 1, inside.y + 1, inside.width - 2, inside.height - 1},
                INK_PLAIN, text);
}

static bool any_stage(const plugin_view *s)
{
    return s->enabled;
}

void draw_screen(const picture *p)
{
    canvas *c = p->canvas;
    rect rest = {0, 0, c->width, c->height};
    if (c->width < MIN_COLUMNS || c->height < MIN_ROWS) {
        char text[96];
        snprintf(text, sizeof text,
                 "fadescope needs %d x %d, and this terminal is %d x %d. Enlarge it, or press q.",
                 MIN_COLUMNS, MIN_ROWS, c->width, c->height);
        canvas_wrap(c, rest, INK_PLAIN, text);
        return;
    }
    draw_link(p, rect_take_rows(&rest, 1));
    draw_lock(p, rect_take_rows(&rest, 1));
    if (p->model->playback.is_recording) {
        draw_position(p, rect_take_rows(&rest, 1));
    }
    draw_tabs(p, rect_take_rows(&rest, 1));
    const rect body = rect_take_rows(&rest, rest.height - 2);
    if (p->choices->sheet != SHEET_NONE) {
        (p->choices->sheet == SHEET_HELP ? draw_help : draw_params)(p, body);
    } else if (p->choices->view < VIEW_INPUT && !pick_stage(p, any_stage)) {
        draw_waiting(p, body);
    } else {
        views[p->choices->view].draw(p, body);
    }
    draw_news(p, body, rect_take_rows(&rest, 1));
    draw_key_bar(p, rest);
}
