#include "json.h"
#include <fadescope/text.h>

#include <math.h>
#include <stdarg.h>

json_t *json_figure(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_text(const char *text)
{
    json_t *value = json_string(text);
    if (!value) {
        char plain[1024];
        fade_text_printable(plain, sizeof plain, text);
        value = json_string(plain);
    }
    return value;
}

double json_number_at(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

const char *json_text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

void send_event(const event_sink *to, const char *name, json_t *fields, const char *format, ...)
{
    char message[768];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    json_t *event = json_pack("{ssso}", "event", name, "message", json_text(message));
    if (event && to->take) {
        json_object_update(event, fields);
        to->take(to->user, event);
    }
    json_decref(fields);
    json_decref(event);
}
