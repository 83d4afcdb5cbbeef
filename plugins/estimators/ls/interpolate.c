#include "interpolate.h"

#include <fadescope/vector.h>

/* A complex value is loaded as one word. */
FADE_INLINE fade_vec repeated(const fade_cf *value)
{
    typedef double word __attribute__((aligned(4), may_alias));
    typedef double words FADE_VECTOR_OF(FADE_LANES);
    const double both = *(const word *)value;
    return (fade_vec)(words){FADE_BY_WIDTH((both, both), (both, both, both, both))};
}

/* Each segment between two pilots is written a vector at a time. What spills past its end is
 * overwritten by the next, and the row has room for the last. */
FADE_INLINE void across_loop(const fade_cf *values, size_t next, const line_plan *plan,
                             fade_cf *row)
{
    const float *share = plan->share;
    const uint32_t *ends = plan->ends;
    for (size_t i = 0, n = plan->n_segments, k = 0; i < n; k = ends[i++]) {
        const fade_vec low = repeated(values + i), rise = repeated(values + i + next) - low;
        for (const size_t end = ends[i]; k < end; k += FADE_CF_LANES) {
            const fade_vec4 part = *(const fade_vec4 *)(share + k);
            *(fade_vec *)(row + k) =
                low + rise * FADE_SHUFFLE(part, part, (0, 0, 1, 1), (0, 0, 1, 1, 2, 2, 3, 3));
        }
    }
}
FADE_VECTOR_KERNEL(interpolate_across, across_loop,
                   (const fade_cf *values, size_t next, const line_plan *plan, fade_cf *row),
                   (values, next, plan, row))

FADE_INLINE void blend_loop(const float *restrict early, const float *restrict late, float share,
                            float *restrict out, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        out[i] = early[i] + (late[i] - early[i]) * share;
    }
}
FADE_VECTOR_KERNEL(interpolate_between, blend_loop,
                   (const float *early, const float *late, float share, float *out, size_t count),
                   (early, late, share, out, count))
