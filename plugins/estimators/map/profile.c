#include "profile.h"

#include <fadescope/dsp.h>

#include <cblas.h>
#include <float.h>
#include <math.h>
#include <string.h>

/* Averaging removes a snapshot's noise but not its bias, so it is shrunk this much less than an
 * estimate would be. */
#define SNAPSHOT_RIDGE 0.125

/* Of the strongest components. The flat prior finds what lies below this well enough. */
#define LEAST_SHARE 1e-5

void map_profile_init(map_profile *p, const fade_layout *layout, fade_arena *arena)
{
    *p = (map_profile){.layout = layout};
    p->snapshots =
        fade_arena_alloc(arena, (size_t)layout->n_subcarriers * MAP_SNAPSHOTS, sizeof(fade_cf));
}

void map_profile_reset(map_profile *p)
{
    p->n_recorded = p->n_frames = 0;
}

/* One over the noise amplitude of a snapshot, along a unit vector well inside the window. 0 for an
 * antenna with no signal. */
static void find_scales(map_plan *plan, const map_solver *s, const map_receiver *receivers,
                        const double *ridges, size_t n_rx, float *scales)
{
    memset(plan->unknowns, 0, 2 * s->stride * sizeof *plan->unknowns);
    for (size_t i = 0; i < s->n_time; i++) {
        plan->unknowns[s->offsets[i]] = s->at_middle[i];
    }
    map_change_basis(s, &s->to_modes, plan->unknowns, plan->shrunk, 1);
    for (size_t rx = 0; rx < n_rx; rx++) {
        const double ridge = map_usable_ridge(s, ridges[rx]);
        double gain = 0;
        for (size_t m = 0; m < s->stride; m++) {
            const double weight = plan->shrunk[m] / (s->gains[m] + ridge);
            gain += weight * weight * s->gains[m];
        }
        const double noise_lin = receivers[rx].noise_lin * s->freq->basis.values[0] * gain;
        scales[rx] = isfinite(ridges[rx]) && noise_lin > 0 ? (float)(1 / sqrt(noise_lin)) : 0;
    }
}

/* Leaves the tile's core around its middle symbol in plan->planar. */
static void estimate_row(map_plan *plan, const map_solver *s, size_t first_rx, size_t n_rx,
                         const double *ridges)
{
    const size_t rank = map_padded(s->keep[0]);
    map_shrink(plan, s, first_rx, n_rx, ridges);
    map_change_basis(s, &s->from_modes, plan->shrunk, plan->unknowns, n_rx);
    memset(plan->along_freq, 0, 2 * n_rx * rank * sizeof *plan->along_freq);
    for (size_t row = 0; row < 2 * n_rx; row++) {
        for (size_t i = 0; i < s->n_time; i++) {
            map_add(plan->along_freq + row * rank, plan->unknowns + row * s->stride + s->offsets[i],
                    s->at_middle[i], s->keep[i]);
        }
    }
    map_synthesise(&s->freq->synthesis,
                   (map_product){.out = plan->planar,
                                 .in = plan->along_freq,
                                 .out_stride = map_padded(s->freq->span.core_count),
                                 .in_stride = rank,
                                 .n_rows = 2 * n_rx,
                                 .depth = s->keep[0],
                                 .width = s->freq->span.core_count},
                   plan->segmented);
}

/* A large array gives a few antennas in each frame, so that the ring spans many frames. */
void map_profile_record(map_profile *p, map_plan *plan, const map_centre *centre,
                        const map_levels *levels)
{
    const size_t all_rx = p->layout->n_rx, n_blocks = (all_rx + MAP_RX_BLOCK - 1) / MAP_RX_BLOCK;
    const size_t first_rx = (size_t)(p->n_frames++ % n_blocks) * MAP_RX_BLOCK;
    const size_t n_rx = map_min(MAP_RX_BLOCK, all_rx - first_rx), n_tx = p->layout->n_tx;
    for (size_t tx = 0; tx < n_tx; tx++) {
        double ridges[MAP_RX_BLOCK] = {0};
        float scales[MAP_RX_BLOCK] = {0};
        for (size_t rx = 0; rx < n_rx; rx++) {
            ridges[rx] = SNAPSHOT_RIDGE * levels->ridges[tx * all_rx + first_rx + rx];
        }
        const map_solver *first = plan->solvers + tx, *end = plan->solvers + plan->n_solvers;
        find_scales(plan, first, levels->now + first_rx, ridges, n_rx, scales);
        uint64_t next = p->n_recorded;
        for (size_t i = 0; i < (size_t)(end - first) && first[i].time == first->time; i += n_tx) {
            const map_span *span = &first[i].freq->span;
            const size_t stride = map_padded(span->core_count);
            estimate_row(plan, first + i, first_rx, n_rx, ridges);
            next = p->n_recorded;
            for (size_t rx = 0; rx < n_rx; rx++) {
                if (scales[rx] == 0) {
                    continue;
                }
                map_join(plan->rows, plan->planar + 2 * rx * stride, stride,
                         centre->ramp + span->core_first, span->core_count);
                fade_cf *to = p->snapshots + next++ % MAP_SNAPSHOTS;
                for (size_t k = 0; k < span->core_count; k++) {
                    to[(span->core_first + k) * MAP_SNAPSHOTS] = scales[rx] * plan->rows[k];
                }
            }
        }
        p->n_recorded = next;
    }
}

/* Of the first n snapshots, in the part's orthonormal basis. False if the pool is full. */
static bool sample_covariance(const map_profile *p, size_t n, const map_part *part,
                              const map_centre *centre, memory_pool scratch,
                              double complex *covariance)
{
    const size_t rank = part->basis.rank, first = part->span.first, length = part->span.count;
    fade_cf *centred = pool_take(&scratch, length * n, sizeof *centred);
    fade_cf *coordinates = pool_take(&scratch, rank * n, sizeof *coordinates);
    double complex *rows = pool_take(&scratch, rank * n, sizeof *rows);
    if (scratch.failed) {
        return false;
    }
    for (size_t k = 0; k < length; k++) {
        cblas_caxpy((int)n, centre->ramp + first + k, p->snapshots + (first + k) * MAP_SNAPSHOTS, 1,
                    centred + k * n, 1);
    }
    cblas_sgemm(CblasRowMajor, CblasTrans, CblasNoTrans, (int)rank, 2 * (int)n, (int)length, 1,
                part->basis.rows, (int)rank, (const float *)centred, 2 * (int)n, 0,
                (float *)coordinates, 2 * (int)n);
    for (size_t j = 0; j < rank; j++) {
        const double scale = 1 / sqrt(part->basis.values[j]);
        for (size_t i = j * n; i < (j + 1) * n; i++) {
            rows[i] = scale * conj(coordinates[i]); /* for the column-major product below */
        }
    }
    cblas_zherk(CblasColMajor, CblasUpper, CblasConjTrans, (int)rank, (int)n, 1 / (double)n, rows,
                (int)n, 0, covariance, (int)rank);
    return true;
}

/* The signal's power along a sample eigenvector, in the spiked covariance model with unit noise and
 * `ratio` dimensions for each snapshot. The eigenvalue reads high, and the eigenvector lies at an
 * angle to the true one. */
static double signal_power(double eigenvalue, double ratio)
{
    const double b = eigenvalue - 1 - ratio, spike = (b + sqrt(fmax(b * b - 4 * ratio, 0))) / 2;
    return (spike * spike - ratio) / (spike + ratio);
}

map_components map_profile_components(const map_profile *p, const map_part *part,
                                      const map_centre *centre, memory_pool *pool)
{
    const size_t rank = part->basis.rank;
    const size_t n = p->n_recorded < MAP_SNAPSHOTS ? (size_t)p->n_recorded : MAP_SNAPSHOTS;
    map_components c = {.vectors = pool_take(pool, rank * rank, sizeof *c.vectors),
                        .shares = pool_take(pool, rank, sizeof *c.shares)};
    memory_pool scratch = *pool;
    const hermitian_eigen e = hermitian_eigen_take(&scratch, rank);
    if (n == 0 || scratch.failed || !sample_covariance(p, n, part, centre, scratch, e.matrix)) {
        return c;
    }
    /* Noise alone reaches the Marchenko-Pastur edge. */
    const double ratio = (double)rank / (double)n;
    const size_t found = hermitian_eigen_solve(&e, pow(1 + sqrt(ratio), 2), FLT_MAX);
    double total = 0;
    for (; c.count < found; c.count++) {
        const double power = signal_power(e.values[found - 1 - c.count], ratio);
        if (!(power > LEAST_SHARE * total)) {
            break;
        }
        c.shares[c.count] = (float)power;
        total += power;
    }
    for (size_t k = 0; k < c.count; k++) {
        c.shares[k] = (float)(c.shares[k] / total);
        for (size_t j = 0; j < rank; j++) {
            const double scale =
                sqrt((double)c.shares[k] * part->span.count / part->basis.values[j]);
            c.vectors[k * rank + j] = (fade_cf)(scale * e.vectors[(found - 1 - k) * rank + j]);
        }
    }
    return c;
}
