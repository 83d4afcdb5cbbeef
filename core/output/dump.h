/* --dump: each plugin's channels or soft bits as one growing .npy file. */
#ifndef CORE_OUTPUT_DUMP_H
#define CORE_OUTPUT_DUMP_H

#include "pipeline/sink.h"

#include <fadescope/npy.h>

typedef struct {
    char name[NAME_SIZE];
    size_t shape[4];
    uint32_t part;
    fade_npy_writer *writer;
} dump_file;

typedef struct {
    const char *folder;
    dump_file files[MAX_STAGES];
    size_t count;
} dump;

fade_status dump_add(dump *d, const result *r, fade_error *err);
fade_status dump_finish(dump *d, fade_error *err);

#endif
