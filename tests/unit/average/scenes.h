/* What the tests of `average` share. */
#ifndef TESTS_AVERAGE_SCENES_H
#define TESTS_AVERAGE_SCENES_H

#include "rig.h"
#include "suite.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PLAIN "time_weights: [], freq_weights: []"
#define FIXED "time_weights: [1], freq_weights: [0.2]"
#define PATENT FIXED ", phase_slope: false"
#define ADAPTIVE "order: time-first"

/* What antenna tx sends in an element; 0 for no pilot. */
typedef fade_cf pilot_rule(uint32_t tx, uint32_t symbol, uint32_t k);

/* The four codes of length 4, in symbols 1, 4, 7 and 10 of 12. */
fade_cf walsh_rule(uint32_t tx, uint32_t symbol, uint32_t k);
/* Subcarriers are 131.836 kHz apart, and a symbol lasts 9.24 us. */
scene *scene_by_rule(pilot_rule *rule, uint32_t n_tx, uint32_t n_rx, uint32_t n_symbols,
                     uint32_t n_subcarriers);
/* `options` are the keys after the plugin's name. */
rig *start_average(const char *options, const scene *s);
uint32_t lag_of(const rig *r);
size_t grid_size(const scene *s);
/* NaN if any value is. */
double largest_error(const fade_cf *got, const fade_cf *want, size_t n);

TCase *formula_cases(void);
TCase *gain_cases(void);
TCase *layout_cases(void);

#endif
