/* The screen as a pure function of the view model, the user's choices and the size. */
#ifndef TUI_VIEWS_H
#define TUI_VIEWS_H

#include "plot.h"
#include "view_model.h"

enum { MIN_COLUMNS = 80, MIN_ROWS = 24 };

typedef enum {
    VIEW_OVERVIEW,
    VIEW_RESPONSE,
    VIEW_PATHS,
    VIEW_COMPASS,
    VIEW_BITS,
    VIEW_INPUT,
    VIEW_COMPARE,
    VIEW_LOG,
    VIEWS,
} view;

typedef enum { SHEET_NONE, SHEET_HELP, SHEET_PARAMS } sheet;
typedef enum { ASK_NOTHING, ASK_PARAM, ASK_CARRIER, ASK_GAIN } question;

typedef struct {
    const char *config_path, *caption; /* either may be NULL */
    view view;
    sheet sheet;
    bool paused, quits;
    uint32_t stage, param, link, log_scroll;
    question asking;
    char prompt[64], answer[96];
} choices;

typedef struct {
    canvas *canvas;
    const view_model *model;
    const choices *choices;
} picture;

void draw_screen(const picture *p);

void draw_overview(const picture *p, rect r);
void draw_response(const picture *p, rect r);
void draw_paths(const picture *p, rect r);
void draw_compass(const picture *p, rect r);
void draw_bits(const picture *p, rect r);
void draw_input(const picture *p, rect r);
void draw_compare(const picture *p, rect r);
void draw_log(const picture *p, rect r);
void draw_help(const picture *p, rect r);
void draw_params(const picture *p, rect r);

/* The chosen stage if it passes the test, or else the first that does; NULL when none does. */
const plugin_view *pick_stage(const picture *p, bool (*test)(const plugin_view *s));
/* "title: name", with "STALE" when it is. */
const char *titled(const picture *p, const char *title, const plugin_view *s, char text[128]);
ink stage_ink(const picture *p, const plugin_view *s, ink fresh);
/* A frame that says why it is empty. */
void draw_empty(const picture *p, rect r, const char *title, const char *why);
void draw_unknown(const picture *p, rect r, const char *title, const char *reason);
const char *why_no_bearing(const picture *p);
bool has_bearings(const plugin_view *s);
/* In dB below its peak. */
void to_relative_db(const float *power, float *db, size_t count);
label format_rate(double rate); /* of errors */
label format_figure(const channel_figures *c, figure which);

#endif
