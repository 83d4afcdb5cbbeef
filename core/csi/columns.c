/* A channel that can be measured changes little from one column to the next. So a column is kept
 * unless it plainly breaks with neighbours that agree with each other; a fade, whose power sinks
 * gradually, stays. */
#include "columns.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>
#include <stdlib.h>

enum {
    MIN_COLUMNS = 16,    /* fewer cannot show what is usual */
    MIN_NOISE_ROWS = 16, /* noise then correlates by 0.25, half of MAX_NOISE_COHERENCE */
    LONGEST_JUNK = 3,    /* as at the centre of 40 MHz */
    LONGEST_GUARD = 11,  /* both guards of 802.11, side by side */
};

#define MAX_NOISE_COHERENCE 0.5
#define MIN_CHANNEL_COHERENCE 0.8
/* The step in power, 10 dB, between noise and the channel beside it. */
#define MIN_CLIFF 10.0
/* Of the usual power: what two neighbours must differ by to be a break. */
#define MIN_BREAK 0.25
/* -20 dB. A fade as deep is narrow, or has gentle sides. */
#define MAX_WEAK 0.01

/* Of each column, with the next. */
typedef struct {
    size_t count;
    uint32_t *column;
    double *power, *mismatch, *coherence, *scratch;
} survey;

static bool is_finite(fade_cf z)
{
    return fade_power(z) < 1e30F;
}

/* Rows come at any scale, with any delay. Returns how many are left. */
static size_t level_rows(fade_cf *rows, size_t n_rows, size_t width, const double *freqs_hz,
                         const survey *s)
{
    for (size_t k = 1; k < s->count; k++) {
        s->scratch[k - 1] = freqs_hz[s->column[k]] - freqs_hz[s->column[k - 1]];
    }
    const double spacing_hz = fade_median(s->scratch, s->count - 1);
    size_t kept = 0;
    for (size_t i = 0; i < n_rows; i++) {
        const fade_cf *row = rows + i * width;
        double complex slope = 0;
        bool finite = true;
        for (size_t k = 0; k < s->count; k++) {
            const fade_cf here = row[s->column[k]];
            const double complex product =
                k ? (double complex)here * conjf(row[s->column[k - 1]]) : 0;
            finite = finite && is_finite(here);
            slope += cabs(product) > 0 ? product / cabs(product) : 0;
            s->scratch[k] = is_finite(here) ? fade_power(here) : 0;
        }
        const double usual = fade_median(s->scratch, s->count);
        for (size_t k = 0; finite && usual > 0 && k < s->count; k++) {
            const double turns = carg(slope) / (2 * FADE_PI) * freqs_hz[s->column[k]] / spacing_hz;
            rows[kept * width + k] = row[s->column[k]] * fade_turn(-turns) / (float)sqrt(usual);
        }
        kept += finite && usual > 0;
    }
    return kept;
}

static void measure(const fade_cf *rows, size_t n_rows, size_t width, const survey *s)
{
    for (size_t k = 0; k < s->count; k++) {
        const size_t next = k + 1 < s->count ? k + 1 : k;
        double complex product = 0;
        double power = 0, next_power = 0;
        for (size_t i = 0; i < n_rows; i++) {
            const fade_cf *row = rows + i * width;
            product += (double complex)row[next] * conjf(row[k]);
            power += fade_power(row[k]);
            next_power += fade_power(row[next]);
        }
        s->power[k] = power;
        s->mismatch[k] = power + next_power - 2 * creal(product);
        s->coherence[k] = next > k ? cabs(product) / sqrt(power * next_power + 1e-300) : 0;
    }
}

static bool is_cliff(const survey *s, size_t inside, size_t outside)
{
    const double ratio = s->power[outside] / s->power[inside];
    return ratio > MIN_CLIFF || ratio < 1 / MIN_CLIFF;
}

static bool is_loose(const survey *s, size_t k)
{
    return s->coherence[k] < MAX_NOISE_COHERENCE &&
           (k == 0 || s->coherence[k - 1] < MAX_NOISE_COHERENCE);
}

/* Runs of columns that correlate with nothing, and whose power is far from the channel's. Chance
 * lets a few columns of noise correlate, so a run ends only at a sound channel. */
static void drop_noise(const survey *s, const double *freqs_hz, bool *usable)
{
    for (size_t first = 0, end = 0; first < s->count; first = end + 1) {
        size_t n_loose = 0;
        for (end = first; end < s->count && s->coherence[end] < MIN_CHANNEL_COHERENCE &&
                          (end == 0 || s->coherence[end - 1] < MIN_CHANNEL_COHERENCE);
             end++) {
            n_loose += is_loose(s, end);
        }
        const size_t length = end - first;
        if (length == 0 || length == s->count || 2 * n_loose <= length ||
            (length == 1 && freqs_hz[s->column[first]] != 0) ||
            (first > 0 && !is_cliff(s, first, first - 1)) ||
            (end < s->count && !is_cliff(s, end - 1, end))) {
            continue;
        }
        for (size_t k = first; k < end; k++) {
            usable[s->column[k]] = false;
        }
    }
}

/* Runs far under the channel's power that end in cliffs. A receiver's noise can be smoothed or have
 * spurs, and then it correlates. */
static void drop_weak(const survey *s, bool *usable)
{
    /* The level that a tenth of the columns reach, as a frame of 20 MHz does in 160; but more of
     * them than can be junk. */
    const size_t rank = s->count / 10 > MIN_COLUMNS - 1 ? s->count / 10 : MIN_COLUMNS - 1;
    for (size_t k = 0; k < s->count; k++) {
        s->scratch[k] = s->power[k];
    }
    qsort(s->scratch, s->count, sizeof *s->scratch, fade_ascending);
    const double limit = MAX_WEAK * s->scratch[s->count - 1 - rank];
    for (size_t first = 0, end = 0; first < s->count; first = end + 1) {
        for (end = first; end < s->count && s->power[end] < limit;) {
            end++;
        }
        const bool is_empty = end - first > LONGEST_JUNK &&
                              (first == 0 || is_cliff(s, first, first - 1)) &&
                              (end == s->count || is_cliff(s, end - 1, end));
        for (size_t k = first; is_empty && k < end; k++) {
            usable[s->column[k]] = false;
        }
    }
}

static double median_of(const survey *s, const double *values, const bool *usable)
{
    size_t count = 0;
    for (size_t k = 0; k + 1 < s->count; k++) {
        s->scratch[count] = values[k];
        count += usable[s->column[k]];
    }
    return fade_median(s->scratch, count);
}

/* Short runs between breaks. Where one column follows the next after a gap, a break says nothing.
 */
static void drop_junk(const survey *s, size_t n_rows, const double *freqs_hz, bool *usable)
{
    /* Noise in one row passes 40 times its median once in 10^12 columns. */
    const double factor = 10 + 30 / (double)n_rows, usual = median_of(s, s->power, usable);
    const double limit = fmax(MIN_BREAK * usual, factor * median_of(s, s->mismatch, usable));
    const double mean_spacing_hz =
        (freqs_hz[s->column[s->count - 1]] - freqs_hz[s->column[0]]) / (double)(s->count - 1);
    for (size_t first = 0, k = 0; k < s->count; k++) {
        const bool is_last = k + 1 == s->count;
        if (!is_last &&
            !(s->mismatch[k] > limit &&
              freqs_hz[s->column[k + 1]] - freqs_hz[s->column[k]] < 2 * mean_spacing_hz)) {
            continue;
        }
        const size_t length = k + 1 - first;
        const bool is_guard = (first == 0) != is_last && length <= LONGEST_GUARD &&
                              (is_last ? is_cliff(s, first, first - 1) : is_cliff(s, k, k + 1));
        for (size_t i = first; (length <= LONGEST_JUNK || is_guard) && i <= k; i++) {
            usable[s->column[i]] = false;
        }
        first = k + 1;
    }
}

/* A lone column far under two neighbours that agree. Around a fade's null they have opposite signs.
 */
static void drop_holes(const fade_cf *rows, size_t n_rows, size_t width, const survey *s,
                       bool *usable)
{
    /* The neighbours must stand clear of the noise, which the usual mismatch bounds. */
    const double least = MIN_CLIFF * median_of(s, s->mismatch, usable);
    for (size_t k = 1; k + 1 < s->count; k++) {
        const double weaker = fmin(s->power[k - 1], s->power[k + 1]);
        double difference = 0;
        for (size_t i = 0; i < n_rows; i++) {
            difference += fade_power(rows[i * width + k + 1] - rows[i * width + k - 1]);
        }
        if (MIN_CLIFF * s->power[k] < weaker && difference < weaker && weaker > least) {
            usable[s->column[k]] = false;
        }
    }
}

/* A few columns that are left among many that were dropped. */
static void drop_islands(const survey *s, bool *usable)
{
    size_t dropped_before = SIZE_MAX; /* the band's edge counts as many */
    for (size_t first = 0, end = 0; first < s->count; first = end) {
        const bool is_usable = usable[s->column[first]];
        while (end < s->count && usable[s->column[end]] == is_usable) {
            end++;
        }
        size_t next = end;
        while (next < s->count && !usable[s->column[next]]) {
            next++;
        }
        const bool is_island = is_usable && end - first <= LONGEST_JUNK &&
                               dropped_before > LONGEST_JUNK &&
                               (next == s->count || next - end > LONGEST_JUNK);
        for (size_t k = first; is_island && k < end; k++) {
            usable[s->column[k]] = false;
        }
        dropped_before = is_usable ? 0 : end - first;
    }
}

bool find_usable_columns(fade_cf *rows, size_t n_rows, size_t n_columns, const double *freqs_hz,
                         bool *usable)
{
    fade_arena arena = {0};
    survey s = {.column = fade_arena_alloc(&arena, n_columns, sizeof *s.column),
                .power = fade_arena_alloc(&arena, n_columns, sizeof(double)),
                .mismatch = fade_arena_alloc(&arena, n_columns, sizeof(double)),
                .coherence = fade_arena_alloc(&arena, n_columns, sizeof(double)),
                .scratch = fade_arena_alloc(&arena, n_columns, sizeof(double))};
    const bool has_memory = !arena.failed;
    for (size_t k = 0; has_memory && k < n_columns; k++) {
        usable[k] = false;
        for (size_t i = 0; i < n_rows && !usable[k]; i++) {
            usable[k] = rows[i * n_columns + k] != 0 && is_finite(rows[i * n_columns + k]);
        }
        s.column[s.count] = (uint32_t)k;
        s.count += usable[k];
    }
    n_rows = s.count >= MIN_COLUMNS ? level_rows(rows, n_rows, n_columns, freqs_hz, &s) : 0;
    if (n_rows > 0) {
        measure(rows, n_rows, n_columns, &s);
        if (n_rows >= MIN_NOISE_ROWS) {
            drop_noise(&s, freqs_hz, usable);
        }
        drop_weak(&s, usable);
        drop_junk(&s, n_rows, freqs_hz, usable);
        drop_holes(rows, n_rows, n_columns, &s, usable);
        drop_islands(&s, usable);
    }
    fade_arena_free(&arena);
    return has_memory;
}
