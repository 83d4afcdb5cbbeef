#include "commands.h"
#include "live/host.h"
#include "process.h"

#include <unistd.h>

bool wants_dashboard(const arguments *args)
{
    return !args->json && !args->summary && isatty(STDOUT_FILENO);
}

exit_status run_live(const arguments *args, const own_capture *own)
{
    fade_error err = {0};
    const bool has_dashboard = wants_dashboard(args);
    reload_on_hangup();
    host *h = host_create(args, own, has_dashboard, &err);
    if (!h) {
        return fail(&err);
    }
    exit_status outcome = EXIT_DONE;
    if (has_dashboard) {
        outcome = dashboard_run(h, args, own ? own->caption : NULL);
    } else {
        host_run(h);
    }
    const exit_status ending = host_finish(h);
    return outcome == EXIT_DONE ? ending : outcome;
}

exit_status run_host(const arguments *args)
{
    return run_live(args, NULL);
}
