/* Confirms candidate cells by their reference signals, and reads the strongest one's MIB. */
#include "grid.h"
#include "mib.h"
#include "sync_signals.h"

#include "frontend/tones.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { WIDTH = 72, COMB = 6, PORTS = 4, SMOOTHING = 14 };
/* Noise alone passes once in exp(11.5) = 1e5 tries, after the sync signals have already agreed. */
#define CONFIRMING_LEVEL 11.5

typedef struct {
    sync_candidate sync;
    timing where; /* of a subframe 0 */
    double power; /* of its reference signals; 0 when they are not there */
} candidate;

/* The middle six resource blocks of one cell, as if it had four ports. */
typedef struct {
    fade_arena arena;
    const search *s;
    fade_lte_cell cell;
    fade_signal signal;
    demod *demod;
    size_t plane, n_rx;
    fade_cf *grid, *channel;
    float gain;
} middle;

static bool middle_open(middle *m, const search *s, const fade_lte_cell *cell, double scale)
{
    *m = (middle){.s = s, .cell = *cell, .n_rx = s->samples->n_rx};
    m->cell.ports = PORTS;
    m->plane = (size_t)fade_lte_symbols(cell) * WIDTH;
    m->grid = fade_arena_alloc(&m->arena, m->n_rx * m->plane, sizeof(fade_cf));
    m->channel = fade_arena_alloc(&m->arena, PORTS * m->n_rx * m->plane, sizeof(fade_cf));
    if (!m->arena.failed && describe_lte(&m->arena, &m->cell, WIDTH, &m->signal)) {
        m->demod = demod_create(&m->signal, scale, (uint32_t)m->n_rx);
    }
    uint32_t strongest = 0;
    strongest_antennas(s->samples, 1, &strongest);
    m->gain = (float)(1 / sqrt(s->samples->levels[strongest].power));
    return m->demod != NULL;
}

static void middle_close(middle *m)
{
    demod_destroy(m->demod);
    fade_arena_free(&m->arena);
}

/* Subframe `count` after the candidate's subframe 0; false when it is outside the search. */
static bool middle_read(middle *m, const candidate *c, int32_t count)
{
    timing where = c->where;
    const double length = signal_frame_length(&m->signal);
    timing_move(&where, count * length);
    if (where.start < (double)m->s->first ||
        where.start + length * where.scale > (double)m->s->first + (double)m->s->count) {
        return false;
    }
    demod_run(m->demod, m->s->samples, &where, m->grid);
    for (size_t i = 0; i < m->n_rx * m->plane; i++) {
        m->grid[i] *= m->gain;
    }
    return true;
}

typedef struct {
    double complex across, along; /* products of neighbours in frequency, and a slot apart */
    double complex staggered;     /* of a slot's first pilots with its later ones */
    double noise_level, terms;
} evidence;

static void weigh(const middle *m, const fade_cf *pilots, evidence *e)
{
    const size_t slot = m->plane / 2;
    for (size_t i = 0; i < m->plane; i++) {
        const size_t later = i + (slot - 3 * (size_t)WIDTH) + COMB / 2;
        const bool has_later = i % slot + COMB < WIDTH;
        fade_cf across = 0;
        for (size_t rx = 0; pilots[i] != 0 && rx < m->n_rx; rx++) {
            const fade_cf *y = m->grid + rx * m->plane;
            const fade_cf back = conjf(y[i]) * pilots[i];
            across += i % WIDTH + COMB < WIDTH ? y[i + COMB] * conjf(pilots[i + COMB]) * back : 0;
            e->along += i < slot ? y[i + slot] * conjf(pilots[i + slot]) * back : 0;
            if (has_later) {
                /* The later comb lies halfway between, so two neighbours cancel the delay's slope.
                 */
                e->staggered += y[later] * conjf(pilots[later]) *
                                (back + conjf(y[i + COMB]) * pilots[i + COMB]);
            }
        }
        e->across += across;
        e->noise_level += fade_power(across);
        e->terms += across != 0;
    }
}

/* Pilots a slot apart give the offset only within 2 kHz, and the staggered ones say which. */
static double remaining_offset_hz(const fade_lte_cell *cell, double complex along,
                                  double complex staggered)
{
    const double slot_s = 0.5e-3, stagger_s = slot_s * (1 - 6.0 / fade_lte_symbols(cell));
    double best = -INFINITY, best_hz = 0;
    for (int32_t turns = -1; turns <= 1; turns++) {
        const double offset_hz = (carg(along) / (2 * FADE_PI) + turns) / slot_s;
        const double agreement = creal(staggered * fade_turn(-offset_hz * stagger_s)) -
                                 0.3 * cabs(staggered) * fabs(offset_hz) * slot_s;
        best_hz = agreement > best ? offset_hz : best_hz;
        best = fmax(best, agreement);
    }
    return cabs(staggered) > 0 ? best_hz : 0;
}

/* Adds the subframes that are sure to be ordinary downlink, or else the others of an FDD cell. */
static void weigh_subframes(middle *m, const candidate *c, bool sure, evidence ports[2])
{
    for (int32_t count = -LTE_SUBFRAMES; count < 3 * LTE_SUBFRAMES; count++) {
        const size_t subframe = (size_t)(count + LTE_SUBFRAMES) % LTE_SUBFRAMES;
        const bool is_sure = subframe % 5 == 0 || (!m->cell.tdd && subframe % 5 == 4);
        if (is_sure == sure && middle_read(m, c, count)) {
            weigh(m, m->signal.pilots + subframe * PORTS * m->plane, &ports[0]);
            weigh(m, m->signal.pilots + (subframe * PORTS + 1) * m->plane, &ports[1]);
        }
    }
}

static bool passes(const evidence *e, double level)
{
    return pow(cabs(e->across), 2) > level * e->noise_level;
}

static fade_status confirm(const search *s, candidate *c)
{
    const double rate_hz = s->samples->rate_hz;
    c->where = (timing){.start = (double)s->first + c->sync.start_s * rate_hz,
                        .scale = rate_hz / (FADE_LTE_BODY * FADE_LTE_SPACING_HZ),
                        .cfo_turns = c->sync.cfo_hz / rate_hz,
                        .backoff = fade_lte_prefix(&c->sync.cell, 1) / 3.0};
    middle m;
    const bool ready = middle_open(&m, s, &c->sync.cell, c->where.scale);
    evidence ports[2] = {0};
    if (ready) {
        weigh_subframes(&m, c, true, ports);
    }
    /* A weak cell needs more pilots, and most cells send no multicast. */
    if (ready && !m.cell.tdd && !passes(&ports[0], 2 * CONFIRMING_LEVEL)) {
        evidence more[2] = {ports[0], ports[1]};
        weigh_subframes(&m, c, false, more);
        if (passes(&more[0], CONFIRMING_LEVEL)) {
            memcpy(ports, more, sizeof more);
        }
    }
    middle_close(&m);
    double complex along = 0, staggered = 0;
    for (const evidence *e = ports; e < ports + 2; e++) {
        if (passes(e, CONFIRMING_LEVEL)) {
            c->power += cabs(e->across) / e->terms;
            along += e->along;
            staggered += e->staggered;
        }
    }
    c->where.cfo_turns += remaining_offset_hz(&c->sync.cell, along, staggered) / rate_hz;
    return ready ? FADE_OK : FADE_ERR_NOMEM;
}

/* A triangular average of the subframe's pilots, along the mean delay's phase slope. */
static void estimate_link(const middle *m, const fade_cf *pilots, const fade_cf *y,
                          fade_cf *channel)
{
    fade_cf sums[WIDTH] = {0}, slope = 0, turns[2 * SMOOTHING + 1];
    float counts[WIDTH] = {0};
    for (size_t i = 0; i < m->plane; i++) {
        sums[i % WIDTH] += y[i] * conjf(pilots[i]);
        counts[i % WIDTH] += fade_power(pilots[i]);
    }
    for (size_t k = 3; k < WIDTH; k++) {
        slope += sums[k] * conjf(sums[k - 3]);
    }
    const double step = cargf(slope) / (6 * FADE_PI);
    fade_ramp(turns, FADE_COUNT(turns), step * SMOOTHING, -step);
    for (int32_t k = 0; k < WIDTH; k++) {
        fade_cf sum = 0;
        float total = 0;
        for (int32_t j = k > SMOOTHING ? k - SMOOTHING : 0; j <= k + SMOOTHING && j < WIDTH; j++) {
            const float weight = (float)(SMOOTHING - abs(j - k));
            sum += weight * sums[j] * turns[j - k + SMOOTHING];
            total += weight * counts[j];
        }
        for (size_t i = (size_t)k; i < m->plane; i += WIDTH) {
            channel[i] = sum / total;
        }
    }
}

static void try_ports(middle *m, const candidate *c, mib_decoder *decoder, uint32_t ports,
                      fade_lte_cell *cell)
{
    bool has_earlier = false;
    for (int32_t count = 0; cell->prb == 0 && middle_read(m, c, count); count += LTE_SUBFRAMES) {
        for (size_t link = 0; link < ports * m->n_rx; link++) {
            estimate_link(m, m->signal.pilots + link / m->n_rx * m->plane,
                          m->grid + link % m->n_rx * m->plane, m->channel + link * m->plane);
        }
        mib_receive(decoder, ports, m->grid, m->channel);
        cell->prb = mib_decode(decoder, false);
        cell->prb = cell->prb || !has_earlier ? cell->prb : mib_decode(decoder, true);
        cell->ports = ports;
        has_earlier = true;
    }
}

/* Leaves cell->prb 0 when there is no MIB to be had. */
static fade_status read_layout(const search *s, const lte_keys *w, const candidate *c,
                               fade_lte_cell *cell)
{
    *cell = c->sync.cell;
    if (w->prb == FADE_ABSENT || w->ports == FADE_ABSENT) {
        middle m;
        mib_decoder *decoder = middle_open(&m, s, cell, c->where.scale)
                                   ? mib_create(cell, WIDTH, s->samples->n_rx)
                                   : NULL;
        const bool ready = decoder != NULL;
        for (uint32_t ports = 1; ready && ports <= PORTS; ports *= 2) {
            try_ports(&m, c, decoder, ports, cell);
        }
        mib_destroy(decoder);
        middle_close(&m);
        if (cell->prb == 0) {
            return ready ? FADE_OK : FADE_ERR_NOMEM;
        }
    }
    cell->prb = w->prb == FADE_ABSENT ? cell->prb : (uint32_t)w->prb;
    cell->ports = w->ports == FADE_ABSENT ? cell->ports : (uint32_t)w->ports;
    return FADE_OK;
}

static int by_power(const void *left, const void *right)
{
    const candidate *a = left, *b = right;
    return (a->power < b->power) - (a->power > b->power);
}

static void accept(const candidate *all, size_t count, const candidate *chosen, acquisition *found)
{
    found->where = chosen->where;
    found->n_others = 0;
    for (const candidate *c = all; c < all + count && found->n_others < MAX_CELLS; c++) {
        if (c != chosen && c->power > 0) {
            found->others[found->n_others++] =
                (other_cell){c->sync.cell.cell_id, 10 * log10(c->power / chosen->power)};
        }
    }
}

/* Further out, the sync signals would leave the capture. */
static double reach_hz(const search *s)
{
    return fmin(s->max_cfo_hz,
                s->samples->rate_hz / 2 - FADE_LTE_SYNC_LENGTH * FADE_LTE_SPACING_HZ / 2);
}

static fade_status nothing_found(const search *s, int64_t wanted, const candidate *heard,
                                 fade_error *err)
{
    if (heard) {
        return fade_error_set(err, FADE_AGAIN,
                              "LTE cell %u is on the air, but its MIB does not decode; give "
                              "waveform.prb and waveform.ports to do without it",
                              heard->sync.cell.cell_id);
    }
    char which[32] = "an LTE cell";
    if (wanted != FADE_ABSENT) {
        snprintf(which, sizeof which, "LTE cell %d", (int)wanted);
    }
    return fade_error_set(
        err, FADE_AGAIN,
        "searched for %s, FDD or TDD, with either prefix, centred within %.0f kHz "
        "of the carrier",
        which, reach_hz(s) / 1e3);
}

static bool is_followed(const cell_query *query, uint32_t cell_id)
{
    bool followed = false;
    for (uint32_t i = 0; i < query->n_followed; i++) {
        followed = followed || query->followed[i] == cell_id;
    }
    return followed;
}

static fade_status search_near(const search *s, const cell_query *query, double centre_hz,
                               acquisition *found, fade_error *err)
{
    const acquisition *known = query->known;
    sync_candidate candidates[MAX_SYNC_CANDIDATES];
    candidate all[MAX_SYNC_CANDIDATES];
    const int32_t n_candidates = lte_find_sync_candidates(s, query, centre_hz, candidates);
    const size_t count = n_candidates > 0 ? (size_t)n_candidates : 0;
    const int64_t wanted = known ? known->cell.cell_id : query->keys.cell_id;
    fade_status status = n_candidates < 0 ? FADE_ERR_NOMEM : FADE_OK;
    for (size_t i = 0; i < count; i++) {
        all[i] = (candidate){.sync = candidates[i]};
        if (status == FADE_OK && (!known || candidates[i].cell.cell_id == wanted)) {
            status = confirm(s, &all[i]);
        }
    }
    qsort(all, count, sizeof *all, by_power);
    const candidate *heard = NULL;
    for (const candidate *c = all; c < all + count && c->power > 0 && status == FADE_OK; c++) {
        if (known && c->sync.cell.tdd == known->cell.tdd &&
            c->sync.cell.extended_prefix == known->cell.extended_prefix) {
            *found = *known;
            found->where = c->where;
            return FADE_OK;
        }
        if (!known && !is_followed(query, c->sync.cell.cell_id) &&
            (wanted == FADE_ABSENT || c->sync.cell.cell_id == wanted)) {
            heard = heard ? heard : c;
            status = read_layout(s, &query->keys, c, &found->cell);
            if (status == FADE_OK && found->cell.prb) {
                accept(all, count, c, found);
                return FADE_OK;
            }
        }
    }
    return status == FADE_OK ? nothing_found(s, query->keys.cell_id, heard, err)
                             : fade_error_set(err, status, "no memory for the cell search");
}

fade_status search_lte(const search *s, const cell_query *query, acquisition *found,
                       fade_error *err)
{
    samples *input = s->samples;
    const double band_hz = 2 * SYNC_REACH_HZ;
    if (!tones_find(input, s->first, s->count,
                    (size_t)lround(input->rate_hz / FADE_LTE_SPACING_HZ))) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the cell search");
    }
    if (query->known) {
        return search_near(s, query,
                           band_hz * rint(query->known->where.cfo_turns * input->rate_hz / band_hz),
                           found, err);
    }
    /* Outwards from the carrier, either side in turn. The nearest band gives the reason. */
    fade_status status = search_near(s, query, 0, found, err);
    for (int32_t n = 2; status == FADE_AGAIN && n - n % 2 - 1 < reach_hz(s) / SYNC_REACH_HZ; n++) {
        const int32_t band = n % 2 ? -(n / 2) : n / 2;
        fade_error why = {0};
        status = search_near(s, query, band * band_hz, found, &why);
        *err = status > FADE_AGAIN ? why : *err;
    }
    return status;
}
