#include "commands.h"
#include "feed.h"
#include "process.h"

#include "calibration/calibrator.h"
#include "system/clock.h"

#include <math.h>
#include <unistd.h>

#define PATIENCE_S 10.0

static fade_status listen_to(feed *input, const settings *config, double seconds, calibrator **c,
                             uint64_t *tuning_id, fade_error *err)
{
    fade_status status = FADE_OK;
    for (double heard_s = 0, last_s = now_s(); status <= FADE_AGAIN && heard_s < seconds;) {
        fade_block block;
        block_origin from;
        status = feed_read(input, &block, &from, err);
        if (stop_requested() || (status == FADE_AGAIN && now_s() > last_s + PATIENCE_S)) {
            return fade_error_set(err, FADE_AGAIN,
                                  stop_requested() ? "interrupted"
                                                   : "no samples came; is the capture running?");
        }
        if (status == FADE_OK) {
            block.flags |= *c && from.tuning_id != *tuning_id ? FADE_BLOCK_RETUNED : 0;
            *c = *c ? *c : calibrator_create(config, &block, err);
            status = *c ? calibrator_add(*c, &block, err) : FADE_ERR_RANGE;
            *tuning_id = from.tuning_id;
            heard_s += (double)block.n_samples / block.rate_hz;
            last_s = now_s();
        }
    }
    return status > FADE_END ? status
           : *c              ? FADE_OK
                             : fade_error_set(err, FADE_AGAIN, "there are no samples");
}

static fade_status calibrate(const arguments *args, const settings *config, const char *path,
                             fade_error *err)
{
    static calibration found;
    if (!args->force && access(path, F_OK) == 0 &&
        calibration_load(path, &found, NULL) != FADE_OK) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "%s exists and is no calibration; --force replaces it", path);
    }
    feed *input = args->n_operands ? feed_from_file(args, args->operands[0], err)
                                   : feed_from_settings(config, err);
    if (!input) {
        return err->code;
    }
    calibrator *c = NULL;
    uint64_t tuning_id = 0;
    fade_status status =
        listen_to(input, config, isnan(args->seconds) ? 0.5 : args->seconds, &c, &tuning_id, err);
    status = status == FADE_OK ? calibrator_solve(c, args->bearing_deg, feed_stream(input), &found,
                                                  &stderr_log, err)
                               : status;
    found.tuning_id = tuning_id;
    status = status == FADE_OK ? calibration_save(path, &found, err) : status;
    for (uint32_t i = 0; status == FADE_OK && i < found.n_channels; i++) {
        printf("channel %u: gain %+.2f dB, phase %+.2f deg, delay %+.2f ns\n", i,
               found.errors[i].gain_db, found.errors[i].phase_deg, found.errors[i].delay_s * 1e9);
    }
    calibrator_destroy(c);
    feed_close(input);
    return status;
}

exit_status run_calibrate(const arguments *args)
{
    fade_error err = {0};
    /* Never the source itself: opening a radio again would change the very phases measured. */
    settings *config = args_settings(args, 0, &err);
    if (!config) {
        return fail(&err);
    }
    const char *path = args->output ? args->output : config->array.calibration;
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
