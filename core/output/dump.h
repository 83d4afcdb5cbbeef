/* --dump: each plugin's channels or soft bits as one growing .npy file. */
#ifndef CORE_OUTPUT_DUMP_H
#define CORE_OUTPUT_DUMP_H

#include "pipeline/sink.h"

#include <fadescope/npy.h>

/* Open at once. Past that the oldest is closed, and would go on in a new file. */
enum { MAX_DUMP_FILES = 256 };

typedef struct {
    char name[NAME_SIZE];
    char transmitter[TRANSMITTER_SIZE];
    size_t shape[4];
    fade_npy_writer *writer;
} dump_file;

typedef struct {
    const char *folder;
    dump_file files[MAX_DUMP_FILES];
    size_t count;
    json_t *parts; /* how many files each name has had */
} dump;

fade_status dump_add(dump *d, const result *r, fade_error *err);
fade_status dump_finish(dump *d, fade_error *err);

#endif
