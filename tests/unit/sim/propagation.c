/* The samples against the path formula, evaluated one sample and one tone at a time. */
#include "capture.h"

#include <math.h>
#include <stdio.h>

enum { FRAMES = 4, RX = 2 };

typedef struct {
    double delay_s, power_db, doa_deg, doppler_hz, phase_deg, delay_rate, doa_rate_deg_s;
} ray;

/* Within the prefix, past it, and more than two symbols late. */
static const ray steady[] = {{0.31e-6, 0, 20, 0, 0, 0, 0},
                             {3.77e-6, -2, -45, 0, 100, 0, 0},
                             {21.3e-6, -1, 140, 0, -30, 0, 0},
                             {170.1e-6, -3, 0, 0, 0, 0, 0}};
static const ray moving[] = {{-1.23e-6, 0, 20, 900, 0, 1e-4, 5e3},
                             {3.77e-6, -2, -45, -2500, 100, -1e-4, 0},
                             {21.3e-6, -1, 140, 70, -30, 0, -2e3},
                             {170.1e-6, -3, 0, 0, 0, 5e-5, 0}};

static const char *const lte = "waveform: {type: lte, cell_id: 5, prb: 6, ports: 1}";
static const char *const uplink =
    "waveform: {type: ofdm, pilots: lte-uplink, cell_prb: 6, prb: 3, first_prb: 1}";

static const struct {
    const ray *rays;
    bool is_uplink;
    double rate_hz, cfo_hz, clock_ppm;
    int start_sample;
} cases[] = {
    {steady, false, 1.92e6, 0, 0, 0},    {moving, false, 1.92e6, 31e3, -80, 333},
    {steady, false, 2.4e6, 0, 40, -500}, {moving, false, 2.048e6, -700, 1000, 100},
    {moving, true, 1.92e6, 5e3, 25, 0},
};

/* What was sent in frames -1 and on, as read from the clean signal. */
typedef struct {
    const fade_layout *layout;
    const fade_cf *grids[FRAMES];
} sent;

/* At `time_s` after the start of frame 0. A symbol takes over half a sample early. */
static double complex waveform(const sent *s, double time_s, double rate_hz)
{
    const fade_layout *l = s->layout;
    const double body_s = 1 / 15e3, gate_s = time_s + 0.5 / rate_hz;
    const int frame = (int)floor(gate_s / l->frame_period_s);
    uint32_t symbol = 0;
    double start_s = 0;
    for (; symbol < l->n_symbols; symbol++) {
        const double first = round((l->times_s[symbol] - body_s / 2) * 1.92e6 + 0.25);
        start_s = frame * l->frame_period_s + first / 1.92e6;
        if (gate_s < start_s + body_s) {
            break;
        }
    }
    const fade_cf *row = s->grids[frame + 1] + (size_t)symbol * l->n_subcarriers;
    double complex sum = 0;
    for (uint32_t k = 0; k < l->n_subcarriers; k++) {
        sum += row[k] * fade_turn(l->freqs_hz[k] * (time_s - start_s));
    }
    return sum / sqrt(rate_hz * body_s);
}

static void describe_case(size_t i, char *keys, size_t size)
{
    int used =
        snprintf(keys, size,
                 "carrier_hz: 299792458, sample_rate_hz: %.17g, cfo_hz: %g, clock_ppm: %g, "
                 "start_sample: %d, paths: [",
                 cases[i].rate_hz, cases[i].cfo_hz, cases[i].clock_ppm, cases[i].start_sample);
    for (const ray *r = cases[i].rays; r < cases[i].rays + FADE_COUNT(steady); r++) {
        used += snprintf(keys + used, size - used,
                         "{delay_s: %g, power_db: %g, doa_deg: %g, doppler_hz: %g, phase_deg: %g, "
                         "delay_rate: %g, doa_rate_deg_s: %g},",
                         r->delay_s, r->power_db, r->doa_deg, r->doppler_hz, r->phase_deg,
                         r->delay_rate, r->doa_rate_deg_s);
    }
    keys[used - 1] = ']';
}

START_TEST(samples_follow_the_path_formula)
{
    enum { N = 2200 };
    const char *signal = cases[_i].is_uplink ? uplink : lte;
    capture clean =
        capture_run("sample_rate_hz: 1.92e6, start_sample: 1920", signal, FRAMES * 1920);
    scene *receiver = capture_scene(&clean, signal);
    sent s = {.layout = &receiver->layout};
    for (int frame = 0; frame < FRAMES; frame++) {
        s.grids[frame] = capture_grid(&clean, s.layout, 128, frame * 1e-3);
    }

    const fade_point at[RX] = {{0.1, -0.2}, {0.6, 0.3}};
    char keys[1024], rest[256];
    describe_case(_i, keys, sizeof keys);
    snprintf(rest, sizeof rest, "%s, array: {positions_m: [[0.1, -0.2], [0.6, 0.3]]}", signal);
    capture c = capture_run(keys, rest, N);
    fade_cf *want = fade_arena_alloc(&c.arena, RX * N, sizeof *want);
    for (int n = 0; n < N; n++) {
        const double t = n / c.rate_hz;
        const double own_s =
            (n - cases[_i].start_sample) / c.rate_hz * (1 + cases[_i].clock_ppm / 1e6);
        for (const ray *r = cases[_i].rays; r < cases[_i].rays + FADE_COUNT(steady); r++) {
            const double doa_rad = (r->doa_deg + r->doa_rate_deg_s * t) * FADE_PI / 180;
            const double complex wave =
                pow(10, r->power_db / 20) *
                turn(r->phase_deg / 360 + (r->doppler_hz + cases[_i].cfo_hz) * t) *
                waveform(&s, own_s - r->delay_s - r->delay_rate * t, c.rate_hz);
            for (int rx = 0; rx < RX; rx++) {
                want[rx * N + n] += wave * turn(at[rx].x * sin(doa_rad) + at[rx].y * cos(doa_rad));
            }
        }
    }
    /* The blending in time is built to 1e-4, and the spline is better than that on average. */
    ck_assert_double_le(error_db(c.samples, want, RX * N), -80);
    scene_destroy(receiver);
    capture_free(&clean);
    capture_free(&c);
}
END_TEST

START_TEST(fading_acts_within_a_symbol)
{
    enum { N = 4000 };
    capture clean = capture_run("seed: 3", lte, N);
    capture c = capture_run("seed: 3, profile: flat, doppler_hz: 3000", lte, N);
    double *times_s = fade_arena_alloc(&c.arena, N, sizeof *times_s);
    for (size_t n = 0; n < N; n++) {
        times_s[n] = n / c.rate_hz;
    }
    const fade_layout each_sample = {.n_tx = 1,
                                     .n_rx = 1,
                                     .n_symbols = N,
                                     .n_subcarriers = 1,
                                     .freqs_hz = (double[]){0},
                                     .times_s = times_s};
    fade_cf *want = capture_truth(&c, 0, &each_sample, 0);
    for (size_t n = 0; n < N; n++) {
        want[n] *= clean.samples[n];
    }
    ck_assert_double_le(error_db(c.samples, want, N), -80);
    capture_free(&clean);
    capture_free(&c);
}
END_TEST

/* The limits are 3 dB above the inter-carrier interference, (pi f T)^2 / 3 for an RMS shift f, or
 * above the rounding. */
static const struct {
    const char *keys;
    double limit_db;
} truths[] = {
    {"profile: eva", -110},
    {"profile: tdl-d, doa_deg: 10, angle_spread_deg: 5, sample_type: ci16", -77},
    {"profile: eva, doppler_hz: 70", -41},
    {"profile: epa, delay_s: 1e-6, cfo_hz: 30, clock_ppm: 20", -45},
    {"paths: [{delay_s: 1e-6, delay_rate: 5e-5}, {delay_s: 2e-6, doppler_hz: 15}]", -52},
    {"level_db: -20", -110},
};

START_TEST(truth_is_what_a_transform_sees)
{
    enum { TX = 2, ANTENNAS = 3, START = 77, N = 4 * 1920 };
    const char *rest = "waveform: {type: lte, cell_id: 8, prb: 6, ports: 2}, "
                       "array: {geometry: uca, radius_m: 0.1}";
    char keys[256];
    snprintf(keys, sizeof keys, "%s, channels: 3, start_sample: 77", truths[_i].keys);
    capture clean = capture_run("seed: 1", rest, N), c = capture_run(keys, rest, N);
    scene *receiver = capture_scene(&c, rest);
    const fade_layout *l = &receiver->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const double time_s = 2e-3 + START / c.rate_hz;
    const fade_cf *x = capture_grid(&clean, l, 128, 2e-3), *h = capture_truth(&c, 0, l, time_s);
    fade_cf *want = fade_arena_alloc(&c.arena, ANTENNAS * plane, sizeof *want);
    for (size_t pair = 0; pair < TX * ANTENNAS; pair++) {
        for (size_t i = 0; i < plane; i++) {
            want[pair % ANTENNAS * plane + i] +=
                h[pair * plane + i] * x[pair / ANTENNAS * plane + i];
        }
    }
    ck_assert_double_le(error_db(capture_grid(&c, l, 128, time_s), want, ANTENNAS * plane),
                        truths[_i].limit_db);
    scene_destroy(receiver);
    capture_free(&clean);
    capture_free(&c);
}
END_TEST

START_TEST(interferer_sends_qpsk_through_its_true_channel)
{
    const char *rest = "waveform: {type: lte, cell_id: 8, prb: 6, ports: 1}";
    capture alone = capture_run("channels: 2, profile: eva", rest, 1920);
    capture both =
        capture_run("channels: 2, profile: eva, interferers: [{sir_db: 6, profile: none, "
                    "delay_s: 2.2e-6, doa_deg: 30}]",
                    rest, 1920);
    scene *receiver = capture_scene(&both, rest);
    const fade_layout *l = &receiver->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const fade_cf *wanted = capture_grid(&alone, l, 128, 0), *h = capture_truth(&both, 1, l, 0);
    fade_cf *got = capture_grid(&both, l, 128, 0);
    ck_assert_uint_eq(both.truth->n_interferers(both.state), 1);
    ck_assert_double_eq_tol(10 * log10(fade_energy(h, plane) / plane), -6, 1e-4);
    ck_assert_double_le(cabs(h[plane] / h[0] - I), 1e-5);
    double worst = 0;
    for (size_t i = 0; i < 2 * plane; i++) {
        got[i] = (got[i] - wanted[i]) / h[i];
        worst = fmax(worst, cabs(got[i] - fade_qam_nearest(FADE_QPSK, got[i % plane])));
    }
    ck_assert_double_le(worst, 1e-4);
    scene_destroy(receiver);
    capture_free(&alone);
    capture_free(&both);
}
END_TEST

START_TEST(snr_is_that_of_an_element)
{
    enum { N = 4 * 1920 };
    const char *rest = "waveform: {type: lte, cell_id: 8, prb: 6, ports: 4}";
    const char *keys[] = {"channels: 4, paths: [{power_db: -7}]", "channels: 4"};
    char noisy_keys[128];
    snprintf(noisy_keys, sizeof noisy_keys, "%s, snr_db: 13", keys[_i]);
    capture clean = capture_run(keys[_i], rest, N), noisy = capture_run(noisy_keys, rest, N);
    scene *receiver = capture_scene(&clean, rest);
    const fade_layout *l = &receiver->layout;
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    double signal = 0, noise = 0, count = 0;
    for (int frame = 0; frame < 4; frame++) {
        const fade_cf *x = capture_grid(&clean, l, 128, frame * 1e-3);
        const fade_cf *y = capture_grid(&noisy, l, 128, frame * 1e-3);
        for (size_t i = 0; i < 4 * plane; i++) {
            if (l->elements[i % plane] != FADE_ELEMENT_UNUSED) {
                signal += fade_power(x[i]);
                noise += fade_power(y[i] - x[i]);
                count++;
            }
        }
    }
    /* Some 10,000 elements give each power to 0.05 dB. */
    ck_assert_double_eq_tol(10 * log10(signal / noise), 13, 0.25);
    ck_assert_double_eq_tol(noise / count / noisy.truth->noise_power_lin(noisy.state), 1,
                            4 / sqrt(count));
    scene_destroy(receiver);
    capture_free(&clean);
    capture_free(&noisy);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim propagation");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, samples_follow_the_path_formula, 0, FADE_COUNT(cases));
    tcase_add_test(tests, fading_acts_within_a_symbol);
    tcase_add_loop_test(tests, truth_is_what_a_transform_sees, 0, FADE_COUNT(truths));
    tcase_add_test(tests, interferer_sends_qpsk_through_its_true_channel);
    tcase_add_loop_test(tests, snr_is_that_of_an_element, 0, 2);
    suite_add_tcase(suite, tests);
    return suite;
}
