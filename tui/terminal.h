/* The only part that knows ncurses. */
#ifndef TUI_TERMINAL_H
#define TUI_TERMINAL_H

#include "canvas.h"

/* Sets c->ascii too when the locale is not UTF-8. */
fade_status terminal_open(canvas *c, fade_error *err);
/* Clears the canvas at the terminal's present size. */
void terminal_begin(canvas *c);
void terminal_show(const canvas *c);
/* A character or a PRESS_ value; 0 when none came in time, and -1 when the terminal has gone. */
int32_t terminal_key(double wait_s);
void terminal_close(void);
/* Puts the terminal right from a signal handler. */
void terminal_rescue(void);

#endif
