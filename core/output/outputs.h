/* Results to standard output, a CSV file and .npy files. */
#ifndef CORE_OUTPUT_OUTPUTS_H
#define CORE_OUTPUT_OUTPUTS_H

#include "pipeline/sink.h"

typedef struct outputs outputs;

typedef struct {
    void *user;
    void (*send)(void *user, const char *line); /* may be NULL */
} line_sink;

typedef struct {
    bool to_stdout; /* JSON Lines go there, and events' messages to `log` */
    bool summary_only;
    const char *csv, *dump; /* either may be NULL */
    line_sink also;         /* gets every JSON line too */
    const fade_log *log;
} output_request;

outputs *outputs_open(const output_request *request, fade_error *err);
/* What the outputs want from the pipeline, with the callbacks that feed them. */
sink outputs_sink(outputs *o);
/* False once a write has failed, or the reader has gone. */
bool outputs_healthy(const outputs *o);
void outputs_flush(outputs *o);
/* Reports the first write that failed. Accepts NULL. */
fade_status outputs_close(outputs *o, fade_error *err);

#endif
