/* Writing the whole file again for every gap would take time that grows with the square of their
 * number, so the list of captures ends in blank room, and a new capture is written into that. A
 * write that stays within one page is all or nothing, even under kill -9. When the room runs out,
 * a larger file takes the old one's place by a rename. */
#include "journal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PAGE_BYTES = 4096 };

static const char closing[] = "\n  ]\n}\n";

bool write_at(int fd, const void *bytes, size_t size, uint64_t position)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count = TEMP_FAILURE_RETRY(
            pwrite(fd, (const char *)bytes + done, size - done, (off_t)(position + done)));
        if (count <= 0) {
            errno = count == 0 ? ENOSPC : errno;
            return false;
        }
        done += (size_t)count;
    }
    return true;
}

fade_status write_failed(const char *path, fade_error *err)
{
    const int cause = errno;
    fade_error_set(err, FADE_ERR_IO, "%s (%s)",
                   cause == ENOSPC || cause == EDQUOT ? "the disk is full" : "cannot write it",
                   strerror(cause));
    fade_error_prefix(err, "%s", path);
    return FADE_ERR_IO;
}

static bool append(journal *j, const char *text)
{
    const size_t length = text ? strlen(text) : 0;
    if (j->length + length >= j->capacity) {
        char *larger = realloc(j->text, 2 * (j->length + length) + 1);
        if (!larger) {
            return false;
        }
        j->text = larger;
        j->capacity = 2 * (j->length + length) + 1;
    }
    if (text) {
        memcpy(j->text + j->length, text, length + 1);
        j->length += length;
    }
    return text != NULL;
}

static bool append_json(journal *j, const json_t *value)
{
    char *text = json_dumps(value, 0);
    const bool done = append(j, text);
    free(text);
    return done;
}

static bool write_text(const journal *j, int fd, size_t room)
{
    char blanks[PAGE_BYTES];
    memset(blanks, ' ', sizeof blanks);
    bool done = write_at(fd, j->text, j->length, 0);
    for (size_t at = 0; done && at < room; at += sizeof blanks) {
        done = write_at(fd, blanks, sizeof blanks, j->length + at);
    }
    return done && write_at(fd, closing, strlen(closing), j->length + room);
}

static fade_status rewrite(journal *j, size_t n_blank_pages, fade_error *err)
{
    char temporary[4096 + 8];
    snprintf(temporary, sizeof temporary, "%s.XXXXXX", j->path);
    struct stat old;
    const int fd = stat(j->path, &old) == 0 ? mkostemp(temporary, O_CLOEXEC) : -1;
    if (fd < 0) {
        return write_failed(j->path, err);
    }
    /* This fails on file systems without permissions, where it does not matter. */
    fchmod(fd, old.st_mode & 0777);
    if (!write_text(j, fd, n_blank_pages * PAGE_BYTES) || rename(temporary, j->path) != 0) {
        write_failed(j->path, err);
        close(fd);
        unlink(temporary);
        return FADE_ERR_IO;
    }
    if (j->fd >= 0) {
        close(j->fd);
    }
    j->fd = fd;
    j->next_byte = j->length;
    j->end_byte = j->length + n_blank_pages * PAGE_BYTES;
    return FADE_OK;
}

fade_status journal_start(journal *j, const json_t *global, fade_error *err)
{
    j->length = j->n_captures = 0;
    if (!append(j, "{\n  \"global\": ") || !append_json(j, global) ||
        !append(j, ",\n  \"annotations\": [],\n  \"captures\": [")) {
        j->length = 0;
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the metadata");
    }
    return rewrite(j, 2, err);
}

fade_status journal_add(journal *j, const json_t *capture, fade_error *err)
{
    const size_t start = j->length;
    if (!append(j, j->n_captures ? ",\n    " : "\n    ") || !append_json(j, capture)) {
        j->length = start;
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for the metadata");
    }
    const size_t size = j->length - start, page_left = PAGE_BYTES - j->next_byte % PAGE_BYTES;
    const size_t at = j->next_byte + (size > page_left ? page_left : 0);
    fade_status status = FADE_OK;
    if (size > PAGE_BYTES || at + size > j->end_byte) {
        status = rewrite(j, 2 + j->length / PAGE_BYTES / 8, err);
    } else if (write_at(j->fd, j->text + start, size, at)) {
        j->next_byte = at + size;
    } else {
        status = write_failed(j->path, err);
    }
    j->length = status == FADE_OK ? j->length : start;
    j->n_captures += status == FADE_OK;
    return status;
}

void journal_close(journal *j)
{
    if (j->fd >= 0) {
        /* On a full disk the file stays as it is, with the same meaning. */
        if (j->length > 0) {
            rewrite(j, 0, NULL);
        }
        close(j->fd);
    }
    free(j->text);
}
