#include "rig.h"
#include "suite.h"

#include <fadescope/pilots.h>
#include <fadescope/simd.h>
#include <math.h>

static const char *const waveforms[] = {
    "{waveform: {type: lte, cell_id: 8, prb: 6, ports: 2}}",
    "{waveform: {type: ofdm, pilots: comb, subcarriers: 37, pilot_spacing: 3}}",
    "{waveform: {type: ofdm, pilots: comb, subcarriers: 64, pilot_spacing: 11}}",
    "{waveform: {type: ofdm, pilots: block}}",
};

static fade_cf plane(const fade_layout *l, size_t link, double time_s, double freq_hz)
{
    return CMPLXF((float)(1 + (double)link + time_s / l->frame_period_s),
                  (float)(freq_hz / l->freqs_hz[0]));
}

/* A channel that is linear in time and frequency is exact between the pilots, and past them the
 * nearest value is held. */
START_TEST(lines_are_exact)
{
    if (!use_simd((fade_simd)(_i % SIMD_LEVELS))) {
        return;
    }
    scene *s = scene_create(waveforms[_i / SIMD_LEVELS], 2, 1.92e6, 1e9, 1);
    const fade_layout *l = &s->layout;
    const size_t width = l->n_subcarriers, rows = (size_t)l->n_tx * l->n_rx * l->n_symbols;
    for (size_t i = 0; i < rows * width; i++) {
        s->channel[i] = plane(l, i / width / l->n_symbols, l->times_s[i / width % l->n_symbols],
                              l->freqs_hz[i % width]);
    }
    rig *ls = rig_create("{plugin: ls}", l, NULL);
    const fade_cf *got = rig_estimate(ls, scene_send(s, 0))->channel;
    fade_pilots *pilots = fade_pilots_create(l, NULL);
    for (size_t row = 0; row < rows; row++) {
        uint32_t n_sets = 0, low = 0, high = UINT32_MAX;
        const size_t link = row / l->n_symbols;
        const fade_pilot_set *sets = fade_pilots_sets(pilots, (uint32_t)(link / l->n_rx), &n_sets);
        for (const fade_pilot_set *set = sets; set < sets + n_sets; set++) {
            low = set->subcarriers[0] > low ? set->subcarriers[0] : low;
            high =
                set->subcarriers[set->count - 1] < high ? set->subcarriers[set->count - 1] : high;
        }
        const double time_s =
            fmax(sets->time_s, fmin(l->times_s[row % l->n_symbols], sets[n_sets - 1].time_s));
        for (size_t k = 0; k < width; k++) {
            const fade_cf error = got[row * width + k] - plane(l, link, time_s, l->freqs_hz[k]);
            ck_assert_double_lt(k >= low && k <= high ? cabsf(error) : fabsf(crealf(error)), 1e-5);
        }
    }
    fade_pilots_destroy(pilots);
    rig_destroy(ls);
    scene_destroy(s);
}
END_TEST

START_TEST(a_signal_without_pilots_is_refused)
{
    fade_error err = {0};
    const fade_layout unknown = {
        .struct_size = sizeof unknown, .n_rx = 1, .n_symbols = 1, .n_subcarriers = 1};
    ck_assert_ptr_null(rig_create("{plugin: ls}", &unknown, &err));
    ck_assert_int_eq(err.code, FADE_ERR_UNSUPPORTED);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("ls");
    TCase *tests = tcase_create("all");
    tcase_add_loop_test(tests, lines_are_exact, 0, SIMD_LEVELS * FADE_COUNT(waveforms));
    tcase_add_test(tests, a_signal_without_pilots_is_refused);
    suite_add_tcase(suite, tests);
    return suite;
}
