/* The rows at the top: the link, the lock and a recording's position. */
#include "views.h"

#include <math.h>
#include <string.h>

/* From this width on the link's row has room for its rate and delay. */
enum { WIDE = 110 };

/* A looped file locks again within a blink, which is no news. */
bool is_locked(const view_model *b)
{
    if (view_model_is_held(b)) {
        return b->shown.has_scene;
    }
    const double grace_s = view_model_has_samples(b) ? STALE_S / 2 : STATE_STALE_S;
    return b->link.is_live && (b->receiver.locked || b->now_s < b->last_frame_s + grace_s);
}

static int32_t draw_format(const picture *p, int32_t x, rect r)
{
    const fade_block *f = &p->model->format;
    const label carrier =
        f->carrier_hz > 0 ? format_plain("%.7g MHz  ", f->carrier_hz / 1e6) : (label){""};
    const bool mega = f->rate_hz >= 1e6;
    if (!view_model_has_samples(p->model)) {
        return canvas_text(p->canvas, x, r.y, r.width - x, INK_PLAIN, "channel state, %u rx  %s",
                           f->n_channels, carrier.text);
    }
    return canvas_text(p->canvas, x, r.y, r.width - x, INK_PLAIN, "%u x %.5g %cS/s %s  %s",
                       f->n_channels, f->rate_hz / (mega ? 1e6 : 1e3), mega ? 'M' : 'k',
                       fade_sample_name(f->type), carrier.text);
}

void draw_link(const picture *p, rect r)
{
    const view_model *b = p->model;
    const link_view *link = &b->link;
    canvas *c = p->canvas;
    const bool ever = link->last_samples_s > 0, held = view_model_is_held(b),
               live = link->is_live && !held;
    int32_t x = canvas_text(c, 0, r.y, 5, INK_TITLE, "Link ");
    x += canvas_text(c, x, r.y, 10,
                     live            ? INK_GOOD
                     : ever && !held ? INK_BAD
                                     : INK_WARN,
                     "%-10s",
                     live          ? "LIVE"
                     : link->ended ? "ENDED"
                     : held        ? "PAUSED"
                     : ever        ? "STALE"
                                   : "WAITING");
    if (ever && !live && !held) {
        x += canvas_text(c, x, r.y, r.width - x, INK_BAD, "no %s for %.0f s  ",
                         view_model_has_samples(b) ? "samples" : "packets",
                         b->now_s - link->last_samples_s);
    } else if (ever) {
        x += draw_format(p, x, r);
    }
    if (ever) {
        x += canvas_text(c, x, r.y, r.width - x, b->receiver.lost_samples ? INK_WARN : INK_PLAIN,
                         "lost %llu  ", (unsigned long long)b->receiver.lost_samples);
    }
    if (link->malformed) {
        x += canvas_text(c, x, r.y, r.width - x, INK_WARN, "bad %llu  ",
                         (unsigned long long)link->malformed);
    }
    if (ever && isfinite(link->latitude_deg + link->longitude_deg)) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%.5f, %.5f  ", link->latitude_deg,
                         link->longitude_deg);
    }
    if (isfinite(link->course_deg) && r.width >= WIDE) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "course %.0f deg  ", link->course_deg);
    }
    if (live && r.width >= WIDE) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s  delay %s  ",
                         format_si(link->bytes_per_s, "B/s").text,
                         format_si(link->latency_s, "s").text);
    }
    if (!(live || held) || (int32_t)strlen(link->endpoint) <= r.width - x) {
        canvas_text(c, x, r.y, r.width - x, INK_DIM, "%s", link->endpoint);
    }
}

void draw_lock(const picture *p, rect r)
{
    const view_model *b = p->model;
    canvas *c = p->canvas;
    const bool locked = is_locked(b), searching = b->link.is_live && !view_model_is_held(b);
    int32_t x = canvas_text(c, 0, r.y, 5, INK_TITLE, "Lock ");
    x += canvas_text(c, x, r.y, 10, locked ? INK_GOOD : INK_WARN, "%-10s",
                     locked      ? "LOCKED"
                     : searching ? "SEARCHING"
                                 : "NONE");
    for (uint32_t i = 0; b->n_transmitters > 1 && i < b->n_transmitters; i++) {
        if (b->transmitters[i].number == b->shown.number) {
            x += canvas_text(c, x, r.y, r.width - x, INK_VALUE, "%u of %u%s  ", i + 1,
                             b->n_transmitters, locked ? "" : ":");
            x += locked ? 0
                        : canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s  ",
                                      b->transmitters[i].name);
        }
    }
    if (!locked) {
        canvas_text(c, x, r.y, r.width - x, INK_DIM, "%s",
                    searching ? b->receiver.waiting_for : "");
        return;
    }
    x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s  ", b->shown.shape.title);
    /* Each transmitter has an oscillator of its own. */
    const plugin_view *s = first_to_give(&b->shown, FIGURE_POWER);
    const double cfo_hz = s ? s->report.cfo_hz : b->receiver.cfo_hz;
    const double clock_ppm = s ? s->report.clock_ppm : b->receiver.clock_ppm;
    if (isfinite(cfo_hz)) {
        x += canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "CFO %s  ",
                         format_si(cfo_hz, "Hz").text);
    }
    if (isfinite(clock_ppm)) {
        canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "clock %s",
                    format_plain("%+.1f ppm", clock_ppm).text);
    }
}

void draw_position(const picture *p, rect r)
{
    const playback_view *at = &p->model->playback;
    canvas *c = p->canvas;
    const char *format = at->duration_s < 10 ? "%.3f" : "%.1f";
    const label length = format_plain(format, at->duration_s);
    char text[128];
    const int32_t used =
        snprintf(text, sizeof text, " %*s of %s s  x%.3g", (int)strlen(length.text),
                 format_plain(format, at->position_s).text, length.text, at->speed);
    int32_t x = canvas_text(c, 0, r.y, 5, INK_TITLE, "File ");
    x += canvas_text(c, x, r.y, 10, view_model_is_held(p->model) ? INK_WARN : INK_GOOD, "%-10s",
                     p->model->link.ended ? "AT END"
                     : at->paused         ? "PAUSED"
                                          : "PLAYING");
    /* The bar keeps its length when the speed's digits change. */
    const int32_t width = r.width - x - (int32_t)fmax(used, 2 * (double)strlen(length.text) + 17);
    const double share = p->model->link.ended ? 1 : at->position_s / at->duration_s;
    for (int32_t i = 0; i < width; i++) {
        const bool done = i + 0.5 < share * width;
        canvas_put(c, x++, r.y, done ? 0x2588 : 0xb7, done ? '#' : '.', done ? INK_TRACE : INK_DIM);
    }
    canvas_text(c, x, r.y, r.width - x, INK_PLAIN, "%s", text);
}
