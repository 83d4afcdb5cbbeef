#include "pdp_aligner.h"

#include <fadescope/dsp.h>
#include <fadescope/statistics.h>
#include <math.h>
#include <string.h>

/* Noise passes for a first path in about one profile of 10,000. */
#define PATH_Z_SCORE 4.5

struct pdp_aligner {
    fade_arena arena;
    size_t width, size;
    fade_fft *to_delay, *to_lag;
    fade_cf *in, *out;
    double *power, *scratch;
    double energy;
};

pdp_aligner *pdp_aligner_create(size_t n_bins)
{
    fade_arena arena = {0};
    pdp_aligner *p = fade_arena_alloc(&arena, 1, sizeof *p);
    if (!p) {
        return NULL;
    }
    *p = (pdp_aligner){.arena = arena, .width = n_bins, .size = fade_fft_size(2 * n_bins)};
    p->in = fade_arena_alloc(&p->arena, p->size, sizeof(fade_cf));
    p->out = fade_arena_alloc(&p->arena, p->size, sizeof(fade_cf));
    p->power = fade_arena_alloc(&p->arena, p->size, sizeof(double));
    p->scratch = fade_arena_alloc(&p->arena, p->size, sizeof(double));
    p->to_delay = fade_fft_create(p->size, FADE_FFT_INVERSE);
    p->to_lag = fade_fft_create(p->size, FADE_FFT_FORWARD);
    if (p->arena.failed || !p->to_delay || !p->to_lag) {
        pdp_aligner_destroy(p);
        return NULL;
    }
    return p;
}

void pdp_aligner_destroy(pdp_aligner *p)
{
    if (p) {
        fade_fft_destroy(p->to_delay);
        fade_fft_destroy(p->to_lag);
        fade_arena_free(&p->arena);
    }
}

/* Of the first `width` values of p->in. */
static void transform_to_delay(pdp_aligner *p)
{
    memset(p->in + p->width, 0, (p->size - p->width) * sizeof *p->in);
    fade_fft_run(p->to_delay, p->in, p->out);
}

void pdp_aligner_add(pdp_aligner *p, const fade_cf *received, const fade_cf *pilots)
{
    const float gain = 1 / (float)p->width;
    for (size_t k = 0; k < p->width; k++) {
        p->in[k] = received[k] * conjf(pilots[k]) * gain;
    }
    transform_to_delay(p);
    for (size_t m = 0; m < p->size; m++) {
        p->power[m] += fade_power(p->out[m]);
    }
    p->energy += fade_energy(p->out, p->size);
}

double pdp_aligner_share_beyond(const pdp_aligner *p, double reach)
{
    double sum = 0;
    const size_t first = (size_t)(reach * (double)p->size) + 1;
    for (size_t m = first; m + first <= p->size; m++) {
        sum += p->power[m];
    }
    return p->energy > 0 ? sum / p->energy : 1;
}

void pdp_aligner_take(pdp_aligner *p, fade_cf *lags)
{
    for (size_t m = 0; m < p->size; m++) {
        p->in[m] = p->energy > 0 ? (float)(p->power[m] / p->energy) : 0;
    }
    fade_fft_run(p->to_lag, p->in, p->out);
    memcpy(lags, p->out, p->width * sizeof *lags);
    memset(p->power, 0, p->size * sizeof *p->power);
    p->energy = 0;
}

extent pdp_aligner_extent(pdp_aligner *p, const fade_cf *lags, double n_symbols, double longest,
                          bool has_sidelobes)
{
    const double size = (double)p->size, width = (double)p->width;
    /* A Hann window, which find_extent expects. */
    fade_ramp(p->out, p->width, 0, 0.5 / width);
    for (size_t lag = 0; lag < p->width; lag++) {
        p->in[lag] = lags[lag] * (lag ? 1 + crealf(p->out[lag]) : 1);
    }
    transform_to_delay(p);
    /* find_extent takes twice the median for a path, which suits a mean of many symbols. A pedestal
     * raises that to what the noise of these few does not reach. */
    for (size_t m = 0; m < p->size; m++) {
        p->scratch[m] = crealf(p->out[m]);
    }
    const double over_median =
        fade_gamma_quantile(n_symbols, PATH_Z_SCORE) / fade_gamma_quantile(n_symbols, 0);
    const float pedestal = (float)fmax(0, (over_median - 2) * fade_median(p->scratch, p->size));
    for (size_t m = 0; m < p->size; m++) {
        p->out[m] += pedestal;
    }
    const extent paths = find_extent(
        &(mean_profile){p->out, p->scratch, p->size, size / width, longest * size, has_sidelobes});
    return (extent){paths.first / size, paths.last / size};
}

profile_match pdp_aligner_match(pdp_aligner *p, const fade_cf *lags, const fade_cf *mean)
{
    /* Lag 0 holds the noise, and says nothing of delay. */
    p->in[0] = 0;
    for (size_t lag = 1; lag < p->width; lag++) {
        p->in[lag] = lags[lag] * conjf(mean[lag]);
    }
    transform_to_delay(p);
    size_t peak = 0;
    for (size_t m = 1; m < p->size; m++) {
        peak = crealf(p->out[m]) > crealf(p->out[peak]) ? m : peak;
    }
    const double full =
        sqrt(fade_energy(lags + 1, p->width - 1) * fade_energy(mean + 1, p->width - 1)) + 1e-30;
    profile_match match = {remainder((double)peak / (double)p->size, 1), 0,
                           crealf(p->out[0]) / full};
    /* Newton's method, which is trusted within one step of the grid. */
    for (size_t pass = 0; pass < 3; pass++) {
        fade_ramp(p->out, p->width, 0, match.delay);
        double sum = 0, slope = 0, bend = 0;
        for (size_t lag = 1; lag < p->width; lag++) {
            const fade_cf turned = p->in[lag] * p->out[lag];
            sum += crealf(turned);
            slope -= (double)lag * cimagf(turned);
            bend += 2 * FADE_PI * (double)(lag * lag) * crealf(turned);
        }
        match.delay += bend > fabs(slope) * (double)p->size ? slope / bend : 0;
        match.correlation = sum / full;
    }
    return match;
}

void pdp_aligner_blend(pdp_aligner *p, fade_cf *mean, const fade_cf *lags, double delay,
                       float weight)
{
    fade_ramp(p->out, p->width, 0, delay);
    fade_multiply(p->out, p->out, lags, p->width);
    for (size_t lag = 0; lag < p->width; lag++) {
        mean[lag] += weight * (p->out[lag] - mean[lag]);
    }
}
