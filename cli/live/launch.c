#include "launch.h"
#include "commands.h"
#include "host.h"
#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct {
    char folder[64], config[96], log[96], samples[96], control[96];
    char bind[160], control_bind[160], connect[160], connect_control[160];
} workplace;

static bool prepare(workplace *w, const launch_request *request)
{
    const char *base = getenv("TMPDIR");
    /* A socket's path has to be short, and is written between quotes. */
    snprintf(w->folder, sizeof w->folder, "%s/fadescope-XXXXXX",
             base && *base && strlen(base) < 40 && !strchr(base, '\'') ? base : "/tmp");
    if (!mkdtemp(w->folder)) {
        return false;
    }
    snprintf(w->log, sizeof w->log, "%s/capture.log", w->folder);
    snprintf(w->samples, sizeof w->samples, "%s/iq", w->folder);
    snprintf(w->control, sizeof w->control, "%s/control", w->folder);
    snprintf(w->bind, sizeof w->bind, "capture.bind='ipc://%s'", w->samples);
    snprintf(w->connect, sizeof w->connect, "input.connect='ipc://%s'", w->samples);
    snprintf(w->control_bind, sizeof w->control_bind, "capture.control_bind='ipc://%s'",
             w->control);
    snprintf(w->connect_control, sizeof w->connect_control, "input.control='ipc://%s'", w->control);
    if (!request->text) {
        return true;
    }
    snprintf(w->config, sizeof w->config, "%s/%s.yaml", w->folder, request->name);
    FILE *file = fopen(w->config, "we");
    const bool written = file && fputs(request->text, file) >= 0;
    return file && fclose(file) == 0 && written;
}

static volatile sig_atomic_t capture_pid, capture_failed;

static bool has_failed(void)
{
    return capture_failed;
}

/* With no capture there is nothing to wait for, and its message has to be seen. */
static void stop_on_failure(int number, siginfo_t *child, void *context)
{
    (void)number, (void)context;
    if (child->si_pid == capture_pid &&
        (child->si_code != CLD_EXITED || child->si_status != EXIT_DONE)) {
        capture_failed = true;
        request_stop();
    }
}

static void exec_capture(const arguments *args, bool stays)
{
    static const char *argv[12 + 2 * MAX_SETS + MAX_OPERANDS];
    char start[48], speed[48];
    size_t n = 0;
    argv[n++] = program_path();
    argv[n++] = "capture";
    argv[n++] = "--quiet";
    if (stays) {
        argv[n++] = "--stay";
    }
    if (args->config) {
        argv[n++] = "-c";
        argv[n++] = args->config;
    }
    if (!isnan(args->start_s)) {
        snprintf(start, sizeof start, "--start=%.17g", args->start_s);
        argv[n++] = start;
    }
    if (!isnan(args->speed)) {
        snprintf(speed, sizeof speed, "--speed=%.17g", args->speed);
        argv[n++] = speed;
    }
    for (size_t i = 0; i < args->n_sets; i++) {
        argv[n++] = "--set";
        argv[n++] = args->sets[i];
    }
    argv[n++] = "--";
    memcpy(argv + n, args->operands, args->n_operands * sizeof *argv);
    execv(argv[0], (char *const *)argv);
}

static pid_t start_capture(const arguments *args, int log)
{
    const bool stays = wants_dashboard(args);
    sigset_t child_ends, before;
    sigemptyset(&child_ends);
    sigaddset(&child_ends, SIGCHLD);
    sigaction(SIGCHLD,
              &(struct sigaction){.sa_sigaction = stop_on_failure,
                                  .sa_flags = SA_SIGINFO | SA_NOCLDSTOP | SA_RESTART},
              NULL);
    /* It may fail before we know its number. */
    pthread_sigmask(SIG_BLOCK, &child_ends, &before);
    const pid_t parent = getpid(), child = fork();
    capture_pid = child;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (child == 0) {
        /* It ends with us, even if we are killed. */
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        if (getppid() == parent && dup2(log, STDERR_FILENO) >= 0 && dup2(log, STDOUT_FILENO) >= 0) {
            exec_capture(args, stays);
        }
        _exit(EXIT_FAILED);
    }
    return child;
}

static exit_status stop_capture(pid_t child, FILE *log, bool has_echoed)
{
    int status = 0;
    kill(child, SIGTERM);
    kill(child, SIGCONT);
    waitpid(child, &status, 0);
    if (WIFEXITED(status) ? WEXITSTATUS(status) == 0 : WTERMSIG(status) == SIGTERM) {
        return EXIT_DONE;
    }
    char line[1024];
    const long n_echoed = has_echoed ? ftell(log) : 0;
    rewind(log);
    while (fgets(line, sizeof line, log)) {
        if (ftell(log) > n_echoed || strncmp(line, OWN_PREFIX, strlen(OWN_PREFIX)) != 0) {
            fputs(line, stderr);
        }
    }
    if (WIFSIGNALED(status)) {
        say("the capture ended with signal %d", WTERMSIG(status));
    }
    return WIFEXITED(status) && WEXITSTATUS(status) == EXIT_USAGE ? EXIT_USAGE : EXIT_FAILED;
}

static exit_status run_both(const arguments *args, const char *log_path, const char *caption)
{
    const int log = open(log_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    own_capture own = {caption, log >= 0 ? fopen(log_path, "re") : NULL, has_failed};
    const pid_t child = own.log ? start_capture(args, log) : -1;
    exit_status outcome = EXIT_FAILED;
    if (child < 0) {
        say("cannot start the capture: %s", strerror(errno));
    } else {
        outcome = run_live(args, &own);
        const exit_status capture = stop_capture(child, own.log, !wants_dashboard(args));
        outcome = capture == EXIT_DONE ? outcome : capture;
    }
    if (own.log) {
        fclose(own.log);
    }
    if (log >= 0) {
        close(log);
    }
    return outcome;
}

static exit_status play(const workplace *w, const arguments *given, const launch_request *request)
{
    static arguments args;
    args = *given;
    args.config = request->text ? w->config : args.config;
    args.n_sets = 0;
    for (size_t i = 0; i < FADE_COUNT(request->sets) && request->sets[i]; i++) {
        args.sets[args.n_sets++] = request->sets[i];
    }
    memcpy(args.sets + args.n_sets, given->sets, given->n_sets * sizeof *args.sets);
    args.n_sets += given->n_sets;
    const char *const link[] = {w->bind, w->control_bind, w->connect, w->connect_control};
    memcpy(args.sets + args.n_sets, link, sizeof link);
    args.n_sets += FADE_COUNT(link);
    /* Mistakes in --set should show before the screen is taken over. */
    fade_error err = {0};
    return check_configuration(&args, false, &err) == FADE_OK
               ? run_both(&args, w->log, request->caption)
               : fail(&err);
}

exit_status launch(const arguments *args, const launch_request *request)
{
    static workplace w;
    const bool ready = prepare(&w, request);
    if (!ready) {
        say("cannot write in %s: %s", w.folder, strerror(errno));
    }
    const exit_status outcome = ready ? play(&w, args, request) : EXIT_FAILED;
    unlink(w.config);
    unlink(w.log);
    unlink(w.samples);
    unlink(w.control);
    rmdir(w.folder);
    return outcome;
}
