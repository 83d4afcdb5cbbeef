/* Text as editors save it, and numbers as people write them. */
#ifndef FADESCOPE_TEXT_H
#define FADESCOPE_TEXT_H

#include <fadescope/base.h>

#define FADE_UNKNOWN_CHARACTER "\xef\xbf\xbd"

/* What becomes of a byte that is not UTF-8, and so is of some unnamed code page. */
typedef enum {
    FADE_CODE_PAGE_UNKNOWN = 0, /* FADE_UNKNOWN_CHARACTER, but for the few that all agree on */
    FADE_CODE_PAGE_LATIN1 = 1,
} fade_code_page;

/* UTF-8 from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. The text must start with
 * a mark or with ASCII. The caller frees the result, which is NULL when out of memory. */
FADE_EXPORT char *fade_text_to_utf8(const uint8_t *bytes, size_t size, fade_code_page fallback,
                                    size_t *length);
/* Bytes in the valid UTF-8 character at `bytes`, or 0. */
FADE_EXPORT size_t fade_text_character(const uint8_t *bytes, size_t size);
/* Copies text for a terminal: control codes and broken UTF-8 become '?'. */
FADE_EXPORT void fade_text_printable(char *out, size_t size, const char *text);

/* Reads 1e6, 30.72M, 5 us or 8/9, whatever the locale. `unit` is the one expected, or NULL. The
 * result is finite. */
FADE_EXPORT fade_status fade_quantity_parse(const char *text, const char *unit, double *value,
                                            fade_error *err);

#endif
