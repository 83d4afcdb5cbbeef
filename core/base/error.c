#include <fadescope/base.h>

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

fade_status fade_error_set(fade_error *err, fade_status code, const char *format, ...)
{
    if (err) {
        /* The arguments may point into the old message. */
        fade_error made = {.code = code};
        va_list args;
        va_start(args, format);
        vsnprintf(made.message, sizeof made.message, format, args);
        va_end(args);
        *err = made;
    }
    return code;
}

fade_status fade_error_prefix(fade_error *err, const char *format, ...)
{
    if (!err) {
        return FADE_ERR_RANGE;
    }
    char prefix[sizeof err->message];
    va_list args;
    va_start(args, format);
    vsnprintf(prefix, sizeof prefix, format, args);
    va_end(args);
    /* A long path loses its start, so that the cause still fits. */
    const size_t length = strlen(prefix);
    const size_t kept = length > 160 ? 157 : length;
    return fade_error_set(err, err->code, "%s%s: %s", kept < length ? "..." : "",
                          prefix + length - kept, err->message);
}

void fade_warn(const fade_log *log, const char *format, ...)
{
    if (!log || !log->warn) {
        return;
    }
    char message[512];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    log->warn(log->user, message);
}

const char *fade_version(void)
{
    return FADE_VERSION;
}
