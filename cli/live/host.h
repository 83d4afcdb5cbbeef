/* The live host: link, receiver, reloading and recording, driven by one thread. */
#ifndef CLI_LIVE_HOST_H
#define CLI_LIVE_HOST_H

#include "args.h"
#include "tui/keys.h"

typedef struct host host;

/* How our own messages start in a capture's log, where drivers print too. */
#define OWN_PREFIX "fadescope: "

/* A capture that this process has started. */
typedef struct {
    const char *caption; /* shown while there is no news; may be NULL */
    FILE *log;           /* its warnings */
    bool (*has_failed)(void);
} own_capture;

/* With `has_dashboard` results go to the view model, and otherwise to standard output. */
host *host_create(const arguments *args, const own_capture *own, bool has_dashboard,
                  fade_error *err);
/* Until a stop is requested, --seconds are up, or the output fails. */
void host_run(host *h);
exit_status host_finish(host *h);

/* For another thread, while it runs. */
void host_read_model(host *h, const choices *chosen, view_model *copy);
/* While the screen is paused: only what the news line needs. */
void host_read_news(host *h, view_model *copy);
void host_command(host *h, const ui_command *w);
void host_tell(host *h, const char *event, const char *message);
const input_settings *host_input(const host *h);

/* Shows the dashboard while the host runs on a thread of its own. */
exit_status dashboard_run(host *h, const arguments *args, const char *caption);
bool wants_dashboard(const arguments *args);
/* The command `run`. `own` may be NULL. */
exit_status run_live(const arguments *args, const own_capture *own);

#endif
