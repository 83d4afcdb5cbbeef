#include "labels.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

const char *prefix_for(double size, double *factor)
{
    static const char *const prefixes[] = {"p", "n", "u", "m", "", "k", "M", "G"};
    const double step = size > 0 ? fmax(-4, fmin(floor(log10(size * 1.0005) / 3), 3)) : 0;
    *factor = pow(1000, -step);
    return prefixes[(int32_t)step + 4];
}

label format_si(double value, const char *unit)
{
    label out = {"N/A"};
    double factor = 1;
    const char *prefix = prefix_for(*unit == 's' ? fabs(value) : fmax(fabs(value), 1), &factor);
    const double size = fabs(value * factor);
    if (isfinite(value)) {
        snprintf(out.text, sizeof out.text, "%.*f %s%s",
                 size >= 99.95 || size == 0 ? 0
                 : size >= 9.995            ? 1
                                            : 2,
                 size < 0.005 ? 0 : value * factor, prefix, unit);
    }
    return out;
}

label format_plain(const char *format, double value)
{
    label out = {"N/A"}, minus_zero;
    if (isfinite(value)) {
        snprintf(out.text, sizeof out.text, format, value);
        snprintf(minus_zero.text, sizeof minus_zero.text, format, -0.0);
        if (strcmp(out.text, minus_zero.text) == 0) {
            snprintf(out.text, sizeof out.text, format, 0.0);
        }
    }
    return out;
}
