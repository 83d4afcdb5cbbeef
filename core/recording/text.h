/* File names, numbers and dates in text. */
#ifndef RECORDING_TEXT_H
#define RECORDING_TEXT_H

#include <fadescope/base.h>

/* Where `text` ends in `ending`, in any letter case; NULL if it does not. */
const char *text_ending(const char *text, const char *ending);
/* What follows the last slash. */
const char *text_base_name(const char *path);
/* The first `length` bytes of `head`, then `tail`. NULL when out of memory. */
char *text_join(fade_arena *arena, const char *head, size_t length, const char *tail);
/* "30720000", "3.072e7" or "30.72 MHz", whatever the locale. */
bool text_number(const char *text, double *value);

/* Nanoseconds since 1970 from year, month, day, hour, minute and second in UTC; 0 for no date. */
int64_t time_from_fields(const int fields[6]);
/* The same from ISO 8601. *step_ns is the worth of its last digit. */
int64_t time_from_text(const char *text, int64_t *step_ns);
void time_to_text(int64_t time_ns, char text[48]);

#endif
