#include "gnuplot.h"

#include <fadescope/text.h>

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Single quotes keep backquotes and macros from being expanded. */
void gnuplot_write_text(FILE *script, const char *text)
{
    char plain[256];
    fade_text_printable(plain, sizeof plain, text);
    fputc('\'', script);
    for (const char *c = plain; *c; c++) {
        fprintf(script, *c == '\'' ? "'%c" : "%c", *c == '`' || *c == '@' || *c == '"' ? '?' : *c);
    }
    fputc('\'', script);
}

fade_status gnuplot_run(FILE *script, const char *path, fade_error *err)
{
    posix_spawn_file_actions_t actions;
    pid_t child = 0;
    int status = 0;
    rewind(script);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(script), STDIN_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, path, O_WRONLY | O_CREAT | O_TRUNC,
                                     0666);
    const int refusal =
        posix_spawnp(&child, "gnuplot", &actions, NULL,
                     (char *const[]){"gnuplot", "--default-settings", NULL}, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (refusal == 0 && waitpid(child, &status, 0) == child && status == 0) {
        return FADE_OK;
    }
    unlink(path);
    return fade_error_set(err, refusal == ENOENT ? FADE_ERR_UNSUPPORTED : FADE_ERR_IO,
                          "no picture: %s",
                          refusal == ENOENT ? "it needs gnuplot (Debian: gnuplot-nox)"
                          : refusal         ? strerror(refusal)
                                            : "gnuplot failed");
}
