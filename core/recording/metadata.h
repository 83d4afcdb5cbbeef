/* JSON as people save it: in any common encoding and letter case, and with numbers in quotes. */
#ifndef RECORDING_METADATA_H
#define RECORDING_METADATA_H

#include "input.h"

#include <jansson.h>

enum {
    METADATA_MAX_BYTES = 32 << 20,
    METADATA_MAX_VALUES = 1000000,
    METADATA_MAX_DEPTH = 64,
};

/* Reads all of `in`, and closes it. */
json_t *metadata_load(input *in, fade_error *err);

/* NULL when the key is absent or null, or `object` is no object. */
json_t *metadata_get(json_t *object, const char *key);
bool metadata_to_real(const json_t *value, double *out);

/* These leave *out alone when the key is absent. A value of the wrong kind sets *err, which must
 * not be NULL and keeps its first error, so that a caller checks once after many. */
void metadata_real(json_t *object, const char *key, double *out, fade_error *err);
void metadata_count(json_t *object, const char *key, uint64_t max, uint64_t *out, fade_error *err);
void metadata_bool(json_t *object, const char *key, bool *out, fade_error *err);
/* Without blanks around it, and valid as long as `object`. */
void metadata_text(json_t *object, const char *key, const char **out, fade_error *err);
json_t *metadata_list(json_t *object, const char *key, fade_error *err);

#endif
