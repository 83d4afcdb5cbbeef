/* Channels, soft bits and frames as growing .npy files, each with the times of its rows. */
#ifndef CORE_OUTPUT_DUMP_H
#define CORE_OUTPUT_DUMP_H

#include "pipeline/sink.h"
#include "settings/inputs.h"

typedef struct dump dump;

typedef struct {
    const char *folder;
    bool with_frames;
    const input_files *inputs; /* none of which may be replaced */
    const fade_log *log;
} dump_request;

dump *dump_open(const dump_request *request, fade_error *err);
/* A plugin's result, or a frame alone. */
fade_status dump_add(dump *d, const result *r, fade_error *err);
/* [tx][rx][symbol][subcarrier] for that frame, from a simulator. */
fade_status dump_add_truth(dump *d, const result *r, const fade_cf *channel, fade_error *err);
/* Accepts NULL. */
fade_status dump_close(dump *d, fade_error *err);

#endif
