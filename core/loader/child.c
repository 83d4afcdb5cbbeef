#include "child.h"
#include "places.h"
#include "spawn.h"

#include "system/clock.h"

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* How often the limits are checked. A leak grows by a few hundred MB in that time. */
#define TICK_S 0.1
/* What a call still gets once the host has been asked to stop. */
#define STOPPING_DEADLINE_S 2.0
/* For a child to flush its files, or to print where it was stuck. */
#define ENDING_S 0.5

/* A longer line is broken, to fit a warning. A pipe holds 64 KiB. */
enum { LINE_SIZE = 400, PIPE_BYTES = 64 << 10 };

struct child {
    spawned process;
    const char *name;
    const child_options *options;
    int64_t memory_bytes;
    uint32_t serial;
    bool is_starting, is_idle, has_output;
    double cpu_s, weighed_s;
    fade_error end; /* FADE_OK while it lives */
    size_t line_length;
    char line[LINE_SIZE], last_line[LINE_SIZE];
    char packet[sizeof(child_reply) + PROTOCOL_MAX_TEXT + 2];
};

static host_process host;

void set_host_process(const host_process *process)
{
    host = *process;
}

bool host_is_stopping(void)
{
    return host.stop_requested && host.stop_requested();
}

static void end_line(child *c, const fade_log *log)
{
    if (c->line_length == 0) {
        return;
    }
    c->line[c->line_length] = '\0';
    c->line_length = 0;
    memcpy(c->last_line, c->line, sizeof c->line);
    if (c->name && !(host.print && host.print(c->name, c->line))) {
        fade_warn(log, "%s", c->line);
    }
}

/* Reads no more than the pipe held, so that endless printing cannot hold off the deadline. */
static void pass_output(child *c, const fade_log *log)
{
    char bytes[4096];
    ssize_t count = 1;
    for (size_t total = 0; c->has_output && count > 0 && total < PIPE_BYTES;
         total += sizeof bytes) {
        count = read(c->process.output, bytes, sizeof bytes);
        c->has_output = count != 0;
        for (ssize_t i = 0; i < count; i++) {
            const bool ends = bytes[i] == '\n' || bytes[i] == '\r' || bytes[i] == '\0';
            if (!ends) {
                c->line[c->line_length++] = (char)(bytes[i] == '\t' ? ' ' : bytes[i]);
            }
            if (ends || c->line_length == LINE_SIZE - 1) {
                end_line(c, log);
            }
        }
    }
}

/* It stays a zombie, so that its number cannot pass to another process before bury(). */
static bool has_ended(const child *c)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)c->process.pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
           info.si_pid != 0;
}

static bool ends_soon(child *c, const fade_log *log)
{
    const double deadline_s = now_s() + ENDING_S;
    while (!has_ended(c) && now_s() < deadline_s) {
        pass_output(c, log);
        sleep_s(1e-3);
    }
    return has_ended(c);
}

/* Kills it and whatever it started, and returns its wait status. */
static int bury(child *c, const fade_log *log)
{
    int status = 0;
    kill(-c->process.pid, SIGKILL);
    while (waitpid(c->process.pid, &status, 0) < 0 && errno == EINTR) {
    }
    pass_output(c, log);
    end_line(c, log);
    close(c->process.socket);
    close(c->process.output);
    close(c->process.lifeline);
    return status;
}

static void note_death(child *c, const fade_log *log)
{
    const bool ended = ends_soon(c, log);
    const int status = bury(c, log), number = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (!ended) {
        fade_error_set(&c->end, FADE_ERR_IO, "it closed its connection to the host");
    } else if (number == SIGKILL) {
        fade_error_set(&c->end, FADE_ERR_IO,
                       "it was killed (signal %d), perhaps because memory ran out", number);
    } else if (number) {
        fade_error_set(&c->end, FADE_ERR_IO, "it crashed: %s (signal %d)", strsignal(number),
                       number);
    } else {
        fade_error_set(&c->end, FADE_ERR_IO, "it exited with status %d%s%s", WEXITSTATUS(status),
                       c->last_line[0] ? ", after: " : "", c->last_line);
    }
}

/* Python answers SIGTERM with a traceback. */
static void end_overdue(child *c, const fade_log *log, double waited_s)
{
    kill(c->process.pid, SIGTERM);
    ends_soon(c, log);
    bury(c, log);
    if (host_is_stopping()) {
        fade_error_set(&c->end, FADE_ERR_IO, "it had not returned when the host was stopped");
    } else {
        fade_error_set(&c->end, FADE_ERR_IO,
                       "it did not %s within %g s; if it is only slow, raise its deadline_s",
                       c->is_starting ? "start" : "return", waited_s);
    }
}

static void check_health(child *c, const fade_log *log)
{
    if (has_ended(c)) {
        note_death(c, log);
    } else if (resident_bytes(c->process.pid) > c->memory_bytes) {
        bury(c, log);
        fade_error_set(&c->end, FADE_ERR_NOMEM,
                       "it took over %.0f MB of memory; if it needs that, raise its memory_bytes",
                       (double)c->memory_bytes / 1e6);
    }
}

/* The reply's text, or NULL when it has not come. */
static const char *take_packet(child *c, const fade_log *log, child_reply *reply)
{
    const ssize_t size = recv(c->process.socket, c->packet, sizeof c->packet - 1, 0);
    if (size < 0 && (errno == EAGAIN || errno == EINTR)) {
        return NULL;
    }
    if (size <= 0) {
        note_death(c, log);
        return NULL;
    }
    const char *text = reply_parse(c->packet, (size_t)size, c->serial, reply);
    if (!text) {
        bury(c, log);
        fade_error_set(&c->end, FADE_ERR_FORMAT,
                       "it sent the host a broken message; it must leave descriptor %d alone",
                       CHILD_SOCKET);
    } else if (reply->status == REPLY_WARNING) {
        fade_warn(log, "%s", text);
        return NULL;
    }
    return text;
}

static const char *await_reply(child *c, const fade_log *log, child_reply *reply)
{
    const double deadline_s = fmax(c->options->deadline_s, c->is_starting ? START_DEADLINE_S : 0);
    const char *text = NULL;
    double waited_s = 0, stopping_s = 0, before_s = now_s();
    while (!text && c->end.code == FADE_OK) {
        /* In this order, whatever was printed before the reply is seen with it. */
        struct pollfd ready[] = {{c->process.socket, POLLIN, 0},
                                 {c->has_output ? c->process.output : -1, POLLIN, 0}};
        poll(ready, FADE_COUNT(ready), (int)(TICK_S * 1e3));
        if (ready[1].revents) {
            pass_output(c, log);
        }
        text = ready[0].revents ? take_packet(c, log, reply) : NULL;
        /* Time that the host itself spent suspended is not held against the plugin. */
        const double now = now_s(), step_s = fmin(now - before_s, 2 * TICK_S);
        before_s = now;
        waited_s += step_s;
        stopping_s += host_is_stopping() ? step_s : 0;
        if (c->end.code == FADE_OK && !text &&
            (waited_s > deadline_s || stopping_s > STOPPING_DEADLINE_S)) {
            end_overdue(c, log, deadline_s);
        } else if (c->end.code == FADE_OK && now > c->weighed_s + TICK_S) {
            c->weighed_s = now;
            check_health(c, log);
        }
    }
    end_line(c, log);
    return text;
}

fade_status child_await(child *c, const fade_log *log, child_answer *answer, fade_error *err)
{
    child_reply reply = {0};
    const char *text = await_reply(c, log, &reply);
    if (!text) {
        *answer = (child_answer){.is_fault = true, .text = c->end.message};
        return fade_error_set(err, c->end.code, "%s", c->end.message);
    }
    *answer = (child_answer){reply.lag, fmax(reply.cpu_s - c->cpu_s, 0),
                             reply.status == REPLY_FAULT, text};
    c->cpu_s = reply.cpu_s;
    c->is_idle = true;
    const fade_status status = answer->is_fault ? FADE_ERR_NUMERIC : (fade_status)reply.status;
    return status == FADE_OK ? FADE_OK : fade_error_set(err, status, "%s", text);
}

/* A request that cannot be sent shows as the child's death, or else at the deadline. */
void child_send(child *c, child_request request, const char *text, int fd)
{
    if (c->end.code == FADE_OK) {
        request.serial = ++c->serial;
        c->is_starting = request.call <= CALL_CREATE;
        c->is_idle = false;
        c->last_line[0] = '\0';
        packet_send(c->process.socket, &request, sizeof request, text, fd);
    }
}

static int spawn_for(const char *path, const child_options *options, spawned *process)
{
    char found[PLACE_SIZE];
    if (options->python) {
        find_place(PLACE_PYTHON, found);
        /* It leaves no __pycache__, and what it prints is not held back. */
        return spawn_child((const char *[]){options->python, "-B", "-u", found, path, NULL},
                           process);
    }
    const char *program = host.program                       ? host.program
                          : find_place(PLACE_PROGRAM, found) ? found
                                                             : "fadescope";
    return spawn_child((const char *[]){program, CHILD_ARGUMENT, path,
                                        options->private_copy ? "copy" : "direct", NULL},
                       process);
}

child *child_start(const char *path, const char *name, const child_options *options,
                   fade_error *err)
{
    child *c = calloc(1, sizeof *c);
    const int error = c ? spawn_for(path, options, &c->process) : ENOMEM;
    if (error) {
        free(c);
        if (options->python) {
            fade_error_set(err, FADE_ERR_IO,
                           "cannot start %s: %s; name a Python with NumPy in its entry's `python`, "
                           "or in FADESCOPE_PYTHON",
                           options->python, strerror(error));
        } else {
            fade_error_set(err, FADE_ERR_IO, "cannot start a process for it: %s", strerror(error));
        }
        return NULL;
    }
    c->name = name;
    c->options = options;
    c->has_output = true;
    c->memory_bytes = options->memory_bytes > 0
                          ? options->memory_bytes
                          : (int64_t)sysconf(_SC_PHYS_PAGES) / 2 * sysconf(_SC_PAGESIZE);
    child_send(c, (child_request){.call = CALL_DESCRIBE, .wanted = PROTOCOL_VERSION}, NULL, -1);
    return c;
}

void child_stop(child *c)
{
    if (c && c->end.code == FADE_OK) {
        shutdown(c->process.socket, SHUT_WR);
        if (c->is_idle) {
            ends_soon(c, NULL);
        }
        bury(c, NULL);
    }
    free(c);
}

pid_t child_pid(const child *c)
{
    return c->end.code == FADE_OK ? c->process.pid : 0;
}
