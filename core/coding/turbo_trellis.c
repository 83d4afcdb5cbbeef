#include "turbo_trellis.h"

#include <fadescope/simd.h>

enum {
    /* With these, a window of 768 steps keeps every sum of metrics below 2^31. */
    IMPOSSIBLE = -(1 << 28),
    MAX_EXTRINSIC = 1 << 18,
    /* At rate 8/9, parity is so sparse that metrics take this long to forget where they began. */
    SETTLING_STEPS = 256,
};

FADE_INLINE int32_t larger(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

/* A branch pays the LLR of each 1 that it sends. */
FADE_INLINE int32_t branch_cost(uint32_t state, uint32_t bit, int32_t input, int32_t parity)
{
    return (bit ? input : 0) + (trellis_parity(state, bit) ? parity : 0);
}

void trellis_start(trellis *t, const int32_t *tail)
{
    t->first = t->last = (path_metrics){0};
    for (uint32_t start = 0; start < TRELLIS_STATES; start++) {
        t->first.of[start][0] = start == 0 ? 0 : IMPOSSIBLE;
        uint32_t state = start;
        for (size_t i = 0; i < TAIL_STEPS; i++) {
            const uint32_t bit = trellis_feedback(state);
            t->last.of[start][WINDOWS - 1] -= branch_cost(state, bit, tail[2 * i], tail[2 * i + 1]);
            state = trellis_next(state, bit);
        }
    }
}

FADE_INLINE void step_forward(const path_metrics *restrict before, const int32_t *restrict input,
                              const int32_t *restrict parity, path_metrics *restrict after)
{
#pragma omp simd
    for (size_t w = 0; w < WINDOWS; w++) {
        const int32_t x = input[w], z = parity[w];
#pragma GCC unroll 8
        for (uint32_t to = 0; to < TRELLIS_STATES; to++) {
            const uint32_t even = 2 * to % TRELLIS_STATES, odd = even + 1;
            const uint32_t bit = to >> 2 ^ trellis_feedback(even);
            after->of[to][w] = larger(before->of[even][w] - branch_cost(even, bit, x, z),
                                      before->of[odd][w] - branch_cost(odd, bit ^ 1, x, z));
        }
    }
}

FADE_INLINE void step_backward(const path_metrics *restrict forward,
                               const path_metrics *restrict after, const int32_t *restrict input,
                               const int32_t *restrict parity, path_metrics *restrict before,
                               int32_t *restrict extrinsic)
{
#pragma omp simd
    for (size_t w = 0; w < WINDOWS; w++) {
        const int32_t x = input[w], z = parity[w];
        int32_t best_zero = INT32_MIN, best_one = INT32_MIN;
#pragma GCC unroll 8
        for (uint32_t from = 0; from < TRELLIS_STATES; from++) {
            const int32_t zero = after->of[trellis_next(from, 0)][w] - branch_cost(from, 0, 0, z);
            const int32_t one = after->of[trellis_next(from, 1)][w] - branch_cost(from, 1, 0, z);
            before->of[from][w] = larger(zero, one - x);
            best_zero = larger(best_zero, forward->of[from][w] + zero);
            best_one = larger(best_one, forward->of[from][w] + one);
        }
        /* Max-log is overconfident; passing on three quarters wins back most of its loss. */
        const int32_t learnt = best_zero - best_one - (best_zero - best_one) / 4;
        extrinsic[w] = -larger(-larger(learnt, -MAX_EXTRINSIC), -MAX_EXTRINSIC);
    }
}

/* Gives each window's final metrics to its neighbour, less their common part. */
static void hand_over(const path_metrics *ends, path_metrics *starts, bool forwards)
{
    for (size_t w = 0; w + 1 < WINDOWS; w++) {
        const size_t from = forwards ? w : w + 1, to = forwards ? w + 1 : w;
        for (size_t state = 0; state < TRELLIS_STATES; state++) {
            starts->of[state][to] = ends->of[state][from] - ends->of[0][from];
        }
    }
}

FADE_INLINE void run_forward_loop(trellis *t, path_metrics *forward)
{
    forward[0] = t->first;
    for (size_t i = 0; i < t->n_steps; i++) {
        step_forward(&forward[i], t->input + i * WINDOWS, t->parity + i * WINDOWS, &forward[i + 1]);
    }
    hand_over(&forward[t->n_steps], &t->first, true);
}
FADE_KERNEL(run_forward, run_forward_loop, (trellis * t, path_metrics *forward), (t, forward))

FADE_INLINE void run_backward_loop(trellis *t, const path_metrics *forward)
{
    _Alignas(64) path_metrics backward[2];
    backward[t->n_steps % 2] = t->last;
    for (size_t i = t->n_steps; i-- > 0;) {
        step_backward(&forward[i], &backward[(i + 1) % 2], t->input + i * WINDOWS,
                      t->parity + i * WINDOWS, &backward[i % 2], t->extrinsic + i * WINDOWS);
    }
    hand_over(&backward[0], &t->last, false);
}
FADE_KERNEL(run_backward, run_backward_loop, (trellis * t, const path_metrics *forward),
            (t, forward))

void trellis_decode(trellis *t, path_metrics *scratch)
{
    /* Each pass carries the metrics one window further; WINDOWS passes make them exact. */
    const size_t needed = 1 + SETTLING_STEPS / t->n_steps;
    const size_t passes = needed < WINDOWS ? needed : WINDOWS;
    for (size_t pass = 0; pass < passes; pass++) {
        run_forward(t, scratch);
    }
    for (size_t pass = 0; pass < passes; pass++) {
        run_backward(t, scratch);
    }
}
