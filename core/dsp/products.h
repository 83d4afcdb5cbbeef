#ifndef DSP_PRODUCTS_H
#define DSP_PRODUCTS_H

#include <fadescope/dsp.h>

/* fade_dot, in the form that a kernel has. */
void dot_product(const fade_cf *a, const fade_cf *b, size_t n, fade_cf *total);

#endif
