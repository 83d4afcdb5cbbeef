#include "encoding.h"

#include <stdlib.h>
#include <string.h>

size_t encoding_character(const uint8_t *bytes, size_t size)
{
    const uint8_t lead = bytes[0];
    if (lead < 0x80) {
        return 1;
    }
    const size_t length = lead < 0xc2 ? 0 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : lead < 0xf5 ? 4 : 0;
    uint32_t code = lead & (0xffU >> (length + 1));
    for (size_t i = 1; i < length; i++) {
        if (i >= size || (bytes[i] & 0xc0) != 0x80) {
            return 0;
        }
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    const bool overlong = (length == 3 && code < 0x800) || (length == 4 && code < 0x10000);
    return overlong || code > 0x10ffff || (code >= 0xd800 && code < 0xe000) ? 0 : length;
}

static uint8_t *put(uint8_t *out, uint32_t code)
{
    const uint32_t tail = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    *out++ = (uint8_t)(tail ? 0xff80U >> tail | code >> 6 * tail : code);
    for (uint32_t i = tail; i-- > 0;) {
        *out++ = (uint8_t)(0x80 | (code >> 6 * i & 0x3f));
    }
    return out;
}

/* Marks without width go. Codes that YAML would refuse, or take for the end of a line, mostly come
 * from bytes of another code page that happen to be valid UTF-8. */
static uint8_t *put_visible(uint8_t *out, uint32_t code)
{
    const bool unknown = (code >= 0x80 && code < 0xa0) || code >> 11 == 0x1b || code == 0x2028 ||
                         code == 0x2029 || code == 0xfffe || code == 0xffff;
    return code == 0xfeff || code == 0x200b ? out : put(out, unknown ? 0xfffd : code);
}

static uint8_t *from_utf16(uint8_t *out, const uint8_t *bytes, size_t size, size_t high)
{
    for (size_t i = 0; i + 1 < size; i += 2) {
        uint32_t code = 256U * bytes[i + high] + bytes[i + 1 - high];
        if (code >> 10 == 0x36 && i + 3 < size && bytes[i + 2 + high] >> 2 == 0x37) {
            i += 2;
            code = 0x10000 +
                   ((code & 0x3ff) << 10 | (bytes[i + high] & 3U) << 8 | bytes[i + 1 - high]);
        }
        out = put_visible(out, code);
    }
    return out;
}

static uint8_t *from_bytes(uint8_t *out, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size;) {
        const size_t length = encoding_character(bytes + i, size - i);
        if (length == 0) {
            /* Micro, degree and no-break space are the same in all Western code pages. */
            const bool known = bytes[i] == 0xb5 || bytes[i] == 0xb0 || bytes[i] == 0xa0;
            out = put(out, known ? bytes[i] : 0xfffd);
        } else {
            uint32_t code = length == 1 ? bytes[i] : bytes[i] & (0xffU >> (length + 1));
            for (size_t k = 1; k < length; k++) {
                code = code << 6 | (bytes[i + k] & 0x3fU);
            }
            out = put_visible(out, code);
        }
        i += length ? length : 1;
    }
    return out;
}

char *encoding_to_utf8(const uint8_t *bytes, size_t size, size_t *length)
{
    uint8_t *text = malloc(3 * size + 1);
    if (!text) {
        return NULL;
    }
    const bool little = size >= 2 && (bytes[1] == 0 || (bytes[0] == 0xff && bytes[1] == 0xfe));
    const bool big = size >= 2 && (bytes[0] == 0 || (bytes[0] == 0xfe && bytes[1] == 0xff));
    uint8_t *end =
        little || big ? from_utf16(text, bytes, size, little) : from_bytes(text, bytes, size);
    /* DOS tools end a file with Ctrl-Z. */
    end -= end > text && end[-1] == 0x1a;
    *end = '\0';
    *length = (size_t)(end - text);
    return (char *)text;
}

void encoding_printable(char *out, size_t size, const char *text)
{
    const uint8_t *at = (const uint8_t *)text;
    size_t used = 0;
    for (size_t left = strlen(text); left > 0;) {
        const size_t length = encoding_character(at, left), step = length ? length : 1;
        const bool control = length == 0 || at[0] < 0x20 || at[0] == 0x7f ||
                             (length == 2 && at[0] == 0xc2 && at[1] < 0xa0);
        if (used + (control ? 1 : length) >= size) {
            break;
        }
        memcpy(out + used, control ? (const uint8_t *)"?" : at, control ? 1 : length);
        used += control ? 1 : length;
        at += step;
        left -= step;
    }
    out[used] = '\0';
}
