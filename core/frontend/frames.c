#include "frames.h"

#include <math.h>
#include <string.h>

void port_lock(const frame_port *port, const frame_shape *shape, const frame_facts *first,
               json_t *more, const char *remark)
{
    char offsets[64] = "";
    if (!isnan(first->clock_ppm) && !isnan(first->cfo_hz)) {
        snprintf(offsets, sizeof offsets, ", carrier %+.0f Hz, clock %+.1f ppm", first->cfo_hz,
                 first->clock_ppm);
    } else if (!isnan(first->cfo_hz)) {
        snprintf(offsets, sizeof offsets, ", carrier %+.0f Hz", first->cfo_hz);
    }
    json_t *fields = json_pack(
        "{sosososo}", "time_s", json_figure(first->time_s), "cfo_hz", json_figure(first->cfo_hz),
        "clock_ppm", json_figure(first->clock_ppm), "transmitter", json_text(shape->transmitter));
    json_object_update(fields, more);
    json_decref(more);
    send_event(&port->events, "lock", fields, "locked: %s%s%s", shape->title, offsets, remark);
}

void port_unlock(const frame_port *port, const frame_shape *shape, double time_s, const char *why)
{
    port->gap(port->user, shape);
    send_event(&port->events, "unlock",
               json_pack("{soso}", "time_s", json_figure(time_s), "transmitter",
                         json_text(shape->transmitter)),
               "%s; searching again", why);
}

void put_fields(json_t *object, const result_field *fields, size_t most)
{
    for (const result_field *f = fields; f < fields + most && f->key; f++) {
        json_object_set_new_nocheck(object, f->key,
                                    f->text ? json_string(f->text)
                                    : f->is_whole && isfinite(f->number)
                                        ? json_integer(llround(f->number))
                                        : json_figure(f->number));
    }
}

bool same_shape(const frame_shape *a, const frame_shape *b)
{
    const fade_layout *x = &a->layout, *y = &b->layout;
    return strcmp(a->transmitter, b->transmitter) == 0 && strcmp(a->title, b->title) == 0 &&
           a->n_pilot_frames == b->n_pilot_frames && a->n_channels == b->n_channels &&
           x->flags == y->flags && x->n_tx == y->n_tx && x->n_rx == y->n_rx &&
           x->n_symbols == y->n_symbols && x->n_subcarriers == y->n_subcarriers &&
           (x->carrier_hz == y->carrier_hz || (isnan(x->carrier_hz) && isnan(y->carrier_hz))) &&
           memcmp(x->freqs_hz, y->freqs_hz, x->n_subcarriers * sizeof *x->freqs_hz) == 0 &&
           memcmp(x->elements, y->elements, (size_t)x->n_symbols * x->n_subcarriers) == 0;
}

bool symbol_has_pilots(const fade_layout *l, size_t symbol)
{
    return l->n_tx &&
           memchr(l->elements + symbol * l->n_subcarriers, FADE_ELEMENT_PILOT, l->n_subcarriers);
}
