/* From interleaved samples of any type to a row of floats for each antenna. */
#ifndef CORE_FRONTEND_CONVERT_H
#define CORE_FRONTEND_CONVERT_H

#include <fadescope/stream.h>

/* Small enough for the planes to stay in the first cache. */
enum { CONVERT_CHUNK = 256 };
enum { QUAD_STEP = 16 }; /* the lanes of the widest kernel */

/* out = value * scale - offset, for `count` values that lie side by side. */
void convert_values(const uint8_t *in, fade_sample_type type, float scale, fade_cf offset,
                    fade_cf *out, size_t count);
/* planes[channel][CONVERT_CHUNK] from up to that many instants, whose samples have `size` bytes. */
void convert_split(const uint8_t *in, uint8_t *planes, size_t count, size_t n_channels,
                   size_t size);

/* Four neighbouring channels of ci16. */
typedef struct {
    size_t instant; /* bytes */
    float scale;
    fade_cf offsets[4];
    size_t stride; /* between the rows of the output */
} quad;

/* All steps in one pass, for the usual case: out = (value * scale - offset) * mixer. `count` is a
 * multiple of QUAD_STEP. */
void convert_quad(const uint8_t *in, const quad *q, const fade_cf *mixer, fade_cf *out,
                  size_t count);

#endif
