/* A grid of characters that the views draw on, with no terminal behind it. All text passes through
 * here, and control codes do not. */
#ifndef TUI_CANVAS_H
#define TUI_CANVAS_H

#include <fadescope/base.h>

/* Colours by their meaning. Nothing is told by colour alone. */
typedef enum {
    INK_PLAIN,
    INK_DIM,
    INK_TITLE,
    INK_VALUE,
    INK_TRACE,
    INK_TRUTH,
    INK_GOOD,
    INK_WARN,
    INK_BAD,
    INK_BAR,
    INK_KEY,
    INK_HEAT1,
    INK_HEAT2,
    INK_HEAT3,
    INK_HEAT4,
    INKS,
} ink;

typedef struct {
    int32_t x, y, width, height;
} rect;

typedef struct {
    uint32_t glyph;
    uint8_t ink, dots;
} cell;

enum { CANVAS_MAX_WIDTH = 512, CANVAS_MAX_HEIGHT = 200 };

typedef struct {
    int32_t width, height;
    bool ascii;
    cell cells[CANVAS_MAX_WIDTH * CANVAS_MAX_HEIGHT];
} canvas;

void canvas_reset(canvas *c, int32_t width, int32_t height);
void canvas_fill(canvas *c, rect r, ink colour);
/* `plain` stands in for `glyph` on an ASCII canvas. */
void canvas_put(canvas *c, int32_t x, int32_t y, uint32_t glyph, char plain, ink colour);
/* Cut at `width`. Returns the columns used. */
int32_t canvas_text(canvas *c, int32_t x, int32_t y, int32_t width, ink colour, const char *format,
                    ...) FADE_PRINTF(6, 7);
/* Breaks lines at spaces. Returns the rows used. */
int32_t canvas_wrap(canvas *c, rect r, ink colour, const char *text);
/* A frame with a title. Returns the inside. */
rect canvas_box(canvas *c, rect r, const char *title);
/* A cell is 2 dots wide and 4 high. */
void canvas_dot(canvas *c, int32_t dot_x, int32_t dot_y, ink colour);
/* `level` runs from 0 to 1. */
void canvas_shade(canvas *c, int32_t x, int32_t y, double level);

/* Cuts a part off the top or the left of *r. */
rect rect_take_rows(rect *r, int32_t rows);
rect rect_take_columns(rect *r, int32_t columns);

#endif
