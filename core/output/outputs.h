/* Results to standard output, a CSV file, a ZeroMQ socket and .npy files. */
#ifndef CORE_OUTPUT_OUTPUTS_H
#define CORE_OUTPUT_OUTPUTS_H

#include "args.h"
#include "pipeline/sink.h"

typedef struct outputs outputs;

/* `to_stdout` writes JSON Lines there, and events' messages to standard error. */
outputs *outputs_open(const settings *config, const arguments *args, bool to_stdout, bool live,
                      fade_error *err);
/* What the outputs want from the pipeline, with the callbacks that feed them. */
sink outputs_sink(outputs *o);
/* False once a write has failed, or the reader has gone. */
bool outputs_healthy(const outputs *o);
void outputs_flush(outputs *o);
/* Reports the first write that failed. Accepts NULL. */
fade_status outputs_close(outputs *o, fade_error *err);

#endif
