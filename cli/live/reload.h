/* Swapping the configuration under a running receiver. */
#ifndef CLI_LIVE_RELOAD_H
#define CLI_LIVE_RELOAD_H

#include "args.h"
#include "pipeline/receiver.h"

enum { MAX_EDITS = 64, EDIT_SIZE = 192 };

typedef struct loading loading;

typedef struct {
    const arguments *args;
    settings *config;
    loading *pending, *refused;       /* or NULL */
    char edits[MAX_EDITS][EDIT_SIZE]; /* from the keyboard */
    size_t n_edits;
    bool is_refused; /* the files on disk are not what is running */
    uint64_t file_stamp, tried_stamp, seen_stamp;
} reloader;

fade_status reloader_start(reloader *r, const arguments *args, fade_error *err);
void reloader_stop(reloader *r);
/* Starts to reload if the file or a plugin has changed and then held still since the last call, or
 * when `forced`, and a later call finishes it. A broken edit is reported, and changes nothing. */
void reloader_poll(reloader *r, receiver *target, const event_sink *to, bool forced);
void reloader_edit(reloader *r, receiver *target, const event_sink *to, const char *assignment);

#endif
