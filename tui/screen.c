/* The parts around the view: link, lock, tabs, the latest news and the key bar. */
#include "keys.h"

#include <math.h>
#include <string.h>

#define NEWS_S 8.0
enum { NEWS_ROWS = 4 };

static const struct {
    const char *name;
    void (*draw)(const picture *p, rect r);
} views[VIEWS] = {{"Main", draw_overview},   {"Response", draw_response},
                  {"Paths", draw_paths},     {"Compass", draw_compass},
                  {"Bits", draw_bits},       {"Input", draw_input},
                  {"Compare", draw_compare}, {"Log", draw_log}};

static bool link_is_live(const view_model *b)
{
    return b->link.last_samples_s > 0 && b->now_s < b->link.last_samples_s + STALE_S;
}

/* A looped file locks again within a blink, which is no news. */
static bool is_locked(const view_model *b)
{
    return link_is_live(b) && (b->receiver.locked || b->now_s < b->last_frame_s + STALE_S / 2);
}

static void draw_link(const picture *p, rect r)
{
    const view_model *b = p->model;
    canvas *c = p->canvas;
    const bool ever = b->link.last_samples_s > 0, live = link_is_live(b);
    int32_t x = canvas_text(c, 0, r.y, 5, INK_TITLE, "Link ");
    x += canvas_text(c, x, r.y, 10,
                     live   ? INK_GOOD
                     : ever ? INK_BAD
                            : INK_WARN,
                     "%-10s",
                     live            ? "LIVE"
                     : b->link.ended ? "ENDED"
                     : ever          ? "STALE"
                                     : "WAITING");
    if (ever && !live) {
        x += canvas_text(c, x, r.y, r.width - x, INK_BAD, "no samples for %.0f s  ",
                         b->now_s - b->link.last_samples_s);
    } else if (ever) {
        const bool mega = b->format.rate_hz >= 1e6;
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%u x %.5g %cS/s %s  %s  ",
                         b->format.n_channels, b->format.rate_hz / (mega ? 1e6 : 1e3),
                         mega ? 'M' : 'k', fade_sample_name(b->format.type),
                         format_plain("%.7g MHz", b->format.carrier_hz / 1e6).text);
    }
    if (ever) {
        x += canvas_text(c, x, r.y, r.width - x, b->receiver.lost_samples ? INK_WARN : INK_PLAIN,
                         "lost %llu  ", (unsigned long long)b->receiver.lost_samples);
    }
    if (b->link.malformed) {
        x += canvas_text(c, x, r.y, r.width - x, INK_WARN, "bad %llu  ",
                         (unsigned long long)b->link.malformed);
    }
    if (live && r.width >= 110) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s  delay %s  ",
                         format_si(b->link.bytes_per_s, "B/s").text,
                         format_si(b->link.latency_s, "s").text);
    }
    if (!live || (int32_t)strlen(b->link.endpoint) <= r.width - x) {
        canvas_text(c, x, r.y, r.width - x, INK_DIM, "%s", b->link.endpoint);
    }
}

static void draw_lock(const picture *p, rect r)
{
    const view_model *b = p->model;
    canvas *c = p->canvas;
    const bool locked = is_locked(b);
    int32_t x = canvas_text(c, 0, r.y, 5, INK_TITLE, "Lock ");
    x += canvas_text(c, x, r.y, 10, locked ? INK_GOOD : INK_WARN, "%-10s",
                     locked            ? "LOCKED"
                     : link_is_live(b) ? "SEARCHING"
                                       : "NONE");
    if (!locked) {
        canvas_text(c, x, r.y, r.width - x, INK_DIM, "%s",
                    link_is_live(b) ? b->receiver.waiting_for : "");
        return;
    }
    x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s  ", b->shape.title);
    if (isfinite(b->receiver.cfo_hz)) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "CFO %s  ",
                         format_si(b->receiver.cfo_hz, "Hz").text);
        canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "clock %s",
                    format_plain("%+.1f ppm", b->receiver.clock_ppm).text);
    }
}

static void draw_tabs(const picture *p, rect r)
{
    int32_t x = 0;
    for (view v = 0; v < VIEWS; v++) {
        const bool shown = v == p->choices->view;
        x += canvas_text(p->canvas, x, r.y, r.width - x, shown ? INK_BAR : INK_DIM, "%c%d %s%c",
                         shown ? '[' : ' ', v + 1, views[v].name, shown ? ']' : ' ');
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
    for (const plugin_view *s = b->plugins; s < b->plugins + b->n_plugins; s++) {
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
    if (!link_is_live(b)) {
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
