/* The patent's scene: four antennas, Walsh pilots, six Rayleigh taps. To keep the test short there
 * are 2 receive antennas, 48 subcarriers and 12 symbols; Doppler is scaled to match frames of
 * 0.5 ms. */
#include "scenes.h"

enum { N_FRAMES = 100, N_SYMBOLS = 12, N_SUBCARRIERS = 48, N_TAPS = 6 };
enum { BY_PLAIN, BY_PATENT, BY_SLOPE, BY_ADAPTIVE, BY_FREQ_FIRST, BY_PAST, N_SETTINGS };

static const char *const settings[N_SETTINGS] = {
    PLAIN, (PATENT), FIXED, ADAPTIVE, "order: frequency-first", "later_time_weights: []"};

typedef struct {
    double snr_db, doppler_hz, spread_s, offset_s;
    bool is_silent;
} conditions;

/* In dB, against the mean power of a link, which is 1. */
typedef struct {
    double band[N_SETTINGS], edges[N_SETTINGS];
    double noise_error_db;
} scores;

static void make_profile(conditions c, double *delays_s, double *powers)
{
    double total = 0, mean = 0, square = 0;
    for (int i = 0; i < N_TAPS; i++) {
        powers[i] = pow(10, -0.2 * i);
        total += powers[i];
        mean += powers[i] * i;
        square += powers[i] * i * i;
    }
    for (int i = 0; i < N_TAPS; i++) {
        delays_s[i] = c.offset_s + i * c.spread_s / sqrt(square / total - pow(mean / total, 2));
        powers[i] /= total;
    }
}

static void add_errors(const fade_cf *got, const fade_cf *truth, size_t n, double *band,
                       double *edges)
{
    for (size_t row = 0; row < n; row += N_SUBCARRIERS) {
        for (size_t k = 0; k < N_SUBCARRIERS; k++) {
            const double error = fade_power(got[row + k] - truth[row + k]);
            *band += error;
            *edges += k == 0 || k == N_SUBCARRIERS - 1 ? error * N_SUBCARRIERS / 2 : 0;
        }
    }
}

static scores measure(conditions c)
{
    scene *s = scene_by_rule(walsh_rule, 4, 2, N_SYMBOLS, N_SUBCARRIERS);
    const size_t n = grid_size(s);
    const double noise_lin = 4 * pow(10, -c.snr_db / 10);
    double delays_s[N_TAPS], powers[N_TAPS];
    make_profile(c, delays_s, powers);
    fade_cf *earlier = calloc(n, sizeof *earlier);
    rig *rigs[N_SETTINGS];
    for (size_t i = 0; i < N_SETTINGS; i++) {
        rigs[i] = start_average(settings[i], s);
    }
    scores sums = {0};
    /* Two frames more, so that every frame that is scored has both neighbours. */
    for (size_t f = 0; f < N_FRAMES + 2; f++) {
        memcpy(earlier, s->channel, n * sizeof *earlier);
        if (!c.is_silent) {
            scene_fade(s, 7, delays_s, powers, N_TAPS,
                       c.doppler_hz * 0.5e-3 / s->layout.frame_period_s);
        }
        const fade_frame *frame = scene_send(s, noise_lin);
        for (size_t i = 0; i < N_SETTINGS; i++) {
            const fade_estimate *got = rig_estimate(rigs[i], frame);
            const size_t lag = lag_of(rigs[i]);
            if (f > lag && f - lag <= N_FRAMES) {
                add_errors(got->channel, lag ? earlier : s->channel, n, &sums.band[i],
                           &sums.edges[i]);
                sums.noise_error_db += i == BY_ADAPTIVE ? got->noise_power_lin : 0;
            }
        }
    }
    for (size_t i = 0; i < N_SETTINGS; i++) {
        sums.band[i] = 10 * log10(sums.band[i] / n / N_FRAMES);
        sums.edges[i] = 10 * log10(sums.edges[i] / n / N_FRAMES);
        rig_destroy(rigs[i]);
    }
    sums.noise_error_db = 10 * log10(sums.noise_error_db / N_FRAMES / noise_lin);
    free(earlier);
    scene_destroy(s);
    return sums;
}

START_TEST(noise_alone_falls_by_the_weights_gain)
{
    /* 3 in time, times 1.4^2 / 1.08 in frequency. The edges gain less, by 0.02 dB in all. */
    const scores got = measure((conditions){.is_silent = true});
    ck_assert_double_eq_tol(got.band[BY_PLAIN] - got.band[BY_PATENT], 7.36, 0.15);
}
END_TEST

START_TEST(fixed_weights_gain_up_to_the_edges)
{
    const scores got = measure((conditions){20, 20, 0.26e-6, 0, false});
    /* Averaging in time alone gains 4.5 dB, and edges padded with zeros give -16 dB. */
    ck_assert_double_ge(got.band[BY_PLAIN] - got.band[BY_PATENT], 5.3);
    ck_assert_double_le(got.edges[BY_PATENT], -21);
    const scores late = measure((conditions){20, 20, 0.26e-6, 0.5e-6, false});
    ck_assert_double_eq_tol(late.band[BY_SLOPE], got.band[BY_SLOPE], 0.3);
    ck_assert_double_gt(late.band[BY_PATENT], got.band[BY_PATENT] + 3);
}
END_TEST

static const struct {
    conditions conditions;
    double gain_db; /* at least, over the patent's weights */
} rows[] = {
    {{10, 20, 0.26e-6, 0, false}, 1.5},      {{20, 20, 0.26e-6, 0, false}, 0.5},
    {{30, 20, 0.26e-6, 0, false}, 0},        {{40, 20, 0.26e-6, 0, false}, 0},
    {{20, 200, 0.26e-6, 0, false}, 0},       {{20, 400, 0.26e-6, 0, false}, 0},
    {{20, 20, 0.05e-6, 0, false}, 0},        {{30, 20, 0.45e-6, 0, false}, 6},
    {{20, 20, 0.26e-6, 0.5e-6, false}, 0.5},
};

START_TEST(adaptive_weights_never_lose)
{
    const scores got = measure(rows[_i].conditions);
    const double best_fixed = fmin(got.band[BY_PLAIN], got.band[BY_PATENT]);
    ck_assert_double_le(got.band[BY_ADAPTIVE], best_fixed + 0.1);
    ck_assert_double_le(got.band[BY_ADAPTIVE], got.band[BY_PATENT] - rows[_i].gain_db);
    ck_assert_double_le(got.band[BY_FREQ_FIRST], best_fixed + 0.1);
    ck_assert_double_le(got.band[BY_PAST], got.band[BY_PLAIN] + 0.1);
    /* 38,000 values give the noise to 0.04 dB; the channel's own differences add a little. */
    ck_assert_double_eq_tol(got.noise_error_db, 0, 0.3);
}
END_TEST

TCase *gain_cases(void)
{
    TCase *cases = tcase_create("gains");
    tcase_add_test(cases, noise_alone_falls_by_the_weights_gain);
    tcase_add_test(cases, fixed_weights_gain_up_to_the_edges);
    tcase_add_loop_test(cases, adaptive_weights_never_lose, 0, FADE_COUNT(rows));
    return cases;
}
