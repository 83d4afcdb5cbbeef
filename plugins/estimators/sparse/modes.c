#include "modes.h"

#include <fadescope/dsp.h>

#include <lapacke.h>
#include <math.h>
#include <string.h>

/* A spectrum three times as wide, at -25 dB, stands for phase noise and for a Doppler spread that
 * was measured too low. */
#define TAIL_SHARE 0.003
#define TAIL_WIDTH 3.0
/* A mode this far under the noise would lower the error by 1% at most. */
#define LEAST_MODE_SNR 0.1

static double correlation(const time_modes *m, double lag_s)
{
    const double cycles = 2 * m->doppler_hz * lag_s;
    return (1 - TAIL_SHARE) * fade_sinc(cycles) + TAIL_SHARE * fade_sinc(TAIL_WIDTH * cycles);
}

void modes_find(time_modes *m, double snr)
{
    const size_t n = m->n_times;
    double matrix[MODE_TIMES * MODE_TIMES], values[MODE_TIMES], work[3 * MODE_TIMES];
    for (size_t i = 0; i < n; i++) {
        for (size_t j = i; j < n; j++) {
            matrix[i * n + j] = correlation(m, m->times_s[i] - m->times_s[j]);
        }
    }
    const bool failed = LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'V', 'L', (int)n, matrix, (int)n,
                                           values, work, (int)FADE_COUNT(work));
    for (m->n_modes = 0; !failed && m->n_modes < n && m->n_modes < MAX_MODES; m->n_modes++) {
        const size_t from = n - 1 - m->n_modes;
        if (m->n_modes > 0 && values[from] * snr < LEAST_MODE_SNR) {
            break;
        }
        m->powers[m->n_modes] = values[from];
        memcpy(m->vectors[m->n_modes], matrix + from * n, n * sizeof *matrix);
    }
}

void modes_at(const time_modes *m, double time_s, float *values)
{
    double along[MODE_TIMES];
    for (size_t i = 0; i < m->n_times; i++) {
        along[i] = correlation(m, time_s - m->times_s[i]);
    }
    for (size_t mode = 0; mode < m->n_modes; mode++) {
        double sum = 0;
        for (size_t i = 0; i < m->n_times; i++) {
            sum += along[i] * m->vectors[mode][i];
        }
        values[mode] = (float)(sum / m->powers[mode]);
    }
}

/* (V^T V + diag(1 / (snr powers)))^-1 V^T, over the rows of V that are used. */
void modes_solve(const time_modes *m, const bool *used, double snr, float (*weights)[MODE_TIMES])
{
    const size_t k = m->n_modes, n = m->n_times;
    double gram[MAX_MODES * MAX_MODES] = {0}, sides[MODE_TIMES * MAX_MODES] = {0};
    for (size_t a = 0; a < k; a++) {
        gram[a * k + a] = 1 / (snr * m->powers[a]);
        for (size_t i = 0; i < n; i++) {
            sides[i * k + a] = used[i] ? m->vectors[a][i] : 0;
            for (size_t b = a; b < k; b++) {
                gram[a * k + b] += sides[i * k + a] * m->vectors[b][i];
            }
        }
    }
    const bool failed = k == 0 || LAPACKE_dposv_work(LAPACK_COL_MAJOR, 'L', (int)k, (int)n, gram,
                                                     (int)k, sides, (int)k);
    for (size_t a = 0; a < k; a++) {
        for (size_t i = 0; i < n; i++) {
            weights[a][i] = failed ? 0 : (float)sides[i * k + a];
        }
    }
}
