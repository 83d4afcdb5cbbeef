/* Turns a recording, a log or a radio on the command line into a capture's source. */
#include "commands.h"
#include "live/host.h"
#include "live/launch.h"
#include "live/offer.h"
#include "radio.h"

#include <fadescope/recording.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static void add_number(json_t *source, const char *key, double value)
{
    if (!isnan(value)) {
        json_object_set_new(source, key, json_real(value));
    }
}

/* JSON is YAML, and Jansson knows how to quote a name. Takes over `source`. */
static exit_status watch_source(const arguments *given, json_t *source, launch_request request)
{
    static arguments args;
    args = *given;
    args.n_operands = 0;
    add_number(source, "sample_rate_hz", args.rate_hz);
    add_number(source, "carrier_hz", args.carrier_hz);
    add_number(source, "channels", args.channels);
    char *text = json_dumps(source, 0), *set = NULL;
    json_decref(source);
    if (!text || asprintf(&set, "capture.source=%s", text) < 0) {
        free(text);
        say("the name is not UTF-8; rename the file, or give it on standard input");
        return EXIT_USAGE;
    }
    request.sets[0] = set;
    const exit_status outcome = launch(&args, &request);
    free(text);
    free(set);
    return outcome;
}

static exit_status watch_radio(const arguments *args)
{
    const double rate_hz = isnan(args->rate_hz) ? radio_usual_rate_hz(args->radio) : args->rate_hz;
    if (!isnan(args->carrier_hz)) {
        return watch_source(args, radio_source(args, rate_hz, args->carrier_hz),
                            (launch_request){0});
    }
    json_t *found = NULL;
    exit_status outcome = offer_transmitters(args, &found);
    if (found) {
        static arguments tuned;
        char type[64], identity[64];
        const double cell_id = json_number_at(found, "cell_id");
        snprintf(type, sizeof type, "waveform.type=%s", json_text_at(found, "waveform"));
        snprintf(identity, sizeof identity, "waveform.cell_id=%.0f", cell_id);
        tuned = *args;
        tuned.rate_hz = json_number_at(found, "sample_rate_hz");
        outcome = watch_source(
            &tuned, radio_source(args, rate_hz, json_number_at(found, "carrier_hz")),
            (launch_request){.sets = {[1] = type, [2] = isnan(cell_id) ? NULL : identity}});
    }
    json_decref(found);
    return outcome;
}

/* The capture would say the same, but only after the screen had been taken over. */
static fade_status try_recording(const arguments *args, fade_error *err)
{
    struct stat info;
    const char *path = args->operands[0];
    if (args->n_operands > 1) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "only files of channel state can be joined, so '%s' is not expected",
                              args->operands[1]);
    }
    if (strcmp(path, "-") == 0 || (stat(path, &info) == 0 && !S_ISREG(info.st_mode))) {
        return FADE_OK;
    }
    const fade_recording_options options = {.struct_size = sizeof options,
                                            .format = args->format,
                                            .rate_hz = args->rate_hz,
                                            .carrier_hz = args->carrier_hz,
                                            .n_channels = (uint32_t)fmax(args->channels, 0)};
    fade_recording *recording = fade_recording_open(path, &options, err);
    const fade_status status = recording ? FADE_OK : err->code;
    fade_recording_close(recording);
    return status;
}

/* The capture reads these as `analyze` does, with the waveform's keys. */
static exit_status watch_logs(const arguments *args, const waveform *kind)
{
    char type[64];
    snprintf(type, sizeof type, "waveform.type=%s", kind->name);
    if (strcmp(args->operands[0], "-") == 0) {
        return watch_source(args, json_pack("{ssss}", "plugin", "csi_log", "path", "-"),
                            (launch_request){0});
    }
    return launch(args, &(launch_request){.sets = {type, "capture.source=null"}});
}

static exit_status watch_recording(const arguments *args)
{
    fade_error err = {0};
    if (try_recording(args, &err) != FADE_OK) {
        return fail(&err);
    }
    return watch_source(
        args,
        json_pack("{ssssss*}", "plugin", "file", "path", args->operands[0], "format", args->format),
        (launch_request){0});
}

static const char *misuse(const arguments *args)
{
    if (args->radio && args->n_operands) {
        return "give a recording or --radio, not both";
    }
    if (!args->radio && !args->n_operands && !args->config && !args->n_sets) {
        return "usage: fadescope watch RECORDING, or --radio DEVICE, or -c FILE";
    }
    if (!args->radio && (args->band || !isnan(args->gain_db))) {
        return "--band and --gain need --radio";
    }
    if (args->radio && (args->format || !isnan(args->start_s) || !isnan(args->speed))) {
        return "--format, --start and --speed are for recordings, not for a radio";
    }
    if (args->band && !isnan(args->carrier_hz)) {
        return "give --carrier to tune, or --band to scan, not both";
    }
    const bool describes =
        args->format || !isnan(args->rate_hz) || !isnan(args->carrier_hz) || !isnan(args->channels);
    return describes && !args->radio && !args->n_operands
               ? "--format, --rate, --carrier and --channels describe a recording or --radio; "
                 "change a configuration's source with --set capture.source.KEY=VALUE"
               : NULL;
}

exit_status run_watch(const arguments *args)
{
    if (misuse(args)) {
        say("%s", misuse(args));
        return EXIT_USAGE;
    }
    fade_error err = {0};
    const char *path = args->n_operands ? args->operands[0] : NULL;
    settings *config = settings_load(
        &(settings_request){args->config, NULL, args->sets, args->n_sets, 0, path}, &err);
    if (!config) {
        return fail(&err);
    }
    const waveform *kind = config->waveform.kind;
    const node *source = node_get(node_get(config->root, "capture"), "source");
    const bool has_source = source && source->kind != NODE_NULL;
    settings_release(config);
    /* Without a source, the configuration names a sender that runs elsewhere. */
    return args->radio  ? watch_radio(args)
           : path       ? (kind->reader ? watch_logs(args, kind) : watch_recording(args))
           : has_source ? launch(args, &(launch_request){0})
                        : run_live(args, NULL);
}
