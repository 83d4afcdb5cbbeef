#include "gauss_newton.h"

#include <lapacke.h>
#include <math.h>
#include <string.h>

double gauss_newton_step(const gauss_newton *g, double *step)
{
    const size_t n = g->n;
    memcpy(g->factor, g->hessian, n * n * sizeof *g->factor);
    for (size_t i = 0; i < n; i++) {
        g->factor[i * n + i] = step[i];
        step[i] = g->gradient[i];
    }
    if (n > 0 && LAPACKE_dposv_work(LAPACK_COL_MAJOR, g->triangle, (int)n, 1, g->factor, (int)n,
                                    step, (int)n) != 0) {
        return NAN;
    }
    double reduction = 0;
    for (size_t i = 0; i < n; i++) {
        reduction += step[i] * g->gradient[i];
    }
    return reduction;
}

bool gauss_newton_variances(const gauss_newton *g, double *variances)
{
    const size_t n = g->n;
    if (n > 0 &&
        LAPACKE_dtrtri_work(LAPACK_COL_MAJOR, g->triangle, 'N', (int)n, g->factor, (int)n) != 0) {
        return false;
    }
    for (size_t i = 0; i < n; i++) {
        variances[i] = 0;
        for (size_t j = i; j < n; j++) {
            const double entry = g->factor[g->triangle == 'U' ? j * n + i : i * n + j];
            variances[i] += entry * entry;
        }
    }
    return true;
}
