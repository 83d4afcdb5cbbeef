/* The process of an isolated shared object. */
#ifndef CORE_RUNNER_SERVE_H
#define CORE_RUNNER_SERVE_H

#include <stdbool.h>

/* Answers the host until it hangs up. Returns the exit status. */
int serve_plugin(const char *path, bool private_copy);

#endif
