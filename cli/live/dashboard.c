/* The screen's loop. Keys act at once, and the data is read on a timer of its own. */
#include "host.h"
#include "process.h"

#include "ipc/control.h"
#include "system/clock.h"
#include "tui/terminal.h"
#include <fadescope/text.h>

#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

static void *run_engine(void *argument)
{
    prctl(PR_SET_NAME, "receiver");
    host_run(argument);
    return NULL;
}

static void execute(host *h, const view_model *shown, const ui_command *w)
{
    fade_error outcome = {0};
    char text[400] = "";
    if (w->kind == COMMAND_SET || w->kind == COMMAND_RECORD) {
        host_command(h, w);
    } else if (w->kind == COMMAND_SNAPSHOT) {
        char name[128];
        fresh_name(name, sizeof name, ".json");
        view_model_save(shown, name, &outcome);
        snprintf(text, sizeof text, "saved %s", name);
    } else if (w->kind != COMMAND_NONE) {
        const char *key = w->kind == COMMAND_CARRIER ? "carrier_hz" : "gain_db";
        double value = 0;
        if (fade_quantity_parse(w->text, w->kind == COMMAND_CARRIER ? "Hz" : "dB", &value,
                                &outcome) == FADE_OK) {
            control_request(host_input(h), key, value, 1, &outcome);
        }
        snprintf(text, sizeof text, "set %s to %.10g", key, value);
    }
    if (text[0]) {
        host_tell(h, outcome.code ? "error" : "done", outcome.code ? outcome.message : text);
    }
}

static void show(host *h, canvas *c, const char *config_path, const char *caption)
{
    static view_model shown;
    choices chosen = {.config_path = config_path, .caption = caption};
    for (double due_s = 0; !chosen.quits && !stop_requested();) {
        if (now_s() >= due_s) {
            due_s = now_s() + VIEW_EVERY_S;
            if (chosen.paused) {
                host_read_news(h, &shown);
            } else {
                host_read_model(h, chosen.link, &shown);
            }
        }
        fit_choices(&chosen, &shown);
        terminal_begin(c);
        draw_screen(&(picture){c, &shown, &chosen});
        terminal_show(c);
        const int32_t key = terminal_key(due_s - now_s());
        const ui_command w =
            key > 0 ? press_key(&chosen, &shown, key) : (ui_command){COMMAND_NONE, ""};
        execute(h, &shown, &w);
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
