/* Wi-Fi stations and NR beams, against the standards' own formulas. */
#include "capture.h"

#include <fadescope/nr.h>
#include <fadescope/wifi.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

static const char *const wifi = "waveform: {type: wifi}";
static const char *const nr = "waveform: {type: nr}";

/* The first sample from `from` on that is, or is not, silent. */
static size_t find_edge(const capture *c, size_t from, bool sends)
{
    while (from < c->n_samples && (c->samples[from] != 0) != sends) {
        from++;
    }
    return from;
}

START_TEST(wifi_preamble_is_the_generators_at_any_rate)
{
    enum { PREAMBLE = 720, N = 6000 }; /* an HT packet up to its data, whatever that holds */
    const uint32_t oversampling = 1 + _i;
    char keys[128];
    snprintf(keys, sizeof keys, "mcs: 3, ports: 2, busy_share: 0.5, sample_rate_hz: %g",
             20e6 * oversampling);
    capture c = capture_run(keys, wifi, N * oversampling);
    const uint8_t frame[100] = {0};
    const fade_wifi_packet packet = {.struct_size = sizeof packet,
                                     .ht = true,
                                     .rate = 3,
                                     .n_chains = 2,
                                     .scrambler = 1,
                                     .frame = frame,
                                     .n_bytes = sizeof frame};
    fade_wifi_grid grid;
    ck_assert_int_eq(fade_wifi_encode(&packet, &c.arena, &grid, NULL), FADE_OK);
    const size_t length = grid.n_samples * oversampling;
    fade_cf *want = fade_arena_alloc(&c.arena, length, sizeof *want);
    for (uint32_t chain = 0; chain < 2; chain++) {
        ck_assert_int_eq(fade_wifi_modulate(&grid, chain, oversampling, want, NULL), FADE_OK);
        for (size_t i = 0; i < length; i++) {
            want[i] /= sqrtf((float)oversampling); /* an element keeps its power at any rate */
        }
        /* Half the time is busy, and the pause comes first. */
        for (size_t start = length; start < 4 * length; start += 2 * length) {
            ck_assert_double_le(
                error_db(capture_channel(&c, chain) + start, want, PREAMBLE * oversampling), -80);
            ck_assert_double_eq(fade_energy(capture_channel(&c, chain) + start - length, length),
                                0);
        }
    }
    capture_free(&c);
}
END_TEST

START_TEST(an_echo_outlasts_its_packet)
{
    enum { N = 20000, LATE = 333 };
    capture clean = capture_run("busy_share: 0.4", wifi, N);
    capture c = capture_run("busy_share: 0.4, paths: [{}, {delay_s: 16.65 us}]", wifi, N);
    for (size_t i = N; i-- > LATE;) {
        clean.samples[i] += clean.samples[i - LATE];
    }
    ck_assert_double_le(error_db(c.samples + LATE, clean.samples + LATE, N - LATE), -60);
    capture_free(&clean);
    capture_free(&c);
}
END_TEST

START_TEST(stations_take_turns_with_their_own_level_and_offset)
{
    capture c = capture_run("busy_share: 0.5, other_transmitters: [{power_db: -6, cfo_hz: 50 kHz}]",
                            wifi, 30000);
    for (size_t packet = 0, end = 0; packet < 4; packet++) {
        const size_t start = find_edge(&c, end, true);
        end = start + 3200; /* 100 bytes at 6 Mbit/s take 160 us */
        ck_assert_uint_eq(start, (2 * packet + 1) * 3200);
        /* The two long training symbols are alike, and have unit power. */
        const fade_cf repeat = fade_dot(c.samples + start + 256, c.samples + start + 192, 64) / 64;
        const double complex want = packet % 2 ? pow(10, -0.6) * turn(50e3 * 3.2e-6) : 1;
        ck_assert_double_le(cabs(repeat - want), 1e-4);
    }
    fade_path paths[FADE_MAX_PATHS];
    ck_assert_uint_eq(c.truth->paths(c.state, 0, paths), 0);
    ck_assert_uint_eq(c.truth->n_interferers(c.state), 0);
    capture_free(&c);
}
END_TEST

/* TS 38.211 5.3.1 and 5.4, one sample at a time, in the second burst. */
START_TEST(nr_blocks_follow_the_standard)
{
    const double carrier_hz = _i ? 3.5012345e9 : 1.8e9, spacing_hz = _i ? 30e3 : 15e3;
    char keys[160];
    snprintf(keys, sizeof keys,
             "carrier_hz: %.10g, cell_id: 777, ssb_offset_hz: 2e6, other_transmitters: [{}, {}]",
             carrier_hz);
    capture c = capture_run(keys, nr, 340000);
    const double block_hz = fade_nr_raster_hz(carrier_hz + 2e6), body_s = 1 / spacing_hz;
    const size_t size = (size_t)(c.rate_hz * body_s), prefix = size * 9 / 128;
    fade_cf *want = fade_arena_alloc(&c.arena, size + prefix, sizeof *want), grid[FADE_NR_ELEMENTS];
    for (uint32_t beam = 0; beam < 3; beam += 2) {
        fade_nr_grid(&(fade_nr_block){777, beam, _i ? 8 : 4, fade_nr_payload(2, 0)}, grid);
        const size_t first = lrint((20e-3 + fade_nr_start_s(beam, spacing_hz)) * c.rate_hz);
        for (size_t symbol = 0; symbol < FADE_NR_SYMBOLS; symbol++) {
            const size_t start = first + symbol * (size + prefix);
            for (size_t n = 0; n < size + prefix; n++) {
                const double into_body_s = ((double)n - prefix) / c.rate_hz;
                double complex sum = 0;
                for (int k = 0; k < FADE_NR_SUBCARRIERS; k++) {
                    sum += grid[symbol * FADE_NR_SUBCARRIERS + k] *
                           fade_turn((k - 120) * spacing_hz * into_body_s);
                }
                want[n] = sum *
                          fade_turn(block_hz * into_body_s - carrier_hz * (start + n) / c.rate_hz) /
                          sqrt(size);
            }
            ck_assert_double_le(error_db(c.samples + start, want, size + prefix), -80);
        }
    }
    capture_free(&c);
}
END_TEST

static const struct {
    const char *keys, *rest, *message;
} refusals[] = {
    {"sample_rate_hz: 10e6", "waveform: {type: wifi}", "20 MS/s"},
    {"mcs: 1", "waveform: {type: nr}", "only for the waveform wifi"},
    {"other_transmitters: [{}]", "waveform: {type: lte}", "use interferers"},
    {"other_transmitters: [{}, {}, {}, {}]", "waveform: {type: nr}", "at most 4 beams"},
    {"other_transmitters: [{k_factor_db: 3}]", "waveform: {type: wifi}", "other transmitter 1"},
    {"spacing_hz: 20e3", "waveform: {type: nr}", "15 or 30 kHz"},
    {"ssb_offset_hz: 7e6", "waveform: {type: nr}", "needs a sample_rate_hz"},
    {"cell_id: 504", "waveform: {type: lte}", "0 to 503"},
};

START_TEST(what_cannot_be_sent_is_refused)
{
    fade_error err = {0};
    ck_assert_ptr_null(sim_open(refusals[_i].keys, refusals[_i].rest, &err));
    ck_assert_msg(strstr(err.message, refusals[_i].message), "%s", err.message);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim bursts");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, wifi_preamble_is_the_generators_at_any_rate, 0, 2);
    tcase_add_test(tests, an_echo_outlasts_its_packet);
    tcase_add_test(tests, stations_take_turns_with_their_own_level_and_offset);
    tcase_add_loop_test(tests, nr_blocks_follow_the_standard, 0, 2);
    tcase_add_loop_test(tests, what_cannot_be_sent_is_refused, 0, FADE_COUNT(refusals));
    suite_add_tcase(suite, tests);
    return suite;
}
