/* One Touchstone file, of version 1 or 2. */
#ifndef CSI_TOUCHSTONE_H
#define CSI_TOUCHSTONE_H

#include "reader.h"

enum { MAX_PORTS = 256, MAX_POINTS = 1 << 20 };

/* Start from {0}. */
typedef struct {
    size_t n_points, n_parameters, capacity;
    double *freqs_hz;
    fade_cf *values; /* [point][parameter] */
} sweep;

/* The N of a name that ends in .sNp; 0 for any other. */
uint32_t ports_in_name(const char *path);
bool is_touchstone(const uint8_t *head, size_t size, const char *path);
/* Reads the parameters that the reader's options name. */
fade_status read_sweep(reader *r, window *in, const char *path, sweep *s, fade_error *err);
void sweep_free(sweep *s);

#endif
