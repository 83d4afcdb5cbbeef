/* Validates a configuration as far as can be done without a signal. It opens no radio or socket. */
#include "commands.h"
#include "feed.h"

#include "ipc/curve.h"
#include "ipc/sockets.h"
#include "pipeline/calibration.h"

#include <string.h>

static fade_status check_keys(const settings *config, fade_error *err)
{
    const fade_list *clients = &config->capture.allowed_clients;
    uint8_t key[32];
    for (size_t i = 0; i < clients->count; i++) {
        if (curve_read_key(((const char *const *)clients->items)[i], false, key, err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return config->input.server_key ? curve_read_key(config->input.server_key, false, key, err)
                                    : FADE_OK;
}

static void ignore_result(void *user, const result *r)
{
    (void)user, (void)r;
}

/* A simulator is harmless to start, and its first frames show whether the plugins accept them. */
static fade_status rehearse(settings *config, bool with_plugins, fade_error *err)
{
    const module *source = config->capture.source.module;
    if (!source || !source->plugin.extension || !source->plugin.extension(FADE_TRUTH_ID)) {
        return FADE_OK;
    }
    feed *input = feed_from_source(config, &stderr_log, err);
    receiver *r = input && with_plugins
                      ? receiver_create(config, RUN_INLINE, &(sink){.result = ignore_result}, err)
                      : NULL;
    fade_status status = input && (r || !with_plugins) ? FADE_OK : FADE_ERR_RANGE;
    if (r) {
        receiver_describe(r, feed_stream(input));
    }
    for (double time_s = 0;
         r && status == FADE_OK && !pipeline_scene(receiver_pipeline(r)) && time_s < 0.1;) {
        fade_block block;
        status = feed_read(input, &block, NULL, err);
        status = status == FADE_OK ? receiver_push(r, &block, NULL, err) : status;
        time_s += status == FADE_OK ? (double)block.n_samples / block.rate_hz : 0;
    }
    receiver_destroy(r);
    feed_close(input);
    return status <= FADE_END ? FADE_OK : status;
}

fade_status check_configuration(const arguments *args, bool thoroughly, fade_error *err)
{
    static calibration unused;
    settings *config = args_settings(args, LOAD_SOURCE | LOAD_STAGES, err);
    if (!config) {
        return FADE_ERR_RANGE;
    }
    const bool valid = check_keys(config, err) == FADE_OK &&
                       (!config->array.calibration ||
                        calibration_load(config->array.calibration, &unused, err) == FADE_OK) &&
                       rehearse(config, thoroughly, err) == FADE_OK;
    if (valid && thoroughly && !endpoint_is_local(config->capture.bind) &&
        !config->capture.secret_key_file) {
        say("capture.bind is open to the network with no encryption or access control");
    }
    settings_release(config);
    return valid ? FADE_OK : FADE_ERR_RANGE;
}

static void print_section(void *user, const char *title, const param_table *table)
{
    (void)user;
    printf("%s\n", title);
    print_params(table, 2);
    putchar('\n');
}

exit_status run_check(const arguments *args)
{
    fade_error err = {0};
    if (args->keys) {
        visit_sections(print_section, NULL);
        visit_waveforms(print_section, NULL);
        return EXIT_DONE;
    }
    if (!args->config && args->n_sets == 0) {
        say("usage: fadescope check -c FILE");
        return EXIT_USAGE;
    }
    if (check_configuration(args, true, &err) != FADE_OK) {
        return fail(&err);
    }
    say("%s is valid", args->config ? args->config : "the configuration");
    return EXIT_DONE;
}
