/* Blocks of samples from a recording, a source plugin or the network, behind one interface. */
#ifndef CLI_FEED_H
#define CLI_FEED_H

#include "args.h"
#include "pipeline/receiver.h"
#include "pipeline/source.h"

typedef struct feed feed;

/* Takes --format, --rate, --carrier and --channels from `args`. */
feed *feed_from_file(const arguments *args, const char *path, fade_error *err);
/* `config` must outlive these three. The operands are a recording, or files that the configured
 * waveform reads itself. */
feed *feed_from_operands(const settings *config, const arguments *args, fade_error *err);
feed *feed_from_source(const settings *config, const fade_log *log, fade_error *err);
/* The source if one was loaded, and otherwise the network. */
feed *feed_from_settings(const settings *config, fade_error *err);
void feed_close(feed *f); /* accepts NULL */

/* Before the first read: only this part from now on. `duration_s` is NaN for all the rest. */
fade_status feed_select(feed *f, double start_s, double duration_s, fade_error *err);

/* After the last block. NaN where unknown. */
typedef struct {
    double done_s, total_s; /* of the selected part */
    double latitude_deg, longitude_deg;
} feed_position;

feed_position feed_tell(const feed *f);
/* FADE_OK, FADE_AGAIN, FADE_END or an error. `from` may be NULL. A block may be empty. */
fade_status feed_read(feed *f, fade_block *block, block_origin *from, fade_error *err);
const fade_stream *feed_stream(const feed *f);
/* NULL unless it is a source plugin. */
running_source *feed_source(const feed *f);

#endif
