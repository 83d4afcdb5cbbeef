#include "scenes.h"

#include <stdio.h>

fade_cf walsh_rule(uint32_t tx, uint32_t symbol, uint32_t k)
{
    static const int codes[4][4] = {{1, 1, 1, 1}, {1, -1, 1, -1}, {1, -1, -1, 1}, {1, 1, -1, -1}};
    (void)k;
    return symbol % 3 == 1 ? codes[tx][symbol / 3] : 0;
}

scene *scene_by_rule(pilot_rule *rule, uint32_t n_tx, uint32_t n_rx, uint32_t n_symbols,
                     uint32_t n_subcarriers)
{
    const size_t n = (size_t)n_tx * n_symbols * n_subcarriers;
    fade_cf *pilots = calloc(n, sizeof *pilots);
    for (size_t i = 0; i < n; i++) {
        const size_t row = i / n_subcarriers;
        pilots[i] = rule(row / n_symbols, row % n_symbols, i % n_subcarriers);
    }
    const uint32_t times = n_subcarriers / 256 + 1;
    char yaml[96];
    snprintf(yaml, sizeof yaml, "{waveform: {type: ofdm, fft_size: %u, cp_length: %u}}",
             256 * times, 56 * times);
    scene *s = scene_with_pilots(yaml, pilots, n_tx, n_symbols, n_subcarriers, n_rx,
                                 33.75e6 * times, 4.6e9, 1);
    free(pilots);
    return s;
}

rig *start_average(const char *options, const scene *s)
{
    char yaml[256];
    snprintf(yaml, sizeof yaml, "{plugin: average, %s}", options);
    return rig_create(yaml, &s->layout, NULL);
}

uint32_t lag_of(const rig *r)
{
    return rig_plugin(r)->lag_frames(rig_state(r));
}

size_t grid_size(const scene *s)
{
    return (size_t)s->layout.n_tx * s->layout.n_rx * s->layout.n_symbols * s->layout.n_subcarriers;
}

double largest_error(const fade_cf *got, const fade_cf *want, size_t n)
{
    float largest = 0;
    for (size_t i = 0; i < n && !isnan(largest); i++) {
        const float error = fade_power(got[i] - want[i]);
        largest = error <= largest ? largest : error;
    }
    return sqrtf(largest);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("average");
    suite_add_tcase(suite, formula_cases());
    suite_add_tcase(suite, gain_cases());
    suite_add_tcase(suite, layout_cases());
    return suite;
}
