/* The keys. One table gives their effect, the key bar and the help. */
#ifndef TUI_KEYS_H
#define TUI_KEYS_H

#include "views.h"

/* Beyond the characters. */
enum { PRESS_UP = 0x1000, PRESS_DOWN, PRESS_LEFT, PRESS_RIGHT, PRESS_BACK, PRESS_ESCAPE = 27 };

typedef enum {
    COMMAND_NONE,
    COMMAND_SET,
    COMMAND_RECORD,
    COMMAND_SNAPSHOT,
    COMMAND_CARRIER,
    COMMAND_GAIN,
    COMMAND_POSITION, /* this and the rest steer a recording */
    COMMAND_SPEED,
    COMMAND_PAUSED,
    COMMAND_STEP,
} ui_command_kind;

/* What a key asks of the host. */
typedef struct {
    ui_command_kind kind;
    char text[192]; /* KEY=VALUE, or the number as typed */
} ui_command;

/* The seconds of the recording that one step plays. */
double step_length_s(const playback_view *playback);
ui_command press_key(choices *c, const view_model *b, int32_t key);
/* Keeps the choices within what the view model has. */
void fit_choices(choices *c, const view_model *b);
void draw_key_bar(const picture *p, rect r);

#endif
