/* The snapshots of one sender in one shape: mends them, and gathers them into frames. */
#ifndef CORE_WAVEFORMS_CSI_SENDER_H
#define CORE_WAVEFORMS_CSI_SENDER_H

#include "csi.h"

#include <fadescope/channel_state.h>

typedef struct sender sender;

/* `keys` and `context` must outlive it. */
sender *sender_create(const fade_channel_state *first, const csi_keys *keys,
                      const waveform_context *context, fade_error *err);
void sender_destroy(sender *s); /* accepts NULL */
bool sender_matches(const sender *s, const fade_channel_state *snapshot);
/* After a gap. What was learnt about the equipment is kept. */
void sender_restart(sender *s);
fade_status sender_take(sender *s, const fade_channel_state *snapshot, fade_error *err);

#endif
