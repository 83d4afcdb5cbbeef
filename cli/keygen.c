#include "commands.h"

#include "ipc/curve.h"

exit_status run_keygen(const arguments *args)
{
    fade_error err = {0};
    char public_key[KEY_TEXT_SIZE];
    const char *name = args->operands[0];
    if (curve_write_keys(name, args->force, public_key, &err) != FADE_OK) {
        return fail(&err);
    }
    puts(public_key);
    say("wrote %s.key, which stays on this machine, and %s.pub, for the other end", name, name);
    return EXIT_DONE;
}
