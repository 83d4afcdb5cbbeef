#include "commands.h"
exit_status verify_plugin(const module *m, const arguments *args)
{
    (void)m;
    (void)args;
    return EXIT_FAILED;
}
