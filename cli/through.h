/* What the two kinds of `calibrate` share. */
#ifndef CLI_THROUGH_H
#define CLI_THROUGH_H

#include "feed.h"

/* The next block. FADE_AGAIN, with the reason, when interrupted or when none comes for long. */
fade_status calibrate_read(feed *input, fade_block *block, block_origin *from, fade_error *err);
/* FADE_AGAIN says that there was no steady signal. */
fade_status measure_through(settings *config, feed *input, calibration *found, fade_error *err);

#endif
