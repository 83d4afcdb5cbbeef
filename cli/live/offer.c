#include "offer.h"
#include "host.h"
#include "process.h"

#include "system/labels.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_OFFERED = 20, POLL_MS = 100 };

static void exec_scan(const arguments *args)
{
    const char *argv[10] = {program_path(), "scan", "--json", "--radio", args->radio};
    char rate[48], gain[48];
    size_t n = 5;
    snprintf(rate, sizeof rate, "--rate=%.17g", args->rate_hz);
    snprintf(gain, sizeof gain, "--gain=%.17g", args->gain_db);
    if (args->band) {
        argv[n++] = "--band";
        argv[n++] = args->band;
    }
    if (!isnan(args->rate_hz)) {
        argv[n++] = rate;
    }
    if (!isnan(args->gain_db)) {
        argv[n++] = gain;
    }
    execv(argv[0], (char *const *)argv);
}

static bool await_input(int fd)
{
    while (!stop_requested() && poll(&(struct pollfd){fd, POLLIN, 0}, 1, POLL_MS) <= 0) {
    }
    return !stop_requested();
}

static void collect(FILE *lines, json_t *found)
{
    char *line = NULL;
    size_t size = 0;
    while (getline(&line, &size, lines) > 0) {
        json_t *event = json_loads(line, 0, NULL);
        if (strcmp(json_text_at(event, "event"), "found") == 0) {
            json_array_append(found, event);
        }
        json_decref(event);
    }
    free(line);
}

/* In a process of its own, so that the radio is free again and no driver stays in the host. It
 * lists the strongest first, and shows its own progress and errors. */
static exit_status scan(const arguments *args, json_t *found)
{
    int ends[2], status = 0;
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        if (dup2(ends[1], STDOUT_FILENO) >= 0) {
            exec_scan(args);
        }
        _exit(EXIT_FAILED);
    }
    if (child < 0) {
        say("cannot start the scan: %s", strerror(errno));
        return EXIT_FAILED;
    }
    close(ends[1]);
    FILE *lines = await_input(ends[0]) ? fdopen(ends[0], "r") : NULL;
    if (lines) {
        collect(lines, found);
        fclose(lines);
    } else {
        kill(child, SIGTERM);
        close(ends[0]);
    }
    while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
    }
    if (WIFSIGNALED(status) && !stop_requested()) {
        say("the scan ended with signal %d", WTERMSIG(status));
    }
    return WIFEXITED(status) ? (exit_status)WEXITSTATUS(status) : EXIT_FAILED;
}

/* Its place in the list, or `count` for none. */
static size_t ask(const json_t *found, size_t count)
{
    printf("%3s %12s  %-6s %-20s %11s\n", "", "MHz", "Signal", "Transmitter", "Power");
    for (size_t i = 0; i < count; i++) {
        const json_t *event = json_array_get(found, i);
        printf("%3zu %12.4f  %-6s %-20s %11s\n", i + 1, json_number_at(event, "frequency_hz") / 1e6,
               json_text_at(event, "waveform"), json_text_at(event, "transmitter"),
               format_plain("%.1f dBFS", json_number_at(event, "pilot_power_dbfs")).text);
    }
    for (char answer[64], *end = NULL;;) {
        printf("Watch which? Enter takes the first, and q quits: ");
        fflush(stdout);
        if (!await_input(STDIN_FILENO) || !fgets(answer, sizeof answer, stdin) ||
            answer[0] == 'q') {
            return count;
        }
        const long number = strtol(answer, &end, 10);
        if (!end[strspn(end, " \r\n")] &&
            (end == answer || (number >= 1 && (size_t)number <= count))) {
            return end == answer ? 0 : (size_t)number - 1;
        }
    }
}

exit_status offer_transmitters(const arguments *args, json_t **chosen)
{
    json_t *found = json_array();
    const exit_status outcome = scan(args, found);
    const size_t count =
        json_array_size(found) < MOST_OFFERED ? json_array_size(found) : MOST_OFFERED;
    *chosen = NULL;
    if (outcome == EXIT_DONE && count && !stop_requested()) {
        const size_t place = wants_dashboard(args) && isatty(STDIN_FILENO) ? ask(found, count) : 0;
        *chosen = place < count ? json_incref(json_array_get(found, place)) : NULL;
    }
    if (*chosen) {
        say("watching %s; to skip the scan next time: %s", json_text_at(*chosen, "transmitter"),
            json_text_at(*chosen, "watch"));
    }
    json_decref(found);
    return outcome;
}
