/* Makes a stream smaller for a thin link: fewer samples, or narrower ones. */
#ifndef CORE_FRONTEND_DECIMATOR_H
#define CORE_FRONTEND_DECIMATOR_H

#include <fadescope/stream.h>

typedef struct decimator decimator;

/* `type` is 0 to keep the source's. NULL when out of memory. */
decimator *decimator_create(uint32_t factor, fade_sample_type type);
/* `out` may be empty, and is lent until the next call. */
fade_status decimator_run(decimator *t, const fade_block *in, fade_block *out, fade_error *err);
void decimator_destroy(decimator *t); /* accepts NULL */

#endif
