#include "profile.h"

#include <fadescope/simd.h>
#include <math.h>
#include <string.h>

enum { BINS = WIFI_PROFILE_BINS, PER_SAMPLE = BINS / WIFI_ROW };

static float at(const float *profile, int64_t bin)
{
    return profile[(uint64_t)bin % BINS];
}

static int64_t strongest(const float *values, size_t count)
{
    size_t best = 0;
    float most = values[0];
#pragma omp simd reduction(max : most)
    for (size_t i = 0; i < count; i++) {
        most = values[i] > most ? values[i] : most;
    }
    while (best + 1 < count && values[best] < most) {
        best++;
    }
    return (int64_t)best;
}

static int64_t peak_bin(const float *profile)
{
    const int64_t bin = strongest(profile, BINS);
    return bin < BINS / 2 ? bin : bin - BINS;
}

/* Where the parabola through three values has its top, from the middle one. */
static double vertex(double left, double middle, double right)
{
    const double curve = left - 2 * middle + right;
    return curve < 0 ? (left - right) / (2 * curve) : 0;
}

void wifi_profile_normalise(float *profile)
{
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < BINS; i++) {
        sum += profile[i];
    }
    for (size_t i = 0; sum > 0 && i < BINS; i++) {
        profile[i] /= sum;
    }
}

double wifi_profile_peak_s(const float *profile)
{
    const int64_t bin = peak_bin(profile);
    return ((double)bin + vertex(at(profile, bin - 1), at(profile, bin), at(profile, bin + 1))) *
           WIFI_PROFILE_STEP_S;
}

/* Paths lie within this many bins of the strongest: a third of the circle, and more of it after. */
enum { BEFORE = 32, AFTER = 53 };

double wifi_profile_concentration(const float *profile)
{
    const int64_t peak = peak_bin(profile);
    float sum = 0;
    for (int64_t bin = peak - BEFORE; bin < peak + AFTER; bin++) {
        sum += at(profile, bin);
    }
    return sum;
}

int64_t wifi_profile_window(const float *profile, uint32_t guard)
{
    /* A path counts from 15 dB below the strongest, if noise seldom reaches that. The window
     * spreads it by about this many bins to each side. */
    static const double least_share = 0.03, noise_margin = 6;
    enum { SPREAD = 6 };
    const int64_t peak = peak_bin(profile);
    const double noise = (1 - wifi_profile_concentration(profile)) / (BINS - BEFORE - AFTER);
    const double level = fmax(least_share * at(profile, peak), noise_margin * noise);
    int64_t first = peak - BEFORE, last = peak + AFTER;
    while (first < peak && at(profile, first) < level) {
        first++;
    }
    while (last > peak && at(profile, last) < level) {
        last--;
    }
    /* When the paths do not all fit, it is the late ones that are left out. */
    const double centred = (double)(first + last) / 2 - guard * PER_SAMPLE / 2.0;
    return lround(fmin(centred, (double)(first + SPREAD - PER_SAMPLE)) / PER_SAMPLE);
}

/* The strongest path may change from packet to packet, so the search reaches 500 ns each way. */
enum { LAG_REACH = 40, LAGS = 2 * LAG_REACH };

FADE_INLINE void correlate_loop(const float *restrict unrolled, const float *restrict reference,
                                float *restrict out)
{
    float sums[LAGS] = {0};
    for (size_t i = 0; i < BINS; i++) {
#pragma omp simd
        for (size_t lag = 0; lag < LAGS; lag++) {
            sums[lag] += unrolled[i + lag] * reference[i];
        }
    }
    memcpy(out, sums, sizeof sums);
}
FADE_KERNEL(correlate, correlate_loop, (const float *unrolled, const float *reference, float *out),
            (unrolled, reference, out))

/* out[i] is bin first + i, for twice round the circle less one bin at least. */
static const float *unroll(const float *profile, int64_t first, float (*copies)[BINS])
{
    for (size_t i = 0; i < 3; i++) {
        memcpy(copies[i], profile, sizeof copies[i]);
    }
    return (const float *)copies + (uint64_t)first % BINS;
}

double wifi_profile_lag_s(const float *profile, const float *reference, double guess_s)
{
    const int64_t first = lround(guess_s / WIFI_PROFILE_STEP_S) - LAG_REACH;
    float copies[3][BINS], sums[LAGS];
    correlate(unroll(profile, first, copies), reference, sums);
    const int64_t best = strongest(sums + 1, LAGS - 2) + 1;
    const double fraction = vertex(sums[best - 1], sums[best], sums[best + 1]);
    return ((double)(first + best) + fmax(-1, fmin(fraction, 1))) * WIFI_PROFILE_STEP_S;
}

void wifi_profile_add(float *mean, const float *profile, double lag_s, float weight)
{
    const double lag = lag_s / WIFI_PROFILE_STEP_S, whole = floor(lag);
    const float fraction = (float)(lag - whole);
    float copies[3][BINS];
    const float *moved = unroll(profile, (int64_t)whole, copies);
    for (size_t i = 0; i < BINS; i++) {
        mean[i] += weight * (moved[i] + fraction * (moved[i + 1] - moved[i]) - mean[i]);
    }
}

/* Two or three antennas put a copy of the strongest path 200 ns from it. */
static bool has_copy(const float *profile, int64_t peak, int64_t side)
{
    /* The antennas' own paths differ, which moves the copy by up to 40 ns and weakens it by up to
     * 13 dB. Among dense paths it has no peak of its own, and 6 dB is taken as a sign. */
    enum { SHIFT = 16, TOLERANCE = 3 };
    static const float least_peak = 0.05F, least_level = 0.25F;
    const float top = at(profile, peak);
    for (int64_t bin = peak + side * SHIFT - TOLERANCE; bin <= peak + side * SHIFT + TOLERANCE;
         bin++) {
        const float here = at(profile, bin);
        if (here > least_peak * top && here >= at(profile, bin - 1) &&
            here >= at(profile, bin + 1)) {
            return true;
        }
    }
    return at(profile, peak + side * SHIFT) > least_level * top;
}

/* Four antennas put four copies 50 ns apart, which merge, and with some phases cancel in the
 * middle. Either way there is power 150 ns apart, where one path through filters has none. */
static bool has_cluster(const float *profile, int64_t peak)
{
    enum { SPAN = 12 };
    static const float least_level = 0.3F;
    for (int64_t first = peak - SPAN; first <= peak; first++) {
        if (fminf(at(profile, first), at(profile, first + SPAN)) >
            least_level * at(profile, peak)) {
            return true;
        }
    }
    return false;
}

bool wifi_profile_suggests_shifts(const float *profile)
{
    const int64_t peak = peak_bin(profile);
    return has_copy(profile, peak, -1) || has_copy(profile, peak, 1) || has_cluster(profile, peak);
}
