/* Ports 0 and 1 send on each of their subcarriers twice in a subframe. The difference d of those
 * two least-squares values is free of our channel, whatever its delays, and holds a neighbour's
 * channel g times a known code e. So conj(e) d is smooth along frequency for the right identity
 * alone. That finds the identity, and a local average of it gives g. */
#include "neighbours.h"

#include <fadescope/dsp.h>

#include <math.h>
#include <string.h>

enum { MAX_NEIGHBOURS = 2, SUBFRAMES = 10, N_CELL_IDS = 504, PORTS = 2 };
/* A sequence is that of 110 resource blocks, two bits to a pilot; its seed has 28 bits. */
enum { WIDEST_PRB = 110, SEQUENCE_WORDS = (4 * WIDEST_PRB + 63) / 64, SEED_BITS = 28 };
/* The search looks at the middle of the band: after each of the first subframes, and then again
 * now and then. */
enum { SEARCH_POINTS = 64, SEARCH_FRAMES = 20, SEARCH_INTERVAL = 1000 };
/* g is averaged over a triangle of this half-width, in points of 45 kHz. A neighbour with a spread
 * of 1 us is then cancelled by 13 dB, and one of 100 ns as far as noise allows. */
enum { REACH = 4 };
enum { MEMORY_FRAMES = 8 };

/* The statistic is exponential for a wrong identity, so one of 167 passes once in 10^5 searches. */
#define DETECTION_LEVEL 17.0
/* Of the differences' power. Cancelling less would add about as much noise as it takes away. */
#define LEAST_SHARE 0.15

typedef struct {
    uint64_t words[SEQUENCE_WORDS];
} sequence;

/* A subcarrier of one port. Its second pilot comes a slot after its first. */
typedef struct {
    uint32_t subcarrier, pilot; /* the second counts in the widest cell's sequence */
    uint32_t half;              /* 0 in a slot's first symbol with pilots, 1 in its second */
} point;

typedef struct {
    bool found;
    uint32_t cell_id;
    /* [port]: running sums of the products of adjacent points of conj(e) d, and of |e|^2. */
    double complex turn[PORTS];
    double pairs[PORTS], power[PORTS], count[PORTS];
    uint32_t idle_frames;
} neighbour;

struct neighbours {
    fade_arena arena;
    fade_lte_cell cell;
    size_t n_subcarriers, n_rx, n_ports, n_points, first_searched, n_searched;
    point *points[PORTS];
    sequence common, by_seed_bit[SEED_BITS];
    neighbour known[MAX_NEIGHBOURS];
    uint64_t n_frames;                                 /* since the last search began */
    fade_cf products[SUBFRAMES][PORTS][SEARCH_POINTS]; /* of adjacent differences */
    fade_cf *differences;                              /* [rx][point] */
    fade_cf *codes, *ramp, *smooth;
    float *weights;
};

static sequence gold(uint32_t seed)
{
    uint8_t bits[4 * WIDEST_PRB];
    sequence s = {{0}};
    fade_lte_gold(seed, bits, sizeof bits);
    for (size_t i = 0; i < sizeof bits; i++) {
        s.words[i / 64] |= (uint64_t)bits[i] << i % 64;
    }
    return s;
}

static void add_sequence(sequence *sum, const sequence *more)
{
    for (size_t i = 0; i < SEQUENCE_WORDS; i++) {
        sum->words[i] ^= more->words[i];
    }
}

static uint32_t symbol_in_slot(const neighbours *n, uint32_t half)
{
    return half ? fade_lte_symbols(&n->cell) / 2 - 3 : 0;
}

/* A cell's sequences in a subframe, [slot][half] (TS 36.211 6.10.1.1). They are linear in the seed.
 */
static void sequences_of(const neighbours *n, uint32_t cell_id, uint32_t subframe,
                         sequence out[2][2])
{
    for (uint32_t i = 0; i < 4; i++) {
        const uint32_t slot = 2 * subframe + i / 2;
        const uint32_t seed =
            1024 * (7 * (slot + 1) + symbol_in_slot(n, i % 2) + 1) * (2 * cell_id + 1) +
            2 * cell_id + !n->cell.extended_prefix;
        out[i / 2][i % 2] = n->common;
        for (uint32_t rest = seed; rest; rest &= rest - 1) {
            add_sequence(&out[i / 2][i % 2], &n->by_seed_bit[__builtin_ctz(rest)]);
        }
    }
}

static fade_cf pilot_of(sequence cell[2][2], size_t slot, const point *p)
{
    static const float levels[] = {(float)M_SQRT1_2, (float)-M_SQRT1_2};
    const uint64_t bits = cell[slot][p->half].words[p->pilot / 32] >> 2 * (p->pilot % 32);
    return CMPLXF(levels[bits & 1], levels[bits >> 1 & 1]);
}

static fade_cf code_of(sequence own[2][2], sequence other[2][2], const point *p)
{
    return pilot_of(other, 1, p) * conjf(pilot_of(own, 1, p)) -
           pilot_of(other, 0, p) * conjf(pilot_of(own, 0, p));
}

static void place_points(neighbours *n)
{
    for (uint32_t port = 0; port < n->n_ports; port++) {
        for (uint32_t j = 0; j < n->n_points; j++) {
            const uint32_t k = 3 * j + n->cell.cell_id % 3;
            const bool unshifted = k % 6 == n->cell.cell_id % 6;
            n->points[port][j] = (point){k, k / 6 + WIDEST_PRB - (uint32_t)n->n_subcarriers / 12,
                                         unshifted == (port == 1)};
        }
    }
}

neighbours *neighbours_create(const fade_lte_cell *cell, uint32_t n_subcarriers, uint32_t n_rx)
{
    fade_arena arena = {0};
    const size_t count = n_subcarriers / 3;
    neighbours *n = fade_arena_alloc(&arena, 1, sizeof *n);
    if (!n) {
        return NULL;
    }
    n->cell = *cell;
    n->n_subcarriers = n_subcarriers;
    n->n_rx = n_rx;
    n->n_ports = cell->ports > 1 ? PORTS : 1;
    n->n_points = count;
    n->n_searched = count < SEARCH_POINTS ? count : SEARCH_POINTS;
    n->first_searched = (count - n->n_searched) / 2;
    for (size_t port = 0; port < PORTS; port++) {
        n->points[port] = fade_arena_alloc(&arena, count, sizeof(point));
    }
    n->differences = fade_arena_alloc(&arena, n_rx * count, sizeof(fade_cf));
    n->codes = fade_arena_alloc(&arena, count, sizeof(fade_cf));
    n->ramp = fade_arena_alloc(&arena, count, sizeof(fade_cf));
    n->smooth = fade_arena_alloc(&arena, count + 2 * (size_t)REACH, sizeof(fade_cf));
    n->weights = fade_arena_alloc(&arena, 2 * (count + REACH), sizeof(float));
    n->arena = arena;
    if (arena.failed) {
        neighbours_destroy(n);
        return NULL;
    }
    place_points(n);
    n->common = gold(0);
    for (uint32_t bit = 0; bit < SEED_BITS; bit++) {
        n->by_seed_bit[bit] = gold(1U << bit);
        add_sequence(&n->by_seed_bit[bit], &n->common);
    }
    return n;
}

void neighbours_destroy(neighbours *n)
{
    if (n) {
        fade_arena_free(&n->arena);
    }
}

static fade_cf *element(const neighbours *n, fade_cf *grid, size_t rx, size_t slot, const point *p)
{
    const size_t n_symbols = fade_lte_symbols(&n->cell);
    const size_t symbol = rx * n_symbols + slot * n_symbols / 2 + (p->half ? n_symbols / 2 - 3 : 0);
    return grid + symbol * n->n_subcarriers + p->subcarrier;
}

static void take_differences(neighbours *n, size_t port, sequence own[2][2], fade_cf *grid)
{
    const size_t plane = fade_lte_symbols(&n->cell) * n->n_subcarriers;
    for (size_t j = 0; j < n->n_points; j++) {
        const point *p = &n->points[port][j];
        const fade_cf *early = element(n, grid, 0, 0, p), *late = early + plane / 2;
        const fade_cf first = conjf(pilot_of(own, 0, p)), second = conjf(pilot_of(own, 1, p));
        for (size_t rx = 0; rx < n->n_rx; rx++) {
            n->differences[rx * n->n_points + j] =
                late[rx * plane] * second - early[rx * plane] * first;
        }
    }
}

/* Turns the differences into conj(e) d, and returns the neighbour's power over what is left of
 * theirs; 0 if it is not worth cancelling. */
static double measure(neighbours *n, neighbour *other, size_t port)
{
    const size_t count = n->n_points;
    const double keep = 1 - 1.0 / MEMORY_FRAMES;
    double pairs = 0;
    other->turn[port] *= keep;
    other->power[port] = keep * other->power[port] + fade_energy(n->differences, n->n_rx * count);
    other->count[port] = keep * other->count[port] + (double)(n->n_rx * count);
    for (size_t j = 0; j < count; j++) {
        pairs += j > 0 ? fade_power(n->codes[j] * n->codes[j - 1]) : 0;
    }
    other->pairs[port] = keep * other->pairs[port] + pairs * (double)n->n_rx;
    for (fade_cf *d = n->differences; d < n->differences + n->n_rx * count; d += count) {
        for (size_t j = 0; j < count; j++) {
            d[j] *= conjf(n->codes[j]);
        }
        other->turn[port] += fade_dot(d + 1, d, count - 1);
    }
    /* The mean of |e|^2 is 2. */
    const double own = 2 * cabs(other->turn[port]) / other->pairs[port];
    const double all = other->power[port] / other->count[port];
    return own > LEAST_SHARE * all ? own / 2 / fmax(all - own, all / 100) : 0;
}

/* A weighted mean about each point, along the neighbour's mean delay, that shrinks as Wiener's. */
static void subtract(neighbours *n, const neighbour *other, size_t port, double snr,
                     sequence theirs[2][2], fade_cf *grid)
{
    const size_t count = n->n_points, plane = fade_lte_symbols(&n->cell) * n->n_subcarriers;
    float *powers = n->weights, *scales = powers + count + 2 * (size_t)REACH;
    fade_ramp(n->ramp, count, 0, -carg(other->turn[port]) / (2 * FADE_PI));
    for (size_t j = 0; j < count; j++) {
        powers[j + REACH] = fade_power(n->codes[j]);
    }
    for (size_t j = 0; j < count; j++) {
        /* A triangle's sum of squares is 2/3 of its height times its sum. */
        float sum = (float)(2.0 / 3 * REACH / snr) + REACH * powers[j + REACH];
        for (size_t i = 1; i < REACH; i++) {
            sum += (float)(REACH - i) * (powers[j + REACH - i] + powers[j + REACH + i]);
        }
        scales[j] = 1 / sum;
    }
    for (size_t rx = 0; rx < n->n_rx; rx++) {
        fade_cf *g = n->differences + rx * count;
        fade_multiply(n->smooth + REACH, g, n->ramp, count);
        for (size_t j = 0; j < count; j++) {
            fade_cf sum = REACH * n->smooth[j + REACH];
            for (size_t i = 1; i < REACH; i++) {
                sum += (float)(REACH - i) * (n->smooth[j + REACH - i] + n->smooth[j + REACH + i]);
            }
            g[j] = scales[j] * sum * conjf(n->ramp[j]);
        }
    }
    for (size_t j = 0; j < count; j++) {
        const point *p = &n->points[port][j];
        fade_cf *early = element(n, grid, 0, 0, p), *late = early + plane / 2;
        const fade_cf first = pilot_of(theirs, 0, p), second = pilot_of(theirs, 1, p);
        for (size_t rx = 0; rx < n->n_rx; rx++) {
            early[rx * plane] -= n->differences[rx * count + j] * first;
            late[rx * plane] -= n->differences[rx * count + j] * second;
        }
    }
}

static bool cancel(neighbours *n, neighbour *other, uint32_t subframe, sequence own[2][2],
                   fade_cf *grid)
{
    sequence theirs[2][2];
    bool cancelled = false;
    sequences_of(n, other->cell_id, subframe, theirs);
    for (size_t port = 0; port < n->n_ports; port++) {
        take_differences(n, port, own, grid);
        for (size_t j = 0; j < n->n_points; j++) {
            n->codes[j] = code_of(own, theirs, &n->points[port][j]);
        }
        const double snr = measure(n, other, port);
        if (snr > 0) {
            subtract(n, other, port, snr, theirs, grid);
            cancelled = true;
        }
    }
    other->idle_frames = cancelled ? 0 : other->idle_frames + 1;
    other->found = other->idle_frames < SEARCH_INTERVAL;
    return cancelled;
}

static void gather(neighbours *n, uint32_t subframe, sequence own[2][2], fade_cf *grid)
{
    for (size_t port = 0; port < n->n_ports; port++) {
        take_differences(n, port, own, grid);
        for (size_t rx = 0; rx < n->n_rx; rx++) {
            const fade_cf *d = n->differences + rx * n->n_points + n->first_searched;
            for (size_t j = 1; j < n->n_searched; j++) {
                n->products[subframe][port][j] += d[j] * conjf(d[j - 1]);
            }
        }
    }
}

/* Each term counts by its phase alone, so that a few strong ones cannot decide. */
static double detection_statistic(const neighbours *n, uint32_t cell_id,
                                  fade_cf phases[SUBFRAMES][PORTS][SEARCH_POINTS],
                                  sequence own[SUBFRAMES][2][2])
{
    fade_cf sum = 0;
    float squares = 0;
    for (uint32_t subframe = 0; subframe < SUBFRAMES; subframe++) {
        sequence theirs[2][2];
        if (phases[subframe][0][1] == 0) {
            continue;
        }
        sequences_of(n, cell_id, subframe, theirs);
        for (size_t port = 0; port < n->n_ports; port++) {
            fade_cf before = 0;
            for (size_t j = 0; j < n->n_searched; j++) {
                const fade_cf code =
                    code_of(own[subframe], theirs, &n->points[port][n->first_searched + j]);
                const fade_cf term = phases[subframe][port][j] * conjf(code) * before;
                sum += term;
                squares += fade_power(term);
                before = code;
            }
        }
    }
    return squares > 0 ? fade_power(sum) / squares : 0;
}

static bool is_known(const neighbours *n, uint32_t cell_id)
{
    bool known = cell_id == n->cell.cell_id;
    for (const neighbour *other = n->known; other < n->known + MAX_NEIGHBOURS; other++) {
        known = known || (other->found && other->cell_id == cell_id);
    }
    return known;
}

static bool search(const neighbours *n, neighbour *slot)
{
    fade_cf phases[SUBFRAMES][PORTS][SEARCH_POINTS];
    sequence own[SUBFRAMES][2][2];
    double best = DETECTION_LEVEL;
    for (uint32_t subframe = 0; subframe < SUBFRAMES; subframe++) {
        sequences_of(n, n->cell.cell_id, subframe, own[subframe]);
        for (size_t i = 0; i < (size_t)PORTS * SEARCH_POINTS; i++) {
            const fade_cf z = n->products[subframe][i / SEARCH_POINTS][i % SEARCH_POINTS];
            phases[subframe][i / SEARCH_POINTS][i % SEARCH_POINTS] = z != 0 ? z / cabsf(z) : 0;
        }
    }
    for (uint32_t id = n->cell.cell_id % 3; id < N_CELL_IDS; id += 3) {
        const double statistic = is_known(n, id) ? 0 : detection_statistic(n, id, phases, own);
        if (statistic > best) {
            best = statistic;
            *slot = (neighbour){.found = true, .cell_id = id};
        }
    }
    return slot->found;
}

bool neighbours_cancel(neighbours *n, uint32_t subframe, fade_cf *grid)
{
    sequence own[2][2];
    neighbour *vacant = NULL;
    bool cancelled = false;
    sequences_of(n, n->cell.cell_id, subframe, own);
    for (neighbour *other = n->known; other < n->known + MAX_NEIGHBOURS; other++) {
        vacant = other->found ? vacant : other;
        cancelled = (other->found && cancel(n, other, subframe, own, grid)) || cancelled;
    }
    const uint64_t age = n->n_frames++ % SEARCH_INTERVAL + 1;
    if (!vacant || age > SEARCH_FRAMES) {
        return cancelled;
    }
    if (age == 1) {
        memset(n->products, 0, sizeof n->products);
    }
    gather(n, subframe, own, grid);
    const bool early = n->n_frames == age && (age == 1 || age == 2 || age == 4);
    if ((early || age == SEARCH_FRAMES) && search(n, vacant)) {
        n->n_frames = 0;
        cancelled = cancel(n, vacant, subframe, own, grid) || cancelled;
    }
    return cancelled;
}
