#include <fadescope/dsp.h>
#include <fadescope/simd.h>

#include <math.h>

fade_cf fade_turn(double turns)
{
    const float angle = (float)(2 * FADE_PI * (turns - rint(turns)));
    return CMPLXF(cosf(angle), sinf(angle));
}

double fade_sinc(double x)
{
    return fabs(x) < 1e-9 ? 1 : sin(FADE_PI * x) / (FADE_PI * x);
}

enum { RAMP_BLOCK = 32 };

/* Both recurrences run in double, so rounding does not build up. */
FADE_INLINE void ramp_loop(fade_cf *restrict out, size_t n, double complex start,
                           double complex step)
{
    float inner[2 * RAMP_BLOCK], turned[2 * RAMP_BLOCK];
    double complex stride = 1;
    for (size_t i = 0; i < RAMP_BLOCK; i++) {
        inner[2 * i] = turned[2 * i + 1] = (float)creal(stride);
        inner[2 * i + 1] = (float)cimag(stride);
        turned[2 * i] = -inner[2 * i + 1];
        stride *= step;
    }
    float *flat = (float *)out;
    for (size_t first = 0; first < n; first += RAMP_BLOCK, start *= stride) {
        const float re = (float)creal(start), im = (float)cimag(start);
        const size_t count = 2 * (n - first < RAMP_BLOCK ? n - first : RAMP_BLOCK);
        for (size_t i = 0; i < count; i++) {
            flat[2 * first + i] = re * inner[i] + im * turned[i];
        }
    }
}
FADE_KERNEL(ramp, ramp_loop, (fade_cf * out, size_t n, double complex start, double complex step),
            (out, n, start, step))

void fade_ramp(fade_cf *out, size_t n, double first_turns, double step_turns)
{
    const double first = 2 * FADE_PI * (first_turns - rint(first_turns));
    const double step = 2 * FADE_PI * step_turns;
    ramp(out, n, CMPLX(cos(first), sin(first)), CMPLX(cos(step), sin(step)));
}

enum { LANES = 32, SUM_BLOCK = 4096 };

/* Float sums are exact enough over a block; the blocks add in double. */
FADE_INLINE void energy_loop(const float *x, size_t n, double *total)
{
    size_t i = 0;
    while (i + LANES <= n) {
        float sums[LANES] = {0};
        for (const size_t end = i + SUM_BLOCK; i < end && i + LANES <= n; i += LANES) {
            for (size_t lane = 0; lane < LANES; lane++) {
                sums[lane] += x[i + lane] * x[i + lane];
            }
        }
        double block = 0;
#pragma omp simd reduction(+ : block)
        for (size_t lane = 0; lane < LANES; lane++) {
            block += sums[lane];
        }
        *total += block;
    }
    for (; i < n; i++) {
        *total += (double)x[i] * x[i];
    }
}
FADE_KERNEL(energy, energy_loop, (const float *x, size_t n, double *total), (x, n, total))

double fade_energy(const fade_cf *x, size_t n)
{
    double total = 0;
    energy((const float *)x, 2 * n, &total);
    return total;
}

typedef float floats __attribute__((vector_size(32), aligned(4), may_alias));

FADE_INLINE void dot_loop(const fade_cf *a, const fade_cf *b, size_t n, fade_cf *total)
{
    floats straight[2] = {{0}}, crossed[2] = {{0}};
    size_t i = 0;
    for (; i + 8 <= n; i += 8) {
        for (size_t half = 0; half < 2; half++) {
            const floats x = *(const floats *)(a + i + 4 * half);
            const floats y = *(const floats *)(b + i + 4 * half);
            straight[half] += x * y;
            crossed[half] += x * __builtin_shufflevector(y, y, 1, 0, 3, 2, 5, 4, 7, 6);
        }
    }
    const floats re = straight[0] + straight[1], im = crossed[0] + crossed[1];
    fade_cf sum = 0;
    for (size_t lane = 0; lane < 8; lane += 2) {
        sum += CMPLXF(re[lane] + re[lane + 1], im[lane + 1] - im[lane]);
    }
    for (; i < n; i++) {
        sum += a[i] * conjf(b[i]);
    }
    *total = sum;
}
FADE_KERNEL(dot, dot_loop, (const fade_cf *a, const fade_cf *b, size_t n, fade_cf *total),
            (a, b, n, total))

fade_cf fade_dot(const fade_cf *a, const fade_cf *b, size_t n)
{
    fade_cf total = 0;
    dot(a, b, n, &total);
    return total;
}

FADE_INLINE floats product(floats x, floats y)
{
    const floats signs = {-1, 1, -1, 1, -1, 1, -1, 1};
    return x * __builtin_shufflevector(y, y, 0, 0, 2, 2, 4, 4, 6, 6) +
           signs * __builtin_shufflevector(x, x, 1, 0, 3, 2, 5, 4, 7, 6) *
               __builtin_shufflevector(y, y, 1, 1, 3, 3, 5, 5, 7, 7);
}

/* The last few go through a vector too, so that a value rounds alike wherever it lies. */
FADE_INLINE void multiply_loop(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n)
{
    size_t i = 0;
    for (; i + 4 <= n; i += 4) {
        *(floats *)(out + i) = product(*(const floats *)(a + i), *(const floats *)(b + i));
    }
    for (; i < n; i++) {
        const floats z =
            product((floats){crealf(a[i]), cimagf(a[i])}, (floats){crealf(b[i]), cimagf(b[i])});
        out[i] = CMPLXF(z[0], z[1]);
    }
}
FADE_KERNEL(multiply, multiply_loop, (fade_cf * out, const fade_cf *a, const fade_cf *b, size_t n),
            (out, a, b, n))

void fade_multiply(fade_cf *out, const fade_cf *a, const fade_cf *b, size_t n)
{
    multiply(out, a, b, n);
}

/* Hoare's selection, since qsort may allocate. */
static double nth_smallest(double *v, ptrdiff_t n, ptrdiff_t rank)
{
    for (ptrdiff_t low = 0, high = n - 1; low < high;) {
        const double pivot = v[rank];
        ptrdiff_t i = low, j = high;
        while (i <= j) {
            while (v[i] < pivot) {
                i++;
            }
            while (pivot < v[j]) {
                j--;
            }
            if (i <= j) {
                const double swap = v[i];
                v[i++] = v[j];
                v[j--] = swap;
            }
        }
        low = j < rank ? i : low;
        high = rank < i ? j : high;
    }
    return v[rank];
}

double fade_median(double *values, size_t n)
{
    if (n == 0) {
        return NAN;
    }
    const ptrdiff_t count = (ptrdiff_t)n;
    const double upper = nth_smallest(values, count, count / 2);
    return n % 2 ? upper : (upper + nth_smallest(values, count / 2, count / 2 - 1)) / 2;
}
