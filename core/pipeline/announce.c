#include "announce.h"

#include <math.h>
#include <string.h>

void describe_shape(const frame_shape *shape, char *text, size_t size)
{
    const fade_layout *l = &shape->layout;
    const fade_lte_cell *cell = &shape->cell;
    if (shape->is_lte) {
        char part[32] = "";
        if (l->n_subcarriers < 12 * cell->prb) {
            snprintf(part, sizeof part, " (%u captured)", l->n_subcarriers / 12);
        }
        snprintf(text, size, "LTE cell %u, %s, %u PRB%s, %u port%s%s", cell->cell_id,
                 cell->tdd ? "TDD" : "FDD", cell->prb, part, cell->ports,
                 cell->ports > 1 ? "s" : "", cell->extended_prefix ? ", extended prefix" : "");
    } else if (l->n_tx == 0) {
        snprintf(text, size, "unknown signal, blocks of %u samples",
                 l->n_symbols * l->n_subcarriers);
    } else if (l->spreading == FADE_SPREAD_CODE) {
        snprintf(text, size, "DSSS, %u periods of %u chips", l->n_symbols, l->n_subcarriers);
    } else {
        snprintf(text, size, "OFDM, %u subcarriers x %u symbols, %u tx", l->n_subcarriers,
                 l->n_symbols, l->n_tx);
    }
}

void announce_lock(const sink *to, const frame_shape *shape, const acquisition *found,
                   const frame_facts *first)
{
    char text[512];
    describe_shape(shape, text, sizeof text);
    if (!isnan(first->cfo_hz)) {
        snprintf(text + strlen(text), sizeof text - strlen(text),
                 ", carrier %+.0f Hz, clock %+.1f ppm", first->cfo_hz, first->clock_ppm);
    }
    json_t *fields =
        json_pack("{sososo}", "time_s", json_figure(first->time_s), "cfo_hz",
                  json_figure(first->cfo_hz), "clock_ppm", json_figure(first->clock_ppm));
    if (shape->is_lte) {
        json_t *others = json_array();
        for (const other_cell *c = found->others; c < found->others + found->n_others; c++) {
            json_array_append_new(others, json_pack("{siso}", "cell_id", c->cell_id, "power_db",
                                                    json_figure(c->power_db)));
            snprintf(text + strlen(text), sizeof text - strlen(text), "%s cell %u at %.1f dB",
                     c == found->others ? "; also heard:" : ",", c->cell_id, c->power_db);
        }
        json_object_set_new(fields, "cell_id", json_integer(shape->cell.cell_id));
        json_object_set_new(fields, "other_cells", others);
    }
    sink_event(to, "lock", fields, "locked: %s", text);
}
