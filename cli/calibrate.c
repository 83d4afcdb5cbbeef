#include "commands.h"
#include "process.h"
#include "through.h"

#include "calibration/calibrator.h"
#include "system/clock.h"

#include <math.h>
#include <unistd.h>

#define PATIENCE_S 10.0

fade_status calibrate_read(feed *input, fade_block *block, block_origin *from, fade_error *err)
{
    fade_status status = FADE_AGAIN;
    for (const double end_s = now_s() + PATIENCE_S;
         status == FADE_AGAIN && !stop_requested() && now_s() < end_s;) {
        status = feed_read(input, block, from, err);
    }
    return stop_requested() || status == FADE_AGAIN
               ? fade_error_set(err, FADE_AGAIN,
                                stop_requested() ? "interrupted"
                                                 : "no samples came; is the capture running?")
               : status;
}

static fade_status measure_array(const arguments *args, const settings *config, feed *input,
                                 calibration *found, fade_error *err)
{
    calibrator *c = NULL;
    uint64_t tuning_id = 0;
    fade_status status = FADE_OK;
    while (status == FADE_OK) {
        fade_block block = {0};
        block_origin from = {0};
        status = calibrate_read(input, &block, &from, err);
        if (status == FADE_OK && block.type == FADE_CHANNEL_STATE) {
            status =
                fade_error_set(err, FADE_ERR_RANGE, "channel state is calibrated with --through");
        } else if (status == FADE_OK) {
            block.flags |= c && from.tuning_id != tuning_id ? FADE_BLOCK_RETUNED : 0;
            c = c ? c : calibrator_create(config, &block, err);
            status = c ? calibrator_add(c, &block, err) : FADE_ERR_RANGE;
            tuning_id = from.tuning_id;
        }
    }
    if (status == FADE_END) {
        status =
            c ? calibrator_solve(c, args->bearing_deg, feed_stream(input), found, &stderr_log, err)
              : fade_error_set(err, FADE_AGAIN, "there are no samples");
    }
    found->tuning_id = tuning_id;
    calibrator_destroy(c);
    return status;
}

static void print_found(const calibration *c)
{
    for (uint32_t i = 0; i < c->n_channels; i++) {
        double low_db = INFINITY, high_db = -INFINITY;
        for (size_t point = 0; point < c->n_points; point++) {
            low_db = fmin(low_db, c->gains_db[i * c->n_points + point]);
            high_db = fmax(high_db, c->gains_db[i * c->n_points + point]);
        }
        if (c->n_points) {
            printf("channel %u: gain %+.2f to %+.2f dB, at %zu frequencies\n", i, low_db, high_db,
                   c->n_points);
        } else {
            printf("channel %u: gain %+.2f dB, phase %+.2f deg, delay %+.2f ns\n", i,
                   c->errors[i].gain_db, c->errors[i].phase_deg, c->errors[i].delay_s * 1e9);
        }
    }
}

static fade_status calibrate(const arguments *args, settings *config, const char *path,
                             fade_error *err)
{
    static calibration found, earlier;
    const bool is_other =
        access(path, F_OK) == 0 && calibration_load(path, &earlier, NULL) != FADE_OK;
    calibration_clear(&earlier);
    feed *input =
        args->n_operands ? feed_from_operands(config, args, err) : feed_from_settings(config, err);
    fade_status status =
        input ? refuse_input(&(input_files){config, args->operands, args->n_operands}, path, err)
              : err->code;
    if (status == FADE_OK && is_other && !args->force) {
        status = fade_error_set(err, FADE_ERR_RANGE,
                                "%s exists and is no calibration; --force replaces it", path);
    }
    /* Packets and snapshots are few, so a cable is listened to for longer. */
    const double usual_s = !args->through ? 0.5 : args->n_operands ? NAN : 2;
    status = status == FADE_OK
                 ? feed_select(input, 0, isnan(args->seconds) ? usual_s : args->seconds, err)
                 : status;
    if (status == FADE_OK) {
        status = args->through ? measure_through(config, input, &found, err)
                               : measure_array(args, config, input, &found, err);
    }
    status = status == FADE_OK ? calibration_save(path, &found, err) : status;
    if (status == FADE_OK) {
        print_found(&found);
    }
    calibration_clear(&found);
    feed_close(input);
    return status;
}

exit_status run_calibrate(const arguments *args)
{
    fade_error err = {0};
    if (args->through && !isnan(args->bearing_deg)) {
        say("--through is for a cable, which has no --bearing");
        return EXIT_USAGE;
    }
    /* Never the source itself: opening a radio again would change the very phases measured. */
    settings *config =
        args_settings_for(args, args->n_operands ? args->operands[0] : NULL, 0, &err);
    if (!config) {
        return fail(&err);
    }
    const char *path = args->output ? args->output : config->array.calibration;
    /* The earlier calibration is neither applied nor an input. */
    node *earlier = node_get(node_get(config->root, "array"), "calibration");
    if (earlier) {
        earlier->kind = NODE_NULL;
    }
    config->array.calibration = NULL;
    const fade_status status =
        path ? calibrate(args, config, path, &err)
             : fade_error_set(&err, FADE_ERR_RANGE,
                              "name the file to write, with -o or array.calibration");
    if (status == FADE_OK) {
        say("wrote %s", path);
    }
    settings_release(config);
    const exit_status failure = status == FADE_OK ? EXIT_DONE : fail(&err);
    return status == FADE_AGAIN ? EXIT_NO_SIGNAL : failure;
}
