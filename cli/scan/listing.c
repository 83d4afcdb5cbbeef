#include "listing.h"

#include "system/labels.h"

#include <fadescope/text.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A suggested command is tuned no finer than this, since the receiver finds the rest. */
#define FOUND_BY_RECEIVER_HZ 1e4

static void put_word(FILE *out, const char *word)
{
    const bool is_plain =
        *word &&
        !word[strspn(word,
                     "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=./,:")];
    fputs(is_plain ? " " : " '", out);
    for (; *word; word++) {
        fprintf(out, *word == '\'' ? "'\\'%c" : "%c", *word);
    }
    fputs(is_plain ? "" : "'", out);
}

static void put_number(FILE *out, const char *option, double value)
{
    if (!isnan(value)) {
        fprintf(out, " %s%.10g", option, value);
    }
}

static void add_command(const arguments *args, json_t *event)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    if (!out) {
        return;
    }
    fputs(args->radio ? "fadescope watch --radio" : "fadescope watch", out);
    put_word(out, args->radio ? args->radio : args->operands[0]);
    if (args->radio) {
        json_object_set_new(
            event, "carrier_hz",
            json_real(FOUND_BY_RECEIVER_HZ *
                      rint(json_number_at(event, "frequency_hz") / FOUND_BY_RECEIVER_HZ)));
        fprintf(out, " --carrier %.10gM", json_number_at(event, "carrier_hz") / 1e6);
        put_number(out, "--rate ", json_number_at(event, "sample_rate_hz"));
        put_number(out, "--gain ", args->gain_db);
    } else {
        if (args->format) {
            fputs(" --format", out);
            put_word(out, args->format);
        }
        put_number(out, "--rate ", args->rate_hz);
        put_number(out, "--carrier ", args->carrier_hz);
        put_number(out, "--channels ", args->channels);
        const double offset_hz = json_number_at(event, "tuned_offset_hz");
        put_number(out, "--set waveform.offset_hz=",
                   fabs(offset_hz) >= FOUND_BY_RECEIVER_HZ ? offset_hz : NAN);
    }
    fprintf(out, " --set waveform.type=%s", json_text_at(event, "waveform"));
    put_number(out, "--set waveform.cell_id=", json_number_at(event, "cell_id"));
    fclose(out);
    json_object_del(event, "tuned_offset_hz");
    json_object_set_new(event, "watch", json_text(text));
    free(text);
}

static void print_row(const json_t *event)
{
    const double frequency_hz = json_number_at(event, "frequency_hz");
    const json_t *flags = json_object_get(event, "flags");
    label spread = format_si(json_number_at(event, "rms_delay_spread_s"), "s");
    for (size_t i = 0; i < json_array_size(flags); i++) {
        if (strcmp(json_string_value(json_array_get(flags, i)), "unresolved") == 0) {
            const json_t *high =
                json_array_get(json_object_get(event, "rms_delay_spread_interval_s"), 1);
            snprintf(spread.text, sizeof spread.text, "< %.20s",
                     format_si(json_is_number(high) ? json_number_value(high) : NAN, "s").text);
        }
    }
    printf(isnan(frequency_hz) ? "%+10.4f" : "%10.4f",
           (isnan(frequency_hz) ? json_number_at(event, "offset_hz") : frequency_hz) / 1e6);
    printf("  %-5s %-20s %9s %11s %8s %10s ", json_text_at(event, "waveform"),
           json_text_at(event, "transmitter"),
           format_si(json_number_at(event, "width_hz"), "Hz").text,
           format_plain("%.1f dBFS", json_number_at(event, "pilot_power_dbfs")).text,
           format_plain("%.1f dB", json_number_at(event, "snr_db")).text, spread.text);
    for (size_t i = 0; i < json_array_size(flags); i++) {
        printf(" %s", json_string_value(json_array_get(flags, i)));
    }
    putchar('\n');
}

static json_t *take_strongest(json_t *found)
{
    size_t best = 0;
    for (size_t i = 1; i < json_array_size(found); i++) {
        const double power_db = json_number_at(json_array_get(found, i), "pilot_power_dbfs");
        best = isfinite(power_db) && !(power_db <= json_number_at(json_array_get(found, best),
                                                                  "pilot_power_dbfs"))
                   ? i
                   : best;
    }
    json_t *event = json_incref(json_array_get(found, best));
    json_array_remove(found, best);
    return event;
}

void print_found(const arguments *args, json_t *found)
{
    const bool as_table = !args->json && isatty(STDOUT_FILENO);
    char best[8192] = "";
    if (as_table) {
        printf("%10s  %-5s %-20s %9s %11s %8s %10s\n", "MHz", "Type", "Transmitter", "Width",
               "Pilots", "SNR", "Spread");
    }
    while (json_array_size(found)) {
        json_t *event = take_strongest(found);
        add_command(args, event);
        if (!*best) {
            fade_text_printable(best, sizeof best, json_text_at(event, "watch"));
        }
        if (as_table) {
            print_row(event);
        } else {
            json_dumpf(event, stdout, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));
            putchar('\n');
        }
        json_decref(event);
    }
    if (as_table) {
        printf("\nTo watch the strongest:\n  %s\n", best);
    }
}
