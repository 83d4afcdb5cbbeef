#include "wiener.h"

#include "matrix.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

/* Pilots further back than this many periods of the highest Doppler shift add modes, and little
 * else. */
#define MEMORY_PERIODS 1.5
/* The filter along frequency lowers the noise about this much, which the one in time counts on. */
#define FREQUENCY_GAIN 4.0
/* Single precision supports no higher SNR. */
#define MAX_SNR 1e6

/* Patterns join the comb, the widest first, unless they overlap what it has. */
static void choose_patterns(const snapshots *l, size_t tx, uint32_t *owner, wiener_port *port,
                            fade_arena *arena)
{
    const port_snapshots *from = &l->ports[tx];
    while (!arena->failed) {
        size_t best = l->n_patterns, most = 0;
        for (const snapshot *k = from->snapshots; k < from->snapshots + from->n_snapshots; k++) {
            const pattern *p = &l->patterns[k->pattern];
            const size_t span = p->subcarriers[p->count - 1] - p->subcarriers[0];
            bool clear = k->n_sets == 1 && !port->places[k->pattern];
            for (size_t i = 0; clear && i < p->count; i++) {
                clear = !owner[p->subcarriers[i]];
            }
            best = clear && span > most ? k->pattern : best;
            most = clear && span > most ? span : most;
        }
        if (best == l->n_patterns) {
            return;
        }
        port->places[best] = fade_arena_alloc(arena, l->patterns[best].count, sizeof(uint32_t));
        for (size_t i = 0; i < l->patterns[best].count; i++) {
            owner[l->patterns[best].subcarriers[i]] = (uint32_t)best + 1;
        }
    }
}

static bool open_port(wiener *w, size_t tx, fade_arena *arena)
{
    const snapshots *l = w->snapshots;
    const size_t n = l->layout->n_subcarriers;
    wiener_port *port = &w->ports[tx];
    pilot_comb *comb = &w->combs[tx];
    uint32_t *owner = fade_arena_alloc(arena, n, sizeof *owner);
    size_t *next = fade_arena_alloc(arena, l->n_patterns, sizeof *next);
    port->places = (uint32_t **)fade_arena_alloc(arena, l->n_patterns, sizeof *port->places);
    port->weights = fade_arena_alloc(arena, l->n_patterns * MAX_MODES, sizeof *port->weights);
    port->by_symbol =
        fade_arena_alloc(arena, (size_t)l->layout->n_symbols * MAX_MODES, sizeof(float));
    port->symbol_times_s = fade_arena_alloc(arena, l->layout->n_symbols, sizeof(double));
    comb->subcarriers = fade_arena_alloc(arena, n, sizeof *comb->subcarriers);
    comb->amplitudes = fade_arena_alloc(arena, n, sizeof *comb->amplitudes);
    choose_patterns(l, tx, owner, port, arena);
    for (uint32_t k = 0; k < n && !arena->failed; k++) {
        if (owner[k]) {
            const size_t index = owner[k] - 1, pilot = next[index]++;
            port->places[index][pilot] = (uint32_t)comb->count;
            comb->amplitudes[comb->count] = sqrtf(l->patterns[index].weights[pilot]);
            comb->subcarriers[comb->count++] = k;
        }
    }
    /* Without some of its symbols, as where their pilots overlap, the filter loses to the paths. */
    size_t used = 0;
    for (size_t i = 0; i < l->ports[tx].n_snapshots && !arena->failed; i++) {
        used += port->places[l->ports[tx].snapshots[i].pattern] != NULL;
    }
    return comb->count > 1 && used == l->ports[tx].n_snapshots &&
           l->ports[tx].n_snapshots <= MAX_MODES;
}

void wiener_open(wiener *w, const snapshots *l, fade_arena *arena)
{
    const size_t columns = l->n_rx * MAX_MODES, n = l->layout->n_subcarriers;
    w->snapshots = l;
    w->usable = true;
    for (size_t tx = 0; tx < l->n_tx && w->usable; tx++) {
        w->usable = open_port(w, tx, arena);
    }
    w->usable = w->usable && tiles_open(&w->tiles, l->layout, w->combs, columns, arena);
    if (w->usable) {
        w->row = fade_arena_alloc(arena, l->max_count, sizeof(fade_cf));
        w->gains = fade_arena_alloc(arena, columns * n, sizeof(fade_cf));
        w->filtered = fade_arena_alloc(arena, columns * n, sizeof(fade_cf));
    }
}

void wiener_tune(wiener *w, const double *powers, double noise, double doppler_hz)
{
    memcpy(w->powers, powers, w->snapshots->n_tx * sizeof *powers);
    w->noise = noise;
    w->doppler_hz = doppler_hz;
    for (size_t tx = 0; tx < w->snapshots->n_tx; tx++) {
        w->ports[tx].modes.n_times = 0;
    }
}

static double port_snr(const wiener *w, size_t tx)
{
    return fmax(fmin(w->powers[tx] / w->noise, MAX_SNR), 1 / MAX_SNR);
}

void wiener_design(wiener *w, const delay_prior *prior)
{
    double snr = 0;
    for (size_t tx = 0; tx < w->snapshots->n_tx; tx++) {
        snr = fmax(snr, port_snr(w, tx));
    }
    w->prior = *prior;
    w->pending_snr = snr * WINDOW_SNAPSHOTS / 2;
}

/* The pilot symbols that the filter uses, newest first. */
typedef struct {
    size_t count;
    double times_s[MODE_TIMES], doppler_hz;
    size_t patterns[MODE_TIMES];
    const fade_cf *rows[MODE_TIMES]; /* [rx][pilot] */
} history;

/* To a grid far finer than fading can tell, so that a steady stream repeats its times exactly. */
static double rounded(const snapshots *l, double time_s)
{
    const double step_s = l->layout->frame_period_s / 4096;
    return step_s > 0 ? round(time_s / step_s) * step_s : time_s;
}

static void recall(const wiener *w, size_t tx, history *h)
{
    const snapshots *l = w->snapshots;
    const port_snapshots *from = &l->ports[tx];
    h->count = 0;
    for (size_t back = 0; back < l->n_filled && h->count < WINDOW_SNAPSHOTS; back++) {
        const size_t slot = (l->newest + l->n_filled - back) % l->n_filled;
        const double start_s = l->frame_times_s[slot] - l->frame_times_s[l->newest];
        if (back > 0 && !(-start_s * w->doppler_hz < MEMORY_PERIODS)) {
            break;
        }
        for (size_t i = from->n_snapshots; i-- > 0;) {
            const snapshot *k = &from->snapshots[i];
            const pattern *p = &l->patterns[k->pattern];
            if (w->ports[tx].places[k->pattern]) {
                h->times_s[h->count] =
                    rounded(l, start_s + from->times_s[slot * from->n_snapshots + i]);
                h->patterns[h->count] = k->pattern;
                h->rows[h->count++] =
                    p->values + (slot * p->frame_rows + k->place * l->n_rx) * p->count;
            }
        }
    }
    /* An unknown band is taken to be as wide as each subcarrier's pilots can follow. */
    double visits = 0;
    for (size_t i = 1; i < h->count; i++) {
        visits += h->patterns[i] == h->patterns[0];
    }
    const double span_s = h->count ? h->times_s[0] - h->times_s[h->count - 1] : 0;
    h->doppler_hz = !isnan(w->doppler_hz) ? w->doppler_hz : span_s > 0 ? visits / (2 * span_s) : 0;
}

static bool same_times(const double *a_s, const double *b_s, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        if (a_s[i] != b_s[i]) {
            return false;
        }
    }
    return true;
}

static void plan_time(wiener *w, size_t tx, const history *h, const double *symbol_times_s)
{
    const snapshots *l = w->snapshots;
    const size_t n_symbols = l->layout->n_symbols;
    wiener_port *port = &w->ports[tx];
    time_modes *m = &port->modes;
    /* Only what is equal may be reused, or a grid that was not wanted would change a later one. */
    if (m->n_times == h->count && same_times(m->times_s, h->times_s, h->count) &&
        same_times(port->symbol_times_s, symbol_times_s, n_symbols)) {
        return;
    }
    const double amplitude = w->combs[tx].amplitudes[w->combs[tx].count / 2];
    const double snr = fmin(FREQUENCY_GAIN * port_snr(w, tx) * amplitude * amplitude, MAX_SNR);
    m->n_times = h->count;
    m->doppler_hz = h->doppler_hz;
    memcpy(m->times_s, h->times_s, h->count * sizeof *m->times_s);
    memcpy(port->symbol_times_s, symbol_times_s, n_symbols * sizeof *symbol_times_s);
    modes_find(m, snr);
    memset(port->mode_noise, 0, sizeof port->mode_noise);
    for (size_t index = 0; index < l->n_patterns; index++) {
        bool used[MODE_TIMES];
        float(*weights)[MODE_TIMES] = port->weights + index * MAX_MODES;
        if (!port->places[index]) {
            continue;
        }
        for (size_t i = 0; i < h->count; i++) {
            used[i] = h->patterns[i] == index;
        }
        modes_solve(m, used, snr, weights);
        const double share = (double)l->patterns[index].count / (double)w->combs[tx].count;
        for (size_t i = 0; i < m->n_modes * h->count; i++) {
            port->mode_noise[i / h->count] += share * pow(weights[i / h->count][i % h->count], 2);
        }
    }
    for (size_t symbol = 0; symbol < n_symbols; symbol++) {
        modes_at(m, symbol_times_s[symbol], port->by_symbol + symbol * MAX_MODES);
    }
}

/* The mean of a point's neighbours, turned as the channel turns from point to point. */
static fade_cf interpolated(const fade_cf *x, size_t n, size_t at)
{
    const fade_cf step = fade_turn(cargf(fade_dot(x + 1, x, n - 1)) / (2 * FADE_PI));
    const fade_cf below = at > 0 ? x[at - 1] * step : x[at + 1] * conjf(step);
    return (below + (at + 1 < n ? x[at + 1] * conjf(step) : below)) / 2;
}

/* Undoes the weights that the fit gave doubtful pilots, which the filter's design does not have. */
static void mend_doubtful(wiener *w, size_t tx, size_t n_columns)
{
    const snapshots *l = w->snapshots;
    const size_t n = w->combs[tx].count;
    for (size_t index = 0; index < l->n_patterns; index++) {
        const pattern *p = &l->patterns[index];
        for (size_t i = 0; w->ports[tx].places[index] && i < p->count; i++) {
            const size_t at = w->ports[tx].places[index][i];
            const float scale = w->combs[tx].amplitudes[at] / p->amplitudes[i];
            for (fade_cf *x = w->gains; scale != 1 && x < w->gains + n_columns * n; x += n) {
                x[at] = is_under_spur(p, i) ? interpolated(x, n, at) : scale * x[at];
            }
        }
    }
}

/* Fills `gains`, [rx][mode][point]. */
static void project(wiener *w, size_t tx, const history *h)
{
    const snapshots *l = w->snapshots;
    const wiener_port *port = &w->ports[tx];
    const size_t n_modes = port->modes.n_modes;
    for (size_t index = 0; index < l->n_patterns; index++) {
        const size_t count = l->patterns[index].count;
        for (size_t column = 0; port->places[index] && column < l->n_rx * n_modes; column++) {
            const float *weights = port->weights[index * MAX_MODES + column % n_modes];
            fade_cf *gains = w->gains + column * w->combs[tx].count;
            const fade_cf *rows[MODE_TIMES];
            float shares[MODE_TIMES];
            size_t n_rows = 0;
            for (size_t i = 0; i < h->count; i++) {
                if (h->patterns[i] == index) {
                    rows[n_rows] = h->rows[i] + column / n_modes * count;
                    shares[n_rows++] = weights[i];
                }
            }
            matrix_mix(count, n_rows, rows, shares, w->row);
            for (size_t i = 0; i < count; i++) {
                gains[port->places[index][i]] = w->row[i];
            }
        }
    }
}

void wiener_write(wiener *w, const double *symbol_times_s, fade_cf *channel)
{
    const snapshots *l = w->snapshots;
    const size_t n = l->layout->n_subcarriers, n_symbols = l->layout->n_symbols;
    if (w->pending_snr > 0) {
        tiles_design(&w->tiles, &w->prior, w->pending_snr);
        w->pending_snr = 0;
    }
    for (size_t tx = 0; tx < l->n_tx; tx++) {
        const wiener_port *port = &w->ports[tx];
        history h = {0};
        double snrs[MAX_MODES];
        recall(w, tx, &h);
        plan_time(w, tx, &h, symbol_times_s);
        const size_t n_modes = port->modes.n_modes;
        for (size_t mode = 0; mode < n_modes; mode++) {
            snrs[mode] =
                port_snr(w, tx) * port->modes.powers[mode] / fmax(port->mode_noise[mode], 1e-12);
        }
        project(w, tx, &h);
        mend_doubtful(w, tx, l->n_rx * n_modes);
        tiles_run(&w->tiles, tx, w->gains, l->n_rx * n_modes, snrs, n_modes, w->filtered);
        for (size_t rx = 0; rx < l->n_rx; rx++) {
            const fade_cf *rows[MAX_MODES];
            for (size_t mode = 0; mode < n_modes; mode++) {
                rows[mode] = w->filtered + (rx * n_modes + mode) * n;
            }
            for (size_t symbol = 0; symbol < n_symbols; symbol++) {
                matrix_mix(n, n_modes, rows, port->by_symbol + symbol * MAX_MODES,
                           channel + ((tx * l->n_rx + rx) * n_symbols + symbol) * n);
            }
        }
    }
}
