/* A real capture process and a real host, joined by a socket in a private folder. */
#include "commands.h"
#include "live/host.h"
#include "process.h"
#include "scenes.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct {
    const char *name, *text;
} demo_scene;

static const demo_scene scenes[] = {DEMO_SCENES};

typedef struct {
    char folder[64], config[96], log[96], socket[96];
    char bind[160], connect[160], caption[128];
} stage_set;

static const demo_scene *find_scene(const char *name)
{
    suggestion near = {.typed = name};
    for (size_t i = 0; i < FADE_COUNT(scenes); i++) {
        if (strcasecmp(name, scenes[i].name) == 0) {
            return &scenes[i];
        }
        suggestion_offer(&near, scenes[i].name);
    }
    say("no scene '%s'; did you mean '%s'? `fadescope demo --list` names them", name, near.best);
    return NULL;
}

/* A scene's first line is a comment that says what it shows. */
static const char *caption_of(const demo_scene *scene, char caption[128])
{
    snprintf(caption, 128, "%.*s", (int)strcspn(scene->text + 2, "\n"), scene->text + 2);
    return caption;
}

static bool prepare(stage_set *s, const demo_scene *scene)
{
    const char *base = getenv("TMPDIR");
    /* A socket's path has to be short. */
    snprintf(s->folder, sizeof s->folder, "%s/fadescope-XXXXXX",
             base && *base && strlen(base) < 40 ? base : "/tmp");
    if (!mkdtemp(s->folder)) {
        return false;
    }
    snprintf(s->config, sizeof s->config, "%s/%s.yaml", s->folder, scene->name);
    snprintf(s->log, sizeof s->log, "%s/capture.log", s->folder);
    snprintf(s->socket, sizeof s->socket, "%s/iq", s->folder);
    snprintf(s->bind, sizeof s->bind, "capture.bind='ipc://%s'", s->socket);
    snprintf(s->connect, sizeof s->connect, "input.connect='ipc://%s'", s->socket);
    caption_of(scene, s->caption);
    FILE *file = fopen(s->config, "we");
    const bool written = file && fputs(scene->text, file) >= 0;
    return file && fclose(file) == 0 && written;
}

static volatile sig_atomic_t capture_pid;

/* With no capture there is nothing to wait for, and its message has to be seen. */
static void stop_on_failure(int number, siginfo_t *child, void *context)
{
    (void)number, (void)context;
    if (child->si_pid == capture_pid &&
        (child->si_code != CLD_EXITED || child->si_status != EXIT_DONE)) {
        request_stop();
    }
}

static pid_t start_capture(const stage_set *s, const arguments *args)
{
    const char *argv[4 + 2 * MAX_SETS + 1] = {program_path(), "capture", "-c", s->config};
    for (size_t i = 0; i < args->n_sets; i++) {
        argv[4 + 2 * i] = "--set";
        argv[5 + 2 * i] = args->sets[i];
    }
    sigaction(SIGCHLD,
              &(struct sigaction){.sa_sigaction = stop_on_failure,
                                  .sa_flags = SA_SIGINFO | SA_NOCLDSTOP | SA_RESTART},
              NULL);
    const pid_t parent = getpid(), child = fork();
    if (child == 0) {
        /* It ends with us, even if we are killed. */
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        const int log = open(s->log, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        if (getppid() == parent && log >= 0 && dup2(log, STDERR_FILENO) >= 0 &&
            dup2(log, STDOUT_FILENO) >= 0) {
            execv(argv[0], (char *const *)argv);
        }
        _exit(EXIT_FAILED);
    }
    capture_pid = child;
    return child;
}

static exit_status stop_capture(const stage_set *s, pid_t child)
{
    int status = 0;
    kill(child, SIGTERM);
    kill(child, SIGCONT);
    waitpid(child, &status, 0);
    const bool clean = WIFEXITED(status) ? WEXITSTATUS(status) == 0 : WTERMSIG(status) == SIGTERM;
    char line[1024];
    FILE *log = clean ? NULL : fopen(s->log, "re");
    while (log && fgets(line, sizeof line, log)) {
        fputs(line, stderr);
    }
    if (log) {
        fclose(log);
    }
    if (!clean && WIFSIGNALED(status)) {
        say("the capture ended with signal %d", WTERMSIG(status));
    }
    return clean ? EXIT_DONE : EXIT_FAILED;
}

static exit_status play(const stage_set *s, const arguments *given)
{
    arguments args = *given;
    args.config = s->config;
    args.sets[args.n_sets++] = s->bind;
    args.sets[args.n_sets++] = s->connect;
    /* Mistakes in --set should show before the screen is taken over. */
    fade_error err = {0};
    if (check_configuration(&args, false, &err) != FADE_OK) {
        return fail(&err);
    }
    const pid_t child = start_capture(s, &args);
    if (child < 0) {
        say("cannot start the capture: %s", strerror(errno));
        return EXIT_FAILED;
    }
    const exit_status outcome = run_captioned(&args, s->caption), capture = stop_capture(s, child);
    return capture == EXIT_DONE ? outcome : capture;
}

exit_status run_demo(const arguments *args)
{
    for (size_t i = 0; args->list && i < FADE_COUNT(scenes); i++) {
        char caption[128];
        printf("%-11s %s\n", scenes[i].name, caption_of(&scenes[i], caption));
    }
    const demo_scene *scene =
        args->list ? NULL : find_scene(args->n_operands ? args->operands[0] : scenes->name);
    if (!scene) {
        return args->list ? EXIT_DONE : EXIT_USAGE;
    }
    stage_set s = {0};
    const bool ready = prepare(&s, scene);
    if (!ready) {
        say("cannot write in %s: %s", s.folder, strerror(errno));
    }
    const exit_status outcome = ready ? play(&s, args) : EXIT_FAILED;
    unlink(s.config);
    unlink(s.log);
    unlink(s.socket);
    rmdir(s.folder);
    return outcome;
}
