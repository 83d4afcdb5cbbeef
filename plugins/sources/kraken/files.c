#include "files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* So that a file of endless padding cannot hold the caller. */
enum { MAX_READS = 4096 };

static fade_status fail(const char *name, fade_error *err)
{
    char text[128];
    fade_error_set(err, FADE_ERR_IO, "%s", strerror_r(errno, text, sizeof text));
    fade_error_prefix(err, "%s", name);
    return FADE_ERR_IO;
}

static int is_iqf(const struct dirent *entry)
{
    const char *ending = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' && ending && strcasecmp(ending, ".iqf") == 0;
}

static fade_status open_next(iqf_files *r, fade_error *err)
{
    snprintf(r->name, sizeof r->name, "%s%s%s", r->path, r->entries ? "/" : "",
             r->entries ? r->entries[r->next]->d_name : "");
    r->next++;
    r->file = fopen(r->name, "rbe");
    return r->file ? FADE_OK : fail(r->name, err);
}

/* One read. FADE_END when the file has no more. */
static fade_status read_some(iqf_files *r, frame *f, fade_error *err)
{
    size_t size = 0;
    uint8_t *space = frame_space(f, &size);
    if (!space) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a frame of %zu bytes",
                              f->header.payload_size);
    }
    size = fread(space, 1, size, r->file);
    if (size == 0) {
        return ferror(r->file) ? fail(r->name, err) : FADE_END;
    }
    const fade_status status = frame_advance(f, size, err);
    if (status == FADE_ERR_FORMAT) {
        fade_error_prefix(err, "%s", r->name);
    }
    return status;
}

fade_status files_open(iqf_files *r, const char *path, const fade_log *log, frame *f,
                       fade_error *err)
{
    *r = (iqf_files){.path = path, .log = log};
    const int count = scandir(path, &r->entries, is_iqf, versionsort);
    if (count < 0 && errno != ENOTDIR) {
        return fail(path, err);
    }
    if (count == 0) {
        return fade_error_set(err, FADE_ERR_IO, "the folder %s holds no .iqf file", path);
    }
    r->count = count < 0 ? 1 : (size_t)count;
    fade_status status = open_next(r, err);
    status = status == FADE_OK ? read_some(r, f, err) : status;
    if (status > FADE_END) {
        return status;
    }
    if (f->filled < HEADER_SIZE) {
        return fade_error_set(err, FADE_ERR_FORMAT,
                              "%s does not start with a Heimdall header of %d bytes", r->name,
                              HEADER_SIZE);
    }
    return FADE_OK;
}

fade_status files_fill(iqf_files *r, frame *f, fade_error *err)
{
    if (!r->file && r->next == r->count) {
        return FADE_END;
    }
    if (!r->file && open_next(r, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    fade_error cause = {0};
    fade_status status = FADE_AGAIN;
    for (int n = 0; n < MAX_READS && status == FADE_AGAIN; n++) {
        status = read_some(r, f, &cause);
    }
    if (status == FADE_ERR_FORMAT) {
        fade_warn(r->log, "%s; the rest of the file is skipped", cause.message);
    } else if (status == FADE_END && f->filled > 0) {
        fade_warn(r->log,
                  "%s is truncated: its last frame, of which %zu bytes are there, is skipped",
                  r->name, f->filled);
    } else if (status != FADE_END) {
        return status > FADE_END ? fade_error_set(err, status, "%s", cause.message) : status;
    }
    fclose(r->file);
    r->file = NULL;
    f->filled = 0;
    return FADE_AGAIN;
}

void files_rewind(iqf_files *r)
{
    r->next = 0;
    r->log = NULL;
}

void files_close(iqf_files *r)
{
    if (r->file) {
        fclose(r->file);
    }
    for (size_t i = 0; r->entries && i < r->count; i++) {
        free(r->entries[i]);
    }
    free(r->entries);
}
