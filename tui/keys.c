#include "keys.h"

#include <math.h>
#include <string.h>

/* Long enough on the clock for each plugin to give a view. */
#define STEP_S 0.25
/* Of a recording's length, for [ and ]. */
#define SEEK_SHARE 0.05

typedef struct {
    choices *choices;
    const view_model *model;
    int32_t key;
    ui_command command;
} press;

static void quit(press *p)
{
    p->choices->quits = true;
}

static void toggle_help(press *p)
{
    p->choices->sheet = p->choices->sheet == SHEET_HELP ? SHEET_NONE : SHEET_HELP;
}

static void close_sheet(press *p)
{
    p->choices->sheet = SHEET_NONE;
}

static void change_view(press *p)
{
    const int32_t step = p->key == PRESS_LEFT ? VIEWS - 1 : 1;
    p->choices->view =
        (view)(p->key >= '1' && p->key <= '9' ? p->key - '1'
                                              : ((int32_t)p->choices->view + step) % VIEWS);
    p->choices->sheet = SHEET_NONE;
}

static bool can_play(const view_model *b)
{
    return b->playback.is_recording && b->playback.can_control;
}

static void request(press *p, ui_command_kind kind, double value)
{
    p->command.kind = kind;
    snprintf(p->command.text, sizeof p->command.text, "%.12g", value);
}

double step_length_s(const playback_view *playback)
{
    return STEP_S * playback->speed;
}

static void toggle_pause(press *p)
{
    if (!can_play(p->model) || p->choices->paused) {
        p->choices->paused = !p->choices->paused;
    } else if (p->model->link.ended) {
        request(p, COMMAND_POSITION, 0);
    } else {
        request(p, COMMAND_PAUSED, !p->model->playback.paused);
    }
}

static void step(press *p)
{
    request(p, COMMAND_STEP, step_length_s(&p->model->playback));
}

static void seek(press *p)
{
    const playback_view *at = &p->model->playback;
    const double jump_s = (p->key == '[' ? -1 : 1) * SEEK_SHARE * at->duration_s;
    request(p, COMMAND_POSITION, p->key == '0' ? 0 : fmax(at->position_s + jump_s, 0));
}

static void change_speed(press *p)
{
    /* By powers of two, so that normal speed is always on the way. */
    const double now = log2(p->model->playback.speed);
    const double next = p->key == '-' ? ceil(now - 1 - 1e-6) : floor(now + 1 + 1e-6);
    request(p, COMMAND_SPEED, exp2(fmax(-9, fmin(next, 9))));
}

static uint32_t stepped(uint32_t at, uint32_t count, bool back)
{
    return count ? (at + (back ? count - 1 : 1)) % count : 0;
}

/* Whether choosing it would show anything. */
static bool suits_view(const choices *c, const plugin_view *s)
{
    return c->view == VIEW_COMPARE || c->sheet == SHEET_PARAMS ||
           (s->updated_s > 0 && s->is_detector == (c->view == VIEW_BITS));
}

static void next_stage(press *p)
{
    choices *c = p->choices;
    const view_model *b = p->model;
    const bool back = p->key == PRESS_UP || p->key == 'E';
    const plugin_view *opened =
        c->view == VIEW_PATHS && !c->has_chosen_stage ? first_to_give(&b->shown, FIGURE_DOA) : NULL;
    c->stage = opened ? (uint32_t)(opened - b->shown.plugins) : c->stage;
    c->has_chosen_stage = true;
    /* A view shows the first that suits it in place of one that does not, so start from there. */
    for (uint32_t i = 0; i < b->shown.n_plugins && !suits_view(c, &b->shown.plugins[c->stage]);
         i++) {
        c->stage = suits_view(c, &b->shown.plugins[i]) ? i : c->stage;
    }
    for (uint32_t i = 0; i < b->shown.n_plugins; i++) {
        c->stage = stepped(c->stage, b->shown.n_plugins, back);
        if (suits_view(c, &b->shown.plugins[c->stage])) {
            return;
        }
    }
}

static void next_transmitter(press *p)
{
    const view_model *b = p->model;
    const uint32_t now = p->choices->transmitter ? p->choices->transmitter : b->shown.number;
    for (uint32_t i = 0; i < b->n_transmitters; i++) {
        if (b->transmitters[i].number == now) {
            const bool back = p->key == PRESS_UP || p->key == 'T';
            p->choices->transmitter = b->transmitters[stepped(i, b->n_transmitters, back)].number;
            p->choices->paused = false; /* a frozen screen has only the one */
        }
    }
}

static void follow_strongest(press *p)
{
    p->choices->transmitter = 0;
}

static void next_antenna(press *p)
{
    const view_model *b = p->model;
    const bool links = p->choices->view != VIEW_INPUT && b->shown.n_tx;
    p->choices->link = stepped(
        p->choices->link, links ? b->shown.n_tx * b->shown.n_rx : b->n_antennas, p->key == 'A');
}

static void move_cursor(press *p)
{
    choices *c = p->choices;
    const bool up = p->key == PRESS_UP;
    if (c->sheet == SHEET_PARAMS) {
        c->param = stepped(c->param, p->model->shown.plugins[c->stage].n_params, up);
    } else if (c->view == VIEW_TRANSMITTERS) {
        next_transmitter(p);
    } else if (c->view == VIEW_LOG) {
        c->log_scroll +=
            up ? -(uint32_t)(c->log_scroll > 0)
               : c->log_scroll + 1 < p->model->n_logged && c->log_scroll + 1 < LOG_LINES;
    } else {
        next_stage(p);
    }
}

static void request_setting(press *p, const char *key, const char *value)
{
    const plugin_view *s = &p->model->shown.plugins[p->choices->stage];
    p->command.kind = COMMAND_SET;
    p->choices->paused = false; /* or the change could not be seen */
    snprintf(p->command.text, sizeof p->command.text, "%s.%u.%s=%s",
             s->is_detector ? "detectors" : "estimators", s->list_index, key, value);
}

static void press_space(press *p)
{
    /* Space by habit, as to pause, must not switch off a plugin that is not on show. */
    const stream_view *v = &p->model->shown;
    if (p->choices->view == VIEW_COMPARE && p->choices->sheet == SHEET_NONE && v->n_plugins) {
        request_setting(p, "enabled", v->plugins[p->choices->stage].enabled ? "false" : "true");
    } else if (can_play(p->model)) {
        toggle_pause(p);
    }
}

static void ask(choices *c, question what, const char *prompt)
{
    c->asking = what;
    c->answer[0] = '\0';
    snprintf(c->prompt, sizeof c->prompt, "%s", prompt);
}

static void edit(press *p)
{
    choices *c = p->choices;
    const param_view *param = &p->model->shown.plugins[c->stage].params[c->param];
    if (c->sheet != SHEET_PARAMS) {
        c->sheet = SHEET_PARAMS;
        c->param = 0;
    } else if (param->next[0]) {
        request_setting(p, param->name, param->next);
    } else {
        ask(c, ASK_PARAM, param->name);
    }
}

static void keep(press *p)
{
    p->command.kind = p->key == 'r' ? COMMAND_RECORD : COMMAND_SNAPSHOT;
}

static void tune(press *p)
{
    ask(p->choices, p->key == 'f' ? ASK_CARRIER : ASK_GAIN,
        p->key == 'f' ? "Carrier, as in 806M" : "Gain in dB");
}

static void go_to(press *p)
{
    ask(p->choices, ASK_POSITION, "Position in seconds");
}

/* Where a key stands in the bar: a bit for each view, and these. */
enum { ON_PARAMS = 1 << VIEWS, ON_HELP = 2 << VIEWS, ON_VIEWS = ON_PARAMS - 1, ON_ALL = -1 };
typedef enum { ALWAYS, NEEDS_STAGE, NEEDS_CONTROL, NEEDS_PLAYER, NEEDS_OTHERS } key_need;
enum {
    ON_PLOTS = (1 << VIEW_INPUT) - 1,
    ON_LISTS = 1 << VIEW_COMPARE | 1 << VIEW_LOG | 1 << VIEW_TRANSMITTERS
};

/* The help has two columns, which leaves 31 characters for each text. */
static const struct {
    int32_t keys[10];
    const char *name, *brief, *help;
    void (*act)(press *p);
    int32_t shown;
    key_need needs;
} bindings[] = {
    {{'q', 'Q'}, "q", "Quit", "Quit", quit, ON_ALL, ALWAYS},
    {{'?', 'h'}, "?", "Help", "Show or hide this help", toggle_help, ON_ALL, ALWAYS},
    {{PRESS_ESCAPE},
     "Esc",
     "Back",
     "Close the help or parameters",
     close_sheet,
     ON_PARAMS | ON_HELP,
     ALWAYS},
    {{'1', '2', '3', '4', '5', '6', '7', '8', '9'},
     "1-9",
     "View",
     "Choose a view",
     change_view,
     ON_VIEWS,
     ALWAYS},
    {{'\t', PRESS_LEFT, PRESS_RIGHT},
     "Tab",
     "",
     "Next view; also left, right",
     change_view,
     0,
     ALWAYS},
    {{'e', 'E'}, "e", "Estimator", "Next estimator or detector", next_stage, ON_PLOTS, NEEDS_STAGE},
    {{'t', 'T'}, "t", "Tx", "Next transmitter", next_transmitter, ON_VIEWS, NEEDS_OTHERS},
    {{'b'},
     "b",
     "Best",
     "Follow the strongest again",
     follow_strongest,
     1 << VIEW_TRANSMITTERS,
     ALWAYS},
    {{'a', 'A'},
     "a",
     "Antenna",
     "Next antenna",
     next_antenna,
     1 << VIEW_RESPONSE | 1 << VIEW_INPUT,
     ALWAYS},
    {{PRESS_UP, PRESS_DOWN},
     "Up/Dn",
     "Move",
     "Move in a table or the log",
     move_cursor,
     ON_LISTS | ON_PARAMS,
     ALWAYS},
    {{' '},
     "Space",
     "On/off",
     "In view 7: a plugin on or off",
     press_space,
     1 << VIEW_COMPARE,
     ALWAYS},
    {{'\n', '\r'},
     "Enter",
     "Edit",
     "Change a plugin's parameters",
     edit,
     1 << VIEW_COMPARE | ON_PARAMS,
     NEEDS_STAGE},
    {{'p'}, "p", "Pause", "Pause a recording or the screen", toggle_pause, ON_VIEWS, ALWAYS},
    {{'[', ']'}, "[ ]", "Seek", "Back or on by a twentieth", seek, ON_VIEWS, NEEDS_PLAYER},
    {{'-', '+', '='},
     "- +",
     "Speed",
     "Halve or double the speed",
     change_speed,
     ON_VIEWS,
     NEEDS_PLAYER},
    {{'.'}, ".", "Step", "Play a little, then pause", step, ON_VIEWS, NEEDS_PLAYER},
    {{'0'}, "0", "", "Back to the start", seek, 0, NEEDS_PLAYER},
    {{'j'}, "j", "", "Jump to a time", go_to, 0, NEEDS_PLAYER},
    {{'r'}, "r", "Record", "Start or stop recording", keep, ON_VIEWS, ALWAYS},
    {{'s'}, "s", "Snapshot", "Save the screen's data as JSON", keep, ON_VIEWS, ALWAYS},
    {{'f'}, "f", "Tune", "Retune the radio", tune, 1 << VIEW_INPUT, NEEDS_CONTROL},
    {{'g'}, "g", "Gain", "Set the radio's gain", tune, 1 << VIEW_INPUT, NEEDS_CONTROL},
};

static bool is_met(key_need need, const view_model *b)
{
    const bool met[] = {[ALWAYS] = true,
                        [NEEDS_STAGE] = b->shown.n_plugins > 0,
                        [NEEDS_CONTROL] = b->link.can_tune,
                        [NEEDS_PLAYER] = can_play(b),
                        [NEEDS_OTHERS] = b->n_transmitters > 1};
    return met[need];
}

static void type_answer(press *p)
{
    choices *c = p->choices;
    const size_t length = strlen(c->answer);
    if ((p->key == '\n' || p->key == '\r') && length && c->asking == ASK_PARAM) {
        request_setting(p, c->prompt, c->answer);
    } else if ((p->key == '\n' || p->key == '\r') && length) {
        p->command.kind = c->asking == ASK_CARRIER ? COMMAND_CARRIER
                          : c->asking == ASK_GAIN  ? COMMAND_GAIN
                                                   : COMMAND_POSITION;
        snprintf(p->command.text, sizeof p->command.text, "%s", c->answer);
    } else if (p->key == PRESS_BACK && length) {
        c->answer[length - 1] = '\0';
    } else if (p->key >= ' ' && p->key < 0x7f && length + 1 < sizeof c->answer) {
        c->answer[length] = (char)p->key;
        c->answer[length + 1] = '\0';
    }
    c->asking =
        p->key == '\n' || p->key == '\r' || p->key == PRESS_ESCAPE ? ASK_NOTHING : c->asking;
}

void fit_choices(choices *c, const view_model *b)
{
    bool is_listed = false;
    for (uint32_t i = 0; i < b->n_transmitters; i++) {
        is_listed = is_listed || b->transmitters[i].number == c->transmitter;
    }
    c->transmitter = is_listed ? c->transmitter : 0;
    c->stage = c->stage < b->shown.n_plugins ? c->stage : 0;
    c->param = b->shown.n_plugins && c->param < b->shown.plugins[c->stage].n_params ? c->param : 0;
    if (b->shown.n_plugins == 0) {
        c->sheet = c->sheet == SHEET_PARAMS ? SHEET_NONE : c->sheet;
        c->asking = c->asking == ASK_PARAM ? ASK_NOTHING : c->asking;
    }
}

ui_command press_key(choices *c, const view_model *b, int32_t key)
{
    press p = {c, b, key, {COMMAND_NONE, ""}};
    if (c->asking != ASK_NOTHING) {
        type_answer(&p);
        return p.command;
    }
    for (size_t i = 0; i < FADE_COUNT(bindings); i++) {
        for (const int32_t *k = bindings[i].keys; *k; k++) {
            /* Tuning without a link for it is answered with how to get one. */
            if (*k == key && (bindings[i].needs == NEEDS_CONTROL || is_met(bindings[i].needs, b))) {
                bindings[i].act(&p);
            }
        }
    }
    fit_choices(c, b);
    return p.command;
}

void draw_key_bar(const picture *p, rect r)
{
    const choices *c = p->choices;
    canvas_fill(p->canvas, r, INK_BAR);
    if (c->asking != ASK_NOTHING) {
        const int32_t x = canvas_text(p->canvas, 0, r.y, r.width, INK_BAR,
                                      " %s (Enter sets, Esc cancels): ", c->prompt);
        canvas_text(p->canvas, x, r.y, r.width - x, INK_KEY, "%s_", c->answer);
        return;
    }
    const int32_t place = c->sheet == SHEET_HELP     ? ON_HELP
                          : c->sheet == SHEET_PARAMS ? ON_PARAMS
                                                     : 1 << c->view;
    int32_t x = 0;
    for (size_t i = 0; i < FADE_COUNT(bindings); i++) {
        const int32_t width = (int32_t)(strlen(bindings[i].name) + strlen(bindings[i].brief)) + 3;
        const bool works = is_met(bindings[i].needs, p->model);
        if ((bindings[i].shown & place) && works && x + width - 1 <= r.width) {
            x += canvas_text(p->canvas, x, r.y, width, INK_KEY, " %s ", bindings[i].name);
            x += canvas_text(p->canvas, x, r.y, r.width - x, INK_BAR, "%s ", bindings[i].brief);
        }
    }
}

void draw_help(const picture *p, rect r)
{
    const rect in = canvas_box(p->canvas, r, "Keys");
    const int32_t rows = (FADE_COUNT(bindings) + 1) / 2;
    for (int32_t i = 0; i < (int32_t)FADE_COUNT(bindings); i++) {
        const int32_t x = in.x + 1 + i / rows * 39, y = in.y + i % rows;
        const bool works = is_met(bindings[i].needs, p->model);
        canvas_text(p->canvas, x, y, 6, works ? INK_VALUE : INK_DIM, "%s", bindings[i].name);
        canvas_text(p->canvas, x + 6, y, 32, works ? INK_PLAIN : INK_DIM, "%s", bindings[i].help);
    }
    char text[512];
    const char *path = p->choices->config_path;
    snprintf(text, sizeof text, "To swap plugins while the stream runs, %s %.400s",
             path ? "edit and save" : "start with", path ? path : "-c FILE, and edit that.");
    const int32_t used = rows + 1;
    canvas_wrap(p->canvas, (rect){in.x + 1, in.y + used, in.width - 2, in.height - used}, INK_DIM,
                text);
}
