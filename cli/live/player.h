/* What a capture sends: a source plugin, or files of channel state. A host can pause, step and seek
 * in a recording of either kind. */
#ifndef CLI_LIVE_PLAYER_H
#define CLI_LIVE_PLAYER_H

#include "args.h"
#include "ipc/wire.h"
#include "pipeline/source.h"

typedef struct player player;

/* Takes the operands, --start and --speed. Both arguments must outlive it. */
player *player_open(const settings *config, const arguments *args, fade_error *err);
void player_close(player *p); /* accepts NULL */
/* Fills in the stream, its names, the playback and a recording's place. */
void player_describe(const player *p, stream_info *info);
/* As source_read. After FADE_END, a seek lets it go on. */
fade_status player_read(player *p, fade_block *block, fade_error *err);
/* A seek takes effect at the next read, so the block that was lent stays valid. */
fade_status player_control(player *p, const char *key, double value, fade_error *err);
/* NULL for files of channel state. */
running_source *player_source(const player *p);

#endif
