/* The screen's loop. Keys act at once, and the data is read on a timer of its own. */
#include "host.h"
#include "keeper.h"
#include "process.h"

#include "ipc/control.h"
#include "system/clock.h"
#include "tui/terminal.h"
#include <fadescope/text.h>

#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

static void *run_engine(void *argument)
{
    prctl(PR_SET_NAME, "receiver");
    host_run(argument);
    return NULL;
}

/* The capture's own news of it is some way off, and a second key may come first. */
static void anticipate(playback_view *at, ui_command_kind kind, double value)
{
    at->position_s = kind == COMMAND_POSITION ? fmin(value, at->duration_s) : at->position_s;
    at->speed = kind == COMMAND_SPEED ? value : at->speed;
    at->paused = kind == COMMAND_PAUSED || kind == COMMAND_STEP ? value != 0 : at->paused;
}

static void control(host *h, view_model *shown, const ui_command *w)
{
    static const struct {
        const char *key, *unit;
    } controls[] = {[COMMAND_CARRIER] = {"carrier_hz", "Hz"}, [COMMAND_GAIN] = {"gain_db", "dB"},
                    [COMMAND_POSITION] = {"position_s", "s"}, [COMMAND_SPEED] = {"speed", NULL},
                    [COMMAND_PAUSED] = {"paused", NULL},      [COMMAND_STEP] = {"step_s", "s"}};
    const double wait_s = 1;
    const char *key = controls[w->kind].key;
    fade_error err = {0};
    double value = 0;
    if (fade_quantity_parse(w->text, controls[w->kind].unit, &value, &err) != FADE_OK ||
        control_request(host_input(h), key, value, wait_s, &err) != FADE_OK) {
        host_tell(h, "error", err.message);
        return;
    }
    anticipate(&shown->playback, w->kind, value);
    if (w->kind == COMMAND_POSITION && shown->playback.paused && view_model_has_samples(shown)) {
        /* Or the old figures would stand at the new position. A log gives its snapshot unasked. */
        control_request(host_input(h), "step_s", step_length_s(&shown->playback), wait_s, NULL);
    } else if (w->kind == COMMAND_CARRIER || w->kind == COMMAND_GAIN) {
        char text[80];
        snprintf(text, sizeof text, "set %s to %.10g", key, value);
        host_tell(h, "done", text);
    }
}

static void execute(host *h, view_model *shown, const ui_command *w)
{
    if (w->kind == COMMAND_SET || w->kind == COMMAND_RECORD) {
        host_command(h, w);
    } else if (w->kind == COMMAND_SNAPSHOT) {
        fade_error err = {0};
        char name[128], text[160];
        fresh_name(name, sizeof name, ".json");
        snprintf(text, sizeof text, "saved %s", name);
        const bool saved = view_model_save(shown, name, &err) == FADE_OK;
        host_tell(h, saved ? "done" : "error", saved ? text : err.message);
    } else if (w->kind != COMMAND_NONE) {
        control(h, shown, w);
    }
}

/* Says so when the screen turns to another transmitter or plugin by itself. */
static void tell_of_moves(host *h, const picture *p, figure_sources *before)
{
    char text[400];
    const stream_view *v = &p->model->shown;
    if (before->transmitter && v->number && v->number != before->transmitter &&
        !p->choices->transmitter) {
        snprintf(text, sizeof text, "now showing %.63s, the strongest that is heard",
                 v->shape.transmitter);
        host_tell(h, "following", text);
    }
    if (notice_moves(before, p, text, sizeof text)) {
        host_tell(h, "moved", text);
    }
}

static void show(host *h, canvas *c, const char *config_path, const char *caption)
{
    static view_model shown;
    figure_sources sources = {0};
    choices chosen = {.config_path = config_path, .caption = caption};
    for (double due_s = 0; !chosen.quits && !stop_requested();) {
        if (now_s() >= due_s) {
            due_s = now_s() + VIEW_EVERY_S;
            if (chosen.paused) {
                host_read_news(h, &shown);
            } else {
                host_read_model(h, &chosen, &shown);
            }
        }
        fit_choices(&chosen, &shown);
        const picture whole = {c, &shown, &chosen};
        tell_of_moves(h, &whole, &sources);
        terminal_begin(c);
        draw_screen(&whole);
        terminal_show(c);
        const int32_t key = terminal_key(due_s - now_s());
        const ui_command w =
            key > 0 ? press_key(&chosen, &shown, key) : (ui_command){COMMAND_NONE, ""};
        execute(h, &shown, &w);
        due_s = w.kind >= COMMAND_POSITION ? now_s() + 2 * VIEW_EVERY_S : due_s;
        chosen.quits = chosen.quits || key < 0;
    }
}

exit_status dashboard_run(host *h, const arguments *args, const char *caption)
{
    static canvas c;
    fade_error err = {0};
    pthread_t engine;
    c.ascii = args->ascii;
    if (terminal_open(&c, &err) != FADE_OK) {
        return fail(&err);
    }
    on_sudden_exit(terminal_rescue);
    /* ncurses handles these, and only this thread may be inside it. */
    sigset_t screen_signals;
    sigemptyset(&screen_signals);
    sigaddset(&screen_signals, SIGWINCH);
    sigaddset(&screen_signals, SIGTSTP);
    pthread_sigmask(SIG_BLOCK, &screen_signals, NULL);
    const bool started = pthread_create(&engine, NULL, run_engine, h) == 0;
    pthread_sigmask(SIG_UNBLOCK, &screen_signals, NULL);
    if (started) {
        show(h, &c, args->config, caption);
    }
    request_stop();
    terminal_close();
    on_sudden_exit(NULL);
    if (!started) {
        say("cannot start a thread");
        return EXIT_FAILED;
    }
    pthread_join(engine, NULL);
    return EXIT_DONE;
}
