/* With decided symbols d, the value h + conj(d) (r - h d) is used at unit weight. For QPSK from one
 * antenna that is r / d. For anything else, repeating it converges on the MAP estimate with d in
 * E, while P stays independent of the data and so can be planned. An element that is too weak to
 * decide contributes h alone, which is to leave it out. */
#include "decide.h"

#include <fadescope/dsp.h>
#include <fadescope/signal.h>

#include <math.h>

/* Half the constellation's spacing, in deviations of one axis' noise: 2% of errors on that axis. */
#define LEAST_MARGIN 2.0
/* Right decisions leave the noise, and the estimate's own error, for which this much of the squared
 * half spacing is allowed. Data of another modulation leaves 0.4 or more. */
#define ESTIMATE_ERROR 0.1

static void find_data(map_data_row *row, const fade_layout *layout, size_t symbol,
                      fade_arena *arena)
{
    const uint8_t *elements = layout->elements + symbol * layout->n_subcarriers;
    row->subcarriers = fade_arena_alloc(arena, layout->n_subcarriers, sizeof *row->subcarriers);
    for (uint32_t k = 0; row->subcarriers && k < layout->n_subcarriers; k++) {
        if (elements[k] == FADE_ELEMENT_DATA) {
            row->subcarriers[row->count++] = k;
        }
    }
    row->values =
        fade_arena_alloc(arena, (size_t)layout->n_tx * layout->n_rx * row->count, sizeof(fade_cf));
}

/* Keeps the sets in time order. */
static void list_sets(map_decider *d, uint32_t tx, const double *times_s)
{
    const fade_pilot_set *pilot = d->pilots->sets[tx], *end = pilot + d->pilots->n_sets[tx];
    uint32_t n = 0;
    for (uint32_t m = 0; m < d->layout->n_symbols; m++) {
        while (pilot < end && pilot->first_symbol <= m) {
            d->sets[tx][n++] = *pilot++;
        }
        const map_data_row *row = &d->rows[m];
        if (row->count > 0) {
            d->sets[tx][n++] =
                (fade_pilot_set){.tx = tx,
                                 .first_symbol = m,
                                 .last_symbol = m,
                                 .count = row->count,
                                 .time_s = times_s[m],
                                 .subcarriers = row->subcarriers,
                                 .weights = d->ones,
                                 .values = row->values + (size_t)tx * d->layout->n_rx * row->count};
        }
    }
    d->seen.sets[tx] = d->sets[tx];
    d->seen.n_sets[tx] = n;
}

fade_status map_decider_init(map_decider *d, const fade_layout *layout,
                             const map_observation *pilots, fade_arena *arena, fade_error *err)
{
    if (layout->n_data == 0 || layout->spreading != FADE_SPREAD_NONE) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED, "decision_rounds needs %s; set it to 0",
                              layout->n_data == 0 ? "data, and this waveform has none"
                                                  : "one symbol in each element, not spread data");
    }
    if (layout->n_rx < layout->n_tx) {
        return fade_error_set(err, FADE_ERR_UNSUPPORTED,
                              "decision_rounds cannot separate %u layers with %u receive "
                              "antennas; set it to 0",
                              layout->n_tx, layout->n_rx);
    }
    *d = (map_decider){.layout = layout, .pilots = pilots};
    d->rows = fade_arena_alloc(arena, layout->n_symbols, sizeof *d->rows);
    d->ones = fade_arena_alloc(arena, layout->n_subcarriers, sizeof *d->ones);
    for (size_t m = 0; d->rows && m < layout->n_symbols; m++) {
        find_data(&d->rows[m], layout, m, arena);
    }
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        d->sets[tx] =
            fade_arena_alloc(arena, pilots->n_sets[tx] + layout->n_symbols, sizeof(fade_pilot_set));
    }
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the decided symbols");
    }
    for (size_t k = 0; k < layout->n_subcarriers; k++) {
        d->ones[k] = 1;
    }
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        list_sets(d, tx, layout->times_s);
    }
    map_observation_describe(&d->seen, layout->n_tx);
    return FADE_OK;
}

/* In place. The matrix is I plus a Gram matrix, so it needs no pivoting. */
static void invert(double complex a[FADE_MAX_TX][FADE_MAX_TX], size_t n)
{
    for (size_t p = 0; p < n; p++) {
        const double scale = 1 / creal(a[p][p]);
        a[p][p] = 1;
        for (size_t j = 0; j < n; j++) {
            a[p][j] *= scale;
        }
        for (size_t i = 0; i < n; i++) {
            const double complex factor = a[i][p];
            if (i != p) {
                a[i][p] = 0;
                for (size_t j = 0; j < n; j++) {
                    a[i][j] -= factor * a[p][j];
                }
            }
        }
    }
}

/* One element of the grid. */
typedef struct {
    const fade_cf *h, *r; /* [tx][rx] and [rx], a grid apart */
    size_t grid;
} element;

/* MMSE decisions. Returns false unless every layer has at least `least_sinr`. Otherwise adds to
 * *excess the layers' mean squared distance from their decisions, beyond what noise explains. */
static bool decide_element(const fade_layout *layout, const element *e, double noise_lin,
                           double least_sinr, fade_cf *symbols, double *excess)
{
    const size_t n_tx = layout->n_tx, n_rx = layout->n_rx;
    double complex error[FADE_MAX_TX][FADE_MAX_TX], matched[FADE_MAX_TX];
    for (size_t i = 0; i < n_tx; i++) {
        matched[i] = 0;
        for (size_t j = 0; j < n_tx; j++) {
            error[i][j] = i == j;
        }
        for (size_t rx = 0; rx < n_rx; rx++) {
            const double complex weight = conjf(e->h[(i * n_rx + rx) * e->grid]) / noise_lin;
            matched[i] += weight * e->r[rx * e->grid];
            for (size_t j = 0; j < n_tx; j++) {
                error[i][j] += weight * e->h[(j * n_rx + rx) * e->grid];
            }
        }
    }
    invert(error, n_tx);
    double distance = 0;
    for (size_t i = 0; i < n_tx; i++) {
        const double mse = creal(error[i][i]);
        if (!(mse > 0 && 1 / mse - 1 >= least_sinr)) {
            return false;
        }
        double complex sum = 0;
        for (size_t j = 0; j < n_tx; j++) {
            sum += error[i][j] * matched[j];
        }
        const fade_cf unbiased = (fade_cf)(sum / (1 - mse));
        symbols[i] = fade_qam_nearest(layout->modulation, unbiased);
        /* Half as much again as the noise is allowed, since its power is only an estimate. */
        distance += fade_power(unbiased - symbols[i]) - 1.5 * mse / (1 - mse);
    }
    *excess += distance / (double)n_tx;
    return true;
}

/* `values` are [tx][rx], `stride` apart. */
static void observe_element(const fade_layout *layout, const element *e, const fade_cf *symbols,
                            fade_cf *values, size_t stride)
{
    for (size_t rx = 0; rx < layout->n_rx; rx++) {
        fade_cf rest = e->r[rx * e->grid];
        for (size_t tx = 0; tx < layout->n_tx; tx++) {
            rest -= e->h[(tx * layout->n_rx + rx) * e->grid] * symbols[tx];
        }
        for (size_t tx = 0; tx < layout->n_tx; tx++) {
            const size_t link = tx * layout->n_rx + rx;
            values[link * stride] = e->h[link * e->grid] + conjf(symbols[tx]) * rest;
        }
    }
}

double map_decide(map_decider *d, const fade_frame *frame, const fade_cf *channel, double noise_lin)
{
    const fade_layout *layout = d->layout;
    const double half_spacing_squared = 1.5 / ((1U << layout->modulation) - 1);
    const double least_sinr = LEAST_MARGIN * LEAST_MARGIN / (2 * half_spacing_squared);
    static const fade_cf undecided[FADE_MAX_TX] = {0};
    double n_data = 0, n_decided = 0, excess = 0;
    for (size_t m = 0; m < layout->n_symbols; m++) {
        const map_data_row *row = &d->rows[m];
        for (size_t i = 0; i < row->count; i++) {
            const size_t at = m * layout->n_subcarriers + row->subcarriers[i];
            const element e = {channel + at, frame->received + at,
                               (size_t)layout->n_symbols * layout->n_subcarriers};
            fade_cf symbols[FADE_MAX_TX];
            const bool sure = decide_element(layout, &e, noise_lin, least_sinr, symbols, &excess);
            observe_element(layout, &e, sure ? symbols : undecided, row->values + i, row->count);
            n_decided += sure;
        }
        n_data += row->count;
    }
    for (uint32_t tx = 0; tx < layout->n_tx; tx++) {
        list_sets(d, tx, frame->times_s);
    }
    const bool fits = excess < ESTIMATE_ERROR * half_spacing_squared * n_decided;
    return fits ? n_decided / n_data : 0;
}
