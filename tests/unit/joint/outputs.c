#include "testbed.h"

#include <math.h>
#include <string.h>

static const wave three[] = {
    {1, 0.2e-6, 25, 300}, {0.5F * I, 1.13e-6, -40, -150}, {-0.25F, 2.3e-6, 5, 60}};

/* A least-squares fit keeps the noise of the degrees of freedom that it uses. */
START_TEST(the_channel_is_rebuilt_for_every_port)
{
    static const struct {
        const char *settings;
        double freedom; /* of one path: its gains, and half of one for each axis */
    } cases[] = {{"", 2 + 1.5}, {", dimensions: time", 2 * 4 + 1}, {", dimensions: space", 12 + 1}};
    enum { TRIALS = 20, VALUES = 4 * 6 * 45 };
    const double noise = 0.01;
    testbed *s = testbed_create(2, 4, 6, 45);
    s->tx_gains[1] = 0.5F * I;
    testbed_start(s, cases[_i].settings, NULL);
    double nmse = 0, found_noise = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        const fade_estimate *e = testbed_run(s, three, 3, noise);
        nmse += testbed_nmse(s, e, three, 3) / TRIALS;
        found_noise += e->noise_power_lin / TRIALS;
    }
    const double power = (1 + 0.25 + 0.0625) * (1 + 0.25) / 2;
    /* At least 210 degrees of freedom in all, so a deviation of 7%; and 0.7% for the noise. */
    ck_assert_double_eq_tol(nmse / (3 * cases[_i].freedom / VALUES * noise / power), 1, 0.25);
    ck_assert_double_eq_tol(found_noise / noise, 1, 0.025);
    testbed_destroy(s);
}
END_TEST

START_TEST(symbols_between_sets_are_interpolated)
{
    testbed *s = testbed_create(1, 4, 21, 32); /* more symbols than are rebuilt at once */
    for (int i = 0; i < 21 * 32; i++) {
        s->pilots[i] *= i / 32 % 4 == 0;
    }
    testbed_start(s, ", dimensions: space", NULL);
    /* A chord over a turn of x radians is off by at most x^2 / 8; holding would be by x / 2. */
    const double turn = 2 * FADE_PI * 300 * 4 * SYMBOL_S;
    ck_assert_double_le(testbed_nmse(s, testbed_run(s, three, 1, 0), three, 1),
                        pow(turn * turn / 8, 2));
    testbed_destroy(s);
}
END_TEST

START_TEST(each_link_has_its_power)
{
    testbed *s = testbed_create(2, 3, 4, 32);
    s->tx_gains[1] = 0.5F;
    testbed_start(s, _i ? ", dimensions: time" : "", NULL);
    testbed_send(s, three, 1, 0);
    for (int i = 0; _i && i < 4 * 32; i++) {
        s->received[i] *= 3;
    }
    const fade_estimate *e = testbed_estimate(s);
    ck_assert(e->n_paths == 1 && (e->has & FADE_HAS_LINK_POWER));
    double mean = 0;
    for (int link = 0; link < 6; link++) {
        const double want = (link < 3 ? 1 : 0.25) * (_i && link % 3 == 0 ? 9 : 1);
        /* The least ridge takes 2e-5. */
        ck_assert_double_eq_tol(e->link_power[link] / want, 1, 1e-4);
        mean += want / 6;
    }
    ck_assert_double_eq_tol(e->paths[0].power_lin / mean, 1, 1e-4);
    testbed_destroy(s);
}
END_TEST

static void expect_peak(const fade_map *map, double delay_s, double value, double power)
{
    size_t best = 0;
    for (size_t i = 0; i < (size_t)FADE_MAP_SIZE * FADE_MAP_SIZE; i++) {
        best = map->power[i] > map->power[best] ? i : best;
    }
    const size_t row = best / FADE_MAP_SIZE, column = best % FADE_MAP_SIZE;
    const double step = (map->last - map->first) / (FADE_MAP_SIZE - 1);
    const double step_s = (map->delay_last_s - map->delay_first_s) / (FADE_MAP_SIZE - 1);
    ck_assert_double_eq_tol(map->first + row * step, value, 0.51 * step);
    ck_assert_double_eq_tol(map->delay_first_s + column * step_s, delay_s, 0.51 * step_s);
    ck_assert_double_eq_tol(map->power[best] / power, 1, 1e-3);
}

/* With 40 antennas and 100 sets the peaks are narrower than the maps' bins. */
START_TEST(maps_peak_at_the_path_with_its_power)
{
    const wave w = {3, 1.234e-6, _i == 1 ? 217 : 33, -2100};
    testbed *s = testbed_create(2, _i == 2 ? 40 : 6, _i == 2 ? 100 : 6, 32);
    if (_i == 1) {
        testbed_circle(s, 0.5 * WAVELENGTH_M);
    }
    testbed_start(s, "", NULL);
    const fade_estimate *e = testbed_run(s, &w, 1, 0);
    const uint32_t all = FADE_HAS_ANGLE_SPECTRUM | FADE_HAS_DELAY_ANGLE | FADE_HAS_DELAY_DOPPLER;
    ck_assert_uint_eq(e->has & all, all);
    expect_peak(&e->delay_angle, w.delay_s, w.doa_deg, 9);
    expect_peak(&e->delay_doppler, w.delay_s, w.doppler_hz, 9);
    for (int deg = 0; deg < FADE_ANGLE_BINS; deg++) {
        double complex pattern = 0;
        const wave look = {1, 0, deg, 0}, unit = {1, 0, w.doa_deg, 0};
        for (uint32_t rx = 0; rx < s->layout.n_rx; rx++) {
            pattern += testbed_channel(s, &unit, 1, 0, rx, 0, 0) *
                       conjf(testbed_channel(s, &look, 1, 0, rx, 0, 0)) / s->layout.n_rx;
        }
        ck_assert_double_eq_tol(e->angle_spectrum[deg], 9 * pow(cabs(pattern), 2), 1e-3);
    }
    testbed_destroy(s);
}
END_TEST

START_TEST(the_first_bearing_is_the_earliest_that_counts)
{
    const wave waves[] = {{0.1F, 0, 50, 0}, {0.5F, 0.6e-6, -20, 0}, {1, 1.5e-6, 30, 0}};
    testbed *s = testbed_create(1, 4, 4, 32);
    testbed_start(s, "", NULL);
    ck_assert_uint_eq(testbed_run(s, waves, 3, 1e-6)->n_paths, 3);
    ck_assert_double_eq_tol(rig_figure(s->plugin, "first_doa_deg"), -20, 0.03);
    testbed_destroy(s);
}
END_TEST

/* A direct path, and half a resolution bin to three bins later a crowd with twice its power. */
START_TEST(the_leading_edge_points_at_the_direct_path)
{
    enum { TRIALS = 21, WAVES = 41 };
    testbed *s = testbed_create(1, 4, 2, 32);
    testbed_start(s, "", NULL);
    double errors_deg[TRIALS];
    for (int trial = 0; trial < TRIALS; trial++) {
        wave waves[WAVES] = {{1, 0, -20, 0}};
        for (wave *w = waves + 1; w < waves + WAVES; w++) {
            w->gain = fade_rng_gauss(&s->rng) * sqrtf(2.0F / (WAVES - 1));
            w->delay_s = (0.5 + 2.5 * fade_rng_uniform(&s->rng)) / (32 * SPACING_HZ);
            w->doa_deg = 60 * fade_rng_uniform(&s->rng);
        }
        testbed_run(s, waves, WAVES, 1e-3);
        errors_deg[trial] = fabs(rig_figure(s->plugin, "first_doa_deg") + 20);
    }
    /* The crowd's sidelobes are about 10 dB down at the edge: a tenth of the 30 degree beam. */
    ck_assert_double_le(fade_median(errors_deg, TRIALS), 3);
    testbed_destroy(s);
}
END_TEST

START_TEST(what_cannot_be_known_is_named)
{
    static const char *const reasons[] = {"no array", "carrier", "not coherent"};
    testbed *s = testbed_create(1, 4, 4, 32);
    s->layout.positions_m = _i == 0 ? NULL : s->positions_m;
    s->layout.carrier_hz = _i == 1 ? NAN : CARRIER_HZ;
    s->layout.flags = _i == 2 ? FADE_LAYOUT_INCOHERENT : 0;
    testbed_start(s, ", dimensions: space-time", NULL);
    const fade_estimate *e = testbed_run(s, three, 3, 1e-6);
    const fade_path *p = ranked(e, 0);
    ck_assert_msg(strstr(e->note, reasons[_i]), "%s", e->note);
    ck_assert_double_eq_tol(p->delay_s, three[0].delay_s,
                            3e-10); /* a thousandth of a resolution bin */
    ck_assert(_i == 2 ? isnan(p->doppler_hz) && isfinite(p->doa_deg)
                      : isnan(p->doa_deg) && isnan(p->doa_std_deg) && isfinite(p->doppler_hz));
    ck_assert(!(e->has & (_i == 2 ? FADE_HAS_DELAY_DOPPLER : FADE_HAS_ANGLE_SPECTRUM)));
    testbed_destroy(s);
}
END_TEST

/* The cell's pilots are staggered, unevenly timed, and skip DC. */
START_TEST(an_lte_cell_gives_its_paths)
{
    scene *s = scene_create("{waveform: {type: lte, cell_id: 7, prb: 25, ports: 4}, "
                            "array: {geometry: ula, spacing_m: 0.08}}",
                            4, 7.68e6, CARRIER_HZ, 1);
    rig *r = rig_create("{plugin: joint}", &s->layout, NULL);
    for (uint32_t tx = 0; tx < 4; tx++) {
        for (const wave *w = three; w < three + 3; w++) {
            scene_add_path(s, tx, w->gain * fade_turn(0.3 * tx), w->delay_s, w->doa_deg,
                           w->doppler_hz);
        }
    }
    const fade_estimate *e = rig_estimate(r, scene_send(s, 0.01));
    ck_assert_uint_eq(e->n_paths, 3);
    /* Five times the bound's deviations for the weakest: 0.7 ns, 0.1 degrees and 3.3 Hz. */
    for (uint32_t i = 0; i < 3; i++) {
        ck_assert_double_eq_tol(ranked(e, i)->delay_s, three[i].delay_s, 3.5e-9);
        ck_assert_double_eq_tol(ranked(e, i)->doa_deg, three[i].doa_deg, 0.5);
        ck_assert_double_eq_tol(ranked(e, i)->doppler_hz, three[i].doppler_hz, 17);
    }
    rig_destroy(r);
    scene_destroy(s);
}
END_TEST

TCase *output_tests(void)
{
    TCase *tests = tcase_create("outputs");
    tcase_add_loop_test(tests, the_channel_is_rebuilt_for_every_port, 0, 3);
    tcase_add_test(tests, symbols_between_sets_are_interpolated);
    tcase_add_loop_test(tests, each_link_has_its_power, 0, 2);
    tcase_add_loop_test(tests, maps_peak_at_the_path_with_its_power, 0, 3);
    tcase_add_loop_test(tests, what_cannot_be_known_is_named, 0, 3);
    tcase_add_test(tests, the_first_bearing_is_the_earliest_that_counts);
    tcase_add_test(tests, the_leading_edge_points_at_the_direct_path);
    tcase_add_test(tests, an_lte_cell_gives_its_paths);
    return tests;
}
