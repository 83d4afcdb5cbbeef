#include "bounds.h"

#include <fadescope/array.h>
#include <fadescope/dsp.h>
#include <fadescope/pilots.h>
#include <lapacke.h>
#include <math.h>

enum { MAX_MODES = 1024, MAX_SYMBOLS = 512 };

/* The channel is a sum of modes with independent unit gains: a path's delay and direction, times
 * one of the ways in which it can change over the frame. */
typedef struct {
    fade_arena arena;
    const fade_layout *layout;
    const fade_path *paths;
    size_t n_paths, n_modes;
    size_t path_of[MAX_MODES];
    double complex *courses; /* [mode][symbol] */
    double complex *spatial; /* [path][path], summed over the antennas */
    double n_links;          /* that one solution covers */
} model;

static bool add_modes(model *m, size_t path, double *vectors, double *values)
{
    const fade_path *p = &m->paths[path];
    const size_t n = m->layout->n_symbols;
    const double *times_s = m->layout->times_s,
                 most_hz = isnan(p->doppler_spread_hz) ? 0 : M_SQRT2 * p->doppler_spread_hz;
    for (size_t i = 0; i < n * n; i++) {
        vectors[i] = j0(2 * FADE_PI * most_hz * (times_s[i / n] - times_s[i % n]));
    }
    if (LAPACKE_dsyev(LAPACK_COL_MAJOR, 'V', 'L', (int)n, vectors, (int)n, values) != 0) {
        return false;
    }
    for (size_t e = n; e-- > 0 && values[e] > 1e-9 * values[n - 1];) {
        if (m->n_modes == MAX_MODES) {
            return false;
        }
        for (size_t s = 0; s < n; s++) {
            m->courses[m->n_modes * n + s] =
                sqrt(p->power_lin * values[e]) * vectors[e * n + s] *
                fade_turn(isnan(p->doppler_hz) ? 0 : p->doppler_hz * times_s[s]);
        }
        m->path_of[m->n_modes++] = path;
    }
    return true;
}

static void relate_antennas(model *m)
{
    bool plane_waves = !fade_array_obstacle(m->layout);
    for (size_t i = 0; i < m->n_paths; i++) {
        plane_waves = plane_waves && isfinite(m->paths[i].doa_deg);
    }
    m->n_links = plane_waves ? m->layout->n_rx : 1;
    for (size_t i = 0; i < m->n_paths * m->n_paths; i++) {
        fade_cf a[FADE_MAX_CHANNELS], b[FADE_MAX_CHANNELS];
        if (plane_waves) {
            fade_array_steer(m->layout, m->paths[i / m->n_paths].doa_deg, a);
            fade_array_steer(m->layout, m->paths[i % m->n_paths].doa_deg, b);
        }
        m->spatial[i] = plane_waves ? fade_dot(b, a, m->layout->n_rx) : 1;
    }
}

/* [path][path] over a set's pilots, or over all subcarriers when `set` is NULL. */
static void relate_delays(const model *m, const fade_pilot_set *set, double complex *out)
{
    for (size_t i = 0; i < m->n_paths * m->n_paths; i++) {
        const double apart_s = m->paths[i / m->n_paths].delay_s - m->paths[i % m->n_paths].delay_s;
        double complex sum = 0;
        for (size_t k = 0; k < (set ? set->count : m->layout->n_subcarriers); k++) {
            sum += (set ? set->weights[k] : 1) *
                   cexp(2 * FADE_PI * I * apart_s *
                        m->layout->freqs_hz[set ? set->subcarriers[k] : k]);
        }
        out[i] = sum * m->spatial[i];
    }
}

/* Adds, to a column-major matrix, what one value of each mode says at those subcarriers. */
static void add_products(const model *m, const double complex *values, size_t stride,
                         const double complex *delays, double scale, double complex *matrix)
{
    for (size_t j = 0; j < m->n_modes; j++) {
        for (size_t i = 0; i < m->n_modes; i++) {
            matrix[j * m->n_modes + i] += scale * conj(values[i * stride]) * values[j * stride] *
                                          delays[m->path_of[i] * m->n_paths + m->path_of[j]];
        }
    }
}

/* A coded set sees the mean over its symbols. */
static void courses_at(const model *m, const fade_pilot_set *set, double complex *values)
{
    const fade_layout *l = m->layout;
    for (size_t mode = 0; mode < m->n_modes; mode++) {
        double count = 0;
        values[mode] = 0;
        for (size_t s = set->first_symbol; s <= set->last_symbol; s++) {
            if (l->pilots[((size_t)set->tx * l->n_symbols + s) * l->n_subcarriers +
                          set->subcarriers[0]] != 0) {
                values[mode] += (m->courses[mode * l->n_symbols + s] - values[mode]) / ++count;
            }
        }
    }
}

/* The trace of the posterior covariance, taken over the whole grid. */
static double error_of(model *m, const fade_pilots *pilots, uint32_t tx, double noise_power_lin)
{
    const size_t n = m->n_modes;
    uint32_t n_sets = 0;
    const fade_pilot_set *sets = fade_pilots_sets(pilots, tx, &n_sets);
    /* A spare column, since OpenBLAS 0.3.21 reads one past the end. */
    double complex *known = fade_arena_alloc(&m->arena, n * (n + 1), sizeof *known);
    double complex *whole = fade_arena_alloc(&m->arena, n * (n + 1), sizeof *whole);
    double complex *delays = fade_arena_alloc(&m->arena, m->n_paths * m->n_paths, sizeof *delays);
    double complex *values = fade_arena_alloc(&m->arena, n, sizeof *values), trace = 0;
    if (m->arena.failed) {
        return NAN;
    }
    for (const fade_pilot_set *set = sets; set < sets + n_sets; set++) {
        relate_delays(m, set, delays);
        courses_at(m, set, values);
        add_products(m, values, 1, delays, 1 / noise_power_lin, known);
    }
    relate_delays(m, NULL, delays);
    for (size_t s = 0; s < m->layout->n_symbols; s++) {
        add_products(m, m->courses + s, m->layout->n_symbols, delays, 1, whole);
    }
    for (size_t i = 0; i < n; i++) {
        known[i * n + i] += 1;
    }
    if (LAPACKE_zposv(LAPACK_COL_MAJOR, 'L', (int)n, (int)n, known, (int)n, whole, (int)n) != 0) {
        return NAN;
    }
    for (size_t i = 0; i < n; i++) {
        trace += whole[i * n + i];
    }
    return creal(trace) / (m->n_links * m->layout->n_symbols * m->layout->n_subcarriers);
}

double lmmse_error(const fade_layout *layout, const fade_path *paths, uint32_t n_paths,
                   double noise_power_lin)
{
    const size_t n = layout->n_symbols;
    fade_pilots *pilots = n <= MAX_SYMBOLS && n_paths && noise_power_lin > 0
                              ? fade_pilots_create(layout, NULL)
                              : NULL;
    if (!pilots) {
        return NAN;
    }
    model m = {.layout = layout, .paths = paths, .n_paths = n_paths};
    double *vectors = fade_arena_alloc(&m.arena, n * (n + 1), sizeof *vectors);
    double *values = fade_arena_alloc(&m.arena, n, sizeof *values);
    m.courses = fade_arena_alloc(&m.arena, MAX_MODES * n, sizeof *m.courses);
    m.spatial = fade_arena_alloc(&m.arena, m.n_paths * m.n_paths, sizeof *m.spatial);
    bool ready = !m.arena.failed;
    for (size_t i = 0; ready && i < n_paths; i++) {
        ready = add_modes(&m, i, vectors, values);
    }
    double error = ready ? 0 : NAN;
    if (ready) {
        relate_antennas(&m);
    }
    for (uint32_t tx = 0; ready && tx < layout->n_tx; tx++) {
        error += error_of(&m, pilots, tx, noise_power_lin) / layout->n_tx;
    }
    fade_arena_free(&m.arena);
    fade_pilots_destroy(pilots);
    return error;
}

/* Weighted sums about each transmit antenna's own means, since each has a phase of its own. */
typedef struct {
    double weight, ff, tt, ft;
} moments;

static void add_moments(const fade_layout *l, const fade_cf *pilots, moments *m)
{
    double weight = 0, f = 0, t = 0;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    for (size_t i = 0; i < plane; i++) {
        weight += fade_power(pilots[i]);
        f += fade_power(pilots[i]) * l->freqs_hz[i % l->n_subcarriers];
        t += fade_power(pilots[i]) * l->times_s[i / l->n_subcarriers];
    }
    for (size_t i = 0; i < plane; i++) {
        const double df = l->freqs_hz[i % l->n_subcarriers] - f / weight,
                     dt = l->times_s[i / l->n_subcarriers] - t / weight;
        *m = (moments){m->weight + fade_power(pilots[i]), m->ff + fade_power(pilots[i]) * df * df,
                       m->tt + fade_power(pilots[i]) * dt * dt,
                       m->ft + fade_power(pilots[i]) * df * dt};
    }
}

/* The summed squares of how fast each antenna's phase turns with the bearing, in radians. */
static double aperture(const fade_layout *l, double doa_deg)
{
    const double doa_rad = doa_deg * FADE_PI / 180,
                 per_m = 2 * FADE_PI * l->carrier_hz / FADE_LIGHT_MPS;
    double sum = 0, squares = 0;
    for (uint32_t rx = 0; rx < l->n_rx; rx++) {
        const double rate =
            per_m * (l->positions_m[rx].x * cos(doa_rad) - l->positions_m[rx].y * sin(doa_rad));
        sum += rate;
        squares += rate * rate;
    }
    return squares - sum * sum / l->n_rx;
}

variances cramer_rao(const fade_layout *layout, const fade_path *path, double noise_power_lin)
{
    const double snr = path->power_lin / noise_power_lin,
                 elements = (double)layout->n_symbols * layout->n_subcarriers;
    moments m = {0};
    for (size_t tx = 0; tx < layout->n_tx; tx++) {
        add_moments(layout, layout->pilots + tx * (size_t)elements, &m);
    }
    /* An unknown Gaussian signal is worth a little less than pilots. */
    const double weight = layout->n_tx ? m.weight : elements / (1 + 1 / (layout->n_rx * snr));
    const double scale = 2 * snr * layout->n_rx * 4 * FADE_PI * FADE_PI;
    const bool has_time = m.tt > 1e-12 * m.weight * pow(layout->frame_period_s, 2),
               has_band = m.ff > 1e-6 * m.weight;
    return (variances){has_band ? 1 / (scale * (m.ff - (has_time ? m.ft * m.ft / m.tt : 0))) : NAN,
                       fade_array_obstacle(layout)
                           ? NAN
                           : pow(180 / FADE_PI, 2) /
                                 (2 * snr * weight * aperture(layout, path->doa_deg)),
                       has_time ? 1 / (scale * (m.tt - (has_band ? m.ft * m.ft / m.ff : 0))) : NAN};
}
