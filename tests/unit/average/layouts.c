/* Pilots multiplexed in time, code and frequency, odd sizes, and odd input. */
#include "scenes.h"

#include <fadescope/simd.h>

static fade_cf in_time(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return symbol % 4 == tx ? fade_turn(0.37 * k) : 0;
}

static fade_cf in_frequency(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return k % 3 == tx ? fade_turn(0.37 * k + 0.1 * symbol) : 0;
}

static fade_cf staggered(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return symbol % 2 == 0 && k % 4 == (symbol + 2 * tx) % 4 ? 1 : 0;
}

/* A preamble, then two tracking pilots. */
static fade_cf tracked(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return tx == 0 && (symbol == 0 || k == 7 || k == 40) ? 1 : 0;
}

/* Uneven places and powers. */
static fade_cf ragged(uint32_t tx, uint32_t symbol, uint32_t k)
{
    return tx == 0 && symbol == 1 && k * k % 7 != 2 ? 0.1f + k % 5 : 0;
}

static fade_cf everywhere(uint32_t tx, uint32_t symbol, uint32_t k)
{
    (void)tx, (void)symbol, (void)k;
    return 1;
}

static const struct {
    pilot_rule *rule; /* NULL: LTE */
    uint32_t n_tx, n_rx, n_symbols, n_subcarriers;
} layouts[] = {
    {walsh_rule, 4, 2, 12, 33}, {in_time, 2, 3, 8, 47},    {in_frequency, 2, 2, 3, 61},
    {staggered, 2, 2, 8, 64},   {tracked, 1, 4, 6, 52},    {ragged, 1, 4, 2, 99},
    {everywhere, 1, 1, 1, 200}, {everywhere, 1, 40, 1, 5}, {everywhere, 1, 4, 30, 1},
    {NULL, 4, 2, 14, 72},
};

static scene *make_scene(size_t i)
{
    return layouts[i].rule ? scene_by_rule(layouts[i].rule, layouts[i].n_tx, layouts[i].n_rx,
                                           layouts[i].n_symbols, layouts[i].n_subcarriers)
                           : scene_create("{waveform: {type: lte, cell_id: 7, prb: 6, ports: 4}}",
                                          layouts[i].n_rx, 1.92e6, 1e9, 1);
}

/* One path that does not move, with its own gain for each transmit antenna. */
static void set_path(scene *s, fade_cf gain, double delay_s)
{
    scene_clear(s);
    for (uint32_t tx = 0; tx < s->layout.n_tx; tx++) {
        scene_add_path(s, tx, gain * fade_turn(0.3 * tx), delay_s, 0, 0);
    }
}

START_TEST(one_clean_path_is_exact_on_the_whole_grid)
{
    static const char *const settings[] = {FIXED, ADAPTIVE, PLAIN};
    scene *s = make_scene(_i);
    for (size_t i = 0; i < FADE_COUNT(settings); i++) {
        rig *r = start_average(settings[i], s);
        for (size_t f = 0; f < 3; f++) {
            /* On the combs this turns by more than half a turn from pilot to pilot. */
            set_path(s, 1, 0.9 * s->layout.prefix_s);
            const fade_estimate *got = rig_estimate(r, scene_send(s, 0));
            /* The slope is known to float precision, and is carried over a few subcarriers. */
            ck_assert(f < lag_of(r) ||
                      largest_error(got->channel, s->channel, grid_size(s)) < 1e-4);
        }
        rig_destroy(r);
    }
    scene_destroy(s);
}
END_TEST

/* Of a channel that stays as it is. Also gives the mean noise figure. */
static double error_power(const char *options, scene *s, double noise_lin, double *measured_lin)
{
    enum { N_FRAMES = 60, N_SETTLING = 4 };
    rig *r = start_average(options, s);
    double sum = 0;
    *measured_lin = 0;
    for (size_t f = 0; f < N_SETTLING + N_FRAMES; f++) {
        scene_fade(s, 3, (double[]){0.5e-6, 0.6e-6}, (double[]){0.7, 0.3}, 2, 0);
        const fade_estimate *got = rig_estimate(r, scene_send(s, noise_lin));
        for (size_t i = 0; f >= N_SETTLING && i < grid_size(s); i++) {
            sum += fade_power(got->channel[i] - s->channel[i]);
        }
        *measured_lin += f >= N_SETTLING ? got->noise_power_lin / N_FRAMES : 0;
    }
    rig_destroy(r);
    return sum;
}

START_TEST(averaging_removes_noise_and_measures_it)
{
    scene *s = make_scene(_i);
    double measured_lin = 0;
    const double plain = error_power(PLAIN, s, 0.1, &measured_lin);
    const double adaptive = error_power(ADAPTIVE, s, 0.1, &measured_lin);
    /* Three slots alone gain 4.8 dB, less where interpolation had already mixed them. */
    ck_assert_double_le(10 * log10(adaptive / plain), -4);
    /* At least 4,000 values, so 5% is two to three standard deviations; allow twice that. */
    ck_assert_double_eq_tol(measured_lin, 0.1, 0.01);
    scene_destroy(s);
}
END_TEST

START_TEST(tracking_pilots_do_not_replace_the_preamble)
{
    scene *s = scene_by_rule(tracked, 1, 1, 6, 52);
    rig *r = start_average(PLAIN, s);
    scene_fade(s, 3, (double[]){0, 1e-6}, (double[]){0.5, 0.5}, 2, 0);
    const fade_estimate *got = rig_estimate(r, scene_send(s, 0));
    ck_assert_double_le(largest_error(got->channel, s->channel, grid_size(s)), 1e-4);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

START_TEST(a_moving_channel_is_followed_between_pilot_symbols)
{
    scene *s = scene_by_rule(in_time, 1, 1, 9, 16);
    rig *r = start_average(PLAIN, s);
    const double doppler_hz = 1000, turn_rad = 2 * FADE_PI * doppler_hz * 4 * 312 / 33.75e6;
    scene_add_path(s, 0, 1, 0, 0, doppler_hz);
    const fade_estimate *got = rig_estimate(r, scene_send(s, 0));
    /* A chord lies this far from its arc. */
    ck_assert_double_eq_tol(largest_error(got->channel, s->channel, grid_size(s)),
                            1 - cos(turn_rad / 2), 1e-5);
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

/* The last of three frames, received with this gain and delay, with both taken out again. */
static fade_cf *result_with(fade_cf gain, double delay_s, size_t *n)
{
    scene *s = scene_by_rule(staggered, 2, 2, 8, 64);
    rig *r = start_average(ADAPTIVE, s);
    const fade_estimate *got = NULL;
    for (size_t f = 0; f < 3; f++) {
        scene_fade(s, 3, (double[]){0.2e-6, 0.5e-6}, (double[]){0.7, 0.3}, 2, 800);
        const fade_frame *frame = scene_send(s, 0.03);
        for (size_t i = 0; i < 2 * 8 * 64; i++) {
            s->received[i] *= gain * fade_turn(-s->layout.freqs_hz[i % 64] * delay_s);
        }
        got = rig_estimate(r, frame);
    }
    *n = grid_size(s);
    fade_cf *result = calloc(*n, sizeof *result);
    for (size_t i = 0; i < *n; i++) {
        result[i] = got->channel[i] / gain * fade_turn(s->layout.freqs_hz[i % 64] * delay_s);
    }
    rig_destroy(r);
    scene_destroy(s);
    return result;
}

START_TEST(scale_phase_delay_and_instruction_set_change_nothing)
{
    size_t n = 0;
    fade_cf *want = result_with(1, 0, &n);
    fade_cf *others[] = {result_with(1e-9f * I, 0, &n),
                         result_with(-1e9f, 0, &n),
                         result_with(1, 0.7e-6, &n),
                         NULL,
                         NULL,
                         NULL};
    for (int level = 0; level < SIMD_LEVELS && use_simd((fade_simd)level); level++) {
        others[3 + level] = result_with(1, 0, &n);
    }
    for (size_t i = 0; i < FADE_COUNT(others) && others[i]; i++) {
        /* Float rounding, in values near 1 and in the weights measured from them. */
        ck_assert_double_le(largest_error(others[i], want, n), 2e-5);
        free(others[i]);
    }
    free(want);
}
END_TEST

START_TEST(silence_gives_zeros_and_leaves_no_trace)
{
    scene *s = _i ? scene_by_rule(everywhere, 1, 1, 1, 1) : make_scene(0);
    rig *r = start_average(ADAPTIVE, s);
    for (size_t f = 0; f < 8; f++) {
        set_path(s, f >= 4, 0);
        const fade_estimate *got = rig_estimate(r, scene_send(s, 0));
        if (f > 0 && f < 4) {
            ck_assert_double_eq(fade_energy(got->channel, grid_size(s)), 0);
        }
        ck_assert(f < 6 || largest_error(got->channel, s->channel, grid_size(s)) < 1e-5);
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

TCase *layout_cases(void)
{
    TCase *cases = tcase_create("layouts");
    tcase_add_loop_test(cases, one_clean_path_is_exact_on_the_whole_grid, 0, FADE_COUNT(layouts));
    tcase_add_loop_test(cases, averaging_removes_noise_and_measures_it, 0, FADE_COUNT(layouts));
    tcase_add_test(cases, tracking_pilots_do_not_replace_the_preamble);
    tcase_add_test(cases, a_moving_channel_is_followed_between_pilot_symbols);
    tcase_add_test(cases, scale_phase_delay_and_instruction_set_change_nothing);
    tcase_add_loop_test(cases, silence_gives_zeros_and_leaves_no_trace, 0, 2);
    return cases;
}
