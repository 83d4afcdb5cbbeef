#include "rows.h"

#if defined(__x86_64__)
#define ROWS_OF_16_LANES
#include "row_loops.h"

#define AVX512 __attribute__((target("avx2,fma,avx512f,avx512vl,avx512bw,avx512dq")))

static bool fills_registers(size_t n)
{
    return n % ROW_VALUES == 0 && fade_simd_level() == FADE_SIMD_AVX512;
}

AVX512 static void combine_wide(fade_cf *out, const fade_cf *base, const fade_cf *coefs,
                                size_t coef_stride, const fade_cf *rows, size_t m, size_t k,
                                size_t n)
{
    combine_loop(out, base, coefs, coef_stride, rows, m, k, n);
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
    WIDEST(combine_wide, combine_narrow, n)(out, base, coefs, coef_stride, rows, m, k, n);
}

void correlate_twice(fade_cf *with_x, fade_cf *with_y, const fade_cf *rows, const fade_cf *x,
                     const fade_cf *y, size_t k, size_t n)
{
    WIDEST(correlate_wide, correlate_narrow, n)(with_x, with_y, rows, x, y, k, n);
}
