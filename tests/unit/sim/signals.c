/* What is sent, read back from the output without a channel. */
#include "capture.h"

#include <fadescope/lte.h>

#include <math.h>
#include <stdio.h>
#include <string.h>

/* Float rounding through two transforms, and the 1e-6 of a phase ramp. */
static const double rounding = 2e-5;

static const struct {
    const char *waveform;
    double fft_size;
} signals[] = {
    {"type: ofdm, pilots: comb, antennas: 2, fft_size: 64, cp_length: 16, modulation: 64qam", 64},
    {"type: ofdm, pilots: walsh, antennas: 4, symbols: 9, fft_size: 75, cp_length: 7, modulation: "
     "16qam",
     75},
    {"type: ofdm, pilots: lte-uplink, cell_prb: 6, prb: 3, first_prb: 1, modulation: 16qam", 128},
    {"type: dsss, code: [1, 1, -1, 1, -1, -1, -1, 1], period_chips: 32, sets: 2, data_periods: 3",
     32},
    {"type: lte, cell_id: 301, prb: 6, ports: 4", 128},
};

/* Undoes the spreading of one row's data, and returns how many symbols that gives. */
static size_t read_row(const fade_layout *l, uint32_t symbol, const fade_cf *row, fade_cf *out)
{
    fade_cf values[128];
    size_t n = 0;
    for (uint32_t k = 0; k < l->n_subcarriers; k++) {
        if (l->elements[symbol * l->n_subcarriers + k] == FADE_ELEMENT_DATA) {
            values[n++] = row[k];
        }
    }
    if (l->spreading == FADE_SPREAD_CODE && n > 0) {
        *out = fade_dot(row, l->code_spectrum, l->n_subcarriers) /
               fade_energy(l->code_spectrum, l->n_subcarriers);
        return 1;
    }
    for (size_t i = 0; i < n; i++) {
        out[i] = l->spreading == FADE_SPREAD_DFT ? 0 : values[i];
        for (size_t k = 0; k < n && l->spreading == FADE_SPREAD_DFT; k++) {
            out[i] += values[k] * fade_turn((double)(i * k) / n) / sqrt(n);
        }
    }
    return n;
}

START_TEST(pilots_and_payload_come_back)
{
    enum { FRAME = 10 };
    char rest[256];
    snprintf(rest, sizeof rest, "waveform: {%s, payload: uncoded}", signals[_i].waveform);
    scene *receiver = capture_scene(&(capture){.n_channels = 1, .rate_hz = 1.92e6}, rest);
    const fade_layout *l = &receiver->layout;
    capture c = capture_run("sample_rate_hz: 1.92e6", rest,
                            lround((FRAME + 1) * l->frame_period_s * 1.92e6));
    ck_assert_uint_eq(c.n_channels, l->n_tx);

    const size_t plane = (size_t)l->n_symbols * l->n_subcarriers;
    const fade_cf *grid = capture_grid(&c, l, signals[_i].fft_size, FRAME * l->frame_period_s);
    const fade_payload_spec spec = {
        .struct_size = sizeof spec, .code = FADE_CODE_NONE, .rate = 0.5};
    fade_payload *payload = fade_payload_create(&spec, l->n_data * l->n_tx * l->modulation, NULL);
    const uint8_t *bits = fade_payload_bits(payload, FRAME);
    fade_cf *data = fade_arena_alloc(&c.arena, plane, sizeof *data);
    double worst = 0;
    for (size_t tx = 0; tx < l->n_tx; tx++, grid += plane) {
        size_t n = 0;
        for (uint32_t symbol = 0; symbol < l->n_symbols; symbol++) {
            n += read_row(l, symbol, grid + symbol * l->n_subcarriers, data + n);
        }
        ck_assert(n == l->n_data && n > 0);
        for (size_t i = 0; i < n; i++) {
            fade_cf want;
            fade_qam_map(l->modulation, bits + (i * l->n_tx + tx) * l->modulation, &want, 1);
            worst = fmax(worst, cabs(data[i] - want));
        }
        for (size_t i = 0; i < plane; i++) {
            if (l->elements[i] == FADE_ELEMENT_PILOT) {
                worst = fmax(worst, cabs(grid[i] - l->pilots[tx * plane + i]));
            }
        }
    }
    ck_assert_double_le(worst, rounding);
    fade_payload_destroy(payload);
    scene_destroy(receiver);
    capture_free(&c);
}
END_TEST

static const char *const unknown_cell = "waveform: {type: lte, cell_id: 3, ports: 1}";

/* One subframe of the middle six resource blocks. */
static fade_cf *middle_of(capture *c, const fade_lte_cell *cell, int subframe)
{
    double freqs_hz[72], times_s[14], end_s = 0;
    for (uint32_t k = 0; k < 72; k++) {
        freqs_hz[k] = fade_lte_bin(k, 72) * FADE_LTE_SPACING_HZ;
    }
    for (uint32_t i = 0; i < fade_lte_symbols(cell); i++) {
        end_s += (fade_lte_prefix(cell, i) + 2048) / 30.72e6;
        times_s[i] = end_s - 1024 / 30.72e6;
    }
    const fade_layout layout = {.n_symbols = fade_lte_symbols(cell),
                                .n_subcarriers = 72,
                                .freqs_hz = freqs_hz,
                                .times_s = times_s};
    return capture_grid(c, &layout, c->rate_hz / FADE_LTE_SPACING_HZ, subframe * 1e-3);
}

static const struct {
    const char *keys, *subframes;
    fade_lte_cell cell;
    double rate_hz;
} cells[] = {
    {"prb: 15", "DDDDDDDDDD", {3, 15, 1, false, false}, 3.84e6},
    {"prb: 6, cell_id: 500, ports: 4, prefix: extended",
     "DDDDDDDDDD",
     {500, 6, 4, false, true},
     1.92e6},
    {"prb: 6, ports: 2, duplex: tdd", "DSUUDDSUUD", {3, 6, 2, true, false}, 1.92e6},
    {"prb: 6, duplex: tdd, tdd_config: 2, prefix: extended",
     "DSUDDDSUDD",
     {3, 6, 1, true, true},
     1.92e6},
    {"prb: 50, sample_rate_hz: 1.92e6", "DDDDDDDDDD", {3, 50, 1, false, false}, 1.92e6},
};

START_TEST(cell_sends_its_fixed_signals)
{
    const fade_lte_cell *cell = &cells[_i].cell;
    const size_t width = 12 * (size_t)cell->prb, n_symbols = fade_lte_symbols(cell);
    capture c = capture_run(cells[_i].keys, unknown_cell, lround(11e-3 * cells[_i].rate_hz));
    ck_assert_double_eq(c.rate_hz, cells[_i].rate_hz);
    ck_assert_uint_eq(c.n_channels, cell->ports);
    fade_cf *fixed = fade_arena_alloc(&c.arena, cell->ports * n_symbols * width, sizeof *fixed);
    double worst = 0;
    for (int count = 0; count <= 10; count++) {
        const char kind = cells[_i].subframes[count % 10];
        const size_t n_sent = kind == 'D' ? n_symbols : kind == 'S' ? 10 : 0;
        const fade_cf *got = middle_of(&c, cell, count);
        fade_lte_pilots(cell, width, count % 10, fixed);
        ck_assert_int_eq(fade_lte_broadcast(cell, count, fixed, NULL), FADE_OK);
        for (size_t row = 0; row < cell->ports * n_symbols; row++) {
            const bool silent = row % n_symbols >= n_sent;
            for (size_t k = 0; k < 72; k++) {
                const fade_cf want = silent ? 0 : fixed[row * width + width / 2 - 36 + k];
                worst = silent || want != 0 ? fmax(worst, cabs(got[row * 72 + k] - want)) : worst;
            }
        }
    }
    ck_assert_double_le(worst, rounding);
    capture_free(&c);
}
END_TEST

START_TEST(interferer_can_be_another_cell)
{
    const fade_lte_cell neighbour = {.cell_id = 44, .prb = 6, .ports = 1};
    capture c = capture_run("prb: 6, interferers: [{sir_db: -120, cell_id: 44}], "
                            "paths: [{power_db: -120}]",
                            unknown_cell, 1920);
    fade_cf primary[FADE_LTE_SYNC_LENGTH];
    fade_lte_primary(44 % 3, primary);
    const fade_cf *got = middle_of(&c, &neighbour, 0) + 6 * 72 + 5;
    ck_assert_double_le(error_db(got, primary, FADE_LTE_SYNC_LENGTH), 20 * log10(rounding));
    capture_free(&c);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("sim signals");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, pilots_and_payload_come_back, 0, FADE_COUNT(signals));
    tcase_add_loop_test(tests, cell_sends_its_fixed_signals, 0, FADE_COUNT(cells));
    tcase_add_test(tests, interferer_can_be_another_cell);
    suite_add_tcase(suite, tests);
    return suite;
}
