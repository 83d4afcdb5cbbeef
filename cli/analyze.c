#include "commands.h"
#include "feed.h"
#include "output/outputs.h"
#include "process.h"

#include "pipeline/receiver.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

static fade_status read_recording(const arguments *args, const settings *config, receiver *r,
                                  const outputs *o, fade_error *err)
{
    feed *input = feed_from_operands(config, args, err);
    if (!input) {
        return err->code;
    }
    receiver_describe(r, feed_stream(input));
    fade_status status = FADE_OK;
    while ((status == FADE_OK || status == FADE_AGAIN) && !stop_requested() && outputs_healthy(o)) {
        fade_block block;
        status = feed_read(input, &block, NULL, err);
        status = status == FADE_OK ? receiver_push(r, &block, NULL, err) : status;
    }
    feed_close(input);
    return status == FADE_END || status == FADE_AGAIN ? FADE_OK : status;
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
    settings *config = args_settings_for(args, args->operands[0], LOAD_PLUGINS, &err);
    outputs *o = config ? args_outputs(args, config, true, NULL, &err) : NULL;
    receiver *r = NULL;
    if (o) {
        const sink to = outputs_sink(o);
        const bool alone = config->threads == 1 || sysconf(_SC_NPROCESSORS_ONLN) == 1;
        r = receiver_create(config, alone ? RUN_INLINE : RUN_LOSSLESS, &to, &err);
    }
    fade_status status = r ? read_recording(args, config, r, o, &err) : FADE_ERR_RANGE;
    /* What was read before an error still gets its summary. */
    if (r && receiver_finish(r, &later) != FADE_OK && status == FADE_OK) {
        status = (err = later).code;
    }
    if (outputs_close(o, &later) != FADE_OK && status == FADE_OK) {
        status = (err = later).code;
    }
    const exit_status outcome = status == FADE_OK ? verdict(r) : fail(&err);
    receiver_destroy(r);
    settings_release(config);
    return outcome;
}
