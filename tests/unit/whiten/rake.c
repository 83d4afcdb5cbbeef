/* rake, with fingers on the true paths, against the matched filter bound. */
#include "link.h"
#include "suite.h"

#include <math.h>
#include <string.h>

enum { CHIPS = 63, PERIODS = 48, PILOT_EVERY = 4, N_DATA = PERIODS - PERIODS / PILOT_EVERY };
enum { ANTENNAS = 2, PATHS = 3, SIZE = CHIPS * PERIODS };
#define CHIP_S 1e-6

typedef struct {
    fade_layout layout;
    fade_frame frame;
    fade_estimate estimate;
    fade_path paths[PATHS];
    double freqs_hz[CHIPS], times_s[PERIODS];
    fade_cf code[CHIPS], pilots[SIZE];
    _Alignas(64) fade_cf received[ANTENNAS * SIZE];
    uint8_t elements[SIZE], bits[N_DATA * FADE_64QAM];
    fade_rng rng;
    double errors, expected_errors, bound_errors, after_over_before;
} spread_link;

/* The second and third paths lie half a chip apart, and the third moves fast. */
static spread_link *start(fade_modulation modulation)
{
    static spread_link l;
    l = (spread_link){.rng = fade_rng_seed(6, 0)};
    for (size_t k = 0; k < CHIPS; k++) {
        l.freqs_hz[k] = ((double)k - 31) / (CHIPS * CHIP_S);
        l.code[k] = fade_rng_gauss(&l.rng);
    }
    for (size_t i = 0; i < SIZE; i++) {
        const size_t period = i / CHIPS;
        const bool pilot = period % PILOT_EVERY == 0;
        l.times_s[period] = (double)period * CHIPS * CHIP_S;
        l.pilots[i] = pilot ? l.code[i % CHIPS] * fade_turn((double)period / 7) : 0;
        l.elements[i] = pilot ? FADE_ELEMENT_PILOT : FADE_ELEMENT_DATA;
    }
    const double delays[PATHS] = {0, 3.3, 3.8}, powers[PATHS] = {0.25, 0.4, 0.35};
    for (size_t i = 0; i < PATHS; i++) {
        l.paths[i] = fade_path_unknown();
        l.paths[i].delay_s = delays[i] * CHIP_S;
        l.paths[i].power_lin = powers[i];
    }
    l.paths[2].doppler_hz = 200;
    l.layout = (fade_layout){
        .struct_size = sizeof l.layout,
        .n_tx = 1,
        .n_rx = ANTENNAS,
        .n_symbols = PERIODS,
        .n_subcarriers = CHIPS,
        .freqs_hz = l.freqs_hz,
        .times_s = l.times_s,
        .pilots = l.pilots,
        .elements = l.elements,
        .frame_period_s = SIZE * CHIP_S,
        .carrier_hz = NAN,
        .sample_period_s = CHIP_S,
        .modulation = modulation,
        .spreading = FADE_SPREAD_CODE,
        .code_spectrum = l.code,
        .n_data = N_DATA,
    };
    l.frame = (fade_frame){.struct_size = sizeof l.frame,
                           .times_s = l.times_s,
                           .received = l.received,
                           .pilots = l.pilots};
    l.estimate = (fade_estimate){.struct_size = sizeof l.estimate,
                                 .has = FADE_HAS_PATHS,
                                 .n_paths = PATHS,
                                 .paths = l.paths};
    return &l;
}

static void draw_channel(spread_link *l, float scale)
{
    memset(l->received, 0, sizeof l->received);
    for (size_t p = 0; p < PATHS; p++) {
        const fade_path *path = &l->paths[p];
        const double doppler_hz = isnan(path->doppler_hz) ? 0 : path->doppler_hz;
        fade_cf ramp[CHIPS];
        fade_ramp(ramp, CHIPS, -l->freqs_hz[0] * path->delay_s, -path->delay_s / (CHIPS * CHIP_S));
        for (size_t rx = 0; rx < ANTENNAS; rx++) {
            const fade_cf gain = scale * fade_rng_gauss(&l->rng) * sqrtf((float)path->power_lin);
            for (size_t period = 0; period < PERIODS; period++) {
                const fade_cf now = gain * fade_turn(doppler_hz * l->times_s[period]);
                for (size_t k = 0; k < CHIPS; k++) {
                    l->received[rx * SIZE + period * CHIPS + k] += now * ramp[k];
                }
            }
        }
    }
}

/* Also adds the errors that a matched filter expects with QPSK: two bits times Q(sqrt(SNR)). */
static void send(spread_link *l, float noise_power_lin, float scale)
{
    fade_cf data[N_DATA];
    for (size_t i = 0; i < (size_t)N_DATA * l->layout.modulation; i++) {
        l->bits[i] = fade_rng_bits(&l->rng) & 1;
    }
    fade_qam_map(l->layout.modulation, l->bits, data, N_DATA);
    draw_channel(l, scale);
    for (size_t period = 0, n_data = 0; period < PERIODS; period++) {
        const bool pilot = period % PILOT_EVERY == 0;
        double energy = 0;
        for (size_t i = 0; i < (size_t)ANTENNAS * CHIPS; i++) {
            const size_t k = i % CHIPS;
            fade_cf *value = &l->received[i / CHIPS * SIZE + period * CHIPS + k];
            *value *= pilot ? l->pilots[period * CHIPS + k] : data[n_data] * l->code[k];
            energy += fade_power(*value);
            *value += scale * sqrtf(noise_power_lin) * fade_rng_gauss(&l->rng);
        }
        l->bound_errors += pilot ? 0 : erfc(sqrt(energy / noise_power_lin / 2));
        n_data += !pilot;
    }
}

static const fade_detection *receive(spread_link *l, rig *r)
{
    const fade_detection *d = rig_detect(r, &l->frame, &l->estimate);
    for (size_t i = 0; i < (size_t)N_DATA * l->layout.modulation; i++) {
        l->errors += (d->llr[i] < 0) != l->bits[i];
        l->expected_errors += 1 / (1 + exp(fabs((double)d->llr[i])));
    }
    l->after_over_before += pow(10, (d->sinr_after_db - d->sinr_before_db) / 10);
    return d;
}

/* At -16 dB a chip. Six gains from twelve pilot periods cost 0.7 dB, which is 22% more errors, and
 * 700 errors are good to 4%. */
START_TEST(nears_the_matched_filter_bound)
{
    enum { FRAMES = 150 };
    spread_link *l = start(FADE_QPSK);
    rig *r = rig_create("{plugin: rake}", &l->layout, NULL);
    for (int i = 0; i < FRAMES; i++) {
        send(l, 40, 1);
        receive(l, r);
    }
    ck_assert_double_eq_tol(l->errors / l->bound_errors, 1.22, 0.15);
    ck_assert_double_eq_tol(l->errors / l->expected_errors, 1, 0.15);
    /* The processing gain, less the 1/12 that the gains' error adds to the noise. */
    ck_assert_double_eq_tol(l->after_over_before / FRAMES / (ANTENNAS * CHIPS), 12.0 / 13, 0.08);
    ck_assert_double_eq(rig_figure(r, "fingers"), PATHS);
    rig_destroy(r);
}
END_TEST

/* 64QAM would fail if close fingers counted the same energy twice, or Doppler were left out. */
START_TEST(is_exact_without_noise_at_any_scale)
{
    spread_link *l = start(FADE_64QAM);
    rig *r = rig_create("{plugin: rake}", &l->layout, NULL);
    const float scale = _i ? 1e9F : 1e-9F;
    send(l, 0, scale);
    for (size_t i = 0; i < PATHS; i++) {
        l->paths[i].power_lin *= (double)scale * scale;
    }
    const fade_detection *d = receive(l, r);
    fade_cf sent[N_DATA];
    fade_qam_map(FADE_64QAM, l->bits, sent, N_DATA);
    for (size_t i = 0; i < N_DATA; i++) {
        ck_assert_float_le(cabsf(d->symbols[i] - sent[i]), 1e-3);
    }
    ck_assert_double_eq(l->errors, 0);
    rig_destroy(r);
}
END_TEST

START_TEST(a_single_finger_takes_the_strongest_path)
{
    spread_link *l = start(FADE_QPSK);
    rig *r = rig_create("{plugin: rake, fingers: 1}", &l->layout, NULL);
    l->paths[0].power_lin = l->paths[2].power_lin = 1e-8;
    send(l, 0, 1);
    ck_assert_double_ge(receive(l, r)->sinr_after_db, 50);
    ck_assert_double_eq(rig_figure(r, "fingers"), 1);
    rig_destroy(r);
}
END_TEST

START_TEST(silence_or_no_path_gives_no_knowledge)
{
    spread_link *l = start(FADE_16QAM);
    rig *r = rig_create("{plugin: rake}", &l->layout, NULL);
    send(l, 1, _i ? 1 : 0);
    l->estimate.n_paths = _i ? 0 : PATHS;
    const fade_detection *d = receive(l, r);
    ck_assert_double_eq(l->expected_errors, N_DATA * FADE_16QAM / 2.0);
    ck_assert(isnan(d->sinr_after_db) && d->note[0]);
    rig_destroy(r);
}
END_TEST

START_TEST(unusable_layouts_are_refused)
{
    spread_link *l = start(FADE_QPSK);
    l->pilots[3] = 10;
    expect_refusal("{plugin: rake}", &l->layout, "multiple of the code");
    memset(l->elements, FADE_ELEMENT_DATA, SIZE);
    expect_refusal("{plugin: rake}", &l->layout, "periods of pilots and of data");
    l->layout.spreading = FADE_SPREAD_NONE;
    expect_refusal("{plugin: rake}", &l->layout, "dsss");
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("rake");
    TCase *tests = tcase_create("all");
    tcase_add_test(tests, nears_the_matched_filter_bound);
    tcase_add_loop_test(tests, is_exact_without_noise_at_any_scale, 0, 2);
    tcase_add_test(tests, a_single_finger_takes_the_strongest_path);
    tcase_add_loop_test(tests, silence_or_no_path_gives_no_knowledge, 0, 2);
    tcase_add_test(tests, unusable_layouts_are_refused);
    suite_add_tcase(suite, tests);
    return suite;
}
