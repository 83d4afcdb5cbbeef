/* The screen as a pure function of the view model, the user's choices and the size. */
#ifndef TUI_VIEWS_H
#define TUI_VIEWS_H

#include "figures.h"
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
    VIEW_TRANSMITTERS,
    VIEWS,
} view;

typedef enum { SHEET_NONE, SHEET_HELP, SHEET_PARAMS } sheet;
typedef enum { ASK_NOTHING, ASK_PARAM, ASK_CARRIER, ASK_GAIN, ASK_POSITION } question;

typedef struct {
    const char *config_path, *caption; /* either may be NULL */
    view view;
    sheet sheet;
    bool paused, quits;
    bool has_chosen_stage;
    uint32_t stage, param, link, log_scroll;
    uint32_t transmitter; /* its number, or 0 to follow the strongest */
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
void draw_transmitters(const picture *p, rect r);
void draw_help(const picture *p, rect r);
void draw_params(const picture *p, rect r);

/* Panels that Main borrows. */
void draw_channel(const picture *p, rect r);
void draw_spectrum(const picture *p, rect r);
void draw_profile(const picture *p, rect r);
void draw_angles(const picture *p, rect r);
/* The rows of the link and the lock, and a recording's position bar. */
void draw_link(const picture *p, rect r);
void draw_lock(const picture *p, rect r);
void draw_position(const picture *p, rect r);
bool is_locked(const view_model *b);

/* The chosen stage if it passes the test, or else the first that does; NULL when none does. */
const plugin_view *pick_stage(const picture *p, bool (*test)(const plugin_view *s));
/* The same, among those that have ever given this figure: a lull does not hand it to another. */
const plugin_view *pick_for(const picture *p, figure which);
/* The one that gives the DOA, or else one with an angle spectrum. */
const plugin_view *pick_bearings(const picture *p);
/* Whether its last result had no bearing, though an earlier one did. */
bool is_between_bursts(const plugin_view *s);

/* Which plugin each figure came from when the screen was last drawn. */
typedef struct {
    uint32_t transmitter, stage;
    double since_s[FIGURES];
    char names[FIGURES][NAME_SIZE];
} figure_sources;

/* Whether a figure has gone to another plugin without the user's asking; `text` then says so. */
bool notice_moves(figure_sources *before, const picture *p, char *text, size_t size);
/* "title: name", with "STALE" when it is. */
const char *titled(const picture *p, const char *title, const plugin_view *s, char text[128]);
ink stage_ink(const picture *p, const plugin_view *s, ink fresh);
/* A frame that says why it is empty. */
void draw_empty(const picture *p, rect r, const char *title, const char *why);
void draw_unknown(const picture *p, rect r, const char *title, const char *reason);
const char *why_no_bearing(const picture *p);
/* In dB below its peak. */
void to_relative_db(const float *power, float *db, size_t count);
label format_rate(double rate); /* of errors */

#endif
