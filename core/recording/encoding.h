/* How a file stores one sample, and the way from there to a fade_sample_type. */
#ifndef RECORDING_ENCODING_H
#define RECORDING_ENCODING_H

#include <fadescope/stream.h>

typedef enum {
    SCALAR_UNKNOWN = 0,
    SCALAR_F32,
    SCALAR_F64,
    SCALAR_I32,
    SCALAR_U32,
    SCALAR_I16,
    SCALAR_U16,
    SCALAR_I8,
    SCALAR_U8,     /* zero is 127.5 */
    SCALAR_WAV_U8, /* zero is 128 */
    SCALAR_I24,
    SCALAR_I24_IN_32, /* in the low bits, sign extended */
} scalar;

typedef struct {
    scalar scalar;
    bool big_endian;
    double full_scale; /* as in fade_block */
} encoding;

/* A SigMF datatype, in any letter case. One with no byte order is little-endian, and clears
 * *has_order. A real one is read as its complex form, and sets *is_real. */
fade_status encoding_parse(const char *datatype, encoding *out, bool *has_order, bool *is_real,
                           fade_error *err);
/* The SigMF datatype of samples in memory. */
const char *encoding_datatype(fade_sample_type type);
/* Bytes of one complex sample in the file. */
size_t encoding_size(encoding e);
fade_sample_type encoding_type(encoding e);
/* For fade_block. */
double encoding_full_scale(encoding e);
/* Turns n complex samples into encoding_type(e), in place. `data` is aligned, and has room for the
 * larger of the two forms. */
void encoding_decode(encoding e, void *data, size_t n);

/* The number in `size` little-endian bytes. */
uint64_t little_endian(const uint8_t *bytes, size_t size);

#endif
