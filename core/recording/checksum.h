/* The SHA-512 that SigMF may give of a file. */
#ifndef RECORDING_CHECKSUM_H
#define RECORDING_CHECKSUM_H

#include "input.h"

/* Hashing this much takes about half a second. A longer file is hashed while it plays. */
#define CHECKSUM_AT_ONCE_BYTES (UINT64_C(256) << 20)

typedef struct checksum checksum;

/* NULL unless `hex` is 128 hexadecimal digits, or when out of memory. */
checksum *checksum_create(fade_arena *arena, const char *hex);
/* Hashes up to `n_bytes` more of the file. FADE_AGAIN while some are left; at the end FADE_OK, or
 * FADE_ERR_FORMAT if the hash differs. Any other error is the input's. */
fade_status checksum_advance(checksum *c, input *in, uint64_t n_bytes, fade_error *err);
uint64_t checksum_bytes_left(const checksum *c, const input *in);

#endif
