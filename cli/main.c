#include "commands.h"
#include "process.h"

#include <errno.h>
#include <string.h>

#define FILE_OPTIONS "format rate carrier channels "

static const command commands[] = {
    {"analyze", "RECORDING [-c FILE]", "Run the estimators on a file, losing no frame",
     "config set summary csv dump json " FILE_OPTIONS, 1, 1, run_analyze},
};

static void print_usage(FILE *to)
{
    fputs("usage: fadescope COMMAND [OPTIONS]\n\n"
          "Shows a radio channel's delay spread, coherence bandwidth, direction and Doppler.\n\n",
          to);
    for (size_t i = 0; i < FADE_COUNT(commands); i++) {
        fprintf(to, "  %-10s %s\n", commands[i].name, commands[i].help);
    }
    fputs("\n`fadescope COMMAND --help` lists a command's options. Try `fadescope demo`.\n", to);
}

static exit_status dispatch(int argc, char **argv)
{
    static arguments args;
    if (strcmp(argv[1], "--version") == 0) {
        printf("fadescope %s\n", fade_version());
        return EXIT_DONE;
    }
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0 ||
        strcmp(argv[1], "help") == 0) {
        print_usage(stdout);
        return EXIT_DONE;
    }
    suggestion near = {.typed = argv[1]};
    for (const command *c = commands; c < commands + FADE_COUNT(commands); c++) {
        suggestion_offer(&near, c->name);
        if (strcmp(argv[1], c->name) == 0) {
            fade_error err = {0};
            const fade_status status = args_parse(c, argc - 2, argv + 2, &args, &err);
            if (status == FADE_END) {
                args_print_help(c);
                return EXIT_DONE;
            }
            return status == FADE_OK ? c->run(&args) : fail(&err);
        }
    }
    say("no command '%s'; did you mean '%s'?", argv[1], near.best);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_usage(stderr);
        return EXIT_USAGE;
    }
    process_prepare(argv);
    const exit_status status = dispatch(argc, argv);
    if (fflush(stdout) != 0 && errno != EPIPE && status == EXIT_DONE) {
        say("cannot write the output: %s", strerror(errno));
        return EXIT_FAILED;
    }
    return (int)status;
}
