/* Numbers as people read them. */
#ifndef CORE_SYSTEM_LABELS_H
#define CORE_SYSTEM_LABELS_H

#include <fadescope/base.h>

typedef struct {
    char text[32];
} label;

/* Three digits and a prefix, as in "357 ns"; "N/A" for NaN. */
label format_si(double value, const char *unit);
/* `format` holds one %f or the like; "N/A" for NaN. */
label format_plain(const char *format, double value);
/* The SI prefix for values of this size, and in *factor what to multiply them by. */
const char *prefix_for(double size, double *factor);

#endif
