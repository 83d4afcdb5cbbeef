#include "sink.h"

#include <stdarg.h>

void sink_event(const sink *to, const char *name, json_t *fields, const char *format, ...)
{
    char message[768];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    json_t *event = json_pack("{ssso}", "event", name, "message", json_text(message));
    if (event && to->event) {
        json_object_update(event, fields);
        to->event(to->user, event);
    }
    json_decref(fields);
    json_decref(event);
}
