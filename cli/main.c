#include "commands.h"
#include "process.h"

#include <errno.h>
#include <string.h>

#define FILE_OPTIONS "format rate carrier channels "

static const command commands[] = {
    {"demo", "[SCENE]", "Watch a simulated scene, with the truth beside the estimates",
     "list set json summary csv tag seconds ascii ", 0, 1, run_demo},
    {"watch", "RECORDING | --radio DEVICE [--carrier HZ] | -c FILE",
     "Watch a recording, a log or a radio. It starts the capture itself, and writes JSON Lines "
     "when its output is no terminal",
     "config set json summary csv tag seconds ascii start speed radio band gain " FILE_OPTIONS, 0,
     MAX_OPERANDS, run_watch},
    {"scan", "RECORDING | --radio DEVICE [--band NAME]",
     "List the LTE cells, NR cells and Wi-Fi stations on the air",
     "radio band gain list set json start duration " FILE_OPTIONS, 0, 1, run_scan},
    {"capture", "-c FILE [LOG...]",
     "Send a source's samples over ZeroMQ. Files of channel state, if named, take the source's "
     "place",
     "config set seconds start speed stay quiet ", 0, MAX_OPERANDS, run_capture},
    {"run", "[-c FILE]", "Receive samples, and show the dashboard or write JSON Lines",
     "config set json summary csv tag seconds ascii ", 0, 0, run_host},
    {"analyze", "RECORDING [-c FILE]", "Run the estimators on a file, losing no frame",
     "config set summary csv dump with-frames json tag start duration " FILE_OPTIONS, 0,
     MAX_OPERANDS, run_analyze},
    {"report", "RECORDING... -o DIR",
     "Make a page, a table and tap files of many recordings. It also takes logs of channel state, "
     "and the JSON Lines of a drive",
     "config set output force jobs tag start duration " FILE_OPTIONS, 1, MAX_OPERANDS, run_report},
    {"record", "NAME [-c FILE]", "Write the source, or else the network's stream, as SigMF",
     "config set seconds remote force ", 1, 1, run_record},
    {"tune", "-c FILE", "Set a remote radio's carrier or gain", "config set carrier gain ", 0, 0,
     run_tune},
    {"calibrate", "[RECORDING] [-c FILE]",
     "Measure the receivers' gain, phase and delay, or with --through the radios' response. It "
     "listens to the running capture, or reads a "
     "recording",
     "config set output bearing through seconds force " FILE_OPTIONS, 0, 1, run_calibrate},
    {"sweep", "-c FILE | --merge SHARD...", "Score the plugins against the simulator's truth",
     "config set vary trials frames warm-up metric output force shard merge jobs ", 0, MAX_OPERANDS,
     run_sweep},
    {"bench", "",
     "Time each stage beside a reference. The groups are link, lte, diffuse, nr, wifi, detectors, "
     "music and scale",
     "only ", 0, 0, run_bench},
    {"plugins", "[NAME]", "List the plugins, or one plugin's parameters", "config set verify ", 0,
     1, run_plugins},
    {"check", "-c FILE", "Validate a configuration", "config set keys ", 0, 0, run_check},
    {"keygen", "NAME",
     "Make a key pair for an encrypted link. A capture takes secret_key_file and allowed_clients, "
     "and a host secret_key_file and server_key",
     "force ", 1, 1, run_keygen},
};

static void print_usage(FILE *to)
{
    fputs("usage: fadescope COMMAND [OPTIONS]\n\n"
          "Shows a radio channel's delay spread, coherence bandwidth, direction and Doppler.\n\n",
          to);
    for (size_t i = 0; i < FADE_COUNT(commands); i++) {
        fprintf(to, "  %-10s %.*s\n", commands[i].name, (int)strcspn(commands[i].help, "."),
                commands[i].help);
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
