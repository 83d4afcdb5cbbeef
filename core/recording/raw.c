#include "raw.h"

fade_status raw_open(fade_recording *r, const char *path, const fade_recording_options *options,
                     fade_error *err)
{
    input *in = input_open(path, err);
    track *t = in ? recording_add_track(r, in, err) : NULL;
    if (!t) {
        return err->code;
    }
    t->n_channels = options->n_channels ? options->n_channels : 1;
    return format_apply(r, t, options->format, err);
}
