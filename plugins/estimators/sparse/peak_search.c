/* Over n independent rows, the energy that noise puts at one delay has a gamma distribution, whose
 * cube root is close to normal. Interference is far from independent between antennas and
 * snapshots, so n is measured, not counted: otherwise its random peaks would all pass for paths. */
#include "peak_search.h"

#include "matrix.h"

#include <fadescope/simd.h>
#include <fadescope/statistics.h>

#include <math.h>
#include <string.h>

/* At two points to a resolution bin, a peak loses at most 0.9 dB before it is interpolated. */
enum { OVERSAMPLING = 2 };
/* With fewer pilots than this, too few delays are free of paths for a median to find the floor. */
enum { FINE_PILOTS = 48 };
/* These only bound the work. */
enum { MAX_ALIASES = 16, FEW_SNAPSHOTS = 12 };

/* The z-score of a normal distribution's quartile. */
#define QUARTILE_Z_SCORE 0.6745
/* In resolution bins: a peak nearer to a path is that path's own error in delay. */
#define OWN_PEAK_BINS 0.2
/* At the true alias neighbouring snapshots agree fully, and at the wrong one of two not at all. An
 * alias must reach 70% of full agreement, and beat the first by a fifth. */
#define LEAST_AGREEMENT 0.7
#define ALIAS_MARGIN 1.2
/* The median's floor scatters more than the mean, so it is used only when 1.5 dB lower. */
#define CLEARLY_LOWER 0.7

/* Keeps rounding from being magnified where a delay is all but explained by the paths. */
#define LEAST_OUTSIDE 0.01f

bool search_open(search *s, const model *m, double false_alarm, fade_arena *arena)
{
    const snapshots *l = m->snapshots;
    const size_t size = fade_fft_size(OVERSAMPLING * (size_t)(l->span_hz / l->step_hz + 1.5));
    /* A peak can slide to fit the noise, so each resolution bin counts about three times. */
    const double trials = 3 * fmax((l->last_s - l->first_s) / l->resolution_s, 1);
    s->z_score = fade_z_score(false_alarm / trials);
    s->spectrum = fade_arena_alloc(arena, size, sizeof(float));
    s->power = fade_arena_alloc(arena, size, sizeof(float));
    s->inside = fade_arena_alloc(arena, size, sizeof(float));
    s->outside = fade_arena_alloc(arena, size, sizeof(float));
    s->sorted = fade_arena_alloc(arena, size, sizeof(double));
    s->correlation = fade_arena_alloc(arena, size, sizeof(fade_cf));
    s->basis = fade_arena_alloc(arena, m->capacity * l->max_count, sizeof(fade_cf));
    s->covariance = fade_arena_alloc(arena, 2 * l->n_rx * l->n_rx, sizeof(fade_cf));
    /* Only a starting point is sought, so pilots may lie a little off their combs. */
    s->transform = (transform){
        .size = size, .first_s = l->first_s, .step_hz = l->step_hz, .tolerance = 1.0 / 48};
    return transform_open(&s->transform, l, arena);
}

void search_close(search *s)
{
    transform_close(&s->transform);
}

FADE_INLINE void add_power_loop(float *restrict sum, const float *restrict x, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        sum[i] += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1];
    }
}
FADE_KERNEL(add_power, add_power_loop, (float *sum, const float *x, size_t n), (sum, x, n))

static void sum_powers(search *s, const snapshots *l, size_t index, const fade_cf *rows,
                       size_t n_rows, float *power)
{
    memset(power, 0, s->transform.size * sizeof *power);
    for (size_t row = 0; row < n_rows; row++) {
        transform_run(&s->transform, l, index, rows + row * l->patterns[index].count,
                      s->correlation);
        add_power(power, (const float *)s->correlation, s->transform.size);
    }
}

/* Near a path most of a delay's response is explained already. Dividing by the share that is not
 * gives the true gain from adding it, and lets a neighbour within the same resolution bin be found.
 */
static void add_pattern(search *s, const model *m, size_t index)
{
    const pattern *p = &m->snapshots->patterns[index];
    const pattern_fit *fit = &m->fits[index];
    const size_t rows = m->slots.count * p->frame_rows;
    matrix_product(PLAIN, ADJOINT, p->count, m->count, m->count, fit->response, fit->whitener,
                   s->basis);
    sum_powers(s, m->snapshots, index, s->basis, m->count, s->inside);
    sum_powers(s, m->snapshots, index, fit->residual, rows, s->power);
    const float scale = (float)(1 / p->weight_sum), share = (float)((double)rows / m->rows);
    for (size_t i = 0; i < s->transform.size; i++) {
        const float outside = 1 - scale * s->inside[i];
        s->spectrum[i] += scale * s->power[i] / (outside > LEAST_OUTSIDE ? outside : LEAST_OUTSIDE);
        s->outside[i] += share * outside;
    }
}

static double squared(fade_cf z)
{
    return (double)crealf(z) * crealf(z) + (double)cimagf(z) * cimagf(z);
}

/* Rows with the covariance C count as (trace C)^2 / sum |C_ij|^2 independent ones. */
static double independent_antennas(search *s, const model *m)
{
    const size_t n_rx = m->snapshots->n_rx;
    fade_cf *sum = s->covariance, *one = sum + n_rx * n_rx;
    memset(sum, 0, n_rx * n_rx * sizeof *sum);
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        const pattern *p = &m->snapshots->patterns[index];
        for (size_t i = 0; i < p->n_snapshots && p->count > m->count; i++) {
            const fade_cf *rows = m->fits[index].residual + i * n_rx * p->count;
            matrix_product(ADJOINT, PLAIN, n_rx, n_rx, p->count, rows, rows, one);
            for (size_t j = 0; j < n_rx * n_rx; j++) {
                sum[j] += one[j];
            }
        }
    }
    double diagonal = 0, squares = 0;
    for (size_t j = 0; j < n_rx * n_rx; j++) {
        squares += squared(sum[j]);
        diagonal += j % (n_rx + 1) == 0 ? crealf(sum[j]) : 0;
    }
    return squares > 0 ? diagonal * diagonal / squares : 1;
}

/* The same between snapshots, less what chance alone puts off the diagonal. Of a pattern's many
 * snapshots the first few stand for all. */
static double independent_snapshots(const model *m, double antennas)
{
    double diagonal = 0, squares = 0;
    for (size_t index = 0; index < m->snapshots->n_patterns; index++) {
        const pattern *p = &m->snapshots->patterns[index];
        if (p->count <= m->count) {
            continue;
        }
        const size_t all = m->slots.count * p->n_snapshots,
                     n = all < FEW_SNAPSHOTS ? all : FEW_SNAPSHOTS;
        const size_t size = m->snapshots->n_rx * p->count;
        const double left = (double)(p->count - m->count);
        const fade_cf *rows = m->fits[index].residual;
        fade_cf c[FEW_SNAPSHOTS * FEW_SNAPSHOTS];
        double shared = 0;
        matrix_product(ADJOINT, PLAIN, n, n, size, rows, rows, c);
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < i; j++) {
                shared += squared(c[i * n + j]) -
                          (double)crealf(c[i * n + i]) * crealf(c[j * n + j]) / (left * antennas);
            }
        }
        if (shared > 0) {
            squares +=
                2 * shared / (left * left) * (double)(all * (all - 1)) / (double)(n * (n - 1));
        }
        for (size_t i = 0; i < all; i++) {
            const double level = fade_energy(rows + i * size, size) / left;
            diagonal += level;
            squares += level * level;
        }
    }
    return squares > 0 ? diagonal * diagonal / squares : 1;
}

/* The median and the lower quartile, which paths leave alone, give the floor and its scatter. */
static void measure_floor(search *s, const model *m)
{
    size_t n = 0, n_low = 0;
    for (size_t i = 0; i < s->transform.size; i++) {
        s->sorted[n] = s->spectrum[i];
        n += s->outside[i] > 0.5f;
    }
    const double bins = (double)(n * m->snapshots->max_count) / (double)s->transform.size;
    s->floor = INFINITY;
    if (search_is_coarse(m) || bins < FINE_PILOTS / 2.0) {
        return;
    }
    const double median = fade_median(s->sorted, n);
    for (size_t i = 0; i < n; i++) {
        s->sorted[n_low] = s->sorted[i];
        n_low += s->sorted[i] <= median;
    }
    if (median > 0) {
        const double scatter =
            (1 - cbrt(fade_median(s->sorted, n_low) / median)) / QUARTILE_Z_SCORE;
        const double seen = 1 / (9 * scatter * scatter + 1e-9);
        /* That is itself uncertain, so it overrules the count only by a clear margin. */
        if (seen * (1 + 7 / sqrt(bins)) < s->independent_rows) {
            s->independent_rows = fmax(seen * (1 - 2 / sqrt(bins)), 1);
        }
    }
    s->floor = median / (m->rows * fade_gamma_quantile(s->independent_rows, 0));
    s->floor_freedom = bins * s->independent_rows / 2.5; /* the median's efficiency */
}

void search_run(search *s, const model *m)
{
    memset(s->spectrum, 0, s->transform.size * sizeof *s->spectrum);
    memset(s->outside, 0, s->transform.size * sizeof *s->outside);
    for (size_t p = 0; p < m->snapshots->n_patterns; p++) {
        if (m->snapshots->patterns[p].count > m->count) {
            add_pattern(s, m, p);
        }
    }
    const double antennas = independent_antennas(s, m);
    s->independent_rows = fmax(antennas * independent_snapshots(m, antennas), 1);
    measure_floor(s, m);
}

static bool is_clear(const model *m, double delay_s, size_t first_new, double gap_bins)
{
    const snapshots *l = m->snapshots;
    for (size_t i = 0; i < m->count; i++) {
        const double apart_s = fabs(remainder(delay_s - m->paths[i].delay_s, 1 / l->step_hz));
        if (apart_s < (i < first_new ? OWN_PEAK_BINS : gap_bins) * l->resolution_s) {
            return false;
        }
    }
    return true;
}

/* The profile has the staggered pilots together, and a longer memory than the residual. A strong
 * path's image is no match for it, and noise must not move a path out of the prefix. */
static double unfold_by_profile(const dense *profile, const model *m, double delay_s)
{
    const double period_s = 1 / m->snapshots->step_hz;
    double best_s = delay_s, best = dense_level_at(profile, delay_s);
    for (int turns = -1; turns <= MAX_ALIASES; turns++) {
        const double level = dense_level_at(profile, delay_s + turns * period_s);
        if (level > 2 * best) {
            best = level;
            best_s = delay_s + turns * period_s;
        }
    }
    return best_s;
}

/* Beyond the delays that the layout expects, a path must also show in the profile. */
static bool shows(const search *s, const model *m, double delay_s)
{
    return s->profile && dense_level_at(s->profile, unfold_by_profile(s->profile, m, delay_s)) > 0;
}

double search_peak(const search *s, const model *m, size_t first_new, double gap_bins,
                   double *delay_s)
{
    const snapshots *l = m->snapshots;
    const size_t size = s->transform.size;
    const double step_s = 1 / (l->step_hz * (double)size);
    const size_t end = (size_t)fmin(ceil((l->last_s - l->first_s) / step_s) + 1, (double)size);
    size_t best = 0;
    float height = 0;
    for (size_t i = 0; i < size; i++) {
        if (s->spectrum[i] > height && (i < end || shows(s, m, l->first_s + (double)i * step_s)) &&
            is_clear(m, l->first_s + (double)i * step_s, first_new, gap_bins)) {
            best = i;
            height = s->spectrum[i];
        }
    }
    const double before = s->spectrum[best > 0 ? best - 1 : size - 1];
    const double after = s->spectrum[best + 1 < size ? best + 1 : 0],
                 bend = 2.0 * height - before - after;
    const bool summit = before < height && after < height;
    const double shift = summit ? fade_parabola_peak(before, height, after) : 0;
    *delay_s = l->first_s + ((double)best + shift) * step_s;
    return height + shift * shift * bend / 2;
}

/* How alike a path's gain is in neighbouring snapshots: the energy of their sum. At the wrong
 * alias, staggered snapshots disagree in phase. `most` gets the value for perfect agreement. */
static double agreement(search *s, const model *m, double delay_s, double *most)
{
    const snapshots *l = m->snapshots;
    fade_cf *response = s->basis, *now = s->covariance, *before = now + l->n_rx;
    double sum = *most = 0;
    for (const port_snapshots *from = l->ports; from < l->ports + l->n_tx; from++) {
        for (size_t i = 0; i < from->n_snapshots; i++) {
            const pattern *p = &l->patterns[from->snapshots[i].pattern];
            const size_t row =
                (l->newest - m->slots.first) * p->frame_rows + from->snapshots[i].place * l->n_rx;
            for (size_t j = 0; j < p->count; j++) {
                response[j] =
                    p->amplitudes[j] * fade_turn(-l->layout->freqs_hz[p->subcarriers[j]] * delay_s);
            }
            matrix_product(ADJOINT, PLAIN, 1, l->n_rx, p->count, response,
                           m->fits[from->snapshots[i].pattern].residual + row * p->count, now);
            for (size_t rx = 0; rx < l->n_rx; rx++) {
                if (i > 0) {
                    sum += fade_power(now[rx] + before[rx]);
                    *most += 2.0 * (fade_power(now[rx]) + fade_power(before[rx]));
                }
                before[rx] = now[rx];
            }
        }
    }
    return sum;
}

double search_unfold(search *s, const model *m, double delay_s)
{
    if (s->profile) {
        return unfold_by_profile(s->profile, m, delay_s);
    }
    const fade_layout *layout = m->snapshots->layout;
    const double period_s = 1 / m->snapshots->step_hz;
    const double last_s = fmin(layout->delay_max_s, layout->prefix_s + period_s / 8);
    if (delay_s + period_s > last_s) {
        return delay_s;
    }
    /* Fast fading also lowers the agreement, so an alias must win clearly. */
    double most = 0, best_s = delay_s, best = ALIAS_MARGIN * agreement(s, m, delay_s, &most);
    for (int turns = 1; turns <= MAX_ALIASES && delay_s + turns * period_s <= last_s; turns++) {
        const double score = agreement(s, m, delay_s + turns * period_s, &most);
        if (score > 1.01 * best && score > LEAST_AGREEMENT * most) {
            best = score;
            best_s = delay_s + turns * period_s;
        }
    }
    return best_s;
}

static double least_noise(const model *m)
{
    return model_least_energy(m) / m->freedom;
}

double search_noise(const search *s, const model *m)
{
    const double residual = model_noise(m);
    return s->floor < CLEARLY_LOWER * residual ? fmax(s->floor, least_noise(m)) : residual;
}

/* Paulson's approximation to a quantile of the F distribution, with complex degrees of freedom. */
static double f_quantile(double above, double below, double z_score)
{
    const double most = 1e4;
    const double a = 1 / (9 * above), b = 1 / (9 * below), z2 = z_score * z_score;
    const double lead = (1 - b) * (1 - b) - z2 * b;
    if (lead <= 0 || b >= 1) {
        return most;
    }
    const double root = sqrt(a * (1 - b) * (1 - b) + b * (1 - a) * (1 - a) - z2 * a * b);
    return fmin(pow(((1 - a) * (1 - b) + z_score * root) / lead, 3), most);
}

double search_threshold(const search *s, const model *m, double z_score, double peak)
{
    const double freedom = fmax(m->freedom - (peak > 0 ? m->rows + 0.5 : 0), 0.5);
    const double noise = fmax(m->residual_energy - peak, model_least_energy(m)) / freedom;
    double level =
        noise * f_quantile(s->independent_rows, freedom * s->independent_rows / m->rows, z_score);
    if (isfinite(s->floor)) {
        level = fmin(level, fmax(s->floor, least_noise(m)) *
                                f_quantile(s->independent_rows, s->floor_freedom, z_score));
    }
    return level * m->rows;
}

bool search_is_coarse(const model *m)
{
    return m->snapshots->max_count < FINE_PILOTS;
}

void search_mark_detected(const search *s, model *m)
{
    const double needed = search_threshold(s, m, s->z_score, 0);
    for (size_t i = 0; i < m->count; i++) {
        m->paths[i].detected = model_explained_energy(m, i) > needed;
    }
}
