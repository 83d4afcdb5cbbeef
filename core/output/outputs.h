/* Results to standard output, a CSV file and .npy files. */
#ifndef CORE_OUTPUT_OUTPUTS_H
#define CORE_OUTPUT_OUTPUTS_H

#include "pipeline/sink.h"
#include "settings/inputs.h"

#include <fadescope/truth.h>

typedef struct outputs outputs;

typedef struct {
    void *user;
    void (*send)(void *user, const char *line); /* may be NULL */
} line_sink;

typedef struct {
    bool to_stdout; /* JSON Lines go there, and events' messages to standard error */
    bool summary_only, as_table;
    bool live; /* then no reader is waited for, and what it misses is counted */
    bool with_frames;
    const char *csv, *dump, *tag; /* each may be NULL */
    input_files inputs;           /* their settings must outlive the outputs */
    line_sink also;               /* gets every JSON line too */
    bool (*stop)(void);           /* whether to give up on a reader; may be NULL */
    const fade_log *log;
} output_request;

/* Opens with the event `start`, unless only summaries are wanted. */
outputs *outputs_open(const output_request *request, fade_error *err);
/* What the results are of: a recording's name, or a source's. */
void outputs_name_source(outputs *o, const char *name);
/* Adds a simulator's channel to the frames that are dumped. */
void outputs_dump_truth(outputs *o, const fade_truth *truth, void *state);
/* What the outputs want from the pipeline, with the callbacks that feed them. */
sink outputs_sink(outputs *o);
/* False once a write has failed, or the reader has gone. */
bool outputs_healthy(outputs *o);
/* The message of a write that has failed, once; otherwise NULL. */
const char *outputs_new_failure(outputs *o);
/* Lines that a slow reader has missed. */
uint64_t outputs_dropped(outputs *o);
void outputs_flush(outputs *o);
/* Reports the first write that failed. Accepts NULL. */
fade_status outputs_close(outputs *o, fade_error *err);

/* A result's JSON line, with what, when and where. `source` and `tag` may be NULL. */
json_t *result_json(const result *r, const char *source, const char *tag);

#endif
