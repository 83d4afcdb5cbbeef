/* The layout is that of MathWorks' "MAT-File Format", chapter 1. */
#include "mat_check.h"
#include "bytes.h"
#include "variables.h"

#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

enum { HEADER_BYTES = 128, TAG_BYTES = 8, VERSION_5 = 0x100, CHUNK_BYTES = 1 << 14 };
enum { TYPE_MATRIX = 14, TYPE_COMPRESSED = 15 };
enum {
    CLASS_CELL = 1,
    CLASS_STRUCT = 2,
    FIRST_NUMERIC = 6,
    LAST_NUMERIC = 15,
    CLASS_FUNCTION = 16,
    CLASS_OPAQUE = 17
};
enum { FLAG_COMPLEX = 0x800 };
/* matio keeps some hundred bytes for each array, and recurses once for each level. */
enum { MAX_ARRAYS = 1 << 20, MAX_NESTING = 32, MAX_RANK = 32 };

/* One variable's bytes, in order. */
typedef struct {
    int fd;
    bool swapped, compressed, has_ended;
    uint64_t next, end;    /* in the file */
    uint64_t at, inflated; /* in the variable: where the walk is, and the inflation */
    uint64_t n_arrays;
    z_stream zlib;
    uint8_t packed[CHUNK_BYTES], skipped[CHUNK_BYTES];
} walk;

static bool unpack(walk *w, uint8_t *to, size_t size)
{
    w->zlib.next_out = to;
    w->zlib.avail_out = (uInt)size;
    while (w->zlib.avail_out) {
        if (w->zlib.avail_in == 0) {
            const size_t most = w->end - w->next < CHUNK_BYTES ? w->end - w->next : CHUNK_BYTES;
            const ssize_t got = pread(w->fd, w->packed, most, (off_t)w->next);
            w->zlib.next_in = w->packed;
            w->zlib.avail_in = got > 0 ? (uInt)got : 0;
            w->next += w->zlib.avail_in;
        }
        const int outcome = inflate(&w->zlib, Z_NO_FLUSH);
        w->has_ended = outcome == Z_STREAM_END;
        if (outcome != Z_OK && w->zlib.avail_out) {
            return false;
        }
    }
    w->inflated += size;
    return true;
}

static bool catch_up(walk *w)
{
    bool good = true;
    while (w->compressed && good && w->inflated < w->at) {
        good = unpack(w, w->skipped,
                      w->at - w->inflated < CHUNK_BYTES ? w->at - w->inflated : CHUNK_BYTES);
    }
    return good;
}

/* zlib compares the checksum at the end, which matio never reaches. A variable that is too large to
 * load is spared the time. */
static bool has_good_checksum(walk *w)
{
    return w->at > 2 * sizeof(double) * MAX_LOADED_VALUES + CHUNK_BYTES ||
           (catch_up(w) && !unpack(w, w->skipped, CHUNK_BYTES) && w->has_ended);
}

static bool read_word(walk *w, uint32_t *word)
{
    uint8_t bytes[4];
    const bool good =
        catch_up(w) && (w->compressed ? unpack(w, bytes, sizeof bytes)
                                      : pread(w->fd, bytes, sizeof bytes,
                                              (off_t)(w->next + w->at)) == sizeof bytes);
    *word = !good ? 0 : w->swapped ? __builtin_bswap32(le32(bytes)) : le32(bytes);
    w->at += sizeof bytes;
    return good;
}

/* Reads an element that must lie before `end`, and keeps its first `most` words. */
static bool read_element(walk *w, uint64_t end, uint32_t *size, uint32_t *words, size_t most)
{
    const uint64_t start = w->at;
    uint32_t tag = 0;
    bool good = read_word(w, &tag);
    /* A small element has its size in the upper half of its type. */
    const bool is_small = tag >> 16;
    *size = tag >> 16;
    good = good && (is_small ? *size <= 4 : read_word(w, size));
    const uint64_t next = start + TAG_BYTES + (is_small ? 0 : ((uint64_t)*size + 7) / 8 * 8);
    good = good && w->at + *size <= end;
    for (size_t i = 0; good && i < most && i < *size / 4; i++) {
        good = read_word(w, &words[i]);
    }
    w->at = next;
    return good;
}

/* Whether the next element has that many numbers, in any of the types. */
static bool holds_numbers(walk *w, uint64_t end, double count)
{
    uint32_t size = 0;
    return read_element(w, end, &size, NULL, 0) &&
           (size == count || size == 2 * count || size == 4 * count || size == 8 * count);
}

/* Reads an array's heading, and gives the number of arrays that follow inside it. */
static bool count_members(walk *w, uint64_t end, double *count)
{
    uint32_t flags = 0, size = 0, dims[MAX_RANK] = {0}, dims_size = 0, name_length = 0;
    *count = 0;
    if (!read_element(w, end, &size, &flags, 1) || size != TAG_BYTES) {
        return false;
    }
    const uint32_t kind = flags & 0xff;
    if (kind == CLASS_OPAQUE) {
        return true;
    }
    if (!read_element(w, end, &dims_size, dims, MAX_RANK) || dims_size / 4 > MAX_RANK ||
        !read_element(w, end, &size, NULL, 0)) {
        return false;
    }
    double n_values = 1;
    for (size_t i = 0; i < dims_size / 4; i++) {
        n_values *= dims[i];
    }
    if (kind >= FIRST_NUMERIC && kind <= LAST_NUMERIC && n_values > 1 &&
        n_values <= MAX_LOADED_VALUES) {
        return holds_numbers(w, end, n_values) &&
               (!(flags & FLAG_COMPLEX) || holds_numbers(w, end, n_values));
    }
    *count = kind == CLASS_CELL || kind == CLASS_STRUCT || kind == CLASS_FUNCTION ? n_values : 0;
    if (kind != CLASS_STRUCT) {
        return true;
    }
    if (!read_element(w, end, &size, &name_length, 1) || !read_element(w, end, &size, NULL, 0)) {
        return false;
    }
    const uint32_t n_fields = name_length ? size / name_length : 0;
    *count *= n_fields;
    return n_fields <= MAX_ARRAYS;
}

static bool check_array(walk *w, uint64_t outer_end, uint32_t depth)
{
    uint32_t type = 0, size = 0;
    double count = 0;
    if (!read_word(w, &type) || !read_word(w, &size) || type != TYPE_MATRIX ||
        w->at + size > outer_end || depth > MAX_NESTING || ++w->n_arrays > MAX_ARRAYS) {
        return false;
    }
    const uint64_t end = w->at + size;
    bool good = size == 0 || (count_members(w, end, &count) && count <= MAX_ARRAYS);
    for (uint32_t i = 0; good && i < (uint32_t)count; i++) {
        good = check_array(w, end, depth + 1);
    }
    w->at = end;
    return good;
}

static bool check_variable(walk *w, uint64_t start, uint64_t file_size)
{
    uint32_t type = 0, size = 0;
    w->compressed = false;
    w->next = start;
    w->at = w->inflated = 0;
    if (!read_word(w, &type) || !read_word(w, &size) || start + TAG_BYTES + size > file_size) {
        return false;
    }
    w->end = start + TAG_BYTES + size;
    w->compressed = type == TYPE_COMPRESSED;
    w->next = w->compressed ? start + TAG_BYTES : start;
    w->at = w->zlib.avail_in = 0;
    return inflateReset(&w->zlib) == Z_OK &&
           check_array(w, w->compressed ? UINT64_MAX : TAG_BYTES + (uint64_t)size, 0) &&
           (!w->compressed || has_good_checksum(w));
}

fade_status mat_check(int fd, fade_error *err)
{
    uint8_t header[HEADER_BYTES];
    struct stat info;
    if (fstat(fd, &info) != 0 || pread(fd, header, HEADER_BYTES, 0) != HEADER_BYTES) {
        return fade_error_set(err, FADE_ERR_FORMAT, "it is cut short");
    }
    walk w = {.fd = fd, .swapped = header[HEADER_BYTES - 2] == 'M', .end = HEADER_BYTES};
    if ((w.swapped ? be16 : le16)(header + HEADER_BYTES - 4) != VERSION_5) {
        return FADE_OK;
    }
    if (inflateInit(&w.zlib) != Z_OK) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for reading it");
    }
    const uint64_t size = (uint64_t)info.st_size;
    bool good = true;
    for (size_t n = 0; good && n <= MAX_VARIABLES && w.end + TAG_BYTES <= size; n++) {
        good = check_variable(&w, w.end, size);
    }
    inflateEnd(&w.zlib);
    return good ? FADE_OK
                : fade_error_set(err, FADE_ERR_FORMAT,
                                 "it is cut short or damaged, or its structures and cells hold "
                                 "over 2^20 arrays or %d levels",
                                 MAX_NESTING);
}
