#include "terminal.h"
#include "keys.h"

#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <fcntl.h>
#include <langinfo.h>
#include <locale.h>
#include <math.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

static SCREEN *screen;
static struct termios original;
static bool has_original;
static char farewell[128];
static attr_t attributes[INKS];

static void choose_inks(bool coloured)
{
    static const struct {
        short colour;
        attr_t with_colour, without;
    } inks[INKS] = {[INK_PLAIN] = {-1, A_NORMAL, A_NORMAL},
                    [INK_DIM] = {-1, A_DIM, A_DIM},
                    [INK_TITLE] = {COLOR_CYAN, A_NORMAL, A_NORMAL},
                    [INK_VALUE] = {-1, A_BOLD, A_BOLD},
                    [INK_TRACE] = {COLOR_CYAN, A_BOLD, A_NORMAL},
                    [INK_TRUTH] = {COLOR_MAGENTA, A_NORMAL, A_NORMAL},
                    [INK_GOOD] = {COLOR_GREEN, A_BOLD, A_BOLD},
                    [INK_WARN] = {COLOR_YELLOW, A_BOLD, A_BOLD},
                    [INK_BAD] = {COLOR_RED, A_BOLD, A_BOLD},
                    [INK_BAR] = {COLOR_CYAN, A_REVERSE, A_REVERSE},
                    [INK_KEY] = {-1, A_BOLD, A_BOLD},
                    [INK_HEAT1] = {COLOR_BLUE, A_NORMAL, A_NORMAL},
                    [INK_HEAT2] = {COLOR_BLUE, A_BOLD, A_NORMAL},
                    [INK_HEAT3] = {COLOR_CYAN, A_NORMAL, A_NORMAL},
                    [INK_HEAT4] = {COLOR_CYAN, A_BOLD, A_NORMAL}};
    coloured = coloured && has_colors() && start_color() == OK && use_default_colors() == OK;
    for (int i = 0; i < INKS; i++) {
        const bool paired =
            coloured && inks[i].colour >= 0 && init_pair((short)i, inks[i].colour, -1) == OK;
        attributes[i] = paired ? inks[i].with_colour | (attr_t)COLOR_PAIR(i) : inks[i].without;
    }
}

static void prepare_farewell(void)
{
    static const char *const steps[] = {"sgr0", "cnorm", "rmkx", "rmcup"};
    for (size_t i = 0; i < FADE_COUNT(steps); i++) {
        const char *code = tigetstr(steps[i]);
        /* Without the padding, as in "$<2>", which only ncurses understands. */
        snprintf(farewell + strlen(farewell), sizeof farewell - strlen(farewell), "%.*s",
                 code ? (int)strcspn(code, "$") : 0, code ? code : "");
    }
}

fade_status terminal_open(canvas *c, fade_error *err)
{
    /* Characters only: numbers are read and written with a point everywhere. */
    setlocale(LC_CTYPE, "");
    const char *term = getenv("TERM"), *no_colour = getenv("NO_COLOR");
    c->ascii = c->ascii || strcmp(nl_langinfo(CODESET), "UTF-8") != 0 ||
               (term && strcmp(term, "linux") == 0);
    has_original = tcgetattr(STDOUT_FILENO, &original) == 0;
    FILE *keys = isatty(STDIN_FILENO) ? stdin : freopen("/dev/tty", "r", stdin);
    screen = keys && term && strcmp(term, "dumb") != 0 ? newterm(NULL, stdout, keys) : NULL;
    if (!screen) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "cannot draw on the terminal '%s'; set TERM, or use --json",
                              term ? term : "");
    }
    prepare_farewell();
    cbreak();
    noecho();
    keypad(stdscr, TRUE);
    set_escdelay(25);
    curs_set(0);
    choose_inks(!no_colour || !*no_colour);
    return FADE_OK;
}

void terminal_begin(canvas *c)
{
    canvas_reset(c, getmaxx(stdscr), getmaxy(stdscr));
}

void terminal_show(const canvas *c)
{
    cchar_t row[CANVAS_MAX_WIDTH];
    for (int32_t y = 0; y < c->height; y++) {
        for (int32_t x = 0; x < c->width; x++) {
            const cell *at = &c->cells[y * c->width + x];
            const wchar_t text[] = {(wchar_t)at->glyph, 0};
            setcchar(&row[x], text, attributes[at->ink] & ~A_COLOR,
                     (short)PAIR_NUMBER(attributes[at->ink]), NULL);
        }
        mvadd_wchnstr(y, 0, row, c->width);
    }
    refresh();
}

int32_t terminal_key(double wait_s)
{
    timeout((int)ceil(fmax(wait_s, 0) * 1e3));
    const int key = getch();
    struct pollfd input = {.fd = STDIN_FILENO};
    switch (key) {
    case ERR:
        return poll(&input, 1, 0) > 0 ? -1 : 0; /* with no events asked for, a hang-up */
    case KEY_UP:
        return PRESS_UP;
    case KEY_DOWN:
        return PRESS_DOWN;
    case KEY_LEFT:
    case KEY_BTAB:
        return PRESS_LEFT;
    case KEY_RIGHT:
        return PRESS_RIGHT;
    case KEY_ENTER:
        return '\n';
    case KEY_BACKSPACE:
    case '\b':
    case 0x7f:
        return PRESS_BACK;
    case '\f':
        clearok(curscr, TRUE);
        return key;
    default:
        return key;
    }
}

void terminal_close(void)
{
    endwin();
    delscreen(screen);
}

void terminal_rescue(void)
{
    /* The screen's thread may still be drawing. */
    const int terminal = dup(STDOUT_FILENO);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDOUT_FILENO);
    if (write(terminal, farewell, strlen(farewell)) >= 0 && has_original) {
        tcsetattr(terminal, TCSANOW, &original);
    }
}
