/* Fixed weights on Walsh pilots, against the double sum written out. */
#include "scenes.h"

enum { N_FRAMES = 6, N_TX = 4, N_RX = 2, N_SYMBOLS = 12, N_SUBCARRIERS = 21, REACH = 3 };

static const struct {
    const char *options;
    double time[2 * REACH + 1], freq[2 * REACH + 1];
    uint32_t lag;
    bool has_slope;
} windows[] = {
    {PLAIN, {0, 0, 0, 1}, {0, 0, 0, 1}, 0, true},
    {PATENT, {0, 0, 1, 1, 1}, {0, 0, 0.2, 1, 0.2}, 1, false},
    {FIXED, {0, 0, 1, 1, 1}, {0, 0, 0.2, 1, 0.2}, 1, true},
    {FIXED ", order: frequency-first", {0, 0, 1, 1, 1}, {0, 0, 0.2, 1, 0.2}, 1, true},
    {FIXED ", later_time_weights: [], upper_freq_weights: []",
     {0, 0, 1, 1},
     {0, 0, 0.2, 1},
     0,
     true},
    {"time_weights: [0.9, 0, 0.3], later_time_weights: [0.7, 0.5], freq_weights: [], "
     "upper_freq_weights: [2, 0.5, 0.1]",
     {0.3, 0, 0.9, 1, 0.7, 0.5},
     {0, 0, 0, 1, 2, 0.5, 0.1},
     2,
     true},
};

/* Frame 3 never reaches the plugin, and subcarrier 9 has no pilots. */
enum { SKIPPED = 3, NULLED = 9 };
static double complex despread[N_FRAMES][N_TX * N_RX][N_SUBCARRIERS];

static fade_cf rule_with_null(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return k == NULLED ? 0 : walsh_rule(tx, symbol, k);
}

static void keep_despread(size_t n, const fade_frame *frame)
{
    memset(despread[n], 0, sizeof despread[n]);
    for (size_t link = 0; link < N_TX * N_RX; link++) {
        for (size_t i = 0; i < N_SYMBOLS * N_SUBCARRIERS; i++) {
            despread[n][link][i % N_SUBCARRIERS] +=
                rule_with_null(link / N_RX, i / N_SUBCARRIERS, i % N_SUBCARRIERS) *
                frame->received[link % N_RX * N_SYMBOLS * N_SUBCARRIERS + i] / 4;
        }
    }
}

static double complex slope_of(int n)
{
    double complex sum = 0;
    for (size_t link = 0; link < N_TX * N_RX; link++) {
        for (size_t k = 0; k + 1 < N_SUBCARRIERS; k++) {
            sum += despread[n][link][k + 1] * conj(despread[n][link][k]);
        }
    }
    return sum / cabs(sum);
}

static double complex formula(size_t w, int n, size_t link, int k, double complex u)
{
    double complex sum = 0;
    double divisor = 0;
    for (int i = -REACH; i <= REACH; i++) {
        for (int j = -REACH; j <= REACH; j++) {
            if (n + i >= 0 && n + i < N_FRAMES && n + i != SKIPPED && k + j >= 0 &&
                k + j < N_SUBCARRIERS && k + j != NULLED) {
                const double weight = windows[w].time[REACH + i] * windows[w].freq[REACH + j];
                sum += weight * cexp(-I * j * carg(u)) * despread[n + i][link][k + j];
                divisor += weight;
            }
        }
    }
    return sum / divisor;
}

static void compare(size_t w, int n, const fade_estimate *got)
{
    ck_assert(got->has & FADE_HAS_CHANNEL);
    const double complex u = windows[w].has_slope ? slope_of(n) : 1;
    size_t n_wrong = 0;
    for (size_t link = 0; link < N_TX * N_RX; link++) {
        for (int k = 0; k < N_SUBCARRIERS; k++) {
            const double complex want = formula(w, n, link, k, u);
            for (size_t symbol = 0; symbol < N_SYMBOLS && k != NULLED; symbol++) {
                /* Values are near 1, and pass through some twenty float operations. */
                const size_t i = (link * N_SYMBOLS + symbol) * N_SUBCARRIERS + k;
                n_wrong += !(cabs(got->channel[i] - want) < 1e-5);
            }
        }
    }
    ck_assert_msg(n_wrong == 0, "frame %d has %zu wrong elements", n, n_wrong);
}

START_TEST(fixed_weights_give_the_formula)
{
    scene *s = scene_by_rule(rule_with_null, N_TX, N_RX, N_SYMBOLS, N_SUBCARRIERS);
    rig *r = start_average(windows[_i].options, s);
    const uint32_t lag = lag_of(r);
    ck_assert_uint_eq(lag, windows[_i].lag);
    /* The second run shows that a reset leaves nothing of the first. */
    for (int run = 0; run < 2; run++) {
        int due = -(int)lag;
        for (int n = 0; n < N_FRAMES + (int)lag; n++) {
            const fade_frame *frame = NULL;
            if (n < N_FRAMES) {
                scene_fade(s, 1, (double[]){0.4e-6, 1e-6}, (double[]){0.7, 0.3}, 2, 500);
                frame = scene_send(s, 0.5);
                keep_despread(n, frame);
            }
            if (n != SKIPPED) {
                const fade_estimate *got = rig_estimate(r, frame);
                if (due >= 0) {
                    compare(_i, due, got);
                }
                due += due + 1 == SKIPPED ? 2 : 1;
            }
        }
        ck_assert_int_eq(due, N_FRAMES);
        rig_plugin(r)->reset(rig_state(r));
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(known_statistics_set_the_weights)
{
    scene *s = scene_by_rule(walsh_rule, N_TX, N_RX, N_SYMBOLS, 300);
    rig *r = start_average("doppler_hz: 900, delay_spread_s: 0.26e-6, snr_db: 20", s);
    for (int n = 0; n < 3; n++) {
        scene_clear(s);
        for (uint32_t tx = 0; tx < N_TX; tx++) {
            scene_add_path(s, tx, 1, 0, 0, 0);
        }
        rig_estimate(r, scene_send(s, 0));
    }
    const double spacing_hz = s->layout.freqs_hz[1] - s->layout.freqs_hz[0], v = 0.01;
    const double pt = pow(2 * FADE_PI * 900 * s->layout.frame_period_s, 2);
    const double pf = pow(2 * FADE_PI * spacing_hz * 0.26e-6, 2);
    const double a = 2 * v / (0.375 * pt * pt + 2 * v);
    const double v2 = v * (1 + 2 * a * a) / pow(1 + 2 * a, 2), b = 2 * v2 / (3 * pf * pf + 2 * v2);
    /* Every link has the same power, so only rounding is left. */
    ck_assert_double_eq_tol(rig_figure(r, "time_weight"), a, 1e-4);
    ck_assert_double_eq_tol(rig_figure(r, "freq_weight"), b, 1e-4);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(half_a_window_is_refused)
{
    scene *s = scene_by_rule(walsh_rule, N_TX, N_RX, N_SYMBOLS, N_SUBCARRIERS);
    fade_error err = {0};
    ck_assert_ptr_null(rig_create("{plugin: average, later_time_weights: [1]}", &s->layout, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "give time_weights too"));
    scene_destroy(s);
}
END_TEST

TCase *formula_cases(void)
{
    TCase *cases = tcase_create("formula");
    tcase_add_loop_test(cases, fixed_weights_give_the_formula, 0, FADE_COUNT(windows));
    tcase_add_test(cases, known_statistics_set_the_weights);
    tcase_add_test(cases, half_a_window_is_refused);
    return cases;
}
