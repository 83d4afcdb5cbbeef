/* Makes a stream smaller for a thin link: fewer samples, or narrower ones. */
#ifndef IPC_THIN_H
#define IPC_THIN_H

#include <fadescope/stream.h>

typedef struct thinner thinner;

/* `type` is 0 to keep the source's. NULL when out of memory. */
thinner *thinner_create(uint32_t factor, fade_sample_type type);
/* `out` may be empty, and is lent until the next call. */
fade_status thinner_run(thinner *t, const fade_block *in, fade_block *out, fade_error *err);
void thinner_destroy(thinner *t); /* accepts NULL */

#endif
