/* Text as editors save it. */
#ifndef CORE_CONFIG_ENCODING_H
#define CORE_CONFIG_ENCODING_H

#include <fadescope/base.h>

#define UNKNOWN_CHARACTER "\xef\xbf\xbd"

/* UTF-8 from UTF-8 or UTF-16, marked or not. A byte of some other code page becomes
 * UNKNOWN_CHARACTER, which is harmless in a comment. The caller frees the result. */
char *encoding_to_utf8(const uint8_t *bytes, size_t size, size_t *length);
/* Bytes in the valid UTF-8 character at `bytes`, or 0. */
size_t encoding_character(const uint8_t *bytes, size_t size);
/* Copies text for a terminal: control codes and broken UTF-8 become '?'. */
void encoding_printable(char *out, size_t size, const char *text);

#endif
