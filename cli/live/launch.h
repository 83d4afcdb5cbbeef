/* A real capture process and a real host, joined by sockets in a private folder. */
#ifndef CLI_LIVE_LAUNCH_H
#define CLI_LIVE_LAUNCH_H

#include "args.h"

typedef struct {
    const char *caption; /* shown while there is no news */
    const char *name;    /* with `text`, a configuration in place of args->config */
    const char *text;    /* or NULL */
    const char *sets[3]; /* --set options that go before the user's; a NULL ends them */
} launch_request;

/* The capture gets the operands, and --start and --speed. */
exit_status launch(const arguments *args, const launch_request *request);

#endif
