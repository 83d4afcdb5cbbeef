/* Whose packet it is, and the frame that it gives. */
#include "air.h"

#include <math.h>
#include <stdio.h>

static const sending near_wall = {
    .station = 1,
    .cfo_hz = 30e3,
    .paths = {{0, 0.1, 0.5F}, {90e-9, -0.2, I}, {390e-9, 0.3, -0.3F}}};

static sending as_ack(sending s)
{
    static uint8_t ack[14] = {0xD4};
    fade_wifi_seal(ack, sizeof ack);
    s.packet = (fade_wifi_packet){.frame = ack, .n_bytes = sizeof ack};
    return s;
}

static const hearing *hear_in_turn(const sending *all, size_t count, uint32_t n_rx, double rate_hz,
                                   double snr_db, bool numbered)
{
    air a = air_create(rate_hz, n_rx, 130e-6 * (double)count, 1);
    for (size_t i = 0; i < count; i++) {
        sending s = all[i];
        s.start_s = 130e-6 * (double)i + 5e-6 * (1 + fade_rng_uniform(&a.rng));
        air_send(&a, s);
    }
    air_noise(&a, -snr_db);
    const hearing *h = air_hear(&a, a.length, numbered);
    ck_assert_uint_eq(h->count, count);
    fade_arena_free(&a.arena);
    return h;
}

START_TEST(a_nameless_packet_goes_by_offset_and_channel)
{
    sending elsewhere = {.station = 2, .cfo_hz = 30e3, .paths = {{0, 0.4, 1}}};
    sending off_tune = near_wall, twin = near_wall;
    off_tune.cfo_hz = 45e3;
    twin.station = 3;
    const sending all[] = {
        as_ack(near_wall), near_wall,         as_ack(elsewhere), elsewhere, as_ack(near_wall),
        as_ack(off_tune),  as_ack(elsewhere), as_ack(off_tune),  twin,      as_ack(near_wall)};
    static const char *const names[] = {"unnamed-1", "station-1", "unnamed-2", "station-2",
                                        "station-1", "unnamed-3", "station-2", "unnamed-3",
                                        "station-3", "unnamed-4"};
    const hearing *h = hear_in_turn(all, FADE_COUNT(all), 2, 20e6, 15, true);
    for (size_t i = 0; i < FADE_COUNT(all); i++) {
        ck_assert_str_eq(h->packets[i].name, names[i]);
    }
}
END_TEST

START_TEST(a_forgotten_station_keeps_its_number)
{
    enum { MANY = WIFI_MAX_STATIONS + 10 };
    air a = air_create(20e6, 1, 30e-6 * (MANY + 1), 2);
    for (int32_t i = 0; i <= MANY; i++) {
        air_send(&a, (sending){.packet = {.rate = 7, .n_bytes = 28},
                               .station = 1000 - i % MANY,
                               .start_s = 30e-6 * i});
    }
    air_noise(&a, -35);
    const hearing *h = air_hear(&a, a.length, true);
    ck_assert_uint_eq(h->count, MANY + 1);
    ck_assert_str_eq(h->packets[(MANY - 1) % MAX_HEARD].name, "station-266");
    ck_assert_str_eq(h->packets[MANY % MAX_HEARD].name, "station-1");
    fade_arena_free(&a.arena);
}
END_TEST

/* The share of a transmit antenna's channel that the paths, all moved by `delay_s`, leave. */
static double misfit(const fade_cf *grid, const fade_layout *l, uint32_t tx, double delay_s,
                     double *gain)
{
    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    double complex overlap = 0;
    double measured = 0, expected = 0;
    for (size_t rx = 0; rx < l->n_rx; rx++) {
        for (size_t k = 0; k < l->n_subcarriers; k++) {
            fade_cf value = 0, truth = 0;
            for (size_t at = k; at < plane; at += l->n_subcarriers) {
                value += grid[rx * plane + at] * l->pilots[tx * plane + at] / (float)l->n_symbols;
            }
            for (size_t p = 0; p < MAX_PATHS; p++) {
                truth += near_wall.paths[p].gain *
                         fade_turn(near_wall.paths[p].turns_per_rx * (double)rx -
                                   l->freqs_hz[k] * (near_wall.paths[p].delay_s + delay_s));
            }
            overlap += value * conjf(truth);
            measured += fade_power(value);
            expected += fade_power(truth);
        }
    }
    *gain = cabs(overlap) / expected;
    return 1 - pow(cabs(overlap), 2) / (measured * expected);
}

static double best_delay_s(const fade_cf *grid, const fade_layout *l)
{
    double best_s = 0, gain = 0, least = INFINITY;
    for (int32_t step = -400; step < 400; step++) {
        const double left = misfit(grid, l, 0, step * 0.5e-9, &gain);
        best_s = left < least ? step * 0.5e-9 : best_s;
        least = fmin(least, left);
    }
    return best_s;
}

START_TEST(frames_hold_the_channel_at_one_timing_and_phase)
{
    const sending all[] = {near_wall, near_wall, as_ack(near_wall), near_wall};
    const hearing *h = hear_in_turn(all, FADE_COUNT(all), 3, _i ? 25e6 : 20e6, 40, false);
    fade_arena arena = {0};
    const fade_layout l = wifi_training_layout(1, 3, &arena);
    const double delay_s = best_delay_s(h->packets->grid, &l);
    ck_assert_double_eq_tol(delay_s, -90e-9, 10e-9); /* the strongest path is near 0 */
    for (const heard *p = h->packets; p < h->packets + h->count; p++) {
        /* Noise leaves 3e-5, and half a nanosecond 2e-4. */
        double gain = 0;
        ck_assert_double_le(misfit(p->grid, &l, 0, delay_s, &gain), 4e-4);
        ck_assert_double_eq_tol(gain, sqrt(64.0 / 52), 0.005);
        ck_assert_double_le(fabsf(cargf(fade_dot(p->grid, h->packets->grid, 3 * 104))), 0.01);
        ck_assert(!p->suggests_shifts);
    }
    fade_arena_free(&arena);
}
END_TEST

/* What some makes do: the second stream is 200 ns earlier still. */
static void shift_further(const fade_wifi_grid *grid, fade_cf *values)
{
    for (size_t i = 7 * FADE_WIFI_WIDTH; i < 9 * FADE_WIFI_WIDTH; i++) {
        const double freq_hz = ((double)(i % FADE_WIFI_WIDTH) - FADE_WIFI_EDGE) * WIFI_SPACING_HZ;
        values[i] = grid->values[i] + grid->values[grid->n_symbols * FADE_WIFI_WIDTH + i] *
                                          fade_turn(freq_hz * 200e-9);
    }
}

START_TEST(two_streams_lose_their_cyclic_shift)
{
    sending s = near_wall;
    s.packet = (fade_wifi_packet){.ht = true, .rate = 9, .n_chains = 2};
    s.alter = _i ? shift_further : NULL;
    const heard *p = hear_in_turn(&s, 1, 2, 20e6, 30, false)->packets;
    ck_assert_uint_eq(p->shifts.n_antennas, 2);
    ck_assert_double_eq_tol(p->shifts.early_s[1], _i ? 600e-9 : 400e-9, 1e-12);
    fade_arena arena = {0};
    const fade_layout l = wifi_training_layout(2, 2, &arena);
    const double delay_s = best_delay_s(p->grid, &l);
    for (uint32_t tx = 0; tx < 2; tx++) {
        double gain = 0;
        ck_assert_double_le(misfit(p->grid, &l, tx, delay_s, &gain), 3e-3); /* noise leaves 7e-4 */
        ck_assert_double_eq_tol(gain, sqrt(64.0 / 56 / 2), 0.01);
    }
    fade_arena_free(&arena);
}
END_TEST

/* Each stream goes to both antennas, after the shifts that tell them apart in L-LTF. */
static void mix_streams(const fade_wifi_grid *grid, fade_cf *values)
{
    for (size_t i = 7 * FADE_WIFI_WIDTH; i < 9 * FADE_WIFI_WIDTH; i++) {
        const double freq_hz = ((double)(i % FADE_WIFI_WIDTH) - FADE_WIFI_EDGE) * WIFI_SPACING_HZ;
        const fade_cf first = grid->values[i],
                      second = grid->values[grid->n_symbols * FADE_WIFI_WIDTH + i];
        values[i] = first + second + (first - second) * fade_turn(freq_hz * 100e-9);
    }
}

START_TEST(shifts_that_cannot_be_taken_out_are_noticed)
{
    const sending all[] = {
        {.packet = {.n_chains = 2}},
        {.packet = {.n_chains = 3}},
        {.packet = {.n_chains = 4}},
        {.packet = {.ht = true, .n_chains = 2}},
        {.packet = {.ht = true, .rate = 8, .n_chains = 2}, .alter = mix_streams}};
    const heard *p = hear_in_turn(&all[_i], 1, 1, 20e6, 25, false)->packets;
    ck_assert_uint_eq(p->shifts.n_antennas, 0);
    ck_assert(p->suggests_shifts);
    ck_assert(p->shifts.proves_several == all[_i].packet.ht);
}
END_TEST

TCase *station_tests(void)
{
    TCase *tests = tcase_create("stations");
    tcase_add_test(tests, a_nameless_packet_goes_by_offset_and_channel);
    tcase_add_test(tests, a_forgotten_station_keeps_its_number);
    tcase_add_loop_test(tests, frames_hold_the_channel_at_one_timing_and_phase, 0, 2);
    tcase_add_loop_test(tests, two_streams_lose_their_cyclic_shift, 0, 2);
    tcase_add_loop_test(tests, shifts_that_cannot_be_taken_out_are_noticed, 0, 5);
    return tests;
}
