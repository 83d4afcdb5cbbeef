/* JSON values that are always valid, and the events that are made of them. */
#ifndef CORE_SYSTEM_JSON_H
#define CORE_SYSTEM_JSON_H

#include <fadescope/base.h>
#include <jansson.h>

/* null for a value that is not finite. */
json_t *json_figure(double value);
/* Never NULL: bytes that are not UTF-8 become '?'. */
json_t *json_text(const char *text);
/* The number under `key`, or NaN. */
double json_number_at(const json_t *object, const char *key);
/* The text under `key`, or "". */
const char *json_text_at(const json_t *object, const char *key);

/* An event has the keys "event" and "message", and more that depend on its name. */
typedef struct {
    void *user;
    void (*take)(void *user, json_t *event); /* may be NULL */
} event_sink;

/* `fields` may be NULL, and is consumed. */
void send_event(const event_sink *to, const char *name, json_t *fields, const char *format, ...)
    FADE_PRINTF(4, 5);

#endif
