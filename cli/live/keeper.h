/* The dashboard's recordings: samples as SigMF, and channel state as our own log. */
#ifndef CLI_LIVE_KEEPER_H
#define CLI_LIVE_KEEPER_H

#include "system/json.h"

#include <fadescope/csi.h>
#include <fadescope/recording.h>

typedef struct {
    fade_recorder *samples;
    fade_csi_writer *states;
    char name[128]; /* "" while it is not recording */
} keeper;

/* `format` is the last block's, and `stream` may be NULL. */
void keeper_start(keeper *k, const fade_block *format, const fade_stream *stream,
                  const event_sink *to);
/* These two do nothing unless it is recording. */
void keeper_write(keeper *k, const fade_block *block, const event_sink *to);
void keeper_stop(keeper *k, const event_sink *to);
/* "fadescope-DATE-TIME" and `ending`, with a number added if that file exists. */
void fresh_name(char *name, size_t size, const char *ending);

#endif
