/* The command line. One table describes every option, for parsing and for help. */
#ifndef CLI_ARGS_H
#define CLI_ARGS_H

#include "output/outputs.h"

typedef enum { EXIT_DONE = 0, EXIT_FAILED = 1, EXIT_USAGE = 2, EXIT_NO_SIGNAL = 3 } exit_status;

enum { MAX_OPERANDS = 4096 };

/* Numbers are NaN and texts NULL when not given. */
typedef struct {
    const char *config, *dump, *csv, *format, *output, *verify, *vary, *shard, *metric, *only, *tag,
        *radio, *band;
    bool json, summary, force, list, ascii, merge, keys, remote, with_frames, through, quiet, stay;
    double seconds, rate_hz, carrier_hz, channels, bearing_deg, frames, warm_up, trials, jobs,
        gain_db, start_s, duration_s, speed;
    const char *sets[MAX_SETS];
    size_t n_sets;
    const char *operands[MAX_OPERANDS];
    size_t n_operands;
} arguments;

typedef struct {
    const char *name, *operands, *help;
    const char *options; /* their long names, each followed by a space */
    size_t min_operands, max_operands;
    exit_status (*run)(const arguments *args);
} command;

/* FADE_END asks for help. */
fade_status args_parse(const command *c, int argc, char **argv, arguments *args, fade_error *err);
void args_print_help(const command *c);
settings *args_settings(const arguments *args, uint32_t flags, fade_error *err);
/* Warns of a secret key that others can read. The two calls beside it do so too. */
void args_check_secrets(const settings *config);
/* Without a waveform.type, the recording's content may decide. */
settings *args_settings_for(const arguments *args, const char *recording, uint32_t flags,
                            fade_error *err);
/* `live` is NULL for a file; otherwise it is where else the lines go, which may be nowhere. */
outputs *args_outputs(const arguments *args, const settings *config, bool to_stdout,
                      const line_sink *live, fade_error *err);

/* Prints "fadescope: ..." on standard error, with control codes taken out. */
void say(const char *format, ...) FADE_PRINTF(1, 2);
/* Prints the error, and returns the exit status that it stands for. */
exit_status fail(const fade_error *err);
extern const fade_log stderr_log;

#endif
