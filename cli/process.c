#include "process.h"

#include "loader/child.h"
#include "pipeline/worker.h"
#include "runner/blas.h"
#include "runner/runner.h"
#include "runner/serve.h"

#include <cblas.h>
#include <errno.h>
#include <fadescope/text.h>
#include <limits.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static atomic_bool stopping, reloading, hangup_reloads;
static void (*_Atomic restore_terminal)(void);
static int n_terminals;
static bool under_nohup;

bool stop_requested(void)
{
    return stopping;
}

void request_stop(void)
{
    stopping = true;
}

void reload_on_hangup(void)
{
    hangup_reloads = true;
}

bool take_reload_request(void)
{
    return atomic_exchange(&reloading, false);
}

void on_sudden_exit(void (*restore)(void))
{
    restore_terminal = restore;
}

static void put(const char *text)
{
    if (write(STDERR_FILENO, text, strlen(text)) < 0) {
        return;
    }
}

/* A name comes from a file, and must not reach the terminal as control codes. */
static void put_name(const char *name)
{
    for (; *name; name++) {
        put((const char[]){(char)(*name >= ' ' && *name < 0x7f ? *name : '?'), '\0'});
    }
}

static void die(int number)
{
    void (*restore)(void) = restore_terminal;
    if (restore) {
        restore();
    }
    if (number != SIGINT && number != SIGTERM && number != SIGQUIT) {
        const char *plugin = running_plugin();
        put(plugin ? "fadescope: crashed inside the plugin " : "fadescope: crashed");
        put_name(plugin ? plugin : "");
        put("\n");
    }
    signal(number, SIG_DFL);
    raise(number);
}

/* A plugin that hangs on the command's own thread would keep it from ever seeing the request to
 * stop. An isolated one is killed sooner than this. */
static void watch_for_hang(int number)
{
    enum { PATIENCE_S = 3 };
    static atomic_uint n_ended_before, n_still;
    uint32_t n_ended = 0;
    const bool is_pending = inline_work_is_pending(&n_ended);
    n_still = is_pending && atomic_exchange(&n_ended_before, n_ended) == n_ended ? n_still + 1 : 0;
    if (n_still >= PATIENCE_S) {
        put("fadescope: a plugin does not return, so the outputs end where they are\n");
        die(SIGTERM);
    }
    if (!is_pending && n_ended == 0) {
        return; /* so that no alarm disturbs a command whose plugins have threads */
    }
    if (number != SIGALRM) {
        sigaction(SIGALRM,
                  &(struct sigaction){.sa_handler = watch_for_hang, .sa_flags = SA_RESTART}, NULL);
    }
    alarm(1);
}

static int count_terminals(void)
{
    return isatty(STDIN_FILENO) + isatty(STDOUT_FILENO) + isatty(STDERR_FILENO);
}

static void interrupt(int number)
{
    const int saved_errno = errno;
    if (number == SIGHUP && (under_nohup || (hangup_reloads && count_terminals() >= n_terminals))) {
        reloading = true;
    } else if (!atomic_exchange(&stopping, true)) {
        watch_for_hang(number);
    } else if (number == SIGINT) {
        die(number);
    }
    errno = saved_errno;
}

const char *program_path(void)
{
    static char path[PATH_MAX];
    return path[0] || readlink("/proc/self/exe", path, sizeof path - 1) > 0 ? path : "fadescope";
}

/* While the dashboard has the terminal, the line goes to its log instead. */
static bool print_for_plugin(const char *plugin, const char *line)
{
    if (restore_terminal) {
        return false;
    }
    char text[512], plain[512];
    snprintf(text, sizeof text, "%s: %s", plugin, line);
    fade_text_printable(plain, sizeof plain, text);
    /* Not through stderr, whose lock a stalled reader would keep from the other threads. */
    dprintf(STDERR_FILENO, "%s\n", plain);
    return true;
}

static cpu_set_t usable_cores;
static bool is_held_to_one_core;

/* OpenBLAS starts a thread for each usable core before main, and they only get in the plugins' way.
 * Until then it is shown one core. This runs before any library has started, when the environment
 * cannot be changed yet. */
static void hold_to_one_core(int argc, char **argv, char **environment)
{
    (void)argc, (void)argv;
    static const char asked[] = "OPENBLAS_NUM_THREADS=";
    for (; *environment; environment++) {
        if (strncmp(*environment, asked, sizeof asked - 1) == 0) {
            return;
        }
    }
    const int core = sched_getcpu();
    if (core >= 0 && sched_getaffinity(0, sizeof usable_cores, &usable_cores) == 0) {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET((size_t)core, &one);
        is_held_to_one_core = sched_setaffinity(0, sizeof one, &one) == 0;
    }
}
__attribute__((section(".preinit_array"),
               used)) static void (*const before_libraries)(int, char **,
                                                            char **) = hold_to_one_core;

/* Where that has not worked, the program starts again with the variable set. So it does under a
 * limit on memory, where the threads may never get their buffers, and then never end. */
static void keep_blas_to_one_thread(char **argv, bool is_limited)
{
    if (is_held_to_one_core) {
        sched_setaffinity(0, sizeof usable_cores, &usable_cores);
    }
    const char *threads = getenv("OPENBLAS_NUM_THREADS");
    if ((!threads || (is_limited && strcmp(threads, "1") != 0)) &&
        setenv("OPENBLAS_NUM_THREADS", "1", 1) == 0 && openblas_get_num_threads() > 1) {
        execv(program_path(), argv);
    }
}

void process_prepare(char **argv)
{
    const bool is_limited = address_space_is_limited();
    keep_blas_to_one_thread(argv, is_limited);
    /* Or each large message is mapped, faulted in and unmapped again. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 128 << 20);
    mallopt(M_TOP_PAD, is_limited ? 1 << 20 : 16 << 20);
    /* Each further heap would keep its own holes, which malloc_trim does not reach, and reserve 64
     * MB of addresses. No hot loop allocates. */
    mallopt(M_ARENA_MAX, 1);
    if (strcmp(argv[1], CHILD_ARGUMENT) == 0 && argv[2] && argv[3]) {
        exit(serve_plugin(argv[2], strcmp(argv[3], "copy") == 0));
    }
    /* This link stays good when the program is rebuilt or upgraded while it runs. */
    set_host_process(&(host_process){"/proc/self/exe", stop_requested, print_for_plugin});
    /* If it was left ignored, a child's exit status would be lost. */
    signal(SIGCHLD, SIG_DFL);

    /* With `threads: 1` a plugin runs here, and must be named even if it overflows the stack. */
    static char signal_stack[1 << 16];
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);

    n_terminals = count_terminals();
    under_nohup = signal(SIGHUP, SIG_IGN) == SIG_IGN;
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    const int gentle[] = {SIGINT, SIGTERM, SIGHUP},
              fatal[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGQUIT};
    for (size_t i = 0; i < FADE_COUNT(gentle); i++) {
        sigaction(gentle[i], &(struct sigaction){.sa_handler = interrupt, .sa_flags = SA_RESTART},
                  NULL);
    }
    for (size_t i = 0; i < FADE_COUNT(fatal); i++) {
        sigaction(fatal[i],
                  &(struct sigaction){.sa_handler = die, .sa_flags = SA_ONSTACK | SA_NODEFER},
                  NULL);
    }
}
