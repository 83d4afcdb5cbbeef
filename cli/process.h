/* What concerns the whole process: signals, crashes and the allocator. */
#ifndef CLI_PROCESS_H
#define CLI_PROCESS_H

#include <fadescope/base.h>

/* May start the program again, with its environment changed. In a plugin's own process it serves
 * the plugin, and does not return. argv[1] must exist. */
void process_prepare(char **argv);
/* The first interrupt asks for a clean stop; a second one ends the process. */
bool stop_requested(void);
void request_stop(void);
/* From now on SIGHUP asks for a reload, unless the terminal has gone. */
void reload_on_hangup(void);
bool take_reload_request(void);
/* Called before the process dies of a signal. It must be safe in a signal handler. */
void on_sudden_exit(void (*restore)(void));
const char *program_path(void);

#endif
