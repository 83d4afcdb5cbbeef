/* Two copies of a path, a lag apart, give the power a ripple along frequency. It needs no phase,
 * and so no alignment. */
#include "shifts.h"

#include <fadescope/dsp.h>
#include <math.h>

/* Lags that two, three or four antennas give: IEEE 802.11-2020, tables 19-9 and 19-10. */
static const double lags_s[] = {100e-9, 200e-9, 400e-9};

enum {
    N_LAGS = FADE_COUNT(lags_s),
    N_PROBES = 3, /* just under a lag, on it, and just over */
    MEMORY_SNAPSHOTS = 32,
};

/* Two equal copies give 0.5, and two that are 10 dB apart give 0.29. */
#define MIN_RIPPLE 0.3

struct shift_finder {
    const band *band;
    size_t n_snapshots;
    fade_cf *probes; /* [lag][probe][subcarrier] */
    fade_cf *ripple;
    double depths[N_LAGS][N_PROBES];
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
    for (size_t i = 0; i < (size_t)N_LAGS * N_PROBES; i++) {
        const double lag_s = lags_s[i / N_PROBES] + ((double)(i % N_PROBES) - 1) * aside_s;
        for (size_t k = 0; k < b->width; k++) {
            probes[i * b->width + k] = fade_turn(b->freqs_hz[k] * lag_s);
        }
    }
    return f;
}

void look_for_shifts(shift_finder *f, const fade_cf *snapshot)
{
    const band *b = f->band;
    const double energy = fade_energy(snapshot, band_links(b) * b->width);
    if (!(energy > 0)) {
        return;
    }
    double depths[N_LAGS * N_PROBES] = {0};
    for (size_t link = 0; link < band_links(b); link++) {
        const fade_cf *h = snapshot + link * b->width;
        const double mean = fade_energy(h, b->width) / (double)b->width;
        for (size_t k = 0; k < b->width; k++) {
            f->ripple[k] = (float)((fade_power(h[k]) - mean) / energy);
        }
        for (size_t i = 0; i < FADE_COUNT(depths); i++) {
            depths[i] += cabsf(fade_dot(f->ripple, f->probes + i * b->width, b->width));
        }
    }
    f->n_snapshots += f->n_snapshots < MEMORY_SNAPSHOTS;
    for (size_t i = 0; i < FADE_COUNT(depths); i++) {
        double *mean = &f->depths[i / N_PROBES][i % N_PROBES];
        *mean += (depths[i] - *mean) / (double)f->n_snapshots;
    }
}

bool has_cyclic_shifts(const shift_finder *f)
{
    for (size_t lag = 0; lag < N_LAGS; lag++) {
        const double *d = f->depths[lag];
        if (d[1] > MIN_RIPPLE && d[1] > d[0] && d[1] > d[2]) {
            return true;
        }
    }
    return false;
}
