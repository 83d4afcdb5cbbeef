#include "rows.h"

#if defined(__x86_64__)
#define ROWS_OF_16_LANES
#include "row_loops.h"

#define AVX512 __attribute__((target("avx2,fma,avx512f,avx512vl,avx512bw,avx512dq")))

static bool fills_registers(size_t n)
{
    return n % ROW_VALUES == 0 && fade_simd_level() == FADE_SIMD_AVX512;
}

AVX512 static void combine_wide(const combination *c)
{
    combine_loop(c);
}

AVX512 static void correlate_wide(fade_cf *with_x, fade_cf *with_y, const fade_cf *rows,
                                  const fade_cf *x, const fade_cf *y, size_t k, size_t n)
{
    correlate_loop(with_x, with_y, rows, x, y, k, n);
}

#define WIDEST(wide, narrow, n) (fills_registers(n) ? (wide) : (narrow))
#else
#define WIDEST(wide, narrow, n) narrow
#endif

void combine_rows(fade_cf *out, const fade_cf *base, const fade_cf *coefs, size_t coef_stride,
                  const fade_cf *rows, size_t m, size_t k, size_t n)
{
    const combination c = {out, base, coefs, rows, coef_stride, m, k, n, false};
    WIDEST(combine_wide, combine_narrow, n)(&c);
}

void combine_mirrored(fade_cf *out, const fade_cf *coefs, const fade_cf *halves, size_t m, size_t k,
                      size_t n)
{
    const combination c = {out, NULL, coefs, halves, k, m, k, n, true};
    WIDEST(combine_wide, combine_narrow, n)(&c);
}

void correlate_twice(fade_cf *with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                     const fade_cf *y, size_t k, size_t n)
{
    WIDEST(correlate_wide, correlate_narrow, n)(with_x, with_y, rows, x, y, k, n);
}
