/* Numbers as people write them: 1e6, 30.72M, 5 us, 8/9. */
#ifndef CORE_CONFIG_QUANTITY_H
#define CORE_CONFIG_QUANTITY_H

#include <fadescope/base.h>

/* `unit` is the one expected, or NULL. The result is finite. */
fade_status quantity_parse(const char *text, const char *unit, double *value, fade_error *err);

#endif
