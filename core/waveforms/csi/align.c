#include "align.h"

#include <fadescope/channel_state.h>
#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum {
    REFERENCE_SNAPSHOTS = 4, /* that the reference remembers: few, since the channel moves */
    OVERSAMPLING = 4,        /* of the search, so that Newton's method starts on the main lobe */
    FINEST_GRID = 8,         /* parts of the spacing, for frequencies that lie on no grid */
    MAX_SEARCH_BINS = 1 << 22,
    NEWTON_STEPS = 2,
    MIN_JUMPS = 4, /* before unknown equipment is taken to jump */
};

/* An antenna has jumped when its phase alone has changed: its response still correlates this well
 * with the reference, and its share of the power is within 1.5 dB. */
#define MIN_LIKENESS 0.85
#define MAX_POWER_RATIO 1.41
/* In turns: 45 degrees, and 20 from a multiple of the card's own jump. */
#define MIN_JUMP 0.125
#define JUMP_TOLERANCE 0.055
/* Of the snapshots. Fewer are passers-by. */
#define MIN_JUMP_RATE 0.05

typedef struct {
    fade_cf match; /* with the reference */
    double power, reference_power;
} antenna;

struct aligner {
    fade_arena arena;
    const band *band;
    double quantum_turns;
    bool card_jumps;
    uint64_t n_aligned, n_seen, n_jumps, n_whole_jumps;
    fade_fft *fft;
    size_t n_bins;
    double grid_hz;
    uint32_t *bin_of;
    fade_cf *reference, *products, *turning, *spectrum, *response;
    float *profile;
    antenna *antennas;
};

static double grid_of(const band *b)
{
    double grid_hz = b->spacing_hz;
    for (size_t k = 1; k < b->width; k++) {
        grid_hz = fmin(grid_hz, b->freqs_hz[k] - b->freqs_hz[k - 1]);
    }
    bool fits = grid_hz >= b->spacing_hz / FINEST_GRID;
    for (size_t k = 1; k < b->width && fits; k++) {
        fits = fabs(remainder(b->freqs_hz[k] - b->freqs_hz[0], grid_hz)) <
               b->spacing_hz / (2 * FINEST_GRID);
    }
    return fits ? grid_hz : b->spacing_hz / FINEST_GRID;
}

aligner *aligner_create(const band *b, uint32_t flags)
{
    fade_arena arena = {0};
    aligner *a = fade_arena_alloc(&arena, 1, sizeof *a);
    if (!a) {
        return NULL;
    }
    *a = (aligner){.arena = arena,
                   .band = b,
                   .quantum_turns = flags & FADE_STATE_HALF_TURNS ? 0.5 : 0.25,
                   .card_jumps = flags & (FADE_STATE_HALF_TURNS | FADE_STATE_QUARTER_TURNS),
                   .grid_hz = b->width > 1 ? grid_of(b) : 1};
    a->n_bins = fade_fft_size(
        (size_t)fmin(OVERSAMPLING * (band_span_hz(b) / a->grid_hz + 1), MAX_SEARCH_BINS));
    a->bin_of = fade_arena_alloc(&a->arena, b->width, sizeof *a->bin_of);
    a->reference = fade_arena_alloc(&a->arena, band_links(b) * b->width, sizeof(fade_cf));
    a->products = fade_arena_alloc(&a->arena, b->n_rx * b->width, sizeof(fade_cf));
    a->turning = fade_arena_alloc(&a->arena, b->width, sizeof(fade_cf));
    a->spectrum = fade_arena_alloc(&a->arena, a->n_bins, sizeof(fade_cf));
    a->response = fade_arena_alloc(&a->arena, a->n_bins, sizeof(fade_cf));
    a->profile = fade_arena_alloc(&a->arena, a->n_bins, sizeof *a->profile);
    a->antennas = fade_arena_alloc(&a->arena, b->n_rx, sizeof *a->antennas);
    a->fft = fade_fft_create(a->n_bins, FADE_FFT_INVERSE);
    if (a->arena.failed || !a->fft) {
        aligner_destroy(a);
        return NULL;
    }
    for (size_t k = 0; k < b->width; k++) {
        a->bin_of[k] = (uint32_t)fmod(round((b->freqs_hz[k] - b->freqs_hz[0]) / a->grid_hz),
                                      (double)a->n_bins);
    }
    return a;
}

void aligner_destroy(aligner *a)
{
    if (a) {
        fade_fft_destroy(a->fft);
        fade_arena_free(&a->arena);
    }
}

void aligner_restart(aligner *a)
{
    a->n_aligned = 0;
}

bool antennas_jump(const aligner *a)
{
    return a->card_jumps
               ? a->n_whole_jumps > 0
               : a->n_jumps >= MIN_JUMPS && (double)a->n_jumps > MIN_JUMP_RATE * (double)a->n_seen;
}

/* The snapshot, at unit power, against the reference; the first, against a path at delay 0. */
static void correlate(aligner *a, const fade_cf *snapshot, float scale)
{
    const band *b = a->band;
    const size_t plane = b->n_rx * b->width;
    for (size_t i = 0; i < plane; i++) {
        a->products[i] = a->n_aligned ? 0 : scale * snapshot[i];
    }
    for (size_t tx = 0; a->n_aligned && tx < b->n_tx; tx++) {
        for (size_t i = 0; i < plane; i++) {
            a->products[i] +=
                scale * snapshot[tx * plane + i] * conjf(a->reference[tx * plane + i]);
        }
    }
}

/* The antennas add in power, so that a jump of one cannot cancel the others. */
static double search(aligner *a)
{
    const band *b = a->band;
    memset(a->profile, 0, a->n_bins * sizeof *a->profile);
    for (size_t rx = 0; rx < b->n_rx; rx++) {
        memset(a->spectrum, 0, a->n_bins * sizeof *a->spectrum);
        for (size_t k = 0; k < b->width; k++) {
            a->spectrum[a->bin_of[k]] += a->products[rx * b->width + k];
        }
        fade_fft_run(a->fft, a->spectrum, a->response);
        for (size_t i = 0; i < a->n_bins; i++) {
            a->profile[i] += fade_power(a->response[i]);
        }
    }
    const size_t reach = (size_t)((double)a->n_bins * a->grid_hz / b->spacing_hz / 2);
    size_t best = 0;
    for (size_t i = 1; i < a->n_bins; i++) {
        best =
            (i <= reach || a->n_bins - i <= reach) && a->profile[i] > a->profile[best] ? i : best;
    }
    return remainder((double)best / (double)a->n_bins, 1) / a->grid_hz;
}

static void set_turning(aligner *a, double delay_s)
{
    for (size_t k = 0; k < a->band->width; k++) {
        a->turning[k] = fade_turn(a->band->freqs_hz[k] * delay_s);
    }
}

/* One step of Newton's method towards the peak of the same profile. */
static double refine(aligner *a, double delay_s)
{
    const band *b = a->band;
    const double span_hz = band_span_hz(b), centre_hz = b->freqs_hz[0] + span_hz / 2;
    double slope = 0, curvature = 0;
    set_turning(a, delay_s);
    for (size_t rx = 0; rx < b->n_rx; rx++) {
        double complex moments[3] = {0};
        for (size_t k = 0; k < b->width; k++) {
            const double complex term = a->products[rx * b->width + k] * a->turning[k];
            const double omega = 2 * FADE_PI * (b->freqs_hz[k] - centre_hz);
            moments[0] += term;
            moments[1] += omega * term;
            moments[2] += omega * omega * term;
        }
        slope -= cimag(moments[1] * conj(moments[0]));
        curvature += creal(moments[2] * conj(moments[0]) - moments[1] * conj(moments[1]));
    }
    const double longest_s = 1 / (OVERSAMPLING * span_hz);
    return delay_s + (curvature > 0 ? fmax(-longest_s, fmin(slope / curvature, longest_s)) : 0);
}

static void turn_antenna(const band *b, fade_cf *values, size_t rx, fade_cf turn)
{
    for (size_t link = rx; link < band_links(b); link += b->n_rx) {
        for (size_t k = 0; k < b->width; k++) {
            values[link * b->width + k] *= turn;
        }
    }
}

static bool is_steady(const antenna *x)
{
    const double ratio = x->power / x->reference_power;
    return cabsf(x->match) > MIN_LIKENESS * sqrt(x->power * x->reference_power) &&
           ratio < MAX_POWER_RATIO && ratio > 1 / MAX_POWER_RATIO;
}

static void follow_jumps(aligner *a, fade_cf *snapshot, float scale)
{
    const band *b = a->band;
    const antenna *anchor = a->antennas;
    for (size_t rx = 0; rx < b->n_rx; rx++) {
        antenna *x = &a->antennas[rx];
        x->power = x->reference_power = 0;
        for (size_t link = rx; link < band_links(b); link += b->n_rx) {
            x->power += (double)scale * scale * fade_energy(snapshot + link * b->width, b->width);
            x->reference_power += fade_energy(a->reference + link * b->width, b->width);
        }
        anchor = cabsf(x->match) > cabsf(anchor->match) ? x : anchor;
    }
    /* Unknown equipment must first show that its jumps are all quarter turns. */
    const bool mends =
        a->card_jumps || (antennas_jump(a) && a->n_whole_jumps >= a->n_jumps - a->n_jumps / 8);
    bool jumped = false, whole = true;
    for (size_t rx = 0; rx < b->n_rx && is_steady(anchor); rx++) {
        antenna *x = &a->antennas[rx];
        const double turns = cargf(x->match * conjf(anchor->match)) / (2 * FADE_PI);
        const double rest = remainder(turns, a->quantum_turns);
        if (!is_steady(x) || fabs(turns) < MIN_JUMP) {
            continue;
        }
        const bool is_whole = fabs(rest) < JUMP_TOLERANCE, turns_back = mends && is_whole;
        /* Otherwise the reference follows, and the snapshot stays as it was measured. */
        turn_antenna(b, turns_back ? snapshot : a->reference, rx,
                     fade_turn(turns_back ? rest - turns : turns));
        x->match *= fade_turn(turns_back ? rest - turns : -turns);
        jumped = true;
        whole = whole && is_whole;
    }
    a->n_seen++;
    a->n_jumps += jumped;
    a->n_whole_jumps += jumped && whole;
}

void align(aligner *a, fade_cf *snapshot)
{
    const band *b = a->band;
    const size_t count = band_links(b) * b->width;
    const double power = fade_energy(snapshot, count) / (double)count;
    if (!(power > 1e-60)) {
        return;
    }
    const float scale = (float)(1 / sqrt(power));
    correlate(a, snapshot, scale);
    double delay_s = b->width > 1 ? search(a) : 0;
    for (size_t i = 0; i < NEWTON_STEPS && b->width > 1; i++) {
        delay_s = refine(a, delay_s);
    }
    set_turning(a, -delay_s);
    for (size_t rx = 0; rx < b->n_rx; rx++) {
        a->antennas[rx].match = fade_dot(a->products + rx * b->width, a->turning, b->width);
    }
    if (a->n_aligned) {
        follow_jumps(a, snapshot, scale);
    }
    fade_cf sum = 0;
    for (size_t rx = 0; rx < b->n_rx; rx++) {
        sum += a->antennas[rx].match;
    }
    const fade_cf phase = cabsf(sum) > 0 ? sum / cabsf(sum) : 1;
    a->n_aligned++;
    const float weight = 1 / fminf((float)a->n_aligned, REFERENCE_SNAPSHOTS);
    for (size_t i = 0; i < count; i += b->width) {
        for (size_t k = 0; k < b->width; k++) {
            snapshot[i + k] *= conjf(a->turning[k] * phase);
            a->reference[i + k] += weight * (scale * snapshot[i + k] - a->reference[i + k]);
        }
    }
}
