#include "commands.h"

#include "ipc/control.h"

#include <math.h>

exit_status run_tune(const arguments *args)
{
    const double wait_s = 5;
    if (isnan(args->carrier_hz) && isnan(args->gain_db)) {
        say("tune needs --carrier or --gain");
        return EXIT_USAGE;
    }
    fade_error err = {0};
    settings *config = args_settings(args, 0, &err);
    const bool done =
        config &&
        (isnan(args->carrier_hz) || control_request(&config->input, "carrier_hz", args->carrier_hz,
                                                    wait_s, &err) == FADE_OK) &&
        (isnan(args->gain_db) ||
         control_request(&config->input, "gain_db", args->gain_db, wait_s, &err) == FADE_OK);
    settings_release(config);
    return done ? EXIT_DONE : fail(&err);
}
