/* SigMF. `err` is never NULL here, and starts clear. */
#ifndef RECORDING_SIGMF_H
#define RECORDING_SIGMF_H

#include "metadata.h"
#include "reader.h"

#define SIGMF_META ".sigmf-meta"
#define SIGMF_DATA ".sigmf-data"
#define SIGMF_COLLECTION ".sigmf-collection"

/* What SigMF cannot say of a capture goes under these keys of our own extension. */
typedef struct {
    const char *key;
    fade_block_flag flag;
} sigmf_flag;

extern const sigmf_flag sigmf_flags[3];

/* Opens the pair, collection or archive that `path` is one name of. FADE_END: there is none. */
fade_status sigmf_open(fade_recording *r, const char *path, const fade_recording_options *options,
                       fade_error *err);

/* Refuses an extension that `section` requires and that is not known here. */
fade_status sigmf_check_extensions(json_t *section, fade_error *err);
/* Describes the track from its metadata. `collection` may be NULL. */
fade_status sigmf_describe(fade_recording *r, track *t, json_t *root, json_t *collection,
                           fade_error *err);
/* The part of that which concerns the antennas. */
fade_status sigmf_describe_array(fade_recording *r, track *t, json_t *global, json_t *captures,
                                 json_t *collection, fade_error *err);

#endif
