#include "text.h"

#include <ctype.h>
#include <fadescope/text.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define NS_PER_S INT64_C(1000000000)

const char *text_ending(const char *text, const char *ending)
{
    const size_t length = strlen(text), wanted = strlen(ending);
    return length >= wanted && strcasecmp(text + length - wanted, ending) == 0
               ? text + length - wanted
               : NULL;
}

const char *text_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

char *text_join(fade_arena *arena, const char *head, size_t length, const char *tail)
{
    const size_t tail_size = strlen(tail) + 1;
    char *joined = fade_arena_alloc(arena, length + tail_size, 1);
    if (joined) {
        memcpy(mempcpy(joined, head, length), tail, tail_size);
    }
    return joined;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r\n");
}

bool text_number(const char *text, double *value)
{
    char trimmed[64];
    text = skip_blanks(text);
    size_t length = strlen(text);
    while (length > 0 && !*skip_blanks(text + length - 1) && length < sizeof trimmed) {
        length--;
    }
    snprintf(trimmed, sizeof trimmed, "%.*s", (int)(length < sizeof trimmed ? length : 0), text);
    return fade_quantity_parse(trimmed, "Hz", value, NULL) == FADE_OK;
}

int64_t time_from_fields(const int fields[6])
{
    /* 64 bits of nanoseconds last until 2262. */
    static const int lowest[6] = {1970, 1, 1, 0, 0, 0}, highest[6] = {2200, 12, 31, 23, 59, 60};
    for (size_t i = 0; i < 6; i++) {
        if (fields[i] < lowest[i] || fields[i] > highest[i]) {
            return 0;
        }
    }
    struct tm date = {.tm_year = fields[0] - 1900,
                      .tm_mon = fields[1] - 1,
                      .tm_mday = fields[2],
                      .tm_hour = fields[3],
                      .tm_min = fields[4],
                      .tm_sec = fields[5]};
    return (int64_t)timegm(&date) * NS_PER_S;
}

/* Takes exactly n digits, and one of `separators` if it follows; -1 if they are not there. */
static int take_digits(const char **text, int n, const char *separators)
{
    int value = 0;
    for (int i = 0; i < n; i++, ++*text) {
        if (!isdigit((unsigned char)**text)) {
            return -1;
        }
        value = 10 * value + (**text - '0');
    }
    *text += **text && strchr(separators, **text);
    return value;
}

int64_t time_from_text(const char *text, int64_t *step_ns)
{
    static const char *const separators[6] = {"-", "-", "Tt _", ":", ":", ".,"};
    int fields[6];
    text = skip_blanks(text);
    for (size_t i = 0; i < 6; i++) {
        fields[i] = take_digits(&text, i == 0 ? 4 : 2, separators[i]);
    }
    int64_t time_ns = time_from_fields(fields);
    if (time_ns == 0 && fields[0] != 1970) {
        return 0;
    }
    for (*step_ns = NS_PER_S; isdigit((unsigned char)*text); text++) {
        *step_ns /= 10;
        time_ns += *step_ns * (*text - '0');
    }
    if (*text == '+' || *text == '-') {
        const int sign = *text++ == '+' ? 1 : -1;
        const int hours = take_digits(&text, 2, ":");
        const int minutes = *text ? take_digits(&text, 2, "") : 0;
        if (hours < 0 || minutes < 0) {
            return 0;
        }
        time_ns -= sign * (60 * hours + minutes) * 60 * NS_PER_S;
    } else if (*text == 'Z' || *text == 'z') {
        text++;
    }
    return *skip_blanks(text) ? 0 : time_ns;
}

void time_to_text(int64_t time_ns, char text[48])
{
    const time_t seconds = (time_t)(time_ns / NS_PER_S);
    struct tm date;
    const size_t length = strftime(text, 32, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &date));
    snprintf(text + length, 48 - length, ".%09dZ", (int)(time_ns % NS_PER_S));
}
