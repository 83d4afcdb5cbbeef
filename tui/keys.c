#include "keys.h"

#include <string.h>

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
        (view)(p->key >= '1' && p->key <= '8' ? p->key - '1'
                                              : ((int32_t)p->choices->view + step) % VIEWS);
    p->choices->sheet = SHEET_NONE;
}

static void toggle_pause(press *p)
{
    p->choices->paused = !p->choices->paused;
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
    /* A view shows the first that suits it in place of one that does not, so start from there. */
    for (uint32_t i = 0; i < b->n_plugins && !suits_view(c, &b->plugins[c->stage]); i++) {
        c->stage = suits_view(c, &b->plugins[i]) ? i : c->stage;
    }
    for (uint32_t i = 0; i < b->n_plugins; i++) {
        c->stage = stepped(c->stage, b->n_plugins, back);
        if (suits_view(c, &b->plugins[c->stage])) {
            return;
        }
    }
}

static void next_antenna(press *p)
{
    const view_model *b = p->model;
    const bool links = p->choices->view == VIEW_RESPONSE && b->n_tx;
    p->choices->link =
        stepped(p->choices->link, links ? b->n_tx * b->n_rx : b->n_antennas, p->key == 'A');
}

static void move_cursor(press *p)
{
    choices *c = p->choices;
    const bool up = p->key == PRESS_UP;
    if (c->sheet == SHEET_PARAMS) {
        c->param = stepped(c->param, p->model->plugins[c->stage].n_params, up);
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
    const plugin_view *s = &p->model->plugins[p->choices->stage];
    p->command.kind = COMMAND_SET;
    p->choices->paused = false; /* or the change could not be seen */
    snprintf(p->command.text, sizeof p->command.text, "%s.%u.%s=%s",
             s->is_detector ? "detectors" : "estimators", s->list_index, key, value);
}

static void toggle_stage(press *p)
{
    request_setting(p, "enabled", p->model->plugins[p->choices->stage].enabled ? "false" : "true");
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
    const param_view *param = &p->model->plugins[c->stage].params[c->param];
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

/* Where a key stands in the bar: a bit for each view, and these. */
enum { ON_PARAMS = 1 << VIEWS, ON_HELP = 2 << VIEWS, ON_VIEWS = ON_PARAMS - 1, ON_ALL = -1 };
enum { NEEDS_STAGE = 1, NEEDS_CONTROL = 2 };

static const struct {
    int32_t keys[10];
    const char *name, *brief, *help;
    void (*act)(press *p);
    int32_t shown, needs;
} bindings[] = {
    {{'q', 'Q'}, "q", "Quit", "Quit", quit, ON_ALL, 0},
    {{'?', 'h'}, "?", "Help", "Show or hide this help", toggle_help, ON_ALL, 0},
    {{PRESS_ESCAPE},
     "Esc",
     "Back",
     "Close the help or the parameters",
     close_sheet,
     ON_PARAMS | ON_HELP,
     0},
    {{'1', '2', '3', '4', '5', '6', '7', '8'},
     "1-8",
     "View",
     "Choose a view",
     change_view,
     ON_VIEWS,
     0},
    {{'\t', PRESS_LEFT, PRESS_RIGHT},
     "Tab",
     "",
     "The next view; so do the left and right arrows",
     change_view,
     0,
     0},
    {{'e', 'E'},
     "e",
     "Estimator",
     "Show the next estimator or detector, where it has the figure",
     next_stage,
     (1 << VIEW_INPUT) - 1,
     NEEDS_STAGE},
    {{'a', 'A'},
     "a",
     "Antenna",
     "Show the next antenna, in the response and the input",
     next_antenna,
     1 << VIEW_RESPONSE | 1 << VIEW_INPUT,
     0},
    {{PRESS_UP, PRESS_DOWN},
     "Up/Dn",
     "Move",
     "Move in a table, or scroll the log",
     move_cursor,
     1 << VIEW_COMPARE | 1 << VIEW_LOG | ON_PARAMS,
     0},
    {{' '},
     "Space",
     "On/off",
     "Switch the chosen plugin on or off",
     toggle_stage,
     1 << VIEW_COMPARE,
     NEEDS_STAGE},
    {{'\n', '\r'},
     "Enter",
     "Edit",
     "Open the chosen plugin's parameters, and change one",
     edit,
     1 << VIEW_COMPARE | ON_PARAMS,
     NEEDS_STAGE},
    {{'p'}, "p", "Pause", "Freeze the screen; measuring goes on", toggle_pause, ON_VIEWS, 0},
    {{'r'}, "r", "Record", "Start or stop recording the samples as SigMF", keep, ON_VIEWS, 0},
    {{'s'}, "s", "Snapshot", "Save the data on the screen as JSON", keep, ON_VIEWS, 0},
    {{'f'},
     "f",
     "Tune",
     "Retune the radio, where the capture allows it",
     tune,
     1 << VIEW_INPUT,
     NEEDS_CONTROL},
    {{'g'},
     "g",
     "Gain",
     "Set the radio's gain, where the capture allows it",
     tune,
     1 << VIEW_INPUT,
     NEEDS_CONTROL},
};

static void type_answer(press *p)
{
    choices *c = p->choices;
    const size_t length = strlen(c->answer);
    if ((p->key == '\n' || p->key == '\r') && length && c->asking == ASK_PARAM) {
        request_setting(p, c->prompt, c->answer);
    } else if ((p->key == '\n' || p->key == '\r') && length) {
        p->command.kind = c->asking == ASK_CARRIER ? COMMAND_CARRIER : COMMAND_GAIN;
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
    c->stage = c->stage < b->n_plugins ? c->stage : 0;
    c->param = b->n_plugins && c->param < b->plugins[c->stage].n_params ? c->param : 0;
    if (b->n_plugins == 0) {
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
            /* Space by habit, as to pause, must not switch off a plugin that is not on show. */
            const bool blind = bindings[i].act == toggle_stage &&
                               (c->view != VIEW_COMPARE || c->sheet != SHEET_NONE);
            if (*k == key && !blind && (bindings[i].needs != NEEDS_STAGE || b->n_plugins)) {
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
        const bool works = bindings[i].needs != NEEDS_CONTROL || p->model->link.can_tune;
        if ((bindings[i].shown & place) && works && x + width - 1 <= r.width) {
            x += canvas_text(p->canvas, x, r.y, width, INK_KEY, " %s ", bindings[i].name);
            x += canvas_text(p->canvas, x, r.y, r.width - x, INK_BAR, "%s ", bindings[i].brief);
        }
    }
}

void draw_help(const picture *p, rect r)
{
    const rect in = canvas_box(p->canvas, r, "Keys");
    for (int32_t i = 0; i < (int32_t)FADE_COUNT(bindings); i++) {
        canvas_text(p->canvas, in.x + 1, in.y + i, 7, INK_VALUE, "%s", bindings[i].name);
        canvas_text(p->canvas, in.x + 9, in.y + i, in.width - 9, INK_PLAIN, "%s", bindings[i].help);
    }
    char text[512];
    const char *path = p->choices->config_path;
    snprintf(text, sizeof text, "To swap plugins while the stream runs, %s %.400s",
             path ? "edit and save" : "start with", path ? path : "-c FILE, and edit that.");
    const int32_t used = (int32_t)FADE_COUNT(bindings) + (in.height > 17);
    canvas_wrap(p->canvas, (rect){in.x + 1, in.y + used, in.width - 2, in.height - used}, INK_DIM,
                text);
}
