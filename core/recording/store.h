/* Where the files of a SigMF recording lie: in the file system, or in an archive. */
#ifndef RECORDING_STORE_H
#define RECORDING_STORE_H

#include "input.h"

enum { STORE_MAX_MEMBERS = 4096 };

/* {0} is the file system. */
typedef struct {
    const char *archive;
    const char **members; /* its regular files */
    size_t n_members;
} store;

/* Lists a tar or zip file, which may be compressed. */
fade_status store_from_archive(store *s, fade_arena *arena, const char *path, fade_error *err);
bool store_has(const store *s, const char *name);
input *store_open(const store *s, const char *name, fade_error *err);

#endif
