/* Code acquisition: the correlation's power, over delay and carrier offset. */
#include "dsss.h"
#include "frontend/code_match.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <string.h>

enum { ANTENNAS = 4, MAX_OFFSETS = 1024 };
/* Pilot periods by which a match is judged, and the fewest chips that leave enough to judge by. */
enum { MATCHED_PERIODS = 8, SHORTEST_MATCHED = 31 };

typedef struct {
    fade_arena arena;
    const search *s;
    const dsss_keys *keys;
    uint32_t antennas[ANTENNAS], n_antennas;
    size_t size, n_periods;
    fade_cf *chips; /* [rx][period][chip] */
    fade_cf *mixer, *in, *out, *peaks;
    double *power;
    fade_fft *forward, *inverse;
} dsss_search;

/* Leaves one period's correlation in d->out. */
static void correlate(dsss_search *d, size_t antenna, size_t period)
{
    const size_t size = d->size;
    const fade_cf *chips = d->chips + (d->antennas[antenna] * d->n_periods + period) * size;
    for (size_t i = 0; i < size; i++) {
        d->in[i] = chips[i] * d->mixer[i];
    }
    fade_fft_run(d->forward, d->in, d->out);
    for (size_t k = 0; k < size; k++) {
        const size_t bin = k < size / 2 ? k + size - size / 2 : k - size / 2;
        d->in[bin] = d->out[bin] * conjf(d->s->signal->code_spectrum[k]);
    }
    fade_fft_run(d->inverse, d->in, d->out);
}

/* Fills d->power, and returns the delay of its peak. */
static size_t try_offset(dsss_search *d, double cfo_turns)
{
    fade_ramp(d->mixer, d->size, 0, -cfo_turns);
    memset(d->power, 0, d->size * sizeof *d->power);
    for (size_t row = 0; row < d->n_antennas * d->n_periods; row++) {
        correlate(d, row / d->n_periods, row % d->n_periods);
        for (size_t m = 0; m < d->size; m++) {
            d->power[m] += fade_power(d->out[m]);
        }
    }
    size_t peak = 0;
    for (size_t m = 1; m < d->size; m++) {
        peak = d->power[m] > d->power[peak] ? m : peak;
    }
    return peak;
}

/* Over all paths, since the peak alone may be where their sidelobes meet. */
static double sharpness(dsss_search *d, double cfo_turns)
{
    try_offset(d, cfo_turns);
    double sum = 0;
    for (size_t m = 0; m < d->size; m++) {
        sum += d->power[m] * d->power[m];
    }
    return sqrt(sum);
}

static void read_from(dsss_search *d, int64_t first)
{
    const size_t count = d->n_periods * d->size;
    samples_read(d->s->samples, first, count, NULL, d->chips, count);
}

/* Periods start at the code by now, so the offset turns its chips evenly. Before, a code that
 * straddled two periods could favour an offset that is wrong by a turn in each period. */
static double refine_offset(dsss_search *d, double coarse_turns, double step)
{
    double best = 0, cfo_turns = coarse_turns;
    for (int32_t i = -5; i <= 5; i++) {
        const double power = sharpness(d, coarse_turns + i * step);
        cfo_turns = power > best ? coarse_turns + i * step : cfo_turns;
        best = fmax(best, power);
    }
    for (int32_t pass = 0; pass < 3; pass++) {
        const double left = sharpness(d, cfo_turns - step), right = sharpness(d, cfo_turns + step);
        const double bend = 2 * sharpness(d, cfo_turns) - left - right;
        cfo_turns += bend > 1e-3 * left ? step * fmax(-1, fmin(1, (right - left) / (2 * bend))) : 0;
    }
    return cfo_turns;
}

/* Pilot periods are those whose phase moves steadily, which also gives the exact offset. */
static void find_pilots(dsss_search *d, timing *where)
{
    const size_t stride = (size_t)d->keys->data_periods + 1;
    const size_t peak = try_offset(d, where->cfo_turns);
    for (size_t row = 0; row < d->n_antennas * d->n_periods; row++) {
        correlate(d, row / d->n_periods, row % d->n_periods);
        d->peaks[row] = d->out[peak];
    }
    double complex best = 0;
    size_t best_phase = 0;
    for (size_t phase = 0; phase < stride; phase++) {
        double complex sum = 0;
        for (size_t a = 0; a < d->n_antennas; a++) {
            const fade_cf *x = d->peaks + a * d->n_periods;
            for (size_t p = phase; p + stride < d->n_periods; p += stride) {
                sum += x[p + stride] * conjf(x[p]);
            }
        }
        best_phase = cabs(sum) > cabs(best) ? phase : best_phase;
        best = cabs(sum) > cabs(best) ? sum : best;
    }
    const double span = (double)(stride * d->size);
    const double turns = carg(best) / (2 * FADE_PI) - where->cfo_turns * span;
    where->cfo_turns += (turns - rint(turns)) / span;
    where->start += (double)(best_phase * d->size);
}

static bool acquire(dsss_search *d, timing *where)
{
    const double step = 0.4 / (double)d->keys->code.count;
    const int32_t reach =
        (int32_t)fmin(d->s->max_cfo_hz / d->s->samples->rate_hz / step + 0.5, MAX_OFFSETS);
    double best = 0, mean = 0;
    read_from(d, d->s->first);
    for (int32_t i = -reach; i <= reach; i++) {
        const size_t peak = try_offset(d, i * step);
        if (d->power[peak] > best) {
            best = d->power[peak];
            *where = (timing){
                .start = (double)d->s->first + (double)peak, .scale = 1, .cfo_turns = i * step};
            mean = fade_median(d->power, d->size);
        }
    }
    /* The Chernoff bound on a mean of exponentials; antennas may share their noise. */
    const double ratio = best / mean, rows = (double)d->n_periods * sqrt(d->n_antennas);
    if (!(best > 0) || (mean > 0 && rows * (ratio - 1 - log(ratio)) <
                                        log(1e6 * (double)d->size * (2 * reach + 1)))) {
        return false;
    }
    read_from(d, (int64_t)where->start);
    where->cfo_turns = refine_offset(d, where->cfo_turns, step / 2);
    find_pilots(d, where);
    return true;
}

/* A code that was sent at another rate, or shaped, may still give a clear peak at a wrong offset.
 */
static fade_status check_match(dsss_search *d, const timing *where, fade_error *refusal,
                               fade_error *err)
{
    const size_t size = d->size, stride = (size_t)d->keys->data_periods + 1;
    const double held = (double)d->s->first + (double)d->s->count - where->start;
    const size_t n_rows = (size_t)fmin(MATCHED_PERIODS, fmax(held, 0) / (double)(stride * size));
    if (size < SHORTEST_MATCHED || 2 * (size_t)d->keys->window_chips > size) {
        return FADE_OK;
    }
    /* The last few samples of a recording must not overturn the verdict on the rest. */
    if (n_rows < MATCHED_PERIODS && refusal->code) {
        return fade_error_set(err, FADE_AGAIN, "%s", refusal->message);
    }
    if (n_rows < 2) {
        return FADE_OK;
    }
    fade_cf *rows = fade_arena_alloc(&d->arena, n_rows * size, sizeof *rows);
    code_matcher *matcher =
        code_matcher_create(d->s->signal->code_spectrum, size, size,
                            fmax((double)d->keys->window_chips, (double)size / 4));
    if (!rows || !matcher) {
        code_matcher_destroy(matcher);
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
    }
    fade_ramp(d->mixer, size, 0, -where->cfo_turns);
    for (size_t row = 0; row < n_rows; row++) {
        samples_read(d->s->samples, (int64_t)where->start + (int64_t)(row * stride * size), size,
                     d->mixer, d->chips, size);
        fade_fft_run(d->forward, d->chips + d->antennas[0] * size, d->out);
        for (size_t k = 0; k < size; k++) {
            rows[row * size + k] = d->out[(k + size - size / 2) % size];
        }
    }
    const code_match match = code_matcher_run(matcher, rows, n_rows);
    code_matcher_destroy(matcher);
    *refusal = (fade_error){0};
    if (match.repeating == 0 || match.repeating < WORST_MISMATCH * match.explained) {
        return FADE_OK;
    }
    const double explained = fmax(match.explained, 0);
    fade_error_set(refusal, FADE_AGAIN,
                   "a signal resembles the code, which explains only %.0f%% of it; for a shaped "
                   "code, or several samples to a chip, use the type sounding",
                   100 * explained / (explained + match.repeating));
    return fade_error_set(err, FADE_AGAIN, "%s", refusal->message);
}

fade_status search_dsss(void *user, const search *s, timing *found, fade_error *err)
{
    dsss_finder *finder = user;
    const dsss_keys *keys = finder->keys;
    dsss_search d = {.s = s, .keys = keys, .size = s->signal->fft_size};
    const size_t enough = SEARCH_PILOT_PERIODS * ((size_t)keys->data_periods + 1);
    d.n_periods = s->count / d.size < enough ? s->count / d.size : enough;
    d.n_antennas = strongest_antennas(s->samples, ANTENNAS, d.antennas);
    d.chips = fade_arena_alloc(&d.arena, d.n_periods * d.size * s->samples->n_rx, sizeof(fade_cf));
    d.peaks = fade_arena_alloc(&d.arena, d.n_periods * ANTENNAS, sizeof(fade_cf));
    d.mixer = fade_arena_alloc(&d.arena, d.size, sizeof(fade_cf));
    d.in = fade_arena_alloc(&d.arena, d.size, sizeof(fade_cf));
    d.out = fade_arena_alloc(&d.arena, d.size, sizeof(fade_cf));
    d.power = fade_arena_alloc(&d.arena, d.size, sizeof(double));
    d.forward = fade_fft_create(d.size, FADE_FFT_FORWARD);
    d.inverse = fade_fft_create(d.size, FADE_FFT_INVERSE);
    const bool ready = !d.arena.failed && d.forward && d.inverse;
    const bool acquired = ready && acquire(&d, found);
    const fade_status status =
        acquired ? check_match(&d, found, &finder->refusal, err) : FADE_AGAIN;
    fade_fft_destroy(d.forward);
    fade_fft_destroy(d.inverse);
    fade_arena_free(&d.arena);
    if (!ready) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the search");
    }
    if (acquired) {
        return status;
    }
    return fade_error_set(err, FADE_AGAIN,
                          "searched for the code of %zu chips, every %zu samples, within %.0f kHz "
                          "of the carrier",
                          keys->code.count, d.size, s->max_cfo_hz / 1e3);
}
