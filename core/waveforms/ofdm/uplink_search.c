/* The prefixes give the symbols' timing and the offset within a subcarrier. The reference signals
 * then give the symbol that starts a radio frame, and the whole subcarriers of offset. */
#include "uplink_search.h"

#include <fadescope/dsp.h>
#include <lapacke.h>
#include <math.h>
#include <string.h>

enum {
    ANTENNAS = 2,
    CHUNK = 4096,
    SEARCHED_PILOTS = 24 * PRB_WIDTH, /* of a row: more only cost time */
    SHORTEST_CHIRP = 3 * PRB_WIDTH,
    ORDER =
        16, /* of a predictor: more than the shifts' period, and under half the shortest chirp */
};

/* Offsets that come within this share of the best one's strength may be the true one. */
#define RIVAL_SHARE 0.2

/* The prefixes' peak, in power over the mean. A clean signal gives about 30, and noise, which has
 * some 30 independent timings, about 4. At a false timing a Zadoff-Chu sequence would still match,
 * with a false offset. */
#define LEAST_PEAK 7.0

typedef struct {
    fade_arena arena;
    const search *s;
    const uplink_plan *plan;
    const fade_signal *signal;
    const uplink_users *users;
    uint32_t antennas[ANTENNAS], n_antennas;
    double scale;
    bool has_symbols;
    int32_t reach;        /* whole subcarriers of offset, either way */
    size_t n_rows, width; /* of the grid */
    fade_cf *grid;        /* [antenna][symbol of the search][subcarrier] */
} uplink_search;

typedef struct {
    size_t symbol; /* of the grid, that starts subframe 0; it may lie past the grid's end */
    int32_t shift;
    double strength;
    uint32_t n_subframes; /* that have a user */
} hypothesis;

/* Each sample times the one `lag` later, less the mean, which is what a steady tone gives. */
static fade_cf *lagged_products(uplink_search *o, size_t lag, size_t count)
{
    samples *in = o->s->samples;
    fade_cf *products = fade_arena_alloc(&o->arena, count, sizeof *products);
    fade_cf *now = fade_arena_alloc(&o->arena, 2 * (size_t)CHUNK * in->n_rx, sizeof *now);
    if (!products || !now) {
        return NULL;
    }
    fade_cf *later = now + (size_t)CHUNK * in->n_rx;
    double complex total = 0;
    for (size_t done = 0; done < count; done += CHUNK) {
        const size_t part = count - done < CHUNK ? count - done : CHUNK;
        samples_read(in, o->s->first + (int64_t)done, part, NULL, now, CHUNK);
        samples_read(in, o->s->first + (int64_t)(done + lag), part, NULL, later, CHUNK);
        for (size_t a = 0; a < o->n_antennas; a++) {
            const size_t at = (size_t)o->antennas[a] * CHUNK;
            for (size_t i = 0; i < part; i++) {
                products[done + i] += later[at + i] * conjf(now[at + i]);
            }
            total += fade_dot(later + at, now + at, part);
        }
    }
    for (size_t i = 0; i < count; i++) {
        products[i] -= (fade_cf)(total / (double)count);
    }
    return products;
}

/* Where a symbol's body starts in a subframe, in the signal's samples. */
static double body_start(const fade_signal *signal, size_t symbol)
{
    double start = (double)symbol * signal->fft_size;
    for (size_t i = 0; i <= symbol; i++) {
        start += signal->prefixes[i % signal->n_symbols];
    }
    return start;
}

/* The prefixes' correlations are folded over a slot, each weighed by its own size, so that a few
 * strong symbols among many empty ones are not drowned. */
static bool find_symbols(uplink_search *o, timing *where)
{
    const fade_signal *signal = o->signal;
    const double body = signal->fft_size * o->scale,
                 slot = signal_frame_length(signal) / 2 * o->scale;
    const size_t lag = (size_t)lround(body), count = o->s->count - lag, size = (size_t)ceil(slot);
    const size_t prefix = (size_t)lround(signal->prefixes[1] * o->scale);
    const fade_cf *products = lagged_products(o, lag, count);
    double complex *folded = fade_arena_alloc(&o->arena, size, sizeof *folded), sum = 0, best = 0;
    if (!products || !folded) {
        return false;
    }
    double place = 0;
    for (size_t i = 0; i < count; i++) {
        folded[(size_t)place] +=
            sum * sqrt(creal(sum * conj(sum))); /* of a body that starts at i */
        sum += (double complex)products[i] - (i >= prefix ? products[i - prefix] : 0);
        place = place + 1 < slot ? place + 1 : place + 1 - slot;
    }
    double mean_power = 0;
    for (size_t start = 0; start < size; start++) {
        sum = 0;
        for (size_t symbol = 0; symbol < signal->n_symbols / 2; symbol++) {
            sum += folded[(start + (size_t)lround(body_start(signal, symbol) * o->scale)) % size];
        }
        mean_power += creal(sum * conj(sum)) / (double)size;
        if (cabs(sum) > cabs(best)) {
            best = sum;
            where->start = (double)o->s->first + (double)start - slot;
        }
    }
    o->has_symbols = creal(best * conj(best)) > LEAST_PEAK * mean_power;
    /* A lag that is no whole body turns the signal by its own frequency too. */
    const double centre = (signal->bins[0] + signal->bins[signal->n_subcarriers - 1]) / 2.0;
    const double turns =
        carg(best) / (2 * FADE_PI) - signal->bin_offset - centre * ((double)lag - body) / body;
    where->cfo_turns = (turns - rint(turns)) / (double)lag;
    where->start -= UPLINK_CENTRE_S * o->s->samples->rate_hz;
    return true;
}

/* All symbols of the search, with `reach` more subcarriers on either side. */
static bool transform_symbols(uplink_search *o, timing where)
{
    const double length = signal_frame_length(o->signal);
    const size_t n_rx = o->s->samples->n_rx;
    const size_t n_subframes = (size_t)((double)o->s->count / (length * o->scale)) + 2;
    fade_signal wide = *o->signal;
    o->width = wide.n_subcarriers += 2 * (uint32_t)o->reach;
    o->n_rows = n_subframes * wide.n_symbols;
    const size_t plane = wide.n_symbols * o->width;
    int32_t *bins = fade_arena_alloc(&o->arena, o->width, sizeof *bins);
    fade_cf *subframe = fade_arena_alloc(&o->arena, n_rx * plane, sizeof *subframe);
    o->grid = fade_arena_alloc(&o->arena, o->n_antennas * n_subframes * plane, sizeof *o->grid);
    for (size_t k = 0; bins && k < o->width; k++) {
        bins[k] = o->signal->bins[0] - o->reach + (int32_t)k;
    }
    wide.bins = bins;
    demod *d = o->arena.failed ? NULL : demod_create(&wide, o->scale, (uint32_t)n_rx);
    const bool ready = d != NULL;
    for (size_t i = 0; ready && i < n_subframes; i++, timing_move(&where, length)) {
        demod_run(d, o->s->samples, &where, subframe);
        for (size_t a = 0; a < o->n_antennas; a++) {
            memcpy(o->grid + (a * n_subframes + i) * plane, subframe + o->antennas[a] * plane,
                   plane * sizeof *subframe);
        }
    }
    demod_destroy(d);
    return ready;
}

/* The grid's nth whole subframe under a hypothesis, and its number. False past the last. */
static bool view_subframe(const uplink_search *o, const hypothesis *h, size_t nth,
                          subframe_view *view, uint32_t *number)
{
    const size_t n_symbols = o->signal->n_symbols, row = h->symbol % n_symbols + nth * n_symbols;
    if (row + n_symbols > o->n_rows) {
        return false;
    }
    *view = (subframe_view){o->grid + row * o->width + (size_t)(o->reach + h->shift), o->n_antennas,
                            o->n_rows * o->width, o->width};
    *number = (uint32_t)((nth + UPLINK_SUBFRAMES - h->symbol / n_symbols) % UPLINK_SUBFRAMES);
    return true;
}

static hypothesis weigh(const uplink_search *o, size_t symbol, int32_t shift)
{
    hypothesis h = {.symbol = symbol, .shift = shift};
    subframe_view view;
    uint32_t number = 0;
    for (size_t nth = 0; view_subframe(o, &h, nth, &view, &number); nth++) {
        const uplink_presence found = uplink_users_find(o->users, &view, number, SEARCHED_PILOTS);
        h.strength += found.strength;
        h.n_subframes += found.present != 0;
    }
    return h;
}

/* The normal equations of a linear predictor. */
typedef struct {
    double complex normal[ORDER][ORDER], target[ORDER];
} prediction;

/* Each half of a row is predicted from the middle outwards. */
static void add_row(prediction *sums, const fade_cf *values, size_t count)
{
    for (size_t k = 0; k < count; k++) {
        fade_cf line[ORDER + 1];
        for (size_t i = 0; i <= ORDER; i++) {
            line[i] = k < count / 2 ? conjf(values[k + i]) : values[k - i];
        }
        for (size_t i = 0; i < ORDER; i++) {
            sums->target[i] += conjf(line[i + 1]) * line[0];
            for (size_t j = i; j < ORDER; j++) {
                sums->normal[i][j] += conjf(line[j + 1]) * line[i + 1];
            }
        }
    }
}

static double predicted_power(prediction *sums)
{
    double complex weights[ORDER];
    for (size_t i = 0; i < ORDER; i++) {
        weights[i] = sums->target[i];
        sums->normal[i][i] *= 1 + 1e-5; /* more than the products' rounding */
    }
    const bool solved =
        LAPACKE_zposv(LAPACK_COL_MAJOR, 'L', ORDER, 1, sums->normal[0], ORDER, weights, ORDER) == 0;
    double power = 0;
    for (size_t i = 0; solved && i < ORDER; i++) {
        power += creal(conj(sums->target[i]) * weights[i]);
    }
    return power;
}

/* A Zadoff-Chu sequence that is off by whole subcarriers looks delayed, so only the allocation's
 * edges tell such offsets apart. Under the true one the channel runs smoothly out to both, and a
 * predictor along frequency, which minds neither delay nor users, explains the most power. */
static double edge_evidence(const uplink_search *o, const hypothesis *h, const hypothesis *best)
{
    const uplink_plan *p = o->plan;
    const fade_signal *s = o->signal;
    subframe_view view, best_view;
    uint32_t number = 0, best_number = 0;
    prediction sums = {.target = {0}};
    fade_cf values[UPLINK_MAX_PILOTS];
    for (size_t nth = 0; view_subframe(o, h, nth, &view, &number) &&
                         view_subframe(o, best, nth, &best_view, &best_number);
         nth++) {
        const bool present =
            uplink_users_find(o->users, &best_view, best_number, SEARCHED_PILOTS).present;
        for (size_t i = 0; present && i < p->n_rows * view.n_rx; i++) {
            const size_t symbol = p->rows[i % p->n_rows].symbol,
                         column = p->rows[i % p->n_rows].column;
            const fade_cf *y = view.at + i / p->n_rows * view.plane + symbol * view.width + column;
            const fade_cf *pilots =
                s->pilots + ((size_t)number * s->n_tx * s->n_symbols + symbol) * s->n_subcarriers +
                column;
            for (size_t k = 0; k < p->count; k++) {
                values[k] = y[k * p->stride] * conjf(pilots[k * p->stride]);
            }
            add_row(&sums, values, p->count);
        }
    }
    return predicted_power(&sums);
}

/* The best of the ten that have the same subframes under other numbers. A handset that always sends
 * in one subframe can match another one's cyclic shifts at a false offset. */
static hypothesis weigh_subframes(const uplink_search *o, size_t symbol, int32_t shift)
{
    const size_t n_symbols = o->signal->n_symbols;
    hypothesis best = {0};
    for (size_t number = 0; number < UPLINK_SUBFRAMES; number++) {
        const hypothesis h = weigh(o, symbol % n_symbols + number * n_symbols, shift);
        best = h.strength > best.strength ? h : best;
    }
    return best;
}

static hypothesis find_frame(const uplink_search *o)
{
    hypothesis best = {0};
    for (size_t symbol = 0; symbol < (size_t)UPLINK_SUBFRAMES * o->signal->n_symbols; symbol++) {
        for (int32_t shift = -o->reach; shift <= o->reach; shift++) {
            const hypothesis h = weigh(o, symbol, shift);
            best = h.strength > best.strength ? h : best;
        }
    }
    hypothesis chosen = best;
    double most = 0;
    for (int32_t shift = -o->reach; o->plan->count >= SHORTEST_CHIRP && shift <= o->reach;
         shift++) {
        const hypothesis h = weigh_subframes(o, best.symbol, shift);
        const double evidence =
            h.strength > RIVAL_SHARE * best.strength ? edge_evidence(o, &h, &best) : 0;
        chosen = evidence > most ? h : chosen;
        most = fmax(most, evidence);
    }
    return chosen;
}

fade_status search_uplink(const ofdm_keys *w, const fade_signal *signal, const uplink_users *users,
                          const search *s, timing *found, fade_error *err)
{
    uplink_search o = {.s = s, .plan = &w->uplink, .signal = signal, .users = users};
    o.scale = s->samples->rate_hz / signal->rate_hz;
    o.n_antennas = strongest_antennas(s->samples, ANTENNAS, o.antennas);
    const double room = floor(signal->fft_size * o.scale / 2) - 1 -
                        fmax(-signal->bins[0], signal->bins[signal->n_subcarriers - 1]);
    o.reach = (int32_t)fmax(0, fmin(round(s->max_cfo_hz / FADE_LTE_SPACING_HZ), room));
    *found = (timing){.scale = o.scale, .backoff = signal->prefixes[1] / 4.0};
    const bool ready = (o.n_antennas == 0 || find_symbols(&o, found)) &&
                       (!o.has_symbols || transform_symbols(&o, *found));
    const hypothesis h = ready && o.has_symbols ? find_frame(&o) : (hypothesis){0};
    fade_arena_free(&o.arena);
    if (!ready) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
    }
    if (h.n_subframes < 2) {
        return fade_error_set(err, FADE_AGAIN,
                              "searched for the uplink of LTE cell %lld with the given hopping, "
                              "shifts and resource blocks, within %.0f kHz of the carrier",
                              (long long)w->cell_id, (o.reach + 0.5) * FADE_LTE_SPACING_HZ / 1e3);
    }
    const size_t first_row = w->uplink.rows[0].symbol;
    found->start +=
        o.scale * (body_start(signal, h.symbol + first_row) - body_start(signal, first_row));
    found->cfo_turns += h.shift / (signal->fft_size * o.scale);
    return FADE_OK;
}
