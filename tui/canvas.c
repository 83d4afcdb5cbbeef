#include "canvas.h"

#include <fadescope/text.h>

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <wchar.h>

enum { BRAILLE = 0x2800, ELLIPSIS = 0x2026 };

static int32_t within(int32_t value, int32_t most)
{
    return value < 0 ? 0 : value > most ? most : value;
}

void canvas_reset(canvas *c, int32_t width, int32_t height)
{
    c->width = within(width, CANVAS_MAX_WIDTH);
    c->height = within(height, CANVAS_MAX_HEIGHT);
    canvas_fill(c, (rect){0, 0, c->width, c->height}, INK_PLAIN);
}

void canvas_put(canvas *c, int32_t x, int32_t y, uint32_t glyph, char plain, ink colour)
{
    if (x >= 0 && x < c->width && y >= 0 && y < c->height) {
        c->cells[y * c->width + x] = (cell){c->ascii ? (uint8_t)plain : glyph, (uint8_t)colour, 0};
    }
}

void canvas_fill(canvas *c, rect r, ink colour)
{
    for (int32_t y = r.y; y < r.y + r.height; y++) {
        for (int32_t x = r.x; x < r.x + r.width; x++) {
            canvas_put(c, x, y, ' ', ' ', colour);
        }
    }
}

/* The next character, if it is printable and one column wide; otherwise '?'. */
static uint32_t next_glyph(const char **text)
{
    const uint8_t *bytes = (const uint8_t *)*text;
    const size_t length = fade_text_character(bytes, strnlen(*text, 4));
    uint32_t code = length > 1 ? bytes[0] & 0xffU >> (length + 1) : bytes[0];
    for (size_t i = 1; i < length; i++) {
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    *text += length ? length : 1;
    const bool printable =
        code < 0x80 ? code >= 0x20 && code < 0x7f : code >= 0xa0 && wcwidth((wchar_t)code) == 1;
    return length && printable ? code : '?';
}

int32_t canvas_text(canvas *c, int32_t x, int32_t y, int32_t width, ink colour, const char *format,
                    ...)
{
    char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    int32_t used = 0;
    for (const char *at = text; *at && used < width; used++) {
        const uint32_t glyph = next_glyph(&at);
        const bool cut = used == width - 1 && at[strspn(at, " ")];
        canvas_put(c, x + used, y, cut ? ELLIPSIS : glyph,
                   (char)(cut            ? '~'
                          : glyph < 0x80 ? glyph
                                         : '?'),
                   colour);
    }
    return used;
}

int32_t canvas_wrap(canvas *c, rect r, ink colour, const char *text)
{
    int32_t row = 0;
    for (; *text && row < r.height && r.width > 0; row++) {
        size_t length = strcspn(text, "\n");
        if (length > (size_t)r.width && row + 1 < r.height) {
            const char *space = memrchr(text, ' ', (size_t)r.width + 1);
            length = space && space > text ? (size_t)(space - text) : (size_t)r.width;
        }
        canvas_text(c, r.x, r.y + row, r.width, colour, "%.*s", (int)length, text);
        text += length + (text[length] == ' ' || text[length] == '\n');
    }
    return row;
}

rect canvas_box(canvas *c, rect r, const char *title)
{
    const int32_t right = r.x + r.width - 1, bottom = r.y + r.height - 1;
    for (int32_t x = r.x + 1; x < right; x++) {
        canvas_put(c, x, r.y, 0x2500, '-', INK_DIM);
        canvas_put(c, x, bottom, 0x2500, '-', INK_DIM);
    }
    for (int32_t y = r.y + 1; y < bottom; y++) {
        canvas_put(c, r.x, y, 0x2502, '|', INK_DIM);
        canvas_put(c, right, y, 0x2502, '|', INK_DIM);
    }
    canvas_put(c, r.x, r.y, 0x250c, '+', INK_DIM);
    canvas_put(c, right, r.y, 0x2510, '+', INK_DIM);
    canvas_put(c, r.x, bottom, 0x2514, '+', INK_DIM);
    canvas_put(c, right, bottom, 0x2518, '+', INK_DIM);
    canvas_text(c, r.x + 1, r.y, r.width - 2, INK_TITLE, " %s ", title);
    return (rect){r.x + 1, r.y + 1, r.width - 2, r.height - 2};
}

void canvas_dot(canvas *c, int32_t dot_x, int32_t dot_y, ink colour)
{
    static const uint8_t bits[4][2] = {{0x01, 0x08}, {0x02, 0x10}, {0x04, 0x20}, {0x40, 0x80}};
    if (dot_x < 0 || dot_y < 0 || dot_x / 2 >= c->width || dot_y / 4 >= c->height) {
        return;
    }
    cell *at = &c->cells[dot_y / 4 * c->width + dot_x / 2];
    const uint8_t dots = at->dots | bits[dot_y % 4][dot_x % 2];
    const bool high = dots & 0x1b, low = dots & 0xe4, full = __builtin_popcount(dots) > 3;
    const uint32_t plain = high && low ? (full ? '|' : ':') : high ? '\'' : '.';
    *at = (cell){c->ascii ? plain : (uint32_t)BRAILLE + dots, (uint8_t)colour, dots};
}

void canvas_shade(canvas *c, int32_t x, int32_t y, double level)
{
    static const uint32_t shades[] = {' ', 0x2591, 0x2592, 0x2593, 0x2588};
    const int32_t step = level > 0 ? (int32_t)fmin(level * 5, 4) : 0;
    canvas_put(c, x, y, shades[step], " .:+#"[step],
               step ? (ink)(INK_HEAT1 + step - 1) : INK_PLAIN);
}

rect rect_take_rows(rect *r, int32_t rows)
{
    const rect part = {r->x, r->y, r->width, within(rows, r->height)};
    r->y += part.height;
    r->height -= part.height;
    return part;
}

rect rect_take_columns(rect *r, int32_t columns)
{
    const rect part = {r->x, r->y, within(columns, r->width), r->height};
    r->x += part.width;
    r->width -= part.width;
    return part;
}
