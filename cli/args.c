#include "args.h"
#include "process.h"

#include <fadescope/text.h>

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef enum { FLAG, TEXT, NUMBER, COUNT, SETTING } option_kind;

typedef struct {
    const char *name;
    char letter;
    option_kind kind;
    size_t offset;
    const char *value, *help;
    const char *unit;
    double min, max;
} option;

#define AT(field) offsetof(arguments, field)
static const option options[] = {
    {"config", 'c', TEXT, AT(config), "FILE", .help = "The YAML configuration"},
    {"set", 0, SETTING, 0, "KEY=VALUE", .help = "Override a key, as in metrics.threshold_db=20"},
    {"json", 0, FLAG, AT(json), NULL, .help = "Write JSON Lines, even to a terminal"},
    {"summary", 0, FLAG, AT(summary), NULL,
     .help = "Only the figures of the whole input, at the end"},
    {"csv", 0, TEXT, AT(csv), "FILE", .help = "Add the results to a CSV file"},
    {"dump", 0, TEXT, AT(dump), "DIR", .help = "Write channels and soft bits as .npy files"},
    {"with-frames", 0, FLAG, AT(with_frames), NULL,
     .help = "Also dump the received grid and the pilots"},
    {"tag", 0, TEXT, AT(tag), "TEXT", .help = "Your own label, added to every result"},
    {"start", 0, NUMBER, AT(start_s), "S", "Begin this far into the recording", "s", 0, 1e9},
    {"duration", 0, NUMBER, AT(duration_s), "S", "Take only this much of it", "s", 1e-9, 1e9},
    {"speed", 0, NUMBER, AT(speed), "X", "Play a recording this many times as fast", NULL, 1e-3,
     1e3},
    {"quiet", 0, FLAG, AT(quiet), NULL, .help = "Print only warnings and errors"},
    {"stay", 0, FLAG, AT(stay), NULL,
     .help = "At the end of a recording, wait for a host to seek back"},
    {"radio", 0, TEXT, AT(radio), "DEVICE",
     .help = "A SoapySDR driver, such as rtlsdr, or its arguments"},
    {"band", 0, TEXT, AT(band), "NAME", .help = "A named band, or a range as LOW:HIGH"},
    {"through", 0, FLAG, AT(through), NULL,
     .help = "The signal came through a cable: store the radios' frequency response"},
    {"seconds", 0, NUMBER, AT(seconds), "S", "Stop after this long", "s", 1e-9, 1e9},
    {"format", 0, TEXT, AT(format), "NAME", .help = "The tool or SigMF datatype behind a raw file"},
    {"rate", 0, NUMBER, AT(rate_hz), "HZ", "The file's sample rate", "Hz", 1, 1e10},
    {"carrier", 0, NUMBER, AT(carrier_hz), "HZ", "The carrier frequency", "Hz", 1, 1e12},
    {"channels", 0, COUNT, AT(channels), "N", "Channels in a raw file", NULL, 1, FADE_MAX_CHANNELS},
    {"gain", 0, NUMBER, AT(gain_db), "DB", "The radio's gain", "dB", -100, 200},
    {"output", 'o', TEXT, AT(output), "NAME", .help = "Where to write"},
    {"force", 0, FLAG, AT(force), NULL, .help = "Replace existing files"},
    {"remote", 0, FLAG, AT(remote), NULL,
     .help = "Read from input.connect, even if the configuration has a source"},
    {"ascii", 0, FLAG, AT(ascii), NULL, .help = "Draw without Braille or box characters"},
    {"list", 0, FLAG, AT(list), NULL, .help = "Name the choices"},
    {"keys", 0, FLAG, AT(keys), NULL, .help = "List every configuration key"},
    {"verify", 0, TEXT, AT(verify), "FILE",
     .help = "Try a plugin on known channels, zeros, gaps and odd sizes"},
    {"bearing", 0, NUMBER, AT(bearing_deg), "DEG",
     "The source is in this direction, not wired to every input", "deg", -360, 360},
    {"vary", 0, TEXT, AT(vary), "KEY=VALUES",
     .help = "As A,B,C or FIRST:STEP:LAST; the default is snr_db=0:5:30"},
    {"frames", 0, COUNT, AT(frames), "N", "Frames scored in each trial; the default is 20", NULL, 1,
     1e4},
    {"warm-up", 0, COUNT, AT(warm_up), "N", "Frames before those; the default is 10", NULL, 0, 1e7},
    {"trials", 0, COUNT, AT(trials), "N", "Seeds for each value; the default is 8", NULL, 1, 1e5},
    {"metric", 0, TEXT, AT(metric), "A,B", .help = "What to draw; the CSV holds every metric"},
    {"shard", 0, TEXT, AT(shard), "I/N", .help = "Run part I of N, counted from 1"},
    {"merge", 0, FLAG, AT(merge), NULL, .help = "Join the shards named as operands"},
    {"jobs", 'j', COUNT, AT(jobs), "N", "Threads; the default is one for each core", NULL, 1, 1024},
    {"only", 0, TEXT, AT(only), "A,B", .help = "Run only these groups"},
};

static bool takes(const command *c, const option *o)
{
    char word[32];
    const int length = snprintf(word, sizeof word, " %s ", o->name);
    return strncmp(c->options, word + 1, (size_t)length - 1) == 0 || strstr(c->options, word);
}

/* A count may follow its letter directly, as in -j4. A name may not: -config is a slip for
 * --config. */
static bool is_joined_count(const char *word)
{
    return word[1] != '-' && isdigit((unsigned char)word[2]);
}

static const option *find_option(const command *c, const char *word, fade_error *err)
{
    char name[64];
    const char *start = word + strspn(word, "-");
    snprintf(name, sizeof name, "%.*s", (int)strcspn(start, "="), start);
    suggestion near = {.typed = name};
    for (const option *o = options; o < options + FADE_COUNT(options); o++) {
        if (takes(c, o)) {
            if (word[1] == '-' ? strcmp(name, o->name) == 0
                               : word[1] == o->letter &&
                                     (!word[2] || (o->kind == COUNT && is_joined_count(word)))) {
                return o;
            }
            suggestion_offer(&near, o->name);
        }
    }
    fade_error_set(err, FADE_ERR_RANGE, "%s has no option %s; did you mean --%s?", c->name, word,
                   near.best);
    return NULL;
}

static fade_status store(const option *o, const char *value, arguments *args, fade_error *err)
{
    void *field = (char *)args + o->offset;
    double number = 0;
    if (field == &args->vary && args->vary) {
        return fade_error_set(err, FADE_ERR_RANGE, "a sweep varies one key, so give --vary once");
    }
    if (o->kind == TEXT) {
        *(const char **)field = value;
    } else if (o->kind == SETTING) {
        /* Commands add a few of their own. */
        if (args->n_sets == MAX_SETS - 8) {
            return fade_error_set(err, FADE_ERR_RANGE, "at most %d --set options", MAX_SETS - 8);
        }
        args->sets[args->n_sets++] = value;
    } else if (fade_quantity_parse(value, o->unit, &number, err) != FADE_OK) {
        return fade_error_prefix(err, "--%s", o->name);
    } else if (number < o->min || number > o->max || (o->kind == COUNT && number != rint(number))) {
        return fade_error_set(err, FADE_ERR_RANGE, "--%s must be a %snumber from %g to %g", o->name,
                              o->kind == COUNT ? "whole " : "", o->min, o->max);
    } else {
        *(double *)field = number;
    }
    return FADE_OK;
}

fade_status args_parse(const command *c, int argc, char **argv, arguments *args, fade_error *err)
{
    for (const option *o = options; o < options + FADE_COUNT(options); o++) {
        if (o->kind == NUMBER || o->kind == COUNT) {
            *(double *)((char *)args + o->offset) = NAN;
        }
    }
    bool only_operands = false;
    for (int i = 0; i < argc; i++) {
        const char *word = argv[i];
        if (only_operands || word[0] != '-' || word[1] == '\0') {
            if (args->n_operands == c->max_operands) {
                return fade_error_set(err, FADE_ERR_RANGE, "%s does not expect '%s'", c->name,
                                      word);
            }
            args->operands[args->n_operands++] = word;
            continue;
        }
        if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
            return FADE_END;
        }
        only_operands = strcmp(word, "--") == 0;
        const char *equals = strchr(word, '=');
        const char *attached = is_joined_count(word) ? word + 2 : equals ? equals + 1 : NULL;
        const option *o = only_operands ? NULL : find_option(c, word, err);
        if (o && o->kind == FLAG && !attached) {
            *(bool *)((char *)args + o->offset) = true;
        } else if (o && (o->kind == FLAG || (!attached && i + 1 == argc))) {
            return fade_error_set(err, FADE_ERR_RANGE, "--%s takes %s", o->name,
                                  o->value ? o->value : "no value");
        } else if (!only_operands && (!o || store(o, attached ? attached : argv[++i], args, err))) {
            return FADE_ERR_RANGE;
        }
    }
    return args->n_operands < c->min_operands
               ? fade_error_set(err, FADE_ERR_RANGE, "usage: fadescope %s %s", c->name, c->operands)
               : FADE_OK;
}

void args_print_help(const command *c)
{
    printf("usage: fadescope %s %s\n\n%s.\n\n", c->name, c->operands, c->help);
    for (const option *o = options; o < options + FADE_COUNT(options); o++) {
        if (takes(c, o)) {
            char form[48];
            snprintf(form, sizeof form, "--%s %s", o->name, o->value ? o->value : "");
            printf("  %c%c%c %-18s %s\n", o->letter ? '-' : ' ', o->letter ? o->letter : ' ',
                   o->letter ? ',' : ' ', form, o->help);
        }
    }
}

static void warn_if_exposed(const char *secret_key_file)
{
    struct stat info;
    if (secret_key_file && stat(secret_key_file, &info) == 0 &&
        (info.st_mode & (S_IRGRP | S_IROTH))) {
        say("warning: other users can read the secret key %s; `chmod 600` it", secret_key_file);
    }
}

void args_check_secrets(const settings *config)
{
    warn_if_exposed(config->capture.secret_key_file);
    warn_if_exposed(config->input.secret_key_file);
}

settings *args_settings_for(const arguments *args, const char *recording, uint32_t flags,
                            fade_error *err)
{
    settings *config = settings_load(
        &(settings_request){args->config, NULL, args->sets, args->n_sets, flags, recording}, err);
    if (config) {
        args_check_secrets(config);
    }
    return config;
}

settings *args_settings(const arguments *args, uint32_t flags, fade_error *err)
{
    return args_settings_for(args, NULL, flags, err);
}

outputs *args_outputs(const arguments *args, const settings *config, bool to_stdout,
                      const line_sink *live, fade_error *err)
{
    const output_request request = {.to_stdout = to_stdout,
                                    .summary_only = args->summary,
                                    .as_table =
                                        args->summary && !args->json && isatty(STDOUT_FILENO),
                                    .live = live != NULL,
                                    .with_frames = args->with_frames,
                                    .csv = args->csv ? args->csv : config->output.csv,
                                    .dump = args->dump,
                                    .tag = args->tag,
                                    .inputs = {config, args->operands, args->n_operands},
                                    .also = live ? *live : (line_sink){0},
                                    .stop = stop_requested,
                                    .log = &stderr_log};
    return outputs_open(&request, err);
}

void say(const char *format, ...)
{
    char text[1024], plain[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    fade_text_printable(plain, sizeof plain, text);
    fprintf(stderr, "fadescope: %s\n", plain);
}

exit_status fail(const fade_error *err)
{
    say("%s", err->message);
    return err->code == FADE_ERR_RANGE || err->code == FADE_ERR_UNSUPPORTED ? EXIT_USAGE
                                                                            : EXIT_FAILED;
}

static void print_warning(void *user, const char *message)
{
    (void)user;
    say("%s", message);
}

const fade_log stderr_log = {print_warning, NULL};
