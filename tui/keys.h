/* The keys. One table gives their effect, the key bar and the help. */
#ifndef TUI_KEYS_H
#define TUI_KEYS_H

#include "views.h"

/* Beyond the characters. */
enum { PRESS_UP = 0x1000, PRESS_DOWN, PRESS_LEFT, PRESS_RIGHT, PRESS_BACK, PRESS_ESCAPE = 27 };

typedef enum { WISH_NONE, WISH_SET, WISH_RECORD, WISH_SNAPSHOT, WISH_CARRIER, WISH_GAIN } wish_kind;

/* What a key asks of the host. */
typedef struct {
    wish_kind kind;
    char text[192]; /* KEY=VALUE, or the number as typed */
} wish;

wish press_key(choices *c, const board *b, int32_t key);
/* Keeps the choices within what the board has. */
void fit_choices(choices *c, const board *b);
void draw_key_bar(const picture *p, rect r);

#endif
