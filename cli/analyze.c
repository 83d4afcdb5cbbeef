#include "commands.h"
#include "feed.h"
#include "process.h"

#include "system/clock.h"

#include <math.h>
#include <unistd.h>

/* Shorter runs show no progress. */
#define PROGRESS_EVERY_S 1.0

typedef struct {
    const arguments *args;
    feed *input;
    receiver *receiver;
    outputs *outputs;
    double began_s, told_s;
    bool shows_progress;
} analysis;

static void show_progress(analysis *a, double done_s, double total_s)
{
    if (a->shows_progress && now_s() > a->told_s + PROGRESS_EVERY_S) {
        a->told_s = now_s();
        /* The cursor goes back, so that the next message takes the line. */
        if (total_s > done_s) {
            fprintf(stderr, "\033[K%.0f%%, %.0f s left\r", 100 * done_s / total_s,
                    (a->told_s - a->began_s) * (total_s / done_s - 1));
        } else {
            fprintf(stderr, "\033[K%.1f s done\r", done_s);
        }
    }
}

static fade_status read_all(analysis *a, fade_error *err)
{
    const double start_s = isnan(a->args->start_s) ? 0 : a->args->start_s;
    fade_status status = feed_select(a->input, start_s, a->args->duration_s, err);
    receiver_describe(a->receiver, feed_stream(a->input));
    a->began_s = a->told_s = now_s();
    while ((status == FADE_OK || status == FADE_AGAIN) && !stop_requested() &&
           outputs_healthy(a->outputs)) {
        fade_block block;
        status = feed_read(a->input, &block, NULL, err);
        if (status == FADE_OK) {
            const feed_position at = feed_tell(a->input);
            receiver_locate(a->receiver, at.latitude_deg, at.longitude_deg);
            status = receiver_push(a->receiver, &block, NULL, err);
            show_progress(a, at.done_s, at.total_s);
        } else {
            outputs_flush(a->outputs);
        }
    }
    fputs(a->told_s > a->began_s ? "\033[K" : "", stderr);
    if (status <= FADE_AGAIN && stop_requested()) {
        return fade_error_set(err, FADE_ERR_IO,
                              "interrupted; the results cover only the first %.3f s",
                              feed_tell(a->input).done_s);
    }
    return status <= FADE_END ? FADE_OK : status;
}

/* The truth is that of a receiver with no timing or carrier of its own. */
static void add_truth(const analysis *a, const settings *config)
{
    void *state = NULL;
    const fade_truth *truth = source_extension(feed_source(a->input), FADE_TRUTH_ID, &state);
    if (truth && config->waveform.link.sync == SYNC_NONE) {
        outputs_dump_truth(a->outputs, truth, state);
    } else if (truth) {
        say("the true channel is dumped only with waveform.sync: none");
    }
}

static feed *open_input(const arguments *args, const settings *config, fade_error *err)
{
    if (args->n_operands) {
        return feed_from_operands(config, args, err);
    }
    if (!config->capture.source.module || isnan(args->duration_s)) {
        fade_error_set(err, FADE_ERR_RANGE,
                       "usage: fadescope analyze RECORDING [-c FILE], or for the source in a "
                       "configuration, fadescope analyze -c FILE --duration S");
        return NULL;
    }
    return feed_from_source(config, &stderr_log, err);
}

static exit_status verdict(receiver *r)
{
    const receiver_status *status = receiver_state(r);
    if (pipeline_frames(receiver_pipeline(r)) > 0) {
        return pipeline_failures(receiver_pipeline(r)) ? EXIT_FAILED : EXIT_DONE;
    }
    if (status->waiting_for[0]) {
        say("no signal: %s", status->waiting_for);
    } else {
        say("no signal: the recording holds no whole frame, or too few to search");
    }
    return EXIT_NO_SIGNAL;
}

exit_status run_analyze(const arguments *args)
{
    fade_error err = {0}, later = {0};
    if (args->with_frames && !args->dump) {
        say("--with-frames adds to --dump DIR, which is missing");
        return EXIT_USAGE;
    }
    const char *path = args->n_operands ? args->operands[0] : NULL;
    settings *config = args_settings_for(args, path, LOAD_PLUGINS | (path ? 0 : LOAD_SOURCE), &err);
    analysis a = {.args = args,
                  .input = config ? open_input(args, config, &err) : NULL,
                  .shows_progress =
                      isatty(STDERR_FILENO) && (args->summary || !isatty(STDOUT_FILENO))};
    a.outputs = a.input ? args_outputs(args, config, true, NULL, &err) : NULL;
    if (a.outputs) {
        const sink to = outputs_sink(a.outputs);
        const bool alone = config->threads == 1 || sysconf(_SC_NPROCESSORS_ONLN) == 1;
        outputs_name_source(a.outputs, path ? path : config->capture.source.name);
        if (!path && args->with_frames) {
            add_truth(&a, config);
        }
        a.receiver = receiver_create(config, alone ? RUN_INLINE : RUN_LOSSLESS, &to, &err);
    }
    fade_status status = a.receiver ? read_all(&a, &err) : FADE_ERR_RANGE;
    /* What was read before an error still gets its summary. */
    if (a.receiver && receiver_finish(a.receiver, &later) != FADE_OK && status == FADE_OK) {
        status = (err = later).code;
    }
    if (outputs_close(a.outputs, &later) != FADE_OK && status == FADE_OK) {
        status = (err = later).code;
    }
    const exit_status outcome = status == FADE_OK ? verdict(a.receiver) : fail(&err);
    receiver_destroy(a.receiver);
    feed_close(a.input);
    settings_release(config);
    return outcome;
}
