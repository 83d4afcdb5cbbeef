/* Made-up models, and reading what was drawn. */
#ifndef TESTS_TUI_MODELS_H
#define TESTS_TUI_MODELS_H

#include "suite.h"
#include "tui/keys.h"

typedef enum {
    BOARD_EMPTY,
    BOARD_USUAL,   /* estimators e0 and e2 and detectors d3 and d4; e1 is off */
    BOARD_CROWDED, /* as many of everything as there can be, with hostile text */
    BOARD_UNKNOWN, /* the same, and every figure is NaN */
    BOARD_HUGE,    /* the same, and every figure is absurd */
    BOARD_KINDS,
} view_model_kind;

/* Valid until the next call. */
view_model *make_model(view_model_kind kind);
/* The whole screen in ASCII, a line for each row. Valid until the next call. */
const char *screen_text(const view_model *b, const choices *c, int32_t width, int32_t height);

TCase *key_tests(void);

#endif
