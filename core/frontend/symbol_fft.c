/* Plans the transform that symbol_passes.c runs. */
#include "rows.h"
#include "symbol_plan.h"

#include <math.h>

/* Outside these, FFTW is as fast. */
enum { MIN_SIZE = 256, MAX_SIZE = 1 << 16 };

/* The widest butterflies that the registers hold, and then threes and fives. Leaves n_passes 0 for
 * a size that has other factors. */
static void choose_radices(symbol_fft *fft)
{
    const size_t widest = fft->lanes;
    size_t twos = fft->n_rows & -fft->n_rows, rest = fft->n_rows / twos, n = 0;
    for (size_t radix = 0; twos > 1; twos /= radix) {
        /* No pass is of two, so one before it gives up a factor. */
        radix = twos == 2 * widest ? widest / 2 : twos < widest ? twos : widest;
        fft->radices[n++] = radix;
    }
    for (size_t radix = 3; radix <= 5; radix += 2) {
        for (; rest % radix == 0 && n < MAX_PASSES; rest /= radix) {
            fft->radices[n++] = radix;
        }
    }
    fft->n_passes = rest == 1 ? n : 0;
}

/* With no passes, if this size or this processor does not suit. */
static symbol_fft outline(size_t size)
{
    const fade_simd level = fade_simd_level();
    symbol_fft fft = {.size = size, .lanes = level == FADE_SIMD_AVX512 && size % 256 == 0 ? 16 : 8};
    fft.n_rows = size / fft.lanes;
    if (level >= FADE_SIMD_AVX2 && size >= MIN_SIZE && size <= MAX_SIZE &&
        size % (fft.lanes * fft.lanes) == 0) {
        choose_radices(&fft);
    }
    return fft;
}

static fade_cf root(size_t power, size_t order)
{
    const double angle = -2 * FADE_PI * (double)power / (double)order;
    return CMPLXF((float)cos(angle), (float)sin(angle));
}

static void plan_passes(symbol_fft *fft)
{
    const size_t lanes = fft->lanes;
    for (size_t i = 0, count = fft->n_rows / fft->radices[0]; i < count; i++) {
        for (size_t pass = fft->n_passes - 1, rest = i; pass > 0; rest /= fft->radices[pass--]) {
            const size_t radix = fft->radices[pass];
            fft->reversed[i] = (uint32_t)(radix * fft->reversed[i] + rest % radix);
        }
    }
    fade_cf *twiddle = fft->twiddles;
    for (size_t pass = 1, span = fft->radices[0]; pass < fft->n_passes;
         span *= fft->radices[pass++]) {
        const size_t others = fft->radices[pass] - 1;
        for (size_t i = 0; i < others * span; i++) {
            *twiddle++ = root(i / others * (i % others + 1), (others + 1) * span);
        }
    }
    for (size_t i = 0; i < lanes * lanes; i++) {
        const size_t column = i / lanes, lane = i % lanes;
        const fade_cf w = root(column * lane_order(lane, lanes), fft->size);
        fft->lane_twiddles[2 * column * lanes + lane] = crealf(w);
        fft->lane_twiddles[(2 * column + 1) * lanes + lane] = cimagf(w);
    }
    for (size_t i = 0; i < fft->n_rows; i++) {
        fft->group_twiddles[i] = root(i % lanes * (i - i % lanes), fft->size);
    }
}

static int32_t bin_at(const int32_t *bins, size_t k)
{
    return bins ? bins[k] : (int32_t)k;
}

static void plan_places(symbol_fft *fft, const int32_t *bins)
{
    const size_t width = fft->general ? fft->size : fft->lanes;
    for (size_t i = 0; i < fft->n_rows; i++) {
        fft->places[i].out = UNUSED;
    }
    for (size_t k = 0, run = 0; k < fft->n_used; k += run) {
        const int32_t first = bin_at(bins, k);
        const size_t bin = (size_t)(first < 0 ? first + (int64_t)fft->size : first);
        const place here = {(int32_t)k, first - bin_at(bins, 0)};
        run = 1;
        while ((bin + run) % width && k + run < fft->n_used &&
               bin_at(bins, k + run) == first + (int32_t)run) {
            run++;
        }
        if (!fft->general) {
            fft->places[bin / width] = run == width ? here : (place){PARTLY_USED, 0};
        }
        if (fft->general || run < width) {
            fft->strays[fft->n_strays++] = (strays){here, bin, run};
        }
    }
}

symbol_fft *symbol_fft_create(size_t size, const int32_t *bins, size_t count)
{
    fade_arena first = {0};
    symbol_fft *fft = fade_arena_alloc(&first, 1, sizeof *fft);
    if (!fft) {
        return NULL;
    }
    *fft = outline(size);
    fft->arena = first;
    fft->n_used = count;
    fade_arena *arena = &fft->arena;
    fft->general = fft->n_passes ? NULL : fade_fft_create(size, FADE_FFT_FORWARD);
    fft->reversed = fade_arena_alloc(arena, fft->n_rows, sizeof *fft->reversed);
    fft->twiddles = fade_arena_alloc(arena, fft->n_rows, sizeof *fft->twiddles);
    fft->lane_twiddles = fade_arena_alloc(arena, fft->lanes * fft->lanes, sizeof(fade_cf));
    fft->group_twiddles = fade_arena_alloc(arena, fft->n_rows, sizeof(fade_cf));
    fft->places = fade_arena_alloc(arena, fft->n_rows, sizeof *fft->places);
    fft->strays = fade_arena_alloc(arena, count, sizeof *fft->strays);
    fft->rows = fade_arena_alloc(arena, size, sizeof(fade_cf));
    fft->spare = fade_arena_alloc(arena, size, sizeof *fft->spare);
    fft->ones = fade_arena_alloc(arena, size, sizeof *fft->ones);
    if (arena->failed || (!fft->n_passes && !fft->general)) {
        symbol_fft_destroy(fft);
        return NULL;
    }
    for (size_t i = 0; i < size; i++) {
        fft->ones[i] = 1;
    }
    if (fft->n_passes) {
        plan_passes(fft);
    }
    plan_places(fft, bins);
    return fft;
}

void symbol_fft_destroy(symbol_fft *fft)
{
    if (fft) {
        fade_fft_destroy(fft->general);
        fade_arena_free(&fft->arena);
    }
}

void symbol_fft_run(symbol_fft *fft, const fade_cf *in, const fade_cf *rotations, fade_cf *out)
{
    rotations = rotations ? rotations : fft->ones;
    if (fft->general) {
        fade_fft_run(fft->general, in, fft->spare);
    }
#if defined(__x86_64__)
    if (!fft->general) {
        (fft->lanes == 16 ? symbol_passes_avx512 : symbol_passes_avx2)(fft, in, rotations, out);
    }
#endif
    for (const strays *s = fft->strays; s < fft->strays + fft->n_strays; s++) {
        fade_multiply(out + s->place.out, fft->spare + s->bin, rotations + s->place.rotation,
                      s->count);
    }
}
