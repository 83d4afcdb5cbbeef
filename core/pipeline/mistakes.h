/* When a search fails, tries the usual mistakes on the same samples: a mirrored spectrum, signed
 * bytes for unsigned ones, and a neighbouring standard rate. */
#ifndef CORE_PIPELINE_MISTAKES_H
#define CORE_PIPELINE_MISTAKES_H

#include "settings/settings.h"

/* The start of an input, on one channel. All zeros at first. */
typedef struct {
    fade_block block;
    uint8_t *bytes;
    bool is_tried;
} excerpt;

/* Keeps what follows on from what it has, until that is enough for a search. */
void excerpt_add(excerpt *e, const fade_block *block, uint32_t channel);
bool excerpt_is_full(const excerpt *e);
/* No more is kept after this. */
void excerpt_drop(excerpt *e);
/* Sets `remedy` to what gives a lock, or to "", and drops the excerpt. */
void excerpt_try_mistakes(excerpt *e, const waveform_settings *w, char *remedy, size_t size);

#endif
