/* Finding packets: offsets, DC, gaps, rates and blocks. */
#include "air.h"
#include "waveforms/wifi/channels.h"
#include "waveforms/wifi/packets.h"

#include <math.h>
#include <string.h>

static size_t good_frames(const hearing *h)
{
    size_t count = 0;
    for (size_t i = 0; i < h->count && i < MAX_HEARD; i++) {
        count += h->packets[i].fcs == WIFI_FCS_GOOD;
    }
    return count;
}

/* Five samples between packets 20 dB apart, under DC that is 4 dB above the stronger. */
START_TEST(packets_are_found_500_khz_off_through_dc_at_any_rate)
{
    static const double rates_hz[] = {20e6, 20.001e6, 23.04e6, 25e6, 40e6, 61.44e6};
    enum { PACKETS = 6 };
    air a = air_create(rates_hz[_i], 1 + _i % 2, 400e-6, (uint64_t)_i);
    double starts_s[PACKETS + 1] = {0};
    for (size_t i = 0; i < PACKETS; i++) {
        starts_s[i + 1] = 250e-9 + air_send(&a, (sending){.packet = {.ht = i % 3 == 0, .rate = 4},
                                                          .start_s = starts_s[i],
                                                          .cfo_hz = -500e3 + 200e3 * (double)i,
                                                          .level_db = i % 2 ? -20 : 0});
    }
    air_noise(&a, -45);
    for (size_t i = 0; i < a.length * a.n_rx; i++) {
        a.samples[i] += CMPLXF(1.3F, -0.9F);
    }
    const hearing *h = air_hear(&a, 777, false);
    ck_assert_uint_eq(h->count, PACKETS);
    ck_assert_uint_eq(good_frames(h), PACKETS);
    for (size_t i = 0; i < PACKETS; i++) {
        /* At 25 dB the bounds are 200 Hz and 0.2 ns. */
        ck_assert_double_eq_tol(h->packets[i].cfo_hz, -500e3 + 200e3 * (double)i, 1000);
        ck_assert_double_eq_tol(h->packets[i].time_s, starts_s[i], 3e-9);
    }
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(dc_may_change_with_each_packet)
{
    air a = air_create(20e6, 1, 400e-6, 1);
    for (size_t i = 0; i < 4; i++) {
        air_send(&a, (sending){.packet = {.rate = 6},
                               .start_s = 50e-6 + 80e-6 * (double)i,
                               .cfo_hz = 230e3});
        for (size_t n = 1000 + 1600 * i; n < 2000 + 1600 * i; n++) {
            a.samples[n] += fade_turn(0.3 * (double)i);
        }
    }
    air_noise(&a, -30);
    ck_assert_uint_eq(good_frames(air_hear(&a, a.length, false)), 4);
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(weak_packets_are_found_and_their_offsets_are_as_stated)
{
    air a = air_create(20e6, 1, 6.1e-3, 2);
    for (size_t i = 0; i < 60; i++) {
        air_send(&a, (sending){.packet = {.n_bytes = 28},
                               .start_s = 100.013e-6 * (double)i,
                               .cfo_hz = 50e3});
    }
    air_noise(&a, -4);
    const hearing *h = air_hear(&a, a.length, false);
    ck_assert_uint_eq(h->count, 60);
    ck_assert_uint_ge(good_frames(h), 54);
    double squares = 0;
    for (size_t i = 0; i < h->count; i++) {
        squares += pow((h->packets[i].cfo_hz - 50e3) / h->packets[i].cfo_std_hz, 2);
    }
    /* Sixty values know their RMS to 9%, and the bound is not quite reached at 4 dB. */
    ck_assert_double_eq_tol(sqrt(squares / 60), 1.1, 0.35);
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(blocks_and_scale_change_nothing)
{
    air a = air_create(_i ? 30.72e6 : 20e6, 2, 1.1e-3, 3);
    double time_s = 3e-6;
    for (uint16_t i = 0; i < 9; i++) {
        time_s = 1e-6 * i +
                 air_send(&a, (sending){.packet = {.ht = i % 2, .rate = i % 3, .n_bytes = 100},
                                        .station = i % 2,
                                        .start_s = time_s,
                                        .length_s = i == 4 ? 40e-6 : 0});
    }
    air_noise(&a, -20);
    static hearing whole;
    whole = *air_hear(&a, a.length, false);
    ck_assert_uint_eq(good_frames(&whole), 8);
    for (size_t block = 7; block < 10000; block *= 9) {
        const hearing *h = air_hear(&a, block, false);
        ck_assert_uint_eq(h->count, whole.count);
        for (size_t i = 0; i < h->count; i++) {
            ck_assert_mem_eq(h->packets[i].grid, whole.packets[i].grid, sizeof h->packets->grid);
            ck_assert_int_eq(h->packets[i].fcs, whole.packets[i].fcs);
        }
    }
    const float scale = _i ? 1e-9F : 1e9F;
    for (size_t i = 0; i < a.length * a.n_rx; i++) {
        a.samples[i] *= scale;
    }
    const hearing *h = air_hear(&a, a.length, false);
    ck_assert_uint_eq(good_frames(h), 8);
    ck_assert_float_le(cabsf(h->packets->grid[0] / scale - whole.packets->grid[0]), 1e-3F);
    fade_arena_free(&a.arena);
}
END_TEST

/* Noise, silence, a keyed tone, and noise that repeats as L-STF or L-LTF does. */
START_TEST(other_signals_give_no_packet)
{
    air a = air_create(20e6, 1, 10e-3, 4);
    air_noise(&a, _i == 1 ? -INFINITY : 0);
    for (size_t i = 0; i < a.length; i++) {
        const size_t lag = _i == 3 || i % 500 < 160 ? 16 : 64, place = i % 500;
        a.samples[i] += _i == 2 && place < 300 ? 10 * fade_turn(0.11 * (double)i) : 0;
        a.samples[i] = _i >= 3 && place >= 16 && (place < 160 || (place >= 224 && place < 320))
                           ? a.samples[i - lag]
                           : a.samples[i];
    }
    ck_assert_uint_eq(air_hear(&a, 4096, false)->count, 0);
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(a_spur_and_a_dead_antenna_hide_no_packet)
{
    air a = air_create(20e6, 2, 1e-3, 5);
    for (size_t i = 0; i < 5; i++) {
        air_send(&a, (sending){.start_s = 30e-6 + 190e-6 * (double)i, .cfo_hz = -90e3});
    }
    air_noise(&a, -30);
    for (size_t i = 0; i < a.length; i++) {
        a.samples[2 * i] = 0;
        a.samples[2 * i + 1] += 0.15F * fade_turn(0.23 * (double)i);
    }
    ck_assert_uint_eq(good_frames(air_hear(&a, a.length, false)), 5);
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(a_rate_below_the_signals_is_refused)
{
    const fade_block format = {.type = FADE_CF32, .n_channels = 1, .rate_hz = 15.36e6};
    samples input;
    fade_error err = {0};
    ck_assert_int_eq(samples_init(&input, &format, NULL, 1, &err), FADE_OK);
    ck_assert_ptr_null(wifi_packets_create(&input, &err));
    ck_assert_ptr_nonnull(strstr(err.message, "15.36 MS/s"));
    samples_free(&input);
}
END_TEST

START_TEST(a_scan_tries_the_channels_that_fit)
{
    double offsets_hz[8];
    ck_assert_uint_eq(wifi_channels(40e6, 5190e6, offsets_hz, 8), 2); /* channels 40 and 36 */
    ck_assert(offsets_hz[0] == 10e6 && offsets_hz[1] == -10e6);
    ck_assert_uint_eq(wifi_channels(30e6, 2412.5e6, offsets_hz, 8), 2); /* 1 and 2 */
    ck_assert(offsets_hz[0] == -0.5e6 && offsets_hz[1] == 4.5e6);
    ck_assert_uint_eq(wifi_channels(40e6, NAN, offsets_hz, 8), 5);
    ck_assert_uint_eq(wifi_channels(200e6, NAN, offsets_hz, 8), 8);
    ck_assert_uint_eq(wifi_channels(40e6, 1800e6, offsets_hz, 8), 0);
}
END_TEST

TCase *finding_tests(void)
{
    TCase *tests = tcase_create("finding");
    tcase_add_loop_test(tests, packets_are_found_500_khz_off_through_dc_at_any_rate, 0, 6);
    tcase_add_test(tests, dc_may_change_with_each_packet);
    tcase_add_test(tests, weak_packets_are_found_and_their_offsets_are_as_stated);
    tcase_add_loop_test(tests, blocks_and_scale_change_nothing, 0, 2);
    tcase_add_loop_test(tests, other_signals_give_no_packet, 0, 5);
    tcase_add_test(tests, a_spur_and_a_dead_antenna_hide_no_packet);
    tcase_add_test(tests, a_rate_below_the_signals_is_refused);
    tcase_add_test(tests, a_scan_tries_the_channels_that_fit);
    return tests;
}
