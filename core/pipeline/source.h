/* A running source plugin. */
#ifndef CORE_PIPELINE_SOURCE_H
#define CORE_PIPELINE_SOURCE_H

#include "settings/settings.h"

typedef struct running_source running_source;

/* Starts capture.source. Both arguments must outlive it. */
running_source *source_open(const settings *config, const fade_log *log, fade_error *err);
void source_close(running_source *s); /* accepts NULL */
const fade_stream *source_stream(const running_source *s);
/* FADE_OK, FADE_AGAIN, FADE_END or an error. */
fade_status source_read(running_source *s, fade_block *block, fade_error *err);
fade_status source_control(running_source *s, const char *key, double value, fade_error *err);
/* The table of that extension, or NULL; *state is what its calls take. */
const void *source_extension(const running_source *s, const char *id, void **state);

#endif
