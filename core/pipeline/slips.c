#include "slips.h"

#include <fadescope/dsp.h>
#include <math.h>

enum {
    BAND = 12,       /* subcarriers over which two antennas' channels keep their ratio */
    BANDS = 3,       /* the strongest are looked at */
    FEWEST_ROWS = 4, /* with fewer, unrelated antennas are too often coherent by chance */
    LASTING = 3,     /* frames: no fade keeps the power and takes the coherence for that long */
    USUAL_FRAMES = 16,
    PATIENCE = 64, /* frames of other streams before one of those is watched instead */
};
/* Squared coherences: two transmitting ports give a half on average, and chance 1 / (BAND rows). */
#define COHERENT 0.4
#define INCOHERENT 0.06
/* A signal that ends at a coherence of COHERENT takes 63% of the power with it. */
#define KEPT_POWER 0.6
/* More than this is a spike on one antenna, which drowns what it shares with the others. */
#define SPIKE_POWER 10.0

typedef struct {
    const fade_cf *grid;
    uint32_t rows[MOST_SLIP_ROWS];
    size_t width, plane, n_rows, starts[BANDS], n_bands;
} probe;

/* Those with pilots are never empty, and are transformed in any case. */
size_t choose_slip_rows(const fade_layout *l, uint32_t rows[MOST_SLIP_ROWS])
{
    if (l->n_rx < 2 || l->n_symbols < FEWEST_ROWS || l->n_subcarriers < BAND) {
        return 0;
    }
    size_t count = 0;
    for (uint32_t symbol = 0; symbol < l->n_symbols && count < MOST_SLIP_ROWS; symbol++) {
        rows[count] = symbol;
        count += symbol_has_pilots(l, symbol);
    }
    if (count < FEWEST_ROWS) {
        count = l->n_symbols < MOST_SLIP_ROWS ? l->n_symbols : MOST_SLIP_ROWS;
        for (size_t i = 0; i < count; i++) {
            rows[i] = (uint32_t)(i * (l->n_symbols / count));
        }
    }
    return count;
}

static void choose_bands(probe *p)
{
    const fade_cf *row = p->grid + p->rows[0] * p->width;
    double strongest[BANDS] = {0};
    for (size_t start = 0; start + BAND <= p->width; start += BAND * (1 + p->width / 600)) {
        double energy = 0;
        for (size_t k = start; k < start + BAND; k++) {
            energy += fade_power(row[k]) + fade_power(row[p->plane + k]);
        }
        size_t weakest = 0;
        for (size_t i = 1; i < BANDS; i++) {
            weakest = strongest[i] < strongest[weakest] ? i : weakest;
        }
        if (energy > strongest[weakest]) {
            p->n_bands += strongest[weakest] == 0;
            strongest[weakest] = energy;
            p->starts[weakest] = start;
        }
    }
}

/* Also gives the first antenna's power in the bands. */
static double coherence_of(const probe *p, size_t a, size_t b, double *power)
{
    double shared = 0, most = 0;
    *power = 0;
    for (size_t band = 0; band < p->n_bands; band++) {
        fade_cf product = 0;
        float own = 0, other = 0;
        for (size_t row = 0; row < p->n_rows; row++) {
            const fade_cf *x = p->grid + p->rows[row] * p->width + p->starts[band];
            for (size_t k = 0; k < BAND; k++) {
                product += x[a * p->plane + k] * conjf(x[b * p->plane + k]);
                own += fade_power(x[a * p->plane + k]);
                other += fade_power(x[b * p->plane + k]);
            }
        }
        shared += pow(cabs(product), 2);
        most += (double)own * other;
        *power += own;
    }
    return most > 0 ? shared / most : 0;
}

static bool is_kept(double power, double usual)
{
    return power > KEPT_POWER * usual && power < SPIKE_POWER * usual;
}

uint32_t watch_slips(slip_watch *w, const frame_shape *shape, const fade_cf *grid,
                     const event_sink *to)
{
    const fade_layout *l = &shape->layout;
    probe p = {
        .grid = grid, .width = l->n_subcarriers, .plane = (size_t)l->n_symbols * l->n_subcarriers};
    p.n_rows = choose_slip_rows(l, p.rows);
    if (p.n_rows == 0 || (w->stream && w->stream != shape->stream && ++w->passed_over < PATIENCE)) {
        return w->has_slipped ? FLAG_ANTENNA_SLIP : 0;
    }
    if (w->stream != shape->stream) {
        *w = (slip_watch){.stream = shape->stream};
    }
    const size_t n_rx = l->n_rx;
    double with_next[FADE_MAX_CHANNELS], powers[FADE_MAX_CHANNELS], best = 0, best_power = 0;
    choose_bands(&p);
    for (size_t rx = 0; rx < n_rx; rx++) {
        with_next[rx] = coherence_of(&p, rx, (rx + 1) % n_rx, &powers[rx]);
        best_power = with_next[rx] > best ? powers[rx] : best_power;
        best = fmax(best, with_next[rx]);
    }
    size_t slipped = n_rx;
    for (size_t rx = 0; rx < n_rx; rx++) {
        antenna_history *h = &w->antennas[rx];
        const double coherence = fmax(with_next[rx], with_next[(rx + n_rx - 1) % n_rx]);
        /* Against its own past, or against a pair of others that agree. */
        const bool is_odd =
            coherence < INCOHERENT && ((h->coherence > COHERENT && is_kept(powers[rx], h->power)) ||
                                       (best > COHERENT && is_kept(powers[rx], best_power)));
        /* A slip ends only when the antenna is seen to agree again. */
        const bool stays = h->odd_frames >= LASTING && coherence < COHERENT / 2;
        h->odd_frames = is_odd ? h->odd_frames + 1 : stays ? h->odd_frames : 0;
        if (h->odd_frames == 0) {
            h->coherence += (coherence - h->coherence) / USUAL_FRAMES;
            const double bounded = fmin(powers[rx], SPIKE_POWER * h->power);
            h->power = h->power > 0 ? h->power + (bounded - h->power) / USUAL_FRAMES : powers[rx];
        }
        slipped = h->odd_frames >= LASTING ? rx : slipped;
    }
    if (slipped < n_rx && !w->has_slipped) {
        send_event(
            to, "warning", json_pack("{sssi}", "kind", "antenna_slip", "antenna", (int)slipped),
            "antenna %zu no longer hears what the others do, as when its receiver has slipped by a "
            "buffer; there are no bearings until it does. Restart the capture",
            slipped);
    }
    w->passed_over = 0;
    w->has_slipped = slipped < n_rx;
    return w->has_slipped ? FLAG_ANTENNA_SLIP : 0;
}
