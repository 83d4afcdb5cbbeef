/* Takes an excerpt of a recording, or one at each step of a radio across a band. */
#include "commands.h"
#include "feed.h"
#include "process.h"
#include "radio.h"
#include "scan/bands.h"
#include "scan/listing.h"
#include "scan/scanner.h"

#include "system/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXCERPT_S 0.08 /* four of NR's bursts, and eight LTE frames */
#define BEACON_S 0.11  /* Wi-Fi's usual beacon interval, and a little */
#define SETTLE_S 0.02  /* after a retune, for the synthesiser */
#define PATIENCE_S 10.0
#define USABLE_SHARE 0.8 /* of the rate, inside a radio's filter */
#define LTE_SYNC_HZ 1e6
#define NR_BLOCK_HZ 7.2e6
#define WIFI_RATE_HZ 20e6
#define MOST_BYTES 1e9

typedef struct {
    fade_block block;
    uint8_t *bytes;
} sample_run;

/* An unbroken run of `seconds`, or what there is before the end. */
static fade_status collect(feed *input, double skip_s, double seconds, sample_run *run,
                           fade_error *err)
{
    fade_status status = FADE_OK;
    size_t wanted = 1;
    run->block.n_samples = 0;
    for (const double end_s = now_s() + seconds + PATIENCE_S;
         status <= FADE_AGAIN && run->block.n_samples < wanted && !stop_requested();) {
        fade_block block = {0};
        status = now_s() < end_s ? feed_read(input, &block, NULL, err)
                                 : fade_error_set(err, FADE_ERR_IO,
                                                  "no unbroken %g s of samples came", seconds);
        if (status != FADE_OK || (skip_s -= (double)block.n_samples / block.rate_hz) >= 0 ||
            !block.n_samples) {
            continue;
        }
        const size_t instant = block.n_channels * fade_sample_size(block.type);
        if (!run->block.n_samples || !same_format(&block, &run->block) ||
            (block.flags & (FADE_BLOCK_GAP | FADE_BLOCK_RETUNED)) ||
            block.sample_index != run->block.sample_index + run->block.n_samples) {
            wanted = (size_t)fmin(ceil(seconds * block.rate_hz), MOST_BYTES / (double)instant);
            free(run->bytes);
            run->bytes = malloc(wanted * instant);
            run->block = block;
            run->block.n_samples = 0;
            run->block.data = run->bytes;
        }
        if (!run->bytes) {
            return fade_error_set(err, FADE_ERR_NOMEM, "no memory for %g s of samples", seconds);
        }
        const size_t count = block.n_samples < wanted - run->block.n_samples
                                 ? block.n_samples
                                 : wanted - run->block.n_samples;
        memcpy(run->bytes + run->block.n_samples * instant, block.data, count * instant);
        run->block.n_samples += count;
    }
    return status <= FADE_END ? FADE_OK : status;
}

static fade_status scan_recording(const arguments *args, json_t *found, fade_error *err)
{
    sample_run run = {0};
    feed *input = feed_from_file(args, args->operands[0], err);
    fade_status status =
        input ? feed_select(input, isnan(args->start_s) ? 0 : args->start_s, NAN, err) : err->code;
    status =
        status == FADE_OK
            ? collect(input, 0, isnan(args->duration_s) ? BEACON_S : args->duration_s, &run, err)
            : status;
    status = status == FADE_OK && run.block.n_samples ? scan_excerpt(&run.block, NULL, found, err)
                                                      : status;
    feed_close(input);
    free(run.bytes);
    return status;
}

/* So that whatever fits in the capture lies whole in one of the steps. */
static double step_hz(const band *range, double rate_hz)
{
    const double usable_hz = USABLE_SHARE * rate_hz;
    if (range->waveform && strcmp(range->waveform, "wifi") == 0) {
        return range->low_hz < 3e9 ? 5e6 : WIFI_RATE_HZ;
    }
    return fmax(100e3, usable_hz -
                           (usable_hz > NR_BLOCK_HZ + 2 * LTE_SYNC_HZ ? NR_BLOCK_HZ : LTE_SYNC_HZ));
}

static void show_progress(size_t step, size_t n_steps, double carrier_hz, const json_t *found)
{
    if (isatty(STDERR_FILENO)) {
        fprintf(stderr, step < n_steps ? "\033[K%zu of %zu: %.1f MHz, %zu found\r" : "\033[K",
                step + 1, n_steps, carrier_hz / 1e6, json_array_size(found));
    } else if (step % 20 == 19) {
        say("%zu of %zu steps, %zu found", step + 1, n_steps, json_array_size(found));
    }
}

static fade_status step_radio(const arguments *args, const band *range, json_t *found,
                              fade_error *err)
{
    const bool is_wifi = range->waveform && strcmp(range->waveform, "wifi") == 0;
    const double rate_hz = !isnan(args->rate_hz) ? args->rate_hz
                           : is_wifi             ? WIFI_RATE_HZ
                                                 : radio_usual_rate_hz(args->radio);
    const double step = step_hz(range, rate_hz),
                 edge_hz =
                     is_wifi ? WIFI_RATE_HZ / 2 : fmin(step, range->high_hz - range->low_hz) / 2;
    const size_t n_steps =
        (size_t)fmax(0, ceil((range->high_hz - range->low_hz - 2 * edge_hz) / step - 1e-6)) + 1;
    json_t *root = json_pack("{s{so}}", "capture", "source",
                             radio_source(args, rate_hz, range->low_hz + edge_hz));
    char *text = json_dumps(root, 0);
    settings *config = settings_load(
        &(settings_request){
            .text = text, .sets = args->sets, .n_sets = args->n_sets, .flags = LOAD_SOURCE},
        err);
    feed *input = config ? feed_from_source(config, &stderr_log, err) : NULL;
    fade_status status = input ? FADE_OK : err->code;
    sample_run run = {0};
    for (size_t n = 0; n < n_steps && status == FADE_OK && !stop_requested(); n++) {
        const double carrier_hz = range->low_hz + edge_hz + (double)n * step;
        const double seconds = !isnan(args->duration_s) ? args->duration_s
                               : is_wifi                ? BEACON_S
                                                        : EXCERPT_S;
        show_progress(n, n_steps, carrier_hz, found);
        status = n ? source_control(feed_source(input), "carrier_hz", carrier_hz, err) : FADE_OK;
        status = status == FADE_OK ? collect(input, SETTLE_S, seconds, &run, err) : status;
        status = status == FADE_OK && run.block.n_samples
                     ? scan_excerpt(&run.block, range->waveform, found, err)
                     : status;
    }
    show_progress(n_steps, n_steps, 0, found);
    free(run.bytes);
    feed_close(input);
    settings_release(config);
    free(text);
    json_decref(root);
    return status;
}

exit_status run_scan(const arguments *args)
{
    fade_error err = {0};
    band range;
    if (args->list) {
        bands_print(stdout);
        return EXIT_DONE;
    }
    if ((args->radio != NULL) == (args->n_operands > 0) || (args->band && !args->radio) ||
        (args->radio && !isnan(args->carrier_hz))) {
        say("usage: fadescope scan RECORDING, or fadescope scan --radio DEVICE [--band NAME]");
        return EXIT_USAGE;
    }
    if (args->radio && band_parse(args->band ? args->band : "low", &range, &err) != FADE_OK) {
        return fail(&err);
    }
    json_t *found = json_array();
    fade_status status =
        args->radio ? step_radio(args, &range, found, &err) : scan_recording(args, found, &err);
    if (status == FADE_OK && stop_requested()) {
        status = fade_error_set(&err, FADE_ERR_IO, "interrupted; the scan is not complete");
    }
    /* What was found before a failure is still worth having. */
    const bool any = json_array_size(found) > 0;
    if (any) {
        print_found(args, found);
    } else if (status == FADE_OK) {
        say("no signal: no LTE cell, NR cell or Wi-Fi station was found");
    }
    json_decref(found);
    return status != FADE_OK ? fail(&err) : any ? EXIT_DONE : EXIT_NO_SIGNAL;
}
