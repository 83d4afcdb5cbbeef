/* Each period is projected on the code's echoes within a window of delays, by conjugate gradients
 * on the normal equations (CGLS). The taps are half a cell apart, so that they can make a path at
 * any delay. */
#include "code_match.h"

#include <fadescope/dsp.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    ITERATIONS = 16,
    NEWTON_STEPS = 2,
    MOST_PATHS = 24,
    /* A signal at up to this many times the code's period is seen to repeat. */
    LONGEST_LAG = 4,
};

/* The window is wider than the paths, for their skirts, but leaves enough outside to judge by. */
#define WINDOW_OVER_PATHS 1.5
#define WIDEST_WINDOW 0.6
/* A spur is narrow: its bins have this many times the power that one bin in twenty exceeds. */
#define SPUR 4.0
/* It spoils the bins where it is this far above the noise, and has this share of the code's power,
 * but at most a fifth of them. */
#define HARMFUL_OVER_MEDIAN 10.0
#define HARMFUL_SHARE 0.1
/* Rayleigh fading lifts one bin in 3000 this far over the mean. */
#define STRONGEST_FADE_UP 8.0

struct code_matcher {
    fade_arena arena;
    const fade_cf *code;
    size_t n_bins, size, width, first_tap;
    double period;
    double harmful; /* the power in the last run from which a bin is of no use */
    fade_fft *to_delay, *to_bins;
    fade_cf *in, *out, *direction;
    double *power, *sorted;
};

code_matcher *code_matcher_create(const fade_cf *code, size_t n_bins, size_t period,
                                  double max_delay)
{
    fade_arena arena = {0};
    code_matcher *m = fade_arena_alloc(&arena, 1, sizeof *m);
    if (!m) {
        return NULL;
    }
    *m = (code_matcher){.arena = arena, .code = code, .n_bins = n_bins, .period = (double)period};
    m->size = fade_fft_size(2 * n_bins);
    const double taps = WINDOW_OVER_PATHS * max_delay / m->period * (double)m->size + 16;
    m->width = (size_t)fmin(taps, WIDEST_WINDOW * (double)m->size);
    m->in = fade_arena_alloc(&m->arena, m->size, sizeof(fade_cf));
    m->out = fade_arena_alloc(&m->arena, m->size, sizeof(fade_cf));
    m->direction = fade_arena_alloc(&m->arena, m->size, sizeof(fade_cf));
    m->power = fade_arena_alloc(&m->arena, m->size, sizeof(double));
    m->sorted = fade_arena_alloc(&m->arena, n_bins, sizeof(double));
    m->to_delay = fade_fft_create(m->size, FADE_FFT_INVERSE);
    m->to_bins = fade_fft_create(m->size, FADE_FFT_FORWARD);
    if (m->arena.failed || !m->to_delay || !m->to_bins) {
        code_matcher_destroy(m);
        return NULL;
    }
    return m;
}

void code_matcher_destroy(code_matcher *m)
{
    if (m) {
        fade_fft_destroy(m->to_delay);
        fade_fft_destroy(m->to_bins);
        fade_arena_free(&m->arena);
    }
}

/* Leaves the row's correlation with the code in m->out, scaled to suit single precision. */
static void correlate(code_matcher *m, const fade_cf *row)
{
    const float gain = 1 / (float)m->size;
    for (size_t k = 0; k < m->n_bins; k++) {
        m->in[k] = row[k] * conjf(m->code[k]) * gain;
    }
    fade_fft_run(m->to_delay, m->in, m->out);
}

double code_matcher_peak(code_matcher *m, const fade_cf *rows, size_t n_rows)
{
    memset(m->power, 0, m->size * sizeof *m->power);
    for (size_t row = 0; row < n_rows; row++) {
        correlate(m, rows + row * m->n_bins);
        for (size_t tap = 0; tap < m->size; tap++) {
            m->power[tap] += fade_power(m->out[tap]);
        }
    }
    size_t peak = 0;
    for (size_t tap = 1; tap < m->size; tap++) {
        peak = m->power[tap] > m->power[peak] ? tap : peak;
    }
    return remainder((double)peak / (double)m->size, 1) * m->period;
}

/* Where its middle three quarters hold the most of m->power. */
static void place_window(code_matcher *m)
{
    const size_t margin = m->width / 8, inner = m->width - 2 * margin;
    double sum = 0, most = 0;
    m->first_tap = margin ? m->size - margin : 0;
    for (size_t tap = 0; tap < m->size; tap++) {
        sum += m->power[(tap + inner) % m->size] - m->power[tap];
        m->first_tap = sum > most ? (tap + 1 + m->size - margin) % m->size : m->first_tap;
        most = fmax(most, sum);
    }
}

/* Leaves in the row what the window's taps cannot make. */
static void project_out(code_matcher *m, fade_cf *row)
{
    double last_norm = INFINITY;
    memset(m->direction, 0, m->size * sizeof *m->direction);
    const size_t head = m->first_tap + m->width > m->size ? m->size - m->first_tap : m->width;
    for (size_t iteration = 0; iteration < ITERATIONS; iteration++) {
        correlate(m, row);
        const double norm =
            fade_energy(m->out + m->first_tap, head) + fade_energy(m->out, m->width - head);
        const float keep = (float)(norm / last_norm);
        for (size_t i = 0; i < m->width; i++) {
            const size_t tap = i < head ? m->first_tap + i : i - head;
            m->direction[tap] = m->out[tap] + keep * m->direction[tap];
        }
        fade_fft_run(m->to_bins, m->direction, m->out);
        fade_multiply(m->out, m->out, m->code, m->n_bins);
        const float length = (float)(norm * (double)m->size / fade_energy(m->out, m->n_bins));
        if (!isfinite(length) || !(norm > 0)) {
            return;
        }
        for (size_t k = 0; k < m->n_bins; k++) {
            row[k] -= length * m->out[k];
        }
        last_norm = norm;
    }
}

static int descending(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a < b) - (a > b);
}

/* A spur repeats too, but says nothing against the code. */
static void limit_spurs(code_matcher *m, fade_cf *rows, size_t n_rows, double explained)
{
    size_t n_used = 0;
    for (size_t k = 0; k < m->n_bins; k++) {
        m->power[k] = 0;
        for (size_t row = 0; row < n_rows; row++) {
            m->power[k] += fade_power(rows[row * m->n_bins + k]);
        }
        m->sorted[n_used] = m->power[k];
        n_used += m->code[k] != 0;
    }
    qsort(m->sorted, n_used, sizeof *m->sorted, descending);
    const double limit = SPUR * m->sorted[n_used / 20];
    m->harmful = fmax(fmax(HARMFUL_OVER_MEDIAN * m->sorted[n_used / 2], m->sorted[n_used / 5]),
                      HARMFUL_SHARE * explained * (double)n_rows / (double)n_used);
    for (size_t i = 0; i < n_rows * m->n_bins; i++) {
        const double power = m->power[i % m->n_bins];
        rows[i] *= power > limit ? (float)sqrt(limit / power) : 1;
    }
}

/* Less four standard errors of what noise would give. */
static double repeating_energy(code_matcher *m, fade_cf *residuals, size_t n_rows)
{
    double squares = 0, most = 0;
    for (size_t i = 0; i < n_rows * m->n_bins; i++) {
        squares += pow(fade_power(residuals[i]), 2) / (double)n_rows;
    }
    for (size_t lag = 1; lag <= LONGEST_LAG && lag < n_rows; lag++) {
        const size_t pairs = n_rows - lag;
        const double product =
            cabsf(fade_dot(residuals + lag * m->n_bins, residuals, pairs * m->n_bins));
        most = fmax(most, product / (double)pairs - 4 * sqrt(squares / 2 / (double)pairs));
    }
    return most;
}

/* Before the fit, which a strong spur draws to itself. */
static double energy_in_spurs(const code_matcher *m, const fade_cf *rows, size_t n_rows,
                              double total)
{
    const double gain = STRONGEST_FADE_UP * total / fade_energy(m->code, m->n_bins);
    double sum = 0;
    for (size_t i = 0; i < n_rows * m->n_bins; i++) {
        sum += fmax(0, fade_power(rows[i]) - gain * fade_power(m->code[i % m->n_bins]));
    }
    return sum / (double)n_rows;
}

code_match code_matcher_run(code_matcher *m, fade_cf *rows, size_t n_rows)
{
    const size_t count = n_rows * m->n_bins;
    for (size_t i = 0; i < count; i++) {
        rows[i] = m->code[i % m->n_bins] != 0 ? rows[i] : 0;
    }
    const double total = fade_energy(rows, count) / (double)n_rows;
    const double spurs = energy_in_spurs(m, rows, n_rows, total);
    code_matcher_peak(m, rows, n_rows);
    place_window(m);
    for (size_t row = 0; row < n_rows; row++) {
        project_out(m, rows + row * m->n_bins);
    }
    /* The window takes up its share of whatever is not the code. */
    const double outside = 1 - (double)m->width / (double)m->size;
    const double unexplained = fade_energy(rows, count) / (double)n_rows / outside;
    limit_spurs(m, rows, n_rows, total - unexplained);
    return (code_match){total - unexplained, unexplained,
                        repeating_energy(m, rows, n_rows) / outside, spurs / total};
}

bool code_matcher_is_spoilt(const code_matcher *m, size_t bin)
{
    return m->power[bin] > m->harmful;
}

/* Takes the strongest path out of the row, at its exact delay, and returns its energy. */
static double remove_path(code_matcher *m, fade_cf *row, double code_energy)
{
    double delay = code_matcher_peak(m, row, 1) / m->period;
    fade_cf *ramp = m->direction, sum = 0;
    for (size_t pass = 0;; pass++) {
        fade_ramp(ramp, m->n_bins, 0, delay);
        double complex moments[3] = {0};
        for (size_t k = 0; k < m->n_bins; k++) {
            const double from_middle = (double)k - (double)m->n_bins / 2;
            const double complex term = m->in[k] * ramp[k];
            moments[0] += term;
            moments[1] += term * from_middle;
            moments[2] += term * from_middle * from_middle;
        }
        sum = (fade_cf)moments[0] * (float)m->size;
        /* Newton's method on the correlation's power, trusted within one tap. */
        const double slope = -cimag(moments[1] * conj(moments[0]));
        const double bend =
            2 * FADE_PI * (creal(moments[2] * conj(moments[0])) - pow(cabs(moments[1]), 2));
        if (pass == NEWTON_STEPS || bend <= fabs(slope) * (double)m->size) {
            break;
        }
        delay += slope / bend;
    }
    const fade_cf gain = sum / (float)code_energy;
    for (size_t k = 0; k < m->n_bins; k++) {
        row[k] -= gain * m->code[k] * conjf(ramp[k]);
    }
    return fade_power(gain) * code_energy;
}

double code_matcher_pursue(code_matcher *m, fade_cf *row, double price)
{
    const double code_energy = fade_energy(m->code, m->n_bins);
    double total = 0;
    for (size_t path = 0; path < MOST_PATHS; path++) {
        const double energy = remove_path(m, row, code_energy);
        if (!(energy > price)) {
            break;
        }
        total += energy - price;
    }
    return total;
}
