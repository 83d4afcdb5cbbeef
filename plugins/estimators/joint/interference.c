/* Divided by our pilots, a neighbour's QPSK is its smooth channel times a random quarter turn. So
 * the fourth power of the residual is correlated along frequency although the residual is not.
 * Noise correlates neither, and multipath that was not fitted correlates the residual more. */
#include "interference.h"

#include "rows.h"

#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>
#include <string.h>

/* Remembers about 32 frames, which finds a neighbour 5 dB above the residual's noise on 48 pilots.
 */
#define FORGETTING (31.0 / 32)
/* Noise passes this in fewer than exp(-3.5^2) = 5e-6 of the frames. */
#define Z_SCORE 3.5
/* A residual 30 dB down is below the paths that count for the delay spread. */
#define HARMLESS_SHARE 1e-3
/* Doppler leaks the cell's own QPSK from the two nearest subcarriers, which correlates by less. */
#define LEAST_CORRELATION 0.02

/* Adds up u and u^4 over one set, where u is the turn from each pilot to the next. The antennas are
 * combined first. */
FADE_INLINE void steps_loop(const observation *o, const comb *c, const fade_cf *rows,
                            float *restrict steps, double complex *first, double complex *fourth)
{
    const size_t n = c->count - 1;
    memset(steps, 0, 2 * n * sizeof *steps);
    for (size_t rx = 0; rx < o->n_rx; rx++) {
        const float *z = (const float *)(rows + rx * c->stride);
        for (size_t k = 0; k < n; k++) {
            steps[k] += z[2 * k + 2] * z[2 * k] + z[2 * k + 3] * z[2 * k + 1];
            steps[n + k] += z[2 * k + 3] * z[2 * k] - z[2 * k + 2] * z[2 * k + 1];
        }
    }
    float first_re = 0, first_im = 0, fourth_re = 0, fourth_im = 0;
#pragma omp simd reduction(+ : first_re, first_im, fourth_re, fourth_im)
    for (size_t k = 0; k < n; k++) {
        const float unit = 1 / sqrtf(steps[k] * steps[k] + steps[n + k] * steps[n + k] + 1e-30F);
        const float re = steps[k] * unit, im = steps[n + k] * unit;
        const float square_re = re * re - im * im, square_im = 2 * re * im;
        first_re += re;
        first_im += im;
        fourth_re += square_re * square_re - square_im * square_im;
        fourth_im += 2 * square_re * square_im;
    }
    *first += CMPLXF(first_re, first_im);
    *fourth += CMPLXF(fourth_re, fourth_im);
}
FADE_KERNEL(add_steps, steps_loop,
            (const observation *o, const comb *c, const fade_cf *rows, float *steps,
             double complex *first, double complex *fourth),
            (o, c, rows, steps, first, fourth))

void interference_add(interference_detector *d, const observation *o, const fade_cf *residual,
                      double energy, fade_cf *scratch)
{
    double complex first = 0, fourth = 0;
    double count = 0;
    for (const comb *c = o->combs; c < o->combs + o->n_combs; c++) {
        for (size_t row = 0; row < c->n_rows; row += o->n_rx) {
            if (energy > HARMLESS_SHARE * o->n_values) {
                add_steps(o, c, residual + c->offset + row * c->stride, (float *)scratch, &first,
                          &fourth);
            }
            count += c->count - 1;
        }
    }
    /* Frames that are searched together come again in later calls, so they count as one. */
    const double weight = 1.0 / o->n_frames;
    /* In Gaussian multipath the mean of u^4 is below the square of the mean of u. */
    const double multipath = count > 0 ? power_of(first) / count - 1 : 0;
    *d = (interference_detector){FORGETTING * d->fourth + weight * fourth,
                                 FORGETTING * d->multipath + weight * multipath,
                                 FORGETTING * d->count + weight * count,
                                 FORGETTING * FORGETTING * d->variance + weight * count};
}

bool interference_found(const interference_detector *d)
{
    return cabs(d->fourth) >
           fmax(Z_SCORE * sqrt(d->variance), LEAST_CORRELATION * d->count) + fmax(d->multipath, 0);
}

double beam_noise_ratio(const axes *a, const model *m, uint32_t path, const fade_cf *residual,
                        fade_cf *scratch)
{
    const observation *o = a->observed;
    fade_cf steering[FADE_MAX_CHANNELS], weights[FADE_MAX_CHANNELS];
    steer_space(a, m->paths[path].at[ANGLE], steering, NULL);
    double energy = 0;
    for (const pilot_set *set = o->sets; set < o->sets + o->n_sets; set++) {
        const comb *c = &o->combs[set->comb];
        for (uint32_t rx = 0; rx < o->n_rx; rx++) {
            const double complex gain =
                m->gains[(size_t)gain_group(o, set, rx) * m->capacity + path];
            weights[rx] = conjf(steering[rx] * (fade_cf)gain);
        }
        combine_rows(scratch, NULL, weights, 0,
                     residual + c->offset + (size_t)(set->row - c->first_row) * c->stride, 1,
                     o->n_rx, c->stride);
        energy += fade_energy(scratch, c->stride) / fmax(fade_energy(weights, o->n_rx), 1e-30);
    }
    return energy * o->n_alive / m->residual;
}
