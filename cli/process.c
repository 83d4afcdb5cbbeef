#include "process.h"

#include "runner/runner.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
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

static int count_terminals(void)
{
    return isatty(STDIN_FILENO) + isatty(STDOUT_FILENO) + isatty(STDERR_FILENO);
}

static void interrupt(int number)
{
    const int saved_errno = errno;
    if (number == SIGHUP && (under_nohup || (hangup_reloads && count_terminals() >= n_terminals))) {
        reloading = true;
    } else if (atomic_exchange(&stopping, true) && number == SIGINT) {
        die(number);
    }
    errno = saved_errno;
}

const char *program_path(void)
{
    static char path[PATH_MAX];
    return path[0] || readlink("/proc/self/exe", path, sizeof path - 1) > 0 ? path : "fadescope";
}

void process_prepare(char **argv)
{
    /* OpenBLAS starts its threads before main, and they only get in the plugins' way. */
    if (!getenv("OPENBLAS_NUM_THREADS") && setenv("OPENBLAS_NUM_THREADS", "1", 1) == 0) {
        execv(program_path(), argv);
    }
    /* Or each large message is mapped, faulted in and unmapped again. */
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 128 << 20);
    mallopt(M_TOP_PAD, 16 << 20);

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
