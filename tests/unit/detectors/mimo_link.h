/* A MIMO link whose every element has a channel of its own, so that error counts are binomial and
 * detectors can be given the true channel. */
#ifndef TESTS_MIMO_LINK_H
#define TESTS_MIMO_LINK_H

#include "rig.h"

enum { LINK_ROWS = 5 }; /* the middle one holds pilots, which the antennas send in turn */

typedef struct {
    fade_arena arena;
    fade_layout layout;
    fade_frame frame;
    fade_estimate estimate; /* the truth, until a test spoils it */
    size_t size, n_bits;    /* elements in the grid; data bits in the frame */
    fade_cf *channel, *received;
    uint8_t *bits;
    fade_rng rng;
    rig *last;
} mimo_link;

/* With random bits, and a Rayleigh channel of unit power. */
mimo_link *link_create(uint32_t n_tx, uint32_t n_rx, fade_modulation modulation, uint32_t width);
/* Sends `bits` through `channel`, spread as the layout says. */
void link_send(mimo_link *l, double noise_power_lin);
/* Runs a new detector on the frame. The result lasts until the next call. */
const fade_detection *link_detect(mimo_link *l, const char *yaml);
void link_destroy(mimo_link *l);

/* The place in the grid of a data element, and the channel there. */
size_t link_element(const mimo_link *l, size_t data);
fade_cf *link_gain(const mimo_link *l, size_t tx, size_t rx, size_t element);
size_t link_errors(const mimo_link *l, const float *llr);

#endif
