#include <fadescope/dsp.h>

#include <fftw3.h>
#include <limits.h>
#include <stdlib.h>

struct fade_fft {
    fftwf_plan aligned, unaligned;
};

/* The host and all plugins share one planner. */
__attribute__((constructor)) static void lock_planner(void)
{
    fftwf_make_planner_thread_safe();
}

fade_fft *fade_fft_create(size_t size, fade_fft_direction direction)
{
    if (size == 0 || size > INT_MAX) {
        return NULL;
    }
    fade_fft *fft = calloc(1, sizeof *fft);
    fftwf_complex *in = fftwf_alloc_complex(size), *out = fftwf_alloc_complex(size);
    if (fft && in && out) {
        /* A measured plan would round differently from run to run. */
        fft->aligned = fftwf_plan_dft_1d((int)size, in, out, direction, FFTW_ESTIMATE);
        fft->unaligned =
            fftwf_plan_dft_1d((int)size, in, out, direction, FFTW_ESTIMATE | FFTW_UNALIGNED);
    }
    fftwf_free(in);
    fftwf_free(out);
    if (fft && (!fft->aligned || !fft->unaligned)) {
        fade_fft_destroy(fft);
        return NULL;
    }
    return fft;
}

void fade_fft_run(const fade_fft *fft, const fade_cf *in, fade_cf *out)
{
    const bool aligned = fftwf_alignment_of((float *)in) + fftwf_alignment_of((float *)out) == 0;
    fftwf_execute_dft(aligned ? fft->aligned : fft->unaligned, (fade_cf *)in, out);
}

void fade_fft_destroy(fade_fft *fft)
{
    if (fft) {
        fftwf_destroy_plan(fft->aligned);
        fftwf_destroy_plan(fft->unaligned);
        free(fft);
    }
}

size_t fade_fft_size(size_t n)
{
    size_t power = 1;
    while (power < n) {
        power *= 2;
    }
    if (power >= 32 && power / 8 * 5 >= n) {
        return power / 8 * 5;
    }
    return power >= 16 && power / 4 * 3 >= n ? power / 4 * 3 : power;
}
