#include "board.h"
#include "figures.h"

#include "system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Another transmitter takes the screen only if it is this much stronger, or if the one on show has
 * been silent for at least this long. */
#define HYSTERESIS_DB 3.0
#define LEAST_SILENCE_S 3.0

board *board_create(void)
{
    return calloc(1, sizeof(board));
}

void board_destroy(board *b)
{
    for (uint32_t i = 0; b && i < b->n_streams; i++) {
        free(b->streams[i]);
    }
    free(b);
}

void board_add_result(board *b, const result *r)
{
    uint32_t place = 0;
    while (place < b->n_streams && b->streams[place]->id != r->stream) {
        place++;
    }
    if (place == b->n_streams) {
        stream_view *v = place < MAX_TRANSMITTERS ? calloc(1, sizeof *v) : NULL;
        if (!v) {
            return;
        }
        v->id = r->stream;
        v->number = ++b->n_numbered;
        v->power_db = NAN;
        b->streams[b->n_streams++] = v;
    }
    stream_view_add(b->streams[place], r, b->model.link_shown);
}

static void remove_at(board *b, uint32_t place)
{
    for (b->n_streams--; place < b->n_streams; place++) {
        b->streams[place] = b->streams[place + 1];
    }
}

/* A stream that has ended hands its place to a later one of the same transmitter. Without one, it
 * stays only while it is on show. */
static void retire_ended(board *b, pipeline *p)
{
    for (uint32_t i = b->n_streams; i-- > 0;) {
        stream_view *old = b->streams[i];
        if (pipeline_scene(p, old->id)) {
            continue;
        }
        uint32_t heir = i + 1;
        while (heir < b->n_streams &&
               (b->streams[heir]->id < old->id ||
                strcmp(b->streams[heir]->shape.transmitter, old->shape.transmitter) != 0)) {
            heir++;
        }
        if (heir < b->n_streams) {
            b->on_show = b->on_show == b->streams[heir]->number ? old->number : b->on_show;
            b->streams[i] = b->streams[heir];
            b->streams[i]->number = old->number;
            remove_at(b, heir);
            free(old);
        } else if (old->number != b->on_show) {
            remove_at(b, i);
            free(old);
        }
    }
}

void board_update(board *b, pipeline *p, double elapsed_s)
{
    retire_ended(b, p);
    stream_view_update(&b->model.shown, p);
    for (uint32_t i = 0; i < b->n_streams; i++) {
        stream_view_update(b->streams[i], p);
        if (view_model_is_held(&b->model)) {
            stream_view_hold(b->streams[i], elapsed_s);
        }
    }
}

void board_outdate(board *b)
{
    for (uint32_t i = 0; i < b->n_streams; i++) {
        for (uint32_t k = 0; k < b->streams[i]->n_plugins; k++) {
            b->streams[i]->plugins[k].is_outdated = true;
        }
    }
}

static bool is_active(const board *b, const stream_view *v)
{
    return now_s() < v->heard_s + fmax(view_model_patience_s(&b->model, v), LEAST_SILENCE_S);
}

static const stream_view *numbered(const board *b, uint32_t number)
{
    for (uint32_t i = 0; i < b->n_streams; i++) {
        if (b->streams[i]->number == number) {
            return b->streams[i];
        }
    }
    return NULL;
}

static const stream_view *strongest(const board *b)
{
    const stream_view *best = numbered(b, b->on_show);
    double to_beat_db =
        best && is_active(b, best) ? fmax(best->power_db + HYSTERESIS_DB, -1e9) : -INFINITY;
    for (uint32_t i = 0; i < b->n_streams; i++) {
        const stream_view *v = b->streams[i];
        const double power_db = is_active(b, v) ? fmax(v->power_db, -1e9) : -INFINITY;
        if (!best || power_db > to_beat_db) {
            best = v;
            to_beat_db = power_db;
        }
    }
    return best;
}

static transmitter_row row_of(const board *b, const stream_view *v)
{
    transmitter_row row = {
        .number = v->number, .heard_s = v->heard_s, .is_active = is_active(b, v)};
    memcpy(row.name, v->shape.transmitter, sizeof row.name);
    memcpy(row.title, v->shape.title, sizeof row.title);
    for (figure f = 0; f < FIGURES; f++) {
        const plugin_view *s = first_to_give(v, f);
        row.figures[f] = s ? format_figure(&s->report.channel, f) : (label){"N/A"};
    }
    return row;
}

static void show_link(board *b, uint32_t link)
{
    if (link == b->model.link_shown) {
        return;
    }
    b->model.link_shown = link;
    b->model.n_spectra = 0;
    for (uint32_t i = 0; i < b->n_streams; i++) {
        for (uint32_t k = 0; k < b->streams[i]->n_plugins; k++) {
            b->streams[i]->plugins[k].n_responses = 0;
        }
    }
}

void board_read(board *b, uint32_t transmitter, uint32_t link, view_model *copy)
{
    show_link(b, link);
    const stream_view *v = numbered(b, transmitter);
    /* Being on show by choice gives no head start once the choice is dropped. */
    b->on_show = b->was_chosen ? 0 : b->on_show;
    b->was_chosen = v != NULL;
    v = v ? v : strongest(b);
    b->on_show = v ? v->number : 0;
    memcpy(copy, &b->model, offsetof(view_model, shown));
    stream_view_copy(&copy->shown, v ? v : &b->model.shown);
    copy->now_s = now_s();
    copy->n_transmitters = b->n_streams;
    for (uint32_t i = 0; i < b->n_streams; i++) {
        copy->transmitters[i] = row_of(b, b->streams[i]);
    }
    /* The truth does not say whose it is. */
    view_model_set_truth(copy, b->true_paths, b->n_streams <= 1 ? b->n_true_paths : 0);
}
