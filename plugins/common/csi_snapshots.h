/* What the sources of channel state share: a reader's snapshots, as blocks. */
#ifndef PLUGINS_COMMON_CSI_SNAPSHOTS_H
#define PLUGINS_COMMON_CSI_SNAPSHOTS_H

#include <fadescope/csi.h>
#include <fadescope/plugin.h>

#include <stdlib.h>

typedef struct {
    fade_csi_reader *reader;
    fade_channel_state latest;
    uint64_t count;
} snapshots;

/* For a source whose state starts with this struct, and is freed with it. */
static inline void snapshots_destroy(void *state)
{
    if (state) {
        fade_csi_close(((snapshots *)state)->reader);
        free(state);
    }
}

static inline fade_status snapshots_read(void *state, fade_block *block, fade_error *err)
{
    snapshots *s = state;
    const fade_channel_state *snapshot = NULL;
    const fade_status status = fade_csi_read(s->reader, &snapshot, err);
    if (status == FADE_OK) {
        s->latest = *snapshot;
        *block = fade_channel_state_block(&s->latest, s->count++);
    }
    return status;
}

static inline void snapshots_describe_live(const void *state, fade_stream *stream)
{
    (void)state;
    stream->live = true;
}

#endif
