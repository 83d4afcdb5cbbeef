#include "commands.h"
#include "process.h"
#include "report/measure.h"

#include "output/report/folder.h"
#include "output/report/json_lines.h"
#include "system/parallel.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    const arguments *args;
    report_input *inputs;
    size_t n_inputs, n_threads;
    atomic_size_t n_done;
    atomic_bool lacks_memory;
} campaign;

/* A wildcard names both files of a SigMF pair. */
static bool is_data_of(const char *path, const char *other)
{
    const char *ending = strrchr(path, '.');
    char meta[PATH_MAX];
    return ending && strcmp(ending, ".sigmf-data") == 0 &&
           snprintf(meta, sizeof meta, "%.*s.sigmf-meta", (int)(ending - path), path) > 0 &&
           strcmp(meta, other) == 0;
}

/* A place that is named twice would count twice in the distributions. */
static void list_inputs(campaign *c)
{
    const char *const *paths = c->args->operands;
    for (size_t i = 0; i < c->args->n_operands; i++) {
        bool is_repeat = false;
        for (size_t k = 0; k < c->args->n_operands && !is_repeat; k++) {
            is_repeat =
                (k < i && strcmp(paths[i], paths[k]) == 0) || is_data_of(paths[i], paths[k]);
        }
        if (!is_repeat) {
            c->inputs[c->n_inputs++].path = paths[i];
        }
    }
}

/* Which keys are valid depends on the kind of input. A configuration that suits none is wrong. */
static settings *load_settings(const campaign *c, fade_error *err)
{
    settings *config = NULL;
    for (size_t i = 0; i < c->n_inputs && !config; i++) {
        config = args_settings_for(c->args, c->inputs[i].path, LOAD_PLUGINS, i ? NULL : err);
    }
    return config;
}

static void read_input(void *user, size_t index)
{
    campaign *c = user;
    report_input *in = &c->inputs[index];
    if (stop_requested()) {
        return;
    }
    if (!(is_json_lines(in->path) ? read_json_lines(in, &stderr_log, stop_requested)
                                  : measure_input(c->args, in, c->n_inputs < c->n_threads))) {
        c->lacks_memory = true;
    } else if (in->has_failed && in->first->error) {
        const bool is_named = strstr(in->first->error, in->path);
        say("%s%s%s", is_named ? "" : in->path, is_named ? "" : ": ", in->first->error);
    } else if (in->first->basis == BASIS_NONE && !stop_requested()) {
        say("%s: no signal", in->path);
    }
    const size_t n_done = ++c->n_done;
    if (isatty(STDERR_FILENO)) {
        /* The cursor goes back, so that the next message takes the line. */
        fprintf(stderr, "\033[K%zu of %zu files\r", n_done, c->n_inputs);
    }
}

static exit_status conclude(const campaign *c)
{
    size_t n_measured = 0, n_failed = 0;
    for (const report_input *in = c->inputs; in < c->inputs + c->n_inputs; in++) {
        n_failed += in->has_failed;
        n_measured += !in->has_failed && in->first && in->first->basis != BASIS_NONE;
    }
    say("wrote %s/index.html: %zu measured, %zu without a signal, %zu failed", c->args->output,
        n_measured, c->n_inputs - n_measured - n_failed, n_failed);
    return n_failed ? EXIT_FAILED : n_measured ? EXIT_DONE : EXIT_NO_SIGNAL;
}

static fade_status make_report(campaign *c, const settings *config, fade_error *err)
{
    const report_folder folder = {.path = c->args->output,
                                  .replaces = c->args->force,
                                  .given = {config, c->args->operands, c->args->n_operands},
                                  .n_threads = c->n_threads,
                                  .log = &stderr_log};
    if (report_prepare(&folder, err) != FADE_OK) {
        return err->code;
    }
    run_in_parallel(c->n_inputs, c->n_threads, read_input, c);
    if (stop_requested()) {
        return fade_error_set(err, FADE_ERR_IO, "interrupted; no report was written");
    }
    return c->lacks_memory ? fade_error_set(err, FADE_ERR_NOMEM, "no memory for the report")
                           : report_write(&folder, c->inputs, c->n_inputs, err);
}

exit_status run_report(const arguments *args)
{
    if (!args->output || !*args->output) {
        say("usage: fadescope report RECORDING... -o DIR");
        return EXIT_USAGE;
    }
    fade_error err = {FADE_ERR_NOMEM, "no memory for the report"};
    const double cores = fmax((double)sysconf(_SC_NPROCESSORS_ONLN), 1);
    campaign c = {.args = args,
                  .inputs = calloc(args->n_operands, sizeof *c.inputs),
                  .n_threads = (size_t)(isnan(args->jobs) ? cores : args->jobs)};
    if (!c.inputs) {
        return fail(&err);
    }
    list_inputs(&c);
    settings *config = load_settings(&c, &err);
    const exit_status status =
        config && make_report(&c, config, &err) == FADE_OK ? conclude(&c) : fail(&err);
    for (size_t i = 0; i < c.n_inputs; i++) {
        input_free(&c.inputs[i]);
    }
    free(c.inputs);
    settings_release(config);
    return status;
}
