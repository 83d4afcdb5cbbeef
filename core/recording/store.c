/* Members are streamed out of the archive; nothing is ever unpacked to disk. */
#include "store.h"

#include "text.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <zlib.h>

enum { READ_BYTES = 64 * 1024, MAX_NAME_BYTES = 4096 };

typedef struct {
    input base;
    struct archive *archive;
    const char *path, *name;
} member;

static fade_status complain(struct archive *a, fade_error *err)
{
    const char *why = archive_error_string(a);
    return fade_error_set(err, FADE_ERR_FORMAT, "cannot read the archive: %s",
                          why ? why : "it is damaged");
}

/* libarchive has no code for a short file, only these words. */
static bool is_truncated(struct archive *a)
{
    const char *why = archive_error_string(a);
    return why && (strcasestr(why, "truncated") || strcasestr(why, "no progress"));
}

/* libarchive does not check the CRC of gzip, so zlib unpacks that. */
typedef struct {
    gzFile file;
    uint8_t bytes[READ_BYTES];
} gzip_reader;

static la_ssize_t read_gzip(struct archive *a, void *user, const void **bytes)
{
    gzip_reader *g = user;
    const int count = gzread(g->file, g->bytes, sizeof g->bytes);
    int code = Z_OK;
    gzerror(g->file, &code);
    if (count < 0) {
        archive_set_error(a, EIO, "%s",
                          code == Z_DATA_ERROR ? "it is damaged, and fails gzip's CRC or decoding"
                                               : strerror(errno));
    }
    *bytes = g->bytes;
    return count;
}

static int close_gzip(struct archive *a, void *user)
{
    (void)a;
    gzclose(((gzip_reader *)user)->file);
    free(user);
    return ARCHIVE_OK;
}

/* NULL for a file that is not gzip. */
static gzip_reader *open_gzip(const char *path)
{
    gzFile file = gzopen(path, "rbe");
    gzip_reader *g = file && !gzdirect(file) ? malloc(sizeof *g) : NULL;
    if (g) {
        g->file = file;
    } else if (file) {
        gzclose(file);
    }
    return g;
}

/* Sets *is_gzip, if given. */
static struct archive *open_archive(const char *path, bool *is_gzip, fade_error *err)
{
    struct archive *a = archive_read_new();
    if (!a) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for an archive");
        return NULL;
    }
    archive_read_support_format_tar(a);
    archive_read_support_format_zip(a);
    archive_read_support_filter_xz(a);
    /* A checksum follows the mark that ends a tar file, so read on past that. */
    archive_read_set_format_option(a, "tar", "read_concatenated_archives", "1");
    gzip_reader *gzip = open_gzip(path);
    if (is_gzip) {
        *is_gzip = gzip != NULL;
    }
    if ((gzip ? archive_read_open(a, gzip, NULL, read_gzip, close_gzip)
              : archive_read_open_filename(a, path, READ_BYTES)) != ARCHIVE_OK) {
        complain(a, err);
        archive_read_free(a);
        return NULL;
    }
    return a;
}

/* Moves to the next entry. *name is NULL unless that is a regular file. */
static int next_entry(struct archive *a, const char **name, uint64_t *size)
{
    /* libarchive turns names into the locale's encoding, and drops those that do not fit it. */
    const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    const locale_t before = uselocale(utf8);
    struct archive_entry *entry = NULL;
    const int result = archive_read_next_header(a, &entry);
    const bool found = result == ARCHIVE_OK || result == ARCHIVE_WARN;
    *name = NULL;
    if (found && archive_entry_filetype(entry) == AE_IFREG) {
        *name = archive_entry_pathname(entry);
        *size =
            archive_entry_size_is_set(entry) ? (uint64_t)archive_entry_size(entry) : SIZE_UNKNOWN;
    }
    uselocale(before);
    if (utf8) {
        freelocale(utf8);
    }
    return found ? ARCHIVE_OK : result;
}

/* Unpacks the current entry for its checksum's sake. */
static int read_through(struct archive *a)
{
    const void *bytes = NULL;
    size_t size = 0;
    la_int64_t offset = 0;
    int result = ARCHIVE_OK;
    while (result == ARCHIVE_OK) {
        result = archive_read_data_block(a, &bytes, &size, &offset);
    }
    return result == ARCHIVE_EOF ? ARCHIVE_OK : result;
}

fade_status store_from_archive(store *s, fade_arena *arena, const char *path, fade_error *err)
{
    bool is_gzip = false;
    struct archive *a = open_archive(path, &is_gzip, err);
    if (!a) {
        return FADE_ERR_FORMAT;
    }
    *s = (store){.archive = fade_arena_text(arena, path),
                 .members = fade_arena_alloc(arena, STORE_MAX_MEMBERS, sizeof *s->members)};
    fade_status status = FADE_OK;
    for (size_t n_entries = 0; status == FADE_OK && !arena->failed; n_entries++) {
        const char *name = NULL;
        uint64_t size = 0;
        const int result = next_entry(a, &name, &size);
        const bool has_checksums =
            is_gzip || archive_filter_count(a) > 1 ||
            (archive_format(a) & ARCHIVE_FORMAT_BASE_MASK) == ARCHIVE_FORMAT_ZIP;
        if (result == ARCHIVE_OK && n_entries == STORE_MAX_MEMBERS) {
            status = fade_error_set(err, FADE_ERR_FORMAT,
                                    "it holds more than the limit of %d files", STORE_MAX_MEMBERS);
        } else if (name && strlen(name) < MAX_NAME_BYTES &&
                   strncmp(text_base_name(name), "._", 2) != 0) {
            /* macOS adds a ._NAME for every NAME. */
            s->members[s->n_members++] = fade_arena_text(arena, name);
        }
        if (status == FADE_OK &&
            (result != ARCHIVE_OK || (has_checksums && read_through(a) != ARCHIVE_OK))) {
            /* Of a truncated archive, use what is there. */
            const bool is_usable = s->n_members > 1 && (!has_checksums || is_truncated(a));
            status = result == ARCHIVE_EOF || is_usable ? FADE_END : complain(a, err);
        }
    }
    archive_read_free(a);
    if (arena->failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for an archive");
    }
    return status == FADE_END ? FADE_OK : status;
}

static const char *find_member(const store *s, const char *name)
{
    for (size_t i = 0; i < s->n_members; i++) {
        if (strcmp(s->members[i], name) == 0) {
            return s->members[i];
        }
    }
    return NULL;
}

bool store_has(const store *s, const char *name)
{
    struct stat status;
    return s->archive ? find_member(s, name) != NULL
                      : stat(name, &status) == 0 && !S_ISDIR(status.st_mode);
}

static fade_status read_member(input *in, void *bytes, size_t size, size_t *got, fade_error *err)
{
    struct archive *a = ((member *)in)->archive;
    if (!a) {
        return fade_error_set(err, FADE_ERR_IO, "the archive could not be opened again");
    }
    /* A failure loses all of one call's bytes, so ask for little at a time. */
    const la_ssize_t count = archive_read_data(a, bytes, size < 4096 ? size : 4096);
    if (count > 0) {
        *got = (size_t)count;
        return FADE_OK;
    }
    return count == 0 || is_truncated(a) ? FADE_END : complain(a, err);
}

static fade_status restart_member(input *in, fade_error *err)
{
    member *m = (member *)in;
    archive_read_free(m->archive);
    m->archive = open_archive(m->path, NULL, err);
    if (!m->archive) {
        return FADE_ERR_FORMAT;
    }
    const char *name = NULL;
    while (next_entry(m->archive, &name, &in->size) == ARCHIVE_OK) {
        if (name && strcmp(name, m->name) == 0) {
            return FADE_OK;
        }
    }
    return complain(m->archive, err);
}

static void close_member(input *in)
{
    archive_read_free(((member *)in)->archive);
    free(in);
}

input *store_open(const store *s, const char *name, fade_error *err)
{
    if (!s->archive) {
        /* Here "-" is only a name. */
        return input_open(strcmp(name, "-") == 0 ? "./-" : name, err);
    }
    const char *kept_name = find_member(s, name);
    if (!kept_name) {
        fade_error_set(err, FADE_ERR_FORMAT, "it is not in the archive");
        return NULL;
    }
    member *m = calloc(1, sizeof *m);
    if (!m) {
        fade_error_set(err, FADE_ERR_NOMEM, "no memory for an archive");
        return NULL;
    }
    m->base = (input){.read = read_member, .restart = restart_member, .close = close_member};
    m->path = s->archive;
    m->name = kept_name;
    if (restart_member(&m->base, err) != FADE_OK) {
        close_member(&m->base);
        return NULL;
    }
    return &m->base;
}
