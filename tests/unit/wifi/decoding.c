/* The library's packets, and their decoding. tests/e2e/test_wifi.py ties both to real stations. */
#include "air.h"
#include "waveforms/wifi/header.h"
#include "waveforms/wifi/mac.h"
#include "waveforms/wifi/viterbi.h"

#include <math.h>
#include <string.h>

START_TEST(checks_match_the_published_examples)
{
    ck_assert_uint_eq(fade_wifi_fcs((const uint8_t *)"123456789", 9), 0xCBF43926);
    /* 802.11-2020, 19.3.9.4.4: these bits give 10101000, as sent. */
    const char *example = "1111000100100110000000001110000000";
    uint64_t bits = 0;
    for (size_t i = 0; example[i]; i++) {
        bits |= (uint64_t)(example[i] == '1') << i;
    }
    ck_assert_uint_eq(fade_wifi_crc8(bits, 34), 0x15);
}
END_TEST

START_TEST(samples_have_unit_power_and_the_standards_periods)
{
    uint8_t frame[300];
    fade_rng rng = fade_rng_seed(1, 0);
    fade_wifi_data_frame((const uint8_t[]){2, 0, 0, 0, 0, 1}, &rng, frame, sizeof frame);
    fade_wifi_packet p = {sizeof p, true, true, false, 3, 1, 5, frame, sizeof frame};
    fade_arena arena = {0};
    fade_wifi_grid grid;
    ck_assert_int_eq(fade_wifi_encode(&p, &arena, &grid, NULL), FADE_OK);
    /* 36 us of preamble, and 2422 bits in symbols of 104 that last 3.6 us. */
    ck_assert_uint_eq(grid.n_samples, 720 + 24 * 72);
    fade_cf *x = fade_arena_alloc(&arena, 2 * grid.n_samples, sizeof *x);
    ck_assert_int_eq(fade_wifi_modulate(&grid, 0, 2, x, NULL), FADE_OK);
    ck_assert_double_eq_tol(fade_energy(x, 320) / 320, 1, 1e-4);
    ck_assert_double_eq_tol(fade_energy(x, 2 * grid.n_samples) / (2.0 * grid.n_samples), 1, 0.05);
    ck_assert_double_eq_tol(crealf(fade_dot(x, x + 32, 288)) / 288, 1, 1e-4);
    ck_assert_double_eq_tol(crealf(fade_dot(x + 320, x + 448, 128)) / 128, 1, 1e-4);
    ck_assert_int_eq(fade_wifi_modulate(&grid, 1, 2, x, NULL), FADE_ERR_RANGE);
    p.rate = 8; /* two streams from one chain */
    ck_assert_int_eq(fade_wifi_encode(&p, &arena, &grid, NULL), FADE_ERR_RANGE);
    p = (fade_wifi_packet){sizeof p, true, false, false, 0, 1, 5, frame, 5000};
    ck_assert_int_eq(fade_wifi_encode(&p, &arena, &grid, NULL), FADE_ERR_RANGE);
    fade_arena_free(&arena);
}
END_TEST

/* No other word of 10 bits and a tail is likelier. */
START_TEST(viterbi_finds_the_likeliest_word)
{
    enum { BITS = 10, STEPS = BITS + FADE_WIFI_TAIL_BITS };
    if (!use_simd(_i)) {
        return;
    }
    fade_arena arena = {0};
    wifi_viterbi v;
    wifi_viterbi_init(&v, STEPS, &arena);
    fade_rng rng = fade_rng_seed(2, 0);
    for (size_t trial = 0; trial < 30; trial++) {
        int16_t soft[2 * STEPS];
        uint16_t places[2 * STEPS];
        for (size_t i = 0; i < FADE_COUNT(soft); i++) {
            soft[i] = (int16_t)((int32_t)(fade_rng_bits(&rng) % 255) - WIFI_MAX_SOFT);
            places[i] = (uint16_t)i;
        }
        uint8_t bytes[2];
        wifi_viterbi_start(&v);
        wifi_viterbi_run(&v, soft, places, STEPS);
        wifi_viterbi_finish(&v, bytes);
        int32_t best = INT32_MIN, found = 0;
        for (uint32_t word = 0; word < 1 << BITS; word++) {
            int32_t metric = 0;
            for (uint32_t i = 0, shift_register = 0; i < 2 * STEPS; i++) {
                shift_register = i % 2 ? shift_register : shift_register << 1 | (word >> i / 2 & 1);
                metric += fade_wifi_code(shift_register) >> i % 2 & 1 ? soft[i] : -soft[i];
            }
            best = metric > best ? metric : best;
            found = word == (bytes[0] | (uint32_t)bytes[1] << 8) ? metric : found;
        }
        ck_assert_int_eq(found, best);
    }
    fade_arena_free(&arena);
}
END_TEST

/* The standard's least sensitivities leave these SNRs, with its noise figure of 10 dB and none of
 * its 5 dB of margin: table 17-18, and 19-23 for HT. */
START_TEST(every_rate_decodes_through_an_echo_at_the_standards_snr)
{
    static const double snr_db[2][8] = {{9, 10, 12, 14, 17, 21, 25, 26},
                                        {9, 12, 14, 17, 21, 25, 26, 27}};
    static const double mbps[2][8] = {{6, 9, 12, 18, 24, 36, 48, 54},
                                      {6.5, 13, 19.5, 26, 39, 52, 58.5, 65}};
    const bool ht = _i >= 8, short_guard = _i >= 16;
    if (!use_simd(_i % SIMD_LEVELS)) {
        return;
    }
    air a = air_create(20e6, 1, 500e-6, (uint64_t)_i);
    air_send(
        &a,
        (sending){.packet = {.ht = ht, .short_guard = short_guard, .rate = _i % 8, .n_bytes = 301},
                  .station = 0xAB,
                  .start_s = 20.02e-6,
                  .cfo_hz = 120e3,
                  .paths = {{0, 0, 0.4F * I}, {130e-9, 0, 0.9F}}});
    air_noise(&a, -snr_db[ht][_i % 8]);
    const hearing *h = air_hear(&a, a.length, false);
    ck_assert_uint_eq(h->count, 1);
    ck_assert_int_eq(h->packets->header.format, ht ? WIFI_HT : WIFI_LEGACY);
    ck_assert_uint_eq(h->packets->header.n_bytes, 301);
    ck_assert_double_eq_tol(wifi_header_rate_bps(&h->packets->header),
                            mbps[ht][_i % 8] * (short_guard ? 1e6 / 0.9 : 1e6), 1);
    ck_assert_int_eq(h->packets->fcs, WIFI_FCS_GOOD);
    ck_assert_str_eq(h->packets->name, "02:00:00:00:00:ab");
    ck_assert(!h->packets->shifts.proves_several);
    fade_arena_free(&a.arena);
}
END_TEST

/* Two clocks at the standard's limit drift apart by 1.5 samples in this packet. */
START_TEST(a_long_packet_survives_40_ppm)
{
    air a = air_create(20e6, 1, 2e-3, 3);
    air_send(&a, (sending){.packet = {.ht = true, .rate = 7, .n_bytes = 15000},
                           .start_s = 10e-6,
                           .cfo_hz = 200e3,
                           .clock_ppm = _i ? 40 : -40});
    air_noise(&a, -29);
    ck_assert_int_eq(air_hear(&a, 4096, false)->packets->fcs, WIFI_FCS_GOOD);
    fade_arena_free(&a.arena);
}
END_TEST

static size_t add_subframe(uint8_t *out, uint8_t station, size_t length, fade_rng *rng)
{
    const uint32_t field = (uint32_t)length << 4;
    memcpy(out, (uint8_t[]){field & 0xFF, field >> 8, fade_wifi_crc8(field, 16), 0x4E}, 4);
    if (length) {
        fade_wifi_data_frame((const uint8_t[]){2, 0, 0, 0, 0, station}, rng, out + 4, length);
    }
    return 4 + (length + 3) / 4 * 4;
}

START_TEST(an_aggregate_is_named_by_any_good_frame)
{
    air a = air_create(20e6, 1, 200e-6, 4);
    uint8_t bytes[200] = {0};
    size_t size = add_subframe(bytes, 7, 41, &a.rng);
    size += add_subframe(bytes + size, 7, 0, &a.rng);
    size += add_subframe(bytes + size, 7, 60, &a.rng);
    bytes[_i == 1 ? 2 : 20] ^= _i > 0; /* spoils the first delimiter, or the first frame */
    air_send(
        &a,
        (sending){
            .packet = {.ht = true, .aggregate = true, .rate = 2, .frame = bytes, .n_bytes = size}});
    air_noise(&a, -25);
    const heard *p = air_hear(&a, a.length, false)->packets;
    ck_assert_int_eq(p->fcs, _i ? WIFI_FCS_BAD : WIFI_FCS_GOOD);
    ck_assert_str_eq(p->name, "02:00:00:00:00:07");
    fade_arena_free(&a.arena);
}
END_TEST

START_TEST(only_a_good_frame_with_a_transmitter_gives_an_address)
{
    uint8_t frame[20] = {0xB4, [10] = 0x03, [15] = 9}; /* RTS that signals its bandwidth */
    wifi_packet p = {0};
    fade_wifi_seal(frame, sizeof frame);
    wifi_mac_read(frame, sizeof frame, false, &p);
    ck_assert(p.has_address && p.address[0] == 2 && p.address[5] == 9);
    frame[15] = 8;
    wifi_mac_read(frame, sizeof frame, false, &p);
    ck_assert(p.fcs == WIFI_FCS_BAD && !p.has_address);
    frame[0] = 0x74; /* a control wrapper has other fields there */
    fade_wifi_seal(frame, sizeof frame);
    wifi_mac_read(frame, sizeof frame, false, &p);
    ck_assert(p.fcs == WIFI_FCS_GOOD && !p.has_address);
}
END_TEST

START_TEST(ht_sig_cannot_state_more_than_l_sig)
{
    wifi_header h;
    const uint32_t legacy = 0xB | 30 << 5 | 1 << 17; /* 6 Mbit/s, 30 bytes: 11 symbols */
    ck_assert(!wifi_header_legacy(legacy ^ 1 << 17, &h));
    for (uint64_t length = 20; length <= 21; length++) { /* 7 symbols of MCS 0 hold 20 bytes */
        ck_assert(wifi_header_legacy(legacy, &h));
        ck_assert(!wifi_header_ht(length << 8, &h));
        ck_assert(
            wifi_header_ht(length << 8 | (uint64_t)fade_wifi_crc8(length << 8, 34) << 34, &h));
        ck_assert(h.decodable == (length == 20));
    }
}
END_TEST

static void repeat_l_sig(const fade_wifi_grid *grid, fade_cf *values)
{
    (void)grid;
    memcpy(values + 4 * FADE_WIFI_WIDTH, values + 3 * FADE_WIFI_WIDTH,
           FADE_WIFI_WIDTH * sizeof *values);
}

/* VHT-SIG-A is HT-SIG's code with its first symbol not turned. */
static void turn_back_first(const fade_wifi_grid *grid, fade_cf *values)
{
    (void)grid;
    for (fade_cf *v = values + 4 * FADE_WIFI_WIDTH; v < values + 5 * FADE_WIFI_WIDTH; v++) {
        *v = crealf(*v) + cimagf(*v);
    }
}

static void spoil_l_sig(const fade_wifi_grid *grid, fade_cf *values)
{
    (void)grid;
    fade_rng rng = fade_rng_seed(5, 0);
    for (size_t k = 0; k < FADE_WIFI_WIDTH; k++) {
        values[3 * FADE_WIFI_WIDTH + k] = fade_rng_gauss(&rng);
    }
}

START_TEST(a_packet_that_cannot_be_decoded_still_gives_its_preamble)
{
    const struct {
        sending sent;
        wifi_format format;
    } cases[] = {{{.packet = {.n_bytes = 61}, .alter = repeat_l_sig}, WIFI_HE},
                 {{.packet = {.ht = true}, .alter = turn_back_first}, WIFI_VHT},
                 {{.alter = spoil_l_sig}, WIFI_UNREAD},
                 {{.packet = {.ht = true, .rate = 12, .n_chains = 2}}, WIFI_HT}};
    air a = air_create(20e6, 1, 200e-6, 5);
    air_send(&a, cases[_i].sent);
    air_noise(&a, -20);
    const hearing *h = air_hear(&a, a.length, false);
    ck_assert_uint_eq(h->count, 1);
    ck_assert_int_eq(h->packets->header.format, cases[_i].format);
    ck_assert_int_eq(h->packets->fcs, WIFI_FCS_UNKNOWN);
    ck_assert_str_eq(h->packets->name, "unnamed-1");
    fade_arena_free(&a.arena);
}
END_TEST

/* Each states 5.5 ms and stops after L-SIG: first in a row, then alone before silence. */
START_TEST(a_false_length_hides_nothing_and_costs_little)
{
    air a = air_create(20e6, 1, 6.5e-3, 6);
    const sending hostile = {.packet = {.n_bytes = 4095}, .length_s = 21e-6};
    double time_s = 0;
    for (size_t i = 0; i < 22; i++) {
        sending s = i == 20 ? (sending){.station = 1} : hostile;
        s.start_s = time_s;
        time_s = air_send(&a, s);
    }
    air_noise(&a, -25);
    const hearing *h = air_hear(&a, 1000, false);
    ck_assert_uint_eq(h->count, 22);
    ck_assert_int_eq(h->packets[20].fcs, WIFI_FCS_GOOD);
    /* The real packet's 21 symbols, and about 9 until the pilots are missed. */
    ck_assert_uint_le(h->n_symbols, 21 + 12);
    fade_arena_free(&a.arena);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("wifi");
    TCase *tests = tcase_create("decoding");
    tcase_add_test(tests, checks_match_the_published_examples);
    tcase_add_test(tests, samples_have_unit_power_and_the_standards_periods);
    tcase_add_loop_test(tests, viterbi_finds_the_likeliest_word, 0, SIMD_LEVELS);
    tcase_add_loop_test(tests, every_rate_decodes_through_an_echo_at_the_standards_snr, 0, 24);
    tcase_add_loop_test(tests, a_long_packet_survives_40_ppm, 0, 2);
    tcase_add_loop_test(tests, an_aggregate_is_named_by_any_good_frame, 0, 3);
    tcase_add_test(tests, only_a_good_frame_with_a_transmitter_gives_an_address);
    tcase_add_test(tests, ht_sig_cannot_state_more_than_l_sig);
    tcase_add_loop_test(tests, a_packet_that_cannot_be_decoded_still_gives_its_preamble, 0, 4);
    tcase_add_test(tests, a_false_length_hides_nothing_and_costs_little);
    suite_add_tcase(suite, tests);
    suite_add_tcase(suite, finding_tests());
    suite_add_tcase(suite, station_tests());
    return suite;
}
