/* Lists the arrays of a .npy file, or of a .npz file, which is a zip archive of those. */
#include "../npy/internal.h"
#include "variables.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* A .npz is unpacked into temporary files, so that its arrays are streamed like any other. */
#define MAX_UNPACKED_BYTES (INT64_C(1) << 32)

static fade_status load(catalogue *c, const variable *v, fade_cf *values, double *reals,
                        fade_error *err)
{
    (void)c;
    return reals ? npy_read_reals(v->npy, reals, err)
                 : fade_npy_read(v->npy, 0, v->shape[0], values, err);
}

static void close_all(catalogue *c)
{
    for (size_t i = 0; i < c->count; i++) {
        fade_npy_close(c->items[i].npy);
    }
}

static void add(catalogue *c, fade_npy_reader *npy, const char *name, size_t length)
{
    variable *v = &c->items[c->count++];
    snprintf(v->name, sizeof v->name, "%.*s", (int)length, name);
    const size_t *shape = fade_npy_shape(npy, &v->n_dims);
    memcpy(v->shape, shape, v->n_dims * sizeof *shape);
    v->is_complex = npy_is_complex(npy);
    v->npy = npy;
}

fade_status list_npy(reader *r, catalogue *c, fade_error *err)
{
    c->load = load;
    c->close = close_all;
    fade_npy_reader *npy = npy_adopt(fcntl(r->in.fd, F_DUPFD_CLOEXEC, 0), r->path, false, err);
    if (npy) {
        add(c, npy, "", 0);
    }
    return npy ? FADE_OK : FADE_ERR_FORMAT;
}

static fade_status archive_fault(struct archive *zip, fade_error *err)
{
    const char *why = archive_error_string(zip);
    return fade_error_set(err, FADE_ERR_FORMAT, "the archive is damaged or cut short: %s",
                          why ? why : "it has no directory");
}

static fade_status unpack(struct archive *zip, FILE *to, int64_t *budget, fade_error *err)
{
    char bytes[1 << 15];
    la_ssize_t count = 0;
    while ((count = archive_read_data(zip, bytes, sizeof bytes)) > 0 && (*budget -= count) >= 0) {
        if (fwrite(bytes, 1, (size_t)count, to) != (size_t)count) {
            break;
        }
    }
    if (count < 0) {
        return archive_fault(zip, err);
    }
    if (*budget < 0) {
        return fade_error_set(err, FADE_ERR_RANGE, "it unpacks to over 4 GiB; save a .npy instead");
    }
    return fflush(to) == 0 && !ferror(to)
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_IO, "cannot unpack it: %s", strerror(errno));
}

static fade_status add_member(catalogue *c, struct archive *zip, const char *name, int64_t *budget,
                              fade_error *err)
{
    FILE *copy = tmpfile();
    if (!copy) {
        return fade_error_set(err, FADE_ERR_IO, "cannot unpack it: %s", strerror(errno));
    }
    const fade_status status = unpack(zip, copy, budget, err);
    /* Text, objects and single numbers do not open, and are of no use here. */
    fade_npy_reader *npy =
        status == FADE_OK ? npy_adopt(fcntl(fileno(copy), F_DUPFD_CLOEXEC, 0), name, true, NULL)
                          : NULL;
    fclose(copy);
    if (npy) {
        const char *ending = strrchr(name, '.');
        add(c, npy, name, ending ? (size_t)(ending - name) : strlen(name));
    }
    return status;
}

fade_status list_npz(reader *r, catalogue *c, fade_error *err)
{
    c->load = load;
    c->close = close_all;
    struct archive *zip = archive_read_new();
    if (!zip) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read it");
    }
    archive_read_support_format_zip_seekable(zip);
    lseek(r->in.fd, 0, SEEK_SET);
    fade_status status = archive_read_open_fd(zip, r->in.fd, 1 << 16) == ARCHIVE_OK
                             ? FADE_OK
                             : archive_fault(zip, err);
    int64_t budget = MAX_UNPACKED_BYTES;
    for (size_t members = 0; status == FADE_OK; members++) {
        struct archive_entry *entry = NULL;
        const int outcome = archive_read_next_header(zip, &entry);
        if (outcome == ARCHIVE_EOF) {
            break;
        }
        if (outcome < ARCHIVE_WARN) {
            status = archive_fault(zip, err);
        } else if (members == MAX_VARIABLES) {
            status = fade_error_set(err, FADE_ERR_RANGE, "it has over %d arrays", MAX_VARIABLES);
        } else if (archive_entry_size(entry) > budget) {
            status = fade_error_set(err, FADE_ERR_RANGE,
                                    "it unpacks to over 4 GiB; save a .npy instead");
        } else {
            const char *name = archive_entry_pathname(entry);
            status = add_member(c, zip, name ? name : "?", &budget, err);
        }
    }
    archive_read_free(zip);
    return status;
}
