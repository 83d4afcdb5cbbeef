/* Two copies of a path, a lag apart, give the power a ripple along frequency. It needs no phase,
 * and so no alignment. Two, three or four antennas give lags of 100, 200 or 400 ns: IEEE
 * 802.11-2020, tables 19-9 and 19-10. */
#include "shifts.h"

#include <fadescope/dsp.h>
#include <math.h>

#define LAG_STEP_S 100e-9

enum {
    N_LAGS = 7,   /* from one step up; those that no sender uses show the room and the noise */
    N_PROBES = 3, /* just under a lag, on it, and just over */
    LAG_100 = 0,
    LAG_200 = 1,
    LAG_400 = 3,
    MEMORY_SNAPSHOTS = 32,
};

/* Two equal copies give 0.5, and two that are 10 dB apart give 0.29. */
#define MIN_RIPPLE 0.3
/* Copies 16 dB apart count too, if their ripple is three times that of the lags around. A sender
 * may shift only some of its packets, so this is asked of each, and two must show it. */
#define MIN_LONE_RIPPLE 0.15
#define MIN_PROMINENCE 3.0
/* Where each antenna happens to hear another copy, there is little ripple. But no room gives strong
 * antennas mean delays that lie this far apart. */
#define MIN_DELAY_GAP_S 130e-9

typedef struct {
    double at[N_LAGS][N_PROBES];
} depths;

struct shift_finder {
    const band *band;
    size_t n_snapshots;
    fade_cf *probes; /* [lag][probe][subcarrier] */
    fade_cf *ripple;
    depths mean;
    uint32_t recent; /* a bit for each snapshot in memory that showed shifts by itself */
};

shift_finder *shift_finder_create(fade_arena *arena, const band *b)
{
    shift_finder *f = fade_arena_alloc(arena, 1, sizeof *f);
    fade_cf *probes = fade_arena_alloc(arena, (size_t)N_LAGS * N_PROBES * b->width, sizeof *probes);
    fade_cf *ripple = fade_arena_alloc(arena, b->width, sizeof *ripple);
    if (arena->failed) {
        return NULL;
    }
    *f = (shift_finder){.band = b, .probes = probes, .ripple = ripple};
    /* Half of what the band resolves. */
    const double aside_s = 0.5 / fmax(band_span_hz(b), 1);
    for (size_t lag = 0; lag < N_LAGS; lag++) {
        for (size_t probe = 0; probe < N_PROBES; probe++) {
            const double lag_s = (double)(lag + 1) * LAG_STEP_S + ((double)probe - 1) * aside_s;
            for (size_t k = 0; k < b->width; k++) {
                *probes++ = fade_turn(b->freqs_hz[k] * lag_s);
            }
        }
    }
    return f;
}

static bool peaks(const depths *d, size_t lag, double least)
{
    const double *probes = d->at[lag];
    return probes[1] > least && probes[1] > probes[0] && probes[1] > probes[2];
}

static bool stands_alone(const depths *d, size_t lag)
{
    const double around = fmax(fmax(d->at[lag - 1][1], d->at[lag + 1][1]), d->at[N_LAGS - 1][1]);
    return peaks(d, lag, fmax(MIN_LONE_RIPPLE, MIN_PROMINENCE * around));
}

/* Among the first stream's antennas that have a quarter of the mean power or more. */
static bool delays_lie_apart(const band *b, const fade_cf *snapshot)
{
    const double least = fade_energy(snapshot, b->n_rx * b->width) / (double)(4 * b->n_rx);
    /* Below this correlation of neighbours, a mean delay is mostly noise. */
    const double min_coherence = 0.6;
    double complex first = 0;
    double earliest = 0, latest = 0;
    for (const fade_cf *h = snapshot; h < snapshot + b->n_rx * b->width; h += b->width) {
        double complex lagged = 0;
        for (size_t k = 1; k < b->width; k++) {
            const bool are_neighbours = b->freqs_hz[k] - b->freqs_hz[k - 1] == b->spacing_hz;
            lagged += are_neighbours ? (double complex)h[k] * conjf(h[k - 1]) : 0;
        }
        const double energy = fade_energy(h, b->width);
        if (energy > least && cabs(lagged) > min_coherence * energy) {
            first = first == 0 ? lagged : first;
            earliest = fmin(earliest, carg(lagged * conj(first)));
            latest = fmax(latest, carg(lagged * conj(first)));
        }
    }
    return latest - earliest > 2 * FADE_PI * b->spacing_hz * MIN_DELAY_GAP_S;
}

void look_for_shifts(shift_finder *f, const fade_cf *snapshot)
{
    const band *b = f->band;
    const double energy = fade_energy(snapshot, band_links(b) * b->width);
    if (!(energy > 0)) {
        return;
    }
    depths now = {{{0}}};
    for (size_t link = 0; link < band_links(b); link++) {
        const fade_cf *h = snapshot + link * b->width;
        const double mean = fade_energy(h, b->width) / (double)b->width;
        for (size_t k = 0; k < b->width; k++) {
            f->ripple[k] = (float)((fade_power(h[k]) - mean) / energy);
        }
        for (size_t i = 0; i < (size_t)N_LAGS * N_PROBES; i++) {
            now.at[i / N_PROBES][i % N_PROBES] +=
                cabsf(fade_dot(f->ripple, f->probes + i * b->width, b->width));
        }
    }
    f->recent = f->recent << 1 | (stands_alone(&now, LAG_200) || stands_alone(&now, LAG_400) ||
                                  delays_lie_apart(b, snapshot));
    f->n_snapshots += f->n_snapshots < MEMORY_SNAPSHOTS;
    for (size_t i = 0; i < (size_t)N_LAGS * N_PROBES; i++) {
        double *mean = &f->mean.at[i / N_PROBES][i % N_PROBES];
        *mean += (now.at[i / N_PROBES][i % N_PROBES] - *mean) / (double)f->n_snapshots;
    }
}

bool has_cyclic_shifts(const shift_finder *f)
{
    return __builtin_popcount(f->recent) >= 2 || peaks(&f->mean, LAG_100, MIN_RIPPLE) ||
           peaks(&f->mean, LAG_200, MIN_RIPPLE) || peaks(&f->mean, LAG_400, MIN_RIPPLE);
}
