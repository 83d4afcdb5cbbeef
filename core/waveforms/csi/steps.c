/* A line through the subcarriers on each side of a boundary gives two values for the channel there.
 * They agree through any fade, where the phase alone also jumps. At a step they differ by a turn.
 */
#include "steps.h"

#include <fadescope/dsp.h>
#include <math.h>

enum {
    SIDE = 4, /* subcarriers behind each line */
    MIN_WIDTH = 24,
    SURVEY_SNAPSHOTS = 32,
    MAX_GAP = 12, /* spacings, as between two 20 MHz channels; a line reaches no further */
};

/* Of the two values' power: 45 degrees apart, they differ by 0.29 of it. */
#define MIN_DIFFERENCE 0.29
/* The share of that difference which a turn may leave unexplained. */
#define MAX_REMAINDER 0.15
/* How far the difference of the two neighbours at a step exceeds those of the pairs beside it. */
#define MIN_SHARPNESS 4.0
/* In turns, 15 degrees. A step so near a quarter turn is one. */
#define QUARTER_TOLERANCE 0.042

/* Sums over links and snapshots, for the boundary after a subcarrier. */
typedef struct {
    double complex cross;
    double power, neighbours;
    double beside[2]; /* the same difference, of the pairs as far apart just below and above */
    double turns;     /* of the step there, or 0 */
} boundary;

struct step_finder {
    const band *band;
    size_t n_snapshots, n_rows;
    bool has_steps;
    boundary *boundaries;
    fade_cf *row, *correction;
    double *scratch;
    phase_step latest;
};

step_finder *step_finder_create(fade_arena *arena, const band *b)
{
    step_finder *f = b->width >= MIN_WIDTH ? fade_arena_alloc(arena, 1, sizeof *f) : NULL;
    if (f) {
        *f = (step_finder){.band = b,
                           .boundaries = fade_arena_alloc(arena, b->width, sizeof(boundary)),
                           .row = fade_arena_alloc(arena, b->width, sizeof(fade_cf)),
                           .correction = fade_arena_alloc(arena, b->width, sizeof(fade_cf)),
                           .scratch = fade_arena_alloc(arena, b->width, sizeof(double))};
    }
    return arena->failed ? NULL : f;
}

/* The least-squares line through SIDE values, at `at_hz`. */
static double complex extrapolate(const double *freqs_hz, const fade_cf *values, double at_hz)
{
    double mean_hz = 0, spread = 0;
    double complex mean = 0, moment = 0;
    for (size_t i = 0; i < SIDE; i++) {
        mean_hz += freqs_hz[i] / SIDE;
        mean += values[i] / SIDE;
    }
    for (size_t i = 0; i < SIDE; i++) {
        spread += (freqs_hz[i] - mean_hz) * (freqs_hz[i] - mean_hz);
        moment += (freqs_hz[i] - mean_hz) * values[i];
    }
    return mean + moment * ((at_hz - mean_hz) / spread);
}

/* Without its mean delay, the channel is as near a line as it can be. */
static void flatten(step_finder *f, const fade_cf *link, float scale)
{
    const band *b = f->band;
    double complex lagged = 0;
    for (size_t k = 1; k < b->width; k++) {
        if (fabs(b->freqs_hz[k] - b->freqs_hz[k - 1] - b->spacing_hz) < b->spacing_hz / 4) {
            lagged += (double complex)link[k] * conjf(link[k - 1]);
        }
    }
    const double turns_per_hz = carg(lagged) / (2 * FADE_PI * b->spacing_hz);
    for (size_t k = 0; k < b->width; k++) {
        f->row[k] = scale * link[k] * fade_turn(-turns_per_hz * b->freqs_hz[k]);
    }
}

static void survey(step_finder *f, const fade_cf *snapshot)
{
    const band *b = f->band;
    const double energy = fade_energy(snapshot, band_links(b) * b->width);
    for (size_t link = 0; link < band_links(b) && energy > 1e-60; link++, f->n_rows++) {
        flatten(f, snapshot + link * b->width, (float)(1 / sqrt(energy)));
        for (size_t k = 0; k + 1 < b->width; k++) {
            boundary *at = &f->boundaries[k];
            at->neighbours += fade_power(f->row[k + 1] - f->row[k]);
            const size_t gap = (size_t)fmax(
                1, fmin(round((b->freqs_hz[k + 1] - b->freqs_hz[k]) / b->spacing_hz), MAX_GAP));
            at->beside[0] += fade_power(f->row[k] - f->row[k > gap ? k - gap : 0]);
            at->beside[1] += fade_power(
                f->row[k + 1 + gap < b->width ? k + 1 + gap : b->width - 1] - f->row[k + 1]);
            if (k + 1 >= SIDE && k + SIDE < b->width) {
                const double middle_hz = (b->freqs_hz[k] + b->freqs_hz[k + 1]) / 2;
                const double complex below =
                    extrapolate(b->freqs_hz + k + 1 - SIDE, f->row + k + 1 - SIDE, middle_hz);
                const double complex above =
                    extrapolate(b->freqs_hz + k + 1, f->row + k + 1, middle_hz);
                at->cross += above * conj(below);
                at->power += creal(above * conj(above) + below * conj(below));
            }
        }
    }
}

static double difference(const boundary *at)
{
    return at->power - 2 * creal(at->cross);
}

static bool is_step(const step_finder *f, size_t k, double limit)
{
    const boundary *at = &f->boundaries[k];
    const double beside =
        fmax(fmax(at->beside[0], at[-2].neighbours), fmax(at->beside[1], at[2].neighbours));
    return f->band->freqs_hz[k + 1] - f->band->freqs_hz[k] <
               (MAX_GAP + 0.5) * f->band->spacing_hz &&
           difference(at) > fmax(limit, MIN_DIFFERENCE * at->power) &&
           at->power - 2 * cabs(at->cross) < MAX_REMAINDER * difference(at) &&
           at->neighbours > MIN_SHARPNESS * beside;
}

/* Returns whether a step is new. */
static bool decide(step_finder *f)
{
    const band *b = f->band;
    const size_t first = SIDE - 1, end = b->width - SIDE;
    for (size_t k = first; k < end; k++) {
        f->scratch[k - first] = difference(&f->boundaries[k]);
    }
    /* Noise in one row passes 40 times its median once in 10^12 boundaries. */
    const double limit = (10 + 30 / (double)f->n_rows) * fade_median(f->scratch, end - first);
    bool is_new = false;
    double total_turns = 0;
    f->has_steps = false;
    for (size_t k = 0; k < b->width; k++) {
        boundary *at = &f->boundaries[k];
        f->correction[k] = fade_turn(-total_turns);
        if (k < first || k >= end || !is_step(f, k, limit)) {
            at->turns = 0;
            continue;
        }
        const double turns = carg(at->cross) / (2 * FADE_PI), rest = remainder(turns, 0.25);
        const bool was_known = at->turns != 0;
        at->turns = fabs(rest) < QUARTER_TOLERANCE ? turns - rest : turns;
        f->latest = was_known || is_new ? f->latest : (phase_step){b->freqs_hz[k + 1], at->turns};
        is_new = is_new || !was_known;
        f->has_steps = true;
        total_turns += at->turns;
    }
    return is_new;
}

const phase_step *remove_steps(step_finder *f, fade_cf *snapshot)
{
    const band *b = f->band;
    bool is_new = false;
    if (f->n_snapshots < SURVEY_SNAPSHOTS) {
        survey(f, snapshot);
        f->n_snapshots++;
        is_new = f->n_rows && (f->n_snapshots & (f->n_snapshots - 1)) == 0 && decide(f);
    }
    for (size_t link = 0; link < band_links(b) && f->has_steps; link++) {
        fade_multiply(snapshot + link * b->width, snapshot + link * b->width, f->correction,
                      b->width);
    }
    return is_new ? &f->latest : NULL;
}
